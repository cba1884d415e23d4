"""The golden-section search for lambda.

Its tolerance bounds the loss, so no other optimiser gives R's lambda.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from .spectrum import Spectrum

GOLDEN = (3 - math.sqrt(5)) / 2
_MOST_STEPS = 1000  # R's; the bracket has shrunk to a point long before


@dataclass(frozen=True)
class LambdaSearch:
    """The settings of the search. L and U bound lambda, and default to the spectrum's own bounds."""

    L: float | None = None
    U: float | None = None
    tol: float = 1e-6
    ratio: float = 0.381966  # R's main search uses this rounded value
    midpoint: bool = False
    on_step: Callable[[float, float, float], object] | None = None  # told the bracket and the least loss

    def bracket(self, spectrum: Spectrum) -> tuple[float, float]:
        """The spectrum's (L, U), with the user's ends in their place, and U kept above L."""
        lower, upper = spectrum.bracket()
        lower = lower if self.L is None else self.L
        upper = upper if self.U is None else self.U
        if upper <= lower:
            upper = max(10 * lower, lower + 1)
        return lower, upper

    def best(self, spectrum: Spectrum, loss: Callable[[float], float] | None = None) -> float:
        """The lambda of least ``loss``, which is the leave-one-out error unless given."""
        loss = loss or spectrum.loo
        low, high = self.bracket(spectrum)
        a = low + self.ratio * (high - low)
        b = high - self.ratio * (high - low)
        at_a = loss(a)
        at_b = loss(b)
        for _ in range(_MOST_STEPS):
            if self.on_step:
                self.on_step(low, high, min(at_a, at_b))
            if not abs(at_a - at_b) > self.tol:
                break
            if at_a < at_b:
                high = b
                b = a
                at_b = at_a
                a = low + self.ratio * (high - low)
                at_a = loss(a)
            else:
                low = a
                a = b
                at_a = at_b
                b = high - self.ratio * (high - low)
                at_b = loss(b)
        if self.midpoint:
            return (a + b) / 2
        return a if at_a < at_b else b
