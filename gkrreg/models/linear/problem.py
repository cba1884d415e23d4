"""What a linear model hands to its estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ...algebra.absorbed_stack import AbsorbedStack
from ...algebra.basis import Basis
from ...algebra.stack import Stack
from ...checks.findings import Finding
from ...estimators.estimates import StackEstimates
from ...formula import Design, ModelFrame
from ...formula.factoring import Factoring
from ...formula.prior_weights import PriorWeights
from ...formula.values import Column, group_codes
from ...inference.absorbed import absorbed_sandwich
from ...inference.cluster_choice import BY_ROW, chosen_factors
from ...inference.covariance import Covariance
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
    factoring: Factoring
    frame: ModelFrame  # on the rows used
    basis: Basis
    rule: SandwichRule | None  # None for the model's own covariance
    inputs: EstimatorInputs
    cov_type: str | None  # the name of the covariance chosen, which may be no sandwich
    cluster_columns: Sequence[Column] = ()  # the values behind the design's clusters
    findings: Sequence[Finding] = ()  # about the design
    kept_choice: int | None = None  # the absorbed factor to cluster by, or `BY_ROW`, as an earlier fit chose

    @property
    def prior(self) -> PriorWeights:
        return self.factoring.prior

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
        chosen = self.kept_choice
        if chosen is None:
            [chosen] = chosen_factors(codes, estimates.equations.scores)
        if chosen == BY_ROW:
            return self
        term = terms[chosen]
        return self.with_clusters(
            [term.levels.take(codes[chosen])], [group_codes(codes[chosen])], (term.label,)
        )


class Solved(NamedTuple):
    """The fits of a stack, as the checks take them."""

    stack: Stack
    estimates: StackEstimates
    covariance: Covariance  # that the user chose
    roots: Array | None = None  # (n,) or (m, n): those of the prior weights
    counts: Array | None = None  # (n,): any case weights
    clusters: Sequence[Array] = ()  # the codes of each variable


def chosen_covariance(stack: Stack, estimates: StackEstimates, rule: SandwichRule | None) -> Covariance:
    """The sandwich of that ``rule``, or else the estimator's own covariance."""
    if rule is None or estimates.equations is None:
        return estimates.own_covariance
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(stack, AbsorbedStack):
            return absorbed_sandwich(stack, estimates.equations, rule)
        return sandwich(stack, estimates.equations, rule)
