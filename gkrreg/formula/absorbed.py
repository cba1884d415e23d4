"""The terms after ``|``, whose effects are absorbed: their levels, and the rows that are alone in one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._storage import stored
from .values import Column, Factor, as_level_values, group_codes, level_label


@stored("absorbed term")
@dataclass(frozen=True)
class AbsorbedTerm:
    """One term after ``|``, as a factor on some rows."""

    label: str
    codes: Array  # (n,): each row's level, or -1 if that is missing
    levels: pd.Index  # those that occur, in order; for ``a:b`` a MultiIndex

    @classmethod
    def of(cls, labels: Sequence[str], columns: Mapping[str, Column]) -> AbsorbedTerm:
        """The term that crosses the ``columns`` of these ``labels``."""
        codes, levels = zip(*(_levels_of(columns[label]) for label in labels))
        if len(labels) == 1:
            return cls(labels[0], codes[0], levels[0].rename(labels[0]))
        cells = codes[0]
        for more, own in zip(codes[1:], levels[1:]):
            keys = np.where((cells < 0) | (more < 0), -1, cells * len(own) + more)
            cells = pd.factorize(keys, sort=True)[0] - int(keys.min(initial=0) < 0)
        examples = np.zeros(cells.max(initial=-1) + 1, np.intp)  # a row of each cell
        examples[cells[cells >= 0]] = np.flatnonzero(cells >= 0)
        crossed = pd.MultiIndex(levels, [one[examples] for one in codes], names=labels)
        return cls(":".join(labels), cells, crossed)

    def as_factor(self) -> Factor:
        cells = self.levels.tolist() if self.levels.nlevels > 1 else zip(self.levels.tolist())
        return Factor(self.codes, tuple(":".join(map(level_label, cell)) for cell in cells), "factor")

    def codes_of(self, new: AbsorbedTerm) -> tuple[Array, list[Any]]:
        """The codes that the ``new`` rows' levels have here, and the levels that have none. Those get -1."""
        places = self.levels.get_indexer(new.levels) if len(new.levels) else np.empty(0, np.intp)
        return np.append(places, -1)[new.codes], new.levels[places < 0].tolist()


def _levels_of(column: Column) -> tuple[Array, pd.Index]:
    """Each row's code, and the values that occur, in order. Whole numbers are integers."""
    if not isinstance(column, Factor):
        codes, values = pd.factorize(as_level_values(column), sort=True)
        return codes, pd.Index(values)
    used = column.recoded(column.used_levels())
    levels = pd.Index(used.levels, dtype=object)
    if column.kind == "logical":
        levels = pd.Index(levels == "TRUE")
    return used.codes, pd.to_numeric(levels) if column.kind == "numbered" else levels


def single_rows(terms: Sequence[Sequence[str]], columns: Mapping[str, Column], is_used: Array) -> Array:
    """Marks (n,) of the rows that say nothing beside the effects, because they are alone in a level.

    Dropping some can leave others alone, so it goes on until none is. Rows that are not used keep nobody
    company, and stay only where their levels do.
    """
    codes = [
        group_codes(columns[term[0]]) if len(term) == 1 else AbsorbedTerm.of(term, columns).codes
        for term in terms
    ]
    return are_single(codes, is_used)


def are_single(codes: list[Array], is_used: Array) -> Array:
    """`single_rows`, from each term's ``codes`` (n,)."""
    sizes = [one.max() + 1 for one in codes]
    is_alone = np.any(
        [(np.bincount(one[is_used], minlength=size) == 1)[one] for one, size in zip(codes, sizes)], axis=0
    )
    rows = np.flatnonzero(is_used & ~is_alone)
    counts = [np.bincount(one[rows], minlength=size) for one, size in zip(codes, sizes)]
    if any((count == 1).any() for count in counts):
        _drop_in_turn(codes, counts, rows)
    return np.any([(count == 0)[one] for one, count in zip(codes, counts)], axis=0)


def _drop_in_turn(codes: list[Array], counts: list[Array], rows: Array) -> None:
    """Lower each term's ``counts`` by the ``rows`` that are alone, or come to be, one row at a time.

    A level keeps the sum of its rows' positions, which tells the row once only one is left.
    """
    sums = [np.bincount(one[rows], rows, len(count)).astype(np.int64) for one, count in zip(codes, counts)]
    terms = [(one.data, count.data, total.data) for one, count, total in zip(codes, counts, sums)]
    alone = [(f, level) for f, count in enumerate(counts) for level in np.flatnonzero(count == 1).tolist()]
    while alone:
        f, level = alone.pop()
        _, count, total = terms[f]
        if count[level] == 0:  # its row was alone in another level too
            continue
        row = total[level]
        for f, (levels, count, total) in enumerate(terms):
            level = levels[row]
            count[level] -= 1
            total[level] -= row
            if count[level] == 1:
                alone.append((f, level))
