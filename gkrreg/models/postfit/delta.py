"""``delta_method``: functions of the coefficients, linearised at their estimates.

The grammar is that of hypothesis_parser.py, with products and ratios of any parts, ``^``, exp, log and sqrt.
A part has the value (p + 1,): its gradient, and then what it comes to.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ...errors import InferenceWarning, warn
from .estimates import Description, Estimates, Label, estimates
from .hypotheses import row_tests
from .hypothesis_parser import HypothesisParser, LinearHypothesis
from .regression import FittedRegression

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
        self.divisors: list[Array] = []

    def equation(self) -> LinearHypothesis:
        """A constant on the right is the value tested. Anything else there is subtracted."""
        start = self.next.start
        left = self.sum(0)
        right = self.sum(0) if self.takes("=") else np.zeros(len(left))
        if right[:-1].any():
            left, right = left - right, 0 * right
        if not np.isfinite([left, right]).all():
            self.refuse(
                "at the estimates it divides by 0, overflows, or takes the log or root of a negative number"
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
        if exponent[-1] < 0:
            self.divisors.append(base)
        value = base[-1] ** exponent[-1]
        gradient = exponent[-1] * base[-1] ** (exponent[-1] - 1) * base[:-1]
        if exponent[:-1].any():
            gradient = gradient + value * np.log(base[-1]) * exponent[:-1]
        return np.append(gradient, value)

    def atom(self, depth: int) -> Array:
        token = self.next
        if token.kind in _FUNCTIONS and self.takes(token.kind):
            function, derivative = _FUNCTIONS[token.kind]
            inner = super().atom(depth + 1)
            value = np.append(derivative(inner[-1]) * inner[:-1], function(inner[-1]))
        else:
            value = super().atom(depth)
        if token.kind == "name":
            value[-1] = self.coefficients[value.argmax()]
            if np.isnan(value[-1]):
                self.refuse(f"{token.text!r} is aliased, and has no estimate")
        return self.power(value, self.factor(depth + 1)) if self.takes("^") else value


def delta_method(regression: FittedRegression, expressions: Any, level: Any) -> Estimates:
    level = check.probability("level", level)
    texts = check.as_list(expressions)
    if not texts or not all(isinstance(text, str) for text in texts):
        raise TypeError('expressions must be a text such as "a / b", or a list of texts.')
    found, sides, notes = [], [], []
    for text in texts:
        parser = _FunctionParser(text, regression)
        with np.errstate(all="ignore"):
            found += parser.equations()
        sides += parser.sides
        if any(_is_near_zero(regression, divisor) for divisor in parser.divisors):
            notes.append(
                f"a divisor in {text!r} is within {_CLEAR_OF_ZERO} standard errors of 0, so its interval is "
                "unreliable. To test one value r of a / b, use wald_test on a - r * b."
            )
            warn(f"A{notes[-1][1:]}", InferenceWarning)
    names = [one.text for one in found]
    L = np.array([one.multiples for one in found])
    values, null = np.array(sides).T
    tests = row_tests(
        regression, L, values - regression.kept(L) @ regression.estimate.beta, names, level, null
    )
    labels = [Label("term", names, names)]
    lines = ["The delta method takes each function to be linear near the estimates."]
    about = Description("Functions of the coefficients", lines, level, 0.0, tuple(notes))
    return estimates(labels, tests, None, about)


def _is_near_zero(regression: FittedRegression, part: Array) -> bool:
    [se] = regression.estimate.covariance.se(regression.kept(part[None, :-1]))
    return bool(abs(part[-1]) < _CLEAR_OF_ZERO * se)
