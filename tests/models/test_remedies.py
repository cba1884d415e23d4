"""A message names the cause, and its remedy works on that call."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import compare, gkrr, lm, rlm
from tests.helpers import EVERY_KIND, ONE_OF_EACH, each, messages, panel, quietly, sample

DATA = sample(120, outliers=0).assign(h=np.resize(list("uuvv"), 120), k=np.arange(120) // 60)
DUMMIES = pd.get_dummies(DATA, columns=["g"])
PANEL = panel().assign(year=np.arange(240) % 6, region=np.arange(240) // 24)


def said(call):
    try:
        return messages(call)
    except ValueError as error:
        return str(error)


@each(ONE_OF_EACH)
def test_cell_means_beside_an_intercept(model):
    assert re.search(r"every cell.*Write g \* h, or.*with 0 \+", said(lambda: model("y ~ g:h", DATA)))
    for remedy in ("g * h", "0 + g:h"):
        assert "collinear" not in said(lambda: model(f"y ~ {remedy}", DATA))  # noqa: B023


@pytest.mark.parametrize("before", ["factor(k)", "0 + factor(k)"])
def test_no_intercept_is_not_advised_where_another_factor_takes_its_place(before):
    assert said(lambda: rlm(f"y ~ {before} + g:h", DATA)).endswith("Write g * h.")
    assert rlm(f"y ~ {before} + g * h", DATA).converged


@each(ONE_OF_EACH)
def test_logical_dummies_without_an_intercept(model):
    formula = "y ~ 0 + x + g_a + g_b + g_c"
    assert re.search(r"as\.numeric\(g_a\).*astype\(int\)", said(lambda: model(formula, DUMMIES)))
    assert "collinear" not in said(lambda: model(formula, DUMMIES.astype({f"g_{one}": int for one in "abc"})))
    assert "collinear" not in said(lambda: model(re.sub(r"(g_.)", r"as.numeric(\1)", formula), DUMMIES))


@pytest.mark.parametrize(
    "formula", ["y ~ g_a + g_b + g_c", "y ~ 0 + g_a + I(g_a)", "y ~ 0 + as.numeric(g_a) + g_a:h"]
)
def test_a_dummy_too_many_is_told_nothing_else(formula):
    assert said(lambda: rlm(formula, DUMMIES)).endswith("Drop the redundant term.")


@quietly
def test_a_multiindex_gives_two_cluster_variables():
    data = PANEL.set_index(["firm", "year"])
    expected = lm("y ~ x", data, cluster=["firm", "year"]).vcov()
    fit = lm("y ~ x", data, cluster=data.index)
    assert_allclose(fit.vcov(), expected)
    assert_allclose(pickle.loads(pickle.dumps(fit)).update().vcov(), expected)
    with pytest.raises(ValueError, match="weights has several columns"):
        lm("y ~ x", data, weights=data.index)


THREE = ["firm", "year", "region"]


@pytest.mark.parametrize(
    "cluster",
    [
        THREE,
        tuple(THREE),
        "~ firm + year + region",
        PANEL[THREE],
        [PANEL[name] for name in THREE],
        PANEL.set_index(THREE).index,
    ],
)
def test_three_cluster_variables_are_told_the_limit(cluster):
    with pytest.raises(ValueError, match="cluster must name one or two"):
        lm("y ~ x", PANEL, cluster=cluster)
    with pytest.raises(ValueError, match="cluster must name one or two"):
        lm("y ~ x", PANEL).update(cluster=cluster)


@pytest.mark.parametrize("term", ["DATA[, j]", "DATA[[j]]", "DATA[j]"])
def test_a_column_chosen_by_a_variable(term):
    j = 2
    with pytest.raises(ValueError, match="f-string"):
        lm(f"DATA[, 1] ~ {term}")
    assert_allclose(lm(f"DATA[, 1] ~ DATA[, {j}]").coefficients, lm("y ~ x", DATA).coefficients)


@quietly
@each(EVERY_KIND)
def test_advice_on_statsmodels_names_can_be_followed(model):
    fit = model("y ~ x", DATA)
    for name in ("params", "cov_params", "conf_int", "fittedvalues", "bse", "pvalues", "rsquared", "fvalue"):
        with pytest.raises(AttributeError) as refusal:
            getattr(fit, name)
        advice = str(refusal.value)
        assert ("fitted_values" in advice) == (name == "fittedvalues")
        for code in re.findall(r'fit\.\w+\(\)(?:\["\w+"\])?', advice):
            assert "wald_test" in code or eval(code) is not None


def test_statsmodels_names_get_ours():
    fit = lm("y ~ x", DATA)
    for theirs, ours in {"params": "coefficients", "cov_params": "vcov", "pvalues": "p_value"}.items():
        with pytest.raises(AttributeError, match=ours):
            getattr(fit, theirs)


def test_type_of_predict_is_not_told_that_a_transformation_is_undone():
    with pytest.raises(TypeError, match=r"left side of the formula, such as log\(y\)"):
        lm("y ~ x", DATA).predict(type="response")


def test_a_failed_method_spares_the_other_rows_and_is_not_its_own_remedy():
    data = {"g": list("aacbab"), "y": [0, 1, 2, 2, 2, 0], "w": [2, 2, 2, 0, 2, 1]}
    tables = []
    heard = messages(lambda: tables.append(compare("y ~ g", data, weights="w")))
    assert re.search(r"""adaptive GKRR' is NaN.*try "s3" or "s2", or""", heard)
    assert tables[0].isna().all(axis=1).tolist() == [False] * 5 + [True]
    assert "The width" not in said(lambda: gkrr("y ~ g", data, "s3", weights="w"))


@quietly
@each(ONE_OF_EACH)
def test_intervals_by_position(model):
    fit = model("y ~ x + z", DATA)
    assert list(fit.confint(parm=1).index) == ["x"]
    assert list(fit.confint(parm=[np.int64(2), "x", 0]).index) == ["z", "x", "(Intercept)"]
    assert fit.confint(parm=range(3)).equals(fit.confint())
    for wrong in (3, -1, 0.5):
        with pytest.raises((ValueError, TypeError), match="parm, as a position from 0"):
            fit.confint(parm=wrong)
