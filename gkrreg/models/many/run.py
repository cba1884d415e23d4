"""Run the fits: first as batches, and then singly those that no batch could finish."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from ..._arrays import Array, blocks
from ...errors import GKRRWarning, recorded
from ...estimators.parallel import Task, Workers
from ...estimators.stack import PRODUCT_CELLS
from ...estimators.support import FULL_LEVERAGE
from ...formula import Design, Frame
from ...formula.expressions import Learnt
from ..call import Call
from ..linear import LinearModel
from ..linear.prior import PriorWeights
from . import batches
from .batches import Done, ResponseBatches
from .inputs import Responses
from .results import Results
from .singles import Single, single_fits

_SINGLES_PER_TASK = 256
_SINGLE_CELLS = 1 << 21  # of their designs, or of their random subsets, which a task holds all at once
_SUBSETS = 500
_TASK_BYTES = 1 << 24


@dataclass
class Fitting:
    model: LinearModel
    call: Call
    evaluated: Frame  # on all rows
    frame: Frame  # on those that any fit can use
    design: Design
    workers: Workers
    advance: Callable[[int], object]
    results: Results
    categories: set[type[GKRRWarning]] = field(default_factory=set)  # of the warnings recorded
    places: dict[str, int] = field(default_factory=lambda: {"": 0})

    def __post_init__(self) -> None:
        self.prior = PriorWeights(self.design)
        self.sound = np.zeros(len(self.results.nobs), bool)
        # The user's functions have done their work, and may not survive the way to another process.
        learnt = Learnt(headers=self.evaluated.recipe.learnt.headers)
        self.evaluated = replace(
            self.evaluated, recipe=replace(self.evaluated.recipe, learnt=learnt), constants={}
        )
        # What is given row by row travels with the rows.
        options = {**vars(self.model.options), "subset": None, **{name: name for name in self.frame.sides}}
        with recorded():
            self.model = type(self.model)(options, self.model.drawn_seed)
        self.call = replace(self.call, options={}, constants={}, selected=None, data=None)

    @property
    def p(self) -> int:
        return int(self.design.X.shape[1])

    def _can_batch(self) -> bool:
        """Resistant fits, clusters and rows of weight 0 have messages that only a single fit can find."""
        if self.model.resistant or "cluster" in self.frame.sides or self.prior.n_unused:
            return False
        return self.model.takes_batches and self.p <= batches.MOST_COEFFICIENTS

    def _classes(self) -> list[Array]:
        return list(batches.row_classes(self.frame, self.design)) if self.model.checks_support else []

    def responses(self, responses: Responses, name_of: Callable[[int], str]) -> None:
        count = len(responses.keys)
        design = self.design
        basis = self.prior.basis(resistant=False)
        if self._can_batch() and basis.p == self.p and basis.n * self.p**2 <= 2 * PRODUCT_CELLS:
            self_fitted = np.count_nonzero(basis.leverages(basis.ones()) > FULL_LEVERAGE)
            members = [codes == code for codes in self._classes() for code in range(codes.max() + 1)]
            shared = ResponseBatches(
                model=self.model,
                basis=basis,
                rows=self.frame.rows,
                offset=design.offset,
                roots=self.prior.roots,
                self_fitted=int(self_fitted),
                members=np.array(members, float).reshape(-1, basis.n).T,
            )
            per_task = self.workers.batches_per_task(count / shared.size, 8 * batches.BATCH_CELLS)
            tasks = (
                Task(shared.run, responses.columns(part)) for part in blocks(count, 1, per_task * shared.size)
            )
            self._batches(tasks, np.arange(count))
        self._singles(
            lambda k: self.evaluated.with_response(name_of(k), responses.column(k)), np.full(count, basis.n)
        )

    def groups(self, codes: Array, is_flawed: Array) -> None:
        """``codes`` numbers each row's group, and ``is_flawed`` marks the rows that get a message."""
        count = len(self.sound)
        if self._can_batch():
            own = codes if self.frame.rows is None else codes[self.frame.rows]
            sizes = np.bincount(own, minlength=count)
            is_plain = (sizes > self.p + 1) & ~batches.has_rare_class(self._classes(), own, count)
            is_plain[codes[is_flawed & (codes >= 0)]] = False
            order = np.flatnonzero(is_plain)[np.argsort(sizes[is_plain], kind="stable")]
            self._batches(self._group_tasks(own, order, sizes[order]), order)
        rows = np.arange(len(codes)) if self.evaluated.selected is None else self.evaluated.selected
        rows = rows[np.argsort(codes[rows], kind="stable")]
        edges = codes[rows].searchsorted(np.arange(count + 1))
        self._singles(lambda k: self.evaluated.take(rows[edges[k] : edges[k + 1]]), np.diff(edges))

    def _group_tasks(self, codes: Array, order: Array, sizes: Array) -> Iterator[Task]:
        X, y = self.prior.scaled_rows()
        turn = np.full(len(self.sound), len(order))
        turn[order] = np.arange(len(order))
        rows = np.argsort(turn[codes].astype(np.min_scalar_type(len(order))), kind="stable")
        edges = np.append(0, np.cumsum(sizes))
        parts = list(batches.group_batches(sizes, self.p))
        for some in blocks(
            len(parts), 1, self.workers.batches_per_task(len(parts), 16 * batches.BATCH_CELLS)
        ):
            taken = [(rows[edges[part.start] : edges[part.stop]], sizes[part]) for part in parts[some]]
            arrays = [(X[own], y[own], counts) for own, counts in taken]
            yield Task(batches.run_groups, self.model, arrays, self.prior.bends_intercept)

    def _batches(self, tasks: Iterable[Task], order: Array) -> None:
        """The tasks cover the fits in ``order``."""
        start = 0
        with closing(self.workers.run(tasks, _TASK_BYTES)) as finished:
            done: Iterator[Done] = itertools.chain.from_iterable(finished)
            for results, is_finished in done:
                fits = order[start : start + len(is_finished)][is_finished]
                start += len(is_finished)
                self.sound[fits] = True
                self.results.put(fits, results, is_finished)
                self.advance(len(fits))

    def _singles(self, sample_of: Callable[[int], Frame], sizes: Array) -> None:
        results = self.results

        def task(fits: Array) -> Task:
            samples = [sample_of(k) for k in fits.tolist()]
            return Task(
                single_fits,
                self.model,
                self.call,
                samples,
                self.design.coding.names,
                self.frame.recipe.levels,
            )

        # All ordinary fits that converged get the same warnings, if any, and so do those that did not.
        for converged in (True, False):
            alike = np.flatnonzero(self.sound & (results.converged == converged))
            if len(alike):
                [single] = task(alike[:1])()
                results.message[alike] = self._place(single)

        left = np.flatnonzero(~self.sound)
        left = left[np.argsort(sizes[left], kind="stable")]
        per_task = np.clip(_SINGLE_CELLS // (self.p * max(sizes.max(), _SUBSETS)), 1, _SINGLES_PER_TASK)
        tasks = (task(left[part]) for part in blocks(len(left), 1, int(per_task)))
        with closing(self.workers.run(tasks, _TASK_BYTES)) as finished:
            for k, single in zip(left.tolist(), itertools.chain.from_iterable(finished)):
                results.message[k] = self._place(single)
                if single.results is not None:
                    results.put(k, single.results, 0)
                self.advance(1)

    def _place(self, single: Single) -> int:
        self.categories.update(category for _, category in single.warned)
        text = " ".join(dict.fromkeys(message for message, _ in single.warned))
        if text not in self.places:
            self.places[text] = len(self.places)
            self.results.messages.append(text)
        return self.places[text]
