"""The reweighting iteration, for any stack of fits.

It minimises S = sum (2 - 2k), with k = exp(-e²/gamma²), by least squares with the weights k, again and
again (De Carvalho, Lima Neto and Ferreira 2017). No step can raise S.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Array, row_dots
from ...algebra.stack import ActiveFits, Stack
from .steps import ReweightingSteps


class Status:
    """How a fit ended. Plain numbers: NumPy takes microseconds to read a member of an enum."""

    CONVERGED = 0
    UNCONVERGED = 1
    SINGULAR_SAMPLE = 2
    SINGULAR_WEIGHTS = 3
    NO_WIDTH = 4


@dataclass(frozen=True)
class IterationState:
    """Where m kernel fits stand. The iteration updates these arrays in place."""

    theta: Array  # (m, p)
    gamma2: Array
    status: Array
    iterations: Array
    history: list[float]  # S at each iteration, if there is one fit

    @classmethod
    def at(cls, theta: Array, gamma2: Array) -> IterationState:
        """Fits that are about to start from theta (m, p), with the widths gamma2 (m,)."""
        m = len(theta)
        return cls(theta.copy(), gamma2, np.full(m, Status.UNCONVERGED, np.int8), np.zeros(m, int), [])

    def settle(self, marked: Array, outcome: int) -> None:
        """End the marked fits with this `Status`, without iterating. A fit that has ended keeps its own."""
        self.status[marked & (self.status == Status.UNCONVERGED)] = outcome

    def adopt(self, other: IterationState, marked: Array) -> None:
        """Copy the marked fits from another state of the same regressions."""
        self.theta[marked] = other.theta[marked]
        self.gamma2[marked] = other.gamma2[marked]
        self.status[marked] = other.status[marked]
        self.iterations[marked] = other.iterations[marked]


class StoppingRule(NamedTuple):
    """When the reweighting of a fit ends."""

    maxit: int  # as in R, the start counts as the first iteration, and one step is taken whatever this is
    tol: float | None  # stop when S moves by no more than this, or than its own rounding error
    least_move: Array | None = None  # (m,): or when the fitted values, as a vector, move by less than this


def iterate(
    stack: Stack, steps: ReweightingSteps, fits: IterationState, stopping: StoppingRule, counts: Array | None
) -> None:
    """Reweight the unconverged fits until each one stops. Each takes its rows ``counts`` (m, n) times."""
    m = len(fits.theta)
    sizes = stack.nobs if counts is None else counts.sum(axis=1)
    inverse_gamma = fits.gamma2**-0.5
    # S = 2 (size - the sum of the weights), so that sum is followed, at half the tolerance. Each of its
    # terms is disturbed by the rounding of its fitted value.
    rounding = 2 * EPS * (sizes + np.sqrt(row_dots(fits.theta, fits.theta)) * inverse_gamma)
    tol = np.full(m, -np.inf) if stopping.tol is None else np.maximum(stopping.tol / 2, rounding)
    run = ActiveFits(
        stack,
        fits.status == Status.UNCONVERGED,
        theta=fits.theta,
        inverse_gamma=inverse_gamma,
        counts=counts,
        tol=tol,
        least_move=stopping.least_move,
        total=np.full(m, np.inf),  # of the weights, at the latest iteration
    )
    ones = np.ones(0 if counts is None else stack.n)
    full_rank = may_go_on = np.ones(len(run.fits), bool)
    last = max(stopping.maxit, 2)
    for iteration in run.iterations(last):
        weights = steps.weigh(run.stack, run.theta, run.inverse_gamma)
        if counts is None:
            total = weights.sum(axis=1)  # pairwise, which a million terms need
        else:
            weights *= run.counts
            total = np.dot(weights, ones)
        if m == 1:
            fits.history.append(2 * float(sizes[0] - total[0]))
        change = np.abs(total - run.total)
        run.total = total
        if not stack.is_single:
            # Rounding error would choose their last iteration.
            run.stack.defer_to_single_fit(np.abs(change - run.tol) < rounding[run.fits])

        going = (change > run.tol) & may_go_on
        if len(done := (~going).nonzero()[0]):
            is_sound = (full_rank & np.isfinite(total))[done]
            finished = run.fits[done]
            fits.theta[finished] = run.theta[done]
            fits.status[finished] = np.where(is_sound, Status.CONVERGED, Status.SINGULAR_WEIGHTS)
            fits.iterations[finished] = iteration
            weights = weights.take(run.keep(going), 0)
        if iteration == last or not len(run.fits):
            break
        theta, full_rank = steps.solve(run.stack, run.theta, weights)
        may_go_on = full_rank
        if run.least_move is not None:
            may_go_on = full_rank & (steps.length(run.stack, theta - run.theta, weights) >= run.least_move)
        run.theta = theta
    fits.theta[run.fits] = run.theta
    fits.iterations[run.fits] = last
