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
from ..inference.estimable import ESTIMABLE
from ..inference.wald import CoefficientTests, combination_tests, holm, t_tests
from ..models.caveats.joint_tests import warn_of_constants, warn_of_rounding_error, warn_of_undetermined
from ..report import lm_text
from ..report.document import Summary
from .anova import linear_test
from .hypothesis_parser import read_hypotheses
from .regression import FittedRegression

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
    _is_void: Array | None = None

    @property
    def p_adjusted(self) -> pd.Series:
        """Each hypothesis's p-value, adjusted for their number by Holm's method. The intervals are not.

        It is NaN for a test that means nothing.
        """
        p_values = self.contrasts.p_value.to_numpy()
        if self._is_void is not None:
            p_values = np.where(self._is_void, np.nan, p_values)
        return pd.Series(holm(p_values), self.contrasts.index.copy(), name="p_adjusted")


def wald_test(regression: FittedRegression, hypotheses: Any, rhs: Any, level: float) -> WaldTest:
    texts = as_texts(hypotheses)
    if texts is None:
        L, null = _from_matrix(hypotheses, rhs, regression.names)
    elif rhs is not None:
        raise ValueError('rhs goes with a matrix. In a text, write the value after "=".')
    else:
        texts, L, null = from_texts(texts, regression.names)
    is_undetermined = _is_undetermined(regression, L)
    L = on_kept_columns(regression, L)
    covariance = regression.estimate.covariance
    each = combination_tests(covariance, regression.estimate.beta, L, level, null)
    independent = independent_rows(L, null, each.se)
    each = each.with_void(_void_hypotheses(regression, L) | is_undetermined, covariance.is_rounding_error(L))
    joint = linear_test(regression, L[independent], null[independent], "these hypotheses")
    columns = {
        "estimate": each.estimate,
        "null_value": null,
        "std_error": each.se,
        "statistic": each.statistic,
        "p_value": each.p_value,
        "conf_low": each.lower,
        "conf_high": each.upper,
    }
    labels = (
        hypotheses.index.copy() if isinstance(hypotheses, pd.DataFrame) else pd.Index(texts or range(len(L)))
    )
    warn_of_undetermined(labels[is_undetermined].tolist())
    columns |= {"p_adjusted": holm(each.valid_p_value), "df": covariance.df if each.df is None else each.df}
    contrasts = pd.DataFrame(columns, labels)
    adjusted = columns["p_adjusted"] if len(L) > 1 else None
    blocks = lm_text.wald_text([str(label) for label in labels], each, adjusted, level, joint)
    return WaldTest(
        blocks, joint.statistic, joint.df, joint.df_denominator, joint.p_value, contrasts, each.is_void
    )


def row_tests(
    regression: FittedRegression,
    L: Array,
    constants: Array,
    names: Sequence[str],
    level: float,
    null: Array | float = 0.0,
) -> CoefficientTests:
    """The test of each L beta + constant by itself, with the warnings that `wald_test` would give it.

    L (q, p) has all the design's columns. A row that holds NaN gives NaN, and the caller says why.
    """
    rows = np.flatnonzero(~np.isnan(L).any(axis=1))
    is_undetermined = _is_undetermined(regression, L[rows])
    L = on_kept_columns(regression, L[rows])
    covariance = regression.estimate.covariance
    df = np.full(len(rows), covariance.df_of(L) if len(rows) else np.nan, float)
    estimate = L @ regression.estimate.beta + constants[rows]
    each = t_tests(estimate, covariance.se(L), df, level, np.broadcast_to(null, len(names))[rows])
    is_constant = ~L.any(axis=1)
    is_lost = covariance.is_rounding_error(L) & ~is_constant
    is_void = _void_hypotheses(regression, L) | is_undetermined
    each = replace(each, df=df).with_void(is_void, is_lost | is_constant)
    warn_of_constants([names[row] for row in rows[is_constant]])
    warn_of_undetermined([names[row] for row in rows[is_undetermined]])
    if is_lost.any():
        warn_of_rounding_error(check.listing((names[row] for row in rows[is_lost]), 3))
    if regression.level_checks is not None:
        tested = np.flatnonzero(~is_lost & ~is_constant)
        regression.level_checks.check_single_tests(
            L[tested], df[tested], [names[row] for row in rows[tested]]
        )
    return replace(each, is_void=(is_void | is_lost) & ~is_constant).spread(rows, len(names))


def _is_undetermined(regression: FittedRegression, L: Array) -> Array:
    """Marks (q,) of the hypotheses L, on all columns, whose value depends on the column that was left out.

    One that involves an aliased column is either estimable, or refused by `on_kept_columns`.
    """
    has_aliased = np.delete(L, regression.estimate.kept, axis=1).any(axis=1)
    return regression.is_undetermined(regression.kept(L)) & ~has_aliased


def _void_hypotheses(regression: FittedRegression, L: Array) -> Array:
    """Marks (q,) of the hypotheses L whose tests mean nothing, though the data determine them.

    One that involves void coefficients may still hold: a difference of two levels does not need the baseline.
    """
    estimate = regression.estimate
    is_void = np.full(len(L), estimate.exact)
    if estimate.is_void is None:
        return is_void
    if estimate.is_void.all() or regression.level_checks is None:
        return np.ones(len(L), bool)
    is_suspect = L[:, estimate.is_void].any(axis=1)
    if is_suspect.any():
        is_void[is_suspect] |= regression.level_checks.has_full_leverage(L[is_suspect])
    return is_void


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


def on_kept_columns(regression: FittedRegression, L: Array) -> Array:
    """L (q, p) without the aliased columns. Refuses a hypothesis that the data do not determine.

    One may involve aliased columns and still be estimable, as a difference of fitted means is.
    """
    kept = regression.estimate.kept
    involved = np.setdiff1d(np.flatnonzero(L.any(axis=0)), kept)
    if len(involved) and not is_estimable(regression, L[L[:, involved].any(axis=1)]).all():
        names = check.listing(regression.names[j] for j in involved)
        raise ValueError(f"The hypotheses involve the aliased {names}, which has no estimate. Leave it out.")
    return L[:, kept]


def is_estimable(regression: FittedRegression, L: Array) -> Array:
    """Marks the rows of L (q, p) whose L beta is the same whichever collinear columns are left out."""
    if not regression.has_aliases:
        return np.ones(len(L), bool)
    aliases = regression.aliases
    with np.errstate(all="ignore"):
        rows = L / aliases.norms
        misses = np.abs(rows[:, aliases.aliased] - rows[:, aliases.kept] @ aliases.unit_combinations)
    return np.array(
        (misses <= ESTIMABLE * np.abs(rows[:, aliases.kept]).max(axis=1, keepdims=True)).all(axis=1)
    )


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
