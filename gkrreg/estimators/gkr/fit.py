"""The reweighting iteration, for one sample or a batch of resamples."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..._arrays import EPS, Array
from ..._storage import stored
from ..basis import Basis
from .aicc_width import aicc_widths
from .pair_median import pair_medians
from .steps import LARGE_CELLS, LargeSteps, Steps
from .widths import quantile_widths, subsample_size, weighted_squares

CUT_NORMAL_SD = 0.9546  # of a standard normal cut at ±2.5
ROBUST_WIDTH = 8.0  # gamma² in units of sigma²


class Status(IntEnum):
    CONVERGED = 0
    UNCONVERGED = 1
    SINGULAR_SAMPLE = 2
    SINGULAR_WEIGHTS = 3
    NO_WIDTH = 4


_OUTCOME = np.array(
    [Status.SINGULAR_WEIGHTS, Status.CONVERGED], np.int8
)  # by whether a finished fit is sound


@stored("gkr method")
@dataclass(frozen=True)
class Method:
    """Everything that decides a fit besides the data. The arrays are None for a start at least squares."""

    width: str | float  # "s1" to "s4", "robust", or gamma² itself
    alpha: float
    tol: float
    maxit: int
    pilot: Array | None = None  # the beta whose fitted values give the width
    start: Array | None = None  # the beta that the iteration begins at
    trusted: Array | None = None  # for "robust": marks the rows that sigma is estimated from
    scale: float = 0.0  # for "robust": the S-scale, which serves where those rows cannot

    def picks(self, n: int) -> int:
        """How many of n rows the width draws at random."""
        if self.width == "s1":
            return subsample_size(n, self.alpha)
        return 0


@dataclass(frozen=True)
class Fits:
    """A batch of fits."""

    theta: Array
    gamma2: Array
    status: Array
    fell_back: Array  # marks fits whose own width was unusable, and that took S3
    history: list[float]  # the objective at each iteration, for a single fit


def row_counts(rows: Array, n: int) -> Array:
    m = len(rows)
    flat = rows + np.arange(0, m * n, n)[:, None]
    return np.bincount(flat.ravel(), minlength=m * n).reshape(m, n).astype(float)


def fit_batch(basis: Basis, method: Method, rows: Array | None, picks: Array) -> Fits:
    """Fit each resample in ``rows`` (m, size), or the sample itself for None.

    ``picks`` holds S1's subsamples, as positions within the resamples.
    """
    counts = None if rows is None else row_counts(rows, basis.n)
    m, size = (1, basis.n) if rows is None else rows.shape
    status = np.full(m, Status.UNCONVERGED, np.int8)
    with np.errstate(all="ignore"):
        if method.pilot is not None:
            pilot = np.tile(basis.theta(method.pilot), (m, 1))
        elif counts is None:
            pilot = basis.least_squares()[None]
        else:
            pilot, full_rank = basis.solve(counts)
            status[~full_rank] = Status.SINGULAR_SAMPLE
        if method.start is None:
            theta = pilot.copy()
        else:
            theta = np.tile(basis.theta(method.start), (m, 1))
        residuals = basis.residuals(pilot)
        noise = basis.noise(pilot)
        squares = weighted_squares(residuals, counts)
        exact = (squares <= noise**2) | (method.width == "robust" and method.scale == 0)
        status[exact & (status == Status.UNCONVERGED)] = Status.CONVERGED
        gamma2 = _widths(basis, method, residuals, rows, counts, picks, squares, noise**2 / size)
        if method.width == "s4":
            status[np.isnan(gamma2) & (status == Status.UNCONVERGED)] = Status.NO_WIDTH
        fell_back = ~(np.isfinite(gamma2) & (gamma2 > 0))
        gamma2[fell_back] = squares[fell_back] / (size - basis.p)
        status[~(np.isfinite(gamma2) & (gamma2 > 0)) & (status == Status.UNCONVERGED)] = Status.NO_WIDTH
        del residuals
        history = _iterate(basis, method, counts, size, theta, gamma2, status)
    return Fits(theta, gamma2, status, fell_back, history)


def _widths(
    basis: Basis,
    method: Method,
    residuals: Array,
    rows: Array | None,
    counts: Array | None,
    picks: Array,
    squares: Array,
    floor: Array,
) -> Array:
    each = np.arange(len(residuals))[:, None]

    def resampled() -> Array:
        return residuals if rows is None else residuals[each, rows]

    if not isinstance(method.width, str):
        return np.full(len(residuals), method.width)
    if method.width == "robust":
        return _robust_widths(basis, method, counts)
    if method.width == "s3":
        return squares / ((basis.n if rows is None else rows.shape[1]) - basis.p)
    if method.width == "s1":
        # S1 drops zeros, but least squares in R leaves a residual that should be 0 at about 1e-15, which
        # counts. So all count here too, unless they would make the width itself rounding error.
        drawn = residuals[each, picks if rows is None else rows[each, picks]] ** 2
        widths = quantile_widths(drawn, -1.0 if method.pilot is None else floor)
        if (tiny := widths <= floor).any():
            widths[tiny] = quantile_widths(drawn[tiny], floor[tiny])
        if (few := np.isnan(widths)).any():
            widths[few] = resampled()[few].var(axis=1, ddof=1)
        return widths
    y = basis.y[None] if rows is None else basis.y[rows]
    drawn = resampled()  # the caller is done with the residuals, so the fitted values can take their place
    return (pair_medians if method.width == "s2" else aicc_widths)(y, np.subtract(y, drawn, out=drawn))


def _robust_widths(basis: Basis, method: Method, counts: Array | None) -> Array:
    """8 sigma², from least squares on the trusted rows of each sample."""
    assert method.trusted is not None
    weights = method.trusted * (np.ones((1, 1)) if counts is None else counts)
    theta, full_rank = basis.solve(weights)
    squares = weighted_squares(np.where(weights > 0, basis.residuals(theta), 0.0), weights)
    df = weights.sum(axis=1) - basis.p
    usable = full_rank & (df > 0) & (squares > basis.noise(theta) ** 2)
    return ROBUST_WIDTH * np.where(usable, squares / df / CUT_NORMAL_SD**2, method.scale**2)


def width_influence(basis: Basis, method: Method) -> Array | None:
    """Each row's first-order effect on ln gamma², for widths that are a variance. Others count as fixed."""
    if method.width not in ("s3", "robust"):
        return None
    if method.trusted is None:
        used = np.ones(basis.n)
    else:
        used = 1.0 * method.trusted
    if method.pilot is None or method.width == "robust":
        theta = basis.solve_one(used)
    else:
        theta = basis.theta(method.pilot)
    if theta is None:
        return None
    squares = np.where(used > 0, basis.residuals(theta), 0.0) ** 2
    if squares.any():
        return squares / squares.sum() - used / used.sum()
    return None


def _iterate(
    basis: Basis, method: Method, counts: Array | None, size: int, theta: Array, gamma2: Array, status: Array
) -> list[float]:
    """Reweight the fits marked unconverged, updating ``theta`` and ``status``. Finished ones retire."""
    live = np.flatnonzero(status == Status.UNCONVERGED)
    if counts is not None and len(live) < len(counts):
        counts = counts[live]
    current = theta[live]
    inverse = gamma2[live, None] ** -0.5
    # The objective is a sum of `size` terms, each disturbed by the rounding of its fitted value.
    rounding = 4 * EPS * (size + np.sqrt((current * current).sum(axis=1)) * inverse[:, 0])
    tol = np.maximum(method.tol, rounding) / 2
    ones = np.ones(basis.n if counts is not None else 0)
    history = []
    previous = np.full(len(live), np.inf)
    full_rank = np.ones(len(live), bool)
    steps = (LargeSteps if counts is None and basis.Z.size > LARGE_CELLS else Steps)(basis)
    last = max(method.maxit, 2)
    for iteration in range(1, last + 1 if len(live) else 0):
        weights = steps.weigh(current, inverse)
        if counts is None:
            total = weights.sum(axis=1)
            history.append(2 * (size - float(total[0])))
        else:
            weights *= counts
            total = weights @ ones  # S = 2 (size - total)
        going = (np.abs(total - previous) > tol) & full_rank
        previous = total
        if len(keep := going.nonzero()[0]) < len(live):
            done = (~going).nonzero()[0]
            theta[live[done]] = current[done]
            status[live[done]] = _OUTCOME.take((full_rank & np.isfinite(total))[done])
            if not len(keep):
                return history
            live = live[keep]
            inverse = inverse.take(keep, 0)
            tol = tol[keep]
            previous = total[keep]
            current = current.take(keep, 0)
            weights = weights.take(keep, 0)
            counts = None if counts is None else counts.take(keep, 0)
        if iteration < last:
            current, full_rank = steps.solve(current, weights)
    theta[live] = current
    return history
