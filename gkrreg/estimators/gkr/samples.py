"""From samples to their widths: the regressions of a stack, or resamples of one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ...algebra.basis import Basis
from ...algebra.stack import Stack
from ...rng import RRandom
from .iteration import IterationState, Status, StoppingRule, iterate
from .steps import ReweightingSteps
from .width_rule import KernelSettings, PilotFits, Width, sum_of_squares

# The rows of m resamples: a matrix (m, size), or a list of m vectors if they differ in size.
ResampleRows = Array | list[Array]
_COUNTED_TOGETHER = 2_000  # rows; larger resamples are counted one by one, in the cache


class SameSizeSamples(NamedTuple):
    """Samples that have the same number of rows. ``rows`` and ``picks`` are as in `PilotFits`."""

    fits: Any  # their positions
    size: int
    rows: Array | None
    picks: Array


def row_counts(rows: ResampleRows, n: int) -> Array:
    """How often (m, n) each resample holds each of the n rows."""
    if isinstance(rows, list) or n > _COUNTED_TOGETHER:
        counts = np.empty((len(rows), n))
        for own, drawn in zip(counts, rows):
            own[:] = np.bincount(drawn, minlength=n)
        return counts
    m = len(rows)
    flat = rows + np.arange(0, m * n, n, dtype=np.intp)[:, None]
    return np.bincount(flat.ravel(), minlength=m * n).reshape(m, n).astype(float)


def fit_resamples(
    basis: Basis, method: KernelSettings, rows: ResampleRows, picks: ResampleRows
) -> IterationState:
    """Run the whole method on each resample: pilot fit, width and iteration.

    ``picks`` holds the width's random draws for each resample, as positions within it.
    """
    counts = row_counts(rows, basis.n)
    with np.errstate(all="ignore"):
        if method.pilot is None:
            pilot, full_rank = basis.solve(counts)
        else:
            pilot = np.tile(basis.theta(method.pilot), (len(counts), 1))
            full_rank = np.ones(len(counts), bool)
        fits, _ = initial_state(basis, method, pilot, counts, _resamples_by_size(rows, picks))
        fits.status[~full_rank] = Status.SINGULAR_SAMPLE
        if method.start is not None:
            fits.theta[:] = basis.theta(method.start)
        iterate(basis, ReweightingSteps(), fits, StoppingRule(method.maxit, method.tol), counts)
    return fits


def _resamples_by_size(rows: ResampleRows, picks: ResampleRows) -> Iterator[SameSizeSamples]:
    if not isinstance(rows, list):
        yield SameSizeSamples(slice(None), rows.shape[1], rows, np.asarray(picks))
        return
    sizes = np.array([len(one) for one in rows])
    for size in np.unique(sizes).tolist():
        fits = np.flatnonzero(sizes == size)
        yield SameSizeSamples(
            fits, size, np.array([rows[k] for k in fits]), np.array([picks[k] for k in fits])
        )


def regressions_by_size(stack: Stack, width: Width, stream: RRandom) -> Iterator[SameSizeSamples]:
    """Group a stack's regressions by their number of rows, and make the width's random draws for each."""
    for size in set(stack.nobs[stack.df_residual > 0].tolist()):
        fits: Any = slice(None)
        rows = None
        if stack.present is not None:
            fits = np.flatnonzero(stack.nobs == size)
            rows = np.flatnonzero(stack.present[fits] > 0).reshape(-1, size) % stack.n
        draws = width.draws(size)
        picks = stack.stream_for(stream, size).sample(size, draws) if draws else np.empty(0, np.intp)
        yield SameSizeSamples(fits, size, rows, np.tile(picks, (len(stack.nobs[fits]), 1)))


def initial_state(
    stack: Stack,
    method: KernelSettings,
    pilot: Array,
    counts: Array | None,
    by_size: Iterable[SameSizeSamples],
    known: Array | None = None,
) -> tuple[IterationState, Array]:
    """Estimate each fit's width at its ``pilot`` (m, p). Returns the fits, and which fell back on S3.

    The widths (m,) may be ``known``. Fits that need no iteration, or allow none, have their status.
    """
    width = method.width.chosen
    residuals = stack.residuals(pilot)
    squares = sum_of_squares(residuals, counts)
    rounding_error = stack.rounding_error(pilot)
    gamma2 = np.full(len(pilot), np.nan)
    variances = gamma2.copy()
    for some, size, rows, picks in by_size:
        samples = PilotFits(
            stack=stack.only(some),
            rows=rows,
            counts=None if counts is None else counts[some],
            size=size,
            picks=picks,
            residuals=residuals[some],
            squares=squares[some],
            rounding_error=rounding_error[some],
            from_least_squares=method.pilot is None,
        )
        gamma2[some] = width.gamma2(samples) if known is None else known[some]
        variances[some] = samples.variances()

    fits = IterationState.at(pilot, gamma2)
    fits.settle((squares <= rounding_error**2) | width.is_exact, Status.CONVERGED)
    if not width.can_fall_back:
        fits.settle(np.isnan(gamma2), Status.NO_WIDTH)
    fell_back = ~_is_usable(gamma2)
    if fell_back.any():
        gamma2[fell_back] = variances[fell_back]
        fits.settle(~_is_usable(gamma2), Status.NO_WIDTH)
    return fits, fell_back


def _is_usable(gamma2: Array) -> Array:
    return np.isfinite(gamma2) & (gamma2 > 0)
