"""The studentised range of k means, for Tukey's comparisons.

SciPy has this distribution, but takes a tenth of a second for each quantile, and under CR2 every comparison
needs its own. Here the range W of k normal values is tabulated once:

    P(W > w) = k ∫ phi(z) [Phi(z)^(k - 1) - (Phi(z) - Phi(z - w))^(k - 1)] dz.

Q = W/s then has P(Q > q) = E P(W > q s), where df s² is chi-squared. Both integrals are by the trapezoid
rule.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .._arrays import Array
from .wald import critical_value

_WIDEST = 50.0  # beyond this range, its tail is under 1e-270
_RANGES = np.concatenate([np.arange(0, 10, 0.02), np.arange(10, _WIDEST + 0.1, 0.25)])
_MAXIMA = np.arange(-9, _WIDEST / 2 + 9, 0.1)  # z, the largest of the k values
_SPREADS = np.arange(-50, 12, 0.1)  # of log s about the peak of the integrand, in its standard deviations
_NORMAL_FROM = 1e9  # degrees of freedom
_BISECTIONS = 36


class StudentisedRange:
    """The distribution for k means, in units of the t statistic of their largest difference: |t| = Q/√2."""

    def __init__(self, k: int) -> None:
        from scipy.interpolate import CubicSpline  # slow to import

        self.k = k
        log_below = special.log_ndtr(_MAXIMA)
        outside = np.exp(special.log_ndtr(_MAXIMA - _RANGES[:, None]) - log_below)
        with np.errstate(divide="ignore"):
            any_outside = -np.expm1((k - 1) * np.log1p(-outside))
        density = np.exp((k - 1) * log_below - _MAXIMA**2 / 2)
        self._log_tail = CubicSpline(_RANGES, np.log(any_outside @ density / density.sum()))

    def p_values(self, statistics: Array, df: Array) -> Array:
        """The chance that the largest |t| exceeds each of the ``statistics`` (m,), with its ``df`` (m,)."""
        q = math.sqrt(2) * np.minimum(np.abs(statistics), 1e100)[:, None]
        df = np.minimum(df, _NORMAL_FROM)[:, None]
        spread = _SPREADS / np.sqrt(2 * df)

        def density(log_s: Array) -> Array:
            return np.exp(df * (log_s - np.expm1(2 * log_s) / 2))

        log_s = spread - np.log1p(q * q / (2 * df)) / 2
        ranges = q * np.exp(log_s)
        tails = np.exp(self._log_tail(np.minimum(ranges, _WIDEST))) * (ranges < _WIDEST)
        return np.minimum((tails * density(log_s)).sum(axis=1) / density(spread).sum(axis=1), 1.0)

    def critical_values(self, df: Array, level: float) -> Array:
        """The |t| (m,) that no difference exceeds with chance ``level``.

        It lies between that of a single test and Bonferroni's.
        """
        df, places = np.unique(np.minimum(df, _NORMAL_FROM), return_inverse=True)
        low = critical_value(df, level)
        high = critical_value(df, 1 - (1 - level) / math.comb(self.k, 2))
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            is_low = self.p_values(middle, df) > 1 - level
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return high[places]
