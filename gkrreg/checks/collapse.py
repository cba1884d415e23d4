"""Signs that a robust scale has collapsed.

If half of the residuals can be made nearly 0, a robust scale shrinks towards 0 until the iteration stops.
The standard errors shrink with it, and p-values of 1e-30 follow. Tied responses cause this, and so do rows
that have a coefficient to themselves.

Shapes: m fits of n rows. ``present`` (m, n) marks each fit's own rows, and the residuals are 0 in the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import MAD_TO_SD, Array, last_of_level, spread_rows
from ..algebra.stack import Stack
from ..estimators.estimates import StackEstimates
from ..inference.clusters import FULL_LEVERAGE, across_fits
from .findings import Code, Finding, Findings, found_in

_ROWS = 2_000  # large data are judged on this many
_SAME_VALUE = 1e-12  # responses that differ by a smaller share are tied
_LEAST_TIED = 0.5  # the share of the rows that must have the same response as another
_SCALE_PER_STEP = 0.5  # a smaller scale takes a response's neighbouring values for outliers
_MOST_BETWEEN = 0.2  # of the rows; rounding alone leaves half of them about midway between two values
_FAR = 10  # scales; normal errors have the upper quartile of |r| at 1.15
_VANISHED = 0.01  # scales
_NO_RESIDUAL = 1e-6  # scales
_LEAST_SPREAD = 3.5  # the 0.9 quantile of |r| over its median, below which no scale has shrunk; 2.4 if normal
_SHRUNK = 0.6  # of the scale of the other rows
_MANY_SINGLE_ROWS = 0.15  # a larger share of them shrinks a median scale by a fifth or more
_TOO_MANY_SINGLE_ROWS = 0.35  # and this share by over half


class RobustScale(NamedTuple):
    """How a model's scale is to be checked."""

    per_sd: float = 1.0  # its size for errors of standard deviation 1
    rejects_rows: bool = True  # the model is meant for gross outliers in over a quarter of the rows
    counts_single_rows: bool = False  # it makes no allowance for rows that fit themselves

    def check(
        self, stack: Stack, estimates: StackEstimates, roots: Array | None, counts: Array | None
    ) -> Findings:
        """Each fit's first sign, if it has any.

        ``roots``, (n,) or (m, n), are those of the prior weights, and ``counts`` (n,) any case weights.
        """
        scale = estimates.scale / self.per_sd
        rows: Array | slice = slice(None)
        if counts is not None:
            ends = np.cumsum(counts)
            rows = ends.searchsorted(spread_rows(int(ends[-1]), _ROWS), "right")
        elif stack.n > _ROWS:
            rows = spread_rows(stack.n, _ROWS)

        def on_rows(values: Array | float) -> Array:
            return np.broadcast_to(values, (len(scale), stack.n))[:, rows]

        present = on_rows(stack.ones()) > 0
        residuals = on_rows(estimates.residuals)
        single_rows = np.zeros(len(scale))
        if self.counts_single_rows:
            single_rows = share_of_single_rows(stack, estimates.residuals, scale)
        roots = on_rows(1.0 if roots is None else roots)
        signs = {Code.FOLLOWS_TIES: follows_ties(on_rows(stack.y), residuals, scale, present, roots)}
        if not self.rejects_rows:
            signs[Code.NEARS_EXACT_FIT] = nears_exact_fit(stack, estimates.residuals, scale)
            signs[Code.BELOW_QUARTILE] = is_below_quartile(residuals, scale, present)
        has_collapsed = np.any([*signs.values(), single_rows > _TOO_MANY_SINGLE_ROWS], axis=0)
        is_explained = single_rows > _MANY_SINGLE_ROWS
        findings = found_in(is_explained & has_collapsed, Code.TOO_MANY_SINGLE_ROWS)
        findings |= found_in(is_explained & ~has_collapsed, Code.SINGLE_ROWS)
        for code, marks in signs.items():
            findings |= found_in(marks & ~is_explained, code)
            is_explained = is_explained | marks
        return findings


def check_constant_levels(
    y: Array, residuals: Array, sigma: float, factors: Sequence[Array]
) -> list[Finding]:
    """Find a factor, by its codes (n,), whose levels with a constant y have shrunk a single fit's ``sigma``.

    Their effects fit those rows closely. The numbers are the factor's place, and its share of such rows.
    """
    if not factors:
        return []
    rows = spread_rows(len(y), _ROWS)
    if np.median(np.abs(residuals[rows])) > np.quantile(np.abs(residuals[rows]), 0.9) / _LEAST_SPREAD:
        return []
    for place, codes in enumerate(factors):
        is_constant = _in_constant_levels(y, codes)
        if _MANY_SINGLE_ROWS < (share := is_constant.mean()) < 1:
            of_others = MAD_TO_SD * np.median(np.abs(residuals[~is_constant]))
            if sigma < _SHRUNK * of_others:
                return [Finding(Code.CONSTANT_LEVELS, numbers=(place, float(share)))]
    return []


def may_have_constant_levels(y: Array, present: Array, codes: Array) -> Array:
    """Marks the fits of a batch that need that check. The ``codes`` (m, n) number each one's levels."""
    apart = across_fits(codes, codes.max() + 1, len(y)).reshape(y.shape)
    is_constant = np.zeros(y.shape, bool)
    # Prior weights have left rounding error in y.
    is_constant[present] = _in_constant_levels(y[present].astype(np.float32), apart[present])
    return is_constant.sum(axis=1) > _MANY_SINGLE_ROWS * present.sum(axis=1)


def _in_constant_levels(y: Array, codes: Array) -> Array:
    """Marks (n,) of the rows in levels that have several rows, all with one y."""
    return ((np.bincount(codes, y != last_of_level(y, codes)) == 0) & (np.bincount(codes) > 1))[codes]


def follows_ties(y: Array, residuals: Array, scale: Array, present: Array, roots: Array) -> Array:
    """Whether each scale (m,) is that of tied responses, and not of the errors.

    A row's *step* is the distance from its response to the nearest other value. Three things must hold:

    1. At least half of the rows share their response with another.
    2. The scale is under half of the median step.
    3. The fit clings to the tied values: few residuals are a quarter to three quarters of that step. This
       spares responses that were merely rounded, and that the predictors tell to within a step.

    y and the residuals are (m, n), and were multiplied by the ``roots`` (m, n) of the prior weights.
    """
    sizes = present.sum(axis=1)
    values = np.where(present, y / roots, np.nan)
    is_repeat = _is_repeat(np.sort(values, axis=1))
    is_shared = is_repeat.copy()
    is_shared[:, :-1] |= is_repeat[:, 1:]
    marks = is_shared.sum(axis=1) >= _LEAST_TIED * sizes
    if len(fits := np.flatnonzero(marks)):
        order = values[fits].argsort(axis=1)
        steps = _steps(np.take_along_axis(values[fits], order, axis=1), is_repeat[fits])
        steps *= np.take_along_axis(roots[fits], order, axis=1)
        step = _medians(steps, sizes[fits])
        in_steps = np.abs(residuals[fits]) / step[:, None]
        between = np.count_nonzero((in_steps > 0.25) & (in_steps < 0.75), axis=1)
        marks[fits] = (scale[fits] < _SCALE_PER_STEP * step) & (between < _MOST_BETWEEN * sizes[fits])
    return marks


def _is_repeat(ordered: Array) -> Array:
    """Marks (m, n) of the sorted values that equal the one before."""
    is_repeat = np.zeros(ordered.shape, bool)
    is_repeat[:, 1:] = np.diff(ordered, axis=1) <= _SAME_VALUE * np.abs(ordered[:, 1:])
    return is_repeat


def _steps(ordered: Array, is_repeat: Array) -> Array:
    """The distance (m, n) from each of the sorted values to the nearest other value. NaN stays last."""
    edge = np.full((len(ordered), 1), np.nan)
    # The largest value below, and the smallest above: each is carried along its run of equal values.
    before = np.where(is_repeat, np.nan, np.hstack([edge, ordered[:, :-1]]))
    below = np.fmax.accumulate(before, axis=1)
    after = np.hstack([np.where(is_repeat, np.nan, ordered)[:, 1:], edge])
    above = np.fmin.accumulate(after[:, ::-1], axis=1)[:, ::-1]
    return np.fmin(ordered - below, above - ordered)


def _medians(values: Array, sizes: Array) -> Array:
    """The median (m,) of each row of values, of which ``sizes`` are not NaN."""
    middle = (sizes[:, None] - [1, 0]) // 2
    return np.take_along_axis(np.sort(values, axis=1), middle, axis=1).mean(axis=1)


def nears_exact_fit(stack: Stack, residuals: Array, scale: Array) -> Array:
    """Whether half of each fit's residuals (m, n) vanish once its far rows stop pulling at it.

    The scale then measures only that pull, which shrinks with it, and so tells where the iteration stopped.
    """
    is_near = np.abs(residuals) < _FAR * scale[:, None]
    marks = np.array(~is_near.all(axis=1))
    if len(fits := np.flatnonzero(stack.not_deferred(marks))):
        part = stack.only(fits)
        weights = part.masked(is_near[fits].astype(float))
        step = part.damped_step(part.gram(weights), weights, residuals[fits])
        marks[fits] = part.median_abs(residuals[fits] - part.fitted(step)) < _VANISHED * scale[fits]
    return marks


def is_below_quartile(residuals: Array, scale: Array, present: Array) -> Array:
    """Whether each scale (m,) is under a tenth of the upper quartile of |r|.

    Gross outliers in over a quarter of the rows look the same, so this suits no fit that is meant for those.
    """
    far = np.count_nonzero(np.abs(residuals) > _FAR * scale[:, None], axis=1)
    return 4 * far > present.sum(axis=1)


def share_of_single_rows(stack: Stack, residuals: Array, scale: Array) -> Array:
    """Each fit's share (m,) of rows of leverage 1, whose residual is 0 whatever their error.

    It is given as 0 if the residuals show that it is under `_MANY_SINGLE_ROWS`.
    """
    padding = stack.n - stack.nobs
    on_fit = np.count_nonzero(np.abs(residuals) < _NO_RESIDUAL * scale[:, None], axis=1) - padding
    shares = np.zeros(len(scale))
    if len(fits := np.flatnonzero(stack.not_deferred(on_fit > _MANY_SINGLE_ROWS * stack.nobs))):
        part = stack.only(fits)
        shares[fits] = np.count_nonzero(part.leverages(part.ones()) > FULL_LEVERAGE, axis=1) / part.nobs
    return shares
