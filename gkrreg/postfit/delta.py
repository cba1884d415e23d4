"""``delta_method``: functions of the coefficients, linearised at their estimates.

The grammar is that of hypothesis_parser.py, with products and ratios of any parts, ``^``, exp, log and sqrt.
A part has the value (p + 1,): its gradient, and then what it comes to.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks as check
from .._arrays import Array
from ..errors import InferenceWarning, warn
from ..inference.combinations import assess
from ..inference.wald import RowStatus
from ..report.reasons import as_sentence
from .checked_tests import warn_of_rows
from .estimates import Description, Estimates, Label, estimates
from .hypothesis_parser import HypothesisParser, LinearHypothesis
from .regression import FittedRegression, LinearResult

_CLEAR_OF_ZERO = 4  # standard errors; a divisor any nearer makes the ratio far from normal
# Each with its derivative.
_FUNCTIONS: dict[str, tuple[Any, Any]] = {
    "exp": (np.exp, np.exp),
    "log": (np.log, np.reciprocal),
    "sqrt": (np.sqrt, lambda u: 0.5 / np.sqrt(u)),
}


class _FunctionParser(HypothesisParser):
    """Reads functions of the coefficients. Their values and right sides are kept in ``sides``."""

    subject = "expression"
    example = "-a / (2 * b)"
    signs = re.compile(r"==?|\*\*|[-−+*/(),^]|(?:exp|log|sqrt)(?=\s*\()")

    def __init__(self, text: str, regression: FittedRegression) -> None:
        super().__init__(text, regression.names)
        self.coefficients = regression.coefficients
        self.sides: list[tuple[float, float]] = []
        self.divisors: list[list[Array]] = []  # of each equation

    def equation(self) -> LinearHypothesis:
        """A constant on the right is the value tested. Anything else there is subtracted."""
        start = self.next.start
        self.divisors.append([])
        left = self.sum(0)
        right = self.sum(0) if self.takes("=") else np.zeros(len(left))
        if right[:-1].any():
            left, right = left - right, 0 * right
        if not np.isfinite([left, right]).all():
            raise ValueError(
                f"At the estimates, {self.text!r} divides by 0, overflows, or takes the log or root of a "
                "negative number. Change the expression."
            )
        if not left[:-1].any():
            self.refuse("it does not depend on any coefficient")
        self.sides.append((left[-1], right[-1]))
        return LinearHypothesis(self.text[start : self.next.start].strip(), left[:-1], right[-1])

    def combined(self, left: Array, right: Array, divides: bool) -> Array:
        if divides:
            right = self.power(right, np.append(0 * right[:-1], -1.0))
        return np.append(left[:-1] * right[-1] + left[-1] * right[:-1], left[-1] * right[-1])

    def power(self, base: Array, exponent: Array) -> Array:
        if exponent[-1] < 0 and base[:-1].any():
            self.divisors[-1].append(base)
        value = base[-1] ** exponent[-1]
        gradient = exponent[-1] * base[-1] ** (exponent[-1] - 1) * base[:-1]
        if exponent[:-1].any():
            gradient = gradient + value * np.log(base[-1]) * exponent[:-1]
        return np.append(gradient, value)

    def atom(self, depth: int) -> Array:
        kind = self.next.kind
        is_function = kind in _FUNCTIONS and self.takes(kind)
        token = self.next
        value = super().atom(depth + is_function)
        if token.kind == "name":
            value[-1] = self.coefficients[value.argmax()]
            if np.isnan(value[-1]):
                raise ValueError(
                    f"{token.text!r} is aliased, and has no estimate. Leave it out of {self.text!r}."
                )
        if is_function:
            function, derivative = _FUNCTIONS[kind]
            value = np.append(derivative(value[-1]) * value[:-1], function(value[-1]))
        return self.power(value, self.factor(depth + 1)) if self.takes("^") else value


def delta_method(self: LinearResult, expressions: str | Sequence[str], level: float = 0.95) -> Estimates:
    """Functions of the coefficients with their intervals, as car's ``deltaMethod``.

    The manual has an example, in :ref:`effects:Functions of the coefficients`.

    Parameters
    ----------
    expressions : str or sequence of str
        Written as for `wald_test`, and also with products, ratios, ``^``, ``exp``, ``log`` and ``sqrt``:
        ``"-age / (2 * I(age^2))"``. Each is tested against 0, or against a number after ``=``.
    level : float
        Of the intervals.

    Returns
    -------
    Estimates
        Print it, plot it, or take its ``table``.

    Warns
    -----
    InferenceWarning
        If a divisor is within 4 standard errors of 0, since the interval is then unreliable. If the
        divisor's own interval holds 0, there is no interval and no p-value.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> fit = lm("delivery_time ~ .", load_dataset("delivery"))
    >>> fit.delta_method("distance / n_products").table.estimate.round(4).tolist()
    [0.0089]
    """
    regression = self._regression
    level = check.probability("level", level)
    texts = check.as_list(expressions)
    if not texts or not all(isinstance(text, str) for text in texts):
        raise TypeError('expressions must be a text such as "a / b", or a list of texts.')
    found, sides, divisors = [], [], []
    for text in texts:
        parser = _FunctionParser(text, regression)
        with np.errstate(all="ignore"):
            found += parser.equations()
        sides += parser.sides
        divisors += parser.divisors
    names = [one.text for one in found]
    L = np.array([one.multiples for one in found])
    values, null = np.array(sides).T
    rows = assess(regression.evidence, L, by_name=True)._replace(estimate=values)
    notes = []
    for row, parts in enumerate(divisors):
        if not parts or rows.status[row] != RowStatus.SOUND:
            continue
        gradients, own = np.array(parts)[:, :-1], np.array(parts)[:, -1]
        tests = assess(regression.evidence, gradients, by_name=True)._replace(estimate=own).tests(level)
        if not (tests.lower * tests.upper > 0).all():
            rows.status[row] = RowStatus.UNBOUNDED
        elif (np.abs(tests.statistic) < _CLEAR_OF_ZERO).any():
            notes.append(
                f"a divisor in {names[row]!r} is within {_CLEAR_OF_ZERO} standard errors of 0, so its "
                "interval is unreliable. To test one value r of a / b, use wald_test on a - r * b."
            )
            warn(as_sentence(notes[-1]), InferenceWarning)
    notes += warn_of_rows(regression, L, rows, names)
    lines = ["The delta method takes each function to be linear near the estimates."]
    about = Description("Functions of the coefficients", lines, level, 0.0, notes)
    return estimates([Label("term", names, names)], rows.tests(level, null), None, about)
