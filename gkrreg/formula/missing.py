"""Missing and infinite values: find the rows that have them, and say which column or term is at fault."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import counted, listing
from .values import Column, Factor, missing_rows, without_blanks


class OnMissing(StrEnum):
    """What becomes of a row with a missing value."""

    FAIL = "fail"
    OMIT = "omit"
    EXCLUDE = "exclude"  # it is omitted too, but keeps its place in the results
    IMPUTE = "impute"  # it stays; the model fills it in, and says so
    NAN = "nan"  # it stays, and its prediction is NaN


_CONSEQUENCES = {
    OnMissing.OMIT: "Those rows count as missing.",
    OnMissing.EXCLUDE: "Those rows count as missing.",
    OnMissing.NAN: "Its predictions are NaN there.",
}


@dataclass
class MissingValueNotes:
    """What the evaluation of a formula found out about how its terms treat missing values."""

    strict: set[str] = field(default_factory=set)  # columns that some term reads without filling them in
    blank: set[str] = field(default_factory=set)  # those in which blank text is missing too
    # For each function that gave values in spite of gaps: its text, those rows, and the columns it read.
    hidden: list[tuple[str, Array, set[str]]] = field(default_factory=list)
    without_lag: Array | None = None  # marks the rows that lack a lag. They are left out without a word.

    def add_lag(self, is_missing: Array) -> None:
        self.without_lag = is_missing if self.without_lag is None else self.without_lag | is_missing

    def take(self, rows: Array) -> MissingValueNotes:
        hidden = [(text, marks[rows], read) for text, marks, read in self.hidden]
        return replace(
            self, hidden=hidden, without_lag=None if self.without_lag is None else self.without_lag[rows]
        )

    def strict_among(self, columns: Mapping[str, Column]) -> dict[str, Column]:
        """Those of the ``columns`` in which a gap makes a row incomplete."""
        return {
            name: without_blanks(column) if name in self.blank else column
            for name, column in columns.items()
            if name in self.strict
        }


def screen(
    columns: Mapping[str, Column],
    variables: Mapping[str, Column],
    sides: Mapping[str, Column],
    notes: MissingValueNotes,
    index: pd.Index,
    rows: Any,
    action: OnMissing,
) -> tuple[Array | None, list[str]]:
    """Marks of the incomplete ``rows``, or None if none is, and what to warn of. Infinite values are refused.

    Columns come first, because a term can hide their gaps and should not be blamed for them. But a
    column that is read only by way of ``fillna`` and the like is judged by the terms made of it.
    """
    incomplete = None if notes.without_lag is None else notes.without_lag[rows]
    messages = []
    strict = notes.strict_among(columns)
    raw = {id(column) for column in strict.values()}
    # Each with how messages name it, and whether it is a term.
    candidates = [(f"The column {name!r}", column, False) for name, column in strict.items()]
    candidates += [(f"The argument {name}", column, False) for name, column in sides.items()]
    candidates += [
        (f"The term {label}", value, True) for label, value in variables.items() if id(value) not in raw
    ]
    for owner, whole, is_term in candidates:
        value = whole[rows]
        if _is_clean(value):
            continue
        if isinstance(value, np.ndarray):
            infinite: Any = np.isinf(value).reshape(len(value), -1).any(axis=1)
            if is_term and incomplete is not None:
                infinite &= ~incomplete
            if infinite.any():
                fix = (
                    "Change the term, or drop those rows with subset=."
                    if is_term
                    else "Replace or drop them."
                )
                raise ValueError(f"{owner} is infinite in {describe_rows(infinite, index[rows])}. {fix}")
        new = missing_rows(value)
        if incomplete is not None:
            new &= ~incomplete
        if not new.any():
            continue
        state = "missing (undefined)" if is_term else "missing"
        problem = f"{owner} is {state} in {describe_rows(new, index[rows])}."
        if action == OnMissing.FAIL:
            raise ValueError(f'{problem} Fill them in, or pass na_action="omit" to drop those rows.')
        if is_term and action in _CONSEQUENCES:
            messages.append(f"{problem} {_CONSEQUENCES[action]}")
        incomplete = new if incomplete is None else incomplete | new
    if incomplete is not None and action in _CONSEQUENCES:
        messages += _hidden_gaps(notes, incomplete, index[rows], rows, action)
    return incomplete, messages


def _hidden_gaps(
    notes: MissingValueNotes, incomplete: Array, index: pd.Index, rows: Any, action: OnMissing
) -> Iterator[str]:
    for label, hidden, read in notes.hidden:
        lost = hidden[rows] & incomplete
        if lost.any() and read & notes.strict:
            yield (
                f"{label} has a value although its input is missing, in {describe_rows(lost, index)}. "
                f"{_CONSEQUENCES[action]} To keep them, fill the input in with fillna()."
            )


def _is_clean(value: Column) -> bool:
    if isinstance(value, Factor):
        return bool(value.codes.min(initial=0) >= 0)
    if isinstance(value, pd.Index):
        return not value.hasnans
    return bool(np.isfinite(value).all())


def describe_rows(marked: Array, index: pd.Index) -> str:
    """Count the marked rows for a message, as in ``2 rows (first at index 7)``."""
    return f"{counted(int(marked.sum()), 'row')} (first at index {listing(index[marked][:1])})"
