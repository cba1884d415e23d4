"""What the linear models share, written once."""

from .arguments import LinearArguments
from .fitting import Problem, posed, warn_if_exact, with_sandwich
from .linear_fit import LinearFit, ReweightedFit
from .summary import LinearSummary

__all__ = [
    "LinearArguments",
    "LinearFit",
    "LinearSummary",
    "Problem",
    "ReweightedFit",
    "posed",
    "warn_if_exact",
    "with_sandwich",
]
