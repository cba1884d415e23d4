"""The middle of a sandwich whose rows are independent only between clusters.

With t_g the sum of psi(u_i) x_i over cluster g, M = sum t_g t_g' (Liang and Zeger 1986). A cluster's
residuals are smaller than its errors, so t_g may first be inflated by (I - H_g)^-delta, where H_g is
the cluster's share of C = X'WX: delta = 1/2 is HC2 (Bell and McCaffrey 2002), and 1 is HC3.

Shapes: m fits, n rows, p coefficients, G clusters. ``codes`` number each row's cluster from 0, without gaps.
They are (n,), or (m, n) where the fits have their own; G is then the most that any has.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, blocks
from ..algebra.stack import Stack, transposed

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
        left = np.maximum(1 - h, NOTHING_LEFT if self.drops_full_leverage else _LEAST_LEFT)
        factors = 1 / left**self.delta  # NumPy takes a root far sooner than a power of -1/2
        if self.drops_full_leverage:
            factors[1 - h < NOTHING_LEFT] = 0.0
        return factors


def crossed_codes(first: Array, second: Array) -> Array:
    """Number the pairs of values that occur in two sets of codes, from 0 in each fit."""
    keys = first.astype(np.int64) * (int(second.max()) + 1) + second
    crossed = np.unique(across_fits(keys, int(keys.max()) + 1), return_inverse=True)[1].reshape(keys.shape)
    return crossed - crossed.min(axis=-1, keepdims=True)


def across_fits(codes: Array, count: int, m: int = 1) -> Array:
    """The codes, of which a fit has ``count``, of at least m fits in one vector. No two fits share one."""
    m = max(m, codes.size // codes.shape[-1])
    return (codes if m == 1 else codes + count * np.arange(m, dtype=np.int64)[:, None]).ravel()


def of_fits(codes: Array, fits: Any) -> Array:
    """The codes of some of the fits."""
    return codes if codes.ndim == 1 else codes[fits]


def by_cluster(values: Array, codes: Array) -> Array:
    """The sums (m, G) of the ``values`` (m, n)."""
    m, count = len(values), int(codes.max()) + 1
    return np.bincount(across_fits(codes, count, m), values.ravel(), m * count).reshape(m, count)


def cluster_sums(values: Array, weights: Array, codes: Array) -> Array:
    """The sums (m, k, G) by cluster of the ``values``, (k, n) or (m, k, n), times the ``weights`` (m, n)."""
    m, count = len(weights), int(codes.max()) + 1
    places = across_fits(codes, count, m)
    sums = np.empty((m, values.shape[-2], count))
    product = np.empty(weights.shape)
    for j in range(values.shape[-2]):
        np.multiply(values[..., j, :], weights, out=product)
        sums[:, j] = np.bincount(places, product.ravel(), m * count).reshape(m, count)
    return sums


def distinct_designs(stack: Stack, weights: Array, codes: Array | None) -> tuple[Stack, Array]:
    """The stack and its ``weights`` (m, n); or only its first fit, if all have the same leverages.

    Least squares on one design has, whatever its response.
    """
    has_one_design = stack.Q.ndim == 2 and (codes is None or codes.ndim == 1)
    is_shared = stack.m > 1 and has_one_design and bool((weights == 1).all())
    return (stack.only([0]), weights[:1]) if is_shared else (stack, weights)


class ClusterAxes(NamedTuple):
    """The eigendecompositions H_g = V V' of c clusters of one size. The r <= p columns of V are its *axes*.

    They are orthogonal, and their squared norms h are the eigenvalues.
    """

    fits: Array  # (c,)
    codes: Array  # (c,)
    size: int
    h: Array  # (c, r)
    V: Array  # (c, p, r)


def cluster_axes(
    stack: Stack, whiten: Array, weights: Array, codes: Array, is_chosen: Array
) -> Iterator[ClusterAxes]:
    """The axes of the clusters that are marked (G,), in the coordinates that ``whiten`` (m, p, p) gives."""
    m, count = len(weights), len(is_chosen)
    places = across_fits(codes, count, m)
    rows = np.flatnonzero(np.tile(is_chosen, m)[places])
    rows = rows[np.argsort(places[rows], kind="stable")]
    sizes = np.bincount(places[rows], minlength=m * count)
    starts = np.cumsum(sizes) - sizes
    Q = np.broadcast_to(stack.Q, (m, stack.p, stack.n))
    # Clusters of one size make a stack of matrices.
    for size in np.unique(sizes[sizes > 0]).tolist():
        alike = np.flatnonzero(sizes == size)
        for part in blocks(len(alike), max(size, stack.p * (m > 1)) * stack.p, _BATCH_CELLS):
            fits, own_codes = np.divmod(alike[part], count)
            members = (
                fits[:, None],
                rows[starts[alike[part], None] + np.arange(size)] - stack.n * fits[:, None],
            )
            W = transposed(Q)[members] * np.sqrt(weights[members])[:, :, None]
            W = W @ (whiten[0] if m == 1 else whiten[fits])
            if size >= stack.p:
                h, U = np.linalg.eigh(transposed(W) @ W)
                V = U * np.sqrt(np.maximum(h, 0.0))[:, None]
            else:
                # WW' is smaller, and has the same eigenvalues.
                h, U = np.linalg.eigh(W @ transposed(W))
                V = transposed(W) @ U
            yield ClusterAxes(fits, own_codes, size, np.clip(h, 0.0, 1.0), V)


def adjusted_totals(
    stack: Stack, totals: Array, codes: Array, weights: Array, adjustment: LeverageAdjustment
) -> Array:
    """The clusters' total scores t (m, p, G), each inflated for its leverage to (I - C_g C^-1)^-delta t_g.

    C = Q'WQ under the ``weights`` (m, n), and C_g is the part of it that comes from cluster g.
    """
    designs, weights = distinct_designs(stack, weights, codes)
    whiten = designs.whitening(weights)
    white = transposed(whiten) @ totals

    change = np.zeros(white.shape)
    is_exact = np.ones(totals.shape[2], bool)
    if basis := stack.defer_to_single_fit(stack.nobs >= _FIRST_ORDER_FROM):
        [lengths] = by_cluster(np.einsum("ji,ji->i", basis.Q, basis.Q) * weights, codes)
        is_exact = lengths * np.linalg.norm(whiten[0], 2) ** 2 > _FIRST_ORDER
    if not is_exact.all():
        products = _times_own_gram(stack.Q, weights, codes, whiten[0] @ white[0])
        change = adjustment.delta * transposed(whiten) @ products
    # With an axis for the responses of each design, these are (responses, designs, G, p).
    before, after = (
        transposed(one).reshape(-1, designs.m, len(is_exact), stack.p) for one in (white, change)
    )
    for fits, clusters, _, h, V in cluster_axes(designs, whiten, weights, codes, is_exact):
        gains = np.where(h > _FLAT, (adjustment.factors(h) - 1) / np.maximum(h, _FLAT), 0.0)
        along = np.einsum("gpk,rgp->rgk", V, before[:, fits, clusters])
        after[:, fits, clusters] = np.einsum("gpk,rgk->rgp", V, gains * along)
    return totals + np.linalg.pinv(transposed(whiten)) @ transposed(after.reshape(stack.m, -1, stack.p))


def _times_own_gram(Q: Array, weights: Array, codes: Array, vectors: Array) -> Array:
    """The products C_g v_g = sum w_i q_i (q_i' v_g) for the ``vectors`` v (p, G), without forming any C_g."""
    by_code = np.ascontiguousarray(vectors.T)
    along = np.empty(len(codes))
    for part in blocks(len(codes), len(Q)):
        along[part] = np.einsum("ji,ij->i", Q[:, part], by_code.take(codes[part], axis=0))
    return cluster_sums(Q, along * weights, codes)
