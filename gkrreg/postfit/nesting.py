"""Factors that lie within others, as plots in treatments. A mean takes the levels that occur there."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array, last_of_level
from ..formula import EstimationSample
from ..formula.values import Column, group_codes
from . import grid


class Nesting(NamedTuple):
    """One column, and those that it is nested in."""

    outer: list[str]
    inner: str
    cells: pd.DataFrame  # the combinations of their levels that occur, as text

    def weights(self, values: Mapping[str, Column]) -> Array:
        """Equal shares for the inner levels of each outer cell, with an axis for each of the ``values``."""
        names = list(values)
        places = self.cells.apply(lambda own: pd.Index(grid.labels_of(values[own.name])).get_indexer(own))
        places = places[(places >= 0).all(axis=1)]
        weights = np.zeros([len(values[name]) if name in places else 1 for name in names])
        weights[tuple(places[name].to_numpy() if name in places else 0 for name in names)] = 1.0
        return weights / np.maximum(weights.sum(axis=names.index(self.inner), keepdims=True), 1.0)


def nestings(sample: EstimationSample) -> list[Nesting]:
    """Find them as emmeans does: in the formula, as with ``g/plot``, or in the levels that occur."""
    recipe = sample.recipe
    terms = [{name for label in term for name in recipe.reads[label]} for term in recipe.terms]
    names = [
        name
        for name in recipe.inputs
        if any(name in term for term in terms) and grid.has_levels(sample, name)
    ]
    codes = {name: group_codes(grid.column_of(sample, name)) for name in names}
    outers: dict[str, list[str]] = {}
    for inner, outer in itertools.permutations(names, 2):
        is_written = all(outer in term for term in terms if inner in term) and any(
            outer in term and inner not in term for term in terms
        )
        is_within = np.array_equal(last_of_level(codes[outer], codes[inner]), codes[outer])
        is_found = is_within and codes[inner].max() > codes[outer].max()
        if is_written or is_found:
            outers.setdefault(inner, []).append(outer)
    found = []
    for inner, own in outers.items():
        rows = np.flatnonzero(~pd.DataFrame({name: codes[name] for name in [*own, inner]}).duplicated())
        cells = {
            name: grid.labels_of(grid.as_written(sample, name, grid.column_of(sample, name)[rows]))
            for name in [*own, inner]
        }
        found.append(Nesting(own, inner, pd.DataFrame(cells)))
    return found
