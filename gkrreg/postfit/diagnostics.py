"""The influence of a linear fit's rows, and the collinearity of its terms."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from ..errors import InferenceWarning, warn
from ..inference import influence
from .regression import FittedRegression, LinearResult


def influence_columns(regression: FittedRegression, sigma: float, with_student: bool) -> dict[str, Array]:
    """The columns ``hat``, ``std_resid``, ``cooksd`` and ``student_resid`` of ``augment``.

    Cook's distance is multiplied by the robustness weight, so a rejected row has none.
    """
    k = regression.weights
    hat = regression.leverages(k)
    e = regression.weighted_residuals
    cooksd = influence.cooks_distances(influence.standardised_residuals(e, hat, sigma), hat, regression.rank)
    if k is not None:
        cooksd = k * np.where(k > 0, cooksd, 0.0)
    columns = {
        "std_resid": influence.standardised_residuals(regression.scaled_residuals, hat, sigma),
        "cooksd": cooksd,
    }
    if with_student:
        columns["student_resid"] = influence.studentised_residuals(e, hat, regression.n - regression.rank)
    return {"hat": hat, **{name: regression.prior.nan_if_unused(values) for name, values in columns.items()}}


def vif(self: LinearResult) -> pd.DataFrame:
    """How far collinearity inflates each term's variance, as car's ``vif``.

    Returns
    -------
    DataFrame
        ``gvif``, the term's ``df``, and ``gvif_adjusted`` = gvif^(1/(2 df)), which is comparable
        between terms: the factor by which the standard errors grow.

    Raises
    ------
    ValueError
        If the model has under two terms, or an aliased column.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> fit = lm("delivery_time ~ n_products + distance", load_dataset("delivery"))
    >>> fit.vif().gvif.round(2).tolist()
    [3.12, 3.12]
    """
    regression, covariance = self._regression, self._own_covariance()
    terms = {k: ":".join(term) for k, term in regression.design.terms.items()}
    if regression.aliases is not None:
        names = check.listing(regression.names[j] for j in regression.aliases.aliased)
        raise ValueError(f"vif is infinite for the aliased {names}. Drop the redundant terms first.")
    if len(terms) < 2:
        raise ValueError("vif compares each term with the others, so it needs at least two terms.")
    if not regression.design.has_constant:
        warn("Without an intercept, vif counts the columns' means as collinearity.", InferenceWarning)
    slopes = np.flatnonzero(regression.term_of_column)
    V = covariance.matrix()[np.ix_(slopes, slopes)]
    if covariance.defect == "singular" or not (V.diagonal() > 0).all():
        raise ValueError(
            "vif needs standard errors, which this fit lacks. Take it from lm of the same formula."
        )
    groups = [np.flatnonzero(regression.term_of_column[slopes] == k) for k in terms]
    gvif = influence.inflation_factors(V, groups)
    df = np.array([len(group) for group in groups])
    return pd.DataFrame({"gvif": gvif, "df": df, "gvif_adjusted": gvif ** (0.5 / df)}, list(terms.values()))
