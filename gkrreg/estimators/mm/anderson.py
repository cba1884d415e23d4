"""Extrapolate the S-estimate's refinement from its last few steps (Anderson 1965).

Refinement gains only a constant factor a step, and on large data each step is a pass over all rows.
There the map is nearly linear around its fixed point, so few extrapolated steps reach it.
"""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import Array

_MEMORY = 5  # steps
# Lengths are in units of s sqrt(n), the size of a residual vector.
_LINEAR_WITHIN = 0.1  # a longer step is still far from the fixed point
_LONGEST_JUMP = 0.2
_MOST_STEPS_AHEAD = 20  # as far as plain steps would get, at a rate of 0.95
_COLLINEAR = 1e-8  # among the steps' differences


class Anderson:
    """Anderson acceleration of one candidate, whose state is theta (p,) followed by s sqrt(n)."""

    def __init__(self, n: int) -> None:
        self.root_n = math.sqrt(n)
        self.images: list[Array] = []
        self.steps: list[Array] = []

    def next(self, theta: Array, s: float, new: Array, new_s: float) -> tuple[Array, float]:
        """The extrapolated theta and scale, given that a plain step took (theta, s) to (new, new_s)."""
        image = np.append(new, new_s * self.root_n)
        step = image - np.append(theta, s * self.root_n)
        size = np.linalg.norm(step)
        unit = image[-1]
        has_grown = bool(self.steps) and size > np.linalg.norm(self.steps[-1])
        if size > _LINEAR_WITHIN * unit or has_grown:
            self.images = []
            self.steps = []
            return new, new_s
        self.images = [*self.images, image][-_MEMORY:]
        self.steps = [*self.steps, step][-_MEMORY:]
        if len(self.steps) > 1:
            # The mixture of past steps that comes nearest to cancelling this one.
            mix = np.linalg.lstsq(np.diff(self.steps, axis=0).T, step, rcond=_COLLINEAR)[0]
            jump = mix @ np.diff(self.images, axis=0)
            if np.linalg.norm(jump) < min(_MOST_STEPS_AHEAD * size, _LONGEST_JUMP * unit):
                image = image - jump
        return image[:-1], float(image[-1]) / self.root_n
