"""Terms whose value in a row comes from other rows: ``lag``, and checks of those that go by position."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import number
from ..errors import DataWarning, warn
from .foreign import PythonCall
from .state import TermState
from .values import (
    Column,
    Factor,
    as_factor,
    as_numbers,
    group_codes,
    has_rows,
    missing_rows,
    read_number,
    same_values,
    without_blanks,
)

_TIME_DECIMALS = 8
_USE_LAG = "write lag(x, 1, by = firm, time = year), with your own columns"


def lag(state: TermState, x: Any, k: Any = 1, by: Any = None, time: Any = None) -> Column:
    """The value of x in the row of the same ``by`` whose ``time`` is k less; missing if there is none."""
    if state.quiet and not state.training:
        raise ValueError("a lag has no value in rows that were made up")
    if not (has_rows(x) and has_rows(time) and (by is None or has_rows(by))):
        raise ValueError(
            "it needs columns, as in lag(x, 1, by = firm, time = year); a single series needs no by"
        )
    now = _as_steps(time)
    if by is not None:
        now = np.where(missing_rows(without_blanks(by)), np.nan, now)
    rows = np.flatnonzero(~np.isnan(now))
    groups = np.zeros(len(rows), np.int64) if by is None else group_codes(by)[rows].astype(np.int64)
    # Rounding error must not decide whether 2000.3 - 0.1 is 2000.2.
    wanted = np.concatenate([now[rows], now[rows] - number("k", k)]).round(_TIME_DECIMALS)
    codes, times = pd.factorize(wanted)
    own, earlier = groups * len(times) + codes.reshape(2, -1)
    if not (keys := pd.Index(own)).is_unique:
        repeated = as_factor(time[rows[keys.duplicated()][:1]]).used_levels()[0]
        advice = "name the series with by, or drop the repeated rows"
        if not state.training:
            advice = "for rows that are no panel, make the lag a column of data"
        raise ValueError(f"the time {repeated} is repeated{' within one by' * (by is not None)}; {advice}")
    found = keys.get_indexer(earlier)
    if state.training and not (state.inherited or (found >= 0).any()):
        raise ValueError(
            f"no row lies {k:g} from another in time; k counts in the units of time, and not rows"
        )
    sources = np.full(len(now), -1)
    sources[rows[found >= 0]] = rows[found[found >= 0]]
    if isinstance(x, Factor):
        return replace(x, codes=np.append(x.codes, -1)[sources])
    values = as_numbers(x)[sources]
    values[sources < 0] = np.nan
    return values


def _as_steps(time: Column) -> Array:
    """Times as numbers: periods by their count, and levels as the numbers that they spell."""
    if isinstance(time, pd.PeriodIndex):
        return np.where(time.isna(), np.nan, time.asi8)
    if isinstance(time, Factor) and None not in (numbers := [read_number(level) for level in time.levels]):
        return time.spread(numbers, np.nan)
    if not isinstance(time, np.ndarray) or time.ndim > 1:
        raise ValueError(
            "time must be numbers or periods, so that a step has a length; for dates write time = "
            'day.dt.to_period("M"), with "D", "W", "M", "Q" or "Y"'
        )
    return time


class PythonTerm(NamedTuple):
    """A call of a Python function in a formula, with its value in every row."""

    text: str
    call: PythonCall
    result: Column
    is_grouped: bool  # the user has chosen its groups, with groupby
    is_users: bool  # the function is the user's own, and so may know of groups

    def changes_on(self, rows: Array, index: pd.Index) -> bool:
        """Whether these rows get other values if the function sees only them, in this order."""
        if isinstance(self.call.function, np.ufunc) or self.call.is_stateful:
            return False
        try:
            again = self.call.take(rows).rows(index[rows])
        except Exception:  # the user's function may fail in any way on other rows
            return True
        return not same_values(again, self.result[rows])


def check_across_groups(terms: list[PythonTerm], index: pd.Index, groups: list[Array]) -> None:
    """Check for terms that are not what a fit to one group would compute. ``groups`` are a few of them."""
    for term in terms:
        if not any(term.changes_on(rows, index) for rows in groups):
            continue
        if not (term.is_grouped or term.is_users) and term.changes_on(np.arange(len(index))[::-1], index):
            raise _runs_on(term, "group of by")
        warn(
            f"{term.text} is computed on the whole table, so its value in a row depends on the rows of other "
            'groups. To compute it within each, write as in x.groupby(g).transform("max"), where g is the '
            "column of by.",
            DataWarning,
        )


def _runs_on(term: PythonTerm, unit: str) -> ValueError:
    return ValueError(
        f"{term.text} runs down the whole table, so some rows would take their value from another {unit}. "
        f"For a lag, {_USE_LAG}. For a window, write as in x.groupby(firm).cumsum(). If it should cross "
        "them, compute it as a column of data."
    )


def check_across_levels(
    terms: list[PythonTerm], index: pd.Index, clusters: list[Column], absorbed: list[Column]
) -> None:
    """Check for terms that run on from one level into the next, in each of these variables.

    Such a term changes when whole levels trade places, as a shift does. A rank or a centred column does not.
    Clusters may be blocks of time, which a shift should cross, so those get only a warning.
    """
    terms = [term for term in terms if not term.is_grouped]
    if not terms or not (clusters or absorbed):
        return
    reversals = [np.argsort(-group_codes(column), kind="stable") for column in [*clusters, *absorbed]]
    for term in terms:
        if not all(term.changes_on(rows, index) for rows in reversals):
            continue
        if absorbed and not term.is_users:
            raise _runs_on(term, "absorbed level")
        warn(
            f"{term.text} runs down the whole table, so some rows take their value from another cluster or "
            f"absorbed level. For a lag within each, {_USE_LAG}. If it should cross them, leave out by.",
            DataWarning,
        )
