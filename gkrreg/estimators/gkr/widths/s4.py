"""S4: the squared bandwidth that R's sm package picks by the AICc of Hurvich, Simonoff and Tsai (1998).

It smooths the fitted values z on the response x, by local lines. The arithmetic has no guards on
purpose: R's search steers by the NaNs that an isolated point produces.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._arrays import Array, blocks
from ...._storage import stored
from ..width_rule import PilotFits, Width
from .brent import minimise_together

# These are sm's, and its result depends on each.
_BIN_ABOVE = 100  # rows
_LOWERED_EDGE = 1e-5  # of the first bin, so that it holds the least value
_FOR_NAN = 1e10  # what the search is told where the criterion is undefined


@stored("width s4")
@dataclass(frozen=True)
class S4(Width):
    name = "s4"
    can_fall_back = False  # R stops on a constant response
    takes_batches = False  # rounding error can steer its search

    def gamma2(self, pilots: PilotFits) -> Array:
        return aicc_widths(*pilots.response_and_fitted())


class SmoothingPoints(NamedTuple):
    """The points that are smoothed, one row for each sample. An empty bin has count 0."""

    t: Array
    z: Array
    counts: Array
    within: Array


def aicc_widths(x: Array, z: Array) -> Array:
    """One width for each row of the (m, n) arrays; NaN where x does not vary enough to have one.

    h is sought between sd(x)/16 and 2 sd(x), on a logarithmic scale.
    """
    out = np.full(len(x), np.nan)
    with np.errstate(all="ignore"):
        s = x.std(axis=1, ddof=1)
        usable = np.flatnonzero(np.isfinite(s) & (s > 0) & (x.min(axis=1) < x.max(axis=1)))
        support = support_points(x[usable], z[usable])

        def objective(which: Array, log_h: Array) -> Array:
            return criterion(SmoothingPoints(*(part[which] for part in support)), np.exp(log_h), x.shape[1])

        best = minimise_together(objective, np.log(s[usable] / 16), np.log(2 * s[usable]))
        out[usable] = np.where(np.isnan(support.within), np.nan, np.exp(best) ** 2)
    return out


def support_points(x: Array, z: Array) -> SmoothingPoints:
    """The points to smooth: the rows, or above 100 rows their bins.

    ``within`` is the sum of squares within the bins, or NaN if their edges run together.
    """
    m, n = x.shape
    if n <= _BIN_ABOVE:
        return SmoothingPoints(x, z, np.ones_like(x), np.zeros(m))
    bins = round(8 * np.log(n))
    support = SmoothingPoints(np.empty((m, bins)), np.empty((m, bins)), np.empty((m, bins)), np.empty(m))
    for k, (values, fitted) in enumerate(zip(x, z)):
        low = values.min()
        high = values.max()
        edges = low + np.arange(bins + 1) * ((high - low) / bins)
        edges[-1] = high
        # R lowers the edge by an absolute amount, which for a response in tiny units exceeds its whole range.
        if high - low > _LOWERED_EDGE:
            edges[0] -= _LOWERED_EDGE
        which = edges[1:-1].searchsorted(values)
        support.t[k] = (edges[:-1] + edges[1:]) / 2
        support.counts[k] = np.bincount(which, minlength=bins)
        support.z[k] = np.bincount(which, fitted, bins) / np.maximum(support.counts[k], 1)
        gaps = fitted - support.z[k][which]
        if (edges[1:] > edges[:-1]).all():
            support.within[k] = gaps @ gaps
        else:
            support.within[k] = np.nan
    return support


def criterion(support: SmoothingPoints, h: Array, n: int) -> Array:
    """The AICc (m,) of each sample at its own bandwidth h: ln(RSS/n) + 1 + 2(T + 1)/(n - T - 2).

    With d = t_j - t_k, w = f_k exp(-d²/2h²) and the moments m_r = sum_k w d^r, the local line gives
    point k the share w (m2 - d m1) / (m2 m0 - m1²). T sums each point's share in itself.
    """
    t, z, f, within = support
    trace = np.empty(len(t))
    rss = np.empty(len(t))
    for part in blocks(len(t), 2 * t.shape[1] ** 2):
        d = t[part, :, None] - t[part, None, :]
        w = d / h[part, None, None]
        w *= w
        w *= -0.5
        np.exp(w, out=w)
        f_and_fz = np.stack([f[part], f[part] * z[part]], axis=2)
        m0, z0 = (w @ f_and_fz).transpose(2, 0, 1)
        w *= d
        m1, z1 = (w @ f_and_fz).transpose(2, 0, 1)
        w *= d
        m2 = (w @ f_and_fz)[:, :, 0]
        determinant = np.where(f[part] > 0, m2 * m0 - m1 * m1, 1.0)
        trace[part] = (f[part] ** 2 * m2 / determinant).sum(axis=1)
        rss[part] = (f[part] * (z[part] - (m2 * z0 - m1 * z1) / determinant) ** 2).sum(axis=1)
    value = np.log((within + rss) / n) + 1 + 2 * (trace + 1) / (n - trace - 2)
    return np.nan_to_num(value, nan=_FOR_NAN, neginf=np.finfo(float).max)
