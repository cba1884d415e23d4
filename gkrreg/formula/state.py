"""What a fit keeps to repeat its formula on new rows: what terms learnt, and the caller's constants."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._storage import Reference, Snapshot, stored
from .._storage.references import owner_of
from .limits import CellBudget


def snapshot(value: Any) -> Any:
    """A copy that later edits cannot reach. Functions, classes and modules are kept as they are."""
    owner = owner_of(value)
    is_code = inspect.isroutine(value) or inspect.isclass(value) or inspect.ismodule(value)
    if value is None or isinstance(value, str | int | float | np.ufunc) or (is_code and owner is None):
        return value
    try:
        if owner is None:
            return Snapshot(copy.deepcopy(value), value)
        return Snapshot(getattr(copy.deepcopy(owner), value.__name__), value)
    except Exception:  # an object that holds a lock or a file, say; the witnesses show if it changes
        return value


def recalled(kept: Any) -> Any:
    """The value of a `snapshot`. Raises LookupError if it came from a pickle and cannot be imported."""
    if isinstance(kept, Snapshot):
        return kept.copy
    if isinstance(kept, Reference):
        if (found := kept.find()) is None:
            raise LookupError(kept.name)
        return found
    return kept


def is_available(kept: Any) -> bool:
    return not isinstance(kept, Reference) or kept.find() is not None


@dataclass(frozen=True)
class TermState:
    """Where one call in a formula, such as ``poly(x, 2)``, keeps what it learns from the training rows."""

    learnt: dict[str, Any]
    label: str
    training: bool
    budget: CellBudget
    quiet: bool = False  # the rows are the package's own making, so nothing is said about them

    def claim(self, rows: int, columns: int) -> None:
        """Ask for room for a matrix before making it."""
        self.budget.claim(rows, columns, self.label, self.training)

    def __call__(self, learn: Callable[[], Any]) -> Any:
        """Run ``learn`` in training. In prediction it is never run, and its old result is returned."""
        if self.training:
            self.learnt[self.label] = learn()
        return self.learnt[self.label]


@stored("learnt")
@dataclass(frozen=True)
class FormulaState:
    """Everything that prediction takes from training, by the text of the expression it belongs to."""

    constants: dict[str, Any] = field(default_factory=dict)  # a function f is under "f(...)"
    calls: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, Any] = field(default_factory=dict)  # the `kind_of` each
    dtypes: dict[str, Any] = field(default_factory=dict)  # under which the user's functions get the columns
    headers: dict[str, list[str]] = field(default_factory=dict)  # of the columns that were tables themselves
    # For each column that is compared or grouped. A stored fit that lacks it keeps its old levels and cuts.
    is_float32: dict[str, bool] = field(default_factory=dict)
