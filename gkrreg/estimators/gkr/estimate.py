"""One kernel fit from start to sandwich."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..._storage import stored
from ...rng import RRandom
from ..basis import Basis
from ..linear import LinearEstimate, exact_estimate, length
from ..mm.control import Control
from ..mm.psi import S_BISQUARE
from ..mm.s_estimate import s_estimate
from .fit import Method, Status, fit_batch
from .sandwich import kernel_weights, sandwich

_TRUSTED_WITHIN = 2.5  # S-scales
_NO_WEIGHT = 1e-10


@stored("gkr estimate")
@dataclass(frozen=True)
class KernelEstimate:
    linear: LinearEstimate
    gamma2: float
    criterion: Array
    method: Method  # as resamples are to repeat it
    fell_back: bool = False
    sandwich_problem: str | None = None
    collapsed: bool = False  # every row that keeps weight lies exactly on the fit


def with_s_start(basis: Basis, method: Method, stream: RRandom) -> tuple[Method, LinearEstimate | None]:
    """The method started from the S-estimate, and that estimate itself if it is an exact fit."""
    found = s_estimate(basis, S_BISQUARE, Control(), stream)
    beta = basis.beta(found.theta)
    method = replace(method, pilot=beta, start=beta)
    if method.width != "robust":
        return method, None
    if found.on_fit is not None:
        return replace(method, trusted=found.on_fit), exact_estimate(basis, found.theta, found.on_fit)
    trusted = np.abs(basis.residuals(found.theta)) <= _TRUSTED_WITHIN * found.scale
    return replace(method, trusted=trusted, scale=found.scale), None


def exact_fit(linear: LinearEstimate, method: Method) -> KernelEstimate:
    assert linear.weights is not None
    criterion = np.array([2.0 * np.count_nonzero(linear.weights == 0)])
    if isinstance(method.width, str):
        gamma2 = 0.0
    else:
        gamma2 = method.width
    method = replace(method, pilot=linear.beta, start=linear.beta)
    return KernelEstimate(replace(linear, iterations=1), gamma2, criterion, method)


def kernel_estimate(basis: Basis, method: Method, stream: RRandom) -> KernelEstimate:
    size = method.picks(basis.n)
    if size:
        picks = stream.sample(basis.n, size)[None]
    else:
        picks = np.empty((1, 0), int)
    fits = fit_batch(basis, method, None, picks)
    theta = fits.theta[0]
    gamma2 = float(fits.gamma2[0])
    status = fits.status[0]
    residuals = basis.residuals(theta)
    if status == Status.NO_WIDTH or not fits.history:
        length(residuals)  # overflow and underflow have an error of their own
    if status == Status.NO_WIDTH:
        raise ValueError(
            f"sigma_method={method.width!r} cannot find a width, because the response hardly varies. "
            'Use "s3", or give the width as a number.'
        )
    if not fits.history:
        return exact_fit(exact_estimate(basis, theta), method)
    weights = kernel_weights(residuals, gamma2)
    if status == Status.SINGULAR_WEIGHTS or np.count_nonzero(weights > _NO_WEIGHT) <= basis.p < basis.n - 1:
        raise ValueError(
            f"The width gamma^2 = {gamma2:.4g} is too small: too few rows keep any weight to determine all "
            f"{basis.p} coefficients (a factor level may have lost all of its rows). "
            'Give sigma_method a larger number, try "s3", "s2" or "robust", or move any init nearer the data.'
        )
    with np.errstate(over="ignore", invalid="ignore"):
        covariance, problem = sandwich(
            basis, residuals, weights, gamma2, small_sample=method.width == "robust"
        )
    beta = basis.beta(theta)
    converged = bool(status == Status.CONVERGED)
    linear = LinearEstimate(
        basis.kept, beta, residuals, weights, gamma2**0.5, covariance, converged, len(fits.history)
    )
    collapsed = bool(np.linalg.norm(weights * residuals) <= basis.noise(theta))
    if method.start is not None:
        method = replace(method, start=beta)  # so that a resample rich in outliers cannot break down
    return KernelEstimate(
        linear, gamma2, np.array(fits.history), method, bool(fits.fell_back[0]), problem, collapsed
    )
