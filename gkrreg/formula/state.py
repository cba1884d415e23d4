"""What a fit keeps to repeat its formula on new rows: what terms learnt, and the caller's constants."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping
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
    inherited: Mapping[str, Any] = field(default_factory=dict)  # the states that training must not learn anew
    confiners: dict[str, Any] = field(default_factory=dict)  # see confinement.py

    def confine_by(self, confiner: Any) -> None:
        """Say how to make this call's state for fewer rows, if it holds anything of single rows."""
        self.confiners[self.label] = confiner

    def claim(self, rows: int, columns: int) -> None:
        """Ask for room for a matrix before making it."""
        self.budget.claim(rows, columns, self.label, self.training)

    def __call__(self, learn: Callable[[], Any]) -> Any:
        """Run ``learn`` in training. In prediction it is never run, and its old result is returned."""
        if self.training:
            self.learnt[self.label] = self.inherited[self.label] if self.label in self.inherited else learn()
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
    is_float32: dict[str, bool] = field(default_factory=dict)  # of each column that is compared or grouped
    levels: dict[str, tuple[str, ...]] = field(
        default_factory=dict
    )  # of each factor, in the rows left out too
    # A stored fit lacks the rows outside its subset, and so cannot learn the same again. Its refits inherit
    # the calls, the summaries among the constants, and these values of Python functions on the rows left.
    lacks_rows: bool = False
    values: dict[str, Any] = field(default_factory=dict)

    def for_refit(self) -> FormulaState:
        """What a refit to the fit's own columns inherits: always the levels, some of which those may lack."""
        if self.lacks_rows:
            return self
        calls = self.calls.items()
        return FormulaState(calls={label: kept for label, kept in calls if _are_levels(kept)})


def _are_levels(state: Any) -> bool:
    return isinstance(state, tuple) and all(isinstance(level, str) for level in state)
