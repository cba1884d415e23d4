"""A record of how a model was called: for printing, and for fitting it again."""

from __future__ import annotations

import copy
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._storage import TRANSIENT, Snapshot, stored
from ..formula import is_vector, names_in
from ..formula.columns import library_of, plain_values
from ..formula.subset import rows_in_subset
from ..rng import RRandom


@stored("call")
@dataclass(frozen=True)
class Call:
    """How a fit was called: its function, formula, data and options."""

    function: str
    formula: str  # as typed
    data_name: str | None  # None when the variables came from the caller's scope
    options: dict[str, Any]  # those that the user gave, as they were on entry
    selected: Array | None  # the row positions that ``subset`` stood for
    from_matrix: bool = False  # the formula was made up, for a call on X and y
    constants: dict[str, Any] = field(default_factory=dict)  # that options given as text took from the caller
    drawn_seed: int | None = None  # what stood in for a seed of None
    data: Any = field(default=None, metadata=TRANSIENT)  # for update() with other columns; never stored
    # For one group's fit, or one that was stored: the rows of the whole table, and the positions of its own.
    within: tuple[int, Array] | None = None
    # ``cov_type`` was a default, and not the user's choice. So it gives way to the default of other clusters.
    is_cov_type_implied: bool = False
    n_rows: int | None = field(default=None, metadata=TRANSIENT)  # among which ``selected`` counts

    def __stored__(self) -> Call:
        """The call as if the data had only the rows in its subset."""
        kept = None if self.n_rows is None else rows_in_subset(self.selected, self.n_rows)
        if kept is None:
            return self
        assert self.n_rows is not None and self.selected is not None
        on_kept = replace(self, within=(self.n_rows, kept))
        selected = kept.searchsorted(self.selected)
        options = {
            name: on_kept.own_part(value) if name in ("weights", "cluster") else value
            for name, value in self.options.items()
        }
        constants = dict(self.constants)
        if isinstance(options["subset"], str):
            # A list in the condition may name just those who were left out.
            for name in names_in(f"~ {options['subset']}"):
                if isinstance(constants.get(name), Snapshot):
                    del constants[name]
        else:
            options["subset"] = selected
        within = on_kept.within if self.within is None else (self.within[0], self.within[1][kept])
        return replace(self, options=options, selected=selected, constants=constants, within=within)

    def own_part(self, values: Any) -> Any:
        """This fit's own rows, if ``values`` has a row for each of the whole table.

        Any other values, and those of a fit that has the whole table, are returned as they are.
        """
        if self.within is None:
            return values
        total, rows = self.within
        if isinstance(values, Mapping):
            return {key: self.own_part(column) for key, column in values.items()}
        if not is_vector(values):
            return values
        if len(values) != total:
            return [self.own_part(one) for one in values] if isinstance(values, list | tuple) else values
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.iloc[rows]
        if isinstance(values, list | tuple | range):
            return [values[row] for row in rows]
        return values.take(rows) if library_of(values) == "pyarrow" else values[rows]

    @property
    def arguments(self) -> list[str]:
        """Each argument as Python."""
        data = [] if self.data_name is None else [f"data={self.data_name}"]
        return [_shown(" ".join(self.formula.split("\n"))), *data, *_named(self.options)]

    def __str__(self) -> str:
        return call_text(self.function, self.arguments, {})


@dataclass
class FitRequest:
    """What a model is asked to fit. A user gives the formula and data; `Fit.update` fills in the rest."""

    formula: str
    data: Any
    pinned: Mapping[str, Any] = field(default_factory=dict)  # constants that beat the caller's variables
    from_matrix: bool = False  # as in a `Call`
    same_data_as: Call | None = None
    written: str | None = None  # what the user wrote, if the formula was made from that, as by update()
    is_cov_type_implied: bool = False  # as in a `Call`
    rows: Array | None = None  # what ``subset`` chose before, if it is not to be evaluated again


class Unset:
    """Marks a default that acts otherwise than the same value would if the user gave it."""


class UnsetText(Unset, str):
    """Such a default that is text."""


class UnsetCount(Unset, int):
    """One that is a whole number."""


class UnsetNumber(Unset, float):
    """One that is any number."""


def is_given(value: Any, default: Any) -> bool:
    """Whether an option's value makes any difference beside its default."""
    if isinstance(default, Unset):
        return not isinstance(value, Unset)
    return not (value is default or (isinstance(value, str | int | float) and value == default))


def call_text(function: str, arguments: list[str], options: Mapping[str, Any]) -> str:
    return f"{function}({', '.join([*arguments, *_named(options)])})"


def _named(options: Mapping[str, Any]) -> list[str]:
    return [f"{name}={_shown(value)}" for name, value in options.items()]


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_shown(key)}: {_shown(item)}" for key, item in value.items()) + "}"
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        if value.size <= 6:
            return str(np.asarray(value).tolist())
        return "[...]"
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    if value is None or isinstance(value, bool | np.bool_) or check.is_number(value):
        return str(value)
    return f"{type(value).__name__}(...)"


def private_copy(value: Any, streams: dict[int, Any]) -> Any:
    """A copy of an option that later changes cannot reach.

    An executor is the user's to close, so is not kept.

    ``streams`` is a memo for deepcopy: an RRandom that serves twice must be one stream in the copy too.
    """
    if isinstance(value, Mapping):
        return {key: private_copy(item, streams) for key, item in value.items() if key != "executor"}
    if isinstance(value, RRandom):
        return copy.deepcopy(value, streams)
    if isinstance(value, pd.Series | pd.DataFrame | pd.MultiIndex):
        return value.copy()
    # One array would give two cluster variables one dtype, and so could merge large ids.
    if isinstance(value, list | tuple) and len(value) <= 2 and any(map(is_vector, value)):
        return [private_copy(item, streams) for item in value]
    if isinstance(value, list | tuple | np.ndarray) and not isinstance(value, np.ma.MaskedArray):
        try:
            return np.array(value)
        except ValueError:  # ragged; the model's own check will name it
            return copy.deepcopy(value)
    if is_vector(value):
        return np.array(plain_values(value))
    return value


def name_of(data: Any, spaces: list[Any]) -> str | None:
    """The name of the caller's variable that holds ``data``, for printing the call; else "data"."""
    if data is None:
        return None
    names = (key for space in spaces for key, value in list(space.items()) if value is data)
    return next((key for key in names if not key.startswith("_")), "data")
