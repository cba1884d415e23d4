"""Ordinary least squares."""

from __future__ import annotations

import numpy as np

from ..algebra.stack import Stack, lengths
from ..inference.equations import Equations, pooled_covariance
from .estimates import Estimates, exact_estimates


def least_squares_estimates(stack: Stack) -> Estimates:
    """beta = (X'X)^-1 X'y, s² = sum r² / (n - p) and V = s² (X'X)^-1."""
    df = stack.sizes - stack.p
    theta = stack.least_squares()
    residuals = stack.residuals(theta)
    size = lengths(stack, residuals)
    if stack.singled_out(size <= stack.noise(theta)):
        return exact_estimates(stack, theta, df)
    scale = size / np.sqrt(df)
    # psi(u) = u, so every row has slope and weight 1.
    equations = Equations(scale, residuals / scale[:, None], stack.ones(), stack.ones(), df)
    return Estimates(
        beta=stack.beta(theta),
        residuals=residuals,
        weights=None,
        scale=scale,
        equations=equations,
        own=lambda: pooled_covariance(stack, equations, factor=np.ones(stack.m)),
        converged=np.ones(stack.m, bool),
        iterations=np.zeros(stack.m, int),
    )
