"""One kernel fit from start to sandwich."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..._storage import stored
from ...rng import RRandom
from ..basis import Basis
from ..covariance import SandwichRule, sandwich
from ..least_squares import ordinary_least_squares
from ..linear import Covariance, LinearEstimate, exact_estimate, length
from ..mm.control import Control
from ..mm.psi import S_BISQUARE
from ..mm.s_estimate import s_estimate
from .equations import kernel_equations, kernel_weights
from .iteration import Fits, Status, fit_batch
from .method import Method, Prepared

_NO_WEIGHT = 1e-10  # a row with less has no say beside one of full weight, to the digits that tol leaves


@stored("gkr kernel")
@dataclass(frozen=True)
class KernelRun:
    """What a kernel fit has besides its `LinearEstimate`."""

    gamma2: float
    criterion: Array  # S at each iteration
    method: Method  # as resamples are to repeat it
    fell_back: bool = False  # on S3
    collapsed: bool = False  # every row that keeps weight lies exactly on the fit


def kernel_estimate(
    basis: Basis,
    method: Method,
    stream: RRandom,
    rule: SandwichRule | None = None,
) -> tuple[LinearEstimate, KernelRun]:
    """Find the start, let the width learn from the sample, and iterate.

    A ``rule`` replaces its sandwich.
    """
    method, exact, descent = _prepared(basis, method, stream)
    if exact is not None:
        return _exact_fit(exact, method)
    width = method.width.chosen
    if descent is None:
        draws = width.draws(basis.n)
        picks = stream.sample(basis.n, draws)[None] if draws else np.empty((1, 0), int)
        fits = fit_batch(basis, method, None, picks)
    else:
        fits = Fits.of(descent)
    theta = fits.theta[0]
    gamma2 = float(fits.gamma2[0])
    status = fits.status[0]
    residuals = basis.residuals(theta)
    if not fits.history:
        # Overflow and underflow have an error of their own.
        length(residuals)
        if status == Status.NO_WIDTH:
            raise ValueError(
                f"sigma_method={width.label!r} cannot find a width, because the response hardly varies. "
                'Use "s3", or give the width as a number.'
            )
        return _exact_fit(exact_estimate(basis, theta, math.inf), method)

    weights = kernel_weights(residuals, gamma2)
    passes_through_all = np.count_nonzero(weights > _NO_WEIGHT) <= basis.p < basis.n - 1
    if status == Status.SINGULAR_WEIGHTS or passes_through_all:
        raise ValueError(
            f"The width gamma^2 = {gamma2:.4g} is too small: too few rows keep any weight to determine all "
            f"{basis.p} coefficients (a factor level may have lost all of its rows). "
            'Give sigma_method a larger number, try "s3", "s2" or "adaptive", or move any init nearer the '
            "data."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        equations = kernel_equations(residuals, weights, gamma2)
        if rule is None:
            covariance = width.covariance(basis, equations)
        else:
            covariance = sandwich(basis, equations, rule)
    beta = basis.beta(theta)
    converged = bool(status == Status.CONVERGED)
    linear = LinearEstimate(
        basis.kept, beta, residuals, weights, equations.scale, covariance, converged, len(fits.history)
    )
    collapsed = bool(equations.scale * np.linalg.norm(equations.scores) <= basis.noise(theta))
    # Replicates begin at this fit, so that a resample rich in outliers cannot break down.
    if method.start is not None:
        method = replace(method, start=beta)
    return linear, KernelRun(gamma2, np.array(fits.history), method, bool(fits.fell_back[0]), collapsed)


def _prepared(basis: Basis, method: Method, stream: RRandom) -> Prepared:
    """The method with its start filled in and its width ready, or the fit itself if it is exact."""
    start = None
    if method.init == "s":
        start = s_estimate(basis, S_BISQUARE, Control(), stream)
        beta = basis.beta(start.theta)
        method = replace(method, pilot=beta, start=beta)
    prepared = method.width.prepare(basis, method, start, stream)
    # The residuals at a given start cannot show that the data lie on a plane, but least squares can.
    if method.init == "given" and (plain := ordinary_least_squares(basis)).exact:
        return prepared._replace(exact=replace(plain, covariance=Covariance.filled(basis.p, 0.0, math.inf)))
    return prepared


def _exact_fit(linear: LinearEstimate, method: Method) -> tuple[LinearEstimate, KernelRun]:
    """An exact fit takes no iteration. Each row off it adds 2 to S."""
    assert linear.weights is not None
    criterion = np.array([2.0 * np.count_nonzero(linear.weights == 0)])
    method = replace(method, pilot=linear.beta, start=linear.beta)
    return replace(linear, iterations=1), KernelRun(method.width.exact_gamma2, criterion, method)
