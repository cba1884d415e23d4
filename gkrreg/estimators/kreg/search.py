"""Choose bandwidths by leave-one-out cross-validation or by the AICc of Hurvich, Simonoff and Tsai (1998)."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..._arrays import TINY, Array
from .curve import smoother_of
from .data import KRegData, run_starts
from .kernels import largest_lambda

_GRID = 40  # bandwidths, even in ln h: about a third apart
_TIE_DIGITS = 11  # criteria that agree to this many decimals differ by rounding alone
_WIDEST = 100  # ranges of x; the predictor is then ignored, or linear, to four digits
_IQR_OF_NORMAL = 1.349
_PROMISING = 0.02  # a dip of the grid this near its best may yet win once refined
_MOST_DIPS = 3
_SEARCH_BINS = 4  # to a bandwidth; coarser than a fit's, since the minimum hardly moves with them
# Tolerances in ln h. Binning alone moves the minimum by about the first.
_BINNED_TOL = 2e-3
_EXACT_TOL = 1e-5
_SIMPLEX_TOL = 2e-4
_SIMPLEX_LOSS_TOL = 1e-9
_SIMPLEX_TRIES = 400  # for each predictor
_STARTS = 3  # at 1/2, 1 and 2 times the rule of thumb
_FIRST_SIMPLEX = 0.3  # its size in ln h, and that of the restart
_LAST_SIMPLEX = 0.1
_WORST = 1e30  # stands for an infinite criterion, which the optimisers cannot subtract
_CHEAP_BINS = 10_000  # bandwidths that need more are tried only while the criterion falls


def spread(x: Array) -> float:
    """The robust spread of x: min(sd, IQR/1.349), or the sd if the IQR is 0."""
    sd = float(x.std(ddof=1))
    quartiles = np.quantile(x, [0.25, 0.75])
    return min(sd, float(quartiles[1] - quartiles[0]) / _IQR_OF_NORMAL) or sd


@dataclass
class BandwidthSearch:
    """The search for the bandwidths that minimise a criterion on one set of data."""

    data: KRegData
    method: str
    kernel: str
    rule: str  # "cv" or "aicc"
    binned: bool
    advance: Callable[[int], object]
    _levels: dict[float, KRegData] = field(default_factory=dict)

    def best(self) -> tuple[Array, float]:
        """The bandwidths, numeric predictors first, and the criterion there.

        A single numeric predictor has the best values of a grid refined. Anything else gets Nelder-Mead,
        from fixed starts.
        """
        sigma = np.array([spread(x) for x in self.data.x])
        bounds = [
            (-math.log(self.data.n), math.log(_WIDEST * np.ptp(x) / s)) for x, s in zip(self.data.x, sigma)
        ]
        if self.data.is_line:
            widths, value = self._along_line(sigma[0], *bounds[0])
        else:
            widths, value = self._simplex(sigma, bounds)
        if value >= _WORST:
            raise ValueError(
                f"No bandwidth gives a finite {self.rule} criterion: there are too few rows, or some have no "
                'neighbours. Give bandwidth as numbers, or use bandwidth="cv" with the Gaussian kernel.'
            )
        return widths, math.exp(value) if self.rule == "cv" else value

    def loss(self, data: KRegData, widths: Array) -> float:
        """The criterion; for cv its logarithm, so that tolerances do not depend on the response's unit."""
        with np.errstate(all="ignore"):
            squares, trace = smoother_of(data, self.method, self.kernel, widths).errors(self.rule == "cv")
        self.advance(1)
        n = data.n
        if not math.isfinite(squares + trace) or (self.rule == "aicc" and trace + 2 >= n):
            return _WORST
        log_error = math.log(max(squares / n, TINY))
        if self.rule == "cv":
            return log_error
        return log_error + (n + trace) / (n - trace - 2)

    def rows_for(self, step: float) -> KRegData:
        """The rows, or bins no wider than ``step``. Widths are powers of 2, so bins nest."""
        if not self.binned:
            return self.data
        step = 2.0 ** math.floor(math.log2(step))
        if step not in self._levels:
            finer = [known for known in self._levels if known < step]
            self._levels[step] = (self._levels[max(finer)] if finer else self.data).binned(step)
        return self._levels[step]

    def _first_cheap(self, widths: Array) -> int:
        """The position of the smallest of the ascending ``widths`` whose bins are few enough to be cheap.

        It counts occupied bins and not sigmas, so that clusters far apart cannot hide small bandwidths.
        """
        x = self.data.x[0][:: self.data.n // (10 * _CHEAP_BINS) + 1]
        return bisect.bisect_left(
            widths[:-2].tolist(), True, key=lambda h: len(run_starts(x, h / _SEARCH_BINS)) <= _CHEAP_BINS
        )

    def _along_line(self, sigma: float, low: float, high: float) -> tuple[Array, float]:
        """A grid even in ln h, then Brent's method around each of its best few minima."""
        from scipy.optimize import minimize_scalar  # slow to import

        def at(u: float, data: KRegData | None = None) -> float:
            h = sigma * math.exp(u)
            return self.loss(data or self.rows_for(h / _SEARCH_BINS), np.array([h]))

        grid = np.linspace(low, high, _GRID)
        values = np.full(_GRID, _WORST)
        if self.binned:
            first = self._first_cheap(sigma * np.exp(grid))
        else:
            first = 0
        values[first:] = [at(u) for u in grid[first:]]
        while first and values[first] <= values.min() < values[first + 1]:
            first -= 1
            values[first] = at(grid[first])
        # The local minima of the grid. On a plateau, the widest h counts.
        level = np.pad(values.round(_TIE_DIGITS), 1, constant_values=_WORST)
        is_dip = (level[1:-1] <= level[:-2]) & (level[1:-1] < level[2:])
        dips = np.flatnonzero(is_dip & (values <= values.min() + _PROMISING))
        count = 1 if self.binned else _MOST_DIPS
        found = [(_WORST, 0.0)]
        for k in dips[np.argsort(values[dips], kind="stable")][:count]:
            left = grid[max(k - 1, first)]
            right = grid[min(k + 1, _GRID - 1)]
            data = self.rows_for(sigma * math.exp(left) / _SEARCH_BINS)
            tolerance = {"xatol": _BINNED_TOL if self.binned else _EXACT_TOL}
            result = minimize_scalar(
                at, bounds=(left, right), args=(data,), method="bounded", options=tolerance
            )
            found += [(at(grid[k], data) if self.binned else values[k], grid[k]), (result.fun, result.x)]
        value, u = min(found, key=lambda pair: (round(pair[0], _TIE_DIGITS), -pair[1]))
        return np.array([sigma * math.exp(u)]), float(value)

    def _simplex(self, sigma: Array, bounds: list[tuple[float, float]]) -> tuple[Array, float]:
        """Nelder-Mead in (ln h/sigma, lambda) from three starts, then once more from the best."""
        from scipy.optimize import minimize

        q = len(sigma)
        data = self.data
        tops = np.array(
            [largest_lambda(len(scores), ordered) for scores, ordered in zip(data.scores, data.ordered)]
        )
        low, high = np.array([*bounds, *((0.0, top) for top in tops)]).T

        def widths(point: Array) -> Array:
            return np.concatenate([sigma * np.exp(point[:q]), point[q:]])

        def at(point: Array) -> float:
            return self.loss(data, widths(point))

        def descend(start: Array, size: float) -> tuple[float, Array]:
            steps = size * np.concatenate([np.ones(q), tops / 2])
            simplex = np.vstack([start, start + np.diag(np.where(start + steps <= high, steps, -steps))])
            options = {
                "initial_simplex": simplex,
                "xatol": _SIMPLEX_TOL,
                "fatol": _SIMPLEX_LOSS_TOL,
                "maxfev": _SIMPLEX_TRIES * len(start),
            }
            result = minimize(at, start, method="Nelder-Mead", bounds=list(zip(low, high)), options=options)
            return float(result.fun), result.x

        ends: list[tuple[float, Array]] = []
        k = 0.5
        while len(ends) < _STARTS:
            start = np.clip(
                np.concatenate([np.full(q, math.log(k * data.n ** (-1 / (4 + q)))), tops / 2]), low, high
            )
            if at(start) < _WORST:
                ends.append(descend(start, _FIRST_SIMPLEX))
            # Every h is at its widest, or there is none: no other start is left.
            if (start[:q] == high[:q]).all():
                break
            # Also past starts that leave some row without neighbours.
            k *= 2
        if not ends:
            return widths(high), _WORST
        # Once more from the best, since a simplex can collapse onto a bound.
        value, point = descend(min(ends, key=lambda end: end[0])[1], _LAST_SIMPLEX)
        return widths(point), value
