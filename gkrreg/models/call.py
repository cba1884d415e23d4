"""A record of how a model was called: for printing, and for fitting it again."""

from __future__ import annotations

import copy
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from inspect import signature
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._caller import caller_scope
from .._storage import TRANSIENT, stored
from ..formula import Frame, OnMissing, Side, evaluate_formula, is_vector
from ..formula.columns import plain_values
from ..formula.table import frozen
from ..rng import RRandom, fresh_seed


@stored("call")
@dataclass(frozen=True)
class Call:
    function: str
    formula: str  # as typed
    data_name: str | None  # None when the variables came from the caller's scope
    options: dict[str, Any]  # those that differ from their defaults, as they were on entry
    selected: Array | None  # the row positions that ``subset`` stood for
    from_matrix: bool = False  # the formula was made up, for a call on X and y
    constants: dict[str, Any] = field(default_factory=dict)  # that options given as text took from the caller
    drawn_seed: int | None = None  # what stood in for a seed of None
    data: Any = field(default=None, metadata=TRANSIENT)  # for update() with other columns; never stored

    def __str__(self) -> str:
        arguments = [_shown(" ".join(self.formula.split("\n")))]
        if self.data_name is not None:
            arguments.append(f"data={self.data_name}")
        return call_text(self.function, arguments, self.options)


@dataclass
class Request:
    """What to fit. A user's call gives the formula and the data; `Fit.update` fills in the rest."""

    formula: str
    data: Any
    pinned: Mapping[str, Any] = field(default_factory=dict)  # constants that beat the caller's variables
    drawn_seed: int | None = None
    same_data_as: Call | None = None
    rows: Array | None = None  # what ``subset`` chose before, if it is not to be evaluated again
    shows_errors: bool = True  # whether the user gets standard errors, and so needs the caveats about them
    # Steps that `fit_many` has taken already, for several fits at once.
    opened: tuple[Frame, Call] | None = None

    def seed(self, given: Any) -> Any:
        """A seed as given, or for None one that is drawn once and recorded, for update() to repeat."""
        if given is not None:
            return given
        if self.drawn_seed is None:
            self.drawn_seed = fresh_seed()
        return self.drawn_seed


@dataclass(frozen=True)
class Arguments:
    """The options of a model's function, as the user gave them. Each model adds its own."""

    subset: Any
    na_action: Any

    @classmethod
    def of(cls, function: Callable[..., Any], given: Mapping[str, Any]) -> Self:
        """The function's defaults, with ``given`` in place of some."""
        defaults = defaults_of(function)
        for name in given.keys() - defaults.keys():
            raise TypeError(
                f"{function.__name__} has no argument {name!r}." + check.suggestion(name, defaults)
            )
        return cls(**{**defaults, **given})

    def changed(self, function: Callable[..., Any]) -> dict[str, Any]:
        """The options that differ from the function's defaults, in the order of its signature."""
        given = ((name, getattr(self, name), default) for name, default in defaults_of(function).items())
        return {name: value for name, value, default in given if not is_default(value, default)}

    def given(self, function: Callable[..., Any], *names: str) -> dict[str, bool]:
        """For each of ``names``, whether it differs from its default; as `warn_if_idle` takes it."""
        defaults = defaults_of(function)
        return {name: not is_default(getattr(self, name), defaults[name]) for name in names}

    def side_columns(self) -> list[Side]:
        return []

    def on_missing(self) -> OnMissing:
        return OnMissing(check.choice("na_action", self.na_action, ("fail", "omit")))


def is_default(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, str | int | float) and value == default)


@cache
def defaults_of(function: Callable[..., Any]) -> dict[str, Any]:
    parameters = signature(function).parameters.items()
    return {name: p.default for name, p in parameters if name not in ("formula", "data", "X", "y")}


def call_text(function: str, arguments: list[str], options: Mapping[str, Any]) -> str:
    named = (f"{name}={_shown(value)}" for name, value in options.items())
    return f"{function}({', '.join([*arguments, *named])})"


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_shown(key)}: {_shown(item)}" for key, item in value.items()) + "}"
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        if value.size <= 6:
            return str(np.asarray(value).tolist())
        return "[...]"
    if value is None or isinstance(value, bool | np.bool_) or check.is_number(value):
        return str(value)
    return f"{type(value).__name__}(...)"


def private(value: Any, streams: dict[int, Any]) -> Any:
    """A copy of an option that later changes cannot reach.

    An executor is the user's to close, so is not kept.

    ``streams`` is a memo for deepcopy: an RRandom that serves twice must be one stream in the copy too.
    """
    if isinstance(value, Mapping):
        return {key: private(item, streams) for key, item in value.items() if key != "executor"}
    if isinstance(value, RRandom):
        return copy.deepcopy(value, streams)
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.copy()
    if isinstance(value, list | tuple | np.ndarray) and not isinstance(value, np.ma.MaskedArray):
        try:
            return np.array(value)
        except ValueError:  # ragged; the model's own check will name it
            return copy.deepcopy(value)
    if is_vector(value):
        return np.array(plain_values(value))
    return value


def open_call(
    function: Callable[..., Any], request: Request, arguments: Arguments, needs_response: bool = False
) -> tuple[Frame, Call]:
    """Evaluate the formula and record the call. No seed may have been used yet, but all must be known."""
    if request.opened is None:
        evaluated, call = evaluate_call(function, request, arguments)
    else:
        evaluated, call = request.opened
    return evaluated.screened(arguments.on_missing(), needs_response), call


def evaluate_call(function: Callable[..., Any], request: Request, arguments: Arguments) -> tuple[Frame, Call]:
    scope = caller_scope()
    if request.rows is None:
        subset = arguments.subset
    else:
        subset = request.rows
    evaluated = evaluate_formula(
        request.formula, request.data, scope, subset, arguments.side_columns(), request.pinned
    )
    options = arguments.changed(function)
    if "subset" in options and not isinstance(arguments.subset, str):
        options["subset"] = evaluated.selected
    constants = evaluated.constants
    if (earlier := request.same_data_as) is None:
        data_name = name_of(request.data, scope.maps)
        data = frozen(request.data)
    else:
        data_name = earlier.data_name
        data = earlier.data
        constants = {**earlier.constants, **constants}
    call = Call(
        function=function.__name__,
        formula=str(request.formula),
        data_name=data_name,
        options=private(options, {}),
        selected=evaluated.selected,
        from_matrix=earlier is not None and earlier.from_matrix,
        constants=constants,
        drawn_seed=request.drawn_seed,
        data=data,
    )
    return evaluated, call


def name_of(data: Any, spaces: list[Any]) -> str | None:
    if data is None:
        return None
    names = (key for space in spaces for key, value in list(space.items()) if value is data)
    return next((key for key in names if not key.startswith("_")), "data")
