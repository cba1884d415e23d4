"""The reweighting iteration, for one sample or a batch of resamples.

It minimises S = sum (2 - 2k), with k = exp(-e²/gamma²), by least squares with the weights k, again and
again (De Carvalho, Lima Neto and Ferreira 2017). No step can raise S.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from ..._arrays import EPS, Array
from ..basis import Basis
from .method import Descent, Method, Samples, sum_of_squares
from .steps import steps_for


class Status(IntEnum):
    CONVERGED = 0
    UNCONVERGED = 1
    SINGULAR_SAMPLE = 2
    SINGULAR_WEIGHTS = 3
    NO_WIDTH = 4


# NumPy takes microseconds to read a member of an enum, which counts in the loop of a small bootstrap.
_CONVERGED = int(Status.CONVERGED)
_SINGULAR_WEIGHTS = int(Status.SINGULAR_WEIGHTS)


@dataclass(frozen=True)
class Fits:
    """A batch of m fits. The iteration updates its arrays in place."""

    theta: Array  # (m, p)
    gamma2: Array
    status: Array
    fell_back: Array  # marks fits whose own width was unusable, and that took S3
    history: list[float]  # S at each iteration, for a single fit
    close_calls: Array | None = None  # if given, it marks the fits whose last iteration rounding error chose

    @classmethod
    def of(cls, one: Descent) -> Fits:
        status = Status.CONVERGED if one.converged else Status.UNCONVERGED
        return cls(
            one.theta[None], np.array([one.gamma2]), np.array([status]), np.zeros(1, bool), one.history
        )


# The rows of m resamples: a matrix (m, size), or a list of m vectors if they differ in size.
Rows = Array | list[Array]


def row_counts(rows: Rows, n: int) -> Array:
    """(m, n): how often each resample holds each row."""
    if isinstance(rows, list):
        return np.array([np.bincount(one, minlength=n) for one in rows], dtype=float)
    m = len(rows)
    flat = rows + np.arange(0, m * n, n, dtype=np.intp)[:, None]
    return np.bincount(flat.ravel(), minlength=m * n).reshape(m, n).astype(float)


def fit_batch(basis: Basis, method: Method, rows: Rows | None, picks: Rows) -> Fits:
    """Fit each resample in ``rows``, or the sample itself for None.

    ``picks`` holds the width's random draws for each, as positions within the resample.
    """
    counts = None if rows is None else row_counts(rows, basis.n)
    size: Any = basis.n
    if isinstance(rows, list):
        size = np.array([len(one) for one in rows])
    elif rows is not None:
        size = rows.shape[1]
    with np.errstate(all="ignore"):
        fits = _started(basis, method, rows, counts, size, picks)
        iterate(steps_for(basis, is_single=rows is None), method, counts, size, fits)
    return fits


def _started(
    basis: Basis, method: Method, rows: Rows | None, counts: Array | None, size: Any, picks: Rows
) -> Fits:
    """Each fit at its start, with its width.

    Those that need no iteration, or allow none, have their status.
    """
    m = len(picks)
    width = method.width.chosen
    status = np.full(m, Status.UNCONVERGED, np.int8)

    def settle(marked: Array, outcome: Status) -> None:
        status[marked & (status == Status.UNCONVERGED)] = outcome

    if method.pilot is not None:
        pilot = np.tile(basis.theta(method.pilot), (m, 1))
    elif counts is None:
        pilot = basis.least_squares()[None]
    else:
        pilot, full_rank = basis.solve(counts)
        settle(~full_rank, Status.SINGULAR_SAMPLE)
    residuals = basis.residuals(pilot)
    squares = sum_of_squares(residuals, counts)
    samples = Samples(
        basis, rows, counts, size, picks, residuals, squares, basis.noise(pilot), method.pilot is None
    )
    settle((squares <= samples.noise**2) | width.is_exact, Status.CONVERGED)

    if isinstance(rows, list) and width.reads_rows:
        gamma2 = np.concatenate([width.gamma2(samples.single(k)) for k in range(m)])
    else:
        gamma2 = width.gamma2(samples)
    if not width.can_fall_back:
        settle(np.isnan(gamma2), Status.NO_WIDTH)
    fell_back = ~_is_usable(gamma2)
    if fell_back.any():
        gamma2[fell_back] = samples.variances()[fell_back]
        settle(~_is_usable(gamma2), Status.NO_WIDTH)

    theta = pilot.copy() if method.start is None else np.tile(basis.theta(method.start), (m, 1))
    return Fits(theta, gamma2, status, fell_back, history=[])


def _is_usable(gamma2: Array) -> Array:
    return np.isfinite(gamma2) & (gamma2 > 0)


@dataclass
class _Running:
    """The fits of a batch that have not finished, one row each."""

    positions: Array  # within the batch
    theta: Array
    inverse_gamma: Array  # a column
    counts: Array | None
    tol: Array  # on the sum of the weights
    total: Array  # that sum, at the latest iteration

    def only(self, keep: Array) -> _Running:
        return _Running(
            positions=self.positions[keep],
            theta=self.theta.take(keep, 0),
            inverse_gamma=self.inverse_gamma.take(keep, 0),
            counts=None if self.counts is None else self.counts.take(keep, 0),
            tol=self.tol[keep],
            total=self.total[keep],
        )


def iterate(steps: Any, method: Method, counts: Array | None, size: Any, fits: Fits) -> None:
    """Reweight the unconverged fits until each one's S moves by ``tol`` at most. Finished ones retire."""
    inverse_gamma = fits.gamma2**-0.5
    # S is a sum of `size` terms, each disturbed by the rounding of its fitted value.
    rounding = 4 * EPS * (size + np.sqrt((fits.theta * fits.theta).sum(axis=1)) * inverse_gamma)
    # S = 2 (size - the sum of the weights), so that sum is followed, at half the tolerance.
    tol = np.maximum(method.tol, rounding) / 2
    m = len(tol)
    running = _Running(
        np.arange(m), fits.theta.copy(), inverse_gamma[:, None], counts, tol, np.full(m, np.inf)
    )
    unfinished = np.flatnonzero(fits.status == Status.UNCONVERGED)
    if not len(unfinished):
        return
    if len(unfinished) < m:
        running = running.only(unfinished)
        steps = steps.only(unfinished)

    ones = np.ones(0 if counts is None else counts.shape[1])
    full_rank = np.ones(len(unfinished), bool)
    # As in R, the start counts as the first iteration, and one step is taken whatever maxit is.
    last = max(method.maxit, 2)
    for iteration in range(1, last + 1):
        weights = steps.weigh(running.theta, running.inverse_gamma)
        if running.counts is None:
            total = weights.sum(axis=1)
            if np.ndim(size) == 0:
                fits.history.append(2 * (size - float(total[0])))
        else:
            weights *= running.counts
            total = np.dot(weights, ones)
        change = np.abs(total - running.total)
        going = (change > running.tol) & full_rank
        if fits.close_calls is not None:
            fits.close_calls[running.positions] |= (
                np.abs(change - running.tol) < rounding[running.positions] / 2
            )
        running.total = total

        keep = going.nonzero()[0]
        if len(keep) < len(going):
            done = (~going).nonzero()[0]
            is_sound = (full_rank & np.isfinite(total))[done]
            fits.theta[running.positions[done]] = running.theta[done]
            fits.status[running.positions[done]] = np.where(is_sound, _CONVERGED, _SINGULAR_WEIGHTS)
            if not len(keep):
                return
            running = running.only(keep)
            steps = steps.only(keep)
            weights = weights.take(keep, 0)
        if iteration < last:
            running.theta, full_rank = steps.solve(running.theta, weights)
    fits.theta[running.positions] = running.theta
