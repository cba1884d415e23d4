"""A width that the user gives as a number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._arrays import Array
from ...._numbers import r_number
from ...._storage import stored
from ..width_rule import PilotFits, Width


@stored("width fixed")
@dataclass(frozen=True)
class Fixed(Width):
    value: float

    name = "fixed"

    @property
    def label(self) -> str:
        """``fixed(12.5)``, with 4 decimals as in R, unless that would show 0."""
        rounded = round(self.value, 4)
        return f"fixed({r_number(rounded) if rounded else r_number(self.value, 4)})"

    @property
    def exact_gamma2(self) -> float:
        return self.value

    def gamma2(self, pilots: PilotFits) -> Array:
        return np.full(len(pilots.squares), self.value)
