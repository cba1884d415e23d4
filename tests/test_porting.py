"""What R's users write is taken, or answered with advice that can be followed."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import DataWarning, GKRRWarning, fit_many, gkrr, kreg, krls, lm, lmrob, load_dataset, rlm
from tests.helpers import ROOT, quietly, sample

DATA = sample(outliers=0).eval("w = 1 + index % 4")
DELIVERY = load_dataset("delivery")
FORMULA = "delivery_time ~ n_products + distance"


@pytest.mark.parametrize(
    ("model", "argument", "words"),
    [
        (lmrob, "control", "n_resample="),
        (lmrob, "nResample", "'n_resample'"),
        (lmrob, "tuning.psi", "'tuning_psi'"),
        (lmrob, "maxit", "'max_it'"),
        (rlm, "max.it", "'maxit'"),
        (lm, "contrasts", r"C\(g, contr.sum\)"),
        (gkrr, "offset", r"offset\(z\)"),
        (gkrr, "sigma_metod", "Did you mean 'sigma_method'"),
        (krls, "lambda", "'lambda_'"),
        (kreg, "regtype", "'method'"),
    ],
)
def test_rs_arguments_get_our_spelling(model, argument, words):
    with pytest.raises(TypeError, match=words):
        model("y ~ x", DATA, **{argument: 1})
    with pytest.raises(TypeError, match=words):
        model("y ~ x", DATA).update(**{argument: 1})


def test_so_do_those_of_predict_and_fit_many():
    with pytest.raises(TypeError, match="always gives the left side"):
        lm("y ~ x", DATA).predict(DATA, type="response")
    with pytest.raises(TypeError, match="'n_resample'"):
        fit_many(lmrob, "~ x", DATA, responses="y", nResample=5)


@pytest.mark.parametrize("model", [gkrr, lm, lmrob, rlm])
@pytest.mark.parametrize("field", ["sigma", "cov", "rank", "x", "MD"])
def test_the_advice_on_rs_fields_can_be_followed(model, field):
    fit = model("y ~ x + z", DATA)
    for owner in (fit, fit.summary()):
        with pytest.raises(AttributeError, match=r"fit\.") as raised:
            getattr(owner, field)
        assert np.size(eval(re.search(r"fit\.\S*[])]", str(raised.value))[0]))


@pytest.mark.parametrize(
    ("model", "field", "ours"), [(rlm, "w", "weights"), (lmrob, "rweights", "weights"), (rlm, "s", "scale")]
)
def test_rs_fields_get_our_spelling(model, field, ours):
    fit = model("y ~ x", DATA)
    assert not hasattr(fit, field)
    with pytest.raises(AttributeError, match=f"called '{ours}'"):
        getattr(fit, field)


def test_confint_takes_parm():
    fit = lm("y ~ x + z", DATA)
    assert fit.confint(0.9, parm=["z", "x"]).equals(fit.confint(0.9).loc[["z", "x"]])
    assert fit.confint(parm="x").index.tolist() == ["x"]
    with pytest.raises(ValueError, match="parm must be one of"):
        fit.confint(parm="2")


@pytest.mark.parametrize("model", [lm, kreg, krls])
def test_a_single_value_beside_vectors_holds_in_every_new_row(model):
    fit = model("y ~ x + z + g", DATA)
    new = {"z": 0.5, "x": pd.Series([0.1, 0.2], ["p", "q"]), "g": "b"}
    assert fit.predict(new).equals(fit.predict(pd.DataFrame(new)))
    with pytest.raises(ValueError, match="one value per row"):
        fit.predict({"z": [0.5], "x": [0.1, 0.2], "g": "b"})


def test_members_of_a_table_or_a_fit():
    d, first = DELIVERY, lm(FORMULA, DELIVERY)  # noqa: F841
    right = lm("a ~ b", {"a": first.residuals.abs(), "b": first.fitted_values})
    assert_allclose(lm("abs(first$residuals) ~ first$fitted.values").coefficients, right.coefficients)
    for formula, words in [
        ("d[, 0] ~ d[, 1]", "count from 1"),
        ("d[, 9] ~ d[, 1]", "d has no column 9"),
        ("d$distanse ~ d[, 1]", "Did you mean 'distance'"),
        ("d$values ~ d[, 1]", "no column 'values'"),
        ("nothing$x ~ d[, 1]", "no such variable"),
    ]:
        with pytest.raises(ValueError, match=words):
            lm(formula)


def test_prediction_weights_as_a_one_sided_formula():
    fit = lm("delivery_time ~ distance", DELIVERY, weights="~ n_products")
    row = fit.predict({"distance": [100]}, interval="prediction", weights="~distance").iloc[0]
    assert_allclose(row[["lwr", "upr"]], [1.484580, 15.277122], rtol=1e-6)


@pytest.mark.parametrize("options", [{"na_action": "omit"}, {"na_action": "exclude"}])
@pytest.mark.parametrize("subset", [None, "z < 1"])
def test_prediction_weights_may_be_the_fits_own(options, subset):
    data = DATA.assign(x=DATA.x.mask(DATA.index == 3))
    fit = lm("y ~ x", data, weights=data.w, subset=subset, **options)
    right = fit.predict(interval="prediction")
    for weights in (data.w, data.w.to_numpy(), fit.prior_weights, fit.prior_weights.dropna(), "w"):
        if isinstance(weights, str):
            fit = fit.update(weights="w")
        assert fit.predict(interval="prediction", weights=weights).equals(right)


@pytest.mark.parametrize("level", ["a", "c"])
def test_a_level_without_weight_is_named(level):
    weights = DATA.w * (DATA.g != level)
    words = f"eights is 0 in every row of the level '{level}' of g.*subset="
    with pytest.raises(ValueError, match=words):
        gkrr("y ~ x + g", DATA, "s2", weights=weights)
    with pytest.warns(DataWarning, match=words):
        fit = lm("y ~ x + g", DATA, weights=weights)
    assert fit.coefficients.x == pytest.approx(fit.update(subset=weights > 0).coefficients.x)


def test_an_m_step_from_the_s_estimate():
    fit = lmrob(FORMULA, DELIVERY, method="M", init="S")
    assert_allclose(fit.tidy().std_error, [1.0265737, 0.1426488, 0.0031956], rtol=1e-4)
    assert lmrob(FORMULA, DELIVERY, init="S").tidy().equals(lmrob(FORMULA, DELIVERY).tidy())


@quietly
def test_rlm_counts_the_iterations_that_lead_to_an_exact_fit():
    data = {"x": np.repeat([0, 1], [30, 7]), "y": np.repeat([0, 1, 1, 0], [29, 1, 6, 1])}
    fit = rlm("y ~ x", data)
    assert fit.scale == 0 and fit.iterations > 5
    assert rlm("y ~ x", data, maxit=fit.iterations).scale > 0
    assert rlm("y ~ x", {"x": range(5), "y": range(5)}).iterations == 0


def test_the_manuals_tests_of_residuals_equal_lmtests():
    pytest.importorskip("statsmodels")
    page = (ROOT / "vignettes" / "porting.md").read_text(encoding="utf-8")
    found = {"fit": lm(FORMULA, DELIVERY)}
    exec(re.search(r"```py\n(from statsmodels.*?)```", page, re.DOTALL)[1], found)
    assert_allclose(
        [found["statistic"], found["p_value"], found["dw"]], [11.988, 0.002493, 1.1696], rtol=2e-4
    )


@pytest.mark.parametrize("twin", ["a  b", " A b", "a\u00a0b", "ａ b"])
def test_the_remedy_for_lookalikes_merges_them(twin):
    data = DATA.assign(g=np.resize(["a b", twin, "c"], 60))
    with pytest.warns(DataWarning, match="look alike") as heard:
        lm("y ~ g", data)
    data["g"] = eval("data.g" + re.search(r"with (\.str.*)\.$", str(heard[0].message))[1])
    assert len(lm("y ~ g", data).coefficients) == 2


RARE = DATA.assign(rare=np.arange(60) == 0)


@pytest.mark.parametrize(
    ("action", "in_use"),
    [
        (lambda: lmrob("y ~ x", DATA, setting="KS2014", max_it=2), "KS2014"),
        (lambda: lmrob("y ~ x + rare", RARE, setting="KS2014", cov_type="HC1"), "KS2014"),
        (lambda: gkrr("y ~ x + rare", RARE, "adaptive", cov_type="HC3"), 'sigma_method="adaptive"'),
        (lambda: gkrr("y ~ x", DATA, "adaptive", boot=True).summary(se_tol=0.001), "adaptive"),
    ],
)
def test_advice_does_not_name_the_option_in_use(action, in_use):
    with pytest.warns(GKRRWarning) as heard:
        action()
    assert not any(in_use in str(one.message) for one in heard)


def test_rows_without_a_cluster_can_be_left_out_as_advised():
    data = DATA.assign(site=np.where(np.arange(60) == 0, None, DATA.index.astype(str).str[-1]))
    with pytest.raises(ValueError, match="subset="):
        lm("y ~ x", data, cluster="site")
    assert lm("y ~ x", data, cluster="site", subset=data.site.notna()).nobs == 59
