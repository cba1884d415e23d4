"""What the linear models share, written once."""

from .linear_fit import LinearFit, ReweightedFit, labelled
from .linear_model import LinearModel
from .problem import Problem
from .summary import LinearSummary

__all__ = ["LinearFit", "LinearModel", "LinearSummary", "Problem", "ReweightedFit", "labelled"]
