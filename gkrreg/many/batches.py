"""Fit ordinary regressions in batches, and defer those that are not to single fits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..algebra.absorbed import AbsorbedBasis
from ..algebra.absorbed_batch import AbsorbedBatch, BatchLevels
from ..algebra.batch import Batch
from ..algebra.stack import transposed
from ..checks.collapse import may_have_constant_levels
from ..checks.findings import VOIDS_THE_FIT, Code, Findings, having
from ..estimators.estimates import StackEstimates
from ..inference.cluster_choice import BY_ROW, chosen_factors
from ..inference.clusters import of_fits
from ..inference.combinations import Evidence
from ..inference.covariance import Covariance
from ..inference.sandwich import SandwichRule
from ..models.linear.linear_model import LinearModel
from ..models.linear.problem import EstimatorInputs, Solved, chosen_covariance
from .hypotheses import NamedHypothesis, hypothesis_tests, no_tests
from .levels import RowLevels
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
            if model.rule_for(batch.has_effects) is None:
                # Taking the covariance can defer more of them.
                batch.defer_to_single_fit(~np.isfinite(estimates.own_covariance.core.sum(axis=(1, 2))))
    except (ValueError, np.linalg.LinAlgError):
        return None
    return estimates


def absorbed_batch(
    X: Array | AbsorbedBasis, y: Array, present: Array, levels: RowLevels, roots: Array | None
) -> Batch:
    """The batch of the designs X (m, n, p), or of one that all fits share, beside the ``levels``."""
    if not isinstance(X, AbsorbedBasis):
        X = transposed(X * present[:, :, None])
    return AbsorbedBatch.swept(X, y * present, present, BatchLevels.of(levels.absorbed, present), roots)


def fit_batch(
    model: LinearModel,
    batch: Batch,
    roots: Array | None,
    levels: RowLevels,
    hypotheses: Sequence[NamedHypothesis],
) -> BatchOutcome:
    """Fit a batch, take its covariances, and check its fits. ``roots`` are those of the prior weights."""
    for codes in levels.clusters:
        batch.defer_to_single_fit(np.broadcast_to(codes.max(axis=-1) == 0, batch.m))
    if model.robust_scale is not None:
        for codes in levels.absorbed:
            y = batch.y if roots is None else batch.y / roots
            batch.defer_to_single_fit(may_have_constant_levels(y, batch.ones() > 0, codes))
    outcome = BatchOutcome(ResultTable.empty(batch.m, batch.p), np.zeros(batch.m, bool), {}, batch.present)
    estimates = None if batch.is_deferred.all() else batch_estimates(model, batch)
    if estimates is None or estimates.equations is None:
        return outcome
    if hypotheses:
        outcome.results.wald = no_tests(batch.m, len(hypotheses))
    rule = model.rule_for(batch.has_effects)
    for fits, clusters in _by_clustering(batch, estimates.equations.scores, rule, levels):
        part, own, own_roots = batch, estimates, roots
        if len(fits) < batch.m:
            part, own = batch.only(fits), estimates.only(fits, batch.n)
            own_roots = None if roots is None else of_fits(roots, fits)
        covariance = chosen_covariance(part, own, rule and replace(rule, clusters=clusters))
        _test(model, Solved(part, own, covariance, own_roots, clusters=clusters), hypotheses, outcome)
    if batch.has_effects:  # their words need the clusters that the fit chose
        batch.defer_to_single_fit(having(outcome.findings, set(Code), batch.m))
    outcome.is_finished[:] = ~batch.is_deferred & np.isfinite(outcome.results.se).all(axis=1)
    return outcome if any(one.units for one in outcome.findings) else outcome._replace(present=None)


def _by_clustering(
    batch: Batch, scores: Array, rule: SandwichRule | None, levels: RowLevels
) -> Iterator[tuple[Array, tuple[Array, ...]]]:
    """The positions of the fits that are clustered in one way, with their clusters' codes."""
    fits = np.arange(batch.m)
    if batch.has_effects:  # one sweep serves them all, and must not meet the numbers of a failed fit
        fits = np.flatnonzero(~batch.is_deferred)
    if not len(fits):
        return
    if not isinstance(batch, AbsorbedBatch) or rule is None or rule.cov_type != "CR2" or levels.clusters:
        yield fits, tuple(of_fits(codes, fits) for codes in levels.clusters)
        return
    chosen = np.empty(len(fits), int)
    present = batch.ones() > 0
    which = batch.levels.which[fits]
    for alike in (np.flatnonzero(which == k) for k in np.unique(which)):
        first = fits[alike[0]]
        codes = [of_fits(one, first)[present[first]] for one in levels.absorbed]
        chosen[alike] = chosen_factors(codes, scores[fits[alike]][:, present[first]])
    for factor in np.unique(chosen).tolist():
        alike = fits[chosen == factor]
        yield alike, () if factor == BY_ROW else (of_fits(levels.absorbed[factor], alike),)


def _test(
    model: LinearModel, solved: Solved, hypotheses: Sequence[NamedHypothesis], outcome: BatchOutcome
) -> None:
    """Check and test some fits of a batch, and enter them in its ``outcome``."""
    batch, estimates = solved.stack, solved.estimates
    assert isinstance(batch, Batch)
    findings, spots = model.check(solved)
    findings |= model.check_summary(solved)
    evidence = Evidence(estimates.beta, solved.covariance, having(findings, VOIDS_THE_FIT, batch.m), spots)
    results = ResultTable.of(estimates, evidence, batch.nobs, batch.p)
    if hypotheses and len(fits := np.flatnonzero(batch.not_deferred(np.isfinite(results.se.sum(axis=1))))):
        part = batch.only(fits)
        results.wald = no_tests(batch.m, len(hypotheses))
        results.wald[fits], reasons = hypothesis_tests(
            hypotheses, evidence.only(fits), lambda: Covariance(part.R_inv, part.inverse(part.ones())[0])
        )
        findings |= {one: fits[places].tolist() for one, places in reasons.items()}
    outcome.results.put(batch.places, results, np.arange(batch.m))
    for finding, places in findings.items():
        outcome.findings.setdefault(finding, []).extend(batch.places[places].tolist())
