"""What the linear models share, written once."""

from .fits import LinearSummary, ReweightedFit, ScaledFit
from .fitting import basis_of, warn_if_exact

__all__ = ["LinearSummary", "ReweightedFit", "ScaledFit", "basis_of", "warn_if_exact"]
