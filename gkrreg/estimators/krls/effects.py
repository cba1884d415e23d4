"""Marginal effects in standard units. Each is Gc for a matrix G that is never formed."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from .kernel import kernel_blocks


def derivatives(z: Array, centres: Array, sigma: Array | float, c: Array, w: Array) -> tuple[Array, Array]:
    """The pointwise derivatives (n, p), and a = G'w/n (centres, p).

    G_ij = -2 (z_ik - u_jk) K_ij / sigma_k.
    """
    right, left = np.column_stack([c, centres * c[:, None]]), np.column_stack([w, z * w[:, None]])
    by_row, by_centre = np.empty(left.shape), np.zeros(right.shape)
    for part, K in kernel_blocks(z, centres, sigma):
        by_row[part] = K @ right
        by_centre += K.T @ left[part]
    pointwise = z * by_row[:, :1] - by_row[:, 1:]
    return -2 / sigma * pointwise, -2 / sigma * (by_centre[:, 1:] - centres * by_centre[:, :1]) / len(z)


def first_difference(
    z: Array, centres: Array, sigma: Array, c: Array, w: Array, k: int
) -> tuple[Array, Array]:
    """The same for the change from the lower to the higher value of column k."""
    low, high = (
        np.exp(-((value - centres[:, k]) ** 2) / sigma[k]) for value in (z[:, k].min(), z[:, k].max())
    )
    without = np.where(np.arange(len(sigma)) == k, np.inf, sigma)  # the kernel of the other columns
    pointwise, a = np.empty(len(z)), np.zeros(len(centres))
    for part, K in kernel_blocks(z, centres, without):
        pointwise[part] = K @ (c * (high - low))
        a += w[part] @ K
    return pointwise, a * (high - low) / len(z)
