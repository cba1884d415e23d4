"""What a formula takes from the caller's variables, kept as it was at the time of the fit."""

from __future__ import annotations

import copy
import inspect
from typing import Any

import numpy as np

from .._storage import Reference, Snapshot
from .._storage.references import owner_of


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
