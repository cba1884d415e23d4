"""What a formula learns from the training rows, kept apart from how it is applied."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .limits import Budget


@dataclass(frozen=True)
class Memory:
    """The slot of one call, such as ``poly(x, 2)``, in a fit's learnt state."""

    learnt: dict[str, Any]
    label: str
    training: bool
    budget: Budget
    quiet: bool = False  # the rows are the package's own making, so nothing is said about them

    def claim(self, rows: int, columns: int) -> None:
        """Ask for room for a matrix before making it."""
        self.budget.claim(rows, columns, self.label, self.training)

    def __call__(self, learn: Callable[[], Any]) -> Any:
        """Run ``learn`` in training. In prediction it is never run, and its old result is returned."""
        if self.training:
            self.learnt[self.label] = learn()
        return self.learnt[self.label]
