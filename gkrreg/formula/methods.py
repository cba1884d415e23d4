"""pandas' methods in a formula: ``x.clip(0, 1)``, ``day.dt.month``, ``x.groupby(firm).shift(1)``."""

from __future__ import annotations

from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

from .syntax import Node

# These return no column, so each makes one call with the method that follows it.
_WINDOWS = ("groupby", "rolling", "expanding", "ewm")
_ACCESSORS = ("dt.", "cat.")  # their attributes are columns without a call


class Step(NamedTuple):
    """One method of a chain."""

    path: str  # such as "str.len"
    keywords: tuple[str | None, ...] | None  # one for each argument; None for an attribute


class MethodChain(NamedTuple):
    """Methods that are applied in turn to one object."""

    operands: tuple[Node, ...]  # the object, and then the arguments of all steps
    steps: tuple[Step, ...]

    def apply(self, owner: Any, *arguments: Any) -> Any:
        """The result, from the values of the ``operands``."""
        remaining = iter(arguments)
        for path, keywords in self.steps:
            owner = attrgetter(path)(owner)
            if keywords is not None:
                given = list(zip(keywords, remaining))
                owner = owner(
                    *(value for key, value in given if key is None),
                    **{key: value for key, value in given if key is not None},
                )
        return owner

    @property
    def is_grouped(self) -> bool:
        return any(step.path == "groupby" for step in self.steps)


def method_chain(node: Node, is_column: Callable[[str], bool]) -> MethodChain | None:
    """The methods of a column or an expression that the node ends in; None if it is anything else."""
    if node.kind == "method":
        path, keywords = node.value
        owner, *arguments = node.children
    elif node.kind == "call":
        name, keywords = node.value
        owner, path = _split(name, is_column)
        arguments = list(node.children)
    elif node.kind == "name" and not is_column(node.value):
        owner, path = _split(node.value, is_column)
        if not path.startswith(_ACCESSORS):
            return None
        keywords = None
        arguments = []
    else:
        return None
    if owner is None:
        return None
    if path == "groupby":  # pandas' habit is to quote the column's name
        for k, (keyword, argument) in enumerate(zip(keywords, arguments)):
            if keyword in (None, "by") and argument.kind == "text" and is_column(argument.value):
                arguments[k] = Node("name", argument.value)
    before = method_chain(owner, is_column)
    if before is None or before.steps[-1].path not in _WINDOWS:
        before = MethodChain((owner,), ())
    return MethodChain((*before.operands, *arguments), (*before.steps, Step(path, keywords)))


def _split(name: str, is_column: Callable[[str], bool]) -> tuple[Any, str]:
    """Split ``x.str.len`` into the node of the column ``x`` and ``str.len``. Without a column, it is None."""
    parts = name.split(".")
    for cut in range(len(parts) - 1, 0, -1):
        if is_column(owner := ".".join(parts[:cut])):
            return Node("name", owner), ".".join(parts[cut:])
    return None, name
