"""The width "adaptive": from a checked S-estimate, the widest kernel that costs no precision.

1. Start from the S-estimate and its scale s.
2. If tied responses have shrunk s, take it from the other rows. If not, let `challengers` contest the start.
3. Climb the `ladder` of widths, and finish the chosen fit on all rows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._arrays import Array, spread_rows
from ...._storage import stored
from ....rng import RRandom
from ...basis import Basis, resistant_basis
from ...covariance import Equations, borrowing_sandwich
from ...linear import Covariance, exact_estimate
from ...mm.control import Control
from ...mm.psi import S_BISQUARE
from ...mm.s_estimate import Stage
from ...mm.scale import median_size
from ...mm.subsets import subsample
from ..challengers import contest
from ..ladder import Stopping, climb, descend
from ..method import Descent, Method, Prepared, Samples, Width, WidthOptions

_MOST_ITERATIONS = 501  # the start, and 500 steps
_LEAST_ROWS = 3  # that make a tie, or a scale beside it
_OFF_FIT = 1e-9  # of the typical |y|
_GLANCE = 4_000  # rows; a value that fills a quarter of all is among the commonest four of these
# Large data are contested, and their ladder judged, on a sample.
_SAMPLE_ROWS = 2_000
_ROWS_PER_COEFFICIENT = 20
_LADDER_CELLS = 200_000  # a narrow design affords more rows


@stored("width adaptive")
@dataclass(frozen=True)
class Adaptive(Width):
    tol: float | None = None  # these two only if the user gave them
    maxit: int | None = None
    rung: int = 0  # gamma² over scale²
    scale: float = 0.0
    scale_from: str = "start"  # or "challenger", or "ties"

    name = "adaptive"
    resistant = True
    reads_rows = False
    suits_few_rows = True
    covariance_label = "Sandwich SE, leverage-corrected; t tests on Satterthwaite's degrees of freedom"

    @classmethod
    def configured(cls, options: WidthOptions) -> Self:
        return cls(options.tol, options.maxit)

    @property
    def is_exact(self) -> bool:
        return self.scale == 0

    @property
    def stopping(self) -> Stopping:
        return Stopping(self.maxit or _MOST_ITERATIONS, self.tol)

    def prepare(self, basis: Basis, method: Method, start: Stage | None, stream: RRandom) -> Prepared:
        assert start is not None
        with np.errstate(over="ignore", invalid="ignore"):
            start, scale_from = checked_start(basis, start, stream)
            if start.on_fit is not None:
                return Prepared(method, exact_estimate(basis, start.theta, math.inf, start.on_fit))
            part = _part(basis, _LADDER_CELLS // basis.p, stream)
            rung, fit = climb(part, _moved(start, basis, part), self.stopping)
            if part is not basis:
                fit = descend(basis, basis.theta(part.beta(fit.theta)), start.scale, rung, self.stopping)
        return self.prepared(basis, method, start, scale_from, rung, fit)

    def prepared(
        self, basis: Basis, method: Method, start: Stage, scale_from: str, rung: int, fit: Descent
    ) -> Prepared:
        beta = basis.beta(fit.theta)
        width = replace(self, rung=rung, scale=start.scale, scale_from=scale_from)
        return Prepared(
            replace(method, width=width, maxit=self.stopping.maxit, pilot=beta, start=beta), descent=fit
        )

    def gamma2(self, samples: Samples) -> Array:
        return np.full(len(samples.squares), self.rung * self.scale * self.scale)

    def covariance(self, basis: Basis, equations: Equations) -> Covariance:
        # sum w u² / (sum psi' - p), where psi' = w - 2 w u².
        slopes = equations.slopes.sum()
        variance = (equations.weights.sum() - slopes) / 2 / max(slopes - basis.p, 1.0)
        return borrowing_sandwich(basis, equations, variance)


def checked_start(basis: Basis, start: Stage, stream: RRandom) -> tuple[Stage, str]:
    """The S-estimate after the checks for ties and by challengers, and where its scale is now from."""
    if (beside_ties := _scale_beside_ties(basis, start.theta)) > start.scale:
        return Stage(start.theta, beside_ties), "ties"
    if start.on_fit is not None:
        return start, "start"
    part = _part(basis, 0, stream)
    if part is basis:
        start = _with_exact_scale(basis, start)
    if winner := contest(part, _moved(start, basis, part)):
        return _moved(winner, part, basis), "challenger"
    return start, "start"


def _scale_beside_ties(basis: Basis, theta: Array) -> float:
    """If a quarter of y is tied, the median |residual| of the other rows that are off the fit; else 0."""
    y = basis.y if basis.unscaled_y is None else basis.unscaled_y
    values, counts = np.unique(y[spread_rows(basis.n, _GLANCE)], return_counts=True)
    common = np.sort(values[np.argsort(-counts, kind="stable")[:4]])
    is_tied = max((y == value for value in common), key=np.count_nonzero)
    if np.count_nonzero(is_tied) < max(basis.n / 4, _LEAST_ROWS) or is_tied.all():
        return 0.0
    sizes = np.abs(basis.residuals(theta))[~is_tied]
    sizes = sizes[sizes > _OFF_FIT * median_size(basis.y[basis.y != 0])]
    if len(sizes) < max(basis.n / 10, _LEAST_ROWS):
        return 0.0
    return float(median_size(sizes))


def _with_exact_scale(basis: Basis, start: Stage) -> Stage:
    """On small data the search stops by R's rule, which lets y's origin move the fifth digit of s."""
    scale = Control().m_scale(S_BISQUARE, basis.p).of(basis.residuals(start.theta), start.scale)
    return Stage(start.theta, scale or start.scale)


def _part(basis: Basis, size: int, stream: RRandom) -> Basis:
    """All rows, or on large data a random ``size`` of them or more, in a basis of their own."""
    size = max(size, _SAMPLE_ROWS, _ROWS_PER_COEFFICIENT * basis.p)
    if basis.n <= size:
        return basis
    rows = subsample(basis, size, stream)
    part = resistant_basis(rows.X, rows.y)
    return part if part.p == basis.p else basis


def _moved(stage: Stage, old: Basis, new: Basis) -> Stage:
    if new is old:
        return stage
    return Stage(new.theta(old.beta(stage.theta)), stage.scale)
