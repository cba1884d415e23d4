"""``compare``: five fits side by side."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .._checks import counted
from ..errors import DataWarning, warn
from ..formula import OnMissing
from ..rng import RRandom
from .call import Request
from .model import MODELS

# Each row's model, with the options that set it apart.
_ROWS: dict[str, tuple[str, dict[str, Any]]] = {
    "OLS": ("lm", {}),
    "GKRR": ("gkrr", {}),
    "robust GKRR": ("gkrr", {"sigma_method": "robust"}),
    "M": ("rlm", {}),
    "MM": ("lmrob", {}),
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
    """The coefficients of five methods on the same rows. Where they differ, outliers matter.

    Parameters
    ----------
    formula, data, subset, weights, seed
        As for `gkrr`. Rows with a missing value are dropped, with a warning.
    sigma_method : str or float
        The width of the row ``GKRR``.

    Returns
    -------
    DataFrame
        One column for each coefficient, and the rows ``OLS`` (`lm`), ``GKRR``, ``robust GKRR``,
        ``M`` (`rlm`) and ``MM`` (`lmrob`), each with its function's defaults.

    Examples
    --------
    >>> from gkrreg import compare, load_dataset
    >>> compare("log_light ~ log_temp", load_dataset("stars_cyg")).round(1)
                 (Intercept)  log_temp
    OLS                  6.8      -0.4
    GKRR                 8.3      -0.7
    robust GKRR         -6.0       2.5
    M                    6.9      -0.4
    MM                  -5.0       2.3
    """
    given = {"sigma_method": sigma_method, "seed": seed, "subset": subset, "weights": weights}
    models = {}
    for label, (name, own) in _ROWS.items():
        taken = {option: value for option, value in given.items() if option in MODELS[name].defaults}
        models[label] = MODELS[name]({**taken, **own, "na_action": "omit"})
    call, frame = models["GKRR"].evaluate(Request(formula, data))
    frame = frame.screened(OnMissing.OMIT)
    if frame.n_dropped:
        warn(f"Every fit leaves out {counted(frame.n_dropped, 'row')} with missing values.", DataWarning)
    # gkrr comes first, because it refuses collinear columns that lm would only warn of.
    order = sorted(models, key=lambda label: label != "GKRR")
    fitted = {label: models[label].fit_frame(call, frame).coefficients for label in order}
    return pd.DataFrame([fitted[label].to_numpy() for label in models], list(models), fitted["GKRR"].index)
