"""Fits that need no step of their own: cut them into batches, and give up those that would get a message."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, blocks
from ...estimators.basis import Basis
from ...estimators.batch import Batch
from ...estimators.covariance import sandwich
from ...estimators.estimates import Estimates
from ...estimators.support import FULL_LEVERAGE
from ...formula import Design, Factor, Frame, OnMissing
from ..linear import LinearModel
from ..linear.caveats import LEAST_ROWS
from .results import Results

# Values of y in a batch. More would leave the cache; fewer would spend the time in Python, and so hold
# up other threads.
BATCH_CELLS = 1 << 17
MOST_COEFFICIENTS = 64  # for a batch; with more, LAPACK is quicker on each fit

Done = tuple[Results, Array]  # of a batch, with marks of the fits that it finished


def batch_estimates(model: LinearModel, batch: Batch) -> Estimates | None:
    """None if the batch as a whole fails. Each single fit then finds out whether it was at fault."""
    try:
        with np.errstate(all="ignore"):
            estimates = model.estimates(batch)
            estimates.single_out_extremes(batch)
            if model.rule is None:
                # Taking the covariance can single out more of them.
                batch.singled_out(~np.isfinite(estimates.own_covariance.core.sum(axis=(1, 2))))
    except (ValueError, np.linalg.LinAlgError):
        return None
    return estimates


def _finished(model: LinearModel, batch: Batch, self_fitted: int) -> Done:
    """A fit is ordinary only if it has as many rows of leverage 1 as the design has, ``self_fitted``."""
    estimates = batch_estimates(model, batch)
    if estimates is None or estimates.equations is None:
        return Results.empty(batch.m, batch.p), np.zeros(batch.m, bool)
    if model.rule is None:
        covariance = estimates.own_covariance
    else:
        covariance = sandwich(batch, estimates.equations, model.rule)
    if model.checks_support:
        leverages = batch.leverages(estimates.equations.weights)
        batch.singled_out(np.count_nonzero(leverages > FULL_LEVERAGE, axis=1) != self_fitted)
    results = Results.of(estimates, slice(None), covariance, batch.sizes, batch.sizes)
    return results, ~batch.given_up & np.isfinite(results.se).all(axis=1)


def row_classes(frame: Frame, design: Design) -> Iterator[Array]:
    """Ways to sort the rows, as codes (n,), such that a sandwich is warned of only if some class is rare."""
    factors = {label: value for label, value in frame.variables.items() if isinstance(value, Factor)}
    crossings = {tuple(label for label in term if label in factors) for term in frame.recipe.terms}
    for labels in crossings.union((label,) for label in frame.recipe.levels) - {()}:
        yield np.unique([factors[label].codes for label in labels], axis=1, return_inverse=True)[1].ravel()
    for column in design.X[:, ~design.is_factor_column()].T:
        for usual in (0, 1):
            if (column == usual).any():
                yield np.where(column == usual, -1, 0)


def has_rare_class(classes: list[Array], groups: Array, count: int) -> Array:
    """Marks the groups with few rows in some class. ``groups`` (n,) numbers them; class -1 does not count."""
    rare = np.zeros(count, bool)
    for codes in classes:
        size = int(codes.max()) + 1
        pairs, rows = np.unique((groups * size + codes)[codes >= 0], return_counts=True)
        rare[pairs[rows < LEAST_ROWS] // max(size, 1)] = True
    return rare


@dataclass(frozen=True)
class ResponseBatches:
    """What all responses share."""

    model: LinearModel
    basis: Basis  # of the rows used, each times the root of its prior weight
    rows: Array | None  # those rows among the data's
    offset: Array | None
    roots: Array | None
    self_fitted: int  # the rows of leverage 1 in the design
    members: Array  # (n, classes): 1 where a row is in one of the `row_classes`

    @property
    def size(self) -> int:
        return max(BATCH_CELLS // self.basis.n, 1)

    def run(self, responses: Array) -> list[Done]:
        """For ``responses`` (rows of the data, m)."""
        with np.errstate(all="ignore"):
            return [self._one(responses[:, part]) for part in blocks(responses.shape[1], 1, self.size)]

    def _one(self, responses: Array) -> Done:
        if self.rows is not None:
            responses = responses[self.rows]
        y = np.array(responses.T, dtype=float, order="C")
        if self.offset is not None:
            y -= self.offset
        if self.roots is not None:
            y *= self.roots
        present = np.isfinite(y)
        is_unusual = np.zeros(len(y), bool)
        if not present.all():
            is_refused = ~present if self.model.on_missing == OnMissing.FAIL else np.isinf(y)
            # A class that was rare already, and lost no row, is told of as for a response without gaps.
            counts = present @ self.members
            has_become_rare = (counts < LEAST_ROWS) & (counts < self.members.sum(axis=0))
            is_unusual = is_refused.any(axis=1) | has_become_rare.any(axis=1)
            y[~present] = 0.0
        batch = Batch.of(self.basis.Q, y, self.basis.R, self.basis.R_inv, present, self.basis.roots)
        batch.singled_out(is_unusual)
        return _finished(self.model, batch, self.self_fitted)


def group_batches(sizes: Array, p: int) -> Iterator[slice]:
    """Runs of groups, whose ``sizes`` ascend, that fill a batch when all are padded to the last one's."""
    start = 0
    while start < len(sizes):
        most = max(2 * BATCH_CELLS // (p * int(sizes[start])), 1)
        stop = min(start + most, int(sizes.searchsorted(1.5 * sizes[start], "right")))
        yield slice(start, stop)
        start = stop


def run_groups(model: LinearModel, parts: list[tuple[Array, Array, Array]], has_roots: bool) -> list[Done]:
    """Each part holds the X, y and sizes of a batch of groups, whose rows follow one another."""
    with np.errstate(all="ignore"):
        return [_finished(model, Batch.of_designs(*part, has_roots), self_fitted=0) for part in parts]
