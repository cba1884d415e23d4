"""The text of gkrr's fits, summaries and bootstraps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._numbers import fixed
from ..inference.wald import CoefficientTests
from .document import Block, Grid
from .formats import (
    QUARTILE_NAMES,
    note_lines,
    quartiles,
    rounded_column,
    star_legend,
    stars,
)

_SMALL_P = 0.001  # below this, R's gkrreg turns to exponents


_SCALE_FROM = {
    "start": "the S-estimate was kept",
    "challenger": "the S-estimate was replaced as start",
    "ties": "ties set the scale",
}


class AdaptiveFacts(NamedTuple):
    """What the width "adaptive" did."""

    rung: int
    scale: float
    scale_from: str


class KernelFacts(NamedTuple):
    """What the printed fit and its summary say about the width and the iteration."""

    gamma2: float
    method: str
    iterations: int
    converged: bool
    auto_mse: dict[str, float] | None
    chosen: str  # the width that "auto" took
    sample_lines: list[Block]  # on the rows dropped, and on any absorbed effects
    adapted: AdaptiveFacts | None


def _choice_lines(run: KernelFacts) -> list[Block]:
    if run.adapted is not None:
        rung, scale, scale_from = run.adapted
        return [f"Adaptive width: {rung} s^2, with s = {scale:.4g}; {_SCALE_FROM[scale_from]}"]
    if run.auto_mse is None:
        return []
    errors = "  ".join(f"{name} = {value:.4g}" for name, value in run.auto_mse.items())
    return [f"Out-of-bag MSE: {errors}  ->  {run.chosen} selected"]


def fit_text(
    run: KernelFacts, names: Sequence[str], beta: Array, bootstrap: tuple[int, str] | None
) -> list[Block]:
    inference = "Sandwich inference available"
    if bootstrap is not None:
        inference = f"Bootstrap inference available, B = {bootstrap[0]}, {bootstrap[1].upper()} CI"
    return [
        "GKRReg -- Gaussian Kernel Robust Regression",
        "-" * 44,
        f"gamma^2 : {run.gamma2:.4g}  (method: {run.method})",
        f"Iterations: {run.iterations}  [{'converged' if run.converged else 'DID NOT converge'}]",
        *_choice_lines(run),
        *run.sample_lines,
        "",
        "Coefficients:",
        Grid.vector(names, rounded_column(beta, 4)),
        "",
        f"({inference} -- use summary() for the full table)",
    ]


def residual_lines(residuals: Array, digits: int) -> list[Block]:
    values = quartiles(residuals)
    return ["Residuals:", Grid.vector(QUARTILE_NAMES, _column(values, np.abs(values).max(), digits))]


def _column(values: Array, spread: Array | float, digits: int) -> list[str]:
    """A `rounded_column`, in which a value may show as 0 if its ``spread`` shows with two digits.

    Such a value is near 0 by chance, and not for its units, so it needs no significant digits.
    """
    return rounded_column(np.where(spread >= 10.0 ** (1 - digits), np.round(values, digits), values), digits)


def _p_values(p_values: Array, digits: int) -> list[str]:
    """The p-values as text: rounded, though never to 0, and without the trailing zeros that all share."""
    if (np.round(p_values[p_values >= _SMALL_P], digits) == 0).any():
        digits = 3
    rounded = rounded_column(np.round(p_values, digits), digits)
    return [f"{p:.3e}" if p < _SMALL_P else text for p, text in zip(p_values, rounded)]


def inference_lines(
    names: Sequence[str],
    header: Sequence[str],
    tests: CoefficientTests,
    source: str,
    digits: int,
    signif_stars: bool,
) -> list[Block]:
    """The table of coefficients, and the line ``source`` that says where its standard errors come from."""
    columns = [
        _column(column, tests.se, digits) for column in (tests.estimate, tests.se, tests.lower, tests.upper)
    ]
    columns.append(_p_values(tests.p_value, digits))
    if not signif_stars:
        return ["Coefficients:", Grid(header, columns, names), f"({source})"]
    grid = Grid([*header, ""], [*columns, [stars(p) for p in tests.p_value]], names)
    return ["Coefficients:", grid, *star_legend("'", "'"), f"({source})"]


def closing_lines(
    run: KernelFacts, r_squared: Sequence[float], weights: Array, notes: Sequence[str]
) -> list[Block]:
    plain, weighted = (fixed(value, 4) if abs(value) < 1e10 else f"{value:.4g}" for value in r_squared)
    return [
        f"gamma^2: {run.gamma2:.4g}  |  method: {run.method}  |  iterations: {run.iterations}  |  "
        f"converged: {str(run.converged).upper()}",
        f"R-squared: {plain}  |  Weighted R-squared: {weighted}",
        f"Kernel weights -- min: {weights.min():.4f}  mean: {weights.mean():.4f}  max: {weights.max():.4f}",
        *_choice_lines(run),
        *run.sample_lines,
        *note_lines(notes),
    ]


def by_term(names: Sequence[str], labels: Sequence[str], table: Array, se: Array, digits: int) -> Grid:
    """A column of the ``table`` (rows, p) for each coefficient, whose standard errors are ``se`` (p,)."""
    return Grid(names, [_column(column, spread, digits) for column, spread in zip(table.T, se)], labels)


def with_p_values(grid: Grid, p_values: Array, digits: int) -> Grid:
    """The grid whose last row holds ``p_values``, with those written anew that their column has garbled."""
    columns = []
    for cells, p in zip(grid.columns, p_values):
        is_garbled = "e" in cells[-1] or p < _SMALL_P
        columns.append([*cells[:-1], *_p_values(np.array([p]), digits)] if is_garbled else cells)
    return replace(grid, columns=columns)


def bootstrap_text(kept: int, failed: int, conf: float, kind: str, table: Grid) -> list[Block]:
    counts = f"Replicates: {kept} valid / {failed} failed  |  conf = {100 * conf:g}%  |  type = {kind}"
    return ["GKRReg Bootstrap", "-" * 17, counts, "", table]
