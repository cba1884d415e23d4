"""Every test of L beta, for one fit or a stack of them.

A coefficient, a contrast, a mean, a slope and a prediction are each a row of a matrix L. `assess` gives each
row its estimate, standard error, degrees of freedom and status, and `assess_jointly` tests several at once.
No table decides any of that for itself.

Shapes: q rows, p coefficients, and P columns with the aliased ones. The results of a stack of m fits have
that axis first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, float_or_array, row_dots, unit_rows
from ..algebra.stack import transposed
from .covariance import Covariance
from .estimable import Aliases
from .wald import CoefficientTests, JointTest, RowStatus, joint_test, t_tests, wald_statistic

DECIDES = 0.1  # a row or cluster with this share of a variance has a say in it


class BlindSpot(NamedTuple):
    """The rows or clusters of leverage 1. They leave no residual, so a sandwich misses their variance."""

    root: Array  # (..., p, p): l'beta has the variance |l root|² if the errors are alike
    unseen: Array  # (..., p, p): the projection on their part of it

    def shares(self, L: Array) -> Array:
        """Their share (..., q) in the variance of each row of L (..., q, p)."""
        directions = unit_rows(L @ self.root)
        return row_dots(directions @ self.unseen, directions)

    def largest_share(self, L: Array) -> Array:
        """Their largest share (...) in any combination of the rows of L."""
        directions = np.linalg.qr(transposed(L @ self.root))[0]
        return np.linalg.eigvalsh(transposed(directions) @ self.unseen @ directions)[..., -1]


class Evidence(NamedTuple):
    """All that tests need of one fit, or of a stack."""

    beta: Array  # (..., p)
    covariance: Covariance
    is_void: Any  # (...): the fit is exact, or its scale has collapsed
    blind_spots: Sequence[BlindSpot] = ()
    aliases: Aliases | None = None  # of a single fit, if L has more columns than it kept
    has_own_names: bool = True  # False for one fit of many that lacks a level, and takes the others' columns

    def only(self, fits: Array) -> Evidence:
        """Some fits of a stack."""
        spots = [BlindSpot(spot.root[fits], spot.unseen[fits]) for spot in self.blind_spots]
        return Evidence(self.beta[fits], self.covariance.one(fits), self.is_void[fits], spots)


class Assessed(NamedTuple):
    """What is known of each of q combinations. All but ``df`` are (..., q)."""

    estimate: Array
    se: Array
    df: Any  # it broadcasts to that shape
    status: Array

    def tests(self, level: float | None, null: Array | float = 0.0) -> CoefficientTests:
        """The t test of each against its ``null``, and its interval."""
        tests = t_tests(self.estimate, self.se, self.df, level, null).with_status(self.status)
        return replace(tests, df=np.where(np.isnan(self.estimate), np.nan, self.df))


def estimates_of(
    evidence: Evidence, L: Array, by_name: bool = False, of_effects: Array | None = None
) -> tuple[Array, Array, Array]:
    """The rows L (q, P) on the columns kept, their estimates, and their status as far as the design decides.

    A row that is asked for ``by_name``, and names no aliased column, is about R's coefficients. Those hold
    the aliased ones at 0, so it has an estimate even if it is not estimable. ``of_effects`` is as in
    `Aliases`.
    """
    status = np.isnan(L @ np.ones(L.shape[1])) * np.int8(RowStatus.MISSING)
    if (aliases := evidence.aliases) is not None:
        is_of_r = by_name & ~L[:, aliases.aliased].any(axis=1)
        status[~is_of_r & aliases.broken_by(L, of_effects).any(axis=1)] = RowStatus.NOT_ESTIMABLE
        if by_name:
            of_arbitrary = RowStatus.ARBITRARY if evidence.has_own_names else RowStatus.NOT_ESTIMABLE
            status[is_of_r & aliases.are_arbitrary(L)] = of_arbitrary
        L = L[:, aliases.kept]
    is_unknown = status >= RowStatus.NOT_ESTIMABLE
    if is_unknown.any():
        L = np.where(is_unknown[:, None], 0.0, L)
    return L, np.where(is_unknown, np.nan, evidence.beta @ L.T), status


def assess(evidence: Evidence, L: Array, by_name: bool = False, with_df: bool = True) -> Assessed:
    """Each row of L (q, P) by itself. ``by_name`` is as in `estimates_of`."""
    L, estimate, status = estimates_of(evidence, L, by_name)
    covariance = evidence.covariance
    is_known = status < RowStatus.NOT_ESTIMABLE
    se = np.where(is_known, covariance.se(L), np.nan)
    df: Any = np.asarray(covariance.df)[..., None] if np.ndim(covariance.df) else covariance.df
    if with_df and covariance.degrees is not None:
        df = np.full(se.shape, np.nan)
        df[..., is_known] = covariance.df_of(L if is_known.all() else L[is_known])
    is_blind = np.zeros(se.shape, bool)
    for spot in evidence.blind_spots:
        is_blind |= spot.shares(L) > DECIDES
    # The first reason that holds is given.
    reasons = [
        (status, status),
        (not se.all() and ~L.any(axis=1), RowStatus.FIXED),
        (np.asarray(evidence.is_void)[..., None], RowStatus.VOID_FIT),
        (is_blind, RowStatus.FULL_LEVERAGE),
        (covariance.is_rounding_error(L), RowStatus.ROUNDING_ERROR),
    ]
    return Assessed(estimate, se, df, _first(reasons, se.shape))


def assess_jointly(
    evidence: Evidence, L: Array, null: Array | float = 0.0, known: Any = RowStatus.SOUND
) -> JointTest:
    """Wald's test of L beta = null, for independent rows L (..., q, p) on the columns kept.

    ``known`` (...) is any status that they have already, from `estimates_of` or `main_effect`.
    """
    covariance = evidence.covariance
    q = L.shape[-2]
    if not q:
        return joint_test(math.nan, 0, covariance.df)
    W = wald_statistic(covariance, L, row_dots(L, evidence.beta[..., None, :]) - null)
    is_singular = np.isnan(W) | (known != RowStatus.SOUND)
    is_blind = np.zeros(np.shape(W), bool)
    for spot in evidence.blind_spots:
        is_blind |= spot.largest_share(L) > DECIDES
    factor, df = 1.0, covariance.df
    if not np.all(is_singular | is_blind | evidence.is_void):
        factor, df = covariance.joint_reference(L)
    is_rounding_error = is_singular & (covariance.defect != "singular")
    if is_rounding_error.any():
        is_rounding_error &= covariance.is_rounding_error(L).all(axis=-1)
    reasons = [
        ((known == RowStatus.ARBITRARY) | (known == RowStatus.NOT_ESTIMABLE), known),
        (evidence.is_void | ~np.isfinite(covariance.core).all(axis=(-2, -1)), RowStatus.VOID_FIT),
        (is_blind, RowStatus.FULL_LEVERAGE),
        (is_rounding_error, RowStatus.ROUNDING_ERROR),
        (is_singular, RowStatus.NOT_DEFINITE),
        (np.less_equal(df, 0), RowStatus.NO_DEGREES),
    ]
    status = _first(reasons, np.shape(W))
    W = float_or_array(np.where(status == RowStatus.SOUND, factor * W, np.nan))
    if covariance.degrees is not None:
        df = float_or_array(np.where(status == RowStatus.SOUND, df, np.nan))
    return joint_test(W, q, df)._replace(status=status, factor=factor)


def main_effect(
    evidence: Evidence, L: Array, given: Array, of_design: Callable[[], Covariance]
) -> tuple[Array, Any]:
    """The rows (..., q, p) of a type 2 test of L, where ``given`` picks the interactions that hold its term.

    They are L made uncorrelated with ``given``. car does that under the covariance that it has. A sandwich is
    noisy, so that hypothesis leans on the cells that happen to look quiet. CR2 and "adaptive", which R lacks,
    take (X'X)^-1 ``of_design`` for this step. The second value is the status of the rows.
    """
    covariance = evidence.covariance
    if not (len(L) and len(given)):
        return L, RowStatus.SOUND
    if covariance.degrees is not None or not np.isfinite(covariance.core).all():
        return of_design().orthogonalise(L, given), RowStatus.SOUND
    both = np.vstack([L, given])
    is_singular = np.isnan(wald_statistic(covariance, both, evidence.beta @ both.T))
    return covariance.orthogonalise(L, given), np.where(is_singular, RowStatus.NOT_DEFINITE, RowStatus.SOUND)


def _first(reasons: Sequence[tuple[Any, Any]], shape: tuple[int, ...]) -> Array:
    """In each place, the status of the first of the ``reasons`` whose marks hold there."""
    status = np.zeros(shape, np.int8)
    for holds, reason in reversed(reasons):
        if np.count_nonzero(holds):
            np.copyto(status, reason, "unsafe", where=np.asarray(holds, bool))
    return status
