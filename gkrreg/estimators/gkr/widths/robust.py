"""The width "robust": gamma² = 8 sigma², with sigma from least squares on the rows near an S-estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...._arrays import Array
from ...._storage import stored
from ....algebra.basis import Basis
from ....algebra.stack import Stack
from ....inference.covariance import SANDWICH, Covariance
from ....inference.equations import EstimatingEquations
from ....inference.sandwich import SandwichRule, sandwich
from ....rng import RRandom
from ...estimates import exact_estimates
from ...mm.stage import StageResult
from ..ladder import descend
from ..width_rule import (
    KernelSettings,
    PilotFits,
    PreparedWidth,
    ResistantWidth,
    sum_of_squares,
    variance_influence,
)

ROBUST_WIDTH = 8.0  # gamma² in units of sigma², which is 94% efficient at the normal
_TRUSTED_WITHIN = 2.5  # S-scales; the usual cut of reweighted least squares (Rousseeuw and Leroy 1987)
_CUT_NORMAL_SD = 0.9546  # of a standard normal cut at ±2.5


@stored("width robust")
@dataclass(frozen=True)
class Robust(ResistantWidth):
    """The robust width. After `prepare` it holds the rows trusted, from which resamples take their sigma."""

    trusted: Array = field(default_factory=lambda: np.empty(0, bool))  # (n,): marks the rows that give sigma
    scale: float = 0.0  # the S-scale, which serves where those rows cannot

    name = "robust"
    covariance_label = "Sandwich SE, leverage-corrected (asymptotic Wald z-test)"

    @property
    def is_exact(self) -> bool:
        return self.scale == 0

    def prepare(
        self, stack: Stack, method: KernelSettings, start: StageResult | None, stream: RRandom
    ) -> PreparedWidth:
        assert start is not None
        if start.on_fit is not None:
            exact = exact_estimates(stack, start.theta, math.inf, start.on_fit, kind=SANDWICH)
            return PreparedWidth(replace(method, width=Robust(trusted=start.on_fit)), exact)
        if stack.has_effects:
            return self._from_scale(stack, method, start)
        trusted = np.abs(stack.residuals(start.theta)) <= _TRUSTED_WITHIN * start.scale[:, None]
        width = Robust(trusted=trusted[0], scale=float(start.scale[0]))
        gamma2 = _widths(stack, stack.masked(trusted.astype(float)), start.scale)
        return PreparedWidth(replace(method, width=width), gamma2=gamma2)

    def _from_scale(self, stack: Stack, method: KernelSettings, start: StageResult) -> PreparedWidth:
        """With absorbed effects, the start's own scale is sigma."""
        with np.errstate(all="ignore"):
            fits = descend(stack, start.theta, start.scale, np.array([ROBUST_WIDTH]), self.stopping)
        return PreparedWidth(replace(method, width=replace(self, scale=float(start.scale[0]))), fits=fits)

    def gamma2(self, pilots: PilotFits) -> Array:
        return _widths(pilots.stack, self.trusted * pilots.counts, self.scale)

    def influence(self, basis: Basis, method: KernelSettings) -> Array | None:
        theta = basis.solve_one(self.trusted.astype(float))
        if theta is None:
            return None
        return variance_influence(basis.residuals(theta), self.trusted)

    def covariance(self, stack: Stack, equations: EstimatingEquations) -> Covariance:
        return sandwich(stack, equations, SandwichRule("HC3"))


def _widths(stack: Stack, counts: Array, scale: Array | float) -> Array:
    """gamma² (m,) from least squares on the trusted rows, which each sample holds ``counts`` (m, n) times.

    Where those rows give no variance, the S-estimate's ``scale`` stands in for sigma.
    """
    with np.errstate(all="ignore"):
        theta, full_rank = stack.solve(counts)
        squares = sum_of_squares(np.where(counts > 0, stack.residuals(theta), 0.0), counts)
        df = counts.sum(axis=1) - stack.rank
        usable = full_rank & (df > 0) & (squares > stack.rounding_error(theta) ** 2)
        return ROBUST_WIDTH * np.where(usable, squares / df / _CUT_NORMAL_SD**2, scale**2)
