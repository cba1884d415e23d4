"""The text of kreg and krls."""

from __future__ import annotations

from collections.abc import Sequence

from .._arrays import Array
from .._numbers import r_format
from ..inference.wald import CoefficientTests
from .document import Block, Grid
from .formats import coefficient_table, significant

KRLS_TITLE = "Kernel Regularized Least Squares (KRLS)"
EFFECT_HEADER = ("Estimate", "Std. Err", "t value", "Pr(>|t|)")
QUARTILES = ("25%", "50%", "75%")
_WIDTH = 79  # characters, as R wraps at 80


def predictor_table(names: Sequence[str], kinds: Sequence[str], widths: Array, digits: int) -> Grid:
    return Grid(["Type", "Bandwidth"], [kinds, [significant(width, digits) for width in widths]], names)


def gradient_table(names: Sequence[str], header: Sequence[str], table: Array, digits: int) -> Grid:
    """The quartiles of each predictor's gradients. Each has its own unit, so each row is formatted apart."""
    return Grid(header, list(zip(*(r_format(row, digits) for row in table))), names)


def krls_header(n: int, p: int, sigma: float, lam: float, r_squared: float, one_line: bool) -> list[Block]:
    size = [f"n = {n}", f"p = {p}"]
    fit = [
        f"{name} = {significant(value)}"
        for name, value in (("sigma", sigma), ("lambda", lam), ("R^2", r_squared))
    ]
    if one_line:
        lines = ["  ".join(size + fit)]
    else:
        lines = ["   ".join(size), "   ".join(fit)]
    return [KRLS_TITLE, *(f"  {line}" for line in lines)]


def average_effects(names: Sequence[str], average: Array) -> list[Block]:
    return ["", "Average Marginal Effects:", Grid.vector(names, r_format(average, 7), _WIDTH)]


def effect_tests(names: Sequence[str], tests: CoefficientTests) -> list[Block]:
    return ["", "Average Marginal Effects:", *coefficient_table(names, EFFECT_HEADER, tests, 5, True, _WIDTH)]


def effect_quartiles(names: Sequence[str], table: Array) -> list[Block]:
    grid = Grid(names, [r_format(column, 7) for column in table.T], QUARTILES, _WIDTH)
    return ["", "Quartiles of Pointwise Marginal Effects:", grid]
