"""Ordinary models fit, and what is shown and advised is true of the call."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import InferenceWarning, coef_table, compare, gkrr, lm, lmrob, rlm
from gkrreg.algebra.effects import Effects
from gkrreg.sklearn import GKRRegressor
from tests.helpers import messages, quietly, sample


@quietly
@pytest.mark.parametrize("seed", range(5))
def test_rlm_mm_finds_its_start_where_nearly_all_subsets_are_singular(seed):
    rng = np.random.default_rng(seed)
    shares = 1 / np.arange(1, 16)
    data = pd.DataFrame(
        {"x": rng.normal(size=600), "g": rng.choice([*"abcd"], 600, p=[0.6, 0.25, 0.1, 0.05])}
    )
    data = data.assign(c=rng.choice(15, 600, p=shares / shares.sum()), y=data.x + rng.lognormal(0, 0.7, 600))
    found, right = rlm("y ~ x * g + factor(c)", data, method="MM"), lmrob("y ~ x * g + factor(c)", data)
    assert found.scale == pytest.approx(right.scale, rel=0.02)
    assert np.median(np.abs(found.fitted_values - right.fitted_values)) < 0.02


def test_the_refinement_of_a_wild_candidate_keeps_its_scale(monkeypatch):
    right = rlm("y ~ x + z", sample(), method="MM")
    monkeypatch.setattr("gkrreg.estimators.mm.rlm._candidates", lambda *_: (np.full((1, 3), 1e12), 1))
    assert rlm("y ~ x + z", sample(), method="MM").scale == pytest.approx(right.scale, rel=0.01)


def trends(firms=30, years=10):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"firm": np.arange(firms * years) // years, "year": 2000 + np.arange(firms * years) % years}
    )
    trend = rng.normal(size=firms)[data.firm] * (data.year - 2000)
    data["x"] = trend / 3 + rng.normal(size=len(data))
    return data.assign(y=data.x + trend + rng.normal(size=len(data)))


@quietly
@pytest.mark.parametrize("model", [lm, rlm, lambda *given: gkrr(*given, "adaptive")])
def test_a_trend_for_each_firm(model):
    data = trends()
    formula = "y ~ x + factor(firm):year | firm + year"
    assert "the trend that the others are measured from" in messages(lambda: model(formula, data))
    fit = model(formula, data)
    assert fit.coefficients.isna().sum() == 1 and fit.confint().loc["x"].between(0.75, 1.25).all()
    assert "NA" in str(fit) and "NA" in str(fit.summary()) and fit.anova().p_value["x"] < 1e-6
    assert_allclose(fit.predict(data), fit.fitted_values, atol=1e-6)
    with pytest.raises(ValueError, match=r"fixest's firm\[year\].*factor\(firm\):year"):
        model("y ~ x | firm[year] + year", data)


def test_firms_whose_response_never_changes_are_named():
    data = trends(100, 6).assign(y=lambda d: np.random.default_rng(1).normal(size=600) + d.x)
    rlm("y ~ x | firm", data.assign(y=data.y.where(data.firm >= 8, 0.0)))
    with pytest.warns(InferenceWarning, match="45% of the rows lie in levels of firm whose response never"):
        rlm("y ~ x | firm + year", data.assign(y=(data.y - 0.8 * data.x).where(data.firm >= 45, 0.0)))


def test_constant_firms_that_leave_the_scale_alone_get_no_warning():
    noise = np.random.default_rng(1).standard_t(1, size=600)
    data = trends(100, 6).assign(y=lambda d: (noise + d.x).where(d.firm >= 20, 0.0))
    assert "never changes" not in messages(lambda: rlm("y ~ x | firm", data))


def test_index_arithmetic_where_the_default_integer_has_32_bits(monkeypatch):
    def arange(*limits, dtype=np.int32, real=np.arange):
        return real(*limits, dtype=dtype)

    first = np.arange(100_000) // 2
    monkeypatch.setattr(np, "arange", arange)
    assert Effects([first, np.roll(first, 1)]).rank == 99_999


def test_the_leverage_panel_labels_the_row_that_pulls_most():
    data = sample(40, outliers=0)
    data.loc[99] = data.iloc[0]
    data.loc[99, ["x", "y"]] = [60.0, 100.0]
    fit = lm("y ~ x", data)
    assert fit.residuals.abs().idxmax() != 99
    assert [text.get_text() for text in fit.plot("leverage", n_id=1).axes[0].texts] == ["99"]


@pytest.mark.parametrize("model", [lm, rlm, lmrob, lambda *given: gkrr(*given, "adaptive")])
@pytest.mark.parametrize("se", [1.4e-3, 1.4e-4, 5.5e-5, 1.4e-7])
def test_a_standard_error_keeps_two_digits(model, se):
    data = sample(outliers=0)
    data["x"] *= model("y ~ x", data).tidy().std_error[1] / se
    fit = model("y ~ x", data)
    [row] = [line for line in str(fit.summary()).splitlines() if line.startswith("x ")]
    assert float(row.split()[2]) == pytest.approx(se, rel=0.02)
    assert float(coef_table(fit, digits=0).to_frame().iloc[3, 0].strip("()")) == pytest.approx(se, rel=0.02)


def test_a_table_may_have_no_decimals():
    assert re.fullmatch(
        r"\(\d+\)", coef_table(lm("I(1000 * y) ~ x", sample()), digits=0).to_frame().iloc[3, 0]
    )


def test_the_aic_of_rlm_does_not_pass_for_robust():
    fits = lm("y ~ x", sample()), rlm("y ~ x", sample())
    assert "(2) rlm: AIC assumes normal errors and is not robust" in str(coef_table(*fits, stats="aic"))
    assert "robust" not in str(coef_table(*fits))
    assert [fit.__maketables_stat__("aic") is None for fit in fits] == [False, True]


def test_a_legend_tells_fits_apart_and_an_axis_has_the_columns_name():
    data = sample().rename(columns={"y": "1636_g at"})
    fits = [rlm("`1636_g at` ~ x", data, **options) for options in ({}, {"method": "MM"}, {})]
    figure = fits[0].plot_fit(*fits[1:])
    assert [text.get_text().strip() for text in figure.legends[0].get_texts()][:3] == [
        "rlm",
        'rlm, method="MM"',
        "rlm (2)",
    ]
    assert figure.axes[0].get_ylabel() == fits[0].plot("observed").axes[0].get_ylabel() == "1636_g at"
    assert "`" not in fits[0].slopes().plot().axes[0].get_title()


def two_modes():
    data = sample(100, outliers=0)
    return data.assign(y=data.y + 40 * (np.arange(100) * 37 % 100 < 35))


def test_calls_without_standard_errors_give_no_advice_on_them():
    data = two_modes()
    data.loc[0, "x"] = 300.0
    for said in (
        messages(lambda: compare("y ~ x", data)),
        messages(lambda: GKRRegressor().fit(data[["x"]], data.y)),
    ):
        assert "were rejected" in said
        assert not re.search(r"cov_type|outliers\(\)|setting|sandwich", said)


def test_the_regressor_names_the_users_columns():
    data = sample(100, outliers=0).assign(rare=np.arange(100) < 6, twice=lambda d: 2 * d.x)
    data["y"] += 30 * data.rare * np.arange(100)
    said = messages(lambda: GKRRegressor().fit(data[["x", "twice", "rare"]], data.y))
    assert "columns 'twice'" in said and "breakdown in 'rare'" in said


def test_no_step_is_advised_that_was_taken():
    rng = np.random.default_rng(0)
    part, x = (rng.random(2000) < 0.1) * 1.0, rng.normal(size=2000)
    data = {"x": x, "part": part, "y": x + rng.normal(size=2000) * (0.3 + 0.9 * part)}
    assert "logarithm of the response, or weights=" in messages(
        lambda: gkrr("y ~ x + part", data, "adaptive")
    )
    said = messages(lambda: gkrr("log(exp(y)) ~ x + part", data, "adaptive", weights=np.ones(2000)))
    assert "Try other weights, or" in said
