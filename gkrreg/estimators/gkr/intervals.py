"""Bootstrap intervals and p-values, from replicates t (B, p) of the estimate t0."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from ..._arrays import Array

TYPES = ("bca", "percentile", "normal")


def acceleration(values: Array) -> Array:
    """Efron's a = sum d³ / (6 (sum d²)^1.5) for each row of influence values, or 0 where undefined."""
    out = np.zeros(len(values))
    for j, row in enumerate(values if values.shape[1] else ()):
        d = row - row.mean()
        if (size := np.abs(d).max()) > 0:
            d /= size
            out[j] = (d * d) @ d / (6 * (d @ d) ** 1.5)
    return out


def standard_errors(t: Array) -> Array:
    return (t - t[0]).std(axis=0, ddof=1)  # exactly 0 when all replicates agree


def interval(kind: str, t0: Array, t: Array, a: Array, conf: float) -> Array:
    """(2, p): the lower and the upper limits."""
    tails = np.array([[(1 - conf) / 2], [(1 + conf) / 2]])
    if kind == "normal":
        return t0 + ndtri(tails) * standard_errors(t)
    if kind == "percentile":
        return np.quantile(t, tails[:, 0], axis=0)
    B = len(t)
    z0 = ndtri(np.clip((t < t0).mean(axis=0), 1 / (B + 1), B / (B + 1)))
    z = z0 + ndtri(tails)
    with np.errstate(divide="ignore"):  # past the formula's pole, the level stays at its limit
        levels = ndtr(z0 + z / np.maximum(1 - a * z, 0.0))
    return np.column_stack([np.quantile(column, level) for column, level in zip(t.T, levels.T)])


def p_values(t0: Array, t: Array) -> Array:
    return np.maximum(1 / len(t), (np.abs(t - t0) >= np.abs(t0)).mean(axis=0))
