"""Bootstrap intervals and p-values, from replicates t (B, p) of the estimate t0."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from ..._arrays import Array

TYPES = ("bca", "percentile", "normal")


def acceleration(values: Array) -> Array:
    """Efron's acceleration a = sum d³ / (6 (sum d²)^1.5) of each coefficient, or 0 where it is undefined.

    The d are the centred influence ``values`` (p, n).
    """
    out = np.zeros(len(values))
    if not values.shape[1]:
        return out
    for j, row in enumerate(values):
        d = row - row.mean()
        if (size := np.abs(d).max()) > 0:
            d /= size
            out[j] = (d * d) @ d / (6 * (d @ d) ** 1.5)
    return out


def standard_errors(t: Array) -> Array:
    """The standard deviations (p,) of the replicates. They are exactly 0 if all replicates agree."""
    return (t - t[0]).std(axis=0, ddof=1)


def interval(kind: str, t0: Array, t: Array, a: Array, conf: float) -> Array:
    """The lower and upper limits (2, p) of an interval of that kind. ``a`` is the acceleration."""
    tails = np.array([[(1 - conf) / 2], [(1 + conf) / 2]])
    if kind == "normal":
        return t0 + ndtri(tails) * standard_errors(t)
    if kind == "percentile":
        return np.quantile(t, tails[:, 0], axis=0)
    return _bca_interval(t0, t, a, tails)


def _bca_interval(t0: Array, t: Array, a: Array, tails: Array) -> Array:
    """The bias-corrected and accelerated interval (Efron and Tibshirani 1993, section 14.3)."""
    # The bias correction z0 = Phi^-1(the share of replicates below t0), kept finite.
    B = len(t)
    share_below = np.clip((t < t0).mean(axis=0), 1 / (B + 1), B / (B + 1))
    z0 = ndtri(share_below)

    # The adjusted levels Phi(z0 + (z0 + z) / (1 - a (z0 + z))). Past the pole, a level stays at 0 or 1.
    shifted = z0 + ndtri(tails)
    with np.errstate(divide="ignore"):
        levels = ndtr(z0 + shifted / np.maximum(1 - a * shifted, 0.0))
    return np.column_stack([np.quantile(column, level) for column, level in zip(t.T, levels.T)])


def p_values(t0: Array, t: Array) -> Array:
    """The p-values (p,): the share of replicates with |t - t0| >= |t0|, and at least 1/B."""
    return np.maximum(1 / len(t), (np.abs(t - t0) >= np.abs(t0)).mean(axis=0))
