"""Thin support: coefficients whose sandwich rests on too few rows, or clusters, for their tests to hold.

One rule finds them in any coding of the design. It reads the `CR2Degrees` under the robustness weights.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, row_dots
from ..algebra.stack import Stack
from ..inference.clusters import FULL_LEVERAGE
from ..inference.covariance import Covariance
from ..inference.cr2 import CR2Degrees, sample_by

# A level of k rows has about k - 1 degrees of freedom. With fewer than these, 5% tests reject in 20 to 30%.
LEAST_DEGREES = 2.5
DECIDES = 0.1  # the share of a coefficient's variance from which a cluster is named
_SAMPLE_ROWS = 10_000  # large data are judged on this many, which include all rows that have much leverage
_ROWS_PER_COEFFICIENT = 50


class ThinCoefficient(NamedTuple):
    """A coefficient with thin support, and the rows or clusters that decide it."""

    column: int  # in the stack
    units: tuple[int, ...]  # what decides it: positions among the stack's rows, or codes of clusters
    has_full_leverage: bool  # they leave no residual, so no degrees of freedom can mend its test


def full_leverage_columns(found: list[ThinCoefficient]) -> list[int]:
    """The columns among those found whose tests are void."""
    return [one.column for one in found if one.has_full_leverage]


def least_degrees(covariance: Covariance) -> float:
    """How many degrees of freedom a coefficient needs. Under CR2, tests hold with however few."""
    return LEAST_DEGREES if covariance.degrees is None else 0.0


def thin_support(
    stack: Stack, weights: Array, codes: Array | None, least: float
) -> dict[int, list[ThinCoefficient]]:
    """The coefficients with thin support, by the position of each fit that has any.

    First come those that a row or cluster of leverage 1 decides, and then those with under ``least`` degrees
    of freedom.

    Of each, the worst lead. The ``weights`` are (m, n), and clusters, ``codes`` (n,), are for a single fit.
    """
    rows = np.arange(stack.n)
    size = max(_SAMPLE_ROWS, _ROWS_PER_COEFFICIENT * stack.p)
    if stack.is_single and stack.n > 2 * size:
        [basis] = stack.bases
        rows, counts = sample_by(np.einsum("ji,ji->i", basis.Q, basis.Q) * weights[0], size)
        stack = basis.take(rows)
        weights = weights[:, rows] * counts
        codes = None if codes is None else codes[rows]
    h = stack.leverages(weights)
    leverages = h if codes is None else np.bincount(codes, h[0])[None]
    fits = np.flatnonzero(stack.not_deferred(_could_be_thin(leverages, least)))
    if not len(fits):
        return {}
    stack = stack.only(fits)
    shares = CR2Degrees.of(stack, weights[fits], h[fits], codes)
    if stack.is_single:
        shares = shares.one(0)
    degrees = np.atleast_2d(shares.least_degrees(stack.R_inv))
    unseen = np.broadcast_to(shares.share_above(stack.R_inv, FULL_LEVERAGE), (len(fits), stack.p))
    is_full = unseen > DECIDES
    columns = np.flatnonzero(((degrees < least) & ~is_full).any(axis=0))
    if len(columns):
        degrees[:, columns] = shares.of_each(stack.R_inv[..., columns, :])

    names = rows[shares.codes] if codes is None else shares.codes
    found: dict[int, list[ThinCoefficient]] = {}
    is_thin = is_full | (degrees < least)
    # Rounding error must not order coefficients that are alike.
    order = np.argsort(np.where(is_full, -unseen, degrees).round(6), axis=1, kind="stable")
    columns = np.flatnonzero(is_thin.any(axis=0))
    by_cluster = shares.variance_shares(stack.R_inv[..., columns, :])
    by_cluster = by_cluster.reshape(len(fits), len(columns), len(names))
    decides = by_cluster >= np.minimum(DECIDES * (1 + 1e-6), by_cluster.max(axis=2, keepdims=True))
    for k in np.flatnonzero(is_thin.any(axis=1)).tolist():
        found[int(fits[k])] = [
            ThinCoefficient(
                j, tuple(sorted(names[decides[k, columns.searchsorted(j)]].tolist())), bool(is_full[k, j])
            )
            for j in order[k, is_thin[k, order[k]]].tolist()
        ]
    return found


def _could_be_thin(leverages: Array, least: float) -> Array:
    """A quick test (m,) of whether a fit can have thin support, from its clusters' leverages h (m, G).

    If they have the shares u in its variance, 1/eta is at most sum u h/(1 - h). No u exceeds its h, so the
    worst case is that the largest leverages take all that they can.
    """
    largest = leverages.max(axis=1)
    could_be = largest > min(1 / (1 + least), FULL_LEVERAGE)
    if could_be.any():
        h = np.sort(np.minimum(leverages[could_be], FULL_LEVERAGE), axis=1)[:, ::-1]
        shares = np.minimum(h, np.maximum(1 + h - h.cumsum(axis=1), 0.0))
        could_be[could_be] = least * row_dots(shares, h / (1 - h)) > 1
    return could_be | (largest > FULL_LEVERAGE)
