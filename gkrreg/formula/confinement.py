"""What a pickle keeps of a formula's state: nothing of the rows outside the subset but what terms learnt.

A fit that is passed on must not carry the people who were left out of it. Their values would stay behind as
the witnesses of a Python function, and their labels as the levels of a factor or the categories of a dtype.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._storage import Snapshot
from .state import FormulaState
from .syntax import Node
from .values import Column, Factor, as_constant, level_label

# From the rows to keep, and the labels that may be kept anyway, to the state of one call.
Confiner = Callable[[Array | slice, Collection[str]], Any]


@dataclass
class RowTraces:
    """What the evaluation of a formula saw of single rows, and how to do without some of them."""

    confiners: dict[str, Confiner] = field(default_factory=dict)  # by the text of a call
    values: dict[str, Column] = field(default_factory=dict)  # of the calls of Python functions
    factors: dict[str, Factor] = field(default_factory=dict)  # the predictors that are such
    in_python: set[str] = field(default_factory=set)  # the columns that those were given
    public: set[str] = field(default_factory=set)  # labels that the formula names, or that make up a scale

    def note_public(self, nodes: Iterable[Node], constants: Mapping[str, Any]) -> None:
        """Add the labels that these expressions, or their constants, spell out."""
        items = [part.value for node in nodes for part in node.walk() if part.kind in ("text", "number")]
        for kept in constants.values():
            value = as_constant(kept.copy if isinstance(kept, Snapshot) else kept)
            items += value if isinstance(value, tuple | set | frozenset) else [value]
        self.public |= {level_label(item) for item in items if isinstance(item, str | int | float)}

    def confined(
        self, learnt: FormulaState, options: FormulaState, columns: Mapping[str, Column], rows: Array | None
    ) -> FormulaState:
        """The state for the ``rows`` alone, or None for all. It takes in that of the fit's ``options``."""
        kept = slice(None) if rows is None else rows
        calls = options.calls | learnt.calls
        calls |= {label: confine(kept, self.public) for label, confine in self.confiners.items()}
        kinds = dict(learnt.columns)
        dtypes = dict(learnt.dtypes)
        for name, column in columns.items():
            if not isinstance(column, Factor):
                continue
            known = self.public.union(column[kept].used_levels())
            if name in kinds:
                kinds[name] = replace(kinds[name], levels=tuple(one for one in column.levels if one in known))
            if isinstance(dtypes.get(name), pd.CategoricalDtype):
                dtypes[name] = _confined_dtype(dtypes[name], known, keeps_codes=name in self.in_python)
        levels = {label: factor[kept].used_levels() for label, factor in self.factors.items()}
        confined = replace(learnt, calls=calls, columns=kinds, dtypes=dtypes, levels=levels)
        if rows is None and not learnt.lacks_rows:
            return confined
        values = {
            label: np.array(one[kept]) if isinstance(one, np.ndarray) else in_use(one[kept])
            for label, one in self.values.items()
        }
        return replace(
            confined, constants=options.constants | learnt.constants, lacks_rows=True, values=values
        )


def withheld(levels: Iterable[Any], known: Collection[str]) -> tuple[Any, ...]:
    """The levels with a stand-in for each that is not ``known``, so that the others keep their positions."""
    return tuple(one if level_label(one) in known else f"(withheld {k})" for k, one in enumerate(levels, 1))


def withholding(levels: tuple[str, ...], column: Factor) -> Confiner:
    """The `Confiner` of a call whose state is these ``levels`` of a column."""
    return lambda rows, public: withheld(levels, {*public, *column[rows].used_levels()})


def in_use(column: Column, others: Collection[str] = ()) -> Column:
    """The column without any levels that it does not use, apart from those ``others``."""
    if not isinstance(column, Factor) or column.kind == "logical":
        return column
    known = {*others, *column.used_levels()}
    return column.recoded(level for level in column.levels if level in known)


def _confined_dtype(dtype: pd.CategoricalDtype, known: Collection[str], keeps_codes: bool) -> Any:
    categories = dtype.categories
    is_known = np.array([level_label(one) in known for one in categories.tolist()], bool)
    if is_known.all():
        return dtype
    if keeps_codes and categories.inferred_type == "string":
        return pd.CategoricalDtype(withheld(categories, known), dtype.ordered)
    return pd.CategoricalDtype(categories[is_known], dtype.ordered)
