"""The text of gkrr's fits, summaries and bootstraps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._numbers import fixed
from ..estimators.estimates import LinearEstimate
from ..estimators.gkr.estimate import KernelRun
from ..estimators.gkr.widths import Adaptive
from ..estimators.gkr.widths.auto import Auto
from ..inference.wald import CoefficientTests
from .document import Block, Grid
from .formats import (
    QUARTILE_NAMES,
    decimals_for,
    quartiles,
    rounded_column,
    star_legend,
    stars,
)

_USUAL_DIGITS = 4  # a user who asks for fewer gets no more, except in the standard errors
_SMALL_P = 0.001  # below this, R's gkrreg turns to exponents


_SCALE_FROM = {
    "start": "the S-estimate was kept",
    "challenger": "the S-estimate was replaced as start",
    "ties": "ties set the scale",
}


def _choice_lines(run: KernelRun) -> list[Block]:
    width = run.method.width
    if isinstance(width, Adaptive) and not width.is_exact:
        return [
            f"Adaptive width: {width.rung} s^2, with s = {width.scale:.4g}; {_SCALE_FROM[width.scale_from]}"
        ]
    if not isinstance(width, Auto):
        return []
    values = np.broadcast_to(np.array(width.errors, float), len(width.candidates))
    errors = "  ".join(f"{rule.label} = {value:.4g}" for rule, value in zip(width.candidates, values))
    return [f"Out-of-bag MSE: {errors}  ->  {width.chosen.label} selected"]


def fit_text(
    run: KernelRun,
    estimate: LinearEstimate,
    names: Sequence[str],
    sample_lines: list[Block],
    bootstrap: tuple[int, str] | None,
) -> list[Block]:
    beta = np.full(len(names), np.nan)
    beta[estimate.kept] = estimate.beta
    inference = "Sandwich inference available"
    if bootstrap is not None:
        inference = f"Bootstrap inference available, B = {bootstrap[0]}, {bootstrap[1].upper()} CI"
    return [
        "GKRReg -- Gaussian Kernel Robust Regression",
        "-" * 44,
        f"gamma^2 : {run.gamma2:.4g}  (method: {run.method.width.label})",
        f"Iterations: {estimate.iterations}  [{'converged' if estimate.converged else 'DID NOT converge'}]",
        *_choice_lines(run),
        *sample_lines,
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
    for_se = decimals_for(tests.se, digits)
    decimals = for_se if digits >= _USUAL_DIGITS else digits
    columns = [_column(column, tests.se, decimals) for column in (tests.estimate, tests.lower, tests.upper)]
    columns.insert(1, _column(tests.se, tests.se, for_se))
    columns.append(_p_values(tests.p_value, digits))
    if not signif_stars:
        return ["Coefficients:", Grid(header, columns, names), f"({source})"]
    grid = Grid([*header, ""], [*columns, [stars(p) for p in tests.p_value]], names)
    return ["Coefficients:", grid, *star_legend("'", "'"), f"({source})"]


def closing_lines(run: KernelRun, estimate: LinearEstimate, r_squared: Sequence[float]) -> list[Block]:
    weights = estimate.weights
    assert weights is not None
    plain, weighted = (fixed(value, 4) if abs(value) < 1e10 else f"{value:.4g}" for value in r_squared)
    return [
        f"gamma^2: {run.gamma2:.4g}  |  method: {run.method.width.label}  |  iterations: "
        f"{estimate.iterations}  |  converged: {str(estimate.converged).upper()}",
        f"R-squared: {plain}  |  Weighted R-squared: {weighted}",
        f"Kernel weights -- min: {weights.min():.4f}  mean: {weights.mean():.4f}  max: {weights.max():.4f}",
        *_choice_lines(run),
    ]


def by_term(names: Sequence[str], labels: Sequence[str], table: Array, se: Array, digits: int) -> Grid:
    """A column of the ``table`` (rows, p) for each coefficient, whose standard errors are ``se`` (p,)."""
    return Grid(
        names,
        [_column(column, own, decimals_for(own, digits)) for column, own in zip(table.T, se[:, None])],
        labels,
    )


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
