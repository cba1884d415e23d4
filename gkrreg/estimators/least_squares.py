"""Ordinary least squares."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array
from .basis import Basis
from .covariance import Equations, pooled_covariance
from .linear import LinearEstimate, exact_estimate, length


def least_squares_equations(residuals: Array, scale: float, df: float) -> Equations:
    """psi(u) = u: every row has slope and weight 1."""
    ones = np.broadcast_to(1.0, residuals.shape)
    return Equations(scale, scores=residuals / scale, slopes=ones, weights=ones, df=df)


def ordinary_least_squares(basis: Basis) -> LinearEstimate:
    """beta = (X'X)^-1 X'y, s² = sum r² / (n - p) and V = s² (X'X)^-1."""
    df = basis.n - basis.p
    theta = basis.least_squares()
    residuals = basis.residuals(theta)
    size = length(residuals)
    if size <= basis.noise(theta):
        return exact_estimate(basis, theta, df)
    scale = size / math.sqrt(df)
    covariance = pooled_covariance(basis, least_squares_equations(residuals, scale, df), factor=1.0)
    return LinearEstimate(basis.kept, basis.beta(theta), residuals, None, scale, covariance)
