"""What all the linear models share."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gkrreg import coef_table, gkrr, lm, lmrob, load_dataset, rlm
from gkrreg.models.call import FitRequest
from gkrreg.models.model import MODELS
from tests.helpers import ONE_OF_EACH, each, quietly, sample, se

DATA = sample().set_axis(range(100, 160))
DELIVERY = load_dataset("delivery")


def test_lm_equals_r():
    """R 4.2.2: predict(interval = "confidence"), drop1(test = "F"), AIC, BIC and the influence measures."""
    fit = lm("delivery_time ~ .", DELIVERY)
    new = fit.predict({"n_products": [8], "distance": [275]}, interval="confidence")
    np.testing.assert_allclose(new.iloc[0], [19.2243161, 0.757240657, 17.653895, 20.7947371], rtol=1e-7)
    np.testing.assert_allclose(fit.anova().statistic, [89.575272, 15.8508543], rtol=1e-7)
    np.testing.assert_allclose(
        fit.glance()[["log_lik", "aic", "bic"]].iloc[0], [-63.4146878, 134.829376, 139.704879], rtol=1e-7
    )
    np.testing.assert_allclose(
        fit.augment().loc[8, ["hat", "std_resid", "cooksd"]], [0.498292159, 3.21376278, 3.41931841], rtol=1e-7
    )


@each(ONE_OF_EACH)
def test_an_offset_is_not_counted_as_explained(model):
    with_offset, moved = model("y ~ x + offset(10 * z)", DATA), model("I(y - 10 * z) ~ x", DATA)
    pd.testing.assert_frame_equal(with_offset.glance(), moved.glance())


@each(ONE_OF_EACH)
def test_inference_follows_from_vcov(model):
    fit = model("y ~ x + g", DATA)
    V, beta = fit.vcov().to_numpy(), fit.coef().to_numpy()
    uses_t = np.isfinite(fit.wald_test("x").df_denominator)
    law, row = stats.t(56) if uses_t else stats.norm, np.array([1, 0.5, 1, 0])
    np.testing.assert_allclose(fit.confint(0.9), beta[:, None] + np.outer(se(fit), law.interval(0.9)))
    spread = np.sqrt(row @ V @ row)
    new = fit.predict({"x": [0.5], "g": ["b"]}, interval="confidence", level=0.8)
    assert new.columns.tolist() == ["fit", "se_fit", "lwr", "upr"]
    np.testing.assert_allclose(
        new.iloc[0], [row @ beta, spread, *(row @ beta + spread * np.array(law.interval(0.8)))]
    )
    pd.testing.assert_frame_equal(fit.predict(se_fit=True), fit.predict(DATA, se_fit=True))
    wald, table, tidy = beta[2:] @ np.linalg.solve(V[2:, 2:], beta[2:]), fit.anova(), fit.tidy(conf_int=True)
    want = [2, wald / 2, stats.f.sf(wald / 2, 2, 56)] if uses_t else [2, wald, stats.chi2.sf(wald, 2)]
    np.testing.assert_allclose(table.loc["g"], want)
    assert table.p_value.x == pytest.approx(tidy.p_value[1])
    assert tidy.columns.tolist() == [
        "term",
        "estimate",
        "std_error",
        "statistic",
        "p_value",
        "conf_low",
        "conf_high",
    ]
    assert fit.glance().shape[0] == 1 and fit.glance().nobs[0] == fit.nobs == 60


def test_each_model_refers_to_the_distribution_that_r_does():
    df = [
        ONE_OF_EACH[name]("y ~ x + g", DATA).wald_test("x").df_denominator
        for name in ("gkrr", "lm", "lmrob", "rlm")
    ]
    assert df == [np.inf, 56, 56, np.inf]


@quietly
def test_aliased_terms():
    fit = lm("y ~ x + I(2 * x) + g", DATA)
    assert fit.anova().df.tolist() == [0, 0, 2] and fit.confint().isna().sum().tolist() == [1, 1]
    pd.testing.assert_frame_equal(
        fit.predict(DATA, se_fit=True), lm("y ~ x + g", DATA).predict(DATA, se_fit=True)
    )


@each(ONE_OF_EACH)
def test_an_intercept_alone(model):
    fit = model("y ~ 1", DATA)
    assert fit.anova().empty and "(Intercept)" in str(fit.summary())
    assert fit.predict({"anything": [1, 2]}).tolist() == [fit.coefficients.iloc[0]] * 2


@pytest.mark.parametrize(
    ("change", "want"),
    [
        (". ~ . + z", "y ~ x + g + z + x:g"),
        ("~ . - x:g", "y ~ x + g"),
        ("I(2 * .) ~ . - 1", "I(2 * y) ~ x + g + x:g - 1"),
        (". ~ 1", "y ~ 1"),
        (". ~ . + offset(z)", "y ~ x + g + x:g + offset(z)"),
    ],
)
def test_update_formula(change, want):
    new = lm("y ~ x * g", DATA).update(change)
    assert new.formula == want and new.call == f'lm("{want}", data=DATA)'
    assert new.coefficients.equals(lm(want, DATA).coefficients)


def test_update_keeps_options_and_rows():
    fit = gkrr("y ~ x", DATA, "s2", subset="z > -1", conf=0.9)
    want = gkrr("y ~ x + g", DATA, "s2", subset="z > -1", conf=0.9)
    assert str(fit.update(". ~ . + g").summary()) == str(want.summary())
    assert fit.update(data=DATA[:40]).nobs == (DATA.z[:40] > -1).sum() and fit.update(subset=None).nobs == 60
    loaded = pickle.loads(pickle.dumps(fit))
    assert loaded.update(sigma_method="s3").residuals.index.equals(fit.residuals.index)
    with pytest.raises(ValueError, match="pass data= to update"):
        loaded.update(". ~ . + g")
    with pytest.raises(ValueError, match="subset"):
        lm("y ~ x", DATA, subset=DATA.z > 0).update(data=DATA[::-1])


def test_update_keeps_the_constants_of_the_fit():
    def fitted_elsewhere(degree):
        return lm("y ~ poly(x, degree)", DATA)

    assert len(fitted_elsewhere(2).update(". ~ . + z").coefficients) == 4


def test_update_of_a_fit_to_the_callers_variables():
    y, x, z = DATA.y, DATA.x, DATA.z  # noqa: F841
    assert lm("y ~ x").update(". ~ . + z").coefficients.equals(lm("y ~ x + z", DATA).coefficients)


def test_augment_and_outliers():
    data = DATA.assign(weight=70)
    fit = gkrr("y ~ x + z", data, "robust", subset=slice(1, None))
    table = fit.augment(data)
    assert table.columns.tolist() == [
        *data,
        "fitted",
        "resid",
        "weight_",
        "hat",
        "std_resid",
        "cooksd",
        "robust_distance",
    ]
    assert "fitted" not in data
    np.testing.assert_allclose(table.fitted + table.resid, table.y)
    assert fit.augment(newdata=data[:2]).fitted.equals(fit.predict(data[:2]).rename("fitted"))
    assert (
        sorted(fit.outliers().index) == list(range(101, 106))
        and fit.outliers(0.9).weight.is_monotonic_increasing
    )
    assert "g" in fit.outliers(data=data) and lm("y ~ x", data).outliers(1).empty
    with pytest.raises(ValueError, match="newdata"):
        fit.augment(data[:9])


@each(ONE_OF_EACH)
def test_changing_a_result_does_not_change_the_fit(model):
    fit = model("y ~ x", DATA)
    before = str(fit.summary())
    for result in (
        fit.coefficients,
        fit.residuals,
        fit.fitted_values,
        getattr(fit, "weights", fit.predict()),
    ):
        result.iloc[:] = 0
    assert str(fit.summary()) == before


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda fit: fit.confint(95), "level"),
        (lambda fit: fit.predict(interval="tolerance"), "interval"),
        (lambda fit: fit.predict([1, 2]), "newdata"),
        (lambda fit: fit.outliers(2), "threshold"),
        (lambda fit: fit.summary(digits=0), "digits"),
        (lambda fit: fit.summary(boot=True), "boot"),
        (lambda fit: fit.update(sigma="s3"), "sigma"),
        (lambda fit: fit.update(DATA), "formula"),
    ],
)
def test_bad_arguments(call, word):
    with pytest.raises((ValueError, TypeError), match=word):
        call(gkrr("y ~ x", DATA, "s3"))


@pytest.mark.filterwarnings("ignore::gkrreg.GKRRWarning")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in MODELS),
        ("gkrr", {"init": [1, 2, 0, 0], "boot": True, "boot_args": {"B": 20}}),
        ("gkrr", {"boot": True, "boot_args": {"B": 20, "seed": 3}}),
        ("lmrob", {"init": "M-S", "n_resample": 20}),
        ("rlm", {"init": [1, 2, 0, 0], "weights": "1 + (x > 0)", "wt_method": "case"}),
    ],
    ids=str,
)
def test_a_model_is_the_same_after_a_fit(name, options):
    """So fit_many and compare can use one for any number of fits."""
    model = MODELS[name](options)
    request = FitRequest("y ~ x + g", sample())
    first = model.fit(request)
    assert str(model.fit(request).summary()) == str(first.summary())
    with pytest.raises(AttributeError, match="does not change"):
        model.on_missing = None


@pytest.mark.filterwarnings("ignore::gkrreg.GKRRWarning")
@pytest.mark.parametrize(
    ("model", "options", "kind"),
    [
        (lm, {}, "Classical"),
        (rlm, {}, "Classical"),
        (lmrob, {}, "Sandwich"),
        (lmrob, {"max_it": 2}, "Sandwich"),
        (lmrob, {"setting": "KS2011"}, "Classical"),
        (lmrob, {"method": "S"}, "Classical"),
        # Without a factor it starts from the S-estimate after all, and so has that fit's sandwich.
        (lmrob, {"init": "M-S"}, "Sandwich"),
        (gkrr, {}, "Sandwich"),
        (gkrr, {"sigma_method": "adaptive"}, "Sandwich"),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ x", "I(2 * x) ~ x"])
def test_tables_name_the_kind_of_covariance_that_a_fit_has(model, options, kind, formula):
    fit = model(formula, sample(), **options)
    for one in (fit, pickle.loads(pickle.dumps(fit))):
        assert coef_table(one, stats="se_type").to_frame().iloc[-1, 0] == kind
