"""The resistant start of a fit with absorbed effects.

Random subsets cannot cover thousands of levels, and an effect that is fitted to a few rows hides their
errors. Differences between two rows of one level have neither fault, and their errors are symmetric.

1. Pair rows within the levels of the first factor.
2. Polish the other factors out of y and X, and fit the pairs' differences by the checked S-estimate.
3. Take the scale from the differences of the residuals.
4. Start each effect of the first factor at a median of its level.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, median_abs, spread_rows
from ...algebra.absorbed import AbsorbedBasis
from ...algebra.basis import resistant_basis
from ...rng import RRandom
from ..least_squares import least_squares_estimates
from ..mm.control import Control
from ..mm.psi import S_BISQUARE
from ..mm.s_estimate import s_estimate
from ..mm.stage import ExactFits, StageResult
from ..mm.subsets import subsample
from .checked_start import checked_start
from .equations import error_scales
from .polish import Levels, MedianPolish

_PARTNERS = 4  # of each row, among those that follow it
_FITTED_PAIRS = 20_000
_MOST_FITS = 10
_SMALL_MOVE = 0.3  # of the typical residual; the next fit would move a tenth as far
_PAIRED_ROWS = 50_000  # on large data; their pairs give the scale to about 0.4%
_RARE = 0.01  # a column that is not 0 in a smaller share of the rows could be missed by those
_RARE_ROWS = 200  # of such a column, that are paired too


class _RowPairs(NamedTuple):
    """Pairs of rows, each of one level."""

    first: Array
    second: Array
    factors: Array | float  # 1 over the root of the mean of their rows' variances

    def differences(self, values: Array) -> Array:
        return (values[self.first] - values[self.second]) * self.factors


def paired_start(basis: AbsorbedBasis, stream: RRandom) -> StageResult:
    """The start and its scale. Columns and residuals here are without their prior weights."""
    if not basis.is_weighted and least_squares_estimates(basis).exact:
        return replace(StageResult.at(basis.least_squares(), 0.0), on_fit=np.ones(basis.n, bool))
    X = basis.X if basis.precisions is None else (basis.X.T / basis.prior_roots).T
    y = basis.y if basis.unscaled_y is None else basis.unscaled_y
    codes = basis.effects.codes[0]
    levels = Levels(codes, np.argsort(codes + stream.runif(basis.n) / 2))
    polish = MedianPolish(basis.effects, levels)
    pairs = _pairs(levels, _rows_to_pair(X), y, basis.precisions)

    beta = _coefficients(X, y, pairs, polish, stream) if len(pairs.first) else np.zeros(basis.p)
    residuals = y - X @ beta
    effects = polish.other_effects(residuals)
    residuals -= basis.effects.by_row(effects)
    scale = 0.0
    if len(pairs.first):
        differences = pairs.differences(residuals)
        scale = float(error_scales(differences[None], 0, np.array([len(differences)]))[0][0]) / math.sqrt(2)
    # Halfway between two rows that disagree is a saddle, which rounding would leave in either direction.
    low, high = levels.middle_values(residuals)
    centre = np.median((low + high) / 2)
    effects[: basis.first_levels] = np.where(centre - low <= high - centre, low, high)
    start = StageResult.at(basis.joined(beta, effects), scale)
    exact = ExactFits(basis)
    return start if scale > exact.floor else replace(start, on_fit=exact.on_fit(start.theta[0]))


def _coefficients(X: Array, y: Array, pairs: _RowPairs, polish: MedianPolish, stream: RRandom) -> Array:
    """The start's beta (p,).

    Medians are not linear, so polishing y and X apart leaves an error in proportion to beta. With several
    factors the residuals are therefore fitted again, until that moves the fit little.
    """
    differences = np.array([pairs.differences(polish.without_others(column)) for column in X.T]).T
    beta = np.zeros(X.shape[1])
    for count in range(_MOST_FITS if len(polish.factors) > 1 else 1):
        targets = pairs.differences(polish.without_others(y - X @ beta))
        step = _fit(differences, targets, stream)
        beta += step
        moves = differences @ step
        if count and median_abs(moves) <= _SMALL_MOVE * median_abs(targets - moves):
            break
    return beta


def _rows_to_pair(X: Array) -> Array:
    """All rows; or of large data a sample, with some rows of each rare dummy."""
    rows = spread_rows(len(X), _PAIRED_ROWS)
    if len(rows) == len(X):
        return rows
    rare = [np.flatnonzero(column) for column in X.T if np.count_nonzero(column) < _RARE * len(X)]
    return np.unique(np.concatenate([rows, *(own[spread_rows(len(own), _RARE_ROWS)] for own in rare)]))


def _pairs(levels: Levels, rows: Array, y: Array, precisions: Array | None) -> _RowPairs:
    """Pair each of the ``rows`` with the next few in the cyclic order of its level, and no two rows twice.

    Pairs of equal responses are left out, since ties would shrink the scale.
    """
    place = np.empty(len(y), np.intp)
    place[levels.order] = np.arange(len(y))
    starts = levels.starts[levels.codes[rows], None]
    sizes = levels.sizes[levels.codes[rows], None]
    turns = place[rows, None] - starts
    lags = np.arange(1, _PARTNERS + 1)
    partners = levels.order[starts + (turns + lags) % sizes]
    is_new = (2 * lags < sizes) | ((2 * lags == sizes) & (turns < lags))
    is_taken = is_new & (y[partners] != y[rows, None])
    first = rows[np.nonzero(is_taken)[0]]
    second = partners[is_taken]
    if precisions is None:
        return _RowPairs(first, second, 1.0)
    return _RowPairs(first, second, np.sqrt(2 / (1 / precisions[first] + 1 / precisions[second])))


def _fit(X: Array, y: Array, stream: RRandom) -> Array:
    """The checked S-estimate (p,) of the differences, with 0 for any column that they do not determine."""
    beta = np.zeros(X.shape[1])
    if not X.any():
        return beta
    basis = resistant_basis(X, y)
    if basis.n <= basis.p:
        return beta
    part = basis
    if basis.n > _FITTED_PAIRS:
        sample = subsample(basis, _FITTED_PAIRS, stream)
        part = resistant_basis(sample.X, sample.y)
    start, _ = checked_start(part, s_estimate(part, S_BISQUARE, Control(), stream), stream)
    beta[basis.kept[part.kept]] = part.beta(start.theta)[0]
    return beta
