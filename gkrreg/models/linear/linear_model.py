"""How a linear model describes itself, and the steps that all of them take."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

from ... import _checks as check
from ...estimators.basis import orthonormalise
from ...estimators.covariance import COV_TYPES, SandwichRule
from ...formula import Design, Frame, Side, build_design
from ...rng import RRandom, as_stream
from ..call import Call
from ..model import Model
from .clusters import cluster_codes, cluster_variables
from .linear_fit import LinearFit
from .prior import PriorWeights, with_weights
from .problem import Problem, explain_aliased


class LinearModel(Model):
    """Its function has the options ``subset``, ``na_action``, ``weights``, ``cov_type`` and ``cluster``.

    The attributes below are the description. `check_options` sets those that depend on the options.
    """

    na_actions = ("fail", "omit", "exclude")
    allows_aliasing: ClassVar[bool] = False  # collinear columns are left out, and not refused
    cluster_rule: ClassVar[SandwichRule] = SandwichRule("HC3")  # its sandwich if only ``cluster`` is given
    keeps_unused: ClassVar[bool] = False  # see `PriorWeights`
    scale_name: ClassVar[str] = "sigma"  # in fit_many's table
    least_p: ClassVar[float] = 0.0  # the floor of its p-values

    resistant = False  # it can reject a wild row of X
    weights_are_counts = False  # see `PriorWeights`
    level = 0.95  # of its intervals
    batch: Any = None

    def check_options(self) -> None:
        """A model that has options of its own calls this first."""
        self.stream = as_stream(self.seed(getattr(self.options, "seed", 1)))
        self.rule: SandwichRule | None = None  # the sandwich that the user chose
        if self.options.cov_type is not None:
            cov_type = check.choice("cov_type", self.options.cov_type, COV_TYPES)
            self.rule = replace(self.cluster_rule, cov_type=cov_type)
        elif self.options.cluster is not None:
            self.rule = self.cluster_rule
        self.checks_support = self.rule is not None  # it warns where its covariance rests on few rows

    def check_for_many(self) -> None:
        """Refuse options that fit_many cannot give to each of its fits."""
        refuse_stream(getattr(self.options, "seed", None))

    @abstractmethod
    def solve(self, problem: Problem) -> LinearFit: ...

    def sides(self) -> list[Side]:
        """A gap in a cluster is refused, never dropped."""
        variables = cluster_variables(self.options.cluster)
        sides = [Side("cluster", one, screened=False, is_number=False) for one in variables]
        if self.options.weights is not None:
            sides.insert(0, Side("weights", self.options.weights, screened=True))
        return sides

    def fit_frame(self, call: Call, frame: Frame) -> LinearFit:
        return self.solve(self.pose(call, frame))

    def weighted_design(self, frame: Frame) -> Design:
        design = build_design(frame)
        if "weights" not in frame.sides:
            return design
        return with_weights(design, frame.sides["weights"][0], self.weights_are_counts)

    def pose(self, call: Call, frame: Frame) -> Problem:
        """From a screened frame to the basis."""
        design = self.weighted_design(frame)
        prior = PriorWeights(design)
        used = prior.used_frame(frame)
        rule = self.rule
        if rule is not None and "cluster" in used.sides:
            clusters = tuple(cluster_codes(column, used.labels) for column in used.sides["cluster"])
            design = replace(design, clusters=clusters)
            rule = replace(rule, clusters=clusters)
        basis = prior.basis(self.resistant, self.keeps_unused)
        problem = Problem(call, design, prior, used, prior.on_used(design.X), basis, rule)
        if prior.counts is not None:
            # The basis is that of the plain rows, which would not show a column that lacks weight.
            weighted = orthonormalise(design.X, design.target, prior.counts)
            explain_aliased(problem, weighted, self.allows_aliasing)
        explain_aliased(problem, basis, self.allows_aliasing)
        return problem


def refuse_stream(seed: Any) -> None:
    if isinstance(seed, RRandom):
        raise ValueError("fit_many gives every fit the same seed, so it must be a number, not an RRandom.")
