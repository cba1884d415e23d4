"""Robustness weights for any smoother, from its leave-one-out residuals r.

A row has the weight rho = exp(-r²/(8 sigma²)) if |r| <= cut sigma, and is else *rejected*. Each row has its
own sigma, judged in its neighbourhood N(i), so that steep and noisy stretches keep their rows.
Arrays are (n,).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import special

from ..._arrays import Array, median_abs
from ..gkr.widths.robust import ROBUST_WIDTH
from ..mm.rlm import MAD_OF_NORMAL
from .neighbours import LineNeighbours, Neighbours

WEIGHTED_SQUARES = 1.25  # for normal errors, their variance over the rho-weighted mean of their squares
_STRICT_CUT = 2.5
_STRICT_STEPS = 3
_FINAL_CUT = 4.0
_FINAL_STEPS = 8
_STEEP = 9.0  # sigma is at least a third of the sd of y nearby
_LEAST_SCALE = 1e-8  # of the sd of y
_LEAST_KEPT = 3

Residuals = Callable[[Array], Array]  # r of the fit under the weights rho; NaN where a row has none
_LEAST_TOGETHER = 3  # rows that make a peak
_MOST_AROUND = 32  # rows
_BY_CHANCE = 0.02  # a bound, which scattered outliers stay well below


class Neighbourhoods(Protocol):
    """Anything that can add up values, and take medians, over each row's neighbourhood."""

    def sums(self, values: Array) -> Array: ...

    def medians(self, y: Array) -> Array: ...


def robustness_weights(y: Array, near: Neighbourhoods, tuned: Callable[[Array], Residuals]) -> Array:
    """The robustness weights rho (n,) of a smoother.

    ``tuned`` chooses the smoother's settings on the marked rows, and returns the function that gives its
    residuals. It takes those rows unweighted, since weights would make it undersmooth.

    1. Start from the running median.
    2. Tune, and take 3 steps with sigma² = max(s0², V(y)/9), where s0 is the scale of the kept rows' r and
       V the weighted variance over N(i). The strict cut leaves no outlier to hide behind others.
    3. Tune, and take 8 steps in which sigma² is also at least 1.25 times the weighted mean of r² over N(i).
    """
    y = y - np.median(y)
    r = y - near.medians(y)
    rho = _checked(y, _weights(r, median_abs(r) / MAD_OF_NORMAL, _STRICT_CUT))
    for cut, steps in ((_STRICT_CUT, _STRICT_STEPS), (_FINAL_CUT, _FINAL_STEPS)):
        residuals = tuned(rho > 0)
        for _ in range(steps):
            r = residuals(rho)
            known = np.isfinite(r)
            if not (known & (rho > 0)).any():
                break
            sigma = _scales(y, r, rho, near, follows_noise=cut == _FINAL_CUT)
            rho = _checked(y, np.where(known, _weights(r, sigma, cut), rho))
    return rho


def _weights(r: Array, sigma: Array | float, cut: float) -> Array:
    with np.errstate(all="ignore"):
        u = np.where(r == 0, 0.0, r / sigma)
        return np.where(np.abs(u) <= cut, np.exp(u * u / -ROBUST_WIDTH), 0.0)


def _scales(y: Array, r: Array, rho: Array, near: Neighbourhoods, follows_noise: bool) -> Array:
    """Each row's sigma (n,), by step 2 of `robustness_weights`, or if it ``follows_noise`` by step 3."""
    kept = rho > 0
    judged = kept & np.isfinite(r)
    overall = max(float(median_abs(r[judged])) / MAD_OF_NORMAL, _LEAST_SCALE * float(y[kept].std(ddof=1)))
    y = np.where(kept, y, 0.0)
    terms = [rho, rho * y, rho * y * y]
    if follows_noise:
        terms += [rho * judged, rho * np.where(judged, r, 0.0) ** 2]
    sums = near.sums(np.array(terms))
    with np.errstate(invalid="ignore"):
        # Where no neighbour is kept these are NaN, which fmax passes over.
        variances = np.fmax(overall**2, (sums[2] / sums[0] - (sums[1] / sums[0]) ** 2) / _STEEP)
        if follows_noise:
            variances = np.fmax(variances, WEIGHTED_SQUARES * sums[4] / sums[3])
    return np.sqrt(variances)


def _checked(y: Array, rho: Array) -> Array:
    kept = y[rho > 0]
    if len(kept) < _LEAST_KEPT or kept.min() == kept.max():
        raise ValueError(
            "robust=True would keep only rows with one value of the response, or fewer than three: there are "
            "too many ties, or too few rows, to tell outliers from the signal. Use robust=False."
        )
    return rho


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
    """A table (k, k) of how likely it is that scattered outliers lie together.

    Entry [i, j] bounds the chance that any of ``count`` scattered rows has i or more of the others among its
    j nearest. It is 1 where they would be too few for a peak.
    """
    i, j = np.ogrid[:k, :k]
    hypergeometric = special.comb(count - 1, i) * special.comb(n - count, j - i) / special.comb(n - 1, j)
    tails = hypergeometric[::-1].cumsum(axis=0)[::-1]
    return np.where((i + 1 >= _LEAST_TOGETHER) & (2 * (i + 1) >= j + 1), count * tails, 1.0)
