"""Run the fits: first as batches, and then singly those that no batch could finish."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, blocks
from .._parallel import Task, Workers
from ..formula import Design, ModelFrame
from ..formula.factoring import Factoring
from ..formula.state import FormulaState
from ..formula.values import missing_rows
from ..models.call import Call
from ..models.linear.linear_model import LinearModel
from ..report.findings import FitWording
from . import batches
from .batches import BatchOutcome
from .hypotheses import NamedHypothesis
from .messages import Messages
from .results import ResultTable
from .singles import WholeDesign, single_fits

_SINGLES_PER_TASK = 256
_SINGLE_CELLS = 1 << 21  # of their designs, or of their random subsets, which a task holds all at once
_SUBSETS = 500
_TASK_BYTES = 1 << 24


@dataclass
class FitScheduler:
    """Runs all fits of one call of fit_many, and collects their numbers and messages in ``results``."""

    model: LinearModel
    call: Call
    evaluated: ModelFrame  # on all rows
    frame: ModelFrame  # on those that any fit can use
    design: Design
    workers: Workers
    advance: Callable[[int], object]
    results: ResultTable
    hypotheses: list[NamedHypothesis]

    def __post_init__(self) -> None:
        self.factoring = Factoring(self.design)
        self.is_finished = np.zeros(len(self.results.nobs), bool)  # for each fit, whether a batch finished it
        model = self.model
        sentences = model.sentences(model.cov_type)
        wording = FitWording(
            model.name, self.design, np.arange(self.p), model.cov_type, sentences, self.frame
        )
        self.messages = Messages(self.results, model.idle, wording)
        # The user's functions have done their work, and may not survive the way to another process.
        learnt = FormulaState(headers=self.evaluated.recipe.learnt.headers)
        self.evaluated = replace(
            self.evaluated, recipe=replace(self.evaluated.recipe, learnt=learnt), constants={}, confine=None
        )
        self.model = model.for_workers()
        self.call = replace(self.call, options={}, constants={}, selected=None, data=None)

    @property
    def p(self) -> int:
        return self.design.n_columns

    @property
    def can_batch(self) -> bool:
        """Whether the fits may go in batches.

        Resistant fits, rows of weight 0 and missing clusters have messages that only a single fit can find.
        """
        if self.model.resistant or not self.model.takes_batches or self.p > batches.MOST_COEFFICIENTS:
            return False
        lacks_clusters = any(missing_rows(column).any() for column in self.frame.sides.get("cluster", ()))
        return not (lacks_clusters or self.factoring.prior.n_unused)

    def batches(self, tasks: Iterable[Task], order: Array, rows_of: Callable[[int], Array]) -> None:
        """Run the batches' tasks, and record the fits that they finish.

        The tasks cover the fits in ``order``. For a position in that order, ``rows_of`` gives the fit's rows
        in the frame.
        """
        start = 0
        with closing(self.workers.run(tasks, _TASK_BYTES)) as finished:
            done: Iterator[BatchOutcome] = itertools.chain.from_iterable(finished)
            for outcome in done:
                is_finished = outcome.is_finished
                places = np.arange(start, start + len(is_finished))
                fits = order[places[is_finished]]
                self.is_finished[fits] = True
                self.results.put(fits, outcome.results, is_finished)
                self.messages.record_batch(outcome, order[places], lambda j: rows_of(places[j]))  # noqa: B023
                start += len(is_finished)
                self.advance(len(fits))

    def singles(self, sample_of: Callable[[int], ModelFrame], sizes: Array) -> None:
        """Fit one by one all that no batch finished.

        ``sample_of`` gives the k-th fit's frame, and ``sizes`` counts each fit's rows.
        """
        whole = WholeDesign(self.design.coding, self.frame.recipe.levels, self.hypotheses)
        left = np.flatnonzero(~self.is_finished)
        left = left[np.argsort(sizes[left], kind="stable")]
        per_task = np.clip(_SINGLE_CELLS // (self.p * max(sizes.max(), _SUBSETS)), 1, _SINGLES_PER_TASK)
        tasks = (
            Task(single_fits, self.model, self.call, [sample_of(k) for k in left[part].tolist()], whole)
            for part in blocks(len(left), 1, int(per_task))
        )
        with closing(self.workers.run(tasks, _TASK_BYTES)) as finished:
            for k, single in zip(left.tolist(), itertools.chain.from_iterable(finished)):
                self.messages.record(k, single.findings, single.error)
                if single.results is not None:
                    self.results.put(k, single.results, 0)
                self.advance(1)
