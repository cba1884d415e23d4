"""Cut the fits into batches, and mark those that a single call would have something to say about."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, blocks
from ...estimators.basis import Basis
from ...estimators.many.estimates import Batch
from ...estimators.many.stacks import OneDesign, OwnDesigns, Stack
from ...formula import Design, Factor, Frame
from ..linear.caveats import LEAST_ROWS

# Values of y in a batch. More would leave the cache; fewer would spend the time in Python, and so hold
# up other threads.
BATCH_CELLS = 1 << 17

Estimator = Callable[[Stack], Batch]
Done = tuple[Batch, Array]  # with each fit's number of rows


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

    estimator: Estimator
    basis: Basis  # of the rows used, each times the root of its prior weight
    rows: Array | None  # those rows among the data's
    offset: Array | None
    roots: Array | None
    allows_gaps: bool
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
        is_finite = np.isfinite(y)
        usable = np.ones(len(y), bool)
        present = None
        if not is_finite.all():
            usable = ~np.isinf(y).any(axis=1) if self.allows_gaps else is_finite.all(axis=1)
            present = is_finite.astype(float)
            y[~is_finite] = 0.0
            # A class that was rare already, and lost no row, is told of as for a response without gaps.
            counts = present @ self.members
            usable &= ((counts >= LEAST_ROWS) | (counts == self.members.sum(axis=0))).all(axis=1)
        stack = OneDesign.of(self.basis, y, present)
        batch = self.estimator(stack)
        return batch._replace(sound=batch.sound & usable), stack.sizes


def group_batches(sizes: Array, p: int) -> Iterator[slice]:
    """Runs of groups, whose ``sizes`` ascend, that fill a batch when all are padded to the last one's."""
    start = 0
    while start < len(sizes):
        most = max(2 * BATCH_CELLS // (p * int(sizes[start])), 1)
        stop = min(start + most, int(sizes.searchsorted(1.5 * sizes[start], "right")))
        yield slice(start, stop)
        start = stop


def run_groups(estimator: Estimator, parts: list[tuple[Array, Array, Array]]) -> list[Done]:
    """Each part holds the X, y and sizes of a batch of groups, whose rows follow one another."""
    done = []
    for X, y, sizes in parts:
        present = np.arange(sizes.max()) < sizes[:, None]
        designs = np.zeros((*present.shape, X.shape[1]))
        responses = np.zeros(present.shape)
        designs[present] = X
        responses[present] = y
        with np.errstate(all="ignore"):
            stack, has_rank = OwnDesigns.of(
                designs, responses, None if present.all() else present.astype(float)
            )
            batch = estimator(stack)
        done.append((batch._replace(sound=batch.sound & has_rank), sizes))
    return done
