"""Fit many responses on one design."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._arrays import Array, blocks
from .._parallel import Task
from ..algebra.absorbed import AbsorbedBasis
from ..algebra.basis import Basis
from ..algebra.batch import Batch
from ..algebra.stack import PRODUCT_CELLS
from ..formula import ModelFrame, OnMissing
from ..models.linear.linear_model import LinearModel
from . import batches
from .batches import BatchOutcome, absorbed_batch, fit_batch
from .hypotheses import NamedHypothesis
from .levels import RowLevels
from .responses import Responses
from .scheduler import FitScheduler


def fit_responses(run: FitScheduler, responses: Responses, name_of: Callable[[int], str]) -> None:
    """Fit every response. ``name_of`` gives the k-th one's name, for its messages."""
    count = len(responses.keys)
    n = run.factoring.prior.n_used
    basis = run.factoring.basis(resistant=False) if run.can_batch else None
    if basis is not None and basis.p == run.p and n * run.p**2 <= 2 * PRODUCT_CELLS:
        dropped = _dropped_rows(run)
        is_flawed = run.evaluated.flaws()[1][dropped] if len(dropped) else np.zeros(0, bool)
        shared = ResponseBatches(
            model=run.model,
            basis=basis,
            rows=run.frame.rows,
            offset=run.design.offset,
            roots=run.factoring.prior.roots,
            levels=RowLevels.of(run.frame, run.design),
            dropped=dropped,
            is_flawed=is_flawed | (run.model.on_missing == OnMissing.FAIL),
            hypotheses=run.hypotheses,
        )
        per_task = run.workers.batches_per_task(count / shared.size, 8 * batches.BATCH_CELLS)
        tasks = (
            Task(shared.run, responses.columns(part)) for part in blocks(count, 1, per_task * shared.size)
        )
        run.batches(tasks, np.arange(count), lambda _: np.arange(n))
    # A lazy array may take as long for one column as for many.
    width = max(batches.BATCH_CELLS // responses.rows, 1)
    piece = lru_cache(1)(lambda j: responses.columns(slice(j * width, min((j + 1) * width, count))))

    def with_response(k: int) -> ModelFrame:
        return run.evaluated.with_response(name_of(k), piece(k // width)[:, k % width].astype(float))

    run.singles(with_response, np.full(count, n))


def _dropped_rows(run: FitScheduler) -> Array:
    """The positions of the rows that ``subset`` chose, but that lack a predictor or are singletons."""
    if run.frame.rows is None:
        return np.empty(0, np.intp)
    selected = run.evaluated.selected
    return np.setdiff1d(np.arange(len(run.frame.index)) if selected is None else selected, run.frame.rows)


@dataclass(frozen=True)
class ResponseBatches:
    """The design and rows that all responses share, from which their batches are made."""

    model: LinearModel
    basis: Basis  # of the rows used, each times the root of its prior weight
    rows: Array | None  # those rows among the data's
    offset: Array | None
    roots: Array | None
    levels: RowLevels
    dropped: Array  # the rows that every fit leaves out
    is_flawed: Array  # marks those of them that get a message, unless the response is missing there too
    hypotheses: Sequence[NamedHypothesis]

    @property
    def size(self) -> int:
        return max(batches.BATCH_CELLS // self.basis.n, 1)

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
        levels, present = self.levels.among(present)
        if isinstance(basis := self.basis, AbsorbedBasis):
            batch = absorbed_batch(basis if present.all() else basis.X, y, present, levels, self.roots)
        else:
            batch = Batch.of(basis.Q, y, basis.R, basis.R_inv, present, basis.roots)
        batch.defer_to_single_fit(is_unusual)
        return fit_batch(self.model, batch, self.roots, levels, self.hypotheses)
