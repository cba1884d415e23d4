"""The clusters and absorbed levels of a batch's rows, numbered as each fit's single call numbers them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from ..formula import Design, ModelFrame
from ..formula.absorbed import are_single
from ..formula.values import group_codes
from ..inference.clusters import across_fits


class RowLevels(NamedTuple):
    """The codes of each cluster variable and absorbed term: (n,) if m fits share them, and else (m, n)."""

    clusters: list[Array]
    absorbed: list[Array]

    @classmethod
    def of(cls, frame: ModelFrame, design: Design) -> RowLevels:
        clusters = [group_codes(column) for column in frame.sides.get("cluster", ())]
        return cls(clusters, [term.codes for term in design.absorbed])

    def take(self, rows: Array) -> RowLevels:
        return RowLevels([one[rows] for one in self.clusters], [one[rows] for one in self.absorbed])

    def among(self, present: Array) -> tuple[RowLevels, Array]:
        """The levels of fits that have the rows ``present`` (m, n), and those rows less any singletons."""
        variables = [*self.clusters, *self.absorbed]
        if not variables or (variables[0].ndim == 1 and present.all()):
            return self, present
        if self.absorbed and present.any():
            codes = [pd.factorize(_keys(one, present))[0] for one in self.absorbed]
            present = present.copy()
            present[present] = ~are_single(codes, np.ones(len(codes[0]), bool))
        clusters = [renumbered(one, present, sort=False) for one in self.clusters]
        return RowLevels(clusters, [renumbered(one, present, sort=True) for one in self.absorbed]), present


def renumbered(codes: Array, present: Array, sort: bool) -> Array:
    """Number each fit's levels from 0, in their order or else by first appearance. The padding gets 0."""
    own = np.full(present.shape, present.size)
    own[present] = pd.factorize(_keys(codes, present), sort=sort)[0]
    return (own - own.min(axis=1, keepdims=True)) * present


def _keys(codes: Array, present: Array) -> Array:
    """For each row that is present, a number for its fit and level."""
    return across_fits(codes, codes.max() + 1, len(present))[present.ravel()]
