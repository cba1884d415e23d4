"""Refits on resamples, whose mean steadies predictions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..._arrays import Array
from ..._storage import stored
from ...rng import RRandom
from .kernel import Standardisation, StandardisedData, kernel, kernel_times
from .spectrum import ExactSpectrum

BAG_SEED = 31337  # R's offset from seed_cv
_SOLVABLE = 1e-6  # a lambda above this leaves Cholesky six digits or more, even on 10,000 equal rows


@stored("krls member")
@dataclass(frozen=True)
class BaggedFit:
    """One refit: the rows of its resample, their standardisation, and its coefficients."""

    rows: Array
    units: Standardisation
    c: Array

    def predict(self, X: Array, training: Array, sigma: Array) -> Array:
        """This refit's predictions (m,) at X (m, p). ``training`` is the X that its rows were drawn from."""
        units = self.units
        return units.y_mean + units.y_sd * kernel_times(
            units.z(X), units.z(training[self.rows]), sigma, self.c
        )


def bag(
    X: Array,
    y: Array,
    w: Array,
    sigma: Array,
    lam: float,
    count: int,
    stream: RRandom,
    advance: Callable[[int], object],
) -> list[BaggedFit]:
    """Refit on ``count`` resamples at the same sigma and lambda, skipping any with a constant y or column."""
    members = []
    for _ in range(count):
        rows = stream.sample(len(y), replace=True)
        if np.ptp(y[rows]) > 0 and np.ptp(X[rows], axis=0).all():
            units = Standardisation.of(X[rows], y[rows])
            members.append(BaggedFit(rows, units, _ridge(units.rows(X[rows], y[rows], w[rows]), sigma, lam)))
        advance(1)
    return members


def _ridge(rows: StandardisedData, sigma: Array, lam: float) -> Array:
    """The coefficients c at one lambda: by Cholesky, or by eigenvectors if lambda is too small for that."""
    if lam > _SOLVABLE:
        _, c, failed = lapack.dposv(kernel(rows.z, rows.z, sigma) + np.diag(lam / rows.w), rows.t)
        if not failed:
            return c
    return ExactSpectrum(rows, sigma).coefficients(lam)
