"""How a linear model describes itself, and the steps that all of them take."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ...algebra.absorbed import AbsorbedBasis
from ...algebra.stack import Stack
from ...checks.collapse import RobustScale, check_constant_levels
from ...checks.findings import DEFECTS, Code, Finding, Findings, found_in, unused_input
from ...checks.rejected_rows import check_breakdown, check_patterns
from ...checks.thin_support import check_sandwich
from ...estimators.estimates import LinearEstimate, StackEstimates
from ...formula import Design, ModelFrame, RowOption, build_design
from ...formula.factoring import Factoring, without_explained_terms
from ...formula.prior_weights import with_weights
from ...formula.values import as_factor
from ...inference.combinations import BlindSpot
from ...inference.sandwich import COV_TYPES, SandwichRule
from ...postfit.regression import FittedRegression
from ...report.aliasing import causes_of_aliasing
from ...report.findings import FitWording, warn_of
from ...report.reasons import as_sentence
from ...rng import RRandom, as_stream, seed_or_stream
from ..call import Call, FitRequest
from ..model import Model
from .clusters import cluster_codes, cluster_names, cluster_variables
from .linear_fit import LinearFit, new_fit
from .problem import EstimatorInputs, RegressionProblem, Solved, chosen_covariance

# Residual degrees of freedom. With 8, a resistant fit's 5% test rejects 16% of true nulls, and with 18, 8%.
_LEAST_RESISTANT_DF = 15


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
    takes_batches = False  # `estimates` takes a `Batch`, and defers every fit that `failures` cannot judge
    rejects_rows = False  # it gives rows no weight at all, and may give that to too many
    robust_scale: RobustScale | None = None  # if its scale can collapse: how to check that
    weights_are_counts = False  # its prior weights are case weights, and not precisions
    level = 0.95  # the confidence level of its intervals
    # Very small p-values behave as if the test had this share of the design's degrees of freedom.
    tail_df_factor = 0.5
    suits_screens = True  # with CR2, its small p-values hold well enough to be adjusted for many fits
    # Further choices that are no sandwich, which its estimator computes.
    other_cov_types: tuple[str, ...] = ()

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

    def rule_for(self, has_effects: bool) -> SandwichRule | None:
        """The sandwich of a fit with or without absorbed effects; None for the model's own covariance."""
        if self.rule is not None or not has_effects:
            return self.rule
        return self.absorbed_rule if self.cov_type == "own" else SandwichRule("CR2")

    @property
    def default_for_many(self) -> dict[str, str]:
        """The option by which fit_many makes CR2 the default, wherever that can be had."""
        is_free = self.cov_type is None and not self.weights_are_counts
        return {"cov_type": "CR2"} if is_free else {}

    def check_for_many(self) -> None:
        """Refuse options that fit_many cannot give to each of its fits."""
        refuse_stream(getattr(self.options, "seed", None))

    def for_workers(self) -> Self:
        """A copy without the values of the options that are given row by row. Those travel with the rows."""
        other = copy.copy(self)
        names = {side.argument: side.argument for side in self.sides()}
        vars(other)["options"] = SimpleNamespace(**{**vars(self.options), "subset": None, **names})
        return other

    def sentences(self, cov_type: str | None) -> dict[str, str]:
        """Its own words for some findings, as `FitWording` takes them."""
        return {}

    def idle_for(self, problem: RegressionProblem) -> list[str]:
        """The sentences on options that have no effect on this design."""
        return []

    def failures(self, solved: Solved) -> Findings:
        """What went wrong in the estimator: no convergence, or a defective covariance."""
        estimates = solved.estimates
        findings = found_in(~estimates.converged, Code.UNCONVERGED, int(estimates.iterations.max()))
        for code in DEFECTS:
            findings |= found_in(np.full(solved.stack.m, solved.covariance.defect == code.value), code)
        return findings

    def rejection_weights(self, estimate: LinearEstimate, details: Any) -> Array:
        """The robustness weights that tell which rows the fit rejected."""
        assert estimate.weights is not None
        return estimate.weights

    # The checks

    def check(self, solved: Solved) -> tuple[Findings, list[BlindSpot]]:
        """What is doubtful about the fits of a stack, as far as their numbers tell."""
        stack, estimates, covariance = solved.stack, solved.estimates, solved.covariance
        findings = self.failures(solved)
        if estimates.exact:
            on_fit = int(np.count_nonzero(estimates.residuals == 0))
            return findings | {Finding(Code.EXACT, numbers=(on_fit, stack.n)): [0]}, []
        if self.robust_scale is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                findings |= self.robust_scale.check(stack, estimates, solved.roots, solved.counts)
            if covariance.is_sandwich:  # which holds unless the scale has collapsed
                findings.pop(Finding(Code.SINGLE_ROWS), None)
        if np.isnan(covariance.core).all():
            return findings, []
        of_sandwich, spots = check_sandwich(stack, estimates.weights, solved.clusters, covariance)
        return findings | of_sandwich, spots

    def check_summary(self, solved: Solved) -> Findings:
        """What a single fit finds only when it is asked for its summary."""
        return {}

    def _check_rows(
        self, problem: RegressionProblem, regression: FittedRegression, details: Any
    ) -> Iterator[Finding]:
        """What is doubtful about a single fit besides, given its design."""
        estimate = regression.estimate
        if estimate.exact:
            return
        if self.robust_scale is not None:
            frame, prior = problem.frame, problem.prior
            y = prior.on_used(problem.design.sample.y)
            absorbed = [prior.on_used(term.codes) for term in problem.design.absorbed]
            sigma = estimate.scale / self.robust_scale.per_sd
            yield from check_constant_levels(y, estimate.residuals, sigma, absorbed)
            if self.rejects_rows:
                factors = [as_factor(frame.variables[label]).codes for label in frame.recipe.levels]
                k = self.rejection_weights(estimate, details)
                yield from check_breakdown(problem.basis.X, factors, k)
                yield from check_patterns(regression.kept(prior.model_matrix()), y, estimate, k)
        if (aliases := regression.aliases) is not None:
            is_arbitrary = aliases.are_arbitrary(np.eye(problem.design.n_columns)[estimate.kept])
            if is_arbitrary.any():
                yield Finding(Code.UNDETERMINED, tuple(np.flatnonzero(is_arbitrary).tolist()))

    # The steps of a fit

    def sides(self) -> list[RowOption]:
        """``weights`` and ``cluster``. A missing weight drops its row, but a missing cluster is refused."""
        variables = cluster_variables(self.options.cluster)
        sides = [RowOption("cluster", one, screened=False, is_number=False) for one in variables]
        if self.options.weights is not None:
            sides.insert(0, RowOption("weights", self.options.weights, screened=True))
        return sides

    def fit_frame(self, call: Call, frame: ModelFrame, quiet: bool = False) -> LinearFit:
        problem = self.set_up(call, frame)
        regression, estimates = self.finish(problem, self.estimates(problem.basis, problem.inputs))
        if not quiet:
            warn_of(regression.findings)
        problem = replace(problem, design=regression.design)
        own = self.own_fields(problem, regression.estimate, estimates.details)
        return new_fit(self.fit_class, call, regression, *own)

    def fit_quietly(self, request: FitRequest) -> LinearFit:
        """A fit that the package makes for its own use. It has its findings, but warns of nothing."""
        call, frame = self.evaluate(request, quiet=True)
        return self.fit_frame(call, frame.screened(self.on_missing), quiet=True)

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
        factoring = Factoring(design)
        prior = factoring.prior
        used = prior.used_frame(frame)
        rule = self.rule_for(bool(design.absorbed))
        cov_type = rule.cov_type if rule else self.cov_type
        basis = factoring.basis(self.resistant)
        inputs = EstimatorInputs(
            self.new_stream(), prior.on_used(prior.counts), precisions=prior.on_used(prior.precisions)
        )
        problem = RegressionProblem(
            call, design, factoring, used, basis, rule, inputs, None if cov_type == "own" else cov_type
        )
        if columns := used.sides.get("cluster"):
            codes = [cluster_codes(column, used.labels) for column in columns]
            problem = problem.with_clusters(columns, codes, cluster_names(call.options.get("cluster")))
        findings = [*self._check_design(problem)]
        problem = replace(problem, inputs=inputs._replace(start=self.start(problem)))
        findings += unused_input(self.idle_for(problem))
        return replace(problem, findings=findings)

    def _check_design(self, problem: RegressionProblem) -> Iterator[Finding]:
        """Refuse a design that the model cannot fit, and find what is doubtful about any other."""
        basis = problem.basis
        if isinstance(basis, AbsorbedBasis) and basis.p:
            if basis.n <= basis.rank:
                raise ValueError(
                    f"Too few rows: the model has {basis.rank:,} coefficients and absorbed effects, and "
                    f"needs more rows than that, but has {basis.n:,}. Use fewer terms, or coarser ones after "
                    "'|'."
                )
            if not basis.is_swept:
                yield Finding(Code.UNSWEPT)
            if self.resistant and basis.n - basis.rank < _LEAST_RESISTANT_DF:
                yield Finding(Code.FEW_RESIDUALS, numbers=(basis.n - basis.rank, _LEAST_RESISTANT_DF))
        if problem.prior.counts is not None:
            # The basis is that of the plain rows, which would not show a column that lacks weight.
            basis = problem.factoring.least_squares(np.arange(problem.design.n_columns)).basis
        if basis.p == problem.design.n_columns:
            return
        is_allowed = self.allows_aliasing or problem.design.are_trends(basis.kept)
        for cause, remedy in causes_of_aliasing(problem.factoring, problem.frame, basis.kept):
            if not (is_allowed and basis.p):
                raise ValueError(f"The design is singular: {cause}. {remedy}")
            text = f"{as_sentence(cause)}, and left out with a coefficient of NaN. {remedy}"
            yield Finding(Code.UNUSED_INPUT, text=text)

    def finish(
        self, problem: RegressionProblem, estimates: StackEstimates, is_one_of_many: bool = False
    ) -> tuple[FittedRegression, StackEstimates]:
        """Take a single fit's covariance, and check it. The estimates come back without their equations."""
        problem = problem.with_chosen_clusters(estimates)
        design, basis, prior = problem.design, problem.basis, problem.prior
        covariance = chosen_covariance(basis, estimates, problem.rule)
        has_own = self.stores_own_covariance and problem.rule and estimates.equations and not is_one_of_many
        estimate = estimates.record(basis, covariance, estimates.own_covariance if has_own else None)
        # On large data, the equations take as much memory as the checks.
        estimates = replace(estimates, equations=None, take_covariance=lambda: covariance)
        solved = Solved(
            basis, estimates, covariance, prior.on_used(prior.roots), problem.inputs.counts, design.clusters
        )
        found, spots = self.check(solved)
        if is_one_of_many:
            found |= self.check_summary(solved)
        regression = FittedRegression(design, estimate, problem.factoring, problem.cov_type, spots)
        findings = [*problem.findings, *found, *self._check_rows(problem, regression, estimates.details)]
        wording = FitWording(
            self.name,
            design,
            estimate.kept,
            problem.cov_type,
            self.sentences(problem.cov_type),
            problem.frame,
            problem.cluster_columns,
        )
        return replace(regression, findings=wording.in_order(findings)), estimates


def refuse_stream(seed: Any) -> None:
    if isinstance(seed, RRandom):
        raise ValueError("fit_many gives every fit the same seed, so it must be a number, not an RRandom.")
