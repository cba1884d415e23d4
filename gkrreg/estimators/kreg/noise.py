"""The local variance of the noise, from which the standard errors follow: se(x)² = sum_i l_i(x)² v_i.

Whatever the method, the residuals e are those of the local line, which carry the least bias. With its
weights l, a residual's variance is d_i times that of the noise,

    d_i = (1 - l_i(x_i))² + sum_{j != i} l_j(x_i)²,

so a row that the curve merely interpolates counts for nothing. Over the neighbourhood N(i),

    v_i = (sum e_j² + 0.1 pooled) / (sum d_j + 0.1),    pooled = sum e² / sum d over all rows.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..smoothing.neighbours import LineNeighbours, Neighbours
from ..smoothing.rejection import WEIGHTED_SQUARES
from .data import KRegData
from .local import LocalSmoother

_POOLED_SHARE = 0.1  # in rows: it decides v only where every neighbour is interpolated


def neighbours_of(data: KRegData, reused: bool = False) -> Neighbours | LineNeighbours:
    if data.is_line:
        return LineNeighbours(data.x[0], None if data.bins is None else data.bins.counts)
    return Neighbours(data.x.T / data.sd, data.codes, reused)


def noise_variances(
    data: KRegData, kernel: str, widths: Array, among: tuple[KRegData, Array] | None = None
) -> Array:
    """The noise's variance v at each row or bin; NaN throughout if under one degree of freedom is left.

    Under robustness weights, e² becomes 1.25 rho e² and d becomes rho d. If the data are the kept rows,
    ``among`` gives all rows, which set the neighbourhoods, and marks of the kept.
    """
    q = len(data.x)
    with np.errstate(all="ignore"):
        sums = LocalSmoother(data, True, kernel, widths[:q], widths[q:]).residual_squares()
    if data.rho is not None:
        sums *= np.outer([WEIGHTED_SQUARES, 1.0], data.rho)
    squares, freedom = sums.sum(axis=1)
    if not freedom >= 1:
        return np.full(len(data.y), np.nan)
    if among is None:
        near_squares, near_freedom = neighbours_of(data).sums(sums)
    else:
        rows, kept = among
        spread = np.zeros((2, len(kept)))
        spread[:, kept] = sums
        near_squares, near_freedom = neighbours_of(rows).sums(spread)[:, kept]
    return (near_squares + _POOLED_SHARE * squares / freedom) / (near_freedom + _POOLED_SHARE)
