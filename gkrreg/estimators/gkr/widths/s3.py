"""S3: the residual variance, sum e² / (n - p)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._arrays import Array
from ...._storage import stored
from ....algebra.basis import Basis
from ..width_rule import KernelSettings, PilotFits, Width, variance_influence


@stored("width s3")
@dataclass(frozen=True)
class S3(Width):
    name = "s3"

    def gamma2(self, pilots: PilotFits) -> Array:
        return pilots.variances()

    def influence(self, basis: Basis, method: KernelSettings) -> Array | None:
        theta = basis.solve_one(np.ones(basis.n)) if method.pilot is None else basis.theta(method.pilot)
        if theta is None:
            return None
        return variance_influence(basis.residuals(theta), np.ones(basis.n, bool))
