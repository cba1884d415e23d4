"""What the linear models share, written once."""

from .linear_fit import LinearFit, ReweightedFit
from .linear_model import LinearModel
from .problem import Problem, warn_if_exact, with_sandwich
from .summary import LinearSummary

__all__ = [
    "LinearFit",
    "LinearModel",
    "LinearSummary",
    "Problem",
    "ReweightedFit",
    "warn_if_exact",
    "with_sandwich",
]
