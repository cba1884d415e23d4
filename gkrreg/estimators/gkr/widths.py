"""The kernel widths S1 and S3, for a batch of samples at once."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array


def subsample_size(n: int, alpha: float) -> int:
    return max(2, int(alpha * n))


def quantile_widths(squares: Array, floor: Array | float = 0.0) -> Array:
    """S1: the mean of the 0.1 and 0.9 quantiles of each row's entries above ``floor``; NaN with under two."""
    squares = np.sort(squares, axis=1)
    size = squares.shape[1]
    kept = (squares > np.reshape(floor, (-1, 1))).sum(axis=1, keepdims=True)
    at = (np.maximum(kept, 1) - 1) * np.array([0.1, 0.9])
    whole = at.astype(np.intp)
    below = np.minimum(size - kept + whole, size - 1)
    each = np.arange(len(squares))[:, None]
    low = squares[each, below]
    high = squares[each, np.minimum(below + 1, size - 1)]
    return np.where(kept[:, 0] < 2, np.nan, (low + (at - whole) * (high - low)).sum(axis=1) / 2)


def weighted_squares(residuals: Array, counts: Array | None) -> Array:
    """Each row's sum of squares, which over n - p is S3."""
    return np.einsum("ij,ij->i", residuals if counts is None else residuals * counts, residuals)
