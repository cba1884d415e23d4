"""A smoother with its bandwidths set, evaluated at any points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..._storage import stored
from .data import KRegData, run_starts
from .local import LocalSmoother, SmoothValues
from .noise import noise_variances
from .spacings import SpacingSmoother

METHODS = {"nw": "Nadaraya-Watson", "ll": "local linear", "pc": "Priestley-Chao", "gm": "Gasser-Mueller"}
BINS_PER_BANDWIDTH = {"gaussian": 24, "epanechnikov": 64}  # the second has a kink, which needs more
_LARGEST_BIN = 0.01  # share of the rows, ties aside; within it, se is as good as straight
_MOST_REFINEMENTS = 8  # by 8 each, which takes a bandwidth of 100 ranges to a ten-millionth of one


def smoother_of(data: KRegData, method: str, kernel: str, widths: Array) -> LocalSmoother | SpacingSmoother:
    """A method's smoother. ``widths`` has the bandwidths of the numeric predictors, then of the factors."""
    if method in ("pc", "gm"):
        return SpacingSmoother(data, method, kernel, widths)
    return LocalSmoother(data, method == "ll", kernel, widths[: len(data.x)], widths[len(data.x) :])


@stored("kreg curve")
@dataclass(frozen=True)
class Curve:
    """A fitted kernel regression: its data and bandwidths, and the noise that gives its standard errors."""

    data: KRegData  # of the response less ``level``
    level: float
    method: str
    kernel: str
    widths: Array
    noise: Array | None = None  # each row's or bin's variance; None for the standard errors of np
    step: float | None = None  # the width of the bins, if it is not the usual share of the bandwidth
    finer: Curve | None = None  # gives the standard errors, where these bins are too few for them

    def at(
        self, x: Array, codes: Array, advance: Callable[[int], object] = int, order: Array | None = None
    ) -> SmoothValues:
        """The fit, its gradient and its standard error at the points x (q, m) and codes (r, m).

        ``order`` sorts the points, if that is already known.
        """
        smoother = smoother_of(self.data, self.method, self.kernel, self.widths)
        with np.errstate(all="ignore"):
            if not self.data.is_line or not x.shape[1]:
                found = smoother.smooth(x, codes, self.noise, advance)
                return found._replace(fit=found.fit + self.level)
            order = np.argsort(x[0]) if order is None else order
            points = nodes = x[0][order]
            # Evaluate at both ends of each bin's points, and interpolate.
            if self.data.bins is not None:
                starts = run_starts(points, self.step or self.widths[0] / BINS_PER_BANDWIDTH[self.kernel])
                nodes = np.unique(points[np.concatenate([starts, starts - 1])])
            found = smoother.smooth(nodes[None], np.empty((0, len(nodes)), int), self.noise, advance)
        out = np.empty((3, len(points)))
        for row, values in zip(out, (found.fit + self.level, found.gradient[0], found.se)):
            if nodes is points:
                row[order] = values
            else:
                row[order] = np.interp(points, nodes, values)
        if self.finer is None:
            se = out[2]
        else:
            se = self.finer.at(x, codes, order=order).se
        return SmoothValues(out[0], out[1:2], se)

    def level_differences(self, x: Array, codes: Array, fit: Array) -> Array:
        """The effect (r, m) of each factor at each point.

        It is the difference from the first level of an unordered factor, and from the level below of an
        ordered one.
        """
        smoother = smoother_of(self.data, self.method, self.kernel, self.widths)
        out = np.empty(codes.shape)
        for j, ordered in enumerate(self.data.ordered):
            assert isinstance(smoother, LocalSmoother)
            other = codes.copy()
            # The lowest ordered level looks up instead.
            other[j] = np.abs(codes[j] - 1) if ordered else 0
            with np.errstate(all="ignore"):
                change = fit - self.level - smoother.fit(x, other)
            out[j] = np.where(codes[j] > 0, change, -change if ordered else 0.0)
        return out


def fitted_curve(
    rows: KRegData,
    level: float,
    method: str,
    kernel: str,
    widths: Array,
    binned: bool,
    with_noise: bool,
    rho: Array | None = None,
) -> Curve:
    """The curve through ``rows``. Without ``with_noise``, its standard errors are those of np.

    "pc" and "gm" take the rows that the robustness weights ``rho`` (n,) keep, but not the weights.
    """
    among = None
    if rho is not None:
        among = None if binned else (rows, rho > 0)
        rows = rows.only(rho > 0, rho)
    step = widths[0] / BINS_PER_BANDWIDTH[kernel]
    source = rows.binned(step) if binned else rows
    curve = Curve(source, level, method, kernel, widths)
    if not with_noise:
        return curve
    curve = replace(curve, noise=noise_variances(source, kernel, widths, among))
    if source.bins is None or not _is_coarse(source):
        return curve
    # A wide bandwidth leaves a few bins that hold the line well, but not the noise along it.
    for _ in range(_MOST_REFINEMENTS):
        step /= 8
        source = rows.binned(step)
        if not _is_coarse(source):
            break
    finer = Curve(source, level, method, kernel, widths, noise_variances(source, kernel, widths), step)
    return replace(curve, finer=finer)


def _is_coarse(data: KRegData) -> bool:
    assert data.bins is not None
    crowded = (data.bins.counts > _LARGEST_BIN * data.n) & (data.bins.xx > 0)
    return bool(crowded.any())


def squared_correlation(y: Array, fit: Array) -> float:
    """np's R², which centres both on the mean of y."""
    a = y - y.mean()
    b = fit - y.mean()
    norms = np.linalg.norm(a) * np.linalg.norm(b)
    if norms > 0 and y.min() < y.max():
        return float((a @ b / norms) ** 2)
    return 0.0
