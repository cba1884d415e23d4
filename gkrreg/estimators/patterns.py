"""Patterns among the rows that a resistant fit rejected, which show that they may be no outliers.

A fit also rejects good rows: if the response has two modes, if the noise is uneven, or if the shape is wrong.
Real outliers are few, and scattered among the other rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import TINY, Array, spread_rows
from .neighbours import LineNeighbours, Neighbours

LOW_WEIGHT = 0.1  # a row with less counts as rejected
MANY = 0.3  # of the rows
_RIVAL = 0.2  # of the rows
_RIVAL_CORRELATION = -0.5
_LEAST_ROWS = 2  # that make a pattern
_SIGNIFICANT = 0.001
_ONE_SIDED = 0.1  # at most this share of the loss lies on the other side
_ROWS = 2_000  # large data are judged on this many; on more, harmless unevenness would be significant
_ROWS_PER_COLUMN = 20
_FLAT = 1e-10  # an eigenvalue of the scores' correlations below this is 0
_LEAST_TOGETHER = 3  # rows that make a peak
_MOST_AROUND = 32  # rows
_BY_CHANCE = 0.02  # a bound, which scattered outliers stay well below


class Region(NamedTuple):
    """A part of the predictors' space in which the fit loses weight."""

    column: int  # of X, which goes with the loss most
    is_high: bool  # whether at that column's high values
    share_above: float  # of the squared losses there, what lies above the fit

    @property
    def is_two_sided(self) -> bool:
        return _ONE_SIDED <= self.share_above <= 1 - _ONE_SIDED


def has_rival(is_rejected: Array, residuals: Array, X: Array, beta: Array) -> bool:
    """Whether the rejected rows lie above the low fitted values X beta, and below the high ones."""
    is_above = residuals[is_rejected] > 0
    count = len(is_above)
    if count < _RIVAL * len(residuals) or not _LEAST_ROWS <= is_above.sum() <= count - _LEAST_ROWS:
        return False
    where = X[is_rejected]
    where = (where - where[0]) @ beta
    if not where.any():
        return False
    return bool(np.corrcoef(is_above, where / np.abs(where).max())[0, 1] < _RIVAL_CORRELATION)


def lost_region(X: Array, weights: Array, residuals: Array) -> Region | None:
    """Regress the ``weights`` (n,) on the normal scores of the columns of X (n, p), and take the F test.

    If that is significant, the region is the fifth of the rows with the least predicted weight.
    """
    rows = spread_rows(len(X), max(_ROWS, _ROWS_PER_COLUMN * X.shape[1]))
    lost = 1 - weights[rows]
    if np.count_nonzero(lost > 1 - LOW_WEIGHT) < _LEAST_ROWS:
        return None
    n = len(rows)
    scores = _normal_scores(X[rows].T)
    centred = lost - lost.mean()
    values, vectors = np.linalg.eigh(scores @ scores.T)
    vectors = vectors[:, values > _FLAT] / np.sqrt(values[values > _FLAT])
    q = vectors.shape[1]
    if not 0 < q < n - 1:
        return None
    along = scores @ centred
    predicted = along @ vectors @ vectors.T @ scores
    left = max(float(np.sum((centred - predicted) ** 2)), TINY)
    if special.fdtrc(q, n - q - 1, predicted @ predicted / q / (left / (n - q - 1))) >= _SIGNIFICANT:
        return None
    # Rows of one level tie, and are all in or all out.
    inside = predicted >= np.quantile(predicted, 0.8) - _FLAT
    # Squared, since every good row loses a little, which would hide the side of a few leverage points.
    losses = lost[inside] ** 2
    above = losses @ (residuals[rows][inside] > 0)
    column = int(np.argmax(np.abs(along).round(9)))
    return Region(column, bool(along[column] > 0), float(above / losses.sum()))


def _normal_scores(columns: Array) -> Array:
    """(p, n): the normal quantiles of the mean ranks in each of the ``columns``, centred and of length 1."""
    n = columns.shape[1]
    # A mean rank is a whole or a half number, so there are only 2n - 1 quantiles.
    quantiles = special.ndtri(np.arange(1, 2 * n) / (2 * n))
    scores = np.empty(columns.shape)
    for column, out in zip(columns, scores):
        order = column.argsort()
        ordered = column[order]
        out[order] = quantiles[ordered.searchsorted(ordered) + ordered.searchsorted(ordered, "right") - 1]
    scores -= scores.mean(axis=1, keepdims=True)
    return scores / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), TINY)


def rejected_together(near: Neighbours | LineNeighbours, is_rejected: Array, is_above: Array) -> Array:
    """The rejected rows that lie together on one side of a smooth fit, as those of a peak or a step do.

    Around each rejected row, look at ever more neighbours. At least half must be rejected on its side, and
    so many that scattered outliers would do that anywhere with a chance under 0.02. Returns the positions
    of the least likely such group, or none.
    """
    n = len(is_rejected)
    k = min(_MOST_AROUND, n)
    places = np.arange(k)
    least = _BY_CHANCE
    group = np.empty(0, np.intp)
    for on_side in (is_rejected & is_above, is_rejected & ~is_above):
        rows = np.flatnonzero(on_side)
        if len(rows) < _LEAST_TOGETHER:
            continue
        chances = _chances_together(n, len(rows), k)
        for around in near.nearest(rows, k):
            is_alike = on_side[around.rows]
            others = np.maximum(is_alike.cumsum(axis=1) - 1, 0)
            found = np.where(around.is_complete, chances[others, places], 1)
            if found.min() < least:
                least = found.min()
                centre, last = np.unravel_index(found.argmin(), found.shape)
                group = around.rows[centre, is_alike[centre] & (places <= last)]
    return group


def _chances_together(n: int, count: int, k: int) -> Array:
    """(k, k): at [i, j], a bound on the chance that one of ``count`` scattered rows has i others, or more,
    among its j nearest. It is 1 where they would be too few for a peak.
    """
    i, j = np.ogrid[:k, :k]
    hypergeometric = special.comb(count - 1, i) * special.comb(n - count, j - i) / special.comb(n - 1, j)
    tails = hypergeometric[::-1].cumsum(axis=0)[::-1]
    return np.where((i + 1 >= _LEAST_TOGETHER) & (2 * (i + 1) >= j + 1), count * tails, 1.0)
