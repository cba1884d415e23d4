"""``wald_test``: linear hypotheses, written as text or as a matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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
from .equations_text import read_equations
from .solution import Solution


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
        equations = [one for text in texts for one in read_equations(text, solution.names)]
        texts = [one.text for one in equations]
        L = np.array([one.multiples for one in equations])
        null = np.array([one.value for one in equations])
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
        isinstance(hypotheses, list | tuple | np.ndarray | pd.Index | pd.Series)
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
    labels = hypotheses.index if isinstance(hypotheses, pd.DataFrame) else pd.RangeIndex(len(L))
    return L, check.vector("rhs", _in_order(rhs, labels), len(L))


def _in_order(rhs: Any, labels: pd.Index) -> Any:
    """A labelled ``rhs`` goes by the ``labels`` of the hypotheses, if those have any."""
    if isinstance(rhs, pd.DataFrame) and rhs.shape[1] == 1:
        rhs = rhs.iloc[:, 0]
    if not isinstance(rhs, pd.Series | Mapping):
        return rhs
    given = pd.Series(rhs)
    positions = pd.RangeIndex(len(given))
    if given.index.equals(labels):
        return given
    if labels.is_unique and given.index.is_unique and set(given.index) == set(labels):
        return given.reindex(labels)
    if not (given.index.equals(positions) or labels.equals(positions)):
        raise ValueError(
            f"rhs has the labels {check.listing(given.index)}, but the rows of hypotheses have "
            f"{check.listing(labels)}. Give both the same, or pass a list to go by position."
        )
    return given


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
