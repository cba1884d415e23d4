"""The chain of stages behind lmrob: a start, then M, D and M steps."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..basis import Basis
from ..linear import Covariance, LinearEstimate, exact_estimate
from .control import Control, settled
from .covariance import mm_sandwich, weighted_covariance
from .psi import Family, Psi, Redescending
from .s_estimate import Stage

STEPS = {"S": "", "M": "M", "MM": "M", "SMDM": "MDM"}  # that follow the start, by method
_FAR = 1e100  # a standardised residual is capped here, so that its square times a weight of 0 is 0
_DEVIANCE_STEPS = 2000
LOST_RANK = (
    "Too few rows keep any weight to determine all the coefficients: the weighted design is singular. "
    "Merge rare factor levels, or choose a wider psi."
)


class Outcome(NamedTuple):
    estimate: LinearEstimate
    last_stage: str  # "S", "M" or "D"


def m_step(basis: Basis, start: Stage, psi: Psi, control: Control) -> Stage:
    """Repeat least squares with the weights w(r/s), holding s, until the coefficients settle (Yohai 1987)."""
    theta = start.theta
    s = start.scale
    for iteration in range(1, control.max_it):
        new = basis.solve_one(psi.weight(basis.residuals(theta) / s))
        if new is None:
            raise ValueError(LOST_RANK)
        if settled(basis, theta, new, s, control.rel_tol, 1):
            return Stage(new, s, True, iteration)
        theta = new
    return Stage(theta, s, False, control.max_it - 1)


def d_step(basis: Basis, start: Stage, family: Family, control: Control) -> tuple[Stage, Array]:
    """The design-adaptive scale of Koller and Stahel (2011), and each row's tau (n,).

    tau = sqrt(1 - t1 h) (1 + t2 h) allows for the leverage h. With v = w(r / (tau s)), the scale
    solves s² = sum v r² / (kappa sum v tau²). The coefficients stay.
    """
    u = np.clip(basis.residuals(start.theta) / start.scale, -_FAR, _FAR)
    v = family.m.weight(u)
    h = basis.leverages(v)
    tau = np.sqrt(1 - family.tau[0] * h) * (1 + family.tau[1] * h)
    # The new scale over the old.
    factor = np.inf
    for _ in range(control.k_max + 1):
        previous = factor
        factor = float(np.sqrt((v * u) @ u / (family.kappa * (v @ tau**2))))
        converged = abs(factor - previous) < control.rel_tol * factor
        if converged:
            break
        v = family.m.weight(u / (tau * factor))
    return replace(start, scale=factor * start.scale, converged=converged), tau


def deviance_statistic(
    larger: LinearEstimate, smaller: Basis, beta: Array, psi: Redescending
) -> tuple[float, bool]:
    """The robust likelihood ratio statistic (Ronchetti 1982), and whether its M step converged.

    The ``smaller`` model is refitted from its ``beta`` at the larger one's scale, which gives u' beside
    the larger one's u. The statistic is 2 (sum rho(u') - sum rho(u)) mean psi'(u) / mean psi(u)².
    """
    s = larger.scale
    with np.errstate(over="ignore"):
        stage = m_step(smaller, Stage(smaller.theta(beta), s), psi, Control(max_it=_DEVIANCE_STEPS))
        u = larger.residuals / s
        rise = psi.rho_max * (psi.chi_sum(smaller.residuals(stage.theta) / s) - psi.chi_sum(u))
        return float(2 * rise * psi.slope(u).mean() / np.mean(psi.psi(u) ** 2)), stage.converged


def lmrob_estimate(
    basis: Basis, start: Stage, method: str, family: Family, control: Control, sandwich: bool
) -> Outcome:
    """Run the method's steps from the start, stopping at the first that does not converge.

    ``sandwich`` chooses that covariance over the weighted one.
    """
    df = basis.n - basis.p
    with np.errstate(over="ignore"):
        if start.on_fit is not None:
            exact = exact_estimate(basis, start.theta, df, start.on_fit)
            return Outcome(replace(exact, converged=False), "S")

        stage = start
        last = "S"
        tau = None
        for step in STEPS[method]:
            if not stage.converged:
                break
            last = step
            if step == "M":
                stage = m_step(basis, stage, family.m, control)
            else:
                stage, tau = d_step(basis, stage, family, control)

        psi = family.s if last == "S" else family.m
        s = stage.scale
        residuals = basis.residuals(stage.theta)
        u = residuals / s
        equations = psi.equations(u, s, df)
        if not stage.converged:
            covariance = Covariance.filled(basis.p, np.nan, df)
        elif sandwich:
            covariance = mm_sandwich(basis, equations, u, basis.residuals(start.theta) / s, family.s)
        else:
            covariance = weighted_covariance(basis, equations, u, psi, tau)
    beta = basis.beta(stage.theta)
    estimate = LinearEstimate(
        basis.kept, beta, residuals, equations.weights, s, covariance, stage.converged, stage.iterations
    )
    return Outcome(estimate, last)
