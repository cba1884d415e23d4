"""The text of lm, lmrob and rlm."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .._numbers import r_format, r_number
from ..inference.wald import CoefficientTests, JointTest
from .document import Block, Grid
from .formats import (
    QUARTILE_NAMES,
    coefficient_table,
    decimals_for,
    p_column,
    quartiles,
    rounded_column,
    signif,
    significant,
)

T_HEADER = ("Estimate", "Std. Error", "t value", "Pr(>|t|)")
RLM_HEADER = ("Value", "Std. Error", "t value")
_MOST_LISTED = 50  # outliers
_NEAR_ONE = 0.001  # robustbase's "~= 1"
_LINE = 80


def fit_text(
    call: str, names: Sequence[str], beta: Array, digits: int, remarks: Sequence[Block]
) -> list[Block]:
    return ["Call:", call, "", "Coefficients:", Grid.vector(names, r_format(beta, digits)), *remarks]


def opening(
    call: str, residuals: Array, digits: int, zap: bool = False, weighted: bool = False
) -> list[Block]:
    """The start of a summary: the call, and the residuals or their quartiles.

    With ``zap``, digits far below the largest residual are rounded away, as summary.lm does.
    """
    values = quartiles(residuals)
    if zap and (largest := np.abs(values).max()) > 0:
        decimals = max(0, math.floor(digits + 1.5 - math.log10(largest)))
        values = np.array([round(value, decimals) for value in values.tolist()])
    heading = "Weighted Residuals:" if weighted else "Residuals:"
    return ["Call:", call, "", heading, Grid.vector(QUARTILE_NAMES, r_format(values, digits)), ""]


def t_table(names: Sequence[str], tests: CoefficientTests, digits: int, signif_stars: bool) -> list[Block]:
    heading = "Coefficients:"
    if aliased := int(np.isnan(tests.estimate).sum()):
        heading += f" ({aliased} not defined because of singularities)"
    return [heading, *coefficient_table(names, T_HEADER, tests, digits, signif_stars), ""]


def rlm_table(names: Sequence[str], tests: CoefficientTests, digits: int) -> list[Block]:
    """The coefficients as summary.rlm prints them: formatted all at once, with headings aligned left."""
    table = np.array([tests.estimate, tests.se, tests.statistic])
    digits = decimals_for(tests.se, digits)
    cells = np.array(rounded_column(table.ravel(), digits), dtype=object).reshape(3, -1)
    if any("e" in cell for cell in cells.ravel()):
        cells = np.array([rounded_column(column, digits) for column in table], dtype=object)
    width = max(map(len, cells.ravel()))
    columns = [
        [cell.rjust(width).ljust(len(name)) for cell in column] for name, column in zip(RLM_HEADER, cells)
    ]
    return ["Coefficients:", Grid(RLM_HEADER, columns, names, left_header=True), ""]


def scale_lines(scale: float, df: float, digits: int) -> list[Block]:
    shown = significant(scale, digits)
    return [
        f"Residual standard error: {shown} on {r_number(df, 7) if df % 1 else int(df)} degrees of freedom",
    ]


def r_squared_line(r_squared: float, adjusted: float, digits: int, within: float | None = None) -> str:
    plain, adjusted_text = (f"{value:.{digits}g}".rjust(digits + 1) for value in (r_squared, adjusted))
    line = f"Multiple R-squared:  {plain},\tAdjusted R-squared:  {adjusted_text}"
    return line if within is None else f"{line}\nWithin R-squared:  {within:.{digits}g}"


def f_line(test: JointTest, digits: int) -> str:
    shown = f"{test.statistic:.{digits}g}".replace("inf", "Inf").replace("nan", "NaN").rjust(digits + 1)
    [p_value] = p_column([test.p_value], digits)
    return f"F-statistic: {shown} on {_f_degrees(test)},  p-value: {p_value}"


def _f_degrees(test: JointTest) -> str:
    return f"{test.df} and {round(test.df_denominator, 1):.12g} DF"


def wald_text(
    labels: Sequence[str], tests: CoefficientTests, adjusted: Array | None, level: float, joint: JointTest
) -> list[Block]:
    header = ["Estimate", "Std. Error", f"CI {100 * level:g}% lower", f"CI {100 * level:g}% upper", "p-value"]
    columns = [r_format(column, 4) for column in (tests.estimate, tests.se, tests.lower, tests.upper)]
    if math.isinf(joint.df_denominator):
        statistic = f"Chi-squared = {r_number(joint.statistic, 4)} on {joint.df} DF"
    else:
        statistic = f"F = {r_number(joint.statistic, 4)} on {_f_degrees(joint)}"
    columns.append(p_column(tests.p_value, 3))
    if adjusted is not None:
        header.append("Holm's p")
        columns.append(p_column(adjusted, 3))
    grid = Grid(header, columns, labels)
    return ["Wald test", "", grid, "", f"{statistic},  p-value: {p_column([joint.p_value], 4)[0]}"]


def weight_lines(weights: Array, limit: float, digits: int) -> list[Block]:
    """robustbase's account of the weights, of which those below ``limit`` are outliers.

    It counts rows from 1. A weight of NaN marks a row that was not used.
    """
    is_outlier = weights < limit
    is_one = np.abs(weights - 1) < _NEAR_ONE
    lines: list[Block] = ["Robustness weights:"]
    if count := int(is_outlier.sum()):
        lines.append(_outlier_line(weights, is_outlier, limit, digits))
    rest = weights[(weights >= limit) & ~is_one]
    ones = int(is_one.sum())
    sentence = {0: "", 1: " one weight is ~= 1."}.get(ones, f" {ones} weights are ~= 1.")
    if not len(rest):
        return [*lines, sentence] if sentence else lines
    if count or ones:
        lines.append(f"{sentence} The remaining {len(rest)} ones are summarized as")
    five = quartiles(rest)
    cells = r_format((signif(value, digits) for value in (*five[:3], rest.mean(), *five[3:])), digits)
    return [*lines, Grid.vector(("Min.", "1st Qu.", "Median", "Mean", "3rd Qu.", "Max."), cells)]


def _outlier_line(weights: Array, is_outlier: Array, limit: float, digits: int) -> str:
    count = int(is_outlier.sum())
    top = round(float(weights[is_outlier].max()), max(digits, 7))
    relation = "=" if top == 0 or count == 1 else "<="
    size = f"|weight| {relation} {r_number(top, 2)} ( < {r_number(limit, 2)});"
    positions = ",".join(map(str, (np.flatnonzero(is_outlier)[:_MOST_LISTED] + 1).tolist()))
    if count == 1:
        return f" observation {positions} is an outlier with {size}"
    if count > _MOST_LISTED:
        positions += ",..."
    listed = f" {count} observations c({positions})"
    verdict = f"are outliers with {size}"
    if len(f"{listed} {verdict}") <= _LINE:
        return f"{listed} {verdict}"
    return f"{listed}\n\t {verdict}"
