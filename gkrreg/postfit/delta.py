"""``delta_method``: functions of the coefficients, linearised at their estimates.

The grammar is that of hypothesis_parser.py, with products and ratios of any parts, ``^``, exp, log and sqrt.
A part has the value (p + 1,): its gradient, and then what it comes to.
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks as check
from .._arrays import Array
from ..errors import InferenceWarning, warn
from ..inference.wald import CoefficientTests, t_tests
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
        if exponent[-1] < 0 and base[:-1].any():
            self.divisors[-1].append(base)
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
    is_unbounded = []
    for text in texts:
        parser = _FunctionParser(text, regression)
        with np.errstate(all="ignore"):
            equations = parser.equations()
        found += equations
        sides += parser.sides
        for equation, divisors in zip(equations, parser.divisors):
            of_divisors = [_divisor_test(regression, divisor, level) for divisor in divisors]
            is_unbounded.append(any(test.lower <= 0 <= test.upper for test in of_divisors))
            if is_unbounded[-1]:
                problem = "may be 0, since its interval holds 0. So the ratio has no interval and no p-value"
            elif any(abs(test.statistic) < _CLEAR_OF_ZERO for test in of_divisors):
                problem = f"is within {_CLEAR_OF_ZERO} standard errors of 0, so its interval is unreliable"
            else:
                continue
            notes.append(
                f"a divisor in {equation.text!r} {problem}. To test one value r of a / b, use wald_test on "
                "a - r * b."
            )
            warn(f"A{notes[-1][1:]}", InferenceWarning)
    names = [one.text for one in found]
    L = np.array([one.multiples for one in found])
    values, null = np.array(sides).T
    tests = row_tests(
        regression, L, values - regression.kept(L) @ regression.estimate.beta, names, level, null
    )
    assert tests.is_void is not None
    tests = replace(tests.with_void(tests.is_void, np.array(is_unbounded)), is_void=tests.is_void)
    labels = [Label("term", names, names)]
    lines = ["The delta method takes each function to be linear near the estimates."]
    about = Description("Functions of the coefficients", lines, level, 0.0, tuple(notes))
    return estimates(labels, tests, None, about)


def _divisor_test(regression: FittedRegression, part: Array, level: float) -> CoefficientTests:
    """The test and interval of one part of an expression."""
    L = regression.kept(part[None, :-1])
    covariance = regression.estimate.covariance
    return t_tests(part[-1:], covariance.se(L), covariance.df_of(L), level)
