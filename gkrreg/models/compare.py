"""``compare``: six fits side by side."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._checks import counted, listing
from ..checks.findings import ABOUT_TESTS
from ..errors import DataWarning, warn
from ..report.findings import cause_of, warning_of
from ..rng import RRandom
from .call import FitRequest
from .linear.linear_fit import findings_of
from .model import MODELS

# Each row's model, with the options that set it apart.
_ROWS: dict[str, tuple[str, dict[str, Any]]] = {
    "OLS": ("lm", {}),
    "GKRR": ("gkrr", {}),
    "robust GKRR": ("gkrr", {"sigma_method": "robust"}),
    "M": ("rlm", {}),
    "MM": ("lmrob", {}),
    "adaptive GKRR": ("gkrr", {"sigma_method": "adaptive"}),
}


def compare(
    formula: str,
    data: Any = None,
    *,
    sigma_method: str | float = "s1",
    seed: int | RRandom | None = 1,
    subset: Any = None,
    weights: Any = None,
) -> pd.DataFrame:
    """The coefficients of six methods on the same rows. Where they differ, outliers matter.

    Parameters
    ----------
    formula : str
        An R formula, such as ``"y ~ x + factor(g)"``. It is code: never build it from untrusted text.
    data : DataFrame, dict of columns, or None
        None takes the variables from the caller's scope.
    sigma_method : str or float
        The width of the row ``GKRR``, such as "s3". See `gkrr`.
    seed : int, RRandom or None
        For each method that draws. A number gives R's result after ``set.seed(seed)``. None is random.
    subset : mask, row positions, Index of labels or str, optional
        The rows to fit, such as ``"year < 64"``.
    weights : str or array_like, optional
        Precision weights, as for `gkrr`.

    Returns
    -------
    DataFrame
        One column for each coefficient, and the rows ``OLS`` (`lm`), ``GKRR``, ``robust GKRR``,
        ``M`` (`rlm`), ``MM`` (`lmrob`) and ``adaptive GKRR``, each with its function's defaults.

    Warns
    -----
    DataWarning
        If rows with a missing value are dropped, or a method other than ``GKRR`` fails and its row is NaN.
        The six fits give their own warnings too.

    See Also
    --------
    coef_table : Fits of your choice side by side, with standard errors.

    Examples
    --------
    >>> from gkrreg import compare, load_dataset
    >>> compare("log_light ~ log_temp", load_dataset("stars_cyg")).round(1)
                   (Intercept)  log_temp
    OLS                    6.8      -0.4
    GKRR                   8.3      -0.7
    robust GKRR           -6.0       2.5
    M                      6.9      -0.4
    MM                    -5.0       2.3
    adaptive GKRR         -4.6       2.2
    """
    given = {"sigma_method": sigma_method, "seed": seed, "subset": subset, "weights": weights}
    models: dict[str, Any] = {}
    for label, (name, own) in _ROWS.items():
        taken = {option: value for option, value in given.items() if option in MODELS[name].defaults}
        models[label] = MODELS[name]({**taken, **own, "na_action": "omit"})
    call, frame = models["OLS"].evaluate(FitRequest(formula, data))
    if frame.absorbed:
        raise ValueError(
            "Most of these methods cannot absorb effects. Pass fits of lm, rlm and gkrr to coef_table."
        )
    frame = models["GKRR"].screened(frame)
    if frame.n_dropped:
        warn(f"Every fit leaves out {counted(frame.n_dropped, 'row')} with missing values.", DataWarning)
    rows: dict[str, Any] = dict.fromkeys(_ROWS, np.nan)
    doubts: dict[tuple[str, Any], list[str]] = {}
    # gkrr comes first, because it refuses collinear columns that lm would only warn of.
    for label in sorted(models, key=lambda label: label != "GKRR"):
        try:
            fit = models[label].fit_frame(call, frame, quiet=True)
        except ValueError as error:
            if label == "GKRR":
                raise
            warn(f"The row {label!r} is NaN, since that fit failed. {error}", DataWarning)
            continue
        rows[label] = fit.coefficients
        for finding in findings_of(fit):
            if finding.code not in ABOUT_TESTS and (category := warning_of(finding)[1]):
                doubts.setdefault((cause_of(finding), category), []).append(label)
    for (cause, category), labels in doubts.items():
        warn(f"For {listing(labels)}: {cause}. The model's own function tells more.", category)
    return pd.DataFrame(rows).T
