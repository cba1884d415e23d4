"""Cross-validation: R's partitions, the choice of lambda, and the one-standard-error rule."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...rng import RRandom
from .kernel import StandardisedData, kernel_times
from .spectrum import ExactSpectrum

# These are R's.
_LEAST_TRAINING = 3  # rows
_STRATIFIED_FROM = 20  # rows
_MOST_STRATA = 10
_ROWS_PER_STRATUM = 5


class Fold(NamedTuple):
    """One split of the rows into those to train on and those to test on."""

    partition: int  # this and `number` count from 1
    number: int
    train: Array
    test: Array

    @property
    def usable(self) -> bool:
        return len(self.test) > 0 and len(self.train) >= _LEAST_TRAINING


def make_folds(y: Array, count: int, partitions: int, stratify: bool, stream: RRandom) -> list[Fold]:
    """Cut the rows of y (n,) into ``count`` folds, and do so ``partitions`` times."""
    folds = []
    for r in range(partitions):
        member = _partition(y, count, stratify, stream)
        folds += [
            Fold(r + 1, j + 1, np.flatnonzero(member != j), np.flatnonzero(member == j)) for j in range(count)
        ]
    if not any(fold.usable for fold in folds):
        raise ValueError(
            f"With {len(y)} rows, nfold={count} leaves no fold with 3 rows to train on. Raise nfold."
        )
    return folds


def _partition(y: Array, count: int, stratify: bool, stream: RRandom) -> Array:
    """Each row's fold (n,). Strata are bins of y of equal width, whose rows are dealt out in turn."""
    n = len(y)
    if not stratify or n < _STRATIFIED_FROM:
        return stream.sample(n) % count
    bins = min(_MOST_STRATA, n // _ROWS_PER_STRATUM)
    stratum = (y.min() + np.arange(1, bins) * ((y.max() - y.min()) / bins)).searchsorted(y)
    member = np.zeros(n, np.intp)
    for k in np.unique(stratum):
        rows = np.flatnonzero(stratum == k)
        # R's sample(i) shuffles 1..i; kept so that seeds agree.
        if len(rows) == 1:
            rows = np.arange(rows[0] + 1)
        member[stream.sample(rows)] = np.arange(len(rows)) % count
    return member


def lambda_scores(rows: StandardisedData, sigma: Array, grid: Array, folds: list[Fold]) -> Array:
    """The test error (folds, grid) of each usable fold at each lambda."""
    scores = []
    for fold in filter(lambda fold: fold.usable, folds):
        spectrum = ExactSpectrum(rows.take(fold.train), sigma)
        test = rows.take(fold.test)
        coefficients = np.column_stack([spectrum.coefficients(lam) for lam in grid])
        scores.append(test.error(kernel_times(test.z, spectrum.centres, sigma, coefficients)))
    return np.array(scores)


def within_one_se(scores: Array, eligible: Array | bool = True) -> int:
    """The last column whose mean is within a standard error of the least. NaN marks a fold not scored."""
    means = np.where(eligible, np.nanmean(scores, axis=0), np.inf)
    best = scores[:, np.argmin(means)]
    best = best[~np.isnan(best)]
    if len(best) > 1:
        se = best.std(ddof=1) / np.sqrt(len(best))
    else:
        se = 0.0
    return int(np.flatnonzero(means <= means.min() + se)[-1])
