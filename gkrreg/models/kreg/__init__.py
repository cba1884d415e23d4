"""Kernel regression: the function and its fit."""
