"""The golden-section search for lambda.

Its tolerance bounds the loss, so no other optimiser gives R's lambda.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from .spectrum import Spectrum

GOLDEN = (3 - math.sqrt(5)) / 2


@dataclass(frozen=True)
class LambdaSearch:
    L: float | None = None
    U: float | None = None
    tol: float = 1e-6
    ratio: float = 0.381966  # R's main search uses this rounded value
    midpoint: bool = False
    on_step: Callable[[float, float, float], object] | None = None  # told the bracket and the least loss

    def bracket(self, spectrum: Spectrum) -> tuple[float, float]:
        lower, upper = spectrum.bracket()
        lower = lower if self.L is None else self.L
        upper = upper if self.U is None else self.U
        return lower, upper if upper > lower else max(10 * lower, lower + 1)

    def best(self, spectrum: Spectrum, loss: Callable[[float], float] | None = None) -> float:
        """The lambda of least ``loss``, which is the leave-one-out error unless given."""
        loss = loss or spectrum.loo
        (low, high) = self.bracket(spectrum)
        a = low + self.ratio * (high - low)
        b = high - self.ratio * (high - low)
        at_a = loss(a)
        at_b = loss(b)
        for _ in range(1000):
            if self.on_step:
                self.on_step(low, high, min(at_a, at_b))
            if not abs(at_a - at_b) > self.tol:
                break
            if at_a < at_b:
                high = b
                b = a
                at_b = at_a
                at_a = loss(a := low + self.ratio * (high - low))
            else:
                low = a
                a = b
                at_a = at_b
                at_b = loss(b := high - self.ratio * (high - low))
        if self.midpoint:
            return (a + b) / 2
        return a if at_a < at_b else b
