"""The chain of stages behind lmrob: a start, then M, D and M steps."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...rng import RRandom
from ..basis import Basis
from ..linear import Covariance, LinearEstimate, exact_estimate
from .control import Control, settled
from .covariance import sandwich_covariance, weighted_covariance
from .m_s import m_s_estimate
from .psi import Family, Psi
from .s_estimate import Stage, s_estimate

STAGES = {"S": "S", "MM": "SM", "SMDM": "SMDM"}
LOST_RANK = (
    "Too few rows keep any weight to determine all the coefficients: the weighted design is singular. "
    "Merge rare factor levels, or choose a wider psi."
)


class Outcome(NamedTuple):
    estimate: LinearEstimate
    last_stage: str  # "S", "M" or "D"
    covariance_problem: str | None = None


def m_step(basis: Basis, start: Stage, psi: Psi, control: Control) -> Stage:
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
    """The design-adaptive scale of Koller and Stahel (2011), and each row's tau."""
    u = np.clip(basis.residuals(start.theta) / start.scale, -1e100, 1e100)
    v = family.m.weight(u)
    h = basis.leverages(v)
    tau = np.sqrt(1 - family.tau[0] * h) * (1 + family.tau[1] * h)
    ratio = previous = np.inf
    for _ in range(control.k_max + 1):
        previous = ratio
        ratio = float(np.sqrt((v * u) @ u / (family.kappa * (v @ tau**2))))
        if converged := abs(ratio - previous) < control.rel_tol * ratio:
            break
        v = family.m.weight(u / (tau * ratio))
    return replace(start, scale=ratio * start.scale, converged=converged), tau


def lmrob_estimate(
    basis: Basis,
    method: str,
    family: Family,
    control: Control,
    stream: RRandom,
    is_factor: Array | None,
    sandwich: bool,
) -> Outcome:
    """``is_factor`` marks the columns for L1 in an M-S start, and is None for an S start."""
    with np.errstate(over="ignore"):
        if is_factor is None:
            start = s_estimate(basis, family.s, control, stream)
        else:
            start = m_s_estimate(basis, is_factor, family.s, control, stream)
        if start.on_fit is not None:
            return Outcome(replace(exact_estimate(basis, start.theta, start.on_fit), converged=False), "S")
        stage = start
        last = "S"
        tau = None
        for name in STAGES[method][1:]:
            if not stage.converged:
                break
            if (last := name) == "M":
                stage = m_step(basis, stage, family.m, control)
            else:
                stage, tau = d_step(basis, stage, family, control)
        psi = family.s if last == "S" else family.m
        s = stage.scale
        residuals = basis.residuals(stage.theta)
        u = residuals / s
        if not stage.converged:
            covariance = Covariance.filled(basis.p, np.nan)
            problem = None
        elif sandwich:
            covariance, problem = sandwich_covariance(
                basis, u, basis.residuals(start.theta) / s, s, psi, family.s
            )
        else:
            covariance, problem = weighted_covariance(basis, u, s, psi, tau)
        beta = basis.beta(stage.theta)
        weights = psi.weight(u)
    estimate = LinearEstimate(
        basis.kept, beta, residuals, weights, s, covariance, stage.converged, stage.iterations
    )
    return Outcome(estimate, last, problem)
