"""Kernel regularized least squares: the function and its fit."""
