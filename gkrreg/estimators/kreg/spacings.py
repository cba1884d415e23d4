"""Priestley-Chao (pc) and Gasser-Mueller (gm): weights from the spacing of the distinct values of x.

With t_1 < ... < t_M those values, the fit is sum_j W_j(x) times the mean of y at t_j.

    pc: W_j = (t_j - t_(j-1)) K((x - t_j)/h) / h, and W_1 = 0      (Priestley and Chao 1972)
    gm: W_j = the integral of K((x - s)/h)/h between t_j's midpoints    (Gasser and Mueller 1979)
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array
from .data import KRegData, windows
from .kernels import KERNELS
from .local import LocalSmoother, SmoothValues


@dataclass(frozen=True)
class SpacingSmoother:
    """The Priestley-Chao or Gasser-Mueller smoother, with the bandwidth h (1,)."""

    data: KRegData
    method: str
    kernel: str
    h: Array

    @cached_property
    def groups(self) -> tuple[Array, Array, Array, Array]:
        """The distinct values t, the group of each row, and each group's size and mean of y."""
        t, group, counts = np.unique(self.data.x[0], return_inverse=True, return_counts=True)
        return t, group, counts, np.bincount(group, self.data.y) / counts

    @cached_property
    def edges(self) -> Array:
        t = self.groups[0]
        return np.concatenate([[-np.inf], (t[:-1] + t[1:]) / 2, [np.inf]])

    @cached_property
    def gaps(self) -> Array:
        t = self.groups[0]
        return np.diff(t, prepend=t[0])

    def weights(self, x: Array, derivative: bool = False) -> Iterator[tuple[slice, slice, Array]]:
        """W_j(x), or its derivative, by blocks of the sorted points."""
        t = self.groups[0]
        kernel = KERNELS[self.kernel]
        h = self.h[0]
        for part, near in windows(x, t, kernel.reach * h):
            if self.method == "pc":
                u = (x[part, None] - t[near]) / h
                density = kernel.slope(u) / h if derivative else kernel.density(u)
                yield part, near, density * (self.gaps[near] / h)
            else:
                u = (x[part, None] - self.edges[near.start : near.stop + 1]) / h
                if derivative:
                    below = kernel.density(u) / h
                else:
                    below = kernel.integral(u)
                yield part, near, below[:, :-1] - below[:, 1:]

    def smooth(
        self, x: Array, codes: Array, noise: Array | None, advance: Callable[[int], object] = int
    ) -> SmoothValues:
        """The fit at the sorted points x (1, m). Without ``noise``, np's v(x) is every row's variance."""
        _, group, counts, means = self.groups
        if noise is None:
            of_means = 1 / counts
        else:
            of_means = np.bincount(group, noise) / counts**2
        fit, gradient, variance = np.empty((3, x.shape[1]))
        for part, near, W in self.weights(x[0]):
            fit[part] = W @ means[near]
            variance[part] = (W * W) @ of_means[near]
            advance(len(W))
        for part, near, W in self.weights(x[0], derivative=True):
            gradient[part] = W @ means[near]
        if noise is None:
            variance *= LocalSmoother(self.data, False, self.kernel, self.h, np.empty(0)).variances(x, codes)
        return SmoothValues(fit, gradient[None], np.sqrt(variance))

    def errors(self, leave_out: bool) -> tuple[float, float]:
        """The sum of squared errors at the rows, left out or not, and the trace of the hat matrix."""
        t, group, counts, means = self.groups
        fit, own = np.empty((2, len(t)))
        for part, near, W in self.weights(t):
            fit[part] = W @ means[near]
            own[part] = W.diagonal(part.start - near.start)
        at_rows = fit[group]
        y = self.data.y
        # A tied row only changes its group's mean; a row alone hands its weight to its neighbours.
        if leave_out:
            tied = (own / np.maximum(counts - 1, 1))[group] * (means[group] - y)
            at_rows = at_rows + np.where(counts[group] > 1, tied, (self._handed_over() - own * means)[group])
        return float(np.sum((y - at_rows) ** 2)), float(own.sum())

    def _handed_over(self) -> Array:
        """What the neighbours of t_j add to the estimate at t_j when it is removed."""
        t, _, _, means = self.groups
        kernel = KERNELS[self.kernel]
        h = self.h[0]
        gaps = self.gaps
        # The next value's spacing grows; or it becomes the first, and loses it.
        if self.method == "pc":
            change = np.append(-gaps[1], gaps[1:-1])
            return np.append(change * kernel.density(gaps[1:] / h) / h * means[1:], 0.0)
        split = np.concatenate([[-np.inf], (t[:-2] + t[2:]) / 2, [np.inf]])
        left, middle, right = (
            kernel.integral((t - edge) / h) for edge in (self.edges[:-1], split, self.edges[1:])
        )
        return (left - middle) * np.roll(means, 1) + (middle - right) * np.roll(means, -1)
