"""The model frame: a formula's variables, and the rows of them that a fit uses.

As in R, variables are computed on all rows, and ``subset`` and missing values remove rows after.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import first_few, listing
from .._storage import stored
from ..errors import DataWarning, InferenceWarning, warn
from .absorbed import AbsorbedTerm, single_rows
from .expressions import Evaluator
from .factors import LEVEL_CALLS
from .missing import MissingValueNotes, OnMissing, describe_rows, screen
from .names import columns_in, key_of
from .state import FormulaState
from .suspects import lookalikes
from .syntax import parse_expression
from .table import Table
from .terms import grouping_name
from .values import Column, Factor, Variable, as_factor, as_numbers, missing_rows, required_numbers


@stored("recipe")
@dataclass(frozen=True)
class Recipe:
    """How to compute the predictors on new rows."""

    formula: str  # with ``.`` and every crossing written out
    response: str
    terms: list[tuple[str, ...]]
    offsets: list[str]
    intercept: bool
    sources: dict[str, str]  # each variable's exact text, by its label
    levels: dict[str, tuple[str, ...]]  # of the variables that are factors
    inputs: list[str]  # the columns that the right side reads, up to any ``|``
    learnt: FormulaState
    absorbed: list[tuple[str, ...]] = field(default_factory=list)  # the terms after ``|``
    absorbed_sources: dict[str, str] = field(default_factory=dict)

    def apply(self, newdata: Any, on_missing: OnMissing = OnMissing.NAN) -> ModelFrame:
        """The predictors on new rows. Rows with a missing value stay, marked in ``incomplete``.

        So do rows at a level that the fit's data had, but none of the rows fitted. Any other is refused.
        """
        table = Table(self.as_rows(newdata), "newdata")
        evaluator = Evaluator(table, self.learnt, None)
        variables = {label: self.variable(label, evaluator) for label in self.sources}
        index = table.row_labels().copy()
        incomplete, messages = screen(
            evaluator.used, variables, {}, evaluator.gaps, index, slice(None), on_missing
        )
        for message in messages:
            warn(message, DataWarning)
        unfitted = {}
        for label, levels in self.levels.items():
            factor = as_factor(variables[label])
            variables[label] = factor.recoded(levels)
            if (is_unfitted := factor.codes >= len(levels)).any():
                unfitted[label] = list(factor[is_unfitted].used_levels())
                incomplete = is_unfitted if incomplete is None else incomplete | is_unfitted
        return ModelFrame(self, variables, evaluator.used, index, incomplete=incomplete, unfitted=unfitted)

    def absorbed_on(self, newdata: Any) -> list[AbsorbedTerm]:
        """The terms after ``|`` on new rows, with the levels that occur there."""
        evaluator = Evaluator(Table(self.as_rows(newdata), "newdata"), self.learnt, None)
        columns = {
            label: evaluator.labels(parse_expression(text)) for label, text in self.absorbed_sources.items()
        }
        return [AbsorbedTerm.of(term, columns) for term in self.absorbed]

    def as_rows(self, newdata: Any) -> Any:
        """New data as a table. A Series is one row, as ``data.iloc[0]``, unless it has a predictor's name."""
        if not isinstance(newdata, pd.Series):
            return newdata
        if newdata.name in self.inputs and newdata.name not in newdata.index:
            return newdata.to_frame()
        return newdata.to_frame().T.infer_objects()

    def evaluator(self, columns: Mapping[str, Column]) -> Evaluator:
        """An evaluator for `variable` on rows that the package made up, which neither screens nor warns."""
        table = Table({})
        table.read.update(columns)
        table.length = len(next(iter(columns.values()), ()))
        return Evaluator(table, self.learnt, None, quiet=True)

    def on_rows(self, label: str, columns: Mapping[str, Column]) -> Variable:
        """One predictor on rows that the package made up. A level that the fit has not seen is missing."""
        value = self.evaluator(columns).variable(parse_expression(self.sources[label]))
        return value.recoded(self.levels[label]) if isinstance(value, Factor) else value

    @cached_property
    def reads(self) -> dict[str, list[str]]:
        """The data's columns that each predictor mentions."""
        return {
            label: columns_in(parse_expression(text), self.inputs) for label, text in self.sources.items()
        }

    @property
    def absorbed_names(self) -> list[str]:
        """The `grouping_name` of each term after ``|``."""
        return [grouping_name(":".join(term)) for term in self.absorbed]

    @cached_property
    def absorbed_inputs(self) -> set[str]:
        """The predictors' columns that a term after ``|`` mentions too."""
        nodes = map(parse_expression, self.absorbed_sources.values())
        return {name for node in nodes for name in columns_in(node, self.inputs)}

    @cached_property
    def inputs_of_factors(self) -> set[str]:
        """The data's columns whose values are themselves the levels of a factor, as in ``factor(dose)``."""
        names = set()
        for node in (node for label in self.levels for node in parse_expression(self.sources[label]).walk()):
            if node.kind == "call" and node.value[0].rpartition("::")[2] in LEVEL_CALLS:
                names |= {key_of(child) for child in node.children if child.kind in ("name", "member")}
        return names & set(self.inputs)

    def variable(self, label: str, evaluator: Evaluator) -> Variable:
        """One predictor on the evaluator's rows, with the fit's levels and then its data's others."""
        value = evaluator.variable(parse_expression(self.sources[label]))
        if label not in self.levels:
            return value
        if not isinstance(value, Factor):
            raise ValueError(f"{label} was a factor in the fit, but is numeric in newdata.")
        return value.restricted(self.levels[label], label, self.learnt.levels.get(label, ()))


@dataclass(frozen=True)
class ModelFrame:
    """R's model frame: the values of a formula's variables, and which rows of them are in use.

    It has all rows, unchecked for missing values, until it is `screened`.

    Arrays may share memory with the user's data: copy what is kept, and change nothing.
    """

    recipe: Recipe  # its levels depend on the rows, and so are set by `screened`
    variables: dict[str, Variable]  # on the rows in use, the response included when training
    columns: dict[str, Column]  # the data's own columns that were read, on all rows
    index: pd.Index  # of all rows
    selected: Array | None = None  # the positions that ``subset`` chose
    sides: dict[str, list[Column]] = field(default_factory=dict)  # on the rows in use, by their argument
    screened_sides: list[str] = field(default_factory=list)  # the arguments whose gaps count
    gaps: MissingValueNotes = field(default_factory=MissingValueNotes)
    constants: dict[str, Any] = field(default_factory=dict)  # that the options took from the caller
    reads: dict[str, list[str]] = field(default_factory=dict)  # the columns behind each predictor
    absorbed: dict[str, Column] = field(default_factory=dict)  # the variables after ``|``, on the rows in use
    # The formula's state for a pickle of some rows, or None for all. A frame without it is never pickled.
    confine: Callable[[Array | None], FormulaState] | None = None
    # What `screened` finds.
    rows: Array | None = None  # positions of the rows in use; None for all
    incomplete: Array | None = None  # marks the rows in use that have a missing value; None if none has
    messages: list[str] = field(default_factory=list)  # for the caller to warn of
    unfitted: dict[str, list[Any]] = field(default_factory=dict)  # levels of new rows that no row fitted has
    n_dropped: int = 0
    n_single: int = 0  # rows that were dropped for being alone in an absorbed level
    excluded: Array | None = None  # among the rows selected, marks those dropped that keep their place
    declared: dict[str, tuple[str, ...]] = field(default_factory=dict)  # levels, with the unused ones

    def __len__(self) -> int:
        return len(self.index if self.rows is None else self.rows)

    @property
    def labels(self) -> pd.Index:
        """The data's labels of the rows in use."""
        return self.index if self.rows is None else self.index[self.rows]

    @property
    def y(self) -> Array:
        return np.array(as_numbers(self.variables[self.recipe.response]))

    @property
    def offset(self) -> Array | None:
        parts = [as_numbers(self.variables[label]) for label in self.recipe.offsets]
        return np.sum(parts, axis=0) if parts else None

    def screened(self, on_missing: OnMissing, needs_response: bool = False) -> ModelFrame:
        """The frame after ``subset``, the rule for missing values, and the dropping of unused levels.

        ``needs_response`` refuses a missing response whatever ``on_missing`` is.
        """
        index = self.index
        in_subset = slice(None) if self.selected is None else self.selected
        if needs_response and (gaps := missing_rows(self.variables[self.recipe.response])[in_subset]).any():
            raise ValueError(
                f"The response {self.recipe.response} is missing in "
                f"{describe_rows(gaps, index[in_subset])}. Drop "
                "those rows."
            )
        sides = {argument: self.sides[argument][0] for argument in self.screened_sides}
        terms = {**self.absorbed, **self.variables}
        incomplete, messages = screen(self.columns, terms, sides, self.gaps, index, in_subset, on_missing)
        rows = self.selected
        n_dropped = 0
        excluded = incomplete if on_missing == OnMissing.EXCLUDE else None
        if incomplete is not None and on_missing != OnMissing.IMPUTE:
            n_dropped = int(incomplete.sum())
            rows = np.arange(len(index))[in_subset][~incomplete]
            incomplete = None
        frame = self if rows is None else self.only(rows)
        if not len(frame):
            _refuse_no_rows(self._inputs())
        is_single = frame._single_rows()
        if is_single.any():
            frame = frame.only(np.flatnonzero(~is_single))
            if on_missing == OnMissing.EXCLUDE:
                excluded = np.zeros(len(is_single), bool) if excluded is None else excluded.copy()
                excluded[~excluded] = is_single

        variables = dict(frame.variables)
        declared = {label: value.levels for label, value in variables.items() if isinstance(value, Factor)}
        levels = _drop_unused_levels(variables, set(self.recipe.sources))
        named = [*levels.items()]
        named += [
            ("cluster", one.used_levels())
            for one in frame.sides.get("cluster", ())
            if isinstance(one, Factor)
        ]
        return replace(
            frame,
            messages=messages + [message for pair in named for message in lookalikes(*pair)],
            recipe=replace(self.recipe, levels=levels),
            variables=variables,
            incomplete=incomplete,
            n_dropped=n_dropped,
            n_single=int(is_single.sum()),
            excluded=excluded,
            declared=declared,
        )

    def _single_rows(self) -> Array:
        """Marks the rows in use that are alone in an absorbed level. Refuses a frame that has no others."""
        if not self.absorbed:
            return np.zeros(0, bool)
        is_used = np.ones(len(self), bool)
        for weights in self.sides.get("weights", ()):
            is_used = required_numbers(weights, "weights") != 0
            if not is_used.any():  # the check of the weights will say so
                return np.zeros(0, bool)
        is_single = single_rows(self.recipe.absorbed, self.absorbed, is_used)
        if is_single.all():
            terms = " or ".join(":".join(term) for term in self.recipe.absorbed)
            raise ValueError(
                f"No rows are left to fit: each is alone in its level of {terms}, and so is fitted by its "
                "own effect. Absorb a factor whose levels have several rows."
            )
        return is_single

    def only(self, rows: Array) -> ModelFrame:
        """The frame with fewer rows in use: those at these positions among the present ones."""
        return replace(
            self,
            variables={label: value[rows] for label, value in self.variables.items()},
            absorbed={label: column[rows] for label, column in self.absorbed.items()},
            sides={argument: [one[rows] for one in columns] for argument, columns in self.sides.items()},
            rows=rows if self.rows is None else self.rows[rows],
        )

    def _inputs(self) -> dict[str, Column]:
        """The columns and arguments in which a gap makes a row incomplete."""
        columns = self.gaps.strict_among(self.columns)
        return columns | {argument: self.sides[argument][0] for argument in self.screened_sides}

    # For fit_many, before the frame is screened

    def take(self, rows: Array) -> ModelFrame:
        """The frame as if the data had only these rows, but with what the terms learnt from all of them."""
        part = self.only(rows)
        # A variable that is a bare column stays one object with it, by which `screen` knows it.
        taken = {id(value): part.absorbed[label] for label, value in self.absorbed.items()}
        taken |= {id(value): part.variables[label] for label, value in self.variables.items()}
        columns = {name: taken[id(c)] if id(c) in taken else c[rows] for name, c in self.columns.items()}
        confine = self.confine and partial(_confined_within, self.confine, rows)
        return replace(
            part,
            columns=columns,
            gaps=self.gaps.take(rows),
            index=self.index[rows],
            selected=None,
            rows=None,
            confine=confine,
        )

    def with_response(self, name: str, y: Array) -> ModelFrame:
        """The frame with another response. The present one must be a bare column."""
        old = self.recipe.response
        return replace(
            self,
            recipe=replace(self.recipe, response=name),
            variables={name: y, **{label: value for label, value in self.variables.items() if label != old}},
            columns={name: y, **{key: column for key, column in self.columns.items() if key != old}},
            gaps=replace(self.gaps, strict=self.gaps.strict | {name}),
        )

    def flaws(self) -> tuple[Array, Array]:
        """Two masks of the rows: those with a missing value in a column, and those with any other fault.

        Other faults are an infinite value, an undefined term, or a missing value that a function hid.
        """
        inputs = self._inputs().values()
        gaps, others = np.zeros((2, len(self.index)), bool)
        for column in inputs:
            gaps |= missing_rows(column)
        if self.gaps.without_lag is not None:
            gaps |= self.gaps.without_lag
        for value in [*inputs, *self.variables.values(), *self.absorbed.values()]:
            others |= missing_rows(value) & ~gaps
            if isinstance(value, np.ndarray):
                others |= np.isinf(value).reshape(len(value), -1).any(axis=1)
        for _, hidden, _ in self.gaps.hidden:
            others |= hidden & gaps
        return gaps, others


def _confined_within(
    confine: Callable[[Array], FormulaState], group: Array, rows: Array | None
) -> FormulaState:
    """The state for a pickle of one group's ``rows``. If those are all, its refits learn from them anew."""
    if rows is None:
        return replace(confine(group), lacks_rows=False, values={})
    return confine(group[rows])


def _refuse_no_rows(columns: Mapping[str, Column]) -> None:
    empty = [name for name, column in columns.items() if len(column) and missing_rows(column).all()]
    if empty:
        raise ValueError(f"No rows are left to fit: {listing(empty)} is missing in every row.")
    raise ValueError("No rows are left to fit: check data, subset and missing values.")


def _drop_unused_levels(variables: dict[str, Variable], predictors: set[str]) -> dict[str, tuple[str, ...]]:
    levels = {}
    for label, value in variables.items():
        if isinstance(value, Factor) and label in predictors:
            levels[label] = value.used_levels()
            if len(levels[label]) < 2:
                raise ValueError(
                    f"{label} has only one level ({listing(levels[label])}) in the rows used, so it is "
                    "constant and its effect cannot be estimated. Drop it from the formula."
                )
            variables[label] = value.recoded(levels[label])
    return levels


def of_unfitted_levels(unfitted: Mapping[str, Sequence[Any]]) -> list[str]:
    """The sentence, if one is needed, on the levels of new rows whose effects were not estimated."""
    clauses = [
        f"{label} has the level {listing(levels, 5)}" for label, levels in unfitted.items() if len(levels)
    ]
    if not clauses:
        return []
    return [
        f"{first_few(clauses)} in newdata, whose effect the fit has not estimated: it had no row there, or "
        "only rows that it left out. Those predictions are NaN."
    ]


def warn_of_unfitted(frame: ModelFrame) -> None:
    for message in of_unfitted_levels(frame.unfitted):
        warn(message, InferenceWarning)
