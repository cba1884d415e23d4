"""A record of how a model was called: for printing, and for fitting it again."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._caller import caller_scope
from .._checks import choice, is_number
from .._storage import TRANSIENT, stored
from ..formula import Frame, is_vector, model_frame


class Inherited(str):
    """A formula that brings the constants and functions of the fit it was taken from."""

    scope: dict[str, Any]


@stored("call")
@dataclass(frozen=True)
class Call:
    function: str
    formula: str  # as typed
    data_name: str | None  # None when the variables came from the caller's scope
    options: dict[str, Any]  # those that differ from their defaults
    selected: Array | None  # the row positions that ``subset`` stood for
    from_matrix: bool = False  # the formula was made up, for a call on X and y
    data: Any = field(default=None, metadata=TRANSIENT)  # for update() with other columns; never stored

    def __str__(self) -> str:
        arguments = [_shown(" ".join(self.formula.split("\n")))]
        arguments += [] if self.data_name is None else [f"data={self.data_name}"]
        return call_text(self.function, arguments, self.options)


def call_text(function: str, arguments: list[str], options: Mapping[str, Any]) -> str:
    named = (f"{name}={_shown(value)}" for name, value in options.items())
    return f"{function}({', '.join([*arguments, *named])})"


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_shown(key)}: {_shown(item)}" for key, item in value.items()) + "}"
    if isinstance(value, np.ndarray):
        return str(value.tolist()) if value.size <= 6 else "[...]"
    if value is None or isinstance(value, bool | np.bool_) or is_number(value):
        return str(value)
    return f"{type(value).__name__}(...)"


@cache
def _defaults(function: Callable[..., Any]) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in signature(function).parameters.items()}


def _private(value: Any) -> Any:
    """A copy that the user's later changes cannot reach. An executor is theirs to close, so is not kept."""
    if isinstance(value, Mapping):
        return {key: _private(item) for key, item in value.items() if key != "executor"}
    return np.array(value) if is_vector(value) else value


def open_call(
    function: Callable[..., Any], arguments: Mapping[str, Any], missing: str | None = None
) -> tuple[Frame, Call]:
    """Evaluate the formula of a public function, given its ``locals()`` on entry, and record the call.

    ``missing`` overrides what the formula layer does about missing values.
    """
    formula, data, scope = arguments["formula"], arguments["data"], caller_scope()
    missing = missing or choice("na_action", arguments["na_action"], ("fail", "omit"))
    visible = scope.new_child(formula.scope) if isinstance(formula, Inherited) else scope
    frame = model_frame(formula, data, visible, arguments["subset"], missing)
    options = {
        name: frame.selected if name == "subset" and not isinstance(value, str) else _private(value)
        for name, default in _defaults(function).items()
        if name not in ("formula", "data")
        and (value := arguments[name]) is not default
        and not (isinstance(value, str | int | float) and value == default)
    }
    name = None
    if data is not None:
        names = (key for space in scope.maps for key, value in list(space.items()) if value is data)
        name = next((key for key in names if not key.startswith("_")), "data")
        data = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
    return frame, Call(function.__name__, str.__str__(formula), name, options, frame.selected, data=data)
