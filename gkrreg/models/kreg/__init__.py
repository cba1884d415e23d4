"""Kernel regression: the function and its fit."""

from .fit import KRegFit
from .function import kreg

__all__ = ["KRegFit", "kreg"]
