"""``compare``: five fits side by side."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .._checks import counted
from ..errors import DataWarning, warn
from ..rng import RRandom
from .gkrr import gkrr
from .lm import lm
from .lmrob import lmrob
from .rlm import rlm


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
    common = {"subset": subset, "weights": weights, "na_action": "omit"}
    kernel = gkrr(formula, data, sigma_method, seed=seed, **common)
    if dropped := kernel._sample.n_dropped:
        warn(f"Every fit leaves out {counted(dropped, 'row')} with missing values.", DataWarning)
    fits = {
        "OLS": lm(formula, data, **common),
        "GKRR": kernel,
        "robust GKRR": gkrr(formula, data, "robust", seed=seed, **common),
        "M": rlm(formula, data, **common),
        "MM": lmrob(formula, data, seed=seed, **common),
    }
    return pd.DataFrame([fit.coefficients.to_numpy() for fit in fits.values()], list(fits), kernel._names)
