"""Kernel regression: the function and its fit."""

from .function import kreg
from .kreg_fit import KRegFit, KRegSummary

__all__ = ["KRegFit", "KRegSummary", "kreg"]
