"""S1: the mean of the 0.1 and 0.9 quantiles of the nonzero e², in a random share of the rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._arrays import Array
from ...._storage import stored
from ...estimates import CLEARLY
from ..width_rule import PilotFits, Width, WidthOptions

_QUANTILES = np.array([0.1, 0.9])
_KEEP_ALL = -1.0  # as a floor, it is below every square


@stored("width s1")
@dataclass(frozen=True)
class S1(Width):
    alpha: float  # the share of rows drawn

    name = "s1"
    options = ("alpha",)

    @classmethod
    def configured(cls, options: WidthOptions) -> Self:
        return cls(options.alpha)

    def draws(self, n: int) -> int:
        return max(2, int(self.alpha * n))

    def gamma2(self, pilots: PilotFits) -> Array:
        each = np.arange(len(pilots.picks))[:, None]
        rows = pilots.picks if pilots.rows is None else pilots.rows[each, pilots.picks]
        squares = pilots.residuals[each, rows] ** 2
        rounding = pilots.rounding_error**2 / pilots.size
        if not (pilots.from_least_squares or pilots.stack.is_single):
            # Rounding error decides whether a residual near 0 is dropped.
            pilots.stack.defer_to_single_fit(squares.min(axis=1) < CLEARLY**2 * rounding)
        # S1 drops zeros, but least squares in R leaves a residual that should be 0 at about 1e-15, which
        # counts. So all count here too, unless they would make the width itself rounding error.
        widths = quantile_widths(squares, _KEEP_ALL if pilots.from_least_squares else rounding)
        tiny = widths <= rounding
        if tiny.any():
            widths[tiny] = quantile_widths(squares[tiny], rounding[tiny])
        too_few = np.isnan(widths)
        if too_few.any():
            widths[too_few] = pilots.drawn_residuals()[too_few].var(axis=1, ddof=1)
        return widths


def quantile_widths(squares: Array, floor: Array | float = 0.0) -> Array:
    """S1 (m,) of the entries above ``floor`` in each row of ``squares`` (m, size); NaN with under two.

    The quantiles are NumPy's default ones, written out because each row keeps another number of entries.
    """
    squares = np.sort(squares, axis=1)
    size = squares.shape[1]
    kept = (squares > np.reshape(floor, (-1, 1))).sum(axis=1, keepdims=True)
    position = (np.maximum(kept, 1) - 1) * _QUANTILES
    whole = position.astype(np.intp)
    below = np.minimum(size - kept + whole, size - 1)
    each = np.arange(len(squares))[:, None]
    low = squares[each, below]
    high = squares[each, np.minimum(below + 1, size - 1)]
    quantiles = low + (position - whole) * (high - low)
    return np.where(kept[:, 0] < 2, np.nan, quantiles.sum(axis=1) / 2)
