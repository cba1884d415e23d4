"""Columns of numbers as R prints them, and the pieces that all summaries share."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .._arrays import EPS, Array
from .._checks import counted
from .._numbers import fixed, r_format, r_number
from ..inference.sandwich import COV_TYPES
from ..inference.wald import CoefficientTests
from .document import Block, Grid, printable

QUARTILE_NAMES = ("Min", "1Q", "Median", "3Q", "Max")
_SMALL_P = 1e-4  # R formats p-values below this apart from the others
TOO_LONG = 1e10  # in fixed notation
_R_DIGITS = 7  # what R prints by default
_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))


def row_name(label: object) -> str:
    """A row's label as text. A date has no time of day, and the parts of a MultiIndex are joined."""
    if isinstance(label, tuple):
        return ":".join(map(row_name, label))
    return str(label).removesuffix(" 00:00:00")


def stars(p: float) -> str:
    return next((mark for level, mark in _STARS if p <= level), "")


def star_legend(left: str = "‘", right: str = "’") -> list[Block]:
    marks = "".join(f"{left}{mark}{right} {level} " for level, mark in _STARS)
    return ["---", f"Signif. codes:  0 {marks}{left} {right} 1"]


def signif(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def significant(value: float, digits: int = 4) -> str:
    return r_number(signif(value, digits), digits)


def rounded_column(values: Iterable[float], digits: int) -> list[str]:
    """The fewest decimals, up to ``digits``, that the rounded values need to 7 significant digits.

    A column in which that would print a value as 0, or with a dozen digits, turns to significant digits.
    """
    numbers = [float(value) for value in values]
    finite = [value for value in numbers if math.isfinite(value)]
    if any(abs(value) >= TOO_LONG or (value and not round(value, digits)) for value in finite):
        return r_format(numbers, max(digits, 2))
    shown = (fixed(signif(round(value, digits), _R_DIGITS), digits) for value in finite)
    decimals = max((len(text.partition(".")[2].rstrip("0")) for text in shown), default=0)
    return [fixed(value, decimals) for value in numbers]


def decimals_for(se: Array, digits: int) -> int:
    """At least ``digits`` decimals, and more if the smallest standard error needs them to show two digits.

    One that is smaller still rounds to 0, and so turns its column to significant digits.
    """
    shown = se[np.round(se, digits) > 0]
    return max(digits, 1 - math.floor(math.log10(shown.min()))) if len(shown) else digits


def quartiles(residuals: Array) -> Array:
    return np.quantile(residuals, [0, 0.25, 0.5, 0.75, 1])


def p_column(p_values: Sequence[float] | Array, digits: int) -> list[str]:
    """R's ``format.pval``: ordinary, small and negligible values are formatted as three groups."""
    p = np.asarray(p_values, dtype=float)
    cells = np.full(len(p), "NA", dtype=object)
    for group in (p >= _SMALL_P, (p >= EPS) & (p < _SMALL_P)):
        cells[group] = r_format(p[group], digits)
    widest = max(map(len, cells[p >= EPS]), default=0)
    shown = max(1, digits - 2)
    # "< 2.2e-16" gives up digits, and then its space, to be no wider than the others.
    if widest and shown + 6 > widest:
        shown = max(1, widest - 7)
    cells[p < EPS] = ("<" if shown == 1 and widest <= 6 else "< ") + r_number(EPS, shown)
    return list(cells)


def coefficient_table(
    names: Sequence[str],
    header: Sequence[str],
    tests: CoefficientTests,
    digits: int,
    signif_stars: bool,
    wrap: int | None = None,
) -> list[Block]:
    """R's ``printCoefmat``. Estimates and standard errors share their decimals."""
    pair = np.concatenate([tests.estimate, tests.se])
    sizes = np.abs(pair[np.isfinite(pair) & (pair != 0)])
    if len(sizes):
        decimals = max(1, digits - 1 - math.floor(math.log10(sizes.min())))
    else:
        decimals = 1
    cells = r_format((round(value, decimals) for value in pair.tolist()), digits)
    width = max(map(len, cells), default=0)
    cells = [cell.rjust(width) for cell in cells]
    test_digits = max(1, min(5, digits - 1))
    statistics = r_format((round(value, test_digits) for value in tests.statistic.tolist()), digits)
    columns = [cells[: len(names)], cells[len(names) :], statistics, p_column(tests.p_value, test_digits)]
    if not (signif_stars and (tests.p_value < _STARS[-1][0]).any()):
        return [Grid(header, columns, names, wrap)]
    columns.append([stars(p).ljust(3) for p in tests.p_value])
    return [Grid([*header, ""], columns, names, wrap), *star_legend()]


def dropped_rows(count: int) -> list[Block]:
    if count:
        return [f"  ({counted(count, 'observation')} deleted due to missingness)"]
    return []


def absorbed_lines(levels: Mapping[str, int], n_single: int) -> list[Block]:
    """Names the absorbed terms with their numbers of ``levels``, and counts the rows alone in one."""
    if not levels:
        return []
    terms = ", ".join(f"{printable(label)} ({count:,} levels)" for label, count in levels.items())
    lines: list[Block] = [f"Absorbed effects: {terms}"]
    if n_single:
        lines.append(f"  ({counted(n_single, 'observation')} deleted for being alone in a level)")
    return lines


def note_lines(notes: Iterable[str]) -> list[Block]:
    return [
        line
        for note in notes
        for line in ("", textwrap.fill(f"Note: {printable(note)}", 80, subsequent_indent="  "))
    ]


def covariance_line(cov_type: str, clusters: Sequence[int], names: Sequence[str], df: float) -> str:
    """Names a covariance, its clusters, and the distribution that its tests refer to."""
    line = f"{'Sandwich covariance' if cov_type in COV_TYPES else 'Covariance'} {cov_type}"
    if clusters:
        line += f", {' and '.join(f'{count:,}' for count in clusters)} clusters"
    if names:
        line += f" by {' and '.join(map(printable, names))}"
    if cov_type == "CR2":
        return f"{line}; t tests on Bell and McCaffrey's degrees of freedom"
    if math.isinf(df):
        return f"{line}; normal tests"
    return f"{line}; t tests on {counted(int(df), 'degree')} of freedom"
