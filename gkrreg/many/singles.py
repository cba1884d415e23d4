"""The fits that need the steps of a single call: a design, and messages, of their own.

Resistant ones still go through the estimator together, which is most of their time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from .._parallel import stop_if_abandoned
from ..algebra.batch import RESISTANT_ROWS, Batch
from ..errors import GKRRWarning, Warned, recorded
from ..estimators.estimates import StackEstimates
from ..formula import ModelFrame
from ..formula.design import Coding
from ..models.call import Call
from ..models.caveats.estimation import warn_of_caveats
from ..models.caveats.screens import warn_of_other_baselines
from ..models.linear.linear_model import LinearModel
from ..models.linear.problem import RegressionProblem
from ..postfit.regression import FittedRegression
from .batches import MOST_COEFFICIENTS, batch_estimates
from .hypotheses import NamedHypothesis, single_tests
from .results import ResultTable


@dataclass
class SingleOutcome:
    """The numbers and warnings of one fit. It has no numbers if it raised an error."""

    warned: list[Warned] = field(default_factory=list)
    results: ResultTable | None = None

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Record the warnings of a block of code, or in their place its error."""
        stop_if_abandoned()
        with recorded() as record:
            try:
                yield
                self.warned += record
            except (ValueError, np.linalg.LinAlgError) as error:
                self.warned = [(str(error), GKRRWarning)]


def single_fits(
    model: LinearModel,
    call: Call,
    frames: Sequence[ModelFrame],
    coding: Coding,
    levels: dict[str, tuple[str, ...]],
    with_caveats: bool,
    hypotheses: Sequence[NamedHypothesis],
) -> list[SingleOutcome]:
    """Fit each frame as a single call would. The ``coding`` and ``levels`` are those of the whole design.

    Without ``with_caveats``, only the warnings that the like fits of a batch share are recorded.
    """
    with recorded() as of_options:
        model = type(model)(vars(model.options), model.drawn_seed)
    singles = [SingleOutcome(list(of_options)) for _ in frames]
    problems: dict[int, RegressionProblem] = {}
    for j, frame in enumerate(frames):
        with singles[j].listening():
            problems[j] = model.set_up(call, frame.screened(model.on_missing))
    known = _estimated_together(model, problems)
    places = {identity: j for j, identity in enumerate(coding.identities)}
    for j, problem in problems.items():
        with singles[j].listening():
            estimates, k = known.get(j) or (model.estimates(problem.basis, problem.inputs), 0)
            problem = problem.with_chosen_clusters(estimates)
            estimate = problem.estimate(estimates, k)
            if with_caveats:
                estimate, _ = model.warn_and_note(problem, estimate, estimates.details)
            else:
                model.warn_of_failures(estimate, estimates.details)
                warn_of_caveats(model.estimate_caveats(problem, estimate, estimates.details).texts)
            warn_of_other_baselines(problem.design, levels)
            nobs = np.array([problem.prior.n_used])
            regression = FittedRegression(problem.design, estimate, known_prior=problem.prior)
            results = ResultTable.of(
                estimates, slice(k, k + 1), estimate.covariance, problem.basis.nobs, nobs, regression.is_void
            )
            results.is_split[0] |= estimate.has_two_modes
            results.wald = single_tests(hypotheses, regression)
            identities = problem.design.coding.identities
            own_places = [places.get(identities[column], -1) for column in estimate.kept]
            singles[j].results = results.on_columns(np.array(own_places), len(places))
    return singles


def _estimated_together(
    model: LinearModel, problems: dict[int, RegressionProblem]
) -> dict[int, tuple[StackEstimates, int]]:
    """For each problem that a batch could finish: the batch's estimates, and its place among them."""
    by_p: dict[int, list[int]] = {}
    if model.resistant and model.takes_batches:
        for j, problem in problems.items():
            if (
                not problem.basis.has_effects
                and problem.basis.n <= RESISTANT_ROWS
                and problem.basis.p <= MOST_COEFFICIENTS
            ):
                by_p.setdefault(problem.basis.p, []).append(j)
    known = {}
    for alike in by_p.values():
        batch = Batch.of_bases([problems[j].basis for j in alike])
        if len(alike) > 1 and (estimates := batch_estimates(model, batch)):
            known.update({alike[k]: (estimates, k) for k in np.flatnonzero(~batch.is_deferred).tolist()})
    return known
