"""Check an S-estimate against fits that leave out a group of rows which stands apart.

With many predictors no random subset is free of a cluster of leverage points, and even the exact
S-estimate can prefer to pass through one. So four *challengers* are built without random draws, and
each dispute is put to the rows that have no leverage over it.

Shapes: m regressions of n rows and p coefficients. Their challengers follow one another, four by four.
"""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import MAD_TO_SD, TINY, Array, median_abs
from ...algebra.stack import Stack, transposed
from ..mm.control import Control
from ..mm.psi import S_BISQUARE
from ..mm.stage import StageResult

_EACH = 4  # challengers of one start
_TURNS = 10
_ROUNDS = 5  # each of three scale steps and a weighted step
_FINAL_SCALE_STEPS = 15
_TIED = 1e-9  # values of a unit-length direction this close count as equal
_NEGLIGIBLE = 1e-8  # in scales of the start
_SCALES_ADMITTED = (1e-6, 2.0)  # of a challenger, over that of the start
_JURY_WITHIN = 2.5  # robust standard deviations of the two fits' difference
_WINS_BELOW = 0.8  # its scale on the jury, over that of the start
_SENTINEL = 1e4  # scales; a larger residual would decide every direction alone


def contest(stack: Stack, start: StageResult) -> tuple[StageResult, Array]:
    """For each start, its best challenger, and whether that one clearly beats it.

    The starts' scales must be positive.
    """
    best = StageResult.at(start.theta, start.scale)
    wins = np.zeros(stack.m, bool)
    for fits, alike in stack.by_size():
        moves, scales, ratios = _disputes(alike, start.only(fits))
        chosen = _EACH * np.arange(alike.m) + ratios.reshape(-1, _EACH).argmin(axis=1)
        best.theta[fits] += moves[chosen]
        best.scale[fits] = scales[chosen]
        wins[fits] = ratios[chosen] < _WINS_BELOW
    return best, wins


def _disputes(stack: Stack, start: StageResult) -> tuple[Array, Array, Array]:
    """Refine the challengers, and compare each with its start on their *jury*.

    The jury is the rows where the two fits do not differ unusually, so that leverage points cannot decide
    between them. Returns each challenger's difference in theta from its start, its M-scale, and the ratio of
    its M-scale on the jury to that of the start.
    """
    at_start = stack.residuals(start.theta)
    weights = _halves(stack, at_start / start.scale[:, None])
    of_start = np.repeat(np.arange(stack.m), _EACH)
    stack = stack.only(of_start)
    at_start = at_start[of_start]
    s = start.scale[of_start]

    moves = stack.damped_step(stack.gram(weights), weights, at_start)
    residuals = at_start - stack.fitted(moves)
    scales = np.maximum(MAD_TO_SD * median_abs(residuals), _NEGLIGIBLE * s)
    for _ in range(_ROUNDS):
        scales = _scale_steps(residuals, scales, stack.rank, 3)
        weights = S_BISQUARE.weight(residuals / scales[:, None])
        moves += stack.damped_step(stack.gram(weights), weights, residuals)
        residuals = at_start - stack.fitted(moves)
    scales = _scale_steps(residuals, scales, stack.rank, _FINAL_SCALE_STEPS)

    gaps = stack.fitted(moves)
    gaps = np.abs(gaps - np.median(gaps, axis=1, keepdims=True))
    juries = gaps <= (_JURY_WITHIN * MAD_TO_SD * median_abs(gaps) + _NEGLIGIBLE * s)[:, None]
    juries[juries.sum(axis=1) <= _half(stack)] = True
    both = np.concatenate([residuals, at_start]), np.concatenate([scales, s])
    theirs, own = np.split(_scale_steps(*both, stack.rank, _FINAL_SCALE_STEPS, np.tile(juries, (2, 1))), 2)
    admitted = (scales >= _SCALES_ADMITTED[0] * s) & (scales <= _SCALES_ADMITTED[1] * s)
    return moves, scales, np.where(admitted, theirs / own, np.inf)


def _half(stack: Stack) -> int:
    return (stack.n + stack.rank + 1) // 2


def _halves(stack: Stack, u: Array) -> Array:
    """The starting weights (4m, n) of the challengers: 1 in half of the rows, and 0 in the rest.

    u (m, n) holds the standardised residuals at the start.
    """
    Q = np.broadcast_to(stack.Q, (len(u), stack.p, stack.n))
    # An entry of Q is above 1 only in a wild row of X.
    excess = np.maximum(np.maximum(np.abs(Q).max(axis=1), np.abs(u) / _SENTINEL), 1.0)[:, None]
    z = _directions(np.linalg.qr(transposed(np.concatenate([Q, u[:, None]], axis=1) / excess))[0])
    limits = np.partition(z, _half(stack) - 1, axis=2)[:, :, _half(stack) - 1, None]
    return ((z <= limits + _TIED) & (excess <= 1 + _TIED)).astype(float).reshape(-1, stack.n)


def _directions(U: Array) -> Array:
    """Four projections (m, 4, n) of the rows, along which an outlying group would stand apart.

    U (m, n, p + 1) is an orthonormal basis of the design and then the response, so its last column is the
    least squares residuals. Those, and the leverages projected on U, are the starts. Each turn marks the
    top quarter of the rows, and projects the marks on U.
    """
    n = U.shape[1]
    leverages = np.einsum("mij,mij->mi", U, U)[:, None]
    z = np.concatenate([U[:, None, :, -1], leverages @ U @ transposed(U)], axis=1)
    z = np.concatenate([z, -z], axis=1)
    rank = n - math.ceil(n / 4)
    for _ in range(_TURNS):
        marks = z >= np.partition(z, rank, axis=2)[:, :, rank, None] - _TIED
        z = marks.astype(float) @ U @ transposed(U)
    return z


def _scale_steps(residuals: Array, scales: Array, rank: int, count: int, rows: Array | None = None) -> Array:
    """Take ``count`` steps s <- s sqrt(g(s)) towards the M-scale of the marked ``rows``, or of all."""
    scale = Control().m_scale(S_BISQUARE, rank)
    sizes = residuals.shape[1]
    if rows is not None:
        residuals = np.where(rows, residuals, 0.0)
        sizes = rows.sum(axis=1)
    for _ in range(count):
        scales = np.maximum(scales * np.sqrt(scale.g(residuals, scales, sizes)), TINY)
    return scales
