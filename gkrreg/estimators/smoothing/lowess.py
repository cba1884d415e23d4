"""The trend line of the diagnostic panels."""

from __future__ import annotations

import numpy as np

from ..._arrays import TINY, Array

_POINTS = 50  # enough for a curve this smooth to look it
_MOST_ROWS = 5_000  # more would not move the line by a pixel
_FLAT = 1e-6  # a window with less variance in x, as a share of the squared range, gets no slope
_LEAST_WEIGHT = 1e-12  # so that a window of outliers alone still has a mean


def lowess(x: Array, y: Array, span: float = 2 / 3, rounds: int = 3) -> tuple[Array, Array]:
    """Cleveland's (1979) robust local lines through x and y (n,). Returns a grid, and the curve there.

    Each line covers the nearest ``span`` of the rows, with tricube weights. Each of the ``rounds`` then
    takes weight from rows far from the curve, by the bisquare at six median residuals.
    """
    every = len(x) // _MOST_ROWS + 1
    x = x[::every]
    y = y[::every]
    grid = np.unique(np.quantile(x, np.linspace(0, 1, _POINTS), method="nearest"))
    d = x - grid[:, None]
    # A little beyond the farthest row, so that ties there keep some weight.
    reach = np.quantile(np.abs(d), span, axis=1, keepdims=True) * 1.0001 + TINY
    tricube = (1 - np.minimum(np.abs(d) / reach, 1) ** 3) ** 3
    robustness = np.ones(len(x))
    for _ in range(rounds + 1):
        w = tricube * (robustness + _LEAST_WEIGHT)
        w /= w.sum(axis=1, keepdims=True)
        centre = (w * d).sum(axis=1, keepdims=True)
        spread = (w * (d - centre) ** 2).sum(axis=1)
        slope = (w * (d - centre)) @ y / np.where(spread > _FLAT * np.ptp(x) ** 2, spread, np.inf)
        curve = w @ y - slope * centre[:, 0]
        misses = np.abs(y - np.interp(x, grid, curve))
        cutoff = 6 * np.median(misses) or np.inf
        robustness = (1 - np.minimum(misses / cutoff, 1) ** 2) ** 2
    return grid, curve
