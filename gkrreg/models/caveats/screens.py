"""Caveats of ``fit_many``. The main one is whether p-values hold far enough into the tail for ``p_adjusted``.

The smallest of m p-values is compared with 0.05/m. A test that is a little too liberal at 0.05 can be a
hundred times so out there. How far a test holds depends on the rows or clusters behind its coefficient: the
degrees of freedom eta that the design gives it, times the model's `tail_df_factor`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import _checks as check
from ..._arrays import Array, spread_rows
from ...algebra.weighted import WeightedLeastSquares
from ...errors import DataWarning, InferenceWarning, warn
from ...formula import Design, ModelFrame
from ...formula.prior_weights import PriorWeights
from ...formula.values import group_codes
from ...inference.clusters import crossed_codes
from ...inference.covariance import FReference
from ...inference.cr2 import CR2Degrees
from ...inference.wald import true_size

_RATE = 0.05
_MOST_EXCESS = 2.0  # of the true size over the nominal one
_ROWS = 10_000  # of the design, which tell eta for each row
_FEW_DEGREES = 5  # a p-value of 1e-5 then needs a t of over 17
_FITS = 500  # that stand for all


class ScreenedTest(NamedTuple):
    """One test, as all m fits made it."""

    name: str
    place: int  # in the `tail_degrees`
    p_values: Array  # (m,)
    df: Array  # (m,), that it refers to
    q: int = 1  # the hypotheses that it holds


def tail_degrees(
    tail_df_factor: float,
    prior: PriorWeights,
    frame: ModelFrame,
    groups: Array | None,
    hypotheses: Sequence[Array],
) -> Array | None:
    """The degrees of freedom (p + h,) that each row of a fit adds to the smallest p-values of each test.

    Those of the coefficients come first, and then those of the h ``hypotheses``, each a matrix (q, p).
    The result is None if the model's tests hold at any size.

    ``groups`` numbers the fit of each row of the data, unless all fits share their rows.
    """
    if tail_df_factor == np.inf:
        return None
    X = prior.scaled_rows()[0]
    if prior.design.absorbed:
        X = prior.effects.sweep(X.T, None).values.T
    frame = prior.used_frame(frame)
    clusters = [group_codes(column) for column in frame.sides.get("cluster", ())]
    if not clusters:
        X = X[spread_rows(len(X), _ROWS)]
    elif groups is not None:
        # A cluster counts once in each fit that it reaches.
        own = groups if frame.rows is None else groups[frame.rows]
        clusters = [crossed_codes(own, codes) for codes in clusters]
    degrees = np.zeros(X.shape[1] + len(hypotheses))
    if X.any():
        with np.errstate(all="ignore"):
            weighted = WeightedLeastSquares.of(X)
            basis = weighted.basis
            shares = CR2Degrees.by_variable(weighted, clusters)
            degrees[basis.kept] = np.min([one.least_degrees(basis.R_inv) for one in shares], axis=0)
            for j, L in enumerate(hypotheses, X.shape[1]):
                directions = L[:, basis.kept] @ basis.R_inv
                degrees[j] = min(one.joint_degrees(directions, "bound") for one in shares)
    return tail_df_factor * degrees / len(X)


def _tail_holds(p_values: Array, df: Array, degrees: Array, q: int) -> bool:
    """Whether the fits' tests of one coefficient, or of q at once, hold at 0.05 over the number of fits.

    Each fit has a p-value, the ``df`` that it refers to, and the ``degrees`` of freedom that it really has.
    """
    tested = np.flatnonzero(~np.isnan(p_values))
    if not len(tested):
        return True
    alpha = _RATE / len(tested)
    some = tested[spread_rows(len(tested), _FITS)]
    sizes = true_size(q, FReference(1.0, df[some]), degrees[some], alpha)
    return bool(sizes.mean() <= _MOST_EXCESS * alpha)


def warn_of_other_baselines(design: Design, levels: dict[str, tuple[str, ...]]) -> None:
    """Warn if a fit lacks a level, so that its coefficients have another baseline than the other fits'.

    Under treatment contrasts only the first level matters, and under other contrasts any.
    """
    for label, contrast in design.coding.contrasts.items():
        own = design.sample.recipe.levels[label]
        absent = [level for level in levels.get(label, ()) if level not in own]
        if absent and (contrast is not None or absent[0] == levels[label][0]):
            warn(
                f"No row has the level {absent[0]!r} of {label}, so the coefficients have another baseline, "
                "and cannot be compared with those of the other fits.",
                DataWarning,
            )


def warn_of_tails(tests: Sequence[ScreenedTest], degrees_by_row: Array, nobs: Array) -> None:
    """Warn of the tests, if any, whose p-values do not hold over so many fits, which have ``nobs`` rows."""
    names = [
        one.name
        for one in tests
        if not _tail_holds(one.p_values, one.df, degrees_by_row[one.place] * nobs, one.q)
    ]
    if names:
        warn(
            f"p_adjusted may give many false discoveries for {check.listing(names)}: with so few rows or "
            f"clusters, these tests are not known to hold at 0.05 over {check.counted(len(nobs), 'fit')}. "
            'For a screen, use lm, or rlm with method="M", and keep the default of CR2.',
            InferenceWarning,
        )


def warn_of_few_degrees(tests: Sequence[ScreenedTest], has_clusters: bool) -> None:
    """Warn of the tests, if any, that mostly have too few degrees of freedom to find anything."""
    degrees = {one.name: one.df[~np.isnan(one.p_values)] for one in tests}
    if names := [name for name, df in degrees.items() if len(df) and np.median(df) < _FEW_DEGREES]:
        warn(
            f"The tests of {check.listing(names, 5)} have under {_FEW_DEGREES} degrees of freedom, so a "
            f'screen can find little. cov_type="own"{" without cluster" * has_clusters} finds more, but '
            "assumes that all rows are independent and have the same variance.",
            InferenceWarning,
        )


def warn_of_rs_widths() -> None:
    warn(
        "p_adjusted is NaN, because R's widths of gkrr make many discoveries in pure noise. For a screen, "
        'use rlm; or if some rows may be errors, sigma_method="adaptive".',
        InferenceWarning,
    )
