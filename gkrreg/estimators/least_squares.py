"""Ordinary least squares."""

from __future__ import annotations

import numpy as np

from ..algebra.stack import Stack, residual_norms
from ..inference.equations import EstimatingEquations, pooled_covariance
from .estimates import StackEstimates, exact_estimates


def least_squares_estimates(stack: Stack) -> StackEstimates:
    """Least squares: beta = (X'X)^-1 X'y, s² = sum r² / (n - rank) and V = s² (X'X)^-1."""
    df = stack.df_residual
    theta = stack.least_squares()
    residuals = stack.residuals(theta)
    size = residual_norms(stack, residuals)
    if stack.defer_to_single_fit(size <= stack.rounding_error(theta)):
        return exact_estimates(stack, theta, df)
    scale = size / np.sqrt(df)
    # psi(u) = u, so every row has slope and weight 1.
    equations = EstimatingEquations(scale, residuals / scale[:, None], stack.ones(), stack.ones(), df)
    return StackEstimates(
        beta=stack.beta(theta),
        residuals=residuals,
        weights=None,
        scale=scale,
        equations=equations,
        take_covariance=lambda: pooled_covariance(stack, equations, factor=np.ones(stack.m)),
        converged=np.ones(stack.m, bool),
        iterations=np.zeros(stack.m, int),
        effects=stack.absorbed_effects(theta),
    )
