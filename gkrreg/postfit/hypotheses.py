"""``wald_test``: linear hypotheses, written as text or as a matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from .. import _checks as check
from .._arrays import Array
from .._storage import stored
from ..algebra.basis import COLLINEAR
from ..inference.combinations import assess, estimates_of
from ..inference.wald import RowStatus, holm
from ..report import lm_text
from ..report.document import Summary
from ..report.formats import note_lines
from ..report.reasons import reasons
from .checked_tests import WARNED_BY_THE_FIT, checked_test
from .hypothesis_parser import read_hypotheses
from .regression import LinearResult

_ROUNDING = 1e-12  # relatively
_UNNOTICED = 1e-3  # standard errors


@stored("wald test")
@dataclass(frozen=True, repr=False, eq=False)
class WaldTest(Summary):
    """The result of ``fit.wald_test``.

    Attributes
    ----------
    statistic : float
        F, or chi-squared if ``df_denominator`` is infinite.
    df : int
        The number of independent hypotheses.
    df_denominator : float
        The second degrees of freedom of F.
    p_value : float
        Of the joint test.
    contrasts : DataFrame
        Each hypothesis by itself: its estimate, test and interval, its `p_adjusted`, and its degrees of
        freedom ``df``. The rows are labelled by the texts, or like those of the matrix.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> fit = lm("calls ~ year", load_dataset("belgium_calls"))
    >>> round(fit.wald_test("year = 0.1").p_value, 4)
    0.0233
    """

    statistic: float
    df: int
    df_denominator: float
    p_value: float
    contrasts: pd.DataFrame
    _adjusted: Array

    @property
    def p_adjusted(self) -> pd.Series:
        """Each hypothesis's p-value, adjusted for their number by Holm's method. The intervals are not."""
        return pd.Series(self._adjusted, self.contrasts.index.copy(), name="p_adjusted", copy=True)


def wald_test(self: LinearResult, hypotheses: Any, rhs: Any = None, level: float = 0.95) -> WaldTest:
    """Test linear hypotheses about the coefficients, jointly and one by one, by `vcov`.

    Some may follow from others, as among all pairwise comparisons. The joint test is then that of the
    independent ones. The result's ``p_adjusted`` allows for their number, by Holm's method.

    Parameters
    ----------
    hypotheses : str, list of str, or matrix
        Such as ``["gb = gc", "(x + 2*z)/3 = 1"]`` or ``"x = 0, z = 0"``; without ``=``, a text is set to
        0. Or the matrix L of L beta = rhs, with a column for each coefficient.
    rhs : array_like, optional
        For a matrix; 0 by default. A Series or dict goes by the labels of the matrix's rows.
    level : float
        Of each hypothesis's interval.

    Returns
    -------
    WaldTest
        Print it, or read its ``p_value`` and ``contrasts``.

    Raises
    ------
    ValueError
        If the hypotheses name no coefficient of the fit, or contradict each other.

    Warns
    -----
    InferenceWarning
        If the joint test rejects too often, because too few rows or clusters lie behind it.

    See Also
    --------
    anova : Test whole terms.
    model_matrix : Rows whose differences compare groups.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> fit = gkrr("log_brain ~ log_body", load_dataset("mammals"), "robust")
    >>> round(fit.wald_test("log_body = 0.75").p_value, 3)
    0.806
    """
    regression = self._regression
    level = check.probability("level", level)
    texts = as_texts(hypotheses)
    if texts is None:
        L, null = _from_matrix(hypotheses, rhs, regression.names)
    elif rhs is not None:
        raise ValueError('rhs goes with a matrix. In a text, write the value after "=".')
    else:
        texts, L, null = from_texts(texts, regression.names)
    labels = (
        hypotheses.index.copy() if isinstance(hypotheses, pd.DataFrame) else pd.Index(texts or range(len(L)))
    )
    on_kept, _, status = estimates_of(regression.evidence, L, by_name=True)
    if (status == RowStatus.NOT_ESTIMABLE).any():
        involved = np.setdiff1d(np.flatnonzero(L.any(axis=0)), regression.estimate.kept)
        names = check.listing(regression.names[j] for j in involved)
        raise ValueError(f"The hypotheses involve the aliased {names}, which has no estimate. Leave it out.")
    assessed = assess(regression.evidence, L, by_name=True)
    each = assessed.tests(level, null)
    rows = independent_rows(on_kept, null, each.se)
    subject = check.listing(labels[status != RowStatus.SOUND]) or "these hypotheses"
    checked = checked_test(regression, on_kept[rows], null[rows], subject, status.max())
    joint = checked.warned(unless=WARNED_BY_THE_FIT)
    adjusted = holm(each.p_value)
    columns = {
        "estimate": each.estimate,
        "null_value": null,
        "std_error": each.se,
        "statistic": each.statistic,
        "p_value": each.p_value,
        "conf_low": each.lower,
        "conf_high": each.upper,
        "p_adjusted": adjusted,
        "df": each.df,
    }
    if regression.estimate.covariance.degrees is None:
        each = replace(each, df=None)
    notes = reasons(assessed.status, labels.tolist(), regression.cov_type)
    if joint.status != RowStatus.SOUND:
        notes.setdefault(int(joint.status), checked.doubt)
    blocks = lm_text.wald_text(list(map(str, labels)), each, adjusted if len(L) > 1 else None, level, joint)
    blocks += note_lines(list(notes.values()))
    return WaldTest(
        blocks,
        joint.statistic,
        joint.df,
        joint.df_denominator,
        joint.p_value,
        pd.DataFrame(columns, labels),
        adjusted,
    )


def as_texts(hypotheses: Any) -> list[str] | None:
    """The hypotheses as a list of texts; None if they are given in another way."""
    if isinstance(hypotheses, str):
        return [hypotheses]
    if (
        isinstance(hypotheses, list | tuple | np.ndarray | pd.Index | pd.Series)
        and len(hypotheses) > 0
        and all(isinstance(one, str) for one in hypotheses)
    ):
        return [str(one) for one in hypotheses]
    return None


def from_texts(texts: Sequence[str], names: Sequence[str]) -> tuple[list[str], Array, Array]:
    """The q equations that the ``texts`` hold: their own texts, L (q, p), and the values (q,) of L beta."""
    equations = [one for text in texts for one in read_hypotheses(text, names)]
    L = np.array([one.multiples for one in equations])
    return [one.text for one in equations], L, np.array([one.value for one in equations])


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
    """Put a labelled ``rhs`` in the order of the hypotheses' ``labels``. Any other goes by position."""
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


def independent_rows(L: Array, null: Array, se: Array) -> Array:
    """The positions of hypotheses from which all the others follow. ``se`` are their standard errors."""
    if not L.any(axis=1).all():
        raise ValueError(
            "One of the hypotheses holds no coefficient, so there is nothing to test. Leave it out."
        )
    # Neither the units of a coefficient nor the size of a row may decide the rank.
    even = L / np.where(L.any(axis=0), np.abs(L).max(axis=0), 1.0)
    sizes = np.abs(even).max(axis=1)
    even /= sizes[:, None]
    rank = np.linalg.matrix_rank(even, tol=COLLINEAR)
    if rank == len(L):
        return np.arange(rank)
    chosen = np.sort(linalg.qr(even.T, mode="r", pivoting=True)[1][:rank])
    shares = np.linalg.lstsq(even[chosen].T, even.T, rcond=None)[0].T
    shares[np.abs(shares) < _ROUNDING] = 0.0
    values = null / sizes
    # A value may miss what the others imply by the digits that were not typed, unless its test could tell.
    terms = np.abs(values) + np.abs(shares) @ np.abs(values[chosen])
    allowed = np.fmax(_ROUNDING * terms, np.fmin(COLLINEAR * terms, _UNNOTICED * se / sizes))
    if (np.abs(values - shares @ values[chosen]) > allowed).any():
        raise ValueError(
            "The hypotheses contradict each other: they are not independent, and cannot all hold. Correct "
            "the values that they are set to, or test them one at a time."
        )
    return chosen
