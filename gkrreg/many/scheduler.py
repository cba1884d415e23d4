"""Run the fits: first as batches, and then singly those that no batch could finish."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from .._arrays import Array, blocks
from .._parallel import Task, Workers
from ..algebra.stack import PRODUCT_CELLS
from ..checks.thin_support import ThinCoefficient
from ..errors import GKRRWarning, InferenceWarning, Warned, recorded
from ..formula import Design, ModelFrame
from ..formula.prior_weights import PriorWeights
from ..formula.state import FormulaState
from ..models.call import Call
from ..models.caveats.estimation import as_sentence
from ..models.caveats.thin_support import ThinSupportText
from ..models.linear.linear_model import LinearModel
from . import batches
from .batches import BatchOutcome, GroupRows, ResponseBatches
from .hypotheses import NamedHypothesis
from .responses import Responses
from .results import ResultTable
from .singles import single_fits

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
    categories: set[type[GKRRWarning]] = field(default_factory=set)  # of the warnings recorded
    places: dict[str, int] = field(default_factory=lambda: {"": 0})

    def __post_init__(self) -> None:
        self.prior = PriorWeights(self.design)
        self.is_finished = np.zeros(len(self.results.nobs), bool)  # for each fit, whether a batch finished it
        self.kinds = np.zeros(len(self.is_finished), int)  # of their messages; see `BatchOutcome`
        self.caveats: dict[int, list[Warned]] = {}  # of those among them that have thin support
        self.worded: dict[Hashable, list[Warned]] = {}
        # The user's functions have done their work, and may not survive the way to another process.
        learnt = FormulaState(headers=self.evaluated.recipe.learnt.headers)
        self.evaluated = replace(
            self.evaluated, recipe=replace(self.evaluated.recipe, learnt=learnt), constants={}, confine=None
        )
        # What is given row by row travels with the rows.
        options = {**vars(self.model.options), "subset": None, **{name: name for name in self.frame.sides}}
        options["cov_type"] = self.model.cov_type
        with recorded():
            self.model = type(self.model)(options, self.model.drawn_seed)
        self.call = replace(self.call, options={}, constants={}, selected=None, data=None)

    @property
    def p(self) -> int:
        return self.design.n_columns

    def _can_batch(self) -> bool:
        """Whether the fits may go in batches.

        Resistant fits, clusters and rows of weight 0 have messages that only a single fit can find. Absorbed
        effects are for single fits too.
        """
        if (
            self.model.resistant
            or "cluster" in self.frame.sides
            or self.prior.n_unused
            or self.design.absorbed
        ):
            return False
        return self.model.takes_batches and self.p <= batches.MOST_COEFFICIENTS

    def responses(self, responses: Responses, name_of: Callable[[int], str]) -> None:
        """Fit every response. ``name_of`` gives the k-th one's name, for its messages."""
        count = len(responses.keys)
        design = self.design
        n = self.prior.n_used
        basis = self.prior.basis(resistant=False) if self._can_batch() else None
        if basis is not None and basis.p == self.p and n * self.p**2 <= 2 * PRODUCT_CELLS:
            dropped = self._dropped_rows()
            shared = ResponseBatches(
                model=self.model,
                basis=basis,
                rows=self.frame.rows,
                offset=design.offset,
                roots=self.prior.roots,
                dropped=dropped,
                is_flawed=self.evaluated.flaws()[1][dropped] if len(dropped) else np.zeros(0, bool),
                hypotheses=self.hypotheses,
            )
            per_task = self.workers.batches_per_task(count / shared.size, 8 * batches.BATCH_CELLS)
            tasks = (
                Task(shared.run, responses.columns(part)) for part in blocks(count, 1, per_task * shared.size)
            )
            self._batches(tasks, np.arange(count), lambda _: np.arange(n))
        # A lazy array may take as long for one column as for many.
        width = max(batches.BATCH_CELLS // responses.rows, 1)
        piece = lru_cache(1)(lambda j: responses.columns(slice(j * width, min((j + 1) * width, count))))

        def with_response(k: int) -> ModelFrame:
            return self.evaluated.with_response(name_of(k), piece(k // width)[:, k % width].astype(float))

        self._singles(with_response, np.full(count, n))

    def _dropped_rows(self) -> Array:
        """The positions of the rows that ``subset`` chose, but that have a missing predictor."""
        if self.frame.rows is None:
            return np.empty(0, np.intp)
        selected = self.evaluated.selected
        return np.setdiff1d(
            np.arange(len(self.frame.index)) if selected is None else selected, self.frame.rows
        )

    def groups(self, codes: Array, is_flawed: Array) -> None:
        """Fit every group. ``codes`` numbers each row's group.

        ``is_flawed`` marks the rows that would cause a warning or an error, whose groups are fitted singly.
        """
        if self._can_batch():
            self._batches_of_groups(codes, is_flawed)
        rows = np.arange(len(codes)) if self.evaluated.selected is None else self.evaluated.selected
        rows = rows[np.argsort(codes[rows], kind="stable")]
        edges = codes[rows].searchsorted(np.arange(len(self.is_finished) + 1))
        self._singles(lambda k: self.evaluated.take(rows[edges[k] : edges[k + 1]]), np.diff(edges))

    def _batches_of_groups(self, codes: Array, is_flawed: Array) -> None:
        count = len(self.is_finished)
        own = codes if self.frame.rows is None else codes[self.frame.rows]
        sizes = np.bincount(own, minlength=count)
        is_plain = sizes > self.p + 1
        is_plain[codes[is_flawed & (codes >= 0)]] = False
        order = np.flatnonzero(is_plain)[np.argsort(sizes[is_plain], kind="stable")]
        turn = np.full(count, len(order))
        turn[order] = np.arange(len(order))
        rows = np.argsort(turn[own].astype(np.min_scalar_type(len(order))), kind="stable")
        edges = np.append(0, np.cumsum(sizes[order]))
        self._batches(self._group_tasks(rows, edges), order, lambda j: rows[edges[j] : edges[j + 1]])

    def _group_tasks(self, rows: Array, edges: Array) -> Iterator[Task]:
        """The tasks that fit the groups in batches. Group j has ``rows[edges[j] : edges[j + 1]]``."""
        X, y = self.prior.scaled_rows()
        roots = self.prior.roots
        sizes = np.diff(edges)
        parts = list(batches.group_batches(sizes, self.p))
        for some in blocks(
            len(parts), 1, self.workers.batches_per_task(len(parts), 16 * batches.BATCH_CELLS)
        ):
            taken = [(rows[edges[part.start] : edges[part.stop]], sizes[part]) for part in parts[some]]
            arrays = [
                GroupRows(X[own], y[own], None if roots is None else roots[own], counts)
                for own, counts in taken
            ]
            yield Task(
                batches.run_groups, self.model, arrays, self.prior.has_uneven_intercept, self.hypotheses
            )

    def _batches(self, tasks: Iterable[Task], order: Array, rows_of: Callable[[int], Array]) -> None:
        """Run the batches' tasks, and record the fits that they finish.

        The tasks cover the fits in ``order``. For a position in that order, ``rows_of`` gives the fit's rows
        in the frame.
        """
        start = 0
        with closing(self.workers.run(tasks, _TASK_BYTES)) as finished:
            done: Iterator[BatchOutcome] = itertools.chain.from_iterable(finished)
            for results, is_finished, kinds, thin in done:
                fits = order[start : start + len(is_finished)][is_finished]
                self.is_finished[fits] = True
                self.kinds[fits] = kinds[is_finished]
                self.results.put(fits, results, is_finished)
                for j, (found, present) in thin.items():
                    if is_finished[j]:
                        self.caveats[int(order[start + j])] = self._of_thin(
                            found, rows_of(start + j), present
                        )
                start += len(is_finished)
                self.advance(len(fits))

    def _of_thin(self, found: list[ThinCoefficient], rows: Array, present: Array | None) -> list[Warned]:
        """The warnings of a fit with thin support. They are cached, since responses often share them."""
        places = np.arange(len(rows)) if present is None else np.flatnonzero(present)
        key = (tuple(found), hash(rows[places].tobytes()))
        if key not in self.worded:
            own = [one._replace(units=tuple(places.searchsorted(one.units).tolist())) for one in found]
            text = ThinSupportText(
                self.frame, rows[places], self.design.coding, np.arange(self.p), self.model.cov_type
            )
            self.worded[key] = [(as_sentence(one), InferenceWarning) for one in text.caveats(own)]
        return self.worded[key]

    def _singles(self, sample_of: Callable[[int], ModelFrame], sizes: Array) -> None:
        """Fit one by one all that no batch finished, and give the batches' fits their messages.

        ``sample_of`` gives the k-th fit's frame, and ``sizes`` counts each fit's rows.
        """
        results = self.results

        def task(fits: Array, with_caveats: bool = True) -> Task:
            samples = [sample_of(k) for k in fits.tolist()]
            return Task(
                single_fits,
                self.model,
                self.call,
                samples,
                self.design.coding,
                self.frame.recipe.levels,
                with_caveats,
                self.hypotheses if with_caveats else [],
            )

        # One single fit tells the warnings of all the batches' fits of its kind.
        for kind in np.unique(self.kinds[self.is_finished]).tolist():
            is_alike = self.is_finished & (self.kinds == kind)
            [single] = task(np.flatnonzero(is_alike)[:1], with_caveats=False)()
            results.message[is_alike] = self._place(single.warned)
            for k, caveats in self.caveats.items():
                if is_alike[k]:
                    results.message[k] = self._place(single.warned + caveats)

        left = np.flatnonzero(~self.is_finished)
        left = left[np.argsort(sizes[left], kind="stable")]
        per_task = np.clip(_SINGLE_CELLS // (self.p * max(sizes.max(), _SUBSETS)), 1, _SINGLES_PER_TASK)
        tasks = (task(left[part]) for part in blocks(len(left), 1, int(per_task)))
        with closing(self.workers.run(tasks, _TASK_BYTES)) as finished:
            for k, single in zip(left.tolist(), itertools.chain.from_iterable(finished)):
                results.message[k] = self._place(single.warned)
                if single.results is not None:
                    results.put(k, single.results, 0)
                self.advance(1)

    def _place(self, warned: list[Warned]) -> int:
        """The position of these warnings' text among the distinct messages, which it joins if new."""
        self.categories.update(category for _, category in warned)
        text = " ".join(dict.fromkeys(message for message, _ in warned))
        if text not in self.places:
            self.places[text] = len(self.places)
            self.results.messages.append(text)
        return self.places[text]
