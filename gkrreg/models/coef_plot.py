"""What the plot of a `coef_table` shows."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..formula.deparse import unquoted
from ..postfit.table_columns import TableColumn
from ..report.intervals import Intervals, Series
from ..report.side_by_side import CoefficientCell


class ShownRow(NamedTuple):
    """One coefficient of the table."""

    name: str
    label: str  # its name, unless it was renamed
    term: str
    entries: Sequence[CoefficientCell | None]  # for each fit


def coefficient_intervals(
    rows: Sequence[ShownRow],
    headings: Sequence[str],
    columns: Sequence[TableColumn],
    level: float,
    remarks: Sequence[str],
) -> Intervals:
    """The ``rows`` with a series for each fit. The levels of a numeric factor lie along their scale."""
    series = [
        Series(heading if len(headings) > 1 else "", np.array([_numbers(row.entries[k]) for row in rows]))
        for k, heading in enumerate(headings)
    ]
    if any(entry and entry.is_void for row in rows for entry in row.entries):
        remarks = [*remarks, "An interval that means nothing is left out."]
    responses = {unquoted(column.recipe.response) for column in columns}
    subject = f"Coefficients for {responses.pop()}" if len(responses) == 1 else "Coefficients"
    title = f"{subject}, with {100 * level:g}% intervals"
    intervals = Intervals([row.label for row in rows], series, title, "", " ".join(remarks), no_effect=0.0)
    if len(rows) < 2 or len({row.term for row in rows}) > 1:
        return intervals
    having = [column for k, column in enumerate(columns) if any(row.entries[k] for row in rows)]
    for factor in having[0].recipe.levels:
        levels = [_level_in(row.name, factor) for row in rows]
        positions = np.array([_as_number(text) for text in levels])
        if (np.diff(positions) > 0).all() and all(_has_dummies(column, factor) for column in having):
            baselines = {_baseline(column, factor, rows[0].term) for column in having}
            return replace(
                intervals,
                names=[text if row.label == row.name else row.label for row, text in zip(rows, levels)],
                axis_name=", ".join(having[0].recipe.reads[factor]),
                positions=positions,
                baseline=baselines.pop() if len(baselines) == 1 else None,
            )
    return intervals


def _numbers(entry: CoefficientCell | None) -> list[float]:
    if entry is None:
        return [math.nan] * 3
    return [entry.estimate, entry.lower, entry.upper]


def _level_in(name: str, factor: str) -> str:
    """The level of that factor in a coefficient's name, or else ""."""
    found = re.search(rf"(?:^|:){re.escape(factor)}([^:]+)", name)
    return found[1] if found else ""


def _as_number(text: str) -> float:
    return float(text) if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", text) else math.nan


def _has_dummies(column: TableColumn, factor: str) -> bool:
    """Whether each of the factor's columns marks one level. Other contrasts are numbered too."""
    contrast = column.coding.contrasts.get(factor)
    is_marks = contrast is None or (np.isin(contrast, (0, 1)).all() and (contrast.sum(axis=0) == 1).all())
    return bool(is_marks) and factor in column.recipe.levels


def _baseline(column: TableColumn, factor: str, term: str) -> float | None:
    """The one level of the factor that has no coefficient in this term, if it is a number."""
    coding = column.coding
    names = [name for name, own in zip(coding.names, coding.term_labels) if own == term]
    lacking = set(column.recipe.levels[factor]).difference(_level_in(name, factor) for name in names)
    value = _as_number(lacking.pop()) if len(lacking) == 1 else math.nan
    return None if math.isnan(value) else value
