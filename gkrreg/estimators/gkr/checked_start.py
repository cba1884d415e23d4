"""The checks of an S-estimate before a kernel fit starts from it: for tied responses, and by challengers."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, median_abs, spread_rows
from ...algebra.basis import Basis, resistant_basis
from ...algebra.stack import Stack
from ...rng import RRandom
from ..mm.control import Control
from ..mm.psi import S_BISQUARE
from ..mm.stage import StageResult
from ..mm.subsets import subsample
from .challengers import contest

_LEAST_ROWS = 3  # that make a tie, or a scale beside it
_OFF_FIT = 1e-9  # of the typical |y|
_GLANCE = 4_000  # rows; a value that fills a quarter of all is among the commonest four of these
# Large data are contested, and their ladder climbed, on a sample.
_SAMPLE_ROWS = 2_000
_ROWS_PER_COEFFICIENT = 20


def checked_start(stack: Stack, start: StageResult, stream: RRandom) -> tuple[StageResult, str]:
    """Check the S-estimates for tied responses, and against their challengers.

    Returns the starts to use, and the source of a single fit's scale: "start", "ties" or "challenger".
    """
    beside_ties = np.array([_scale_beside_ties(*one) for one in zip(stack.bases, start.theta)])
    is_tied = beside_ties > start.scale
    checked = StageResult.at(start.theta, np.where(is_tied, beside_ties, start.scale))
    fits = np.flatnonzero(stack.not_deferred(~is_tied))
    if not len(fits):
        return checked, "ties"
    if start.on_fit is not None:
        return start, "start"
    untied = stack.only(fits)
    part = sample_of(untied, 0, stream)
    if part is untied:
        checked.scale[fits] = _exact_scales(untied, start.only(fits))
    holder = StageResult.at(part.theta_from(untied, checked.theta[fits]), checked.scale[fits])
    best, wins = contest(part, holder)
    checked.theta[fits[wins]] = untied.theta_from(part, best.theta)[wins]
    checked.scale[fits[wins]] = best.scale[wins]
    return checked, "challenger" if wins[0] else "start"


def _scale_beside_ties(basis: Basis, theta: Array) -> float:
    """The scale of the rows outside a large tie: their median |residual|, leaving out any on the fit.

    It is 0 unless a quarter of y has one value.
    """
    y = basis.y if basis.unscaled_y is None else basis.unscaled_y
    values, counts = np.unique(y[spread_rows(basis.n, _GLANCE)], return_counts=True)
    common = np.sort(values[np.argsort(-counts, kind="stable")[:4]])
    is_tied = max((y == value for value in common), key=np.count_nonzero)
    if np.count_nonzero(is_tied) < max(basis.n / 4, _LEAST_ROWS) or is_tied.all():
        return 0.0
    sizes = np.abs(basis.residuals(theta))[~is_tied]
    sizes = sizes[sizes > _OFF_FIT * median_abs(basis.y[basis.y != 0])]
    if len(sizes) < max(basis.n / 10, _LEAST_ROWS):
        return 0.0
    return float(median_abs(sizes))


def _exact_scales(stack: Stack, start: StageResult) -> Array:
    """The M-scales (m,) at the starts, solved to full precision.

    On small data the search stops by R's rule, which lets the origin of y move the fifth digit of s.
    """
    scales = (
        Control().m_scale(S_BISQUARE, stack.rank).of(stack.residuals(start.theta), start.scale, stack.nobs)
    )
    return np.where(scales > 0, scales, start.scale)


def sample_of(stack: Stack, size: int, stream: RRandom) -> Stack:
    """The stack itself, or for one large fit a random sample of at least ``size`` rows, factored anew."""
    size = max(size, _SAMPLE_ROWS, _ROWS_PER_COEFFICIENT * stack.p)
    basis = stack.defer_to_single_fit(stack.nobs > size)
    if basis is None:
        return stack
    rows = subsample(basis, size, stream)
    part = resistant_basis(rows.X, rows.y)
    return part if part.p == basis.p else basis
