"""Pickles that outlive releases.

A result is pickled as one call of `restore` on a format number and plain state: dicts, lists,
tuples, text, numbers and NumPy arrays. Records are stored under the name given to `stored`, so
classes and modules may move. `restore` itself must stay where it is.

A record holds what describes the result: the data, the estimates and the rules that gave them.
Behaviour, caches and how results are laid out among classes are no part of it. So these need no new
format: moving or renaming a class, and adding a kind of value or a field that has a default. For any other
change, add a step to ``migrations``, and a frozen pickle to tests/pickles.

A record that holds more than a pickle may has a method ``__stored__``, which returns what is to be stored.
"""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

from .._arrays import LastingPickle
from .migrations import FORMAT, from_1, migrate
from .plain import from_plain, to_plain
from .records import TRANSIENT, kept_fields, record_name, stored
from .references import Reference, Snapshot

__all__ = ["FORMAT", "TRANSIENT", "Reference", "Snapshot", "Storable", "restore", "stored"]


@stored("result")
class Storable(LastingPickle):
    """Pickling and copying for a result, which is a dataclass with a `stored` name of its own."""

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT, to_plain(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only the ordinary pickles of format 1 come this way."""
        vars(self).update(from_1.attributes(record_name(self), state))

    def __copy__(self) -> Any:
        return dataclasses.replace(self)  # type: ignore[type-var]

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        fields = {field.name: copy.deepcopy(getattr(self, field.name), memo) for field in kept_fields(self)}
        return dataclasses.replace(self, **fields)  # type: ignore[type-var]


def restore(format: int, state: Any) -> Any:
    if format > FORMAT:
        raise ValueError(
            f"This result was stored in format {format}, and this gkrreg reads up to {FORMAT}. "
            "Upgrade gkrreg."
        )
    migrate(state, format)
    return from_plain(state)
