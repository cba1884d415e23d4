"""The chain of stages behind lmrob: a start, then M, D and M steps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import Array, row_dots
from ...algebra.basis import Basis
from ...algebra.stack import ActiveFits, Stack
from ...inference.covariance import SANDWICH, Covariance
from ..estimates import LinearEstimate, StackEstimates, exact_estimates
from .control import Control, has_converged
from .covariance import mm_sandwich, weighted_covariance
from .psi import Psi, PsiFamily, Redescending
from .stage import StageResult

STEPS = {"S": "", "M": "M", "MM": "M", "SMDM": "MDM"}  # that follow the start, by method
_FAR = 1e100  # a standardised residual is capped here, so that its square times a weight of 0 is 0
_DEVIANCE_STEPS = 2000
LOST_RANK = (
    "Too few rows keep any weight to determine all the coefficients: the weighted design is singular. "
    "Merge rare factor levels, or choose a wider psi."
)


def m_step(stack: Stack, start: StageResult, psi: Psi, control: Control) -> StageResult:
    """Repeat least squares with the weights w(r/s), holding s, until the coefficients settle (Yohai 1987)."""
    ends = StageResult.at(start.theta, start.scale, converged=False)
    run = ActiveFits(stack, start.converged, theta=start.theta, s=start.scale)
    for iteration in run.iterations(control.max_it - 1):
        part = run.stack
        theta, full_rank = part.solve(part.masked(psi.weight(part.residuals(run.theta) / run.s[:, None])))
        if part.defer_to_single_fit(~full_rank):
            raise ValueError(LOST_RANK)
        converged = has_converged(part, run.theta, theta, run.s, control.rel_tol, order=1)
        ends.put(run.fits, theta, run.s, converged, iteration)
        run.theta = theta
        run.keep(~converged)
    return ends


def d_step(
    stack: Stack, start: StageResult, family: PsiFamily, control: Control
) -> tuple[StageResult, Array]:
    """The design-adaptive scale of Koller and Stahel (2011), and each row's tau (m, n).

    tau = sqrt(1 - t1 h) (1 + t2 h) allows for the leverage h. With v = w(r / (tau s)), the scale
    solves s² = sum v r² / (kappa sum v tau²). The coefficients stay.
    """
    u = np.clip(stack.residuals(start.theta) / start.scale[:, None], -_FAR, _FAR)
    v = stack.masked(family.m.weight(u))
    h = stack.leverages(v)
    tau = np.sqrt(1 - family.tau[0] * h) * (1 + family.tau[1] * h)
    factors = np.full(stack.m, np.inf)  # the new scales over the old
    converged = np.zeros(stack.m, bool)
    run = ActiveFits(stack, start.converged, u=u, v=v, tau=tau)
    for _ in run.iterations(control.k_max + 1):
        factor = np.sqrt(row_dots(run.v * run.u, run.u) / (family.kappa * row_dots(run.v, run.tau**2)))
        converged[run.fits] = np.abs(factor - factors[run.fits]) < control.rel_tol * factor
        factors[run.fits] = factor
        run.v = run.stack.masked(family.m.weight(run.u / (run.tau * factor[:, None])))
        run.keep(~converged[run.fits])
    return replace(start, scale=factors * start.scale, converged=converged), tau


def deviance_statistic(
    larger: LinearEstimate, smaller: Basis, beta: Array, psi: Redescending
) -> tuple[float, bool]:
    """The robust likelihood ratio statistic (Ronchetti 1982), and whether its M step converged.

    The ``smaller`` model is refitted from its ``beta`` at the larger one's scale, which gives u' beside
    the larger one's u. The statistic is 2 (sum rho(u') - sum rho(u)) mean psi'(u) / mean psi(u)².
    """
    s = larger.scale
    with np.errstate(over="ignore"):
        stage = m_step(smaller, StageResult.at(smaller.theta(beta), s), psi, Control(max_it=_DEVIANCE_STEPS))
        u = larger.residuals / s
        rise = psi.rho_max * (psi.chi_sum(smaller.residuals(stage.theta[0]) / s) - psi.chi_sum(u))
        return float(2 * rise * psi.slope(u).mean() / np.mean(psi.psi(u) ** 2)), bool(stage.converged[0])


def lmrob_estimates(
    stack: Stack, start: StageResult, method: str, family: PsiFamily, control: Control, kind: str
) -> StackEstimates:
    """Run the method's steps from the start, stopping at the first that does not converge.

    ``kind`` chooses between the sandwich and the weighted classical covariance.
    The details name the last step taken:
    "S", "M" or "D".
    """
    df = stack.df_residual
    if start.on_fit is not None:
        exact = exact_estimates(stack, start.theta, df, start.on_fit, kind)
        return replace(exact, converged=start.converged, details="S")

    stage = start
    last = "S"
    tau = None
    with np.errstate(over="ignore"):
        for step in STEPS[method]:
            if stack.defer_to_single_fit(~stage.converged):
                break
            last = step
            if step == "M":
                stage = m_step(stack, stage, family.m, control)
            else:
                stage, tau = d_step(stack, stage, family, control)
        psi = family.s if last == "S" else family.m
        s = stage.scale[:, None]
        residuals = stack.residuals(stage.theta)
        u = residuals / s
        equations = psi.equations(stack, u, stage.scale, df)
    has_failed = stack.defer_to_single_fit(~stage.converged)

    def covariance() -> Covariance:
        if has_failed:
            return Covariance.filled(stack.p, np.nan, df, kind)
        if kind == SANDWICH:
            return mm_sandwich(stack, equations, u, stack.residuals(start.theta) / s, family.s)
        return weighted_covariance(stack, equations, u, psi, tau)

    return StackEstimates(
        beta=stack.beta(stage.theta),
        residuals=residuals,
        weights=equations.weights,
        scale=stage.scale,
        equations=None if has_failed else equations,
        take_covariance=covariance,
        converged=stage.converged,
        iterations=stage.iterations,
        details=last,
    )
