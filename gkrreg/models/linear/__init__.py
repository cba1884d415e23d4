"""What the linear models share, written once."""

from .fitting import basis_of, warn_if_exact
from .linear_fit import LinearFit, ReweightedFit
from .summary import LinearSummary

__all__ = ["LinearFit", "LinearSummary", "ReweightedFit", "basis_of", "warn_if_exact"]
