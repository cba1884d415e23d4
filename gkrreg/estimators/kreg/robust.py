"""The robustness weights of kreg. Whatever the method, rows are judged by the local line."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._arrays import Array
from ..smoothing.neighbours import BlockNeighbours
from ..smoothing.rejection import Residuals, robustness_weights
from .data import KRegData, run_starts
from .local import LocalSmoother
from .noise import neighbours_of

_BINS_PER_BANDWIDTH = 12  # coarser than the fit's: only the weights depend on them
_BLOCKS_ABOVE = 20_000  # rows; with fewer, even binned rows have neighbourhoods of their own
_FITS_ITSELF = 1e-6  # a row with less of its fit from other rows has no residual


def kreg_weights(rows: KRegData, kernel: str, binned: bool, widths_for: Callable[[KRegData], Array]) -> Array:
    """The robustness weights (n,), in the order of the ``rows``.

    ``widths_for`` gives the local line's bandwidths on some of them.
    """

    def tuned(kept: Array) -> Residuals:
        return partial(_binned_residuals if binned else _residuals, rows, kernel, widths_for(rows.only(kept)))

    near = (
        BlockNeighbours(rows.x[0]) if binned and rows.n > _BLOCKS_ABOVE else neighbours_of(rows, reused=True)
    )
    return robustness_weights(rows.y, near, tuned)


def _line(data: KRegData, kernel: str, widths: Array) -> LocalSmoother:
    return LocalSmoother(data, True, kernel, widths[: len(data.x)], widths[len(data.x) :])


def _residuals(rows: KRegData, kernel: str, widths: Array, rho: Array) -> Array:
    """The standardised leave-one-out residuals r = (y - m) / sqrt(1 + sum l²).

    m = sum l y is the weighted local line without the row.
    """
    kept = rho > 0
    line = _line(rows.only(kept, rho), kernel, widths)
    r = np.empty(len(rho))
    with np.errstate(all="ignore"):
        for own, leave_out in ((np.flatnonzero(kept), True), (np.flatnonzero(~kept), False)):
            for near in line.neighbourhoods(rows.x[:, own], rows.codes[:, own], leave_out):
                at = own[near.part]
                r[at] = (rows.y[at] - near.fit) / np.sqrt(1 + near.squared_shares.sum(axis=1))
    return r


def _binned_residuals(rows: KRegData, kernel: str, widths: Array, rho: Array) -> Array:
    """The residuals of `_residuals`, computed from bins within which the line is taken as straight.

    A row whose own share in its fit is l leaves the residual e/(1 - l) when it is left out. But one that is
    alone in its bin, and so may be isolated, is left out exactly.
    """
    x = rows.x[0]
    step = widths[0] / _BINS_PER_BANDWIDTH
    data = rows.only(rho > 0, rho).binned(step)
    assert data.bins is not None and data.rho is not None
    line = _line(data, kernel, widths)
    starts = run_starts(x, step)
    is_filled = np.add.reduceat(rho, starts) > 0
    filled, empty = np.flatnonzero(is_filled), np.flatnonzero(~is_filled)

    # For each cell of x: where the line is taken, its value, slope and sum l², and the l of a row of weight
    # 1.
    at = x[starts]
    at[filled] = data.x[0]
    fit, slope, squares, own = np.zeros((4, len(starts)))
    with np.errstate(all="ignore"):
        for cells, is_data in ((filled, True), (empty, False)):
            for near in line.neighbourhoods(at[None, cells], np.empty((0, len(cells)), int), is_data):
                part = cells[near.part]
                fit[part], slope[part], squares[part] = (
                    near.fit,
                    near.gradient[0],
                    near.squared_shares.sum(axis=1),
                )
                if is_data:
                    own[part] = near.own / data.rho[near.part]
        sizes = np.diff(starts, append=len(x))
        errors = rows.y - np.repeat(fit - slope * (at - x[starts]), sizes)
        errors -= np.repeat(slope, sizes) * (x - np.repeat(x[starts], sizes))
        left = 1 - rho * np.repeat(own, sizes)
        # (1 - l)² (1 + the other rows' sum l²/(1 - l)²)
        variances = np.repeat(squares, sizes) + 2 * left - 1
        return np.where(left > _FITS_ITSELF, errors / np.sqrt(variances), np.nan)
