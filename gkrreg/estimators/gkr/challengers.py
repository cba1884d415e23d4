"""Check an S-estimate against fits that leave out a group of rows which stands apart.

With many predictors no random subset is free of a cluster of leverage points, and even the exact
S-estimate can prefer to pass through one. So four *challengers* are built without random draws, and
each dispute is put to the rows that have no leverage over it.

Shapes: n rows, p coefficients, m fits in a batch. Scales of a batch are columns (m, 1).
"""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import TINY, Array
from ..basis import Basis
from ..mm.psi import S_BISQUARE
from ..mm.s_estimate import Stage
from ..mm.scale import MAD_TO_SD, median_size
from .steps import damped

_TURNS = 10
_ROUNDS = 5  # each of three scale steps and a weighted step
_FINAL_SCALE_STEPS = 15
_TIED = 1e-9  # values of a unit-length direction this close count as equal
_NEGLIGIBLE = 1e-8  # in scales of the start
_SCALES_ADMITTED = (1e-6, 2.0)  # of a challenger, over that of the start
_JURY_WITHIN = 2.5  # robust standard deviations of the two fits' difference
_WINS_BELOW = 0.8  # its scale on the jury, over that of the start
_SENTINEL = 1e4  # scales; a larger residual would decide every direction alone


def contest(basis: Basis, start: Stage) -> Stage | None:
    """The challenger that beats the start most clearly, if any does. The start's scale must be positive."""
    s = start.scale
    at_start = basis.residuals(start.theta)
    moves, residuals, scales = _challengers(basis, at_start, s)
    admitted = (scales[:, 0] >= _SCALES_ADMITTED[0] * s) & (scales[:, 0] <= _SCALES_ADMITTED[1] * s)
    if not admitted.any():
        return None
    moves = moves[admitted]
    residuals = residuals[admitted]
    scales = scales[admitted]

    gaps = moves @ basis.Z[:-1]
    gaps = np.abs(gaps - np.median(gaps, axis=1, keepdims=True))
    juries = gaps <= _JURY_WITHIN * MAD_TO_SD * median_size(gaps)[:, None] + _NEGLIGIBLE * s
    juries[juries.sum(axis=1) <= _half(basis)] = True
    theirs = _scale_steps(residuals, scales, basis.p, _FINAL_SCALE_STEPS, juries)
    own = _scale_steps(
        np.tile(at_start, (len(moves), 1)), np.full_like(scales, s), basis.p, _FINAL_SCALE_STEPS, juries
    )
    ratios = (theirs / own)[:, 0]
    best = int(np.argmin(ratios))
    if not ratios[best] < _WINS_BELOW:
        return None
    return Stage(start.theta + moves[best], float(scales[best, 0]))


def _half(basis: Basis) -> int:
    return (basis.n + basis.p + 1) // 2


def _challengers(basis: Basis, at_start: Array, s: float) -> tuple[Array, Array, Array]:
    """Their moves from the start (4, p), their residuals (4, n) and their scales (4, 1)."""
    Q = basis.Z[:-1]
    # An entry of Q is above 1 only in a wild row of X.
    excess = np.maximum(np.maximum(np.abs(Q).max(axis=0), np.abs(at_start) / (_SENTINEL * s)), 1.0)
    z = _directions(np.linalg.qr((np.vstack([Q, at_start / s]) / excess).T)[0])
    limits = np.partition(z, _half(basis) - 1, axis=1)[:, _half(basis) - 1, None]
    weights = ((z <= limits + _TIED) & (excess <= 1 + _TIED)).astype(float)

    moves = _weighted_steps(basis, weights, at_start)
    residuals = at_start - moves @ Q
    scales = np.maximum(MAD_TO_SD * median_size(residuals), _NEGLIGIBLE * s)[:, None]
    for _ in range(_ROUNDS):
        scales = _scale_steps(residuals, scales, basis.p, 3)
        moves += _weighted_steps(basis, S_BISQUARE.weight(residuals / scales), residuals)
        residuals = at_start - moves @ Q
    return moves, residuals, _scale_steps(residuals, scales, basis.p, _FINAL_SCALE_STEPS)


def _directions(U: Array) -> Array:
    """(4, n): projections of the rows in which a group stands apart.

    U (n, p + 1) is an orthonormal basis of the design and then the response, so its last column is the
    least squares residuals. Those, and the leverages projected on U, are the starts. Each turn marks the
    top quarter of the rows, and projects the marks on U.
    """
    n = len(U)
    z = np.array([U[:, -1], U @ (np.einsum("ij,ij->i", U, U) @ U)])
    z = np.concatenate([z, -z])
    rank = n - math.ceil(n / 4)
    for _ in range(_TURNS):
        marks = z >= np.partition(z, rank, axis=1)[:, rank, None] - _TIED
        z = (marks @ U) @ U.T
    return z


def _weighted_steps(basis: Basis, weights: Array, residuals: Array) -> Array:
    """(m, p): the weighted least squares fit of the residuals, for each row of ``weights`` (m, n)."""
    grams = damped(np.array([basis.gram(row) for row in weights]))
    return np.linalg.solve(grams, ((weights * residuals) @ basis.Z[:-1].T)[:, :, None])[:, :, 0]


def _scale_steps(residuals: Array, scales: Array, p: int, count: int, rows: Array | None = None) -> Array:
    """s <- s sqrt(sum chi(r/s) / ((n - p)/2)), over the marked ``rows`` (m, n) or over all."""
    sizes = residuals.shape[1]
    if rows is not None:
        residuals = np.where(rows, residuals, 0.0)
        sizes = rows.sum(axis=1)
    target = (sizes - p) / 2
    for _ in range(count):
        g = np.maximum(S_BISQUARE.chi_sum(residuals / scales), 0.0) / target
        scales = np.maximum(scales * np.sqrt(g)[:, None], TINY)
    return scales
