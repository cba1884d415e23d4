"""The design matrix: R's columns, names and order, and the state to build it again for new rows."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, has_two_values
from .._checks import listing
from .._storage import TRANSIENT, stored
from .absorbed import AbsorbedTerm
from .columns import conformed, kind_of
from .confinement import in_use
from .contrasts import choose_contrast
from .expressions import Evaluator
from .frame import ModelFrame, Recipe
from .limits import TO_ABSORB, check_cells, check_room
from .state import FormulaState
from .subset import rows_in_subset
from .syntax import parse_expression
from .table import Table, spread_matrix
from .terms import grouping_name
from .values import Column, Factor, Variable, same_values


@stored("sample")
@dataclass(frozen=True)
class EstimationSample:
    """A private copy of the data that a fit used: the response, and the formula's columns only."""

    recipe: Recipe
    y: Array
    columns: dict[str, Column]  # on all rows, so that the model can be refitted
    all_labels: pd.Index
    rows: Array | None
    n_dropped: int
    # Where rows with gaps keep their place in the results: the positions of all rows shown, and marks of
    # those.
    shown: Array | None = None
    excluded: Array | None = None
    n_single: int = 0  # rows that were dropped for being alone in an absorbed level
    # What a pickle holds: the positions of the rows in the subset, or None for all, and the state for those.
    in_pickle: tuple[Array | None, FormulaState] | None = field(default=None, metadata=TRANSIENT)

    @classmethod
    def of(cls, frame: ModelFrame, copies: dict[int, Array] | None = None) -> EstimationSample:
        """Copy the sample out of a frame. ``copies`` holds any existing copies, by the column's id."""
        y, copies = frame.y, dict(copies or {})
        response = frame.variables[frame.recipe.response]
        if not isinstance(response, Factor):
            copies[id(response)] = y
        columns = {
            name: copies[id(c)] if id(c) in copies else c if isinstance(c, Factor) else c.copy()
            for name, c in frame.columns.items()
        }
        shown = None
        if frame.excluded is not None:
            shown = np.arange(len(frame.index)) if frame.selected is None else frame.selected
        return cls(
            frame.recipe,
            y,
            columns,
            frame.index,
            frame.rows,
            frame.n_dropped,
            shown,
            frame.excluded,
            frame.n_single,
        ).to_be_stored(frame)

    def to_be_stored(self, frame: ModelFrame) -> EstimationSample:
        """The sample with a note of what its pickles may hold, which is the subset of that frame."""
        if frame.confine is None:
            return self
        rows = rows_in_subset(frame.selected, len(frame.index))
        return replace(self, in_pickle=(rows, frame.confine(rows)))

    def __stored__(self) -> EstimationSample:
        """The sample without the rows outside the subset, and without the levels that only those use."""
        if self.in_pickle is None:
            return self
        kept, learnt = self.in_pickle
        rows = slice(None) if kept is None else kept
        columns = {
            name: in_use(column[rows], getattr(learnt.columns.get(name), "levels", ()))
            for name, column in self.columns.items()
        }
        stored = replace(self, recipe=replace(self.recipe, learnt=learnt), columns=columns)
        if kept is None:
            return stored
        assert self.rows is not None
        shown = None if self.shown is None else kept.searchsorted(self.shown)
        return replace(
            stored, all_labels=self.all_labels[kept], rows=kept.searchsorted(self.rows), shown=shown
        )

    @cached_property
    def index(self) -> pd.Index:
        return self.all_labels if self.rows is None else self.all_labels[self.rows]

    @cached_property
    def as_shown(self) -> EstimationSample:
        """The sample on the rows that results are given for: those fitted, and those that "exclude" keeps."""
        if self.shown is None:
            return self
        return EstimationSample(
            self.recipe, self.padded(self.y), self.columns, self.all_labels, self.shown, 0
        )

    def padded(self, values: Array) -> Array:
        """Place values of the rows fitted among the rows shown, with NaN at the excluded ones."""
        if self.excluded is None:
            return values
        out = np.full((len(self.excluded), *values.shape[1:]), np.nan)
        out[~self.excluded] = values
        return out

    def table(self) -> pd.DataFrame:
        """The formula's columns as a fresh DataFrame. A matrix is spread over numbered columns."""
        rows = slice(None) if self.rows is None else self.rows
        table = {}
        for name, column in self.columns.items():
            if isinstance(column, Factor):
                table[name] = column[rows].to_pandas()
            elif column.ndim == 1:
                table[name] = column[rows]
            else:
                table.update(spread_matrix(name, column[rows]))
        return pd.DataFrame(table, index=self.index.copy(), copy=True)

    def refill(self, table: Table) -> Table:
        """Put the formula's columns into a table, for another fit. They take the place of its own."""
        table.read.update(self.columns)
        table.inherited = self.recipe.learnt.for_refit()
        table.dtypes.update(self.recipe.learnt.dtypes)
        table.headers.update(self.recipe.learnt.headers)
        table.names += [name for name in self.columns if name not in table.keys]
        table.length = len(self.all_labels)
        if not self.all_labels.identical(pd.RangeIndex(table.length)):
            table.index = self.all_labels
        return table

    def fitted_variable(self, label: str) -> Variable:
        """A predictor that `Recipe` cannot apply to new rows, computed anew on the rows fitted."""
        evaluator = Evaluator(
            self.refill(Table({})), FormulaState(), {}, self.recipe.learnt.constants, quiet=True
        )
        value = evaluator.variable(parse_expression(self.recipe.sources[label]))
        if isinstance(value, Factor):
            value = value.recoded(self.recipe.levels[label])
        return value if self.rows is None else value[self.rows]

    def changed_in(self, table: Table) -> list[str]:
        """The formula's columns that the table has too, but with other values."""
        changed = []
        for name, column in self.columns.items():
            try:
                if name in table:
                    given = conformed(name, table[name], kind_of(column))
                    if not same_values(given, column):
                        changed.append(name)
            except ValueError:
                changed.append(name)
        return changed


@stored("coding")
@dataclass(frozen=True)
class Coding:
    """How the variables of a frame become columns."""

    intercept: bool
    terms: list[list[tuple[str, bool]]]  # each variable's label, and whether it takes contrasts
    contrasts: dict[str, Array | None]
    names: list[str]
    assign: list[int]  # each column's term, counted from 1; 0 for the intercept
    dropped: tuple[int, ...] = ()  # the terms that have no columns, because absorbed effects explain them

    @cached_property
    def term_labels(self) -> list[str]:
        """The label of each column's term."""
        terms = ["(Intercept)", *(":".join(label for label, _ in term) for term in self.terms)]
        return [terms[k] for k in self.assign]

    @property
    def identities(self) -> list[Hashable]:
        """What tells a column from any other, in any fit: its name, its term, and a count among its like.

        A name will not do. The level 2 of Q1 and the column Q12 are both called Q12, as in R; and x:z is z:x.
        """
        seen: Counter[Hashable] = Counter()
        found: list[Hashable] = []
        for texts in zip(self.names, self.term_labels):
            parts = tuple(tuple(sorted(text.split(":"))) for text in texts)
            found.append((parts, seen[parts]))
            seen[parts] += 1
        return found

    def matrix(self, frame: ModelFrame) -> Array:
        """The design, stored by column. A missing value gives NaN in the columns it enters."""
        try:
            X = np.empty((len(frame), len(self.names)), order="F")
        except MemoryError:
            raise ValueError(
                f"There is not enough memory for a design of {len(frame):,} rows and {len(self.names):,} "
                "columns. Use fewer rows, terms or levels."
            ) from None
        X[:, : self.intercept] = 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            terms = (term for k, term in enumerate(self.terms, 1) if k not in self.dropped)
            columns = (
                column
                for term in terms
                for column in self._columns(frame.variables, term, frame.incomplete is not None)
            )
            for j, column in enumerate(columns, self.intercept):
                X[:, j] = column
        return X

    def term_matrix(self, term: list[tuple[str, bool]], variables: Mapping[str, Variable]) -> Array:
        """The columns (n, width) of one term, with NaN where one of its ``variables`` is missing."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array(list(self._columns(variables, term, has_gaps=True)), float).T

    def _columns(
        self, variables: Mapping[str, Variable], term: list[tuple[str, bool]], has_gaps: bool
    ) -> Iterator[Array]:
        """Yield the columns of one term, with its first variable varying fastest."""
        label, reduced = term[-1]
        value = variables[label]
        if not isinstance(value, Factor):
            own: Any = (
                value.reshape(len(value), -1).T if len(value) else np.empty((math.prod(value.shape[1:]), 0))
            )
        elif reduced and (contrast := self.contrasts[label]) is not None:
            own = (value.spread(column, math.nan) for column in contrast.T)
        elif not has_gaps:
            own = (value.codes == code for code in range(reduced, len(value.levels)))
        else:
            own = (
                np.where(value.codes < 0, np.nan, value.codes == c) for c in range(reduced, len(value.levels))
            )
        for column in own:
            if len(term) == 1:
                yield column
                continue
            for other in self._columns(variables, term[:-1], has_gaps):
                product = other * column
                if np.isinf(product).any():
                    raise ValueError(
                        f"The term {':'.join(v for v, _ in term)} overflows; rescale its variables."
                    )
                yield product


@stored("design")
@dataclass(frozen=True)
class Design:
    """What a linear model is fitted to."""

    sample: EstimationSample
    coding: Coding
    X: Array
    offset: Array | None
    # The linear models' `PriorWeights` says what these two mean.
    weights: Array | None = None
    are_counts: bool = False
    clusters: tuple[Array, ...] = ()  # for each variable, the used rows' clusters, by first appearance
    absorbed: tuple[AbsorbedTerm, ...] = ()
    cluster_names: tuple[str, ...] = ()  # empty unless each of those variables has a name

    @property
    def terms(self) -> dict[int, tuple[str, ...]]:
        """The terms that have columns, by their number in the coding's ``assign``."""
        return {k: term for k, term in enumerate(self.sample.recipe.terms, 1) if k not in self.coding.dropped}

    @property
    def has_constant(self) -> bool:
        """Whether the model can fit a constant: by its intercept, or by absorbed effects."""
        return self.coding.intercept or bool(self.absorbed)

    @property
    def n_rows(self) -> int:
        return len(self.sample.y)

    @property
    def n_columns(self) -> int:
        return len(self.coding.names)

    @property
    def target(self) -> Array:
        """The response less the offset."""
        return self.sample.y if self.offset is None else self.sample.y - self.offset

    def new_rows(self, newdata: Any) -> tuple[Array, Array | float, ModelFrame]:
        """X, the offset and the frame of new data. An incomplete row is NaN throughout."""
        frame = self.sample.recipe.apply(newdata)
        X, offset = self.coding.matrix(frame), frame.offset
        if frame.incomplete is not None:
            X[frame.incomplete] = np.nan
        return X, 0.0 if offset is None else offset, frame

    def without_terms(self, terms: list[int]) -> Design:
        """The design without the columns of these terms, counted from 1. The others keep their coding."""
        coding = self.coding
        kept = [j for j, term in enumerate(coding.assign) if term not in terms]
        names, assign = [coding.names[j] for j in kept], [coding.assign[j] for j in kept]
        coding = replace(coding, names=names, assign=assign, dropped=tuple(terms))
        return replace(self, coding=coding, X=np.asfortranarray(self.X[:, kept]))

    def are_trends(self, kept: Array) -> bool:
        """Whether each column not ``kept`` is an absorbed level's trend, as in ``factor(firm):year``.

        Beside the effects of years, the others are then measured from that one.
        """
        recipe, assign = self.sample.recipe, np.array(self.coding.assign)

        def is_trend(k: int) -> bool:
            factors = [label for label in recipe.terms[k - 1] if label in recipe.levels]
            is_absorbed = len(factors) == 1 and grouping_name(factors[0]) in recipe.absorbed_names
            own = self.X[:, assign == k].sum(axis=1)
            return is_absorbed and k in assign[kept] and not has_two_values(own)

        return all(map(is_trend, set(np.delete(assign, kept).tolist())))

    def is_factor_column(self) -> Array:
        """Marks the intercept and the columns of terms made of factors only."""
        recipe = self.sample.recipe
        pure = [True, *(all(label in recipe.levels for label in term) for term in recipe.terms)]
        return np.array(pure)[self.coding.assign]


def build_design(frame: ModelFrame, penalised: bool = False) -> Design:
    """The design of a screened frame.

    That of a ``penalised`` model has no intercept, but codes factors as if it had one. It may have more
    columns than rows.
    """
    coding = _coding(frame, penalised)
    X = coding.matrix(frame)
    starts = {term: j for j, term in enumerate(coding.assign)}
    in_X = {  # a plain numeric column needs no second copy
        id(value): X[:, starts[k]]
        for k, term in enumerate(frame.recipe.terms, 1)
        if len(term) == 1 and isinstance(value := frame.variables[term[0]], np.ndarray) and value.ndim == 1
    }
    absorbed = tuple(AbsorbedTerm.of(term, frame.absorbed) for term in frame.recipe.absorbed)
    for term in absorbed:
        if len(term.levels) < 2:
            raise ValueError(
                f"{term.label} has only one level ({listing(term.levels.tolist())}) in the rows used, so "
                "there is nothing to absorb. Drop it from the formula."
            )
    sample = EstimationSample.of(frame, None if penalised else in_X)
    return Design(sample, coding, X, frame.offset, absorbed=absorbed)


def _coding(frame: ModelFrame, penalised: bool) -> Coding:
    recipe, variables = frame.recipe, frame.variables
    intercept = recipe.intercept and not (penalised or recipe.absorbed)
    terms = _contrast_flags(recipe, recipe.intercept or penalised)

    def width(label: str, reduced: bool) -> int:
        value = variables[label]
        return len(value.levels) - reduced if isinstance(value, Factor) else math.prod(value.shape[1:])

    widths = [math.prod(width(*part) for part in term) for term in terms]
    _check_size(frame, widths, intercept, penalised)
    reduced_somewhere = {label for term in terms for label, reduced in term if reduced}
    contrasts = {
        label: choose_contrast(
            replace(value, kind="factor") if penalised and value.kind == "ordered" else value, label
        )
        for label, value in variables.items()
        if isinstance(value, Factor) and label in reduced_somewhere
    }

    def column_names(label: str, reduced: bool) -> list[str]:
        if label in recipe.levels:
            return [label + end for end in (contrasts[label].suffixes if reduced else recipe.levels[label])]
        count = width(label, reduced)
        if count == 1:
            return [label]
        # A table keeps its columns' names, through a function too.
        for name in frame.reads.get(label, []):
            if len(headers := recipe.learnt.headers.get(name, [])) == count:
                return [label + header for header in headers]
        return [f"{label}{j + 1}" for j in range(count)]

    names, assign = ["(Intercept)"] * intercept, [0] * intercept
    for k, term in enumerate(terms, 1):
        for parts in itertools.product(*(column_names(*part) for part in reversed(term))):
            names.append(":".join(reversed(parts)))
            assign.append(k)
    return Coding(intercept, terms, {label: c.matrix for label, c in contrasts.items()}, names, assign)


def _contrast_flags(recipe: Recipe, has_level: bool) -> list[list[tuple[str, bool]]]:
    """R's rule: a factor takes contrasts when the rest of its term is empty or within an earlier term.

    So in ``x + x:g`` g takes contrasts, and in ``x:g`` alone it takes a column for each level.
    Without an intercept, the first factor of all takes a column for each level too.
    """
    flagged: list[list[tuple[str, bool]]] = []
    earlier: set[frozenset[str]] = set()
    for term in recipe.terms:
        parts = []
        for label in term:
            reduced = False
            if label in recipe.levels:
                rest = frozenset(term) - {label}
                is_covered = not rest or rest in earlier or any(rest <= other for other in earlier)
                reduced = has_level and is_covered
                has_level = True
            parts.append((label, reduced))
        flagged.append(parts)
        earlier.add(frozenset(term))
    return flagged


def _check_size(frame: ModelFrame, widths: list[int], intercept: bool, penalised: bool) -> None:
    rows, columns = len(frame), sum(widths) + intercept
    if not columns:
        raise ValueError("The formula has no terms to estimate. Add a predictor.")
    most = max(widths, default=1)
    widest = ":".join(frame.recipe.terms[widths.index(most)]) if widths else "(Intercept)"
    if rows <= columns and not penalised:
        advice = "Use more rows or fewer terms."
        if most > 1:
            advice = (
                f"The term {widest} alone makes {most:,} columns; if it identifies rows, drop it. {TO_ABSORB}"
            )
        dropped = f" after {frame.n_dropped:,} with missing values were dropped" if frame.n_dropped else ""
        raise ValueError(
            f"Too few rows: the model has {columns:,} coefficients and needs more rows than that, "
            f"but has {rows:,}{dropped}. {advice}"
        )
    check_cells(rows, columns, widest)
    check_room(2 * rows * columns, widest)  # the design, and its orthonormal or standardised form
