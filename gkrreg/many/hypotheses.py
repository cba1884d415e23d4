"""The ``hypotheses`` of ``fit_many``: read once, and then tested in each batch or single fit.

The tests of m fits and h hypotheses are an array (m, h, 6), whose last axis has the `FIELDS`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as check
from .._arrays import Array
from ..checks.findings import Code, Finding, Findings
from ..formula import Design
from ..inference.combinations import Evidence, assess, assess_jointly, estimates_of, main_effect
from ..inference.covariance import Covariance
from ..inference.estimable import term_hypothesis
from ..inference.wald import RowStatus
from ..postfit.anova import term_columns
from ..postfit.checked_tests import WARNED_BY_THE_FIT
from ..postfit.hypotheses import as_texts, from_texts, independent_rows
from ..postfit.hypothesis_parser import name_key
from ..report.reasons import reason

# Pickles rest on this order.
FIELDS = ("estimate", "std_error", "statistic", "df", "df_denominator", "p_value")


class NamedHypothesis(NamedTuple):
    """One entry of ``hypotheses``. On the columns of the whole design, it says that L beta = null."""

    name: str
    L: Array  # (q, p), with independent rows
    null: Array | float
    term: tuple[Array, Array] | None = None  # its `term_columns`, if a whole term is tested


def read_named_hypotheses(hypotheses: Any, design: Design) -> list[NamedHypothesis]:
    if hypotheses is None:
        return []
    if not isinstance(hypotheses, Mapping) or not all(isinstance(name, str) for name in hypotheses):
        raise TypeError('hypotheses must be a dict of names and texts, such as {"b - a": "gb - ga = 0"}.')
    if not hypotheses:
        raise ValueError("hypotheses is empty. Give one or more, or leave it out.")
    return [_read(name, given, design) for name, given in hypotheses.items()]


def _read(name: str, given: Any, design: Design) -> NamedHypothesis:
    texts = as_texts(given)
    if texts is None:
        raise TypeError(f"hypotheses[{name!r}] must be a term, or a text for wald_test; got {given!r}.")
    terms = {k: ":".join(term) for k, term in design.terms.items()}
    for k, label in terms.items():
        if len(texts) == 1 and name_key(texts[0]) == name_key(label):
            is_own, is_outer = term_columns(design, k)
            return NamedHypothesis(name, np.eye(design.n_columns)[is_own], 0.0, (is_own, is_outer))
    try:
        _, L, null = from_texts(texts, design.coding.names)
        rows = independent_rows(L, null, np.full(len(L), np.nan))
    except ValueError as error:
        raise ValueError(
            f"hypotheses[{name!r}]: {error} A whole term may be named too: {check.listing(terms.values())}."
        ) from None
    return NamedHypothesis(name, L[rows], null[rows])


def no_tests(m: int, h: int) -> Array:
    return np.full((m, h, len(FIELDS)), np.nan)


def hypothesis_tests(
    hypotheses: Sequence[NamedHypothesis], evidence: Evidence, of_design: Callable[[], Covariance]
) -> tuple[Array, Findings]:
    """The tests of one fit or a stack, and the reasons for those that are NaN."""
    m = np.size(evidence.is_void)
    tests = no_tests(m, len(hypotheses))
    findings: Findings = {}
    for j, (name, L, null, term) in enumerate(hypotheses):
        if len(L) == 1 and (
            term is None or not term[1].any()
        ):  # an estimate then means the same in every fit
            row = assess(evidence, L, by_name=True, with_df=False)
            tests[:, j, 0], tests[:, j, 1] = row.estimate[..., 0], row.se[..., 0]
        if term is None:
            L, _, status = estimates_of(evidence, L, by_name=True)
            known = status.max()
        else:
            L, known = main_effect(evidence, *term_hypothesis(evidence.aliases, *term), of_design)
        test = assess_jointly(evidence, L, null, known)
        for place, values in enumerate(test[:4], 2):
            tests[:, j, place] = values
        status = np.broadcast_to(test.status if L.size else RowStatus.NOT_ESTIMABLE, m)
        for one in np.setdiff1d(status, [RowStatus.SOUND, *WARNED_BY_THE_FIT]):
            text = reason(one, repr(name))
            if one == RowStatus.NOT_ESTIMABLE:
                text = f"this fit has no test of {name!r}, since it lacks a level or has collinear columns."
            findings[Finding(Code.DOUBT, text=text)] = np.flatnonzero(status == one).tolist()
    return tests, findings
