"""The table of several fits."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._checks import listing
from .._numbers import fixed
from .document import Block, Grid, printable
from .formats import TOO_LONG, stars

_LEAST_DIGITS = 2  # significant ones, of a standard error or an estimate
_MOST_DECIMALS = 8  # a row that needs more turns to powers of ten
_WEAK_STAR = "†"  # R's dot would pass for a second decimal point
_LEGEND = f"*** p < 0.001, ** p < 0.01, * p < 0.05, {_WEAK_STAR} p < 0.1"
_ASCII_WEAK_STAR = "+"
_WEAKLY_STARRED = re.compile(rf"(?<=\d){_WEAK_STAR}")
_WHOLE_PART = re.compile(r"\(?-?[\d,]+(?=[.e]|$)|\[[^,]*")
_WIDEST_CENTRED = 8  # half the length of a text; a longer one reaches farther to the left


class CoefficientCell(NamedTuple):
    """One coefficient of one fit."""

    estimate: float
    se: float
    statistic: float
    p_value: float
    lower: float
    upper: float

    @property
    def is_void(self) -> bool:
        return math.isnan(self.p_value) and not math.isnan(self.estimate)


class Layout(NamedTuple):
    """The options of `coef_table` that format its cells."""

    digits: int
    signif_stars: bool
    beneath: str  # "se", "ci" or "t"
    level: float
    star_levels: tuple[float, ...] = ()  # ascending; empty for R's

    def mark(self, p_value: float) -> str:
        if not self.star_levels:
            return stars(p_value).replace(".", _WEAK_STAR)
        return "*" * sum(p_value <= level for level in self.star_levels)

    @property
    def legend(self) -> str:
        return ", ".join(f"{self.mark(level)} p < {level:g}" for level in self.star_levels) or _LEGEND


def side_by_side(
    headings: Sequence[str],
    coefficients: Sequence[tuple[str, Sequence[CoefficientCell | None]]],
    facts: Sequence[tuple[str, Sequence[str | int | float | None]]],
    layout: Layout,
    remarks: Sequence[str],
) -> list[Block]:
    """The table of several fits, which the ``remarks`` follow.

    Each row has a label, and for each fit a value or None.
    """
    labels = []
    rows = []
    for label, entries in coefficients:
        labels += [label, ""]
        rows += _two_rows(entries, layout)
    for label, values in facts:
        labels.append(label)
        rows.append([_fact(value, layout.digits) for value in values])
    lined_up = [_lined_up(cells) for cells in zip(headings, *rows)]
    header = [cells[0] for cells in lined_up]
    grid = Grid(header, [cells[1:] for cells in lined_up], labels, hangs=True, rule=2 * len(coefficients))
    key = {
        "se": "Standard errors in parentheses.",
        "t": "t values in parentheses.",
        "ci": f"{100 * layout.level:g}% confidence intervals in brackets.",
    }
    of_stars = [layout.legend, *_void_lines(headings, coefficients)] if layout.signif_stars else []
    return [grid, key[layout.beneath], *of_stars, *map(printable, remarks)]


def in_ascii(blocks: list[Block], statistics: Collection[str]) -> list[Block]:
    """The table with our own signs in ASCII, since a Windows code page may lack them. Users' text stays.

    ``statistics`` are our labels for the rows at the foot.
    """
    grid, *lines = blocks
    assert isinstance(grid, Grid) and grid.labels is not None
    labels = [
        label.replace("²", "-squared") if row >= grid.rule and label in statistics else label
        for row, label in enumerate(grid.labels)
    ]
    columns = [[_WEAKLY_STARRED.sub(_ASCII_WEAK_STAR, cell) for cell in column] for column in grid.columns]
    legend = _LEGEND.replace(_WEAK_STAR, _ASCII_WEAK_STAR)
    return [
        replace(grid, labels=labels, columns=columns),
        *(legend if line == _LEGEND else line for line in lines),
    ]


def _void_lines(
    headings: Sequence[str], coefficients: Sequence[tuple[str, Sequence[CoefficientCell | None]]]
) -> list[Block]:
    """The line that names the coefficients that have no test, if there are any."""
    void = [
        label if len(headings) == 1 else f"{label} in {heading}"
        for label, entries in coefficients
        for heading, entry in zip(headings, entries)
        if entry and entry.is_void
    ]
    return [f"No test or interval, since it means nothing: {listing(void, 3, printable)}."] if void else []


def _two_rows(entries: Sequence[CoefficientCell | None], layout: Layout) -> list[list[str]]:
    decimals = max((_decimals(entry, layout.digits) for entry in entries if entry), default=0)
    above, below = [], []
    for entry in entries:
        if entry is None or math.isnan(entry.estimate):
            above.append("" if entry is None else "NA")
            below.append("")
            continue
        # A fit in other units must not put the whole row into powers of ten.
        own = decimals if decimals <= _MOST_DECIMALS else _decimals(entry, layout.digits)
        numbers = (entry.estimate, entry.se, entry.lower, entry.upper)
        estimate, se, lower, upper = (_number(value, own, layout.digits) for value in numbers)
        mark = ""
        if layout.signif_stars:
            mark = layout.mark(entry.p_value)
        above.append(estimate + mark)
        t = _number(entry.statistic, 2, layout.digits)
        below.append({"se": f"({se})", "t": f"({t})", "ci": f"[{lower}, {upper}]"}[layout.beneath])
    return [above, below]


def _decimals(entry: CoefficientCell, least: int) -> int:
    """The decimals needed to show an estimate and its standard error, and at least ``least``.

    An estimate far below its standard error needs no more than that does.
    """
    sizes = [] if math.isnan(entry.p_value) else [entry.se]
    if not abs(entry.estimate) < entry.se / 100:
        sizes.append(abs(entry.estimate))
    return max([least, *(_decimals_to_show(size) for size in sizes)])


def _decimals_to_show(size: float) -> int:
    return _LEAST_DIGITS - 1 - math.floor(math.log10(size)) if 0 < size < math.inf else 0


def _number(value: float, decimals: int, digits: int) -> str:
    if math.isfinite(value) and value and (abs(value) >= TOO_LONG or decimals > max(_MOST_DECIMALS, digits)):
        return f"{value:.{max(digits, _LEAST_DIGITS) - 1}e}"
    return fixed(value, decimals)


def _fact(value: str | int | float | None, digits: int) -> str:
    if isinstance(value, float):
        return _number(value, max(digits, _decimals_to_show(abs(value))), digits)
    if isinstance(value, int):
        return f"{value:,}"
    return value or ""


def _lined_up(cells: Sequence[str]) -> list[str]:
    """Pad the cells so that decimal points, an interval's comma, and the middle of a text are in one line."""

    def hanging(cell: str) -> int:
        whole = _WHOLE_PART.match(cell)
        return len(cell) - whole.end() if whole else min(len(cell) // 2, _WIDEST_CENTRED)

    most = max(map(hanging, cells), default=0)
    return [" " + cell + " " * (most - hanging(cell)) for cell in cells]
