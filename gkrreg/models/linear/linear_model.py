"""How a linear model describes itself, and the steps that all of them take."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ...algebra.stack import Stack
from ...estimators.estimates import LinearEstimate, StackEstimates
from ...formula import Design, ModelFrame, RowOption, build_design
from ...formula.prior_weights import PriorWeights, with_weights, without_explained_terms
from ...inference.sandwich import COV_TYPES, SandwichRule
from ...rng import RRandom, as_stream, seed_or_stream
from ..call import Call
from ..caveats.absorbed import check_resistant_rows, check_sweep
from ..caveats.aliasing import explain_aliased, undetermined_notes
from ..caveats.collapse import RobustScale, scale_caveats
from ..caveats.estimation import Caveats, warn_if_exact, warn_if_unconverged, warn_of_caveats, warn_of_defect
from ..caveats.rejected_rows import breakdown_caveats, rejection_findings
from ..caveats.thin_support import sandwich_caveats
from ..model import Model
from .clusters import cluster_codes, cluster_names, cluster_variables
from .linear_fit import LinearFit, new_fit
from .problem import EstimatorInputs, RegressionProblem


class LinearModel(Model):
    """The base of the linear models, which takes each of them from a formula to a labelled fit.

    Its function must have the options ``subset``, ``na_action``, ``weights``, ``cov_type`` and ``cluster``.

    A model needs `fit_class` and `estimates`. It may change the attributes below; those that depend on the
    options, in `check_options`.
    """

    fit_class: ClassVar[type[LinearFit]]
    na_actions = ("fail", "omit", "exclude")
    allows_aliasing: ClassVar[bool] = False  # collinear columns are left out, and not refused
    two_way_rule: ClassVar[SandwichRule] = SandwichRule("HC3")  # its sandwich for two cluster variables
    absorbed_rule: ClassVar[SandwichRule | None] = None  # and for cov_type="own" with absorbed effects
    stores_own_covariance: ClassVar[bool] = True  # a fit keeps it beside one that the user chose, for vif()
    scale_name: ClassVar[str] = "sigma"  # the scale's column in fit_many's glance()

    resistant = False  # it can reject a wild row of X
    takes_batches = False  # `estimates` takes a `Batch`, and defers every fit that it would warn of
    breakdown_advice: str | None = None  # if it rejects rows: what to try if it has rejected too many
    robust_scale: RobustScale | None = None  # if its scale can collapse: how to check that
    weights_are_counts = False  # its prior weights are case weights, and not precisions
    level = 0.95  # the confidence level of its intervals
    # Very small p-values behave as if the test had this share of the design's degrees of freedom.
    tail_df_factor = 0.5
    suits_screens = True  # with CR2, its small p-values hold well enough to be adjusted for many fits
    other_cov_types: tuple[
        str, ...
    ] = ()  # further choices that are no sandwich, which its estimator computes

    @abstractmethod
    def estimates(self, stack: Stack, inputs: EstimatorInputs) -> StackEstimates:
        """Run the estimator on each regression of the stack."""

    def start(self, problem: RegressionProblem) -> Any:
        """Check the options that refer to the design, such as ``init``. `estimates` gets the result."""
        return None

    def own_fields(
        self, problem: RegressionProblem, estimate: LinearEstimate, details: Any
    ) -> tuple[Any, ...]:
        """The values of the fields that `fit_class` adds. ``details`` are those of the `StackEstimates`."""
        return ()

    def check_options(self) -> None:
        """Check the seed and the choice of sandwich. A model with more options extends this."""
        self.fit_seed = seed_or_stream("seed", self.seed(getattr(self.options, "seed", 1)))
        variables = len(cluster_variables(self.options.cluster))
        self.cov_type: str | None = None  # as the options settle it; absorbed effects have a default too
        if self.options.cov_type is not None:
            choices = [*COV_TYPES, "own", *self.other_cov_types]
            self.cov_type = check.choice("cov_type", self.options.cov_type, choices)
        elif variables:
            self.cov_type = "CR2" if variables == 1 else self.two_way_rule.cov_type
        self.rule: SandwichRule | None = None
        if self.cov_type in COV_TYPES:
            self.rule = replace(self.two_way_rule, cov_type=self.cov_type)
        elif variables:
            raise ValueError(f'cov_type="{self.cov_type}" ignores clusters. Leave it out, or cluster.')
        if self.cov_type == "CR2" and variables > 1:
            raise ValueError(
                'cov_type="CR2" takes one cluster variable, not two. Cluster by the one with fewer clusters, '
                "or leave cov_type out."
            )

    @property
    def default_for_many(self) -> dict[str, str]:
        """The option by which fit_many makes CR2 the default, wherever that can be had."""
        is_free = self.cov_type is None and not self.weights_are_counts
        return {"cov_type": "CR2"} if is_free else {}

    def check_for_many(self) -> None:
        """Refuse options that fit_many cannot give to each of its fits."""
        refuse_stream(getattr(self.options, "seed", None))

    def warn_of_failures(self, estimate: LinearEstimate, details: Any) -> None:
        """Warn of what went wrong in the estimator: no convergence, or a defective covariance."""
        warn_if_unconverged(estimate, self.name)
        warn_of_defect(estimate, self.name)

    def rejection_weights(self, estimate: LinearEstimate, details: Any) -> Array:
        """The robustness weights that tell which rows the fit rejected."""
        assert estimate.weights is not None
        return estimate.weights

    def estimate_caveats(self, problem: RegressionProblem, estimate: LinearEstimate, details: Any) -> Caveats:
        """The caveats that name no row or coefficient, so that the like fits of a batch can share them."""
        if self.robust_scale is None:
            return Caveats([])
        signs = self.robust_scale.signs_of(problem, estimate)
        return Caveats(scale_caveats(signs, estimate.covariance.is_sandwich), bool(signs.has_collapsed[0]))

    def covariance_caveats(
        self, problem: RegressionProblem, estimate: LinearEstimate, details: Any
    ) -> Caveats:
        """The caveats about the standard errors of a fit that is not exact."""
        return sandwich_caveats(problem, estimate)

    # The steps of a fit

    def sides(self) -> list[RowOption]:
        """``weights`` and ``cluster``. A missing weight drops its row, but a missing cluster is refused."""
        variables = cluster_variables(self.options.cluster)
        sides = [RowOption("cluster", one, screened=False, is_number=False) for one in variables]
        if self.options.weights is not None:
            sides.insert(0, RowOption("weights", self.options.weights, screened=True))
        return sides

    def fit_frame(self, call: Call, frame: ModelFrame) -> LinearFit:
        problem = self.set_up(call, frame)
        estimates = self.estimates(problem.basis, problem.inputs)
        problem = problem.with_chosen_clusters(estimates)
        estimate = problem.estimate(estimates, 0)
        if self.stores_own_covariance and problem.rule is not None and estimates.equations is not None:
            estimate = replace(estimate, own_covariance=estimates.own_covariance.one(0))
        details = estimates.details
        del estimates  # on large data, its equations take as much memory as the checks that follow
        estimate, caveats = self.warn_and_note(problem, estimate, details)
        return new_fit(
            self.fit_class, problem, estimate, caveats, *self.own_fields(problem, estimate, details)
        )

    def new_stream(self) -> RRandom:
        """The random stream of one fit. An `RRandom` that the user gave as the seed runs on."""
        return as_stream(self.fit_seed)

    def weighted_design(self, frame: ModelFrame) -> Design:
        """The design of a frame, with its prior weights if it has any."""
        design = build_design(frame)
        if "weights" in frame.sides:
            design = with_weights(design, frame.sides["weights"][0], self.weights_are_counts)
        return without_explained_terms(design)

    def set_up(self, call: Call, frame: ModelFrame) -> RegressionProblem:
        """Build the design of a screened frame, scale it by the prior weights, and factor it."""
        design = self.weighted_design(frame)
        prior = PriorWeights(design)
        used = prior.used_frame(frame)
        rule = self.rule
        if design.absorbed and rule is None:
            rule = self.absorbed_rule if self.cov_type == "own" else SandwichRule("CR2")
        cov_type = rule.cov_type if rule else self.cov_type
        basis = prior.basis(self.resistant)
        inputs = EstimatorInputs(
            self.new_stream(), prior.on_used(prior.counts), precisions=prior.on_used(prior.precisions)
        )
        problem = RegressionProblem(
            call, design, prior, used, basis, rule, inputs, None if cov_type == "own" else cov_type
        )
        if columns := used.sides.get("cluster"):
            codes = [cluster_codes(column, used.labels) for column in columns]
            problem = problem.with_clusters(columns, codes, cluster_names(call.options.get("cluster")))
        if prior.counts is not None:
            # The basis is that of the plain rows, which would not show a column that lacks weight.
            weighted = prior.least_squares(np.arange(design.n_columns)).basis
            explain_aliased(problem, weighted, self.allows_aliasing)
        if design.absorbed:
            check_sweep(basis)
            if self.resistant:
                check_resistant_rows(basis)
        explain_aliased(problem, basis, self.allows_aliasing and basis.p > 0)
        return replace(problem, inputs=inputs._replace(start=self.start(problem)))

    def warn_and_note(
        self, problem: RegressionProblem, estimate: LinearEstimate, details: Any
    ) -> tuple[LinearEstimate, list[str]]:
        """Issue every warning. Returns the estimate with its void tests marked, and its summary's notes."""
        warn_if_exact(estimate)
        self.warn_of_failures(estimate, details)
        if estimate.exact:
            return estimate, []
        of_rejections = []
        notes: list[str] = []
        if self.breakdown_advice is not None:
            k = self.rejection_weights(estimate, details)
            of_patterns, notes, has_two_modes = rejection_findings(problem, estimate, k)
            estimate = replace(estimate, has_two_modes=has_two_modes)
            of_rejections = breakdown_caveats(problem, k, self.breakdown_advice) + of_patterns
        found = self.estimate_caveats(problem, estimate, details).joined(Caveats(of_rejections))
        found = found.joined(self.covariance_caveats(problem, estimate, details))
        if np.any(found.is_void):
            estimate = replace(estimate, is_void=np.full(len(estimate.beta), found.is_void))
        return estimate, warn_of_caveats(found.texts) + notes + undetermined_notes(problem, estimate)


def refuse_stream(seed: Any) -> None:
    if isinstance(seed, RRandom):
        raise ValueError("fit_many gives every fit the same seed, so it must be a number, not an RRandom.")
