"""What the marginal effects of krls are taken of.

A column can move alone only if its variables enter no other column. The dummies of a factor, or x
and I(x^2), cannot: they give way to one effect for each level or variable, for which the design is
built again with that variable changed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..._arrays import Array
from ...estimators.krls.effects import ColumnTarget, FactorTarget, NumericTarget, Target
from ...formula import Design, Factor, ModelFrame, quoted
from ...formula.slopes import central_slopes
from ...formula.terms import compared_in
from ...formula.values import Column, Variable, missing_rows

# Levels that are crossed take a pass over the kernel each: levels × rows × centres × columns, about a minute.
_MOST_WORK = 1e12


@dataclass
class Targets:
    """Finds the variables and levels whose marginal effects a fit reports.

    ``medians`` fill the missing values of a rebuilt design, and ``centres`` counts the kernel's.
    """

    frame: ModelFrame
    design: Design
    medians: Array | None
    binary: bool
    centres: int
    found: list[Target] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # of the entries
    notes: list[str] = field(default_factory=list)

    def collect(self) -> None:
        """Fill in ``found``, ``names`` and ``notes``. Each variable takes the place of its first column."""
        done: set[str] = set()
        for j, name in enumerate(self.design.coding.names):
            inputs = self._inputs_of(j)
            if all(self._moves_alone(source) for source in inputs):
                self._add(ColumnTarget(j), [name])
                continue
            for source in inputs:
                if source not in done:
                    done.update(self._add_variable(source))

    def _add(self, target: Target, names: list[str]) -> None:
        self.found.append(target)
        self.names += names

    def _inputs_of(self, column: int) -> list[str]:
        term = self.frame.recipe.terms[self.design.coding.assign[column] - 1]
        return list(dict.fromkeys(source for label in term for source in self.frame.reads[label]))

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        """The design's columns that each of the data's enters."""
        columns: dict[str, list[int]] = {}
        for j in range(len(self.design.coding.names)):
            for source in self._inputs_of(j):
                columns.setdefault(source, []).append(j)
        return columns

    def _moves_alone(self, source: str) -> bool:
        """Whether a column of the data can be changed in one column of the design at a time.

        A matrix among the data counts as one variable for each of its columns.
        """
        return len(self._columns[source]) == math.prod(getattr(self.frame.columns[source], "shape", ())[1:])

    def _labels(self, source: str) -> list[str]:
        return [label for label, sources in self.frame.reads.items() if source in sources]

    def _add_variable(self, source: str) -> list[str]:
        """Add the entries of one of the data's columns. Returns the columns that they account for."""
        labels = self._labels(source)
        columns = np.array(self._columns[source])
        sources = self.frame.reads[labels[0]]
        if labels[0] in self.frame.recipe.levels and all(self._labels(s) == labels[:1] for s in sources):
            self._add_factor(labels[0], columns)
            return sources
        values = self._rows_in_use[source]
        if source in labels or "$" in source:
            name = source
        else:
            name = quoted(source)
        if isinstance(values, Factor):
            levels = values.used_levels()
            settings = [replace(values, codes=np.full(len(values), values.levels.index(b))) for b in levels]
            self._add_settings(source, columns, settings, [name + level for level in levels[1:]])
        elif not isinstance(values, np.ndarray):
            self._add_undefined([name], "it is no number, and enters several terms")
        elif values.ndim == 1:
            self._add_number(source, name, columns, values, lambda moved: moved)
        else:
            for k, own in enumerate(values.T):
                self._add_number(source, f"{name}{k + 1}", columns, own, partial(_with_column, values, k))
        return [source]

    def _add_factor(self, label: str, columns: Array) -> None:
        """Add the effects of a factor that shares its data with no other term, one for each level."""
        factor = self.frame.variables[label]
        assert isinstance(factor, Factor)
        count = len(factor.levels)
        names = [label + level for level in factor.levels[1:]]
        if any(label in term and len(term) > 1 for term in self.frame.recipe.terms):
            self._check_work(label, count)

            def at(level: int) -> Array:
                return self._rebuilt({label: replace(factor, codes=np.full(len(factor), level))})[:, columns]

            self._add(FactorTarget(columns, count, at), names)
        else:
            first_rows = np.unique(factor.codes, return_index=True)[1]
            by_level = self.design.X[np.ix_(first_rows, columns)]
            self._add(FactorTarget(columns, count, lambda level: by_level[level, None]), names)

    def _add_settings(
        self, source: str, columns: Array, settings: Sequence[Column], names: list[str]
    ) -> None:
        self._check_work(source, len(settings))

        def at(level: int) -> Array:
            return self._with(source, settings[level])[:, columns]

        try:
            is_defined = all(np.isfinite(at(level)).all() for level in range(len(settings)))
        except ValueError:
            is_defined = False
        if is_defined:
            self._add(FactorTarget(columns, len(settings), at), names)
        else:
            self._add_undefined(names, "some term cannot be computed when every row takes the same level")

    def _add_number(
        self, source: str, name: str, columns: Array, values: Array, put: Callable[[Array], Array]
    ) -> None:
        """Add the effect of a numeric variable that enters several columns.

        ``put`` turns the variable's values into the data's column, which may be a matrix that holds it.
        """
        known = values[~missing_rows(values)]
        distinct = np.unique(known)
        if self.binary and len(distinct) == 2:
            self._add_settings(source, columns, [put(np.full(len(values), end)) for end in distinct], [name])
            return
        recipe = self.frame.recipe
        if any(
            label in recipe.levels or source in compared_in(recipe.sources[label])
            for label in self._labels(source)
        ):
            self._add_undefined([name], "it also enters a factor or a comparison, where the fit jumps")
            return
        values = np.where(np.isnan(values), np.median(known), values)
        is_imputed = np.isnan(self._with(source, put(values), fill=False))

        def terms(moved: Array) -> Array:
            # A value that another variable's gap leaves to its median does not move.
            return np.where(is_imputed, 0.0, self._with(source, put(moved), fill=False))[:, columns]

        if (slopes := central_slopes(terms, values, known)) is None:
            self._add_undefined([name], "some term has no finite derivative in it at every row")
        else:
            self._add(NumericTarget(columns, slopes), [name])

    def _add_undefined(self, names: list[str], reason: str) -> None:
        for name in names:
            self._add(NumericTarget(np.array([0]), np.full((len(self.frame), 1), np.nan)), [name])
        self.notes.append(f"the marginal effect of {', '.join(names)} is NaN, because {reason}.")

    def _check_work(self, name: str, levels: int) -> None:
        if levels * self.centres * self.design.X.size > _MOST_WORK:
            raise ValueError(
                f"The effects of the {levels:,} levels of {name}, which enters several terms, are past the "
                "limit of work. Drop its interactions, which krls finds by itself, or pass derivative=False."
            )

    @cached_property
    def _rows_in_use(self) -> dict[str, Column]:
        columns = {source: self.frame.columns[source] for source in self._columns}
        if self.frame.rows is None:
            return columns
        return {source: column[self.frame.rows] for source, column in columns.items()}

    def _with(self, source: str, values: Column, fill: bool = True) -> Array:
        """The design with one of the data's columns replaced."""
        recipe = self.frame.recipe
        evaluator = recipe.evaluator({**self._rows_in_use, source: values})
        return self._rebuilt(
            {label: recipe.variable(label, evaluator) for label in self._labels(source)}, fill
        )

    def _rebuilt(self, changes: Mapping[str, Variable], fill: bool = True) -> Array:
        X = self.design.coding.matrix(replace(self.frame, variables={**self.frame.variables, **changes}))
        if fill and self.medians is not None:
            return np.where(np.isnan(X), self.medians, X)
        return X


def _with_column(matrix: Array, k: int, values: Array) -> Array:
    matrix = matrix.copy()
    matrix[:, k] = values
    return matrix
