"""The width "adaptive": from a checked S-estimate, the widest kernel that costs no precision.

1. Start from the S-estimate and its scale s.
2. If tied responses have shrunk s, take it from the other rows. If not, let `challengers` contest the start.
3. Climb the `ladder` of widths, and finish the chosen fit on all rows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...._arrays import Array
from ...._storage import stored
from ....algebra.stack import Stack
from ....inference.covariance import SANDWICH, Covariance
from ....inference.equations import EstimatingEquations
from ....inference.satterthwaite import borrowing_sandwich
from ....rng import RRandom
from ...estimates import exact_estimates
from ...mm.stage import StageResult
from ..checked_start import checked_start, sample_of
from ..ladder import climb
from ..width_rule import KernelSettings, PilotFits, PreparedWidth, ResistantWidth

_LADDER_CELLS = 200_000  # large data climb the ladder on a sample; a narrow design affords more rows


@stored("width adaptive")
@dataclass(frozen=True)
class Adaptive(ResistantWidth):
    """The adaptive width. After `prepare` it holds the rung and scale chosen, which resamples keep."""

    rung: int = 0  # gamma² over scale²
    scale: float = 0.0
    scale_from: str = "start"  # or "challenger", or "ties"

    name = "adaptive"
    covariance_label = "Sandwich SE, leverage-corrected; t tests on Satterthwaite's degrees of freedom"

    @property
    def is_exact(self) -> bool:
        return self.scale == 0

    def prepare(
        self, stack: Stack, method: KernelSettings, start: StageResult | None, stream: RRandom
    ) -> PreparedWidth:
        assert start is not None
        scale_from = "start"
        with np.errstate(all="ignore"):
            if not stack.has_effects:  # or else the start has had its checks, and rows cannot be sampled
                start, scale_from = checked_start(stack, start, stream)
            if start.on_fit is not None:
                return PreparedWidth(
                    method, exact_estimates(stack, start.theta, math.inf, start.on_fit, kind=SANDWICH)
                )
            part = stack if stack.has_effects else sample_of(stack, _LADDER_CELLS // stack.p, stream)
            rungs, fits = climb(stack, part, start, self.stopping)
        beta = stack.beta(fits.theta)[0]
        width = replace(self, rung=int(rungs[0]), scale=float(start.scale[0]), scale_from=scale_from)
        method = replace(method, width=width, maxit=self.stopping.maxit, pilot=beta, start=beta)
        return PreparedWidth(method, fits=fits)

    def gamma2(self, pilots: PilotFits) -> Array:
        return np.full(len(pilots.squares), self.rung * self.scale * self.scale)

    def covariance(self, stack: Stack, equations: EstimatingEquations) -> Covariance:
        # sum w u² / (sum psi' - p), where psi' = w - 2 w u².
        slopes = equations.slopes.sum(axis=1)
        variance = (equations.weights.sum(axis=1) - slopes) / 2 / np.maximum(slopes - stack.rank, 1.0)
        return borrowing_sandwich(stack, equations, variance)
