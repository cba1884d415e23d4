"""Means and slopes average over what the model saw, and hypotheses take names as a formula spells them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gkrreg import gkrr, lm, rlm
from tests.helpers import quietly, sample

DATA = sample(120, outliers=0).assign(h=np.repeat(["u", "v"], 60), w=np.resize([0, 1, 3, 2, 0], 120))
QUESTIONS = [
    lambda fit: fit.slopes(),
    lambda fit: fit.slopes("x", over="levels"),
    lambda fit: fit.means("g"),
    lambda fit: fit.means("g", over="rows"),
]


@pytest.mark.parametrize("ask", QUESTIONS)
def test_rows_of_weight_0_do_not_count_and_case_weights_do(ask):
    formula = "y ~ g * x + I(x^2) + z + h"
    data = DATA.assign(x=DATA.x + 5 * (DATA.w == 0))
    assert_allclose(
        ask(lm(formula, data, weights="w")).table.estimate,
        ask(lm(formula, data[data.w > 0], weights="w")).table.estimate,
    )
    counted = rlm(formula, data, weights="w", wt_method="case", acc=1e-10)
    repeated = rlm(formula, data.loc[data.index.repeat(data.w)], acc=1e-10)
    assert_allclose(ask(counted).table.estimate, ask(repeated).table.estimate, rtol=1e-5)


@pytest.mark.parametrize(
    "terms", ["poly(x, 2) * z * g", "h * poly(x, 2) * poly(z, 2)", "g * I(x * z) * x + h"]
)
def test_means_and_slopes_over_rows_are_those_of_the_predictions(terms):
    fit = lm(f"y ~ {terms} + g", DATA)
    at = {"x": [-0.5, 0.2, 0.7]}

    def means(step):
        return np.array([fit.predict(DATA.assign(x=x + step, g=g)).mean() for g in "abc" for x in at["x"]])

    assert_allclose(fit.means("x", by="g", at=at, over="rows").table.estimate, means(0))
    slopes = fit.slopes("x", by=["g", "x"], at=at).table.estimate
    assert_allclose(slopes, (means(1e-5) - means(-1e-5)) / 2e-5, rtol=1e-5)


@pytest.mark.parametrize("term", ["cut(x, c(-9, -0.3, 0.5, 9))", "I(x > 0.4)", "I(abs(x) > 0.3)"])
def test_every_level_that_is_made_of_a_number_counts_alike(term):
    fit = lm(f"y ~ g * {term}", DATA)
    cells = DATA.y.groupby([DATA.g, lm(f"x ~ {term}", DATA).fitted_values.round(8)]).mean().unstack()
    assert_allclose(fit.means("g").table.estimate, cells.mean(axis=1))
    assert f"Averaged over the levels of {term}" in str(fit.means("g"))
    by_level = fit.means("x").table
    assert_allclose(sorted(by_level.estimate), sorted(cells.mean()))
    assert set(by_level.x) == set(fit._sample.recipe.levels[term])
    assert len(fit.means("g", by="x").table) == cells.size


def test_a_number_stands_at_its_weighted_mean_within_each_of_its_levels():
    formula = "y ~ g + x + I(x > 0.4)"
    counted = rlm(formula, DATA, weights="w", wt_method="case", acc=1e-10)
    repeated = rlm(formula, DATA.loc[DATA.index.repeat(DATA.w)], acc=1e-10)
    assert_allclose(counted.means("g").table.estimate, repeated.means("g").table.estimate, rtol=1e-5)


@quietly
@pytest.mark.parametrize("formula", ["y ~ g/plot", "y ~ g/number", "y ~ g + plot"])
def test_a_nested_factor_has_the_levels_that_occur_within_the_other(formula):
    number = np.where(DATA.g == "a", DATA.index // 40, DATA.index // 80).astype(str)
    data = DATA.assign(number=number, plot=DATA.g + number)
    by_plot = data.groupby(["g", "plot"]).y.mean()
    assert_allclose(lm(formula, data).means("g").table.estimate, by_plot.groupby("g").mean())
    if "plot" in formula:
        assert_allclose(lm(formula, data).means("plot").table.estimate, by_plot)
    # The outer levels count alike, however many plots each has.
    fit = lm(formula + " + x", data)
    assert fit.means("x", at={"x": 0}).table.estimate[0] == pytest.approx(
        fit.means("g", at={"x": 0}).table.estimate.mean()
    )


def test_the_cells_of_several_factors():
    fit = lm("y ~ g * h", DATA)
    cells = DATA.groupby(["g", "h"]).y
    assert_allclose(fit.means(["g", "h"]).table.set_index(["g", "h"]).estimate, cells.mean())
    found = fit.means(["g", "h"], compare="pairs").table
    assert_allclose(
        found.p_adjusted,
        stats.tukey_hsd(*(part for _, part in cells)).pvalue[np.triu_indices(6, 1)],
        atol=1e-6,
    )
    assert found.contrast[0] == "(a, v) - (a, u)"
    assert fit.means(["g", "h"]).plot().axes[0].get_ylabel() == "g, h"


@quietly
@pytest.mark.parametrize(("compare", "adjust"), [("pairs", "tukey"), ("pairs", "holm"), ("first", "holm")])
def test_a_family_is_the_comparisons_that_can_be_made(compare, adjust):
    data = DATA.assign(k=np.resize([*"pqrs"], 120)).query("k != 's' or h == 'u'")
    fit = lm("y ~ k * h", data)
    result = fit.means("k", by="h", compare=compare, adjust=adjust)
    right = fit.means("k", at={"k": [*"pqr"], "h": "v"}, compare=compare, adjust=adjust).table
    columns = ["p_adjusted", "conf_low"]
    assert_allclose(result.table.query("h == 'v'")[columns].dropna(), right[columns])
    assert "comparisons with a test" in " ".join(str(result).split())


@pytest.mark.parametrize("adjust", [False, 0, "", True])
def test_adjust_is_checked_like_any_option(adjust):
    with pytest.raises(ValueError, match="adjust must be one of"):
        lm("y ~ g", DATA).means("g", compare="pairs", adjust=adjust)


@pytest.mark.parametrize("response", ["log(w + 1)", "log(1 + w)", "log1p(w)"])
def test_a_constant_that_was_added_is_taken_off_again(response):
    result = lm(f"{response} ~ g", DATA).means("g", back_transform=True)
    assert_allclose(result.table.estimate, np.expm1(np.log1p(DATA.w).groupby(DATA.g).mean()))
    assert str(result).startswith("Means of w,")


@pytest.mark.parametrize(
    ("values", "at"), [(np.exp(DATA.x), 1e10), (np.exp(DATA.x), 1e-9), (1e6 * DATA.w * np.exp(DATA.x), 0.0)]
)
def test_a_derivative_is_right_at_any_size_of_the_value(values, at):
    added = float(at == 0)
    fit = lm(f"y ~ log(v + {added})", DATA.assign(v=values))
    assert fit.slopes("v", at={"v": at}).table.estimate[0] == pytest.approx(
        fit.coefficients.iloc[1] / (at + added), rel=1e-6
    )


def test_tables_say_what_they_leave_out_and_what_a_robust_mean_is():
    columns = {"y": DATA.y, "g": DATA.g, "X": DATA[["x", "z"]].to_numpy()}
    assert "The matrix X is left out" in str(lm("y ~ g + X", columns).slopes())
    assert "not arithmetic" in str(gkrr("y ~ g", DATA, "adaptive").means("g"))
    assert "robust" not in str(lm("y ~ g", DATA).means("g"))


def test_many_values_are_a_curve_and_ratios_have_a_logarithmic_axis():
    fit = lm("log(exp(y)) ~ g * poly(x, 2)", DATA)
    [ax] = fit.means("x", by="g", at={"x": np.linspace(1, -1, 30)}).plot().axes
    assert [len(line.get_xdata()) for line in ax.lines] == [30] * 3 and len(ax.collections) == 3
    assert all(line.get_linestyle() == "-" and (np.diff(line.get_xdata()) > 0).all() for line in ax.lines)
    assert fit.means("g", compare="pairs", back_transform=True).plot().axes[0].get_xscale() == "log"
    assert fit.means("g", compare="pairs").plot().axes[0].get_xscale() == "linear"


SPELT = lm('y ~ g * x + I(x^2) + poly(z, degree = 2) + `a b` + I(h == "u")', DATA.assign(**{"a b": DATA.w}))


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("`gb:x`", "gb:x"),
        ("x:gb", "gb:x"),
        ("x : gb", "gb:x"),
        ("I(x**2)", "I(x^2)"),
        ("`I( x ^ 2 )`", "I(x^2)"),
        ("poly(z,degree=2)2", "poly(z, degree = 2)2"),
        ("I(h=='u')TRUE", 'I(h == "u")TRUE'),
        ("a b", "`a b`"),
        ("Intercept", "(Intercept)"),
        ("`(Intercept)`", "(Intercept)"),
    ],
)
def test_a_name_is_read_as_a_formula_or_car_would_write_it(written, name):
    value = SPELT.coefficients[name]
    assert SPELT.wald_test(f"2 * {written} - x = 0").contrasts.estimate.iloc[0] == pytest.approx(
        2 * value - SPELT.coefficients["x"]
    )
    assert SPELT.delta_method(f"exp({written})").table.estimate[0] == pytest.approx(np.exp(value))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x > 0", "inequality"),
        ("x^2 = 1", "delta_method"),
        ("g = 0", "use anova"),
        ("xx", "'xx' is not a coefficient"),
    ],
)
def test_a_text_that_cannot_be_read_gets_a_true_message(text, words):
    with pytest.raises(ValueError, match=words):
        SPELT.wald_test(text)


def test_names_that_differ_only_in_their_spelling_stay_apart():
    data = DATA.assign(t=pd.Series(["0", "1:2", "2:1"])[np.arange(120) % 3].to_numpy())
    fit = lm("y ~ t", data)
    assert_allclose(fit.wald_test(["t1:2", "t2:1"]).contrasts.estimate, fit.coefficients[1:])
