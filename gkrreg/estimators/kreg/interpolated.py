"""Local fits along one predictor, where many points lie within a few bandwidths.

A sum of Gaussian weights is so smooth in x that 30 Chebyshev nodes give it to rounding error over four
bandwidths. So the weights are taken at those nodes only, and the sums interpolated to the points.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import chebyshev

from ..._arrays import TINY, Array
from .neighbourhood import CANCELLED, Neighbourhood

if TYPE_CHECKING:
    from .local import LocalSmoother

SPAN = 4.0  # bandwidths
LEAST_POINTS = 64  # in such a span; fewer are quicker by their own weights
_NODES = chebyshev.chebpts1(30)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
REACH = 9.5  # bandwidths; a weight beyond is under 1e-19
_LEAST_SUM = 0.1  # of the weights; beside a smaller one, those could matter


class InterpolatedNeighbourhood(Neighbourhood):
    """The same without the weights themselves. Its results may be used only if it `is_accurate`.

    `variance_of_fit` is for the ``noise`` that it was made with.
    """

    def __init__(
        self,
        smoother: LocalSmoother,
        x: Array,
        part: slice,
        near: slice,
        leave_out: bool,
        noise: Array | None,
    ) -> None:
        self.smoother, self.x, self.part, self.near = smoother, x, part, near
        data, [h], [points] = smoother.data, smoother.h, x
        middle = (points[0] + points[-1]) / 2
        half = max(points[-1] - middle, TINY)
        self.to_points = chebyshev.chebvander((points - middle) / half, len(_NODES) - 1).T
        d = data.x[0, near] - middle
        rho = np.ones(len(d)) if data.rho is None else data.rho[near]
        weights = np.exp(-0.5 * ((d[:, None] - half * _NODES) / h) ** 2)
        self.is_accurate = True

        terms = rho * np.array([np.ones(len(d)), d, d * d, data.y[near], d * data.y[near]])
        sums = self._interpolated(terms @ weights)
        self.rho = rho[part.start - near.start : part.stop - near.start]  # if the points are the rows
        if leave_out:
            with_own = sums[0].copy()
            sums -= terms[:, part.start - near.start : part.stop - near.start]
            self.is_accurate &= bool((sums[0] > CANCELLED * with_own).all())
        self.total = sums[0]
        self.is_accurate &= bool(self.total.min() > _LEAST_SUM)
        self.mean_x, square, self.mean_y, with_y = sums[1:] / self.total
        C = square - self.mean_x**2
        self.is_accurate &= bool((CANCELLED * square.max() < C).all())
        g = with_y - self.mean_x * self.mean_y
        self._moments = (x - middle - self.mean_x).T, g[:, None], C[:, None, None]
        if noise is not None:
            self.variances = self._variances(self._interpolated(terms[:3] * (rho * noise[near]) @ weights**2))

    def _interpolated(self, at_nodes: Array) -> Array:
        """Sums (k, m) at the points. The first is of positive terms, and tells whether digits are lost."""
        self.is_accurate &= bool(at_nodes[0].min() > CANCELLED * at_nodes[0].max())
        return at_nodes @ _TO_COEFFICIENTS.T @ self.to_points

    def _variances(self, sums: Array) -> Array:
        """sum l² v (m,), from the ``sums`` of w² v times 1, d and d². For ll, l is w (level + tilt d)/N."""
        tilt = self._inverse[:, 0, 0] * self._moments[0][:, 0] * self._has_slope
        level = 1 - tilt * self.mean_x
        factors = np.array([level * level, 2 * level * tilt, tilt * tilt])
        total = (factors * sums).sum(axis=0)
        self.is_accurate &= bool((total > CANCELLED * (np.abs(sums).max(axis=1) @ np.abs(factors))).all())
        return total / self.total**2

    def variance_of_fit(self, noise: Array) -> Array:
        return self.variances

    @property
    def _own_weights(self) -> Array:
        return self.rho
