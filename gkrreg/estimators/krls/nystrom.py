"""The Nystrom approximation: ridge regression on the kernel's values at m landmarks. Nothing is n × n."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import EPS, Array, blocks
from ...rng import RRandom
from .kernel import BLOCK_CELLS, StandardisedData, kernel, kernel_times
from .spectrum import Spectrum

# These are R's.
_K_MEANS_RUNS = 10
_K_MEANS_STEPS = 50
_LOWER_STEP = 0.05  # of the search for L


@dataclass(frozen=True)
class Landmarks:
    """The landmarks, or how to choose them."""

    points: Array | None  # given, in standard units
    indices: Array | None  # their rows, if they were given as rows
    count: int | None
    method: str
    floor: float

    def size(self, n: int) -> int:
        if self.points is not None:
            return len(self.points)
        return min(n, self.count or math.ceil(3 * math.sqrt(n)))

    def choose(self, z: Array, stream: RRandom) -> tuple[Array, Array | None]:
        """The landmarks (m, p) for the rows z (n, p), and their positions if they are rows."""
        if self.points is not None:
            return self.points, self.indices
        if self.method == "kmeans":
            return _k_means(z, self.size(len(z)), stream), None
        rows = np.sort(stream.sample(len(z), self.size(len(z))))
        return z[rows], rows


def _k_means(z: Array, m: int, stream: RRandom) -> Array:
    """The best of 10 runs of Lloyd's algorithm, each from m distinct rows."""
    from scipy.cluster.vq import vq

    distinct = np.unique(z, axis=0)
    if len(distinct) <= m:
        return distinct
    runs = []
    for _ in range(_K_MEANS_RUNS):
        centres = distinct[stream.sample(len(distinct), m)]
        previous = None
        for _ in range(_K_MEANS_STEPS):
            found = [vq(z[part], centres, check_finite=False) for part in blocks(len(z), m, BLOCK_CELLS)]
            nearest, distances = (np.concatenate(parts) for parts in zip(*found))
            if np.array_equal(nearest, previous):  # type: ignore[arg-type]
                break
            counts = np.bincount(nearest, minlength=m)
            previous = nearest
            sums = np.column_stack([np.bincount(nearest, column, m) for column in z.T])
            centres = np.where(counts[:, None] > 0, sums / np.maximum(counts, 1)[:, None], centres)
        runs.append((float(distances @ distances), centres))
    return min(runs, key=lambda run: run[0])[1]


class NystromSpectrum(Spectrum):
    """The spectrum of ridge regression on the features AM, whose Gram matrix is R diag(d) R'.

    A = k(z, Z) is the kernel between the rows and the landmarks Z, and M whitens k(Z, Z).
    """

    def __init__(self, rows: StandardisedData, sigma: Array | float, centres: Array, floor: float) -> None:
        self.centres = centres
        self.t = rows.t
        e, Q = np.linalg.eigh(kernel(centres, centres, sigma))
        self.floored = int(np.count_nonzero(e < floor * e[-1]))
        M = Q / np.sqrt(np.maximum(e, floor * e[-1]))
        self.P = kernel_times(rows.z, centres, sigma, M)
        d, R = np.linalg.eigh(self.P.T @ self.P)
        self.d = np.maximum(d[::-1], 0.0)
        R = R[:, ::-1].copy()
        for part in blocks(len(self.P), len(d), BLOCK_CELLS):
            self.P[part] = self.P[part] @ R
        self.MR = M @ R
        self.b = self.t @ self.P

    def bracket(self) -> tuple[float, float]:
        """The default bounds (L, U) of lambda.

        U is the first of d0, 2 d0, 4 d0, ... with df < 1. L is the first multiple of 0.05 whose df is at most
        `target_df`.
        """
        top = float(self.d[0])
        if not top > 0:
            raise ValueError(
                "The landmarks lie so far from the data that the kernel is 0. Raise sigma or move them."
            )
        upper = top
        most = self.target_df
        while self.df(upper) >= 1:
            upper *= 2
        steps = bisect.bisect_left(
            range(math.ceil(top / _LOWER_STEP)), True, key=lambda k: self.df(EPS + _LOWER_STEP * k) <= most
        )
        return EPS + _LOWER_STEP * steps, upper

    def coefficients(self, lam: float) -> Array:
        return self.MR @ (self.b / (self.d + lam))

    def leverages(self, lam: float) -> Array:
        inverse = 1 / (self.d + lam)
        return np.concatenate([self.P[part] ** 2 @ inverse for part in blocks(*self.P.shape)])

    def loo(self, lam: float) -> float:
        errors = (self.t - self.P @ (self.b / (self.d + lam))) / (1 - self.leverages(lam))
        return float(errors @ errors)

    def covariance_root(self, lam: float) -> Array:
        return self.MR * (np.sqrt(self.d) / (self.d + lam))
