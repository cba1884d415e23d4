"""Many small regressions, which take each step of an estimator together."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._arrays import Array, first_places, padded
from ..rng import RRandom
from .basis import COLLINEAR, Basis
from .stack import LEVERAGE_PIVOT, PIVOT, Stack, eliminate, is_well_conditioned, pair_products, transposed

# The most rows for a resistant fit in a batch. On more, it draws samples of rows that depend on its data.
RESISTANT_ROWS = 2_000
_CLEARLY_INDEPENDENT = 100 * COLLINEAR  # a closer call is left to the single fit


@dataclass(frozen=True, eq=False)
class Batch(Stack):
    """Regressions that share one design, or that each have their own, padded with rows of zeros."""

    Q: Array
    y: Array
    R: Array
    R_inv: Array
    present: Array | None
    roots: Array | None
    places: Array  # (m,): the positions of these regressions in the whole batch, of which `only` takes parts
    # The rest belongs to the whole batch, and is shared with every part of it.
    is_deferred: Array  # for each fit, whether it has been left to a single fit
    products: tuple[Array, Array] | None  # the `pair_products` of a shared design
    all_bases: list[Basis] = field(default_factory=list)
    streams: dict[int, RRandom] = field(default_factory=dict)

    is_single = False

    @classmethod
    def of(cls, Q: Array, y: Array, R: Array, R_inv: Array, present: Array, roots: Array | None) -> Batch:
        """A batch from factored designs. The mask ``present`` (m, n) tells each regression's own rows."""
        m = len(y)
        products = pair_products(Q, len(Q)) if Q.ndim == 2 else None
        ones = None if present.all() else present.astype(float)
        batch = cls(Q, y, R, R_inv, ones, roots, np.arange(m), np.zeros(m, bool), products)
        batch.defer_to_single_fit(batch.nobs <= batch.p + 1)
        return batch

    @classmethod
    def of_padded(cls, designs: Array, y: Array, present: Array, has_roots: bool) -> Batch:
        """Factor the ``designs`` (m, n, p), which are 0 in the rows that are not ``present`` (m, n).

        With ``has_roots``, their first column is an intercept that prior weights have made uneven.
        """
        Q, R = np.linalg.qr(designs)
        kept_share = np.abs(R.diagonal(axis1=1, axis2=2)) / np.hypot.reduce(R, axis=1)
        has_rank = (kept_share > _CLEARLY_INDEPENDENT).all(axis=1)
        R[~has_rank] = np.eye(designs.shape[2])
        Q = np.ascontiguousarray(transposed(Q))
        batch = cls.of(Q, y, R, np.linalg.inv(R), present, designs[:, :, 0] if has_roots else None)
        batch.defer_to_single_fit(~has_rank)
        return batch

    @classmethod
    def of_bases(cls, bases: list[Basis]) -> Batch:
        """A batch of regressions that are factored already, and have the same p.

        Only a batch made in this way has `bases`.
        """
        sizes = np.array([basis.n for basis in bases])
        present = first_places(sizes)
        y = padded(np.concatenate([basis.y for basis in bases]), present)
        roots = [np.zeros(basis.n) if basis.roots is None else basis.roots for basis in bases]
        first = bases[0]
        if all(np.array_equal(basis.X, first.X) for basis in bases):
            Q, R, R_inv = first.Q, first.R, first.R_inv
        else:
            rows = np.concatenate([basis.Q.T for basis in bases])
            Q = np.ascontiguousarray(transposed(padded(rows, present)))
            R = np.array([basis.R for basis in bases])
            R_inv = np.array([basis.R_inv for basis in bases])
        batch = cls.of(Q, y, R, R_inv, present, padded(np.concatenate(roots), present))
        return replace(batch, all_bases=bases)

    def defer_to_single_fit(self, marks: Array) -> None:
        self.is_deferred[self.places[marks]] = True

    def not_deferred(self, going: Array) -> Array:
        return going & ~self.is_deferred[self.places]

    @property
    def bases(self) -> list[Basis]:
        return [self.all_bases[k] for k in self.places.tolist()]

    def only(self, fits: Any) -> Self:
        own = {"y": self.y[fits], "places": self.places[fits]}
        for name, axes in (("Q", 3), ("R", 3), ("R_inv", 3), ("present", 2), ("roots", 2)):
            if np.ndim(getattr(self, name)) == axes:
                own[name] = getattr(self, name)[fits]
        return replace(self, **own)

    def by_size(self) -> Iterator[tuple[Array, Batch]]:
        """Split by number of rows. The batch must come from `of_bases`, so that its padding comes last."""
        for size in np.unique(self.nobs).tolist():
            fits = np.flatnonzero(self.nobs == size)
            alike = self.only(fits)
            yield fits, replace(alike, Q=alike.Q[..., :size], y=alike.y[:, :size], present=None, roots=None)

    def stream_for(self, stream: RRandom, size: int) -> RRandom:
        """A copy of ``stream`` for the regressions of this size.

        Single calls with one seed and as many rows make the same draws, so they can share one copy.
        """
        if size not in self.streams:
            self.streams[size] = copy.copy(stream)
        return self.streams[size]

    def gram(self, weights: Array) -> Array:
        if self.products is None:
            return (self.Q * weights[:, None]) @ transposed(self.Q)
        products, layout = self.products
        return np.dot(products, weights.T).take(layout, axis=0).transpose(2, 0, 1)

    def _solved(self, grams: Array, right: Array, pivot: float = PIVOT) -> tuple[Array, Array]:
        """G^-1 B for the matrices G (m, p, p) and B (m, p, k), and marks of the clearly definite G."""
        m, p, k = right.shape
        systems = np.empty((p, p + k, m))
        systems[:, :p] = grams.transpose(1, 2, 0)
        systems[:, p:] = right.transpose(1, 2, 0)
        return eliminate(systems, pivot)

    def solve(self, weights: Array) -> tuple[Array, Array]:
        solutions, is_clear = self._solved(self.gram(weights), self.project(weights * self.y)[:, :, None])
        self.defer_to_single_fit(~is_clear)
        return solutions[:, :, 0], is_clear

    def inverse(self, weights: Array, pivot: float = PIVOT) -> tuple[Array, Array]:
        grams = self.gram(weights)
        inverses, is_clear = self._solved(grams, np.broadcast_to(np.eye(self.p), grams.shape), pivot)
        return np.ascontiguousarray(inverses), is_clear & is_well_conditioned(grams, inverses, pivot)

    def leverages(self, weights: Array) -> Array:
        inverses, is_clear = self.inverse(weights, LEVERAGE_PIVOT)
        self.defer_to_single_fit(~is_clear)
        if self.products is None:
            forms = np.einsum("mpn,mpn->mn", inverses @ self.Q, self.Q)
        else:
            i, j = np.triu_indices(self.p)
            forms = np.dot(inverses[:, i, j] * np.where(i == j, 1.0, 2.0), self.products[0])
        return np.minimum(forms * weights, 1.0)
