"""The ``hypotheses`` of ``fit_many``: read once, and then tested in each batch or single fit.

The tests of m fits and h hypotheses are an array (m, h, 7), whose last axis has the `FIELDS`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as check
from .._arrays import Array
from ..errors import InferenceWarning, warn
from ..formula import Design
from ..inference.covariance import Covariance
from ..inference.wald import JointTest, joint_test, wald_statistic
from ..postfit.anova import linear_test, outer_columns, selection_matrix, term_hypothesis, term_test
from ..postfit.hypotheses import as_texts, from_texts, independent_rows, on_kept_columns
from ..postfit.regression import FittedRegression

# Pickles rest on this order.
FIELDS = ("estimate", "std_error", "statistic", "df", "df_denominator", "p_value", "is_void")


class NamedHypothesis(NamedTuple):
    """One entry of ``hypotheses``. On the columns of the whole design, it says that L beta = null."""

    name: str
    texts: list[str]
    term: int | None  # its number in the coding's ``assign``, if a whole term is tested
    L: Array  # (q, p), with independent rows
    null: Array  # (q,)
    given: Array  # (g, p): for a term, the interactions that hold it, which its test leaves out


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
        if len(texts) == 1 and _parts(texts[0]) == _parts(label):
            L = selection_matrix(np.flatnonzero(np.equal(design.coding.assign, k)), design.n_columns)
            given = selection_matrix(np.flatnonzero(outer_columns(design, k)), design.n_columns)
            return NamedHypothesis(name, texts, k, L, np.zeros(len(L)), given)
    try:
        _, L, null = from_texts(texts, design.coding.names)
        rows = independent_rows(L, null, np.full(len(L), np.nan))
    except ValueError as error:
        raise ValueError(
            f"hypotheses[{name!r}]: {error} A whole term may be named too: {check.listing(terms.values())}."
        ) from None
    return NamedHypothesis(name, texts, None, L[rows], null[rows], L[:0])


def _parts(term: str) -> list[str]:
    """What tells a term from others, whatever its spaces and the order of its variables."""
    return sorted(term.replace(" ", "").split(":"))


def no_tests(m: int, h: int) -> Array:
    return np.full((m, h, len(FIELDS)), np.nan)


def batch_tests(
    hypotheses: Sequence[NamedHypothesis], covariance: Covariance, beta: Array, is_void: Array
) -> Array:
    """The tests of a stack of fits with all the design's columns. ``beta`` and ``is_void`` are (m, p)."""
    tests = no_tests(len(beta), len(hypotheses))
    for j, (_, _, _, L, null, given) in enumerate(hypotheses):
        if len(given):  # left to the single fits
            continue
        W = wald_statistic(covariance, L, beta @ L.T - null)
        reference = covariance.joint_reference(L)
        test = joint_test(reference.factor * W, len(L), reference.df)
        tests[:, j] = _numbers(test, L, covariance, beta, is_void)
    return tests


def single_tests(hypotheses: Sequence[NamedHypothesis], regression: FittedRegression) -> Array:
    """The tests (1, h, 7) of a fit with its own design. One that cannot be made is NaN, with a warning."""
    tests = no_tests(1, len(hypotheses))
    estimate = regression.estimate
    for j, hypothesis in enumerate(hypotheses):
        try:
            L, null = _on_own_design(hypothesis, regression)
        except ValueError as error:
            warn(f"This fit has no test of {hypothesis.name!r}. {error}", InferenceWarning)
            continue
        if hypothesis.term is None:
            test = linear_test(regression, L, null, repr(hypothesis.name))
        else:
            test = term_test(regression, hypothesis.term, marginal=True)
        tests[0, j] = _numbers(test, L, estimate.covariance, estimate.beta, regression.is_void)
        if len(hypothesis.L) > 1 or len(hypothesis.given):  # so that an estimate means the same in every fit
            tests[0, j, :2] = np.nan
    return tests


def _on_own_design(hypothesis: NamedHypothesis, regression: FittedRegression) -> tuple[Array, Array]:
    """L and null for a fit that may lack levels, or have aliased columns."""
    if hypothesis.term is None:
        _, L, null = from_texts(hypothesis.texts, regression.names)
        L = on_kept_columns(regression, L)
        rows = independent_rows(L, null, np.full(len(L), np.nan))
        return L[rows], null[rows]
    is_own = np.equal(regression.design.coding.assign, hypothesis.term)
    L, _ = term_hypothesis(regression, is_own, np.zeros_like(is_own))
    if not len(L):
        raise ValueError("The other terms explain this one.")
    return L, np.zeros(len(L))


def _numbers(test: JointTest, L: Array, covariance: Covariance, beta: Array, is_void: Array) -> Array:
    """The `FIELDS` (..., 7) of one test. It is void if it involves a void coefficient."""
    estimate = se = np.full(beta.shape[:-1], np.nan)
    if len(L) == 1:
        estimate, se = beta @ L[0], covariance.se(L)[..., 0]
    numbers = (estimate, se, *test, is_void[..., L.any(axis=0)].any(axis=-1))
    return np.stack(np.broadcast_arrays(*numbers), axis=-1)
