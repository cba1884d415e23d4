"""The middle of a sandwich whose rows are independent only between clusters.

With t_g the sum of psi(u_i) x_i over cluster g, M = sum t_g t_g' (Liang and Zeger 1986). A cluster's
residuals are smaller than its errors, so t_g may first be inflated by (I - H_g)^-delta, where H_g is
the cluster's share of C = X'WX: delta = 1/2 is HC2 (Bell and McCaffrey 2002), and 1 is HC3.

Shapes: n rows, p coefficients, G clusters. ``codes`` (n,) numbers each row's cluster from 0.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array, blocks
from .basis import Basis

# Up to this trace of H_g, (I - H_g)^-delta is I + delta H_g to six digits. On large data, that spares
# tens of thousands of clusters an eigendecomposition each.
_FIRST_ORDER = 1e-3
_FIRST_ORDER_FROM = 100_000  # rows
_FLAT = 1e-12  # an eigenvalue of H_g, or a share of C's largest, below this is 0
_BATCH_CELLS = 1 << 18


class Inflation(NamedTuple):
    """(1 - h)^-delta for leverages h, or eigenvalues of H_g."""

    delta: float
    factors: Callable[[Array], Array]


def crossed(first: Array, second: Array) -> Array:
    """The codes of the pairs of values that occur."""
    return np.unique(first * (int(second.max()) + 1) + second, return_inverse=True)[1]


def cluster_sums(values: Array, weights: Array, codes: Array, count: int) -> Array:
    """(k, G): each row of ``values`` (k, n), times ``weights`` (n,), added up by cluster."""
    sums = np.empty((len(values), count))
    product = np.empty(len(codes))
    for row, total in zip(values, sums):
        total[:] = np.bincount(codes, np.multiply(row, weights, out=product), count)
    return sums


def inflated(basis: Basis, totals: Array, codes: Array, weights: Array, inflation: Inflation) -> Array:
    """(p, G): (I - C_g C^-1)^-delta t_g for the ``totals`` t (p, G), with C under the ``weights`` (n,)."""
    Q = basis.Q
    count = totals.shape[1]
    # In the coordinates `whiten` Q, C is the identity and every H_g symmetric.
    values, vectors = np.linalg.eigh(basis.gram(weights))
    regular = values > _FLAT * values[-1]
    roots = np.sqrt(values[regular])
    whiten = (vectors[:, regular] / roots).T
    white = whiten @ totals

    change = np.zeros(white.shape)
    is_exact = np.ones(count, bool)
    if basis.n >= _FIRST_ORDER_FROM:
        most_trace = np.bincount(codes, np.einsum("ji,ji->i", Q, Q) * weights, count) / roots[0] ** 2
        is_exact = most_trace > _FIRST_ORDER
    if not is_exact.all():
        change = inflation.delta * whiten @ _times_own_gram(Q, weights, codes, whiten.T @ white)
    if is_exact.any():
        rows = np.flatnonzero(is_exact[codes])
        rows = rows[np.argsort(codes[rows], kind="stable")]
        sizes = np.bincount(codes[rows], minlength=count)
        starts = np.cumsum(sizes) - sizes
        # Clusters of one size make a stack of matrices.
        for size in np.unique(sizes[is_exact]).tolist():
            alike = np.flatnonzero(sizes == size)
            for part in blocks(len(alike), size * basis.p, _BATCH_CELLS):
                members = rows[starts[alike[part], None] + np.arange(size)]
                W = np.moveaxis(Q[:, members] * np.sqrt(weights[members]), 0, 2) @ whiten.T
                change[:, alike[part]] = _exact_change(W, white[:, alike[part]].T, inflation).T
    return totals + (vectors[:, regular] * roots) @ change


def _times_own_gram(Q: Array, weights: Array, codes: Array, vectors: Array) -> Array:
    """(p, G): C_g v_g = sum w_i q_i (q_i' v_g) for the ``vectors`` v (p, G), without forming any C_g."""
    by_cluster = np.ascontiguousarray(vectors.T)
    along = np.empty(len(codes))
    for part in blocks(len(codes), len(Q)):
        along[part] = np.einsum("ji,ij->i", Q[:, part], by_cluster.take(codes[part], axis=0))
    along *= weights
    return cluster_sums(Q, along, codes, vectors.shape[1])


def _exact_change(W: Array, t: Array, inflation: Inflation) -> Array:
    """(clusters, p): ((I - W'W)^-delta - I) t, for each cluster's rows W (clusters, size, p) and total t."""
    size, p = W.shape[1:]
    if size >= p:
        h, V = np.linalg.eigh(W.transpose(0, 2, 1) @ W)
        gains = inflation.factors(h) - 1
    else:
        # WW' is smaller and has the same eigenvalues. Its eigenvectors U give W'U, of squared length h.
        h, U = np.linalg.eigh(W @ W.transpose(0, 2, 1))
        V = W.transpose(0, 2, 1) @ U
        gains = np.where(h > _FLAT, (inflation.factors(h) - 1) / np.maximum(h, _FLAT), 0.0)
    return np.einsum("gpk,gk->gp", V, gains * np.einsum("gpk,gp->gk", V, t))
