"""R's functions that make factors. Each takes its `TermState` first and R's arguments after."""

from __future__ import annotations

import datetime
import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import integer, listing
from .confinement import withholding
from .operators import MAX_SEQUENCE, rowwise
from .state import TermState
from .times import is_times, on_scale_of, parsed_dates, time_labels
from .values import (
    Factor,
    as_factor,
    as_items,
    as_numbers,
    as_numeric_column,
    as_switch,
    has_rows,
    labelled,
    level_label,
    read_number,
)

# The functions that make a level of each value of a column.
LEVEL_CALLS = ("factor", "as.factor", "ordered", "as.ordered", "C", "interaction", "as.character")


def _relabelled(rows: Factor, labels: Any, count: int) -> Factor:
    """Rename the first ``count`` levels; any after them are unseen ones, to be refused later."""
    names = as_items(labels)
    if len(names) == 1 < count:
        names = tuple(f"{level_label(names[0])}{k + 1}" for k in range(count))
    if len(names) != count:
        raise ValueError(f"it has {count} levels but {len(names)} labels")
    unseen = [f"{level} (unlabelled)" for level in rows.levels[count:]]
    return labelled(rows.codes, [*names, *unseen], "ordered" if rows.kind == "ordered" else "factor")


def factor(
    state: TermState, x: Any, levels: Any = None, labels: Any = None, *, ordered: Any = None
) -> Factor:
    rows = as_factor(x)
    if is_times(x) and levels is not None:
        levels = tuple(time_labels(on_scale_of(x, list(as_items(levels)))))
    known = state(lambda: rows.used_levels() if levels is None else tuple(map(level_label, as_items(levels))))
    state.confine_by(withholding(known, rows))
    if len(set(known)) < len(known):
        raise ValueError("levels holds a value twice")
    is_ordered = rows.kind == "ordered" if ordered is None else as_switch("ordered", ordered)
    kind = "ordered" if is_ordered else "numbered" if rows.kind == "numbered" else "factor"
    rows = Factor(rows.codes, rows.levels, kind).recoded(known, keep_others=not state.training)
    return rows if labels is None else _relabelled(rows, labels, len(known))


def plain_factor(state: TermState, x: Any) -> Factor:
    """R's ``as.factor``, which leaves a factor as it is, unused levels included."""
    return x if isinstance(x, Factor) and x.kind not in ("text", "logical") else factor(state, x)


def ordered(state: TermState, x: Any, levels: Any = None, labels: Any = None) -> Factor:
    return factor(state, x, levels, labels, ordered=True)


def with_contrast(state: TermState, x: Any, contrast: Any = None, levels: Any = None) -> Factor:
    """``C()``, of patsy and of R."""
    return replace(factor(state, x, levels), contrast=contrast)


def relevel(state: TermState, x: Any, ref: Any) -> Factor:
    if not isinstance(x, Factor):
        raise ValueError("relevel needs text or a factor; wrap numbers in factor()")
    if x.kind == "ordered":
        raise ValueError("an ordered factor has no baseline; wrap it in factor(..., ordered = FALSE)")

    def first() -> str:
        if not isinstance(ref, str):
            return x.levels[integer("ref, as a position,", ref, 1, len(x.levels)) - 1]
        if ref not in x.levels:
            raise ValueError(f"ref {ref!r} is not among the levels {listing(x.levels)}")
        return ref

    return Factor(x.codes, x.levels, "factor").recoded([state(first)], keep_others=True)


def interaction(state: TermState, *parts: Any, sep: Any = ".", drop: Any = False) -> Factor:
    """R's ``interaction``. Only the combinations that occur become levels, since a fit drops the others."""
    if not parts:
        raise ValueError("it needs at least one variable")
    rows = as_factor(parts[0])
    for part in map(as_factor, parts[1:]):
        width = len(rows.levels)
        pairs = as_factor(
            np.where((rows.codes < 0) | (part.codes < 0), np.nan, rows.codes + width * part.codes)
        )
        cells = (divmod(int(level), width) for level in pairs.levels)
        rows = labelled(pairs.codes, (f"{rows.levels[a]}{sep}{part.levels[b]}" for b, a in cells), "factor")
    return factor(state, rows, ordered=False)


def cut(
    state: TermState,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
) -> Factor | Array:
    values = as_numeric_column(x)
    right, include_lowest = as_switch("right", right), as_switch("include.lowest", include_lowest)
    edges = state(lambda: _edges(values, as_numbers(as_items(breaks))))
    bins = len(edges) - 1
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    if include_lowest:
        codes[values == edges[0 if right else -1]] = 0 if right else bins - 1
    codes[codes == bins] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)
    names = _interval_labels(edges, right, include_lowest, integer("dig.lab", dig_lab, 1, 17))
    rows = Factor(codes, names, "ordered" if as_switch("ordered_result", ordered_result) else "factor")
    return rows if labels is None else _relabelled(rows, labels, bins)


def _edges(values: Array, breaks: Array) -> Array:
    if len(breaks) != 1:
        edges = np.sort(breaks)
    else:
        finite = values[np.isfinite(values)]
        count = integer("breaks", float(breaks[0]), 2, MAX_SEQUENCE)
        edges = np.linspace(finite.min(), finite.max(), count + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (edges[-1] - edges[0]) / 1000
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError("the breaks must be distinct numbers")
    return edges


def _interval_labels(edges: Array, right: bool, include_lowest: bool, least: int) -> tuple[str, ...]:
    for digits in range(least, 18):
        ends = [f"{edge + 0.0:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    if include_lowest:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return tuple(names)


def as_numeric(state: TermState, x: Any) -> Any:
    """R's ``as.numeric``. Text is read as numbers, and a factor gives its levels' positions from 1."""
    if not isinstance(x, Factor) or x.kind == "logical":
        return rowwise(np.positive, x)
    if x.kind != "text":
        levels = state(lambda: x.levels)
        state.confine_by(withholding(levels, x))
        return x.restricted(levels, "the factor").codes + np.where(x.codes < 0, np.nan, 1.0)
    numbers = (read_number(level) for level in x.levels)
    return x.spread([math.nan if number is None else number for number in numbers], math.nan)


def as_date(x: Any) -> Any:
    """R's ``as.Date``, for text with the year first and for times."""
    if isinstance(x, Factor):
        dates = parsed_dates([*x.levels, None])[x.codes]
    elif isinstance(x, pd.DatetimeIndex):
        dates = x
    elif all(isinstance(item, str | datetime.date) for item in as_items(x)):
        dates = parsed_dates(list(as_items(x)))
    else:
        raise ValueError('it needs text such as "2020-12-31", or dates')
    dates = dates.tz_localize(None).normalize()
    if has_rows(x):
        return dates
    return tuple(dates) if isinstance(x, tuple) else dates[0]


def as_character(x: Any) -> Factor:
    rows = as_factor(x)
    return labelled(rows.codes, rows.levels, "text")
