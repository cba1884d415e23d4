"""Signs among the rows that a resistant fit rejected: that they are no outliers, or that a group is lost.

A fit also rejects good rows: if the response has two modes, if the noise is uneven, or if the shape is wrong.
Real outliers are few, and scattered among the other rows.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._arrays import EPS, TINY, Array, blocks, has_two_values, spread_rows
from ..estimators.estimates import LinearEstimate
from .findings import Code, Finding

LOW_WEIGHT = 0.1  # a row with less counts as rejected
MANY = 0.3  # if a larger share of the rows is rejected, they may be no outliers
_SECOND_MODE = 0.2  # the least share of the rows that can be one
_SECOND_MODE_CORRELATION = -0.5  # between a rejected row's side of the fit and its fitted value
_LEAST_ROWS = 2  # that make a pattern
_SIGNIFICANT = 0.001
_ONE_SIDED = 0.1  # at most this share of the loss lies on the other side
_ROWS = 2_000  # large data are judged on this many; on more, harmless unevenness would be significant
_ROWS_PER_COLUMN = 20
_FLAT = 1e-10  # an eigenvalue of the scores' correlations below this is 0
_NEGLIGIBLE = EPS**0.75  # an entry this small beside the largest of its column is 0, as in robustbase


def check_patterns(X: Array, y: Array, estimate: LinearEstimate, k: Array) -> list[Finding]:
    """Look for signs that the rejected rows are no outliers: two modes, uneven noise, or a wrong shape.

    X (n, p) and y are unweighted, and ``k`` are the robustness weights. A finding about two modes has the
    numbers of the rows rejected, and of all.
    """
    if has_two_values(y):
        return [Finding(Code.TWO_VALUES)]
    is_rejected = k < LOW_WEIGHT
    count = int(is_rejected.sum())
    if not count:
        return []
    findings = []
    if has_second_mode(is_rejected, estimate.residuals, X, estimate.beta):
        findings.append(Finding(Code.JUMPED, numbers=(count, len(k))))
    elif count > MANY * len(k):
        findings.append(Finding(Code.MANY_REJECTED, numbers=(count, len(k))))
    region = rejected_region(X, k, estimate.residuals)
    return findings if region is None else [*findings, region]


def check_breakdown(X: Array, factors: Sequence[Array], k: Array) -> list[Finding]:
    """Find the columns of X (n, p), and the levels, that have lost half of their rows under the weights k.

    A fit of 50% breakdown can still lose a small group, and then follows whichever of its rows are left. A
    baseline has no column of its own, so the codes (n,) of the ``factors`` are checked too. The finding's
    units are pairs of a factor and a level, and its number says whether all rows together broke down.
    """
    is_rejected = k < rejection_limit(len(k))
    columns = tuple(np.flatnonzero(broken_columns(X, k)).tolist())
    is_overall = bool(breaks_down(np.array(len(k)), is_rejected.sum(), k.sum()))
    levels = []
    for f, codes in enumerate(factors):
        totals = (np.bincount(codes, values) for values in (None, is_rejected, k))
        levels += [(f, code) for code in np.flatnonzero(breaks_down(*totals)).tolist()]
    if not (columns or levels or is_overall):
        return []
    return [Finding(Code.BREAKDOWN, columns, tuple(levels), (is_overall,))]


def has_second_mode(is_rejected: Array, residuals: Array, X: Array, beta: Array) -> bool:
    """Whether the rejected rows suggest that the fit has jumped between two modes of the response.

    They then lie above it where the fitted values X beta are low, and below it where those are high.
    """
    is_above = residuals[is_rejected] > 0
    count = len(is_above)
    if count < _SECOND_MODE * len(residuals) or not _LEAST_ROWS <= is_above.sum() <= count - _LEAST_ROWS:
        return False
    where = X[is_rejected]
    where = (where - where[0]) @ beta
    if not where.any():
        return False
    return bool(np.corrcoef(is_above, where / np.abs(where).max())[0, 1] < _SECOND_MODE_CORRELATION)


def rejected_region(X: Array, weights: Array, residuals: Array) -> Finding | None:
    """The region of the predictors in which rows lose weight, or None if the loss is scattered.

    The ``weights`` (n,) are regressed on the normal scores of the columns of X (n, p), with an F test.

    If that is significant, the region is the fifth of the rows with the least predicted weight. The
    finding has the column that goes with the loss most. Its numbers say whether that is at the column's high
    values, and whether most of the loss lies above the fit.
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
    above = losses @ (residuals[rows][inside] > 0) / losses.sum()
    column = int(np.argmax(np.abs(along).round(9)))
    code = Code.UNEVEN_NOISE if _ONE_SIDED <= above <= 1 - _ONE_SIDED else Code.REJECTED_REGION
    return Finding(code, (column,), numbers=(bool(along[column] > 0), bool(above > 0.5)))


def _normal_scores(columns: Array) -> Array:
    """The normal quantiles of the ranks in each of the ``columns`` (p, n), centred and scaled to norm 1."""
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


def rejection_limit(n: int) -> float:
    """The weight below which robustbase calls a row an outlier."""
    return 0.1 / n


def breaks_down(sizes: Array, rejected: Array, total_weight: Array) -> Array:
    """Whether each group of rows has broken down, by robustbase's test.

    It has if half of its rows are rejected, or if their mean weight is at most 1/2.
    """
    return (sizes > 0) & ((2 * rejected >= sizes) | (2 * total_weight <= sizes))


def broken_columns(X: Array, k: Array) -> Array:
    """Which columns of X (n, p) define a group of rows that has broken down under the weights k.

    A column's group is the rows in which it is not 0, as for a dummy. A column without zeros has none.
    """
    n, p = X.shape
    is_rejected = k < rejection_limit(n)
    broken = np.zeros(p, bool)
    for part in blocks(p, n):
        size = np.abs(X[:, part])
        # A rejected row may be a sentinel, beside which every other entry would count as 0.
        largest = size.max(axis=0, where=~is_rejected[:, None], initial=0.0)
        in_group = size > _NEGLIGIBLE * largest
        if not in_group.all():
            sizes, rejected, total = np.array([np.ones(n), is_rejected, k]) @ in_group
            broken[part] = (sizes < n) & breaks_down(sizes, rejected, total)
    return broken
