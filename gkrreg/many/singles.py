"""The fits that need the steps of a single call: a design, and messages, of their own.

Resistant ones still go through the estimator together, which is most of their time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._parallel import stop_if_abandoned
from ..algebra.batch import RESISTANT_ROWS, Batch
from ..checks.findings import TWO_MODES, Finding, unused_input
from ..estimators.estimates import StackEstimates
from ..formula import ModelFrame
from ..formula.design import Coding
from ..formula.factoring import Factoring
from ..formula.values import as_factor
from ..models.call import Call
from ..models.linear.linear_model import LinearModel
from ..models.linear.problem import RegressionProblem
from ..postfit.regression import FittedRegression
from .batches import MOST_COEFFICIENTS, batch_estimates
from .hypotheses import NamedHypothesis, hypothesis_tests
from .results import ResultTable


@dataclass
class SingleOutcome:
    """The numbers and worded findings of one fit, or else its error."""

    findings: list[Finding] = field(default_factory=list)
    results: ResultTable | None = None
    error: str = ""

    @contextmanager
    def catching(self) -> Iterator[None]:
        stop_if_abandoned()
        try:
            yield
        except (ValueError, np.linalg.LinAlgError) as error:
            self.error = str(error)


class WholeDesign(NamedTuple):
    """What the results of all fits refer to."""

    coding: Coding
    levels: dict[str, tuple[str, ...]]
    hypotheses: Sequence[NamedHypothesis]


def single_fits(
    model: LinearModel, call: Call, frames: Sequence[ModelFrame], whole: WholeDesign
) -> list[SingleOutcome]:
    """Fit each frame as a single call would."""
    singles = [SingleOutcome() for _ in frames]
    problems: dict[int, RegressionProblem] = {}
    screened = {}
    for j, frame in enumerate(frames):
        with singles[j].catching():
            screened[j] = frame.screened(model.on_missing)
            problems[j] = model.set_up(call, screened[j])
    known = _estimated_together(model, problems)
    for j, problem in problems.items():
        with singles[j].catching():
            estimates = known.get(j) or model.estimates(problem.basis, problem.inputs)
            regression, estimates = model.finish(problem, estimates, is_one_of_many=True)
            singles[j] = _outcome(regression, estimates, screened[j], whole)
    return singles


def _outcome(
    regression: FittedRegression, estimates: StackEstimates, frame: ModelFrame, whole: WholeDesign
) -> SingleOutcome:
    """The tests of one fit, on the columns of the ``whole`` design."""
    messages = [*frame.messages, *_of_lost_baselines(frame.recipe.levels, whole)]
    findings = [*unused_input(messages), *regression.findings]
    has_all_levels = frame.recipe.levels == whole.levels
    if not has_all_levels or regression.design.coding.dropped != whole.coding.dropped:
        regression = _on_whole_design(regression, frame, whole)
    evidence = regression.evidence._replace(has_own_names=has_all_levels)
    results = ResultTable.of(estimates, evidence, np.array([regression.n]), regression.design.n_columns)
    results.is_split |= any(one.code in TWO_MODES for one in findings)
    results.wald, reasons = hypothesis_tests(whole.hypotheses, evidence, lambda: regression.design_covariance)
    return SingleOutcome([*findings, *reasons], results)


def _of_lost_baselines(own: dict[str, tuple[str, ...]], whole: WholeDesign) -> Iterator[str]:
    """Name the levels that a fit lacks and others refer to: the first, or under other contrasts any."""
    for label, contrast in whole.coding.contrasts.items():
        absent = [level for level in whole.levels[label] if level not in own[label]]
        if absent and (contrast is not None or absent[0] == whole.levels[label][0]):
            yield (
                f"No row has the level {absent[0]!r} of {label}, so this fit has another baseline, and the "
                "coefficients that depend on that are NaN."
            )


def _on_whole_design(regression: FittedRegression, frame: ModelFrame, whole: WholeDesign) -> FittedRegression:
    """The same fit on the columns that all fits share. Where it lacks a level, some of those are aliased."""
    variables = {label: as_factor(frame.variables[label]).recoded(own) for label, own in whole.levels.items()}
    X = whole.coding.matrix(replace(frame, variables=frame.variables | variables))
    factoring = Factoring(replace(regression.design, coding=whole.coding, X=X))
    estimate = regression.estimate
    kept = factoring.basis(resistant=estimate.weights is not None).kept
    if len(kept) != regression.p:
        raise ValueError(
            "This fit lacks a level, and its contrasts cannot be put in terms of the others'. Fit it alone."
        )
    # Its own columns are those kept times B.
    B = factoring.least_squares(kept).solve(regression.kept(regression.prior.model_matrix()))[0]
    covariance = replace(estimate.covariance, root=B @ estimate.covariance.root)
    estimate = replace(estimate, kept=kept, beta=B @ estimate.beta, covariance=covariance)
    spots = [spot._replace(root=B @ spot.root) for spot in regression.known_blind_spots or ()]
    return FittedRegression(
        factoring.design, estimate, factoring, regression.cov_type, spots, regression.findings
    )


def _estimated_together(
    model: LinearModel, problems: dict[int, RegressionProblem]
) -> dict[int, StackEstimates]:
    """The estimates of each problem that a batch could finish."""
    by_p: dict[int, list[int]] = {}
    if model.resistant and model.takes_batches:
        for j, problem in problems.items():
            basis = problem.basis
            if not basis.has_effects and basis.n <= RESISTANT_ROWS and basis.p <= MOST_COEFFICIENTS:
                by_p.setdefault(basis.p, []).append(j)
    known = {}
    for alike in by_p.values():
        batch = Batch.of_bases([problems[j].basis for j in alike])
        if len(alike) > 1 and (estimates := batch_estimates(model, batch)):
            for k in np.flatnonzero(~batch.is_deferred).tolist():
                known[alike[k]] = estimates.only(np.array([k]), problems[alike[k]].basis.n)
    return known
