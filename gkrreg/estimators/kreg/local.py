"""Local constant (nw) and local linear (ll) fits, a block of points at a time.

Shapes: n rows, m points, q numeric predictors and r factors. neighbourhood.py has the formulas.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from .data import KRegData, run_starts, windows
from .interpolated import LEAST_POINTS, REACH, SPAN, InterpolatedNeighbourhood
from .kernels import KERNELS, level_weights
from .neighbourhood import Neighbourhood

_BINNED_REACH = 6.0  # bandwidths; a weight beyond is under 2e-8, far below the error of binning


class SmoothValues(NamedTuple):
    """Estimates at m points; NaN where no row has weight."""

    fit: Array
    gradient: Array  # (q, m)
    se: Array


@dataclass(frozen=True)
class LocalSmoother:
    """The local constant or local linear smoother, with bandwidths h for numbers and lam for factors."""

    data: KRegData
    linear: bool
    kernel: str
    h: Array
    lam: Array

    @cached_property
    def tables(self) -> list[Array]:
        """Each factor's weights between levels; as logarithms beside the Gaussian kernel."""
        tables = [level_weights(*factor) for factor in zip(self.data.scores, self.data.ordered, self.lam)]
        if self.kernel == "gaussian":
            return [np.log(table) for table in tables]
        return tables

    def neighbourhoods(
        self, x: Array, codes: Array, leave_out: bool = False, among: slice = slice(0, None)
    ) -> Iterator[Neighbourhood]:
        """Yield the kernel's weights for blocks of the points, or of those ``among`` them.

        With ``leave_out``, the points are the data's rows, and each gives itself no weight.
        """
        data = self.data
        reach = None
        if data.is_line:
            reach = self.h[0] * min(
                KERNELS[self.kernel].reach, math.inf if data.bins is None else _BINNED_REACH
            )
        points = x[0] if len(x) else codes[0]
        for own, near in windows(points[among], data.x[0] if data.is_line else data.y, reach):
            part = slice(among.start + own.start, among.start + own.stop)
            yield Neighbourhood(self, x[:, part], codes[:, part], part, near, leave_out)

    def _local_fits(
        self, x: Array, codes: Array, leave_out: bool = False, noise: Array | None = None
    ) -> Iterator[Neighbourhood]:
        """The `neighbourhoods`, interpolated where the points are dense. ``noise`` is as for those."""
        done = 0
        if self.kernel == "gaussian" and self.data.is_line and self.data.bins is None and x.size:
            rows, [points] = self.data.x[0], x
            reach = self.h[0] * REACH
            edges = np.append(run_starts(points, SPAN * self.h[0]), len(points))
            for k in np.flatnonzero(np.diff(edges) >= LEAST_POINTS).tolist():
                part = slice(int(edges[k]), int(edges[k + 1]))
                near = slice(*rows.searchsorted([points[part][0] - reach, points[part][-1] + reach]).tolist())
                dense = InterpolatedNeighbourhood(self, x[:, part], part, near, leave_out, noise)
                if dense.is_accurate:
                    if done < part.start:
                        yield from self.neighbourhoods(x, codes, leave_out, slice(done, part.start))
                    yield dense
                    done = part.stop
        yield from self.neighbourhoods(x, codes, leave_out, slice(done, None))

    def smooth(
        self, x: Array, codes: Array, noise: Array | None, advance: Callable[[int], object] = int
    ) -> SmoothValues:
        """The fit at the points x (q, m) and codes (r, m), which for one numeric predictor must be sorted.

        ``noise`` holds each row's variance. Without it the standard errors are np's, R^q v(x)/N(x).
        """
        m = x.shape[1]
        out = SmoothValues(np.empty(m), np.empty(x.shape), np.empty(m))
        for near in (
            self.neighbourhoods(x, codes) if noise is None else self._local_fits(x, codes, noise=noise)
        ):
            out.fit[near.part] = near.fit
            out.gradient[:, near.part] = near.gradient
            if noise is None:
                roughness = KERNELS[self.kernel].roughness ** len(x)
                out.se[near.part] = np.sqrt(roughness * near.variance) / np.sqrt(near.mass)
            else:
                out.se[near.part] = np.sqrt(near.variance_of_fit(noise))
            advance(len(near.total))
        return out

    def variances(self, x: Array, codes: Array) -> Array:
        """np's v(x): the weighted variance of y about its weighted mean."""
        return np.concatenate([np.empty(0), *(near.variance for near in self.neighbourhoods(x, codes))])

    def residual_squares(self) -> Array:
        """The squared residuals e² and their variance factors d, as (2, n). `noise.py` defines d.

        For bins, they are summed over each bin's rows.
        """
        data = self.data
        out = np.empty((2, len(data.y)))
        ones = np.ones(len(data.y))
        for near in self._local_fits(data.x, data.codes, noise=ones):
            out[0, near.part] = near.squared_errors
            out[1, near.part] = near.counts * (1 - 2 * near.own + near.variance_of_fit(ones))
        return np.maximum(out, 0.0)

    def fit(self, x: Array, codes: Array) -> Array:
        return np.concatenate([near.fit for near in self._local_fits(x, codes)])

    def errors(self, leave_out: bool) -> tuple[float, float]:
        """The sum of squared errors at the rows, left out or not, and the trace of the hat matrix."""
        data = self.data
        squares = 0.0
        trace = 0.0
        for near in self._local_fits(data.x, data.codes, leave_out):
            errors = near.squared_errors
            # A row alone in its bin was left out; the others are, by the usual identity.
            if leave_out and data.bins is not None:
                errors = np.where(near.counts > 1, errors / (1 - near.own) ** 2, errors)
            squares += errors.sum()
            if not leave_out:
                trace += np.sum(near.counts * near.own)
        return float(squares), float(trace)
