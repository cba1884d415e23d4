"""Where a step of an S-, M- or MM-estimate ends, and the exact fits that cut it short."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import TINY, Array, median_abs
from ...algebra.basis import Basis
from ...algebra.stack import out_of_range

_ON_FIT = 1e-12  # a residual this small beside |y| and the typical |y| is 0, with room for a solve's rounding
_LARGEST_RESPONSE = 1e140  # a typical |y| beyond this, or below its inverse, has squares that are not doubles
_EXACT_SUSPECTS = 3  # candidates; an exact fit has the least scale of all, up to ties


@dataclass(frozen=True)
class StageResult:
    """The coefficients and scales of m fits after one stage of an estimator, such as its S or M step.

    An iteration fills in the arrays as the fits finish.
    """

    theta: Array  # (m, p)
    scale: Array  # (m,), as are the next two
    converged: Array
    iterations: Array
    on_fit: Array | None = None  # (n,): if a single fit is exact, marks the rows that it passes through

    @classmethod
    def at(cls, theta: Array, scale: Array | float, converged: bool = True) -> StageResult:
        """A result with copies of theta and the scale. For a single fit, they may be (p,) and a number."""
        scales = np.array(scale, ndmin=1)
        m = len(scales)
        return cls(np.array(theta, ndmin=2), scales, np.full(m, converged), np.zeros(m, int))

    def only(self, fits: Array | slice) -> StageResult:
        return StageResult(self.theta[fits], self.scale[fits], self.converged[fits], self.iterations[fits])

    def put(self, fits: Array, theta: Array, scale: Array, converged: Array, iterations: Array | int) -> None:
        self.theta[fits] = theta
        self.scale[fits] = scale
        self.converged[fits] = converged
        self.iterations[fits] = iterations


class ExactFits:
    """Recognises a fit through at least n - b (n - p) rows, whose S-scale is 0."""

    def __init__(self, basis: Basis, b: float = 0.5) -> None:
        self.basis = basis
        self.needed = basis.n - b * (basis.n - basis.rank)
        self.size = np.abs(basis.y)
        nonzero = self.size[self.size > 0]
        self.typical = float(median_abs(nonzero)) if len(nonzero) else 0.0
        if 0 < self.typical < 1 / _LARGEST_RESPONSE or self.typical > _LARGEST_RESPONSE:
            raise out_of_range()
        # The least scale that iterations may take, and the largest residual that can count as 0.
        self.floor = max(_ON_FIT * self.typical, TINY)
        self.largest = _ON_FIT * (float(self.size.max()) + self.typical)

    def on_fit(self, theta: Array) -> Array:
        return np.abs(self.basis.residuals(theta)) <= _ON_FIT * (self.size + self.typical)

    def find(self, thetas: Array, scales: Array) -> StageResult | None:
        """An exact fit among the candidates (m, p), or None. Only those of tiny ``scales`` are checked."""
        tiny = np.flatnonzero(scales <= 2 * self.largest + self.floor)
        for k in tiny[np.argsort(scales[tiny], kind="stable")[:_EXACT_SUSPECTS]]:
            on_fit = self.on_fit(thetas[k])
            if np.count_nonzero(on_fit) >= self.needed:
                polished = self.basis.solve_one(on_fit.astype(float))
                theta = thetas[k] if polished is None else polished
                return replace(StageResult.at(theta, 0.0, False), on_fit=on_fit | self.on_fit(theta))
        return None
