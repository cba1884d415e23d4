"""CR2: the bias-reduced sandwich, and degrees of freedom for each of its tests.

The sandwich and the degrees of freedom of one coefficient are Bell and McCaffrey's (2002). The test of q
hypotheses at once is Pustejovsky and Tipton's (2018). The equations and their numbers are this module's own:
they work on p × p matrices, where the papers have one of each cluster's size. Without clusters, each row is
one. tests/inference/test_cr2.py checks them against the definition with those large matrices.

**The sandwich.** Let B = sum psi'(u) x x', and let C be the same sum with every negative slope taken as 0.
Cluster g has the part C_g of C, and the total score t_g = sum psi(u) x over its rows. Then

    V = s² B^-1 (sum_g a_g a_g') B^-1,    a_g = (I - C_g C^-1)^(-1/2) t_g.                (1)

For least squares with independent errors of one variance, V is unbiased. If B is not positive definite,
`definite_bread` mends it.

**Axes.** Choose coordinates in which C = I, and call C_g there H_g. Its eigendecomposition is

    H_g = sum w w',                                                                       (2)

where the vectors w, the cluster's *axes*, are orthogonal. The eigenvalue h = |w|² is an axis's leverage. A
single row has one axis, with its usual leverage. An axis of leverage 1 leaves no residual, so the sandwich
cannot see it, and it is left out of what follows.

**Degrees of freedom.** For hypotheses L (q, p), give each axis y = Lw and z = y / sqrt(1 - h), with L scaled
so that the y y' of all axes add up to I. With sums over the axes of one cluster,

    Omega_gg = sum y y',    M_g = sum w z',    Omega_gh = -M_g' M_h  for g ≠ h.           (3)

Omega_gh is the covariance of L a_g and L a_h under independent normal errors. A Wishart matrix has the same
total variance as L V L' if its degrees of freedom are

    eta = q (q + 1) / sum_g sum_h [tr(Omega_gh²) + (tr Omega_gh)²].                       (4)

So eta is large if many clusters share the variance evenly. For Wald's statistic W, as for Hotelling's T²,

    (eta - q + 1) W / (eta q)  is referred to  F(q, eta - q + 1),                         (5)

which for q = 1 is Student's t on eta degrees of freedom.

**A bound.** The residuals of all clusters together vary no more than the errors do. So with S_g = sum z z'
over the axes of one cluster, (4) divides by at most

    sum_g [tr(S_g Omega_gg) + tr S_g tr Omega_gg].                                        (6)

That needs no pairs of clusters, and gives a cheap lower bound of eta. For the mean of one group it is exact.
It stands in for (4) where that would be slow, unless it leaves few degrees of freedom.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import TINY, Array, blocks, float_or_array, golden_fractions, row_dots, unit_rows
from .._storage import stored
from ..algebra.stack import PRODUCT_CELLS, Stack, transposed
from .clusters import (
    NOTHING_LEFT,
    LeverageAdjustment,
    adjusted_totals,
    by_cluster,
    cluster_axes,
    cluster_sums,
    distinct_designs,
)
from .covariance import Covariance, FReference
from .cr2_sums import (
    sum_over_pairs_of_clusters,
    sum_without_pairs,
    sums_by_products,
    sums_over_pairs_of_rows,
    traces_of_products,
)
from .equations import EstimatingEquations, definite_bread

# Up to this n p², every sum is exact. Larger data are represented by a sample of the clusters. It holds
# all that have much leverage, so that an eta under 500 is still right to two or three digits.
_EXACT_CELLS = 2 * PRODUCT_CELLS
_BLOCK_CELLS = 1 << 18
_LARGE_ETA = 1000  # from here on, Student's t hardly depends on eta
_QUICK = 1 << 28  # products; equation (4) takes about 0.05 s for so many
_PRODUCTS_PER_PASS = 16  # within a matrix product, these take as long as a pass over one value in memory
_BOUND_FROM = 10  # degrees of freedom; with fewer, the bound would cost a test too much of its power
_SMALL_SAMPLE = 200
_CLUSTERS_PER_COEFFICIENT = 20  # in a small sample
# A joint test sums over the pairs of at most this many axes, and so of a sample of the clusters.
_PAIRED_AXES = {"full": 8192, "rough": 512}
_PAIRED_AXES_PER_COEFFICIENT = 3
_LITTLE_WORK = 1 << 18  # products; they take less time than the loop over pairs takes to start
_LEAST_CLUSTERS = 4  # in that sample
# Of its robustness weight, what each row adds to C if B has an open direction, so that C has an inverse.
_OPEN_WEIGHT = 1e-6
_CANCELS = 0.999  # beyond this leverage, a cluster's own term would swamp the sum of those between clusters


@stored("cluster shares")
@dataclass(frozen=True)
class CR2Degrees:
    """What equation (4) needs of a design, to give the degrees of freedom of any hypothesis.

    It holds the K axes of J clusters. For a `Stack`, the first three fields have one more axis, for the fits,
    unless all of them have the same.
    """

    whiten: Array  # (p, p): takes a hypothesis from the stack's coordinates to those of the axes
    axes: Array  # (p, K), one cluster after another
    leverages: Array  # (K,)
    starts: Array | None  # (J,): each cluster's first axis; None if each has one
    codes: Array  # (J,): which of the clusters, or rows, these are
    counts: Array  # (J,): how many each stands for
    most: Any = np.inf  # for all fits or each: the degrees of freedom that no test exceeds, beside effects

    @classmethod
    def of(cls, stack: Stack, weights: Array, leverages: Array, codes: Array | None = None) -> CR2Degrees:
        """Find the axes under the ``weights`` (m, n), whose ``leverages`` are (m, n) too.

        ``codes`` give any clusters. Large data are represented by a sample.
        """
        whiten = stack.whitening(weights)
        [traces] = leverages[:1] if codes is None else by_cluster(leverages, codes)[:1]
        kept = np.arange(stack.n) if codes is None else np.flatnonzero(np.bincount(codes.ravel()))
        counts = np.ones(len(kept))
        if stack.defer_to_single_fit(stack.nobs * stack.p**2 > _EXACT_CELLS):
            # No eta is below 1/h, for the largest leverage h.
            can_be_small = traces.max() > 2 / _LARGE_ETA
            kept, counts = sample_by(traces, _LARGE_ETA * stack.p if can_be_small else _small_size(stack.p))
        if codes is not None:
            return cls._of_clusters(stack, whiten, weights, codes, kept, counts)
        rows: Any = slice(None) if len(kept) == stack.n else kept
        axes = transposed(whiten) @ stack.Q[..., rows]
        axes *= np.sqrt(weights[:, None, rows])
        return cls(whiten, axes, leverages[:, rows], None, kept, counts)

    @classmethod
    def _of_clusters(
        cls, stack: Stack, whiten: Array, weights: Array, codes: Array, kept: Array, counts: Array
    ) -> CR2Degrees:
        """The axes of the clusters ``kept``, each of which stands for ``counts`` clusters.

        A cluster has as many axes as in the fit where it is largest. Those that another fit lacks are 0.
        """
        sizes = np.zeros(int(codes.max()) + 1, np.intp)
        sizes[kept] = 1
        found = list(cluster_axes(stack, whiten, weights, codes, sizes > 0))
        for some in found:  # they come in ascending size
            sizes[some.codes] = some.size
        order = np.argsort(sizes[kept], kind="stable")
        ranks = np.minimum(sizes[kept[order]], stack.p)
        starts = np.zeros(len(sizes), np.intp)
        starts[kept[order]] = np.cumsum(ranks) - ranks
        axes, leverages = np.zeros((stack.m, stack.p, ranks.sum())), np.zeros((stack.m, ranks.sum()))
        for some in found:
            places = some.fits[:, None], starts[some.codes, None] + np.arange(some.h.shape[1])
            transposed(axes)[places], leverages[places] = transposed(some.V), some.h
        return cls(whiten, axes, leverages, starts[kept[order]], kept[order], counts[order])

    def one(self, k: int | slice | Array) -> CR2Degrees:
        """The part that belongs to the k-th fit of a stack, or to several of its fits."""
        if self.axes.ndim == 2:
            return self
        most = float_or_array(self.most[k]) if np.ndim(self.most) else self.most
        return replace(self, whiten=self.whiten[k], axes=self.axes[k], leverages=self.leverages[k], most=most)

    # What callers ask. ``directions`` (..., k, p) are combinations in the stack's coordinates.

    def of_each(self, directions: Array) -> Array:
        """The degrees of freedom eta (..., k) of each combination: by (4), or if that is slow by (6)."""
        if self.axes.ndim == 2 and directions.ndim == 3:  # the fits share their design, and so their eta
            return np.tile(self.of_each(directions[0]), (len(directions), 1))
        seen = self._seen
        L = self._seen_rows(directions)
        if seen._single_work(L.shape[-2]) <= _QUICK:
            return np.minimum(seen._eta(L), np.asarray(self.most)[..., None])
        if L.ndim == 3:
            return np.array([self.one(k).of_each(own) for k, own in enumerate(directions)])
        eta = np.zeros(len(L))
        # Predictions may be many, and on large data nearly all have a large eta. A sample shows which.
        if len(L) > directions.shape[-1] and len(self.counts) > _LARGE_ETA:
            eta = seen._thinned(_small_size(directions.shape[-1]))._eta(L, at_least=True)
        is_small = eta < _LARGE_ETA
        eta[is_small] = seen._eta(L[is_small], at_least=True)
        is_small = eta < _BOUND_FROM
        eta[is_small] = seen._eta(L[is_small])
        return np.minimum(eta, self.most)

    def least_degrees(self, directions: Array) -> Array:
        """A lower bound (..., k) of `of_each`, by (6), at a fraction of its cost."""
        return self._seen._eta(self._seen_rows(directions), at_least=True)

    def joint_degrees(self, directions: Array, precision: str = "full") -> Any:
        """The eta (...) of the q combinations (..., q, p) together.

        The ``precision`` is "full"; or "rough", which costs about as much as a fit; or "bound", for the
        lower bound by (6).
        """
        q, p = directions.shape[-2:]
        seen = self._seen
        orthonormal = transposed(np.linalg.qr(transposed(directions @ self.whiten))[0])
        _, sizes, L = np.linalg.svd(orthonormal @ seen.whiten, full_matrices=False)
        if sizes.shape[-1] < q:
            return 1.0
        L = L[..., None, :, :]
        if precision == "bound":
            total = seen._upper_bound(L)
        else:
            most_axes = max(_PAIRED_AXES[precision], _PAIRED_AXES_PER_COEFFICIENT * p)
            total = seen._own_terms(seen._along(L), seen.counts)
            total += seen._for_cross_terms._joint_cross_terms(L, most_axes)
        is_seen = sizes[..., -1] ** 2 > NOTHING_LEFT
        return float_or_array(np.maximum(q * (q + 1) / np.where(is_seen, total[..., 0], np.inf), 1.0))

    def joint(self, directions: Array) -> FReference:
        """The reference distribution (5) for the joint test of the combinations (..., q, p)."""
        q = directions.shape[-2]
        if self.axes.ndim == 2 and directions.ndim == 3:  # as in `of_each`
            directions = directions[0]
        eta: Any = 0.0
        if self._seen._joint_work(q) > _QUICK:
            eta = self.joint_degrees(directions, "bound")
        # With few hypotheses more than eta, the factor of (5) magnifies the bound's error.
        if np.any(is_small := eta < _BOUND_FROM + 3 * (q - 1)):
            eta = np.where(is_small, self.joint_degrees(directions), eta)
        return FReference.hotelling(q, float_or_array(np.minimum(eta, self.most + q - 1)))

    def variance_shares(self, directions: Array) -> Array:
        """Each cluster's share (..., k, J) in each combination's variance. Axes of leverage 1 count too."""
        return self._by_cluster((unit_rows(directions @ self.whiten) @ self.axes) ** 2)

    def projection_above(self, leverage: float) -> Array:
        """The sum (..., p, p) of w w' over the axes above this leverage. For 1, it projects on them."""
        is_above = self.leverages > leverage
        some = np.atleast_2d(is_above).any(axis=0)
        axes = self.axes[..., some] * is_above[..., None, some]
        return axes @ transposed(axes)

    def count_above(self, leverage: float) -> float:
        """How many of one fit's clusters have an axis with more than this leverage."""
        return float(self.counts @ (self._by_cluster(self.leverages > leverage) > 0))

    # The axes that count

    @cached_property
    def _seen(self) -> CR2Degrees:
        """The same without the axes of leverage 1, which leave no residual for the sandwich to see.

        Its ``whiten`` goes from this object's coordinates to its own, and projects those axes out.
        """
        p = self.whiten.shape[-1]
        is_seen = 1 - self.leverages >= NOTHING_LEFT
        if is_seen.all():
            return replace(self, whiten=np.broadcast_to(np.eye(p), self.whiten.shape))
        axes = self.axes * is_seen[..., None, :]
        some = ~np.atleast_2d(is_seen).all(axis=0)
        unseen = self.axes[..., some] - axes[..., some]
        projection = np.eye(p) - unseen @ transposed(unseen)
        if axes.ndim == 2:
            # The other axes are orthogonal to those. With a dummy for each cluster, few dimensions are left.
            values, vectors = np.linalg.eigh(projection)
            projection = vectors[:, values > 0.5]
            axes = projection.T @ axes
        return replace(self, whiten=projection, axes=axes, leverages=self.leverages * is_seen)

    def _seen_rows(self, directions: Array) -> Array:
        """Each combination in the coordinates of `_seen`, with norm 1; or 0 if none of it is seen."""
        L = unit_rows(directions @ self.whiten) @ self._seen.whiten
        squares = row_dots(L, L)[..., None]
        return L * (squares > NOTHING_LEFT) / np.sqrt(np.maximum(squares, TINY))

    def _thinned(self, size: int) -> CR2Degrees:
        """A sample of about ``size`` of one fit's clusters, drawn in proportion to their leverage."""
        if len(self.counts) <= size or self.axes.ndim > 2:
            return self
        kept, counts = sample_by(self.counts * self._by_cluster(self.leverages), size)
        ranks = self._ranks[kept]
        is_kept = np.isin(np.arange(len(self.counts)), kept).repeat(self._ranks)
        return replace(
            self,
            axes=self.axes[:, is_kept],
            leverages=self.leverages[is_kept],
            starts=None if self.starts is None else np.cumsum(ranks) - ranks,
            codes=self.codes[kept],
            counts=self.counts[kept] * counts,
        )

    @property
    def _ranks(self) -> Array:
        """The number of axes (J,) of each cluster."""
        if self.starts is None:
            return np.ones(len(self.counts), np.intp)
        return np.diff(self.starts, append=self.axes.shape[-1])

    def _by_cluster(self, values: Array) -> Array:
        """Add up values by axis (..., K) into values by cluster (..., J)."""
        return values if self.starts is None else np.add.reduceat(values, self.starts, axis=-1)

    # The double sum. From here on L is (..., k, q, p): k tests, each of q orthonormal hypotheses.

    def _eta(self, L: Array, at_least: bool = False) -> Array:
        """Equation (4) with q = 1, for each of the hypotheses L (..., k, p). The result is at least 1."""
        total = np.empty(L.shape[:-1])
        # Blocks of the fits, or of one fit's hypotheses. The terms between clusters take p times the room.
        width = total[:1].size * self.leverages.shape[-1]
        if not (at_least or self._has_few_rows):
            width *= L.shape[-1]
        for part in blocks(len(L), width, _BLOCK_CELLS):
            shares = self if self.axes.ndim == 2 else self.one(part)
            tests = L[part, ..., None, :]
            if at_least:
                total[part] = shares._upper_bound(tests)
            elif shares._shares_products(tests.shape[-3]):
                total[part] = sums_by_products(shares.axes, shares.leverages, shares._along(tests)[..., 0, :])
            else:
                total[part] = shares._own_terms(shares._along(tests), self.counts)
                total[part] += shares._for_cross_terms._single_cross_terms(tests)
        return np.where(total > 0, np.maximum(2 / np.maximum(total, TINY), 1.0), 1.0)

    def _upper_bound(self, L: Array) -> Array:
        """The bound (6) on the denominator (..., k) of (4)."""
        return self._own_terms(self._along(L), self.counts, 1 / (1 - self.leverages))

    def _along(self, L: Array) -> Array:
        """y = Lw (..., k, q, K) for each axis w."""
        *fits, k, q, p = L.shape
        y = L.reshape(*fits, k * q, p) @ self.axes
        return y.reshape(*y.shape[:-2], k, q, y.shape[-1])

    def _own_terms(self, y: Array, counts: Array, inflation: Array | None = None) -> Array:
        """The terms g = h of (4), added up: each cluster's count times tr(S O) + tr S tr O.

        O is sum y y', and S is the same sum with each axis's term times its ``inflation`` (..., K), if any.
        """
        if inflation is None:
            inflation = np.ones(y.shape[-1])
        if y.shape[-2] == 1:
            squares = np.square(y[..., 0, :])
        else:
            squares = np.einsum("...sk,...sk->...k", y, y)
        if self.starts is None:
            squares *= squares
            return 2 * (squares @ (counts * inflation)[..., None])[..., 0]
        of_traces = (self._by_cluster(squares) * self._by_cluster(squares * inflation[..., None, :])) @ counts
        if y.shape[-2] == 1:
            return 2 * of_traces
        return of_traces + traces_of_products(y, self._ranks, inflation[..., None, :]) @ counts

    # The terms g ≠ h. They cost p times more than the others, and are small where the clusters are many.

    @property
    def _for_cross_terms(self) -> CR2Degrees:
        """These clusters, or a sample if they are many."""
        p = max(self.axes.shape[-2], 1)
        return self._thinned(max(_EXACT_CELLS // p**2, _small_size(p)))

    @property
    def _has_few_rows(self) -> bool:
        """Whether each row is a cluster, and summing over their pairs is quicker than avoiding that."""
        p, K = self.axes.shape[-2:]
        return self.starts is None and p**2 > K

    def _shares_products(self, k: int) -> bool:
        """Whether k single hypotheses are best served by `sums_by_products`, which needs all the rows."""
        p, K = self.axes.shape[-2:]
        if self.starts is not None or self._has_few_rows or 2 * k <= p or K * p**2 > _EXACT_CELLS:
            return False
        return bool((self.counts == 1).all() and self.leverages.max() <= _CANCELS)

    def _single_work(self, k: int) -> int:
        """About how many products one fit needs for the terms g ≠ h of k single hypotheses."""
        p, K = self.axes.shape[-2:]
        if self._has_few_rows:
            return K * K * (p + k)
        return k * p * (_PRODUCTS_PER_PASS * K + p * len(self.counts))

    def _joint_work(self, q: int) -> int:
        """The same for one test of q hypotheses."""
        p, K = self.axes.shape[-2:]
        return min(
            q * p * (_PRODUCTS_PER_PASS * K + q * p * len(self.counts)), K * K * (p + q + _PRODUCTS_PER_PASS)
        )

    def _counted(self, L: Array) -> Array:
        """z (..., k, q, K), times the root of the number of clusters that each axis stands for."""
        return (
            self._along(L)
            * np.sqrt(self.counts.repeat(self._ranks) / (1 - self.leverages))[..., None, None, :]
        )

    def _single_cross_terms(self, L: Array) -> Array:
        """The terms g ≠ h (..., k) of tests of one hypothesis each."""
        if self._has_few_rows:
            return sums_over_pairs_of_rows(self.axes, self._counted(L)[..., 0, :])
        return self._cross_terms_without_pairs(L)

    def _joint_cross_terms(self, L: Array, most_axes: int) -> Any:
        """The terms g ≠ h of one test, L (..., 1, q, p), for no more work than all pairs of so many axes."""
        q, p = L.shape[-2:]
        J, K = len(self.counts), self.leverages.shape[-1]
        avoids_pairs = (p * q) ** 2 * J <= max(min(K, most_axes) ** 2 * (p + q), _LITTLE_WORK)
        if self.axes.ndim > 2:
            if avoids_pairs:
                parts = blocks(len(L), q * p * K, _BLOCK_CELLS)
                return np.vstack([self.one(part)._cross_terms_without_pairs(L[part]) for part in parts])
            return np.vstack([self.one(k)._joint_cross_terms(own, most_axes) for k, own in enumerate(L)])
        if avoids_pairs:
            return self._cross_terms_without_pairs(L)
        sample = self._thinned(max(J * most_axes // K, _LEAST_CLUSTERS))
        return sum_over_pairs_of_clusters(sample.axes, sample._counted(L)[0], sample._ranks)

    def _cross_terms_without_pairs(self, L: Array) -> Array:
        """The terms g ≠ h (..., k), as the sum over all g and h less that over g = h."""
        z = self._counted(L)
        axes = self.axes[..., None, :, :]
        if self.starts is None:
            M = z[..., None, :] * axes[..., None, :, :]
        else:
            M = np.stack([self._by_cluster(z[..., s, None, :] * axes) for s in range(L.shape[-2])], axis=-3)
        is_heavy = self._by_cluster(self.leverages > _CANCELS).reshape(-1, len(self.counts)).any(axis=0)
        total: Any = 0.0
        for g in np.flatnonzero(is_heavy).tolist():
            own = M[..., g].copy()
            M[..., g] = 0.0
            Omega = np.einsum("...sa,...tah->...hst", own, M)
            terms = (Omega * transposed(Omega)).sum(axis=(-2, -1)) + Omega.trace(axis1=-2, axis2=-1) ** 2
            total += 2 * terms.sum(axis=-1)
        # M_g' M_g is the sum of h z z'.
        z *= np.sqrt(self.leverages[..., None, None, :])
        return total + sum_without_pairs(M) - self._own_terms(z, np.where(is_heavy, 0.0, 1.0))


def _small_size(p: int) -> int:
    return max(_SMALL_SAMPLE, _CLUSTERS_PER_COEFFICIENT * p)


def sample_by(importance: Array, size: int) -> tuple[Array, Array]:
    """A systematic sample of about ``size`` items, with chances in proportion to their ``importance``.

    Returns their positions, and how many items each stands for, which is 1 over its chance.
    """
    if len(importance) <= size:
        chances = np.sign(importance)
    else:
        chances = np.minimum(importance * (size / max(importance.sum(), TINY)), 1.0)
    kept = np.flatnonzero(golden_fractions(len(importance)) < chances)
    return kept, 1 / chances[kept]


def cr2_sandwich(
    stack: Stack,
    equations: EstimatingEquations,
    codes: Array | None = None,
    added_leverages: Array | float = 0.0,
) -> Covariance:
    """The covariance (1), with its `CR2Degrees`. Without clusters, given as ``codes``, each row is one.

    The rows' own leverages then gain ``added_leverages`` (m, n) in the sandwich.
    """
    bread, has_open = definite_bread(stack, equations)
    stack = bread.stack
    positive = np.maximum(equations.slopes, 0.0)
    positive[has_open] += _OPEN_WEIGHT * equations.weights[has_open]
    designs, weights = distinct_designs(stack, positive, codes)
    h = designs.leverages(weights)
    adjustment = LeverageAdjustment(delta=0.5, drops_full_leverage=True)
    if codes is not None:
        df = np.broadcast_to(codes.max(axis=-1), stack.m)
        totals = adjusted_totals(
            stack, cluster_sums(stack.Q, equations.scores, codes), codes, positive, adjustment
        )
        meat = totals @ transposed(totals)
    else:
        df = stack.df_residual
        meat = stack.gram((equations.scores * adjustment.factors(h + added_leverages)) ** 2)
    degrees = CR2Degrees.of(designs, weights, h, codes)
    return replace(
        bread.around(meat, equations), df=df, degrees=degrees if designs is stack else degrees.one(0)
    )
