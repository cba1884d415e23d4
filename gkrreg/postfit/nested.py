"""Nested fits: check that they are, state what each smaller one assumes, and test that."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from ..algebra.basis import COLLINEAR
from ..inference.wald import JointTest
from .regression import FittedRegression

_SAME_VALUE = 1e-12  # relatively: two ways to compute one response differ by no more


class Restriction(NamedTuple):
    """The hypothesis L beta = null, on the larger fit's coefficients, that gives the smaller fit."""

    L: Array  # (q, p)
    null: Array  # (q,)


class NestedPair(NamedTuple):
    """What a fit needs to test the next smaller one."""

    smaller: FittedRegression
    restriction: Restriction
    largest: FittedRegression  # of all the fits compared


class ComparedFit(NamedTuple):
    """One of the nested fits."""

    options: dict[str, Any]  # that the user gave
    regression: FittedRegression
    test: Callable[[NestedPair, str | None], JointTest]  # of the next smaller fit
    with_options: Callable[..., ComparedFit]

    @property
    def was_given_covariance(self) -> bool:
        return not self.options.keys().isdisjoint(["cluster", "cov_type"])

    @property
    def given_clusters(self) -> tuple[Array, ...]:
        return self.regression.design.clusters if "cluster" in self.options else ()


def nested_table(fits: list[ComparedFit], test: str | None, with_sums: bool) -> pd.DataFrame:
    for other in fits[1:]:
        _check_same_sample(fits[0].regression, other.regression)
    fits = _with_one_covariance(sorted(fits, key=lambda fit: fit.regression.rank))
    tests = []
    for smaller, larger in itertools.pairwise(fits):
        # Whatever the test, this refuses a pair that is not nested.
        restriction = _restriction(smaller.regression, larger.regression)
        tests.append(larger.test(NestedPair(smaller.regression, restriction, fits[-1].regression), test))
    return _table([fit.regression for fit in fits], tests, with_sums)


def _with_one_covariance(fits: list[ComparedFit]) -> list[ComparedFit]:
    """The nested fits, smallest first, under the clusters and sandwich that any of them was given."""
    given = [fit for fit in fits if fit.was_given_covariance]
    if not given:
        return fits
    choices = {
        (fit.regression.cov_type, frozenset(codes.tobytes() for codes in fit.given_clusters)) for fit in given
    }
    if len(choices) > 1:
        raise ValueError(
            "The fits differ in cov_type or cluster. Give them to one fit only, or give all fits the same."
        )

    def refitted(fit: ComparedFit) -> ComparedFit:
        columns = [fit.regression.on_all_rows(codes) for codes in given[0].given_clusters]
        return fit.with_options(cov_type=given[0].options.get("cov_type"), cluster=columns or None)

    # The smallest fit's covariance enters no test.
    return [fits[0], *(fit if fit.was_given_covariance else refitted(fit) for fit in fits[1:])]


def _check_same_sample(first: FittedRegression, other: FittedRegression) -> None:
    a, b = first.sample, other.sample
    if set(a.recipe.absorbed_names) != set(b.recipe.absorbed_names):
        raise ValueError(
            "The fits absorb different terms, and effects have no test. Give both the same after '|'; to "
            "test a factor, write it as factor(g) before that."
        )
    same_y = len(a.y) == len(b.y) and np.allclose(a.y, b.y, rtol=_SAME_VALUE, atol=0)
    if not same_y and not a.index.equals(b.index):
        raise ValueError(
            f"The fits have different rows ({len(a.y):,} and {len(b.y):,}). Drop the rows with a missing "
            "value from the data first, and give all fits the same subset."
        )
    if not same_y:
        raise ValueError(
            f"The fits differ in the values of their response ({a.recipe.response} and {b.recipe.response}). "
            "Use one response and one table."
        )
    if not first.prior.equal(other.prior, _SAME_VALUE):
        raise ValueError("The fits have different weights. Give all of them the same.")


def _restriction(smaller: FittedRegression, larger: FittedRegression) -> Restriction:
    """The restriction that turns the larger fit into the smaller. Refuses fits that are not nested.

    Write the smaller design as X A, and the difference of the offsets as X c, where X is the larger design.
    Then the rows of L span the null space of A', and null = L c.

    Rows count by their weights in the larger fit, so a sentinel that it rejected has no say.
    """
    weighted = larger.least_squares(larger.weights)
    roots = np.sqrt(weighted.weights)[:, None]

    def norms(columns: Array) -> Array:
        return np.linalg.norm(roots * columns, axis=0)

    X, offset = _columns_and_offset(larger)
    smaller_X, smaller_offset = _columns_and_offset(smaller)
    targets = np.hstack([smaller_X, smaller_offset - offset])
    coefficients, residuals = weighted.solve(targets)
    # From here on the columns of X have norm 1, so that no unit decides what counts as 0.
    lengths = norms(X)
    A = coefficients * lengths[:, None]
    sizes = norms(targets)
    # Two ways to compute one offset may differ by rounding.
    sizes[-1:] += _SAME_VALUE / COLLINEAR * norms(smaller_offset)
    q = larger.p - smaller.p
    if q == 0 or (norms(residuals) > COLLINEAR * sizes).any():
        raise ValueError(
            f"The fits {smaller.sample.recipe.formula} and {larger.sample.recipe.formula} are not nested: "
            "one must be the other with fewer free coefficients. Compare each with a fit that holds both."
        )
    spans = A[:, :-1] / sizes[:-1]
    dropped = np.flatnonzero(np.abs(spans).max(axis=1) < _SAME_VALUE)
    if len(dropped) == q:
        L = np.eye(larger.p)[dropped]
    else:
        L = np.linalg.qr(spans, mode="complete")[0][:, -q:].T
    return Restriction(L * lengths, L @ A[:, -1])


def _columns_and_offset(regression: FittedRegression) -> tuple[Array, Array]:
    """The columns kept (n, p) and the offset (n, 1), which may be 0, on the rows used."""
    X = regression.kept(regression.prior.model_matrix())
    offset = regression.design.offset
    if offset is None:
        return X, np.zeros((len(X), 1))
    return X, regression.prior.on_used(offset)[:, None]


def _table(
    solutions: Sequence[FittedRegression], tests: Sequence[JointTest], with_sums: bool
) -> pd.DataFrame:
    """The table of nested fits. Each row but the first holds the test of the fit above against its own."""
    columns: dict[str, object] = {"df_residual": [one.df_residual for one in solutions]}
    rss = np.array([one.deviance for one in solutions])
    if with_sums:
        columns["rss"] = rss
    columns["df"] = [math.nan, *(test.df for test in tests)]
    if with_sums:
        columns["sumsq"] = [math.nan, *-np.diff(rss)]
    columns["statistic"] = [math.nan, *(test.statistic for test in tests)]
    columns["p_value"] = [math.nan, *(test.p_value for test in tests)]
    if any(one.estimate.covariance.degrees is not None for one in solutions[1:]):
        columns["df_denominator"] = [math.nan, *(test.df_denominator for test in tests)]
    return pd.DataFrame(columns, [one.sample.recipe.formula for one in solutions])
