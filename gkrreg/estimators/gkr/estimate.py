"""Kernel fits from start to sandwich."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, row_dots
from ..._storage import stored
from ...algebra.absorbed import AbsorbedBasis
from ...algebra.stack import Stack, checked_norm
from ...inference.covariance import SANDWICH
from ...rng import RRandom
from ..estimates import StackEstimates, exact_estimates
from ..least_squares import least_squares_estimates
from ..mm.control import Control
from ..mm.psi import S_BISQUARE
from ..mm.s_estimate import s_estimate
from ..saddles import has_left_saddle
from .equations import kernel_equations, kernel_weights
from .iteration import Status, StoppingRule, iterate
from .paired_start import paired_start
from .samples import initial_state, regressions_by_size
from .steps import steps_for
from .width_rule import KernelSettings

_NO_WEIGHT = 1e-10  # a row with less has no say beside one of full weight, to the digits that tol leaves


@stored("gkr kernel")
@dataclass(frozen=True)
class KernelRun:
    """What a kernel fit has besides its `LinearEstimate`."""

    gamma2: float
    criterion: Array  # S at each iteration
    method: KernelSettings  # as resamples are to repeat it
    fell_back: bool = False  # on S3
    collapsed: bool = False  # every row that keeps weight lies exactly on the fit


def kernel_estimates(stack: Stack, method: KernelSettings, stream: RRandom) -> StackEstimates:
    """Find the start, let the width learn from the sample, and iterate. The details are a `KernelRun`."""
    start = None
    if isinstance(stack, AbsorbedBasis):
        with np.errstate(all="ignore"):
            start = paired_start(stack, stream)
        pilot = start.theta
    elif method.init == "s":
        start = s_estimate(stack, S_BISQUARE, Control(), stream)
        beta = stack.beta(start.theta)
        pilot = stack.theta(beta)
        method = replace(method, pilot=beta[0], start=beta[0])
    elif method.pilot is not None:
        pilot = stack.theta(method.pilot[None])
    else:
        pilot = stack.least_squares()
    method, exact, known, fits = method.width.prepare(stack, method, start, stream)
    # The residuals at a given start cannot show that the data lie on a plane, but least squares can.
    if method.init == "given" and least_squares_estimates(stack).exact:
        exact = exact_estimates(stack, stack.least_squares(), math.inf, kind=SANDWICH)
    if exact is not None:
        return _exact_fit(exact, method)

    width = method.width.chosen
    fell_back = np.zeros(stack.m, bool)
    if fits is None:
        with np.errstate(all="ignore"):
            by_size = regressions_by_size(stack, width, stream)
            fits, fell_back = initial_state(stack, method, pilot, stack.present, by_size, known)
            iterate(stack, steps_for(stack), fits, StoppingRule(method.maxit, method.tol), stack.present)
    residuals = stack.residuals(fits.theta)
    if stack.defer_to_single_fit(fits.iterations == 0):
        # Overflow and underflow have an error of their own.
        checked_norm(residuals[0])
        if fits.status[0] == Status.NO_WIDTH:
            raise ValueError(
                f"sigma_method={width.label!r} cannot find a width, because the response hardly varies. "
                'Use "s3", or give the width as a number.'
            )
        return _exact_fit(exact_estimates(stack, fits.theta, math.inf, kind=SANDWICH), method)

    weights = stack.masked(kernel_weights(residuals, fits.gamma2[:, None]))
    passes_through_all = ((weights > _NO_WEIGHT).sum(axis=1) <= stack.rank) & (stack.df_residual > 1)
    if stack.defer_to_single_fit((fits.status == Status.SINGULAR_WEIGHTS) | passes_through_all):
        others = " or ".join(f'"{name}"' for name in ("s3", "s2", "adaptive") if name != width.label)
        raise ValueError(
            f"The width gamma^2 = {fits.gamma2[0]:.4g} is too small: too few rows keep any weight to "
            f"determine all {stack.p} coefficients (a factor level may have lost all of its rows). "
            f"Give sigma_method a larger number, try {others}, or move any init nearer the data."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        equations = kernel_equations(residuals, weights, fits.gamma2)
    if not stack.is_single:
        stack.defer_to_single_fit(has_left_saddle(stack, pilot, residuals, equations.scale))
    beta = stack.beta(fits.theta)
    # Replicates begin at this fit, so that a resample rich in outliers cannot break down.
    if method.start is not None:
        method = replace(method, start=beta[0])
    spread = equations.scale * np.sqrt(row_dots(equations.scores, equations.scores))
    run = KernelRun(
        gamma2=float(fits.gamma2[0]),
        criterion=np.array(fits.history),
        method=method,
        fell_back=bool(stack.defer_to_single_fit(fell_back)),
        collapsed=bool(stack.defer_to_single_fit(spread <= stack.rounding_error(fits.theta))),
    )
    return StackEstimates(
        beta=beta,
        residuals=residuals,
        weights=weights,
        scale=equations.scale,
        equations=equations,
        take_covariance=lambda: width.covariance(stack, equations),
        converged=fits.status == Status.CONVERGED,
        iterations=fits.iterations,
        reported_scale=fits.gamma2,
        details=run,
        effects=stack.absorbed_effects(fits.theta),
    )


def _exact_fit(exact: StackEstimates, method: KernelSettings) -> StackEstimates:
    """Add the `KernelRun` to an exact fit. It takes no iteration, and each row off the fit adds 2 to S."""
    criterion = np.array([2.0 * np.count_nonzero(exact.weights == 0)])
    method = replace(method, pilot=exact.beta[0], start=exact.beta[0])
    run = KernelRun(method.width.exact_gamma2, criterion, method)
    return replace(exact, iterations=np.ones(1, int), reported_scale=np.array([run.gamma2]), details=run)
