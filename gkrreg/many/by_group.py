"""Fit many groups of rows, each on its own part of the design."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array, blocks, first_places
from .._parallel import Task
from ..algebra.batch import Batch
from ..models.linear.linear_model import LinearModel
from . import batches
from .batches import BatchOutcome, absorbed_batch, fit_batch
from .hypotheses import NamedHypothesis
from .levels import RowLevels
from .scheduler import FitScheduler


def fit_groups(run: FitScheduler, codes: Array, is_flawed: Array) -> None:
    """Fit every group. ``codes`` numbers each row's group.

    ``is_flawed`` marks the rows that would cause a warning or an error, whose groups are fitted singly.
    """
    if run.can_batch:
        _fit_batches(run, codes, is_flawed)
    rows = np.arange(len(codes)) if run.evaluated.selected is None else run.evaluated.selected
    rows = rows[np.argsort(codes[rows], kind="stable")]
    edges = codes[rows].searchsorted(np.arange(len(run.is_finished) + 1))
    run.singles(lambda k: run.evaluated.take(rows[edges[k] : edges[k + 1]]), np.diff(edges))


def _fit_batches(run: FitScheduler, codes: Array, is_flawed: Array) -> None:
    count = len(run.is_finished)
    own = codes if run.frame.rows is None else codes[run.frame.rows]
    sizes = np.bincount(own, minlength=count)
    is_plain = sizes > run.p + 1
    is_plain[codes[is_flawed & (codes >= 0)]] = False
    order = np.flatnonzero(is_plain)[np.argsort(sizes[is_plain], kind="stable")]
    turn = np.full(count, len(order))
    turn[order] = np.arange(len(order))
    rows = np.argsort(turn[own].astype(np.min_scalar_type(len(order))), kind="stable")
    edges = np.append(0, np.cumsum(sizes[order]))
    run.batches(_tasks(run, rows, edges), order, lambda j: rows[edges[j] : edges[j + 1]])


def _tasks(run: FitScheduler, rows: Array, edges: Array) -> Iterator[Task]:
    """The tasks that fit the groups in batches. Group j has ``rows[edges[j] : edges[j + 1]]``."""
    X, y = run.factoring.prior.scaled_rows()
    roots = run.factoring.prior.roots
    levels = RowLevels.of(run.frame, run.design)
    sizes = np.diff(edges)
    parts = list(group_batches(sizes, run.p))
    for some in blocks(len(parts), 1, run.workers.batches_per_task(len(parts), 16 * batches.BATCH_CELLS)):
        arrays = []
        for part in parts[some]:
            present = first_places(sizes[part])
            own = np.zeros(present.shape, np.intp)
            own[present] = rows[edges[part.start] : edges[part.stop]]
            arrays.append(
                GroupRows(X[own], y[own], None if roots is None else roots[own], levels.take(own), present)
            )
        yield Task(run_groups, run.model, arrays, run.factoring.prior.has_uneven_intercept, run.hypotheses)


def group_batches(sizes: Array, p: int) -> Iterator[slice]:
    """Cut groups of ascending ``sizes`` into slices, each of which fills a batch once it is padded."""
    start = 0
    while start < len(sizes):
        most = max(2 * batches.BATCH_CELLS // (p * int(sizes[start])), 1)
        stop = min(start + most, int(sizes.searchsorted(1.5 * sizes[start], "right")))
        yield slice(start, stop)
        start = stop


class GroupRows(NamedTuple):
    """The rows of one batch's m groups. Each group is padded to n rows, with any values."""

    X: Array  # (m, n, p)
    y: Array
    roots: Array | None  # of the prior weights, by which X and y were multiplied
    levels: RowLevels
    present: Array


def run_groups(
    model: LinearModel,
    parts: list[GroupRows],
    has_uneven_intercept: bool,
    hypotheses: Sequence[NamedHypothesis],
) -> list[BatchOutcome]:
    """Fit batches of groups."""
    outcomes = []
    with np.errstate(all="ignore"):
        for X, y, roots, of_frame, has_row in parts:
            levels, present = of_frame.among(has_row)
            if levels.absorbed:
                batch = absorbed_batch(X, y, present, levels, roots)
            else:
                batch = Batch.of_padded(X * present[:, :, None], y * present, present, has_uneven_intercept)
            outcomes.append(fit_batch(model, batch, roots, levels, hypotheses))
    return outcomes
