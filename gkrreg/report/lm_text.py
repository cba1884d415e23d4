"""The text of lm, lmrob and rlm."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .._numbers import r_format, r_number
from .document import Block, Grid
from .formats import (
    QUARTILE_NAMES,
    coefficient_table,
    dropped_rows,
    p_column,
    quartiles,
    rounded_column,
    signif,
    significant,
)

T_HEADER = ("Estimate", "Std. Error", "t value", "Pr(>|t|)")
RLM_HEADER = ("Value", "Std. Error", "t value")
_MOST_LISTED = 50  # outliers


def fit_text(
    call: str, names: Sequence[str], beta: Array, digits: int, remarks: Sequence[Block]
) -> list[Block]:
    return ["Call:", call, "", "Coefficients:", Grid.vector(names, r_format(beta, digits)), *remarks]


def opening(call: str, residuals: Array, digits: int, zap: bool = False) -> list[Block]:
    """With ``zap``, digits far below the largest residual are rounded away, as summary.lm does."""
    values = quartiles(residuals)
    if zap and (largest := np.abs(values).max()) > 0:
        decimals = max(0, math.floor(digits + 1.5 - math.log10(largest)))
        values = np.array([round(value, decimals) for value in values.tolist()])
    return ["Call:", call, "", "Residuals:", Grid.vector(QUARTILE_NAMES, r_format(values, digits)), ""]


def t_table(names: Sequence[str], table: Array, digits: int, signif_stars: bool) -> list[Block]:
    aliased = int(np.isnan(table[:, 0]).sum())
    heading = "Coefficients:" + (f" ({aliased} not defined because of singularities)" if aliased else "")
    return [heading, *coefficient_table(names, T_HEADER, table, digits, signif_stars), ""]


def rlm_table(names: Sequence[str], table: Array, digits: int) -> list[Block]:
    """R formats the whole table at once, and heads its columns from the left."""
    cells = np.array(rounded_column(table.T.ravel(), digits), dtype=object).reshape(3, -1)
    if any("e" in cell for cell in cells.ravel()):
        cells = np.array([rounded_column(column, digits) for column in table.T], dtype=object)
    width = max(map(len, cells.ravel()))
    columns = [
        [cell.rjust(width).ljust(len(name)) for cell in column] for name, column in zip(RLM_HEADER, cells)
    ]
    return ["Coefficients:", Grid(RLM_HEADER, columns, names, left_header=True), ""]


def scale_lines(scale: float, df: int, n_dropped: int, digits: int) -> list[Block]:
    shown = significant(scale, digits)
    return [f"Residual standard error: {shown} on {df} degrees of freedom", *dropped_rows(n_dropped)]


def r_squared_line(r_squared: float, adjusted: float, digits: int) -> str:
    plain, adjusted_text = (f"{value:.{digits}g}".rjust(digits + 1) for value in (r_squared, adjusted))
    return f"Multiple R-squared:  {plain},\tAdjusted R-squared:  {adjusted_text}"


def f_line(value: float, numerator: int, denominator: int, p: float, digits: int) -> str:
    shown = f"{value:.{digits}g}".replace("inf", "Inf").rjust(digits + 1)
    return f"F-statistic: {shown} on {numerator} and {denominator} DF,  p-value: {p_column([p], digits)[0]}"


def weight_lines(weights: Array, limit: float, digits: int) -> list[Block]:
    """robustbase's account of the weights, of which those below ``limit`` are outliers. It counts from 1."""
    is_outlier = weights < limit
    is_one = np.abs(weights - 1) < 0.001
    lines: list[Block] = ["Robustness weights:"]
    if count := int(is_outlier.sum()):
        top = round(float(weights[is_outlier].max()), max(digits, 7))
        size = f"|weight| {'= 0' if top == 0 else ('= ' if count == 1 else '<= ') + r_number(top, 2)}"
        size += f" ( < {r_number(limit, 2)});"
        positions = ",".join(map(str, (np.flatnonzero(is_outlier)[:_MOST_LISTED] + 1).tolist()))
        listed = f" {count} observations c({positions}{',...' if count > _MOST_LISTED else ''})"
        if len(listed) + len(size) + 19 <= 80:
            joint = " "
        else:
            joint = "\n\t "
        many = f"{listed}{joint}are outliers with {size}"
        lines.append(f" observation {positions} is an outlier with {size}" if count == 1 else many)
    rest = weights[~is_outlier & ~is_one]
    ones = int(is_one.sum())
    sentence = {0: "", 1: " one weight is ~= 1."}.get(ones, f" {ones} weights are ~= 1.")
    if not len(rest):
        return [*lines, sentence] if sentence else lines
    if count or ones:
        lines.append(f"{sentence} The remaining {len(rest)} ones are summarized as")
    five = quartiles(rest)
    cells = r_format((signif(value, digits) for value in (*five[:3], rest.mean(), *five[3:])), digits)
    return [*lines, Grid.vector(("Min.", "1st Qu.", "Median", "Mean", "3rd Qu.", "Max."), cells)]
