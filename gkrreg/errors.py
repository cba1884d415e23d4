"""The package's warning classes. Errors are plain ``ValueError`` and ``TypeError``."""

from __future__ import annotations

import warnings

from ._caller import outside_frame


class GKRRWarning(UserWarning):
    """Base class of every warning that gkrreg issues.

    Examples
    --------
    >>> import warnings, gkrreg
    >>> calls = gkrreg.load_dataset("belgium_calls")
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", gkrreg.GKRRWarning)
    ...     fit = gkrreg.rlm("calls ~ year", calls, maxit=2)
    """


class ConvergenceWarning(GKRRWarning):
    """An iteration reached its limit before it met its stopping rule.

    Examples
    --------
    >>> import warnings, gkrreg
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = gkrreg.gkrr("calls ~ year", gkrreg.load_dataset("belgium_calls"), maxit=2)
    >>> caught[0].category is gkrreg.ConvergenceWarning
    True
    """


class ExactFitWarning(GKRRWarning):
    """The data, or most of them, lie exactly on the model, so standard errors are 0.

    Examples
    --------
    >>> import warnings, gkrreg
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = gkrreg.gkrr("y ~ x", {"x": [1, 2, 3, 4], "y": [2, 4, 6, 8]})
    >>> caught[0].category is gkrreg.ExactFitWarning
    True
    """


class InferenceWarning(GKRRWarning):
    """Standard errors, intervals or tests are doubtful. The message says why, and what to use instead.

    Examples
    --------
    >>> import warnings, gkrreg
    >>> fit = gkrreg.gkrr("calls ~ year", gkrreg.load_dataset("belgium_calls"))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     boot = fit.boot(seed=1)
    >>> caught[0].category is gkrreg.InferenceWarning
    True
    """


class DataWarning(GKRRWarning):
    """Input was not used as it stood: a collinear column, an imputed value, an option without effect.

    Examples
    --------
    >>> import warnings, gkrreg
    >>> calls = gkrreg.load_dataset("belgium_calls")
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = gkrreg.lm("calls ~ year + I(2 * year)", calls)
    >>> caught[0].category is gkrreg.DataWarning
    True
    """


def warn(message: str, category: type[GKRRWarning]) -> None:
    """Warn at the user's line, however deep in the package the call is."""
    warnings.warn(message, category, stacklevel=outside_frame()[1])


def idle_options(is_idle: bool, circumstance: str, /, **is_given: bool) -> list[str]:
    """The sentence "alpha has no effect {circumstance}.", if ``is_idle`` and there is such an option.

    The keywords name the options, and say whether the user gave each.
    """
    names = [name for name, given in is_given.items() if given]
    if not (is_idle and names):
        return []
    return [f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} no effect {circumstance}."]


def warn_if_idle(is_idle: bool, circumstance: str, /, **is_given: bool) -> None:
    """Warn of any `idle_options`."""
    for message in idle_options(is_idle, circumstance, **is_given):
        warn(message, DataWarning)
