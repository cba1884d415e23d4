"""A test tests the hypothesis that was asked."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import InferenceWarning, fit_many, gkrr, lm, lmrob, load_dataset, rlm
from gkrreg.inference.wald import holm
from tests.helpers import LINEAR, each, quietly, sample

ROW = np.arange(120)
DATA = sample(120, outliers=0).assign(
    e=np.sin(ROW),
    state=np.array(list("abcdef"))[ROW % 6],
    region=np.array(["N", "S"])[ROW % 6 // 3],
    a=np.array(list("pqr"))[ROW % 5 % 3],
    site=ROW // 4,
)
DATA["b"] = np.where((DATA.a == "p") | (ROW % 7 < 3), "v", "u")  # the cell (p, u) is empty


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("x = 1e-3", "x = 0.001"),
        ("x = 1e - 3", "x - e = -3"),
        ("x + -0.5*z = 0", "x - 0.5*z"),
        ("x*2 = z", "2*x = z"),
        ("(x + z)/2 = 1", "x + z = 2"),
        ("-(x - 3*(z + 1)) = e/4", "3*z - x - 0.25*e = -3"),
        ("2*((Intercept)) − x == 1", "2 (Intercept) - x = 1"),
        ("x = 0, z = 1", ["x", "z = 1"]),
    ],
)
def test_hypotheses_are_read_as_arithmetic(text, same):
    fit = lm("y ~ x + z + e", DATA)
    assert fit.wald_test(text).statistic == pytest.approx(fit.wald_test(same).statistic)


def test_names_may_hold_signs_and_commas():
    data = DATA.assign(g=np.resize(["0", "1", "1-2", "1, 2"], 120))
    fit = lm("y ~ g + poly(x, 2)", data)
    test = fit.wald_test("g1-2 = g1, g1, 2 = 0,poly(x, 2)2, g1-20")
    assert test.contrasts.index.tolist() == ["g1-2 = g1", "g1, 2 = 0", "poly(x, 2)2", "g1-20"]
    b = fit.coefficients
    assert_allclose(test.contrasts.estimate, [b["g1-2"] - b["g1"], b["g1, 2"], b["poly(x, 2)2"], b["g1"]])
    assert test.contrasts.null_value.tolist() == [0, 0, 0, 20]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x / z", "not linear"),
        ("x / 0", "divides by 0"),
        ("(x + z", "is missing"),
        ("x + z)", "out of place"),
        ("x z", "out of place"),
        ("x2 = 0", "'x2' is not a coefficient"),
        ("log(x) = 0", "not linear.*delta_method"),
        ("x = 0,", "is missing"),
        ("", "is missing"),
        ("(" * 500 + "x", "too many"),
    ],
)
def test_what_is_no_linear_hypothesis_is_refused(text, words):
    with pytest.raises(ValueError, match=words):
        lm("y ~ x + z", DATA).wald_test(text)


def test_a_labelled_rhs_goes_by_its_labels():
    fit = lm("y ~ x + z", DATA)
    L = pd.DataFrame([[0, 1, 0], [0, 0, 1]], ["of x", "of z"], fit.coefficients.index)
    right = fit.wald_test(["x = 2", "z = -1"]).statistic
    swapped = pd.Series({"of z": -1, "of x": 2})
    for rhs in (swapped, swapped.to_dict(), swapped.to_frame(), [2, -1], pd.Series([2, -1])):
        assert fit.wald_test(L, rhs).statistic == pytest.approx(right)
    assert fit.wald_test(L.to_numpy(), pd.Series([-1, 2], [1, 0])).statistic == pytest.approx(right)
    with pytest.raises(ValueError, match="rhs has the labels"):
        fit.wald_test(L, {"of x": 2, "of w": -1})


@quietly
@pytest.mark.parametrize(
    ("right", "df", "statistic"),
    [
        ("region + state + x", [0, 4, 1], [np.nan, 5.6638628, 128.4897841]),
        ("state + region + x", [4, 0, 1], [5.6638628, np.nan, 128.4897841]),
        ("a * b", [2, 1, 1], [1.13580712, 0.25890454, 0.64570525]),
        ("x + I(2 * x) + region", [0, 0, 1], [np.nan, np.nan, 0.059886968]),
        ("x * region + x * state", [1, 0, 4, 0, 4], [128.5137563, np.nan, 5.6654204, np.nan, 1.2531796]),
    ],
)
def test_a_term_is_tested_for_what_the_others_do_not_absorb(right, df, statistic):
    """The values are those of Anova in car 3.1-1."""
    for data in (DATA, DATA.assign(x=DATA.x * 1e9)):
        table = lm(f"y ~ {right}", data).anova(type=2)
        assert table.df.tolist() == df
        assert_allclose(table.statistic, statistic, rtol=1e-6)


@quietly
@pytest.mark.parametrize("model", [lm, lmrob])
def test_an_absorbed_term_has_no_test_of_type_3_either(model):
    table = model("y ~ region + state", DATA, cov_type="HC3").anova()
    assert table.df.tolist() == [0, 4] and table.p_value.isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("column", "smaller", "hypothesis"),
    [
        ("x", "y ~ I(x + z)", "x = z"),
        ("y", "y ~ x + offset(z)", "z = 1"),
        ("z", "y ~ x + offset(z)", "z = 1"),
    ],
)
@pytest.mark.parametrize("weights", [None, "1 + site"])
def test_nesting_is_judged_on_the_rows_kept(column, smaller, hypothesis, weights):
    data = DATA.copy()
    data.loc[0, column] = 9.99e20
    big, small = (gkrr(formula, data, "adaptive", weights=weights) for formula in ("y ~ x + z", smaller))
    assert big.anova(small).statistic.iloc[1] == pytest.approx(big.wald_test(hypothesis).statistic)
    with pytest.raises(ValueError, match="not nested"):
        big.anova(gkrr("y ~ I(x + e)", data, "adaptive", weights=weights))


@quietly
@pytest.mark.parametrize("model", [lm, rlm])
@pytest.mark.parametrize(
    "given",
    [{"cluster": "site"}, {"cluster": ["site", ROW % 7]}, {"cov_type": "HC3"}],
    ids=["one", "two", "HC3"],
)
def test_nested_fits_use_the_standard_errors_that_either_was_given(model, given):
    rows = {"subset": "x > -0.8", "weights": 1.0 * (ROW % 9 > 0)}
    small, large = (model(formula, DATA, **rows) for formula in ("y ~ x", "y ~ x + z"))
    right = small.update(**given).anova(large.update(**given))
    assert not np.isclose(right.p_value.iloc[1], small.anova(large).p_value.iloc[1], atol=0)
    np.testing.assert_allclose(small.update(**given).anova(large), right)
    np.testing.assert_allclose(small.anova(large.update(**given)), right)


@pytest.mark.parametrize(
    "theirs", [{"cluster": ROW // 2}, {"cov_type": "HC3"}, {"cov_type": "own"}], ids=["cluster", "HC3", "own"]
)
def test_nested_fits_that_were_given_different_standard_errors_are_refused(theirs):
    small = lm("y ~ x", DATA, cluster="site")
    with pytest.raises(ValueError, match="differ in cov_type or cluster"):
        small.anova(lm("y ~ x + z", DATA, **theirs))
    assert small.anova(lm("y ~ x + z", DATA, cluster=DATA.site, cov_type="CR2")).p_value.iloc[1] < 1


def test_standard_errors_that_are_rounding_error_are_warned_of():
    data = DATA.assign(wild=DATA.y.mask(ROW == 2, 1e10), mild=DATA.y.mask(ROW == 2, 1e5))
    with pytest.warns(InferenceWarning, match=r"'\(Intercept\)', 'gb' are rounding error") as heard:
        lm("wild ~ g", data, cov_type="HC3")
    errors = lm("mild ~ g", data, cov_type="HC3").tidy().std_error
    assert_allclose(errors[:2], lm("y ~ g", data, cov_type="HC3").tidy().std_error[:2], rtol=1e-4)
    with pytest.warns(InferenceWarning, match="1 had warnings"):
        fits = fit_many(lm, "~ g", data, responses=["y", "wild", "mild"], cov_type="HC3")
    assert fits.glance().message.tolist() == ["", str(heard[0].message), ""]


@quietly
@pytest.mark.parametrize("count", [2, 4, 20])
def test_a_bootstrap_of_clusters_that_have_coefficients_of_their_own_is_refused(count):
    fit = gkrr("y ~ x + factor(firm)", DATA.assign(firm=ROW % count), "s2", cluster="firm")
    with pytest.raises(ValueError, match="coefficient of their own"):
        fit.boot(seed=1)
    assert fit.update("y ~ x").boot(seed=1).se["x"] > 0


@quietly
def test_a_term_that_is_partly_absorbed_keeps_the_rest_of_its_test():
    data = DATA.assign(both=(DATA.a == "q") + 5.0 * (DATA.a == "r"))
    table = lm("y ~ a + both + x", data).anova()
    nested = lm("y ~ both + x", data).anova(lm("y ~ a + x", data))
    assert table.df.tolist() == [1, 0, 1] and table.statistic["a"] == pytest.approx(nested.statistic.iloc[1])


def test_nested_fits_may_both_have_an_offset():
    big, small = lm("y ~ x + z + offset(e + z)", DATA), lm("y ~ x + offset(e - z)", DATA)
    assert big.anova(small).statistic.iloc[1] == pytest.approx(big.wald_test("z = -2").statistic)


def pairwise(X):
    pairs = list(itertools.combinations(X.index, 2))
    return pd.DataFrame([X.loc[a] - X.loc[b] for a, b in pairs], [f"{a} - {b}" for a, b in pairs])


def test_pairwise_comparisons_equal_those_of_emmeans():
    """pairs(emmeans(fit, "g"), adjust = "holm"), and its joint test."""
    data = load_dataset("delivery").assign(g=np.resize(list("abcde"), 25))
    fit = lm("delivery_time ~ g * n_products + distance", data)
    new = pd.DataFrame({"g": list("abcde"), **data[["n_products", "distance"]].mean()}, list("abcde"))
    test = fit.wald_test(pairwise(fit.model_matrix(new)))
    first = test.contrasts.loc[["a - b", "a - c", "a - d", "a - e"]]
    assert_allclose(first.estimate, [-0.920417191, -0.091808144, -3.754519130, -0.895097895], rtol=1e-7)
    assert_allclose(first.std_error, [1.8534978, 2.3826455, 1.7556207, 1.7543618], rtol=1e-6)
    assert_allclose(first.p_adjusted, [1, 1, 0.505816, 1], rtol=1e-5)
    # emmeans rounds F.
    assert (test.df, test.df_denominator, round(test.statistic, 3)) == (4, 14, 1.419)


def test_comparisons_of_plant_growth_equal_those_of_pairwise_t_test():
    weights = {
        "control": [4.17, 5.58, 5.18, 6.11, 4.50, 4.61, 5.17, 4.53, 5.33, 5.14],
        "first": [4.81, 4.17, 4.41, 3.59, 5.87, 3.83, 6.03, 4.89, 4.32, 4.69],
        "second": [6.31, 5.12, 5.54, 5.50, 5.37, 5.29, 4.92, 6.15, 5.80, 5.26],
    }
    fit = lm("weight ~ group", pd.DataFrame(weights).melt(var_name="group", value_name="weight"))
    groups = pd.DataFrame({"group": list(weights)}, index=list(weights))
    assert_allclose(fit.predict(groups, interval="confidence").lwr, [4.627526, 4.256526, 5.121526], rtol=1e-6)
    test = fit.wald_test(pairwise(fit.model_matrix(groups)))
    assert_allclose(test.contrasts.p_adjusted, [0.19438788, 0.17536335, 0.013377708], rtol=1e-6)
    holm = fit.means("group", compare="pairs", adjust="holm").table.p_adjusted
    assert_allclose(holm, test.contrasts.p_adjusted)
    assert test.statistic == pytest.approx(4.84609, rel=1e-6)


@quietly
@each(LINEAR)
def test_the_joint_test_is_on_the_span_of_the_hypotheses(model):
    fit = model("y ~ x + g", DATA)
    test = fit.wald_test("gb = 1, 2*gc = 1, gb - gc = 0.5, 1000*gb = 1000")
    assert (test.df, test.p_value) == pytest.approx((2, fit.wald_test("gb = 1, gc = 0.5").p_value))
    assert test.p_adjusted.equals(test.contrasts.p_adjusted)
    assert fit.wald_test("gb, gc").p_adjusted.min() == 2 * fit.wald_test("gb, gc").contrasts.p_value.min()
    assert len(test.contrasts) == 4 and "Holm" in str(test)
    with pytest.raises(ValueError, match="contradict"):
        fit.wald_test("gb = 1, gc = 0.5, gb - gc = 0")


def test_holms_adjustment_never_falls_as_p_rises():
    assert_allclose(holm(np.array([0.04, np.nan, 0.01, 0.012, 0.9])), [0.08, np.nan, 0.04, 0.04, 0.9])


def test_a_new_model_matrix_times_the_coefficients_is_the_prediction():
    fit = lm("y ~ poly(x, 2) * g + scale(z)", DATA)
    new = DATA.iloc[[7, 4]].assign(z=[0.5, np.nan])
    X = fit.model_matrix(new)
    assert X.index.tolist() == [7, 4] and X.loc[4].isna().all()
    assert_allclose(X @ fit.coefficients, fit.predict(new))


@quietly
def test_cells_with_rows_can_be_compared_beside_an_empty_one():
    fit = lm("y ~ a * b", DATA)
    X = fit.model_matrix({"a": ["r", "q", "p"], "b": ["v", "u", "u"]})
    means = DATA.groupby(["a", "b"]).y.mean()
    assert fit.wald_test(X.loc[0] - X.loc[1]).contrasts.estimate[0] == pytest.approx(
        means["r", "v"] - means["q", "u"]
    )
    with pytest.raises(ValueError, match="aliased"):
        fit.wald_test(X.loc[0] - X.loc[2])


def test_an_offset_is_nested_on_the_rows_that_have_weight():
    data = sample(outliers=0).eval("w = index % 3")
    larger = lm("y ~ x + z", data, weights="w")
    nested = larger.anova(larger.update("y ~ z + offset(2 * x)"), test="Wald")
    assert nested.statistic.iloc[1] == pytest.approx(larger.wald_test("x = 2").statistic)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9, 1e20])
def test_a_contradiction_is_refused_in_any_units(unit):
    fit = lm("y ~ x + z", sample().eval(f"x = x * {unit}"))
    with pytest.raises(ValueError, match="contradict"):
        fit.wald_test(f"x = {1 / unit}, x = {2 / unit}, z = 0.5")
    assert fit.wald_test(f"x = {1 / unit}, 3 * x = {3 / unit}, z = 0.5").df == 2
    assert fit.wald_test("x = 0, 3 * x = 0, z = 0.5").df == 2


def test_a_contradiction_is_refused_at_any_origin_but_digits_that_were_not_typed_are_none():
    fit = lm("y ~ x", sample().eval("y = y + 1700000000"))
    with pytest.raises(ValueError, match="contradict"):
        fit.wald_test("(Intercept) = 1700000000, (Intercept) = 1700000060")
    assert fit.wald_test("x = 1, x / 3 = 0.33333333").df == 1
