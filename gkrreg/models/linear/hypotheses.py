"""``wald_test``: linear hypotheses, written as text or as a matrix."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._storage import stored
from ...estimators.basis import COLLINEAR
from ...estimators.inference import t_tests
from ...report import lm_text
from ...report.document import Summary
from .anova import linear_test
from .solution import Solution

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


@stored("wald test")
@dataclass(frozen=True, repr=False, eq=False)
class WaldTest(Summary):
    """The result of ``fit.wald_test``.

    Attributes
    ----------
    statistic : float
        F, or chi-squared if ``df_denominator`` is infinite.
    df : int
    df_denominator, p_value : float
    contrasts : DataFrame
        Each hypothesis by itself: its estimate, test and interval.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> round(lm("calls ~ year", load_dataset("belgium_calls")).wald_test("year = 0.1").p_value, 4)
    0.0233
    """

    statistic: float
    df: int
    df_denominator: float
    p_value: float
    contrasts: pd.DataFrame


def wald_test(solution: Solution, hypotheses: Any, rhs: Any, level: float) -> WaldTest:
    texts = _texts(hypotheses)
    if texts is None:
        L, null = _from_matrix(hypotheses, rhs, solution.names)
    elif rhs is not None:
        raise ValueError('rhs goes with a matrix. In a text, write the value after "=".')
    else:
        rows = np.array([_equation(text, solution.names) for text in texts])
        L = rows[:, :-1]
        null = 0.0 - rows[:, -1]
    L = _testable(solution, L)
    covariance = solution.estimate.covariance
    each = t_tests(L @ solution.estimate.beta, covariance.se(L), covariance.df_of(L), level, null)
    joint = linear_test(solution, L, null, "these hypotheses")
    columns = {
        "estimate": each.estimate,
        "null_value": null,
        "std_error": each.se,
        "statistic": each.statistic,
        "p_value": each.p_value,
        "conf_low": each.lower,
        "conf_high": each.upper,
    }
    blocks = lm_text.wald_text(texts or [str(k) for k in range(len(L))], each, level, joint)
    contrasts = pd.DataFrame(columns, texts)
    return WaldTest(blocks, joint.statistic, joint.df, joint.df_denominator, joint.p_value, contrasts)


def _texts(hypotheses: Any) -> list[str] | None:
    if isinstance(hypotheses, str):
        return [hypotheses]
    if (
        isinstance(hypotheses, list | tuple | np.ndarray | pd.Index)
        and len(hypotheses) > 0
        and all(isinstance(one, str) for one in hypotheses)
    ):
        return [str(one) for one in hypotheses]
    return None


def _from_matrix(hypotheses: Any, rhs: Any, names: Sequence[str]) -> tuple[Array, Array]:
    if isinstance(hypotheses, pd.DataFrame):
        rows = [row for _, row in hypotheses.iterrows()]
    elif isinstance(hypotheses, list | tuple | np.ndarray) and len(hypotheses) and np.ndim(hypotheses[0]):
        rows = list(hypotheses)
    else:
        rows = [hypotheses]
    L = np.array([check.named_vector("Each row of hypotheses", row, names) for row in rows])
    if rhs is None or check.is_number(rhs):
        return L, np.full(len(L), check.number("rhs", rhs or 0))
    return L, check.vector("rhs", rhs, len(L))


def _equation(text: str, names: Sequence[str]) -> Array:
    """(p + 1,): the left side less the right, as each name's multiple and then the constant."""
    # Names may hold any sign, so they are matched as they stand, the longest first.
    name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    item = re.compile(
        rf"\s*(?P<sign>[-+]?)\s*(?:(?:(?P<times>{_NUMBER})\s*\*?\s*)??(?P<name>{name})|(?P<number>{_NUMBER}))"
        r"\s*(?=[-+=]|$)"
    )
    rest = text.replace("−", "-") if "−" not in name else text
    row = np.zeros(len(names) + 1)
    side = 1.0
    while True:
        match = item.match(rest)
        if match is None:
            word = re.split(r"[-+=]", re.sub(rf"^[-+\s]*(?:{_NUMBER}\s*\*?)?", "", rest))[0].strip()
            problem = f"{word!r} is not a coefficient" if word else "a number or a coefficient is missing"
            raise ValueError(
                f"Cannot read the hypothesis {text!r}: {problem}. Write it like 'a + 2*b = 1', with names "
                f"from {check.listing(names)}.{check.suggestion(word, names)}"
            )
        sign = -side if match["sign"] == "-" else side
        if match["name"]:
            row[list(names).index(match["name"])] += sign * float(match["times"] or 1)
        else:
            row[-1] += sign * float(match["number"])
        rest = rest[match.end() :]
        if not rest:
            break
        if rest.startswith("="):
            if side < 0:
                raise ValueError(
                    f"The hypothesis {text!r} has two '='. Give a list, one equation in each text."
                )
            side = -1.0
            rest = rest.removeprefix("=").removeprefix("=")
    if not math.isfinite(row.sum()):
        raise ValueError(f"The hypothesis {text!r} holds a number that is too large.")
    return row


def _testable(solution: Solution, L: Array) -> Array:
    """L on the columns kept."""
    kept = solution.estimate.kept
    if len(aliased := np.setdiff1d(np.flatnonzero(L.any(axis=0)), kept)):
        names = check.listing(solution.names[j] for j in aliased)
        raise ValueError(f"The hypotheses involve the aliased {names}, which has no estimate. Leave it out.")
    L = L[:, kept]
    # Neither the units of a coefficient nor the size of a row may decide the rank.
    even = L / np.where(L.any(axis=0), np.abs(L).max(axis=0), 1.0)
    even /= np.where(even.any(axis=1), np.abs(even).max(axis=1), 1.0)[:, None]
    if np.linalg.matrix_rank(even, tol=COLLINEAR) < len(L):
        raise ValueError(
            "The hypotheses are not independent: one follows from the others, contradicts them, or holds no "
            "coefficient. Leave it out."
        )
    return L
