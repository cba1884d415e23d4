"""Degrees of freedom follow the rank that a fit spent, and not its number of coefficients.

Least squares on data less their group means equals the fit with a dummy for each group, provided that the
means are counted in its rank. These tests add them to the rank, and change nothing else.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gkrreg import lm, rlm
from gkrreg.algebra.stack import Stack
from gkrreg.estimators.estimates import LinearEstimate
from tests.helpers import sample

GROUPS = 12
DATA = sample(outliers=0).assign(firm=np.arange(60) % GROUPS, site=np.arange(60) // 4)
WITHIN = DATA.assign(**(DATA[["y", "x", "z"]] - DATA.groupby("firm")[["y", "x", "z"]].transform("mean")))


def count_the_means(monkeypatch):
    monkeypatch.setattr(Stack, "rank", property(lambda stack: stack.p + GROUPS))
    monkeypatch.setattr(LinearEstimate, "rank", property(lambda estimate: len(estimate.beta) + GROUPS))


def readings(fit):
    tests = fit.tidy(conf_int=True).set_index("term").loc[["x", "z"]]
    whole = fit.glance()[["sigma", "aic", "bic", "deviance", "df_residual"]]
    nested = fit.anova(fit.update(". ~ . - z")).iloc[1]
    return np.concatenate([tests.to_numpy().ravel(), whole.to_numpy()[0], nested])


@pytest.mark.filterwarnings("ignore::gkrreg.InferenceWarning")
@pytest.mark.parametrize("options", [{}, {"cov_type": "HC1"}, {"cluster": "site"}], ids=str)
def test_a_fit_within_groups_has_the_inference_of_the_fit_with_dummies(options, monkeypatch):
    with_dummies = readings(lm("y ~ x + z + factor(firm)", DATA, **options))
    count_the_means(monkeypatch)
    assert_allclose(readings(lm("y ~ 0 + x + z", WITHIN, **options)), with_dummies, rtol=1e-9)


def test_influence_and_adjusted_r_squared_count_the_rank(monkeypatch):
    count_the_means(monkeypatch)
    fit = lm("y ~ 0 + x + z", WITHIN)
    rows = fit.augment()
    rank, df = 2 + GROUPS, 58 - GROUPS
    assert_allclose(rows.cooksd, rows.std_resid**2 * rows.hat / (1 - rows.hat) / rank)
    assert_allclose(rows.student_resid, rows.std_resid * np.sqrt((df - 1) / (df - rows.std_resid**2)))
    assert_allclose(1 - fit.glance().adj_r_squared, (1 - fit.glance().r_squared) * 60 / df)


def test_hubers_covariance_counts_the_rank(monkeypatch):
    """With so wide a psi the fit is least squares, whose standard errors Huber's formula then gives."""
    with_dummies = lm("y ~ x + z + factor(firm)", DATA).tidy().std_error[1:3]
    count_the_means(monkeypatch)
    fit = rlm("y ~ 0 + x + z", WITHIN, k=100, scale_est="Huber", k2=100, acc=1e-12)
    assert_allclose(fit.tidy().std_error, with_dummies)
    assert_allclose(fit.scale, np.sqrt((fit.residuals**2).sum() / (58 - GROUPS)))
