"""Arguments and fields that R or statsmodels spell otherwise. Errors give our names from this table."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, TypeVar, cast

from ._checks import suggestion

F = TypeVar("F", bound=Callable[..., Any])

# Each R name has the names that stand for it, of which the first that exists is meant; or else an advice.
_ARGUMENTS: dict[str, tuple[str, ...] | str] = {
    "control": "Give the settings of lmrob.control to the function itself, as in n_resample=1000.",
    "contrasts": "Choose contrasts in the formula, as in C(g, contr.sum).",
    "offset": "Put it in the formula, as in y ~ x + offset(z).",
    "type": (
        'Leave it out: predict always gives the left side of the formula, such as log(y), as R\'s "response" '
        "does, and never transforms it back. For terms, see model_matrix()."
    ),
    "singular_ok": "Leave it out: lm and lmrob always allow aliased columns, and gkrr and rlm never do.",
    "lambda": ("lambda_",),
    "print_level": ("trace",),
    "object": ("fit",),
    "vcov": ("cov_type",),
    "maxit": ("max_it",),
    "max_it": ("maxit",),
    "regtype": ("method",),
    "bwmethod": ("bandwidth",),
    "bws": ("bandwidth",),
    "ckertype": ("kernel",),
}
_FIELDS: dict[str, tuple[str, ...] | str] = {
    "w": ("weights",),
    "rweights": ("weights",),
    "s": ("scale",),
    "resid": ("residuals",),
    "sigma": 'Take it from the fit, as fit.glance()["sigma"].',
    "cov": "Use fit.vcov().",
    "cov_unscaled": "Use fit.vcov(), which is scaled.",
    "rank": "Use fit.coefficients.count().",
    "x": "Use fit.model_matrix().",
    "md": 'Use fit.augment()["robust_distance"].',
    "conv": ("converged",),
    "iter": ("iterations",),
    # statsmodels' names
    "params": ("coefficients",),
    "cov_params": ("vcov",),
    "conf_int": ("confint",),
    "fittedvalues": ("fitted_values",),
    "df_resid": ("df_residual",),
    "get_prediction": ("predict",),
    "t_test": ("wald_test",),
    "f_test": ("wald_test",),
    "bse": 'Use fit.tidy()["std_error"].',
    "tvalues": 'Use fit.tidy()["statistic"].',
    "pvalues": 'Use fit.tidy()["p_value"].',
    "rsquared": "See fit.glance().",
    "rsquared_adj": "See fit.glance().",
    "fvalue": "See fit.anova() and fit.wald_test().",
    "f_pvalue": "See fit.anova() and fit.wald_test().",
}


def _advice(name: str, table: dict[str, tuple[str, ...] | str], known: Collection[str]) -> str:
    """A sentence that gives our spelling of ``name``, with a space before it; or "" if there is none."""
    snake = re.sub(r"(?<=[a-z])(?=[A-Z])|\.", "_", name).lower()
    entry = table.get(snake, ())
    if snake in known:
        entry = (snake,)
    if isinstance(entry, str):
        return f" {entry}"
    for ours in entry:
        if ours in known:
            return f" It is called {ours!r} here."
    return suggestion(name, known)


def unknown_argument(function: str, name: str, known: Collection[str]) -> TypeError:
    return TypeError(f"{function} has no argument {name!r}.{_advice(name, _ARGUMENTS, known)}")


def _unknown_field(owner: object, name: str) -> AttributeError:
    """The error for a missing attribute. Private names get no advice: Python probes for them often."""
    advice = ""
    if not name.startswith("_"):
        known = [known for known in dir(owner) if not known.startswith("_")]
        advice = _advice(name, _FIELDS, known)
        if "predict" in known and not set(re.findall(r"fit\.(\w+)", advice)) <= set(known):
            advice = " See fit.summary()."  # a smoother lacks the tables of the linear models
    return AttributeError(f"{type(owner).__name__} has no attribute {name!r}.{advice}")


def knows_r(function: F) -> F:
    """Decorate a function so that an unknown keyword's error gives our spelling of R's argument."""
    known = inspect.signature(function).parameters.keys() - {"self"}

    @functools.wraps(function)
    def checked(*args: Any, **keywords: Any) -> Any:
        for name in keywords.keys() - known:
            raise unknown_argument(function.__name__, name, known)
        return function(*args, **keywords)

    return cast(F, checked)


class KnowsRFields:
    """A mixin by which an unknown attribute's error gives our spelling of R's field."""

    if not TYPE_CHECKING:  # a type checker would take every name for an attribute

        def __getattr__(self, name: str) -> Any:
            # If the name exists, it is a property that failed, and its own error must show.
            if hasattr(type(self), name):
                return object.__getattribute__(self, name)
            raise _unknown_field(self, name)
