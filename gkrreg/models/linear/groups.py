"""The groups of rows that a design's coefficients rest on: levels, cells, and the rows of a dummy."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._checks import counted
from ...formula import Factor, Frame
from ...formula.frame import Recipe
from ...formula.values import as_factor

_GLANCE = 100  # rows, which show most columns to be anything but sparse


class Group(NamedTuple):
    size: int
    text: str  # such as "level 'b' of g"

    def __str__(self) -> str:
        return f"{self.text} has {counted(self.size, 'row')}"


def rare_levels(recipe: Recipe, limit: int) -> list[Group]:
    """The levels with fewer than ``limit`` rows, the rarest first."""
    return sorted(
        Group(count, f"level {level!r} of {label}")
        for label, levels in recipe.levels.items()
        for level, count in zip(levels, recipe.level_counts[label])
        if 0 < count < limit
    )


def sparse_columns(X: Array, names: list[str], limit: int) -> list[Group]:
    """The columns that are 0 in all but fewer than ``limit`` rows, or 1 in all but those."""
    found = []
    head = X[:_GLANCE]
    for usual in (0, 1):
        for j in np.flatnonzero((head != usual).sum(axis=0) < limit).tolist():
            count = int(np.count_nonzero(X[:, j] != usual))
            if 0 < count < min(limit, len(X) / 2):
                found.append(Group(count, f"column {names[j]}"))
    return sorted(found)


def in_one_cluster(frame: Frame, clusters: Sequence[Array]) -> list[str]:
    """The levels, and the dummies given as numbers, whose rows all lie in one cluster."""
    found = []
    for label in frame.recipe.sources:
        values = frame.variables[label]
        if isinstance(values, np.ndarray) and not (values.ndim == 1 and _is_dummy(values)):
            continue
        factor = as_factor(values)
        for codes in clusters:
            # Any one cluster of each level, and then the levels that have a row in another.
            some = np.zeros(len(factor.levels), np.intp)
            some[factor.codes] = codes
            is_spread = np.bincount(factor.codes, codes != some[factor.codes], len(some)) > 0
            alone = np.flatnonzero(~is_spread & (factor.counts() > 0))
            found += [f"level {factor.levels[k]!r} of {label}" for k in alone]
    return list(dict.fromkeys(found))


def _is_dummy(values: Array) -> bool:
    return all(((part == 0) | (part == 1)).all() for part in (values[:_GLANCE], values))


def rare_cells(frame: Frame, limit: int) -> list[Group]:
    """The cells of crossed factors that have rows, but fewer than ``limit``."""
    found = []
    for labels in dict.fromkeys(_factors_in(frame, term) for term in frame.recipe.terms):
        if len(labels) > 1:
            found += [cell for cell in _cells(frame, labels, limit) if cell.size]
    return sorted(found)


def empty_cells(frame: Frame, term: Sequence[str]) -> list[str]:
    """The combinations that never occur, of a term's factors and variables of two values."""
    labels = tuple(label for label in term if _is_discrete(frame.variables[label]))
    if len(labels) > 1:
        return [cell.text for cell in itertools.islice(_cells(frame, labels, 1), 100)]
    return []


def _factors_in(frame: Frame, term: Sequence[str]) -> tuple[str, ...]:
    return tuple(label for label in term if label in frame.recipe.levels)


def _is_discrete(value: Array | Factor) -> bool:
    return isinstance(value, Factor) or (value.ndim == 1 and len(np.unique(value)) == 2)


def _cells(frame: Frame, labels: Sequence[str], limit: int) -> Iterator[Group]:
    factors = [as_factor(frame.variables[label]) for label in labels]
    shape = [len(factor.levels) for factor in factors]
    cells = np.ravel_multi_index([factor.codes for factor in factors], shape)
    counts = np.bincount(cells, minlength=math.prod(shape))
    for cell in np.flatnonzero(counts < limit).tolist():
        codes = np.unravel_index(cell, shape)
        parts = (f"{label} = {f.levels[code]!r}" for label, f, code in zip(labels, factors, codes))
        yield Group(int(counts[cell]), f"cell ({', '.join(parts)})")
