"""Prior weights, and na_action="exclude"."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gkrreg
from gkrreg import gkrr, lm, rlm
from tests.helpers import LINEAR, ONE_OF_EACH, WIDTHS, each, quietly, sample, taken

FORMULA = "y ~ x + z"


def weighted(n=60, seed=0):
    return sample(n, seed).assign(w=np.random.default_rng(seed).uniform(0.5, 3, n))


def fitted_with(model, *args, **options):
    return model(*args, **options, **taken(model, seed=1))


@quietly
@each(LINEAR)
@pytest.mark.parametrize("value", [1, 7.5])
def test_equal_weights_change_nothing(model, value):
    data = sample()
    plain = fitted_with(model, FORMULA, data)
    fit = fitted_with(model, FORMULA, data, weights=np.full(len(data), value))
    assert_allclose(fit.coefficients, plain.coefficients, rtol=1e-5)
    assert_allclose(fit.vcov(), plain.vcov(), rtol=1e-4)
    assert_allclose(fit.residuals, plain.residuals, atol=1e-5)
    assert (fit.prior_weights == value).all()
    assert plain.prior_weights is None


@quietly
@pytest.mark.parametrize("width", WIDTHS)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 99), shift=st.sampled_from([-300.0, 25.0, 1e4]))
def test_no_width_depends_on_the_origin_of_y(width, seed, shift):
    data = weighted(seed=seed)
    fit = gkrr(FORMULA, data, width, weights="w", seed=1)
    moved = gkrr(FORMULA, data.assign(y=data.y + shift), width, weights="w", seed=1)
    assert moved.gamma2 == pytest.approx(fit.gamma2, rel=1e-5)
    assert_allclose(moved.coefficients - [shift, 0, 0], fit.coefficients, atol=1e-4)


@quietly
@pytest.mark.parametrize("name", ["s3", "lm", "lmrob"])
def test_a_weight_of_zero_is_like_leaving_the_row_out(name):
    data = weighted()
    data.loc[10:19, "w"] = 0
    data.loc[10, "y"] = 1e6
    fit = fitted_with(LINEAR[name], FORMULA, data, weights="w")
    without = fitted_with(LINEAR[name], FORMULA, data[data.w > 0], weights="w")
    assert_allclose(fit.vcov(), without.vcov(), rtol=1e-9)
    assert (fit.nobs, fit.df_residual, len(fit.residuals)) == (50, 47, 60)
    assert_allclose(fit.fitted_values, without.predict(data))
    assert fit.outliers().index.equals(without.outliers().index)


@pytest.mark.parametrize(
    "options", [{}, {"method": "MM"}, {"cov_type": "XtWX"}, {"wt_method": "case"}], ids=str
)
def test_a_row_of_weight_zero_is_out_of_rlm(options):
    data = weighted()
    data.loc[10:19, "w"] = 0
    fit = rlm(FORMULA, data, weights="w", **options)
    without = rlm(FORMULA, data[data.w > 0], weights="w", **options)
    assert (fit.nobs, fit.df_residual) == (50, without.df_residual)
    np.testing.assert_allclose(fit.confint(), without.confint())
    np.testing.assert_allclose(fit.fitted_values, without.predict(data))


def test_case_weights_repeat_rows():
    data = sample().assign(count=np.resize([1, 2, 4], 60))
    options = {"maxit": 200, "acc": 1e-12, "scale_est": "Huber"}
    fit = rlm(FORMULA, data, weights="count", wt_method="case", **options)
    repeated = rlm(FORMULA, data.loc[data.index.repeat(data["count"])], **options)
    assert_allclose(fit.coefficients, repeated.coefficients, rtol=1e-7)
    assert_allclose(fit.vcov(), repeated.vcov(), rtol=1e-6)
    assert fit.df_residual == repeated.df_residual


@quietly
@each(ONE_OF_EACH)
def test_intervals_cover_when_the_weights_are_the_precisions(model):
    rng = np.random.default_rng(3)
    x = rng.uniform(1, 5, 150)
    covered = 0
    for _ in range(150):
        data = {"x": x, "y": 1 + 2 * x + x * rng.normal(size=150)}
        low, high = fitted_with(model, "y ~ x", data, weights="1/x^2").confint().loc["x"]
        covered += low < 2 < high
    assert 0.89 <= covered / 150 <= 0.99


@quietly
@each(ONE_OF_EACH)
def test_weights_follow_the_fit(model):
    data = weighted().set_index(np.arange(60)[::-1])
    fit = fitted_with(model, FORMULA, data, weights="w", subset="x > -0.8")
    by_position = fitted_with(model, FORMULA, data, weights=data.w.to_list(), subset="x > -0.8")
    assert by_position.coefficients.equals(fit.coefficients)
    assert fit.prior_weights.equals(data.w[data.x > -0.8].rename("prior_weights"))
    smaller = fitted_with(model, "y ~ x", data, weights="w", subset="x > -0.8")
    for earlier in (fit, by_position, pickle.loads(pickle.dumps(fit))):
        assert_allclose(earlier.update(". ~ . - z").vcov(), smaller.vcov())
    assert fit.update(weights=None).prior_weights is None
    assert fit.update(data=data.assign(w=2.0)).prior_weights.eq(2).all()
    with pytest.raises(ValueError, match="weights belongs to the rows of the old data"):
        by_position.update(data=data.head(40))


@quietly
@each(ONE_OF_EACH)
def test_residual_plots_show_scaled_residuals_of_the_rows_used(model):
    data = weighted()
    data.loc[59, "w"] = 0
    fit = fitted_with(model, FORMULA, data, weights="w")
    panel = fit.plot(1).axes[0]
    shown = np.sort(panel.collections[0].get_offsets()[:, 1])
    assert_allclose(shown, np.sort((np.sqrt(data.w) * fit.residuals)[:59]))
    assert panel.get_ylabel() == "Weighted residual"


@quietly
def test_compare_weights_every_model():
    data = weighted()
    table = gkrreg.compare(FORMULA, data, weights="w", seed=1)
    assert_allclose(table.loc["OLS"], lm(FORMULA, data, weights="w").coefficients)


@each(ONE_OF_EACH)
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("-w", "weights is negative"),
        ("w / 0", "weights.* infinite"),
        ("gap", "weights.* missing"),
        ("g", "weights must be numbers"),
        ("nowhere", "nowhere"),
        (np.ones(59), "weights"),
        (np.ones((60, 2)), "weights"),
        (np.zeros(60), "weights is above 0 in only 0"),
        (2.0, "weights"),
        ({"a": 1}, "weights"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_bad_weights_are_named(model, weights, message):
    data = weighted().assign(gap=lambda table: table.w.mask(table.index == 3))
    with pytest.raises((ValueError, TypeError), match=message):
        model(FORMULA, data, weights=weights, na_action="fail")


@quietly
@each(ONE_OF_EACH)
def test_exclude_is_omit_with_a_place_for_every_row(model):
    data = weighted().rename(index="r{}".format)
    data.loc["r7", "x"] = data.loc["r9", "w"] = data.loc["r11", "y"] = np.nan
    options = {"weights": "w", "subset": np.arange(60) != 11}
    fit = fitted_with(model, FORMULA, data, na_action="exclude", **options)
    omit = fitted_with(model, FORMULA, data, na_action="omit", **options)
    rows = data.index.drop("r11")
    assert fit.vcov().equals(omit.vcov())
    for restored in (fit, pickle.loads(pickle.dumps(fit))):
        for name in ("residuals", "fitted_values", "prior_weights"):
            pd.testing.assert_series_equal(getattr(restored, name), getattr(omit, name).reindex(rows))
    limits = {"interval": "confidence"}
    pd.testing.assert_frame_equal(fit.predict(**limits), omit.predict(**limits).reindex(rows))
    assert fit.augment(data).index.equals(rows)
    assert fit.augment().resid.isna().sum() == 2
    assert fit.outliers().equals(omit.outliers())
    assert len(fit.plot(1).axes[0].collections[0].get_offsets()) == 57


@quietly
@pytest.mark.parametrize("options", [{"cov_type": "HC1"}, {"cluster": "site"}])
def test_rows_of_weight_zero_add_nothing_to_rlms_sandwich(options):
    """With so large a k, every weight is 1 and rlm is least squares."""
    data = sample().assign(w=np.resize([0.0, 1, 2, 1, 3], 60), site=np.arange(60) // 4)
    options = {"cov_type": "HC1", "weights": "w", **options}
    assert_allclose(rlm("y ~ x", data, k=1e6, **options).vcov(), lm("y ~ x", data, **options).vcov())
