"""Fit ordinary regressions in batches, and defer those that are not to single fits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..algebra.batch import Batch
from ..checks.findings import VOIDS_THE_FIT, Findings, having
from ..estimators.estimates import StackEstimates
from ..inference.combinations import Evidence
from ..inference.covariance import Covariance
from ..inference.sandwich import sandwich
from ..models.linear.linear_model import LinearModel
from ..models.linear.problem import EstimatorInputs, Solved
from .hypotheses import NamedHypothesis, hypothesis_tests, no_tests
from .results import ResultTable

# Values of y in a batch. More would leave the cache; fewer would spend the time in Python, and so hold
# up other threads.
BATCH_CELLS = 1 << 17
MOST_COEFFICIENTS = 64  # for a batch; with more, LAPACK is quicker on each fit


class BatchOutcome(NamedTuple):
    """The results of a batch of m fits, and which of them it finished."""

    results: ResultTable
    is_finished: Array  # (m,)
    findings: Findings  # not yet worded
    present: Array | None  # (m, n): which rows each fit has, if any finding names rows and not all have all


def batch_estimates(model: LinearModel, batch: Batch) -> StackEstimates | None:
    """Run the estimator on a batch. Returns None if it fails as a whole, so that each fit is tried singly."""
    try:
        with np.errstate(all="ignore"):
            estimates = model.estimates(batch, EstimatorInputs(model.new_stream()))
            estimates.defer_extremes(batch)
            if model.rule is None:
                # Taking the covariance can defer more of them.
                batch.defer_to_single_fit(~np.isfinite(estimates.own_covariance.core.sum(axis=(1, 2))))
    except (ValueError, np.linalg.LinAlgError):
        return None
    return estimates


def fit_batch(
    model: LinearModel, batch: Batch, roots: Array | None, hypotheses: Sequence[NamedHypothesis]
) -> BatchOutcome:
    """Fit a batch, take its covariances, and check its fits. ``roots`` are those of the prior weights."""
    estimates = batch_estimates(model, batch)
    if estimates is None or estimates.equations is None:
        return BatchOutcome(ResultTable.empty(batch.m, batch.p), np.zeros(batch.m, bool), {}, None)
    covariance = (
        estimates.own_covariance if model.rule is None else sandwich(batch, estimates.equations, model.rule)
    )
    solved = Solved(batch, estimates, covariance, roots)
    findings, spots = model.check(solved)
    findings |= model.check_summary(solved)
    evidence = Evidence(estimates.beta, covariance, having(findings, VOIDS_THE_FIT, batch.m), spots)
    results = ResultTable.of(estimates, evidence, batch.nobs, batch.p)
    is_finished = ~batch.is_deferred & np.isfinite(results.se).all(axis=1)
    if hypotheses and len(fits := np.flatnonzero(is_finished)):
        part = batch.only(fits)
        results.wald = no_tests(batch.m, len(hypotheses))
        results.wald[fits], reasons = hypothesis_tests(
            hypotheses, evidence.only(fits), lambda: Covariance(part.R_inv, part.inverse(part.ones())[0])
        )
        findings |= {one: fits[places].tolist() for one, places in reasons.items()}
    present = batch.present if any(one.units for one in findings) else None
    return BatchOutcome(results, is_finished, findings, present)
