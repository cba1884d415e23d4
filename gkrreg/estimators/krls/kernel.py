"""Standardised data and the Gaussian kernel on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, blocks
from ..._storage import stored
from ...rng import RRandom

_WIDE = 100  # with more columns, distances come from one matrix product, which is many times faster
BLOCK_CELLS = 1 << 18  # of the kernel at a time: 2 MB, enough for efficient matrix products
_WIDE_BLOCK_ROWS = 500  # at least, since each block of a wide kernel scales all the centres again
_MEDIAN_ROWS = 500  # R's
_MEDIAN_SEED = 2718  # R's


@stored("krls units")
@dataclass(frozen=True)
class Standardisation:
    """The unweighted means and standard deviations of X and y."""

    mean: Array
    sd: Array
    y_mean: float
    y_sd: float

    @classmethod
    def of(cls, X: Array, y: Array) -> Standardisation:
        return cls(X.mean(axis=0), X.std(axis=0, ddof=1), float(y.mean()), float(y.std(ddof=1)))

    def z(self, X: Array) -> Array:
        return np.ascontiguousarray((X - self.mean) / self.sd)

    def rows(self, X: Array, y: Array, weights: Array) -> StandardisedData:
        return StandardisedData(self.z(X), (y - self.y_mean) / self.y_sd, weights / weights.mean())


@dataclass(frozen=True)
class StandardisedData:
    """Standardised predictors and response, and weights."""

    z: Array
    t: Array
    w: Array

    def __len__(self) -> int:
        return len(self.t)

    def take(self, rows: Array, rescale: bool = False) -> StandardisedData:
        w = self.w[rows]
        return StandardisedData(self.z[rows], self.t[rows], w / w.mean() if rescale else w)

    def error(self, predicted: Array) -> Array:
        """The weighted mean squared error of each column of predictions, or of a vector."""
        return (predicted.T - self.t) ** 2 @ self.w / self.w.sum()


def kernel(a: Array, b: Array, sigma: Array | float) -> Array:
    """The Gaussian kernel exp(-sum (a_k - b_k)²/sigma_k) between the rows of a (m, p) and of b (n, p)."""
    from scipy.spatial.distance import cdist  # slow to import

    root = np.sqrt(sigma)
    a = a / root
    b = b / root
    if a.shape[1] <= _WIDE:
        K = cdist(a, b, "sqeuclidean")
    else:
        K = a @ (-2 * b.T)
        K += np.einsum("ij,ij->i", a, a)[:, None]
        K += np.einsum("ij,ij->i", b, b)
        np.maximum(K, 0.0, out=K)
    return np.exp(np.negative(K, out=K), out=K)


def kernel_blocks(a: Array, b: Array, sigma: Array | float) -> Iterator[tuple[slice, Array]]:
    least = 1 if a.shape[1] <= _WIDE else _WIDE_BLOCK_ROWS
    return ((part, kernel(a[part], b, sigma)) for part in blocks(len(a), len(b), BLOCK_CELLS, least))


def kernel_times(a: Array, b: Array, sigma: Array | float, values: Array) -> Array:
    """kernel(a, b) @ values, without holding the kernel."""
    out = np.empty((len(a), *values.shape[1:]))
    for part, K in kernel_blocks(a, b, sigma):
        out[part] = K @ values
    return out


def default_sigma(z: Array) -> float:
    """R's default width: sqrt(p times the median squared distance between rows), over 500 rows at most."""
    from scipy.spatial.distance import pdist

    if len(z) <= _MEDIAN_ROWS:
        some = z
    else:
        some = z[RRandom(_MEDIAN_SEED).sample(len(z), _MEDIAN_ROWS)]
    distances = pdist(some, "sqeuclidean")
    # The subsample missed every row that differs.
    if not distances.any():
        distances = np.sum((z - some[0]) ** 2, axis=1)
    median = np.median(distances)
    if median == 0:
        median = np.median(distances[distances > 0])
    return float(np.sqrt(z.shape[1] * median))
