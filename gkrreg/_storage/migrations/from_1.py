"""Open what release 0.1.0 pickled.

Its fits and bootstraps came through `restore`, and `migrate` brings their state to format 2. Its
summaries and other small records were ordinary pickles, which name the module of their class.
"""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Any

import numpy as np

from ..records import RECORDS
from .nodes import options_of, record, records_in

# The modules that are gone, with each class that was pickled from them and the record that it is now.
_OLD_MODULES = {
    "gkrreg.models.gkrr.fit": {"GKRRSummary": "gkrr summary", "GKRRFit": "gkrr"},
    "gkrreg.models.linear.fits": {"LinearSummary": "linear summary"},
    "gkrreg.models.kreg.fit": {"KRegSummary": "kreg summary", "KRegFit": "kreg"},
    "gkrreg.models.krls.fit": {
        "KRLSSummary": "krls summary",
        "VarianceModel": "krls varmod",
        "KRLSFit": "krls",
    },
    "gkrreg.estimators.linear": {"Covariance": "covariance"},
    "gkrreg.estimators.krls.fit": {"CrossValidation": "krls cv", "NystromDiagnostics": "krls nystrom"},
}
# These were named by modules that still hold them, and must go on doing so: Grid in report.document,
# Autotune in estimators.krls.tuning, BootSummary in models.gkrr.bootstrap, Sandwich in
# models.gkrr.sandwich, RRandom in rng, GKRRegressor in sklearn.


class _OldModule(ModuleType):
    """Stands in for a module of release 0.1.0, for pickles."""

    def __getattr__(self, name: str) -> type:
        if name not in _OLD_MODULES[self.__name__]:
            raise AttributeError(name)
        return RECORDS[_OLD_MODULES[self.__name__][name]]


def register_old_modules() -> None:
    """Let pickle find those classes under their old addresses."""
    sys.modules.update({name: _OldModule(name) for name in _OLD_MODULES})


def attributes(name: str, old: dict[str, Any]) -> dict[str, Any]:
    """The attributes of today's record of that ``name``, from those of an ordinary pickle."""
    if name == "sandwich":
        old["_tests"] = RECORDS["inference"](*old.pop("_table").T)
    return old


def migrate(state: dict[str, Any]) -> None:
    """Rename and move the fields of a result, as format 2 has them."""
    fields = state["fields"]
    if state["record"] == "gkrr":
        _split_kernel(fields)
    elif state["record"] in ("lm", "lmrob"):
        # The class used to say that tests refer to Student's t. Now the covariance does.
        estimate = fields["estimate"]["fields"]
        estimate["covariance"]["fields"]["df"] = len(estimate["residuals"]) - len(estimate["beta"])
    for learnt in records_in(state, "learnt"):
        # Of a Python function, it kept only whether that works row by row. One that does needs no witnesses,
        # and one that does not gets witnesses that it cannot reproduce.
        calls = [(label, kept) for label, kept in learnt["calls"]["dict"] if kept is not True]
        unmatched: Any = ([], np.full(1, np.nan))
        learnt["calls"]["dict"] = [(label, unmatched if kept is False else kept) for label, kept in calls]


def _split_kernel(fit: dict[str, Any]) -> None:
    """Convert a gkrr fit in place.

    In format 1, the linear estimate lay inside the kernel's record, and the width was a name beside the
    settings of all widths.
    """
    kernel = fit["estimate"]["fields"]
    fit["estimate"] = kernel.pop("linear")
    fit["estimate"]["fields"]["covariance"]["fields"]["problem"] = kernel.pop("sandwich_problem")
    old = kernel["method"]["fields"]
    auto_args = dict(options_of(fit).get("auto_args", {"dict": []})["dict"])
    errors = fit.pop("auto_mse")
    if errors is not None:
        width = record("width auto", alpha=old["alpha"], resamples=int(auto_args.get("B", 99)), errors=errors)
    elif old["width"] == "s1":
        width = record("width s1", alpha=old["alpha"])
    elif old["width"] == "robust":
        width = record("width robust", trusted=old["trusted"], scale=old["scale"])
    elif isinstance(old["width"], str):
        width = record(f"width {old['width']}")
    else:
        width = record("width fixed", value=old["width"])
    same = {name: old[name] for name in ("tol", "maxit", "pilot", "start")}
    kernel["method"] = record("gkr method", width=width, init=fit.pop("start"), **same)
    fit["kernel"] = record("gkr kernel", **kernel)
