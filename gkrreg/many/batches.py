"""Fit ordinary regressions in batches, and defer those that are not to single fits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array, blocks, first_places, padded
from ..algebra.basis import Basis
from ..algebra.batch import Batch
from ..checks.thin_support import ThinCoefficient, full_leverage_columns, least_degrees, thin_support
from ..estimators.estimates import StackEstimates
from ..formula import OnMissing
from ..inference.covariance import SANDWICH
from ..inference.sandwich import sandwich
from ..models.linear.linear_model import LinearModel
from ..models.linear.problem import EstimatorInputs
from .hypotheses import FIELDS, NamedHypothesis, batch_tests, no_tests
from .results import ResultTable

# Values of y in a batch. More would leave the cache; fewer would spend the time in Python, and so hold
# up other threads.
BATCH_CELLS = 1 << 17
MOST_COEFFICIENTS = 64  # for a batch; with more, LAPACK is quicker on each fit


class BatchOutcome(NamedTuple):
    """The results of a batch of m fits, and which of them it finished."""

    results: ResultTable
    is_finished: Array  # (m,)
    kinds: Array  # (m,): fits with the same number get the same messages, apart from those of thin support
    # For each fit with thin support: its coefficients, and which rows of the batch it has; None for all.
    thin: dict[int, tuple[list[ThinCoefficient], Array | None]]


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


def _finished(
    model: LinearModel, batch: Batch, roots: Array | None, hypotheses: Sequence[NamedHypothesis]
) -> BatchOutcome:
    """Fit a batch, take its covariances, and check its fits. ``roots`` are those of the prior weights."""
    estimates = batch_estimates(model, batch)
    if estimates is None or estimates.equations is None:
        return BatchOutcome(
            ResultTable.empty(batch.m, batch.p), np.zeros(batch.m, bool), np.zeros(batch.m, int), {}
        )
    if model.rule is None:
        covariance = estimates.own_covariance
    else:
        covariance = sandwich(batch, estimates.equations, model.rule)
    signs = [estimates.converged, covariance.defect == "singular", covariance.defect == "indefinite"]
    has_full_leverage = np.zeros((batch.m, batch.p), bool)
    thin = {}
    if covariance.kind == SANDWICH:
        by_fit = thin_support(batch, estimates.equations.weights, None, least_degrees(covariance))
        for k, found in by_fit.items():
            thin[k] = found, None if batch.present is None else batch.present[k] > 0
            has_full_leverage[k, full_leverage_columns(found)] = True
    is_void = has_full_leverage
    if model.robust_scale is not None:
        of_scale = model.robust_scale.signs(batch, estimates.residuals, estimates.scale, roots)
        signs += of_scale
        is_void = is_void | of_scale.has_collapsed[:, None]
    results = ResultTable.of(estimates, slice(None), covariance, batch.nobs, batch.nobs, is_void)
    # The warning of rounding error names coefficients, so it differs between fits.
    is_lost = (~has_full_leverage & results.is_rounding_error).any(axis=1)
    batch.defer_to_single_fit(is_lost & (covariance.defect != "singular"))
    is_finished = ~batch.is_deferred & np.isfinite(results.se).all(axis=1)
    if hypotheses and is_finished.any():
        fits = np.flatnonzero(is_finished)
        results.wald = no_tests(batch.m, len(hypotheses))
        results.wald[fits] = batch_tests(
            hypotheses, covariance.one(fits), estimates.beta[fits], is_void[fits]
        )
        # A single fit says why a test is NaN.
        is_finished &= ~np.isnan(results.wald[..., FIELDS.index("p_value")]).any(axis=1)
    return BatchOutcome(results, is_finished, _kinds(batch, signs), thin)


def _kinds(batch: Batch, signs: list[Array]) -> Array:
    """A number (m,) for each fit's combination of the ``signs``, which are true or false."""
    kinds = np.zeros(batch.m, int)
    for sign in signs:
        kinds = 2 * kinds + sign
    return kinds


@dataclass(frozen=True)
class ResponseBatches:
    """The design and rows that all responses share, from which their batches are made."""

    model: LinearModel
    basis: Basis  # of the rows used, each times the root of its prior weight
    rows: Array | None  # those rows among the data's
    offset: Array | None
    roots: Array | None
    dropped: Array  # the rows that a gap in a predictor leaves out
    is_flawed: Array  # marks those of them that get a message, unless the response is missing there too
    hypotheses: Sequence[NamedHypothesis]

    @property
    def size(self) -> int:
        return max(BATCH_CELLS // self.basis.n, 1)

    def run(self, responses: Array) -> list[BatchOutcome]:
        """Fit the ``responses`` (rows of the data, m), a batch at a time."""
        with np.errstate(all="ignore"):
            return [self._one(responses[:, part]) for part in blocks(responses.shape[1], 1, self.size)]

    def _one(self, responses: Array) -> BatchOutcome:
        left_out = np.array(responses[self.dropped].T, dtype=float)
        is_unusual = np.array((np.isinf(left_out) | (np.isnan(left_out) & self.is_flawed)).any(axis=1))
        if self.rows is not None:
            responses = responses[self.rows]
        y = np.array(responses.T, dtype=float, order="C")
        if self.offset is not None:
            y -= self.offset
        if self.roots is not None:
            y *= self.roots
        present = np.isfinite(y)
        if not present.all():
            is_refused = ~present if self.model.on_missing == OnMissing.FAIL else np.isinf(y)
            is_unusual |= is_refused.any(axis=1)
            y[~present] = 0.0
        batch = Batch.of(self.basis.Q, y, self.basis.R, self.basis.R_inv, present, self.basis.roots)
        batch.defer_to_single_fit(is_unusual)
        return _finished(self.model, batch, self.roots, self.hypotheses)


def group_batches(sizes: Array, p: int) -> Iterator[slice]:
    """Cut groups of ascending ``sizes`` into slices, each of which fills a batch once it is padded."""
    start = 0
    while start < len(sizes):
        most = max(2 * BATCH_CELLS // (p * int(sizes[start])), 1)
        stop = min(start + most, int(sizes.searchsorted(1.5 * sizes[start], "right")))
        yield slice(start, stop)
        start = stop


class GroupRows(NamedTuple):
    """The rows of one batch's groups, one group after another."""

    X: Array
    y: Array
    roots: Array | None  # of the prior weights, by which X and y were multiplied
    sizes: Array  # (m,)


def run_groups(
    model: LinearModel,
    parts: list[GroupRows],
    has_uneven_intercept: bool,
    hypotheses: Sequence[NamedHypothesis],
) -> list[BatchOutcome]:
    """Fit batches of groups."""
    outcomes = []
    with np.errstate(all="ignore"):
        for X, y, roots, sizes in parts:
            batch = Batch.of_designs(X, y, sizes, has_uneven_intercept)
            own_roots = None if roots is None else padded(roots, first_places(sizes))
            outcomes.append(_finished(model, batch, own_roots, hypotheses))
    return outcomes
