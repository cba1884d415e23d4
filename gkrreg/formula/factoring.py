"""A design's least squares: its columns under the prior weights, factored beside any absorbed effects."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._arrays import Array
from ..algebra.absorbed import AbsorbedBasis, absorbed_basis, is_explained
from ..algebra.basis import Basis, orthonormalise, resistant_basis, taming_weights
from ..algebra.effects import Effects
from ..algebra.weighted import WeightedLeastSquares
from . import Design
from .prior_weights import PriorWeights


class Factoring:
    """Factors one design, on the rows that its `PriorWeights` use."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.prior = PriorWeights(design)
        self._absorbed_bases: dict[bool, AbsorbedBasis] = {}  # a sweep costs about as much as a fit

    def basis(self, resistant: bool) -> Basis:
        """The regression as estimators see it. ``resistant`` is for those that can reject a wild row of X."""
        if self.design.absorbed:
            return self._absorbed_basis(resistant)
        X, y = self.prior.scaled_rows()
        basis = resistant_basis(X, y) if resistant else orthonormalise(X, y)
        if self.prior.precisions is None:
            return basis
        unscaled_y = self.prior.on_used(self.design.target)
        return replace(
            basis, unscaled_y=unscaled_y, roots=X[:, 0] if self.prior.has_uneven_intercept else None
        )

    def least_squares(self, kept: Array, k: Array | None = None) -> WeightedLeastSquares:
        """Least squares on the columns ``kept``, under the prior weights times the robustness weights k.

        k has the design's rows. None stands for all 1.
        """
        if self.design.absorbed:
            return self._absorbed_basis(resistant=k is not None).weighted(self.prior.on_used(k))
        X = self.prior.model_matrix()
        if len(kept) < self.design.n_columns:
            X = X[:, kept]
        return WeightedLeastSquares.of(X, self.prior.on_used(self.prior.times(k)))

    @cached_property
    def effects(self) -> Effects:
        """The absorbed factors."""
        return Effects([self.prior.on_used(term.codes) for term in self.design.absorbed])

    def _absorbed_basis(self, resistant: bool) -> AbsorbedBasis:
        prior = self.prior
        X, y = prior.scaled_rows()
        taming = taming_weights(X) if resistant else None
        if (is_tamed := taming is not None) not in self._absorbed_bases:
            basis = absorbed_basis(X, y, self.effects, prior.on_used(prior.precisions), taming)
            if prior.precisions is not None:
                basis = replace(basis, unscaled_y=prior.on_used(self.design.target))
            self._absorbed_bases[is_tamed] = basis
        return self._absorbed_bases[is_tamed]

    def is_explained(self, X: Array, terms: list[int] | None = None) -> Array:
        """Marks the columns of X (n, k) that the effects of all absorbed terms explain, or of some."""
        effects = self.effects
        if terms is not None and len(terms) < len(self.design.absorbed):
            effects = Effects([self.prior.on_used(self.design.absorbed[k].codes) for k in terms])
        taming = taming_weights(X)
        return is_explained(X.T, effects.sweep(X.T, taming).values, taming)

    def aliased_without_effects(self) -> Array:
        """The design's columns that an intercept and the columns before them explain."""
        X = np.column_stack([np.ones(self.prior.n_used), self.prior.model_matrix()])
        return np.setdiff1d(np.arange(self.design.n_columns), resistant_basis(X, X[:, 0]).kept - 1)


def without_explained_terms(design: Design) -> Design:
    """The design without the terms that the absorbed effects explain, and that are part of an interaction.

    ``treated * post | firm + year`` asks for the interaction, and has the others only by R's notation.
    """
    terms = design.sample.recipe.terms
    inner = [k for k, term in enumerate(terms, 1) if any(set(term) < set(other) for other in terms)]
    if not (design.absorbed and inner):
        return design
    assign = np.array(design.coding.assign)
    columns = np.flatnonzero(np.isin(assign, inner))
    factoring = Factoring(design)
    stay = assign[columns[~factoring.is_explained(factoring.prior.model_matrix()[:, columns])]]
    dropped = [k for k in inner if k not in stay]
    return design.without_terms(dropped) if dropped else design
