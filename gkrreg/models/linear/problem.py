"""What a linear model hands to its estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ...algebra.absorbed import AbsorbedBasis
from ...algebra.basis import Basis
from ...estimators.estimates import LinearEstimate, StackEstimates
from ...formula import Design, ModelFrame
from ...formula.prior_weights import PriorWeights
from ...formula.values import Column, group_codes
from ...inference.absorbed import absorbed_sandwich
from ...inference.cluster_choice import BY_ROW, chosen_factors
from ...inference.sandwich import SandwichRule, sandwich
from ...rng import RRandom
from ..call import Call


class EstimatorInputs(NamedTuple):
    """What an estimator gets besides its `Stack` and the model's options. A batch has only a stream."""

    stream: RRandom  # for its random draws
    counts: Array | None = None  # (n,): case weights, by which each row counts that many times
    start: Any = None  # what `LinearModel.start` made of the options that refer to the design
    precisions: Array | None = None  # (n,): the prior weights by which the stack's rows are scaled


@dataclass(frozen=True)
class RegressionProblem:
    """One regression, ready to be fitted, with all that is needed to explain its result."""

    call: Call
    design: Design
    prior: PriorWeights
    frame: ModelFrame  # on the rows used
    basis: Basis
    rule: SandwichRule | None  # None for the model's own covariance
    inputs: EstimatorInputs
    cov_type: str | None  # the name of the covariance chosen, which may be no sandwich
    cluster_columns: Sequence[Column] = ()  # the values behind the design's clusters

    def with_clusters(
        self, columns: Sequence[Column], codes: Sequence[Array], names: tuple[str, ...]
    ) -> RegressionProblem:
        """The problem with these cluster variables, given by their values, codes (n,) and names."""
        assert self.rule is not None
        return replace(
            self,
            design=replace(self.design, clusters=tuple(codes), cluster_names=names),
            rule=replace(self.rule, clusters=tuple(codes)),
            cluster_columns=columns,
        )

    def with_chosen_clusters(self, estimates: StackEstimates) -> RegressionProblem:
        """The problem clustered by one of its absorbed factors, if it has CR2 and was given no clusters."""
        terms = self.design.absorbed
        if not terms or self.cov_type != "CR2" or self.design.clusters or estimates.equations is None:
            return self
        codes = [self.prior.on_used(term.codes) for term in terms]
        [chosen] = chosen_factors(codes, estimates.equations.scores)
        if chosen == BY_ROW:
            return self
        term = terms[chosen]
        return self.with_clusters(
            [term.levels.take(codes[chosen])], [group_codes(codes[chosen])], (term.label,)
        )

    def estimate(self, estimates: StackEstimates, k: int) -> LinearEstimate:
        """The record of the k-th of the estimates, with the covariance that the user chose.

        k is this problem's position in the stack that was fitted.
        """
        if self.rule is None or estimates.equations is None:
            return estimates.one(k, self.basis, estimates.own_covariance.one(k))
        basis = self.basis
        with np.errstate(over="ignore", invalid="ignore"):
            equations = estimates.equations.one(k, slice(basis.n))
            if isinstance(basis, AbsorbedBasis):
                covariance = absorbed_sandwich(basis, equations, self.rule)
            else:
                covariance = sandwich(basis, equations, self.rule)
        return estimates.one(k, self.basis, covariance.one(0))
