"""The user's functions and objects, which a live fit holds as they were and a pickle by name only."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from types import ModuleType
from typing import Any

from .records import stored

# These outlast the private modules in which their functions are defined.
_PUBLIC_HOMES = ("numpy", "scipy.special", "scipy.stats", "patsy")


@stored("reference")
@dataclass(frozen=True)
class Reference:
    """Where an object can be imported from. ``module`` is empty if it is nowhere."""

    module: str
    name: str

    @classmethod
    def to(cls, value: Any) -> Reference:
        own_module = getattr(value, "__module__", None) or ""
        own_name = getattr(value, "__qualname__", type(value).__name__)
        if found := cls._among((*_PUBLIC_HOMES, own_module), value):
            return found
        if (owner := owner_of(value)) is not None:
            home = cls.to(owner)
            return cls(home.module, f"{home.name}.{value.__name__}")
        if cls(own_module, own_name).find() is value:
            return cls(own_module, own_name)
        # An instance can live in any module. The script comes last, since other processes run another.
        everywhere = sorted(sys.modules, key=lambda module: module == "__main__")
        return cls._among(everywhere, value) or cls("", own_name)

    @classmethod
    def _among(cls, modules: Iterable[str], value: Any) -> Reference | None:
        for module in modules:
            members = getattr(sys.modules.get(module), "__dict__", {})
            for name, member in list(members.items()):
                # An interactive session names its last results _, _1, _2 and so on.
                if member is value and name.strip("_0123456789"):
                    return cls(module, name)
        return None

    def find(self) -> Any:
        """The object, or None where it cannot be imported."""
        try:
            return reduce(getattr, self.name.split("."), importlib.import_module(self.module))
        except (ImportError, AttributeError, ValueError):
            return None


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A private ``copy`` of one of the user's objects. A pickle holds a `Reference` to the ``original``."""

    copy: Any
    original: Any

    def __deepcopy__(self, memo: dict[int, Any]) -> Snapshot:
        return self


def owner_of(value: Any) -> Any:
    """The object that a bound method belongs to; None for anything else."""
    owner = getattr(value, "__self__", None) if callable(value) else None
    return None if isinstance(owner, ModuleType) else owner
