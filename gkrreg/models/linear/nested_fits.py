"""``anova`` of several fits: put them under one covariance, and test each against the next larger."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from ..._arrays import Array
from ...inference.wald import JointTest
from ...postfit import nested
from ...postfit.regression import FittedRegression


class ComparedFit(NamedTuple):
    """One of the nested fits."""

    options: dict[str, Any]  # that the user gave
    regression: FittedRegression
    test: Callable[[nested.NestedPair, str | None], JointTest]  # of the next smaller fit
    with_options: Callable[..., ComparedFit]

    @property
    def was_given_covariance(self) -> bool:
        return not self.options.keys().isdisjoint(["cluster", "cov_type"])

    @property
    def given_clusters(self) -> tuple[Array, ...]:
        return self.regression.design.clusters if "cluster" in self.options else ()


def nested_table(fits: list[ComparedFit], test: str | None, with_sums: bool) -> pd.DataFrame:
    for other in fits[1:]:
        nested.check_same_sample(fits[0].regression, other.regression)
    fits = _with_one_covariance(sorted(fits, key=lambda fit: fit.regression.rank))
    tests = []
    for smaller, larger in itertools.pairwise(fits):
        # Whatever the test, this refuses a pair that is not nested.
        restriction = nested.restriction(smaller.regression, larger.regression)
        tests.append(
            larger.test(nested.NestedPair(smaller.regression, restriction, fits[-1].regression), test)
        )
    return nested.table([fit.regression for fit in fits], tests, with_sums)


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
