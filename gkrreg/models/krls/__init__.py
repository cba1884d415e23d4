"""Kernel regularized least squares: the function and its fit."""

from .function import krls
from .krls_fit import KRLSFit, KRLSSummary

__all__ = ["KRLSFit", "KRLSSummary", "krls"]
