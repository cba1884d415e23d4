"""The influence of a linear fit's rows, and the collinearity of its terms."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from ..errors import InferenceWarning, warn
from ..inference import influence
from ..inference.wald import ratio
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


def dfbetas(self: LinearResult) -> pd.DataFrame:
    """How far each row moves each coefficient, in standard errors, as R's ``dfbetas``.

    A positive value means that the estimate is higher with the row than without it. For `lm` it is exact, and
    its unit is the classical standard error with the other rows' sigma. For a robust fit it is one step
    towards the fit without the row, in the fit's own standard errors. With several absorbed factors, the
    leverages are approximate.

    Returns
    -------
    DataFrame
        Rows by coefficients, with the data's index. A row of prior weight 0 and an aliased column have NaN.

    Raises
    ------
    ValueError
        If the fit is exact, or has no standard errors.

    See Also
    --------
    sensitivity : The fewest rows that change a conclusion, with real refits.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> fit = lm("newgate ~ libby", load_dataset("kootenay"))
    >>> fit.dfbetas().libby.abs().nlargest(2).round(1).to_dict()
    {1934: 21.9, 1937: 0.6}
    """
    regression = self._regression
    estimate = regression.estimate
    whole = self._refits().whole()
    if whole.equations is None:
        raise ValueError("dfbetas is in standard errors, which this fit lacks. Its summary() says why.")
    deletions = whole.deletions
    if estimate.weights is None:
        sigmas = influence.others_sigmas(estimate.residuals, deletions.leverages, regression.df_residual)
        units = np.outer(sigmas, regression.design_covariance.se())
    else:
        units = estimate.covariance.se()
    values = np.full((len(regression.sample.y), len(regression.names)), np.nan)
    used = regression.prior.on_used(np.arange(len(values)))
    values[np.ix_(used, estimate.kept)] = ratio(deletions.falls(), units)
    sample = regression.sample
    return pd.DataFrame(sample.padded(values), sample.as_shown.index.copy(), regression.names)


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
