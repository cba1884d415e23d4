"""The middle of a sandwich whose rows are independent only between clusters.

With t_g the sum of psi(u_i) x_i over cluster g, M = sum t_g t_g' (Liang and Zeger 1986). A cluster's
residuals are smaller than its errors, so t_g may first be inflated by (I - H_g)^-delta, where H_g is
the cluster's share of C = X'WX: delta = 1/2 is HC2 (Bell and McCaffrey 2002), and 1 is HC3.

Shapes: n rows, p coefficients, G clusters. ``codes`` (n,) numbers each row's cluster from 0.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, blocks
from ..algebra.basis import Basis
from ..algebra.stack import transposed

# Up to this trace of H_g, (I - H_g)^-delta is I + delta H_g to six digits. On large data, that spares
# tens of thousands of clusters an eigendecomposition each.
_FIRST_ORDER = 1e-3
_FIRST_ORDER_FROM = 100_000  # rows
_FLAT = 1e-12  # an eigenvalue of H_g below this is 0
_BATCH_CELLS = 1 << 18
NOTHING_LEFT = 1e-10  # with less of 1 - h, the leverage is 1, as in R's sandwich package
_LEAST_LEFT = 0.01  # of 1 - h; a row that fits itself would otherwise divide 0 by 0
# A sandwich understates a row's variance by (1 - h)², and even HC3 corrects no further than this h.
FULL_LEVERAGE = 0.99


class LeverageAdjustment(NamedTuple):
    """The factor (1 - h)^-delta by which a score is inflated for its leverage h.

    For a cluster, h is an eigenvalue of H_g.
    """

    delta: float
    drops_full_leverage: bool  # as in R, a leverage of 1 has the factor 0; otherwise the factors are capped

    def factors(self, h: Array) -> Array:
        if self.drops_full_leverage:
            return np.where(1 - h < NOTHING_LEFT, 0.0, np.maximum(1 - h, NOTHING_LEFT) ** -self.delta)
        return np.maximum(1 - h, _LEAST_LEFT) ** -self.delta


def crossed_codes(first: Array, second: Array) -> Array:
    """Number the pairs of values that occur in two sets of codes (n,), from 0."""
    return np.unique(first * (int(second.max()) + 1) + second, return_inverse=True)[1]


def cluster_sums(values: Array, weights: Array, codes: Array, count: int) -> Array:
    """The sums (k, G) by cluster of each row of ``values`` (k, n) times the ``weights`` (n,)."""
    sums = np.empty((len(values), count))
    product = np.empty(len(codes))
    for row, total in zip(values, sums):
        total[:] = np.bincount(codes, np.multiply(row, weights, out=product), count)
    return sums


def cluster_axes(
    basis: Basis, whiten: Array, weights: Array, codes: Array, clusters: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """The eigendecompositions H_g = V V' of these ``clusters``. The columns of V are the cluster's *axes*.

    They are orthogonal, and their squared norms h are the eigenvalues.

    They come some at a time, as their codes (c,), h (c, r) and V (c, p, r), with r at most p.
    """
    is_chosen = np.zeros(int(codes.max()) + 1, bool)
    is_chosen[clusters] = True
    rows = np.flatnonzero(is_chosen[codes])
    rows = rows[np.argsort(codes[rows], kind="stable")]
    sizes = np.bincount(codes[rows], minlength=len(is_chosen))
    starts = np.cumsum(sizes) - sizes
    # Clusters of one size make a stack of matrices.
    for size in np.unique(sizes[clusters]).tolist():
        alike = np.flatnonzero(sizes == size)
        for part in blocks(len(alike), size * basis.p, _BATCH_CELLS):
            members = rows[starts[alike[part], None] + np.arange(size)]
            W = np.moveaxis(basis.Q[:, members] * np.sqrt(weights[members]), 0, 2) @ whiten
            if size >= basis.p:
                h, U = np.linalg.eigh(transposed(W) @ W)
                V = U * np.sqrt(np.maximum(h, 0.0))[:, None]
            else:
                # WW' is smaller, and has the same eigenvalues.
                h, U = np.linalg.eigh(W @ transposed(W))
                V = transposed(W) @ U
            yield alike[part], np.clip(h, 0.0, 1.0), V


def adjusted_totals(
    basis: Basis, totals: Array, codes: Array, weights: Array, adjustment: LeverageAdjustment
) -> Array:
    """The clusters' total scores t (p, G), each inflated for its leverage to (I - C_g C^-1)^-delta t_g.

    C = Q'WQ under the ``weights`` (n,), and C_g is the part of it that comes from cluster g.
    """
    Q = basis.Q
    count = totals.shape[1]
    [whiten] = basis.whitening(weights[None])
    white = whiten.T @ totals

    change = np.zeros(white.shape)
    is_exact = np.ones(count, bool)
    if basis.n >= _FIRST_ORDER_FROM:
        lengths = np.bincount(codes, np.einsum("ji,ji->i", Q, Q) * weights, count)
        is_exact = lengths * np.linalg.norm(whiten, 2) ** 2 > _FIRST_ORDER
    if not is_exact.all():
        change = adjustment.delta * whiten.T @ _times_own_gram(Q, weights, codes, whiten @ white)
    if is_exact.any():
        for clusters, h, V in cluster_axes(basis, whiten, weights, codes, np.flatnonzero(is_exact)):
            gains = np.where(h > _FLAT, (adjustment.factors(h) - 1) / np.maximum(h, _FLAT), 0.0)
            along = np.einsum("gpk,pg->gk", V, white[:, clusters])
            change[:, clusters] = np.einsum("gpk,gk->pg", V, gains * along)
    return totals + np.linalg.pinv(whiten.T) @ change


def _times_own_gram(Q: Array, weights: Array, codes: Array, vectors: Array) -> Array:
    """The products C_g v_g = sum w_i q_i (q_i' v_g) for the ``vectors`` v (p, G), without forming any C_g."""
    by_cluster = np.ascontiguousarray(vectors.T)
    along = np.empty(len(codes))
    for part in blocks(len(codes), len(Q)):
        along[part] = np.einsum("ji,ij->i", Q[:, part], by_cluster.take(codes[part], axis=0))
    along *= weights
    return cluster_sums(Q, along, codes, vectors.shape[1])
