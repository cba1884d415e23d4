"""Rows of the model matrix, averaged over the columns of the data that are not set.

An average is taken term by term. A term reads few columns, so no grid of all of them is ever built.

A row has a multiple of each of the design's columns, then of any `ExplainedColumns`, and last the offset.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from .._arrays import Array, blocks
from .._checks import listing
from ..formula import Factor
from ..formula.slopes import central_slopes
from ..formula.values import Column, Variable, as_numbers, missing_rows
from . import grid
from .explained import scores
from .nesting import nestings
from .regression import FittedRegression

Term = list[tuple[str, bool]]  # each variable, and whether it is coded by contrasts

_BLOCK_CELLS = 1 << 21
_MOST_CELLS = 1e9  # that one term's averages may compute, which takes several seconds


class UndefinedError(ValueError):
    """A mean or slope that the formula does not define."""


class Averages:
    """Averages the terms of one fit: over its rows if ``over_rows``, and else over its columns' own values.

    ``values`` are those of the columns that are set: in turn for the rows of a result, or else averaged over.
    """

    def __init__(self, regression: FittedRegression, values: Mapping[str, Column], over_rows: bool) -> None:
        self.regression = regression
        self.sample = regression.sample_used
        self.recipe = self.sample.recipe
        self.coding = regression.design.coding
        self.values = dict(values)
        self.over_rows = over_rows
        self.counts = regression.counts
        self._is_by_row = cache(partial(grid.is_by_row, self.sample))
        # A nested factor leaves cells empty, and so makes columns aliased.
        self.nestings = [] if over_rows or regression.aliases is None else nestings(self.sample)
        self.nested = list(dict.fromkeys(name for one in self.nestings for name in [*one.outer, one.inner]))

    def rows(self, names: Sequence[str], along: str | None = None) -> Array:
        """A row for each combination of the values of ``names``. With ``along``, its slope in that column."""
        cells = grid.combinations([self.values[name] for name in names])
        count = cells.shape[1]

        def of_term(term: Term, columns: Array | None) -> Array:
            return self._by_cell(term, columns, dict(zip(names, cells)), count, along)

        assign = np.array(self.coding.assign)
        parts = [np.full((count, int(self.coding.intercept)), float(along is None))]
        for k in self.regression.design.terms:
            parts.append(of_term(self.coding.terms[k - 1], np.flatnonzero(assign == k)))

        def of_input(name: str) -> Array:
            """Beside absorbed effects there are only differences and slopes, in which a constant cancels."""
            if along is None and name in names:
                return scores(self.values[name])[cells[names.index(name)], None]
            return np.full((count, 1), float(name == along))

        zeros = np.zeros((count, 1))
        if self.regression.design.absorbed:
            explained = self.regression.explained
            parts += [of_term(term, None) for term in explained.terms]
            parts += map(of_input, explained.inputs)
            parts.append(sum(map(of_input, self.recipe.absorbed_inputs), zeros))
        return np.hstack(
            [*parts, sum((of_term([(label, False)], None) for label in self.recipe.offsets), zeros)]
        )

    def _by_cell(
        self,
        term: Term,
        columns: Array | None,
        cells: dict[str, Array],
        count: int,
        along: str | None,
    ) -> Array:
        """The means (count, width) of one term, whose ``columns`` in the design are given if it has any."""
        inputs = self._inputs(term)
        if columns is not None and along is not None and along not in inputs:
            return np.zeros((count, len(columns)))
        is_fixed = along is None and columns is not None and not any(name in self.values for name in inputs)
        if is_fixed and (self.over_rows or not all(self._is_by_row(label) for label, _ in term)):
            return np.tile(self.regression.column_means[columns], (count, 1))
        if term == [(along, False)] and along not in self.recipe.levels:
            return np.ones((count, 1))
        if not set(inputs).isdisjoint(self.nested):
            inputs = list(dict.fromkeys([*inputs, *self.nested]))
        chosen = [name for name in inputs if name in cells]
        means = self._means(term, inputs, chosen, along)
        if not np.isfinite(means).all():
            raise UndefinedError(
                f"The term {_label(term)} is not defined at some of the values of {listing(inputs)} that "
                "were asked for. Choose others with at=."
            )
        sizes = [len(self.values[name]) for name in chosen]
        return means[np.ravel_multi_index([cells[name] for name in chosen], sizes) if chosen else [0] * count]

    def _means(self, term: Term, inputs: list[str], chosen: list[str], along: str | None) -> Array:
        """The term's means over its other inputs, for each combination of the ``chosen`` ones' values."""
        listed = {
            name: self._values_of(name)
            for name in [*chosen, *inputs]
            if name in self.values or not self.over_rows
        }
        sizes = [len(values) for values in listed.values()]
        means = self._by_setting(term, listed, along)
        weights = np.ones(sizes)
        if not listed.keys().isdisjoint(self.nested):
            weights = math.prod((one.weights(listed) for one in self.nestings), start=weights)
        weights = weights.reshape(math.prod(sizes[: len(chosen)]), 1, -1)
        # A cell that does not occur gets equal weights, and so is found not to be estimable.
        weights = np.where(weights.any(axis=2, keepdims=True), weights, 1.0)
        by_cell = means.reshape(len(weights), weights.shape[2], -1)
        return (weights @ by_cell)[:, 0] / weights.sum(axis=2)

    def _by_setting(self, term: Term, listed: dict[str, Column], along: str | None) -> Array:
        """The term's columns for each combination of the ``listed`` values, averaged over any other inputs.

        A variable that reads only those is the same in every row, and so is taken out of the average.
        """
        fixed = [one for one in term if self._is_by_row(one[0]) and set(self._inputs([one])) <= listed.keys()]
        varying = [one for one in term if one not in fixed]
        parts = fixed, varying
        is_moved = [along in self._inputs(part) for part in parts]
        if not (self.over_rows and fixed and varying) or all(is_moved) or (along and not any(is_moved)):
            return self._over_rows(term, listed, along)
        places = dict(zip(listed, grid.combinations(list(listed.values()))))
        product: Any = 1.0
        for part, moves in zip(parts, is_moved):
            own = {name: values for name, values in listed.items() if name in self._inputs(part)}
            columns = self._over_rows(part, own, along if moves else None)
            if own:
                columns = columns[
                    np.ravel_multi_index([places[name] for name in own], list(map(len, own.values())))
                ]
            # Each variable has an axis, and the first varies fastest.
            widths = [self._width(one) if one in part else 1 for one in reversed(term)]
            product = product * columns.reshape(-1, *widths)
        return product.reshape(len(product), -1)

    def _inputs(self, term: Term) -> list[str]:
        """The columns of the data that a term reads."""
        return list(dict.fromkeys(name for label, _ in term for name in self.recipe.reads[label]))

    def _width(self, variable: tuple[str, bool]) -> int:
        """The number of columns that a variable has in its term."""
        label, _ = variable
        first = {name: grid.column_of(self.sample, name)[:1] for name in self.recipe.reads[label]}
        value = (
            self.recipe.on_rows(label, first)
            if self._is_by_row(label)
            else self.sample.fitted_variable(label)
        )
        return self.coding.term_matrix([variable], {label: value[:1]}).shape[1]

    def _over_rows(self, term: Term, listed: dict[str, Column], along: str | None) -> Array:
        """`_by_setting`, by computing the term in every row for each combination."""
        by_row = [name for name in self._inputs(term) if name not in listed]
        n = len(self.sample.y) if by_row else 1
        sizes = [len(values) for values in listed.values()]
        width = math.prod(len(self.recipe.levels.get(label, [label])) for label, _ in term)  # about
        if math.prod(sizes) * n * width > _MOST_CELLS:
            raise ValueError(
                f"The term {_label(term)} would be computed for {math.prod(sizes) * n:,} rows, which is too "
                "many. Choose fewer values with at=, or try the other choice of over."
            )
        means = []
        for part in blocks(math.prod(sizes), n * width, _BLOCK_CELLS):
            settings = np.arange(part.start, part.stop)
            rows = slice(None) if len(settings) == 1 else np.tile(np.arange(n), len(settings))
            places = np.unravel_index(settings, sizes) if sizes else ()
            data = {name: values[own.repeat(n)] for (name, values), own in zip(listed.items(), places)}
            data |= {name: grid.column_of(self.sample, name)[rows] for name in by_row}
            found = self._term(term, data, rows if by_row else None, len(settings) * n, along)
            found = found.reshape(len(settings), n, -1)
            means.append(np.average(found, axis=1, weights=self.counts if by_row else None))
        return np.vstack(means)

    def _values_of(self, name: str) -> Column:
        return self.values[name] if name in self.values else grid.own_values(self.sample, name, self.counts)

    def _term(
        self,
        term: Term,
        data: dict[str, Column],
        rows: Array | slice | None,
        count: int,
        along: str | None,
    ) -> Array:
        """The term's columns on ``count`` rows of ``data``; or their slopes, by the product rule."""
        variables = {label: self._variable(label, data, rows, count) for label, _ in term}
        if along is None:
            return self.coding.term_matrix(term, variables)
        moving = [label for label in variables if along in self.recipe.reads[label]]
        slopes = [
            self.coding.term_matrix(term, variables | {label: self._slope(label, data, along)})
            for label in moving
        ]
        return np.sum(slopes, axis=0) if slopes else 0 * self.coding.term_matrix(term, variables)

    def _variable(
        self, label: str, data: dict[str, Column], rows: Array | slice | None, count: int
    ) -> Variable:
        """A variable on ``data``. One that depends on other rows keeps its fitted ``rows``, or their mean."""
        if self._is_by_row(label):
            return self.recipe.on_rows(label, data)
        fitted = self.sample.fitted_variable(label)
        if any(name in self.values for name in self.recipe.reads[label]) or (
            rows is None and isinstance(fitted, Factor)
        ):
            raise UndefinedError(_not_by_row(label))
        if rows is not None:
            return fitted[rows]
        mean = np.average(as_numbers(fitted), axis=0, weights=self.counts, keepdims=True)
        return mean.repeat(count, axis=0)

    def _slope(self, label: str, data: dict[str, Column], along: str) -> Array:
        values = as_numbers(data[along])
        if label == along:
            return np.ones(len(values))
        if not self._is_by_row(label):
            raise UndefinedError(_not_by_row(label))

        def variable(moved: Array) -> Array:
            return as_numbers(self.recipe.on_rows(label, data | {along: moved})).reshape(len(moved), -1)

        known = grid.column_of(self.sample, along)
        slopes = (
            None
            if label in self.recipe.levels
            else central_slopes(variable, values, known[~missing_rows(known)])
        )
        if slopes is None:
            raise UndefinedError(
                f"{along} has no slope, since {label} jumps or is infinitely steep. Compare predictions "
                f'instead, with means("{along}", at={{"{along}": [...]}}, compare="first").'
            )
        return slopes


def _label(term: Term) -> str:
    return ":".join(label for label, _ in term)


def _not_by_row(label: str) -> str:
    return (
        f"The value of {label} in a row depends on the other rows, so it cannot be varied. "
        "Make it a column of data."
    )
