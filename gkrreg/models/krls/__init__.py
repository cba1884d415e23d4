"""Kernel regularized least squares: the function and its fit."""

from .fit import KRLSFit
from .function import krls

__all__ = ["KRLSFit", "krls"]
