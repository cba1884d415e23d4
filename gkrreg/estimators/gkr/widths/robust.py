"""The width "robust": gamma² = 8 sigma², with sigma from least squares on the rows near an S-estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...._arrays import Array
from ...._storage import stored
from ....rng import RRandom
from ...basis import Basis
from ...covariance import Equations, SandwichRule, sandwich
from ...linear import Covariance, exact_estimate
from ...mm.s_estimate import Stage
from ..method import Method, Prepared, Samples, Width, sum_of_squares, variance_influence

ROBUST_WIDTH = 8.0  # gamma² in units of sigma², which is 94% efficient at the normal
_TRUSTED_WITHIN = 2.5  # S-scales; the usual cut of reweighted least squares (Rousseeuw and Leroy 1987)
_CUT_NORMAL_SD = 0.9546  # of a standard normal cut at ±2.5


@stored("width robust")
@dataclass(frozen=True)
class Robust(Width):
    trusted: Array = field(default_factory=lambda: np.empty(0, bool))  # (n,): marks the rows that give sigma
    scale: float = 0.0  # the S-scale, which serves where those rows cannot

    name = "robust"
    resistant = True
    reads_rows = False
    covariance_label = "Sandwich SE, leverage-corrected (asymptotic Wald z-test)"

    @property
    def is_exact(self) -> bool:
        return self.scale == 0

    def prepare(self, basis: Basis, method: Method, start: Stage | None, stream: RRandom) -> Prepared:
        assert start is not None
        if start.on_fit is not None:
            exact = exact_estimate(basis, start.theta, math.inf, start.on_fit)
            return Prepared(replace(method, width=Robust(start.on_fit)), exact)
        trusted = np.abs(basis.residuals(start.theta)) <= _TRUSTED_WITHIN * start.scale
        return Prepared(replace(method, width=Robust(trusted, start.scale)))

    def gamma2(self, samples: Samples) -> Array:
        basis = samples.basis
        if samples.counts is None:
            weights = self.trusted[None].astype(float)
        else:
            weights = self.trusted * samples.counts
        theta, full_rank = basis.solve(weights)
        squares = sum_of_squares(np.where(weights > 0, basis.residuals(theta), 0.0), weights)
        df = weights.sum(axis=1) - basis.p
        usable = full_rank & (df > 0) & (squares > basis.noise(theta) ** 2)
        return ROBUST_WIDTH * np.where(usable, squares / df / _CUT_NORMAL_SD**2, self.scale**2)

    def influence(self, basis: Basis, method: Method) -> Array | None:
        theta = basis.solve_one(self.trusted.astype(float))
        if theta is None:
            return None
        return variance_influence(basis.residuals(theta), self.trusted)

    def covariance(self, basis: Basis, equations: Equations) -> Covariance:
        return sandwich(basis, equations, SandwichRule("HC3"))
