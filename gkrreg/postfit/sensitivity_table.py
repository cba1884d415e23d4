"""The result of ``fit.sensitivity()``."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks as check
from .._numbers import r_format
from .._storage import stored
from ..inference.fewest import Outcome
from ..report.document import Block, Grid, Summary, printable
from ..report.formats import note_lines, p_column, row_name
from ..report.intervals import DroppingPath, TermPaths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED = 8  # rows, below the printed table
_NAMED = 3  # rows, along a path of the plot
_LINE = 80


@stored("sensitivity")
@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Summary):
    """The result of ``fit.sensitivity()``. It prints a table for each coefficient.

    Attributes
    ----------
    table : DataFrame
        ``term``, ``change``, ``dropped``, ``usual``, ``estimate``, ``std_error``, ``p_value`` and ``rows``.
        ``change`` is "none", "one", "significance", "sign" or "resistant". ``rows`` has the labels of the
        rows or clusters, in the order of their dropping. ``usual`` is the count that normal data with the
        same t need. It is NaN if that is more than the search may drop, as is a whole line for which no set
        was found.
    notes : list of str
        The cautions that follow the table.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> found = lm("newgate ~ libby", load_dataset("kootenay")).sensitivity()
    >>> found.table.change.tolist()
    ['none', 'one', 'significance', 'sign', 'resistant']
    """

    table: pd.DataFrame
    _paths: list[TermPaths]
    notes: list[str] = field(kw_only=True)

    def plot(self, ax: Any = None) -> Figure:
        """Each estimate and its interval against the number dropped, with a panel for each coefficient.

        The first rows are named, and a dotted line marks the resistant estimate.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each coefficient. By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            Call its ``savefig()``, or ``matplotlib.pyplot.show()``.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> figure = lm("newgate ~ libby", load_dataset("kootenay")).sensitivity().plot()
        """
        from ..report.plots import dropping

        return dropping.draw(self._paths, ax)


class Line(NamedTuple):
    """One line of the table."""

    step: Outcome
    labels: Any = ()  # of the units dropped, as an Index
    usual: float = math.nan  # infinite if it is over the limit


@dataclass
class TermResult:
    """All that was found for one coefficient, by the name of the change."""

    term: str
    lines: dict[str, Line | None]  # None where there is nothing to show
    paths: dict[str, tuple[list[Outcome], pd.Index]] = field(
        default_factory=dict
    )  # with the labels of the last


class Scope(NamedTuple):
    """What was searched."""

    call: str
    unit: str  # "row" or "cluster"
    by: str  # the variable that gives the clusters, if it has a name
    total: int
    limit: int
    level: float


def sensitivity_of(results: list[TermResult], scope: Scope, notes: list[str]) -> Sensitivity:
    records = [
        {"term": result.term, "change": change, **_numbers(line)}
        for result in results
        for change, line in result.lines.items()
    ]
    blocks: list[Block] = ["Call:", scope.call]
    for result in results:
        blocks += [
            "",
            f"Coefficient {printable(result.term)}:",
            _grid(result, scope),
            *_dropped(result, scope),
        ]
    if untested := [result.term for result in results if not result.paths]:
        notes = [
            f"there is no test of {check.listing(untested)}, and so no search. The fit's summary says why.",
            *notes,
        ]
    blocks += ["", textwrap.fill(_legend(results, scope), _LINE, subsequent_indent="  "), *note_lines(notes)]
    return Sensitivity(blocks, pd.DataFrame(records), [_paths(one, scope) for one in results], notes=notes)


def _numbers(line: Line | None) -> dict[str, Any]:
    if line is None:
        return {
            **dict.fromkeys(("dropped", "usual", "estimate", "std_error", "p_value"), math.nan),
            "rows": (),
        }
    return {
        "dropped": float(len(line.labels)),
        "usual": line.usual if line.usual < math.inf else math.nan,
        "estimate": line.step.estimate,
        "std_error": line.step.se,
        "p_value": line.step.p_value,
        "rows": tuple(pd.Index(line.labels).tolist()),
    }


def _titles(result: TermResult, scope: Scope) -> dict[str, str]:
    start = result.lines["none"]
    assert start is not None
    return {
        "none": f"All {scope.unit}s",
        "one": "Most influential",
        "significance": "Not significant" if start.step.is_significant else "Significant",
        "sign": "Sign reversed",
        "resistant": "Resistant fit",
    }


def _grid(result: TermResult, scope: Scope) -> Grid:
    changes = [change for change, line in result.lines.items() if line or change in result.paths]
    lines = [line for change in changes if (line := result.lines[change]) is not None]
    decimals = 3 - math.floor(math.log10(lines[0].step.se)) if result.paths else 15
    cells = {
        "Dropped": [f"{len(line.labels):,}" for line in lines],
        "Usual": [_usual(line.usual, scope.limit) for line in lines],
        "Estimate": r_format([round(line.step.estimate, decimals) for line in lines], 4),
        "Std. Error": r_format([line.step.se for line in lines], 4),
        "p-value": p_column([line.step.p_value for line in lines], 2),
    }
    for place, change in enumerate(changes):
        if result.lines[change] is None:
            for name, column in cells.items():
                column.insert(place, "none found" if name == "Dropped" else "")
    titles = _titles(result, scope)
    return Grid(list(cells), list(cells.values()), [titles[change] for change in changes])


def _usual(count: float, limit: int) -> str:
    if math.isnan(count):
        return ""
    return f"> {limit:,}" if math.isinf(count) else f"{count:,.0f}"


def _dropped(result: TermResult, scope: Scope) -> list[Block]:
    """The lines that name what was dropped."""
    blocks: list[Block] = []
    for change, title in _titles(result, scope).items():
        if (line := result.lines.get(change)) and len(line.labels):
            names = "; ".join(printable(row_name(label)) for label in line.labels[:_LISTED])
            if len(line.labels) > _LISTED:
                names += f"; and {len(line.labels) - _LISTED:,} more"
            blocks.append(textwrap.fill(f"{title}: {names}", _LINE, subsequent_indent="  "))
    return ["", *blocks] if blocks else []


def _legend(results: list[TermResult], scope: Scope) -> str:
    units = f"{scope.unit}s by {printable(scope.by)}" if scope.by else f"{scope.unit}s"
    text = (
        f"Each line is a refit. The search may drop {scope.limit:,} of {scope.total:,} {units}, and tests at "
        f"{100 * (1 - scope.level):.4g}%. Usual is how many it needs in normal data with the same t."
    )
    if results[0].lines.get("resistant") is not None:
        text += ' The resistant fit is gkrr with "adaptive", and drops the rows that it rejects.'
    return text


def _paths(result: TermResult, scope: Scope) -> TermPaths:
    paths = []
    for change, (steps, labels) in result.paths.items():
        estimates = np.array([step.estimate for step in steps])
        margins = np.array([step.critical * step.se for step in steps])
        paths.append(
            DroppingPath(
                np.array([len(step.dropped) for step in steps]),
                np.column_stack([estimates, estimates - margins, estimates + margins]),
                [row_name(label) for label in labels[:_NAMED]],
                is_reached=result.lines[change] is not None,
            )
        )
    resistant = result.lines.get("resistant")
    return TermPaths(
        result.term, scope.unit, scope.level, paths, resistant and float(resistant.step.estimate)
    )
