"""Absorbed fits against those with dummies, and against the truth."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gkrreg import ConvergenceWarning, ExactFitWarning, GKRRWarning, InferenceWarning, coef_table, lm, rlm
from gkrreg.algebra import level_system
from gkrreg.estimators.gkr import ladder, paired_start
from gkrreg.estimators.gkr.polish import Levels
from gkrreg.formula.absorbed import single_rows
from gkrreg.inference import cluster_choice
from tests.helpers import each, quietly, se
from tests.models.absorbed.panels import ABSORBING, FORMULA, RESISTANT, dummies, firms, markets

DATA = firms()
TIGHT = {"acc": 1e-11, "maxit": 3000}


def with_dummies(model, fit, data, *factors, **options):
    kept = data.loc[fit.residuals.index]
    return model("y ~ 0 + x + z + D", {**kept, "D": dummies(kept, *factors)}, **options)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([None, "w"]), st.sampled_from(["own", "HC0", "HC1"]))
@quietly
def test_lm_equals_its_fit_with_dummies(seed, weights, cov_type):
    data = markets(seed)
    options = {"weights": weights, "cov_type": cov_type}
    fit = lm("y ~ x + z | plant + worker", data, **options)
    expected = with_dummies(lm, fit, data, "worker", "plant", **options)
    assert_allclose(fit.tidy().iloc[:, 1:], expected.tidy().iloc[:2, 1:], rtol=1e-7)
    assert_allclose(fit.residuals, expected.residuals, atol=1e-7)
    assert_allclose(fit.predict(data.loc[fit.residuals.index]), expected.fitted_values, atol=1e-7)
    columns = ["sigma", "aic", "bic", "df_residual"]
    assert_allclose(fit.glance()[columns], expected.glance()[columns])


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([None, "w"]), st.sampled_from(["MAD", "Huber"]))
@quietly
def test_rlm_equals_its_fit_with_dummies(seed, weights, scale_est):
    data = markets(seed)
    options = {"weights": weights, "scale_est": scale_est, "cov_type": "HC0", **TIGHT}
    fit = rlm("y ~ x + z | worker + plant", data, **options)
    expected = with_dummies(rlm, fit, data, "worker", "plant", **options)
    assert_allclose(fit.coefficients, expected.coefficients[:2], rtol=1e-5)
    assert_allclose(fit.scale, expected.scale, rtol=1e-5)
    assert_allclose(se(fit), se(expected)[:2], rtol=1e-4)


@pytest.fixture
def by_row(monkeypatch):
    """CR2 takes each row as a cluster, however many levels the factors have."""
    monkeypatch.setattr(cluster_choice, "_SAFE_LEVELS", np.inf)
    monkeypatch.setattr(cluster_choice, "_LEAST_LEVELS", np.inf)


@quietly
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cov_type", ["HC2", "HC3", "CR2"])
def test_one_factor_has_the_leverages_of_its_dummies(cov_type, weights, by_row):
    data = markets(0)
    fit = lm("y ~ x + z | worker", data, cov_type=cov_type, weights=weights)
    expected = with_dummies(lm, fit, data, "worker", cov_type=cov_type, weights=weights)
    assert_allclose(se(fit), se(expected)[:2])
    columns = ["hat", "cooksd", "std_resid", "student_resid"]
    assert_allclose(fit.augment()[columns], expected.augment()[columns])


def test_the_effects_that_the_leverages_miss_inflate_a_sandwich(by_row):
    """In a balanced panel, the swept columns can be made by hand."""
    swept = DATA.copy()
    for factor in ("firm", "year"):
        swept[["y", "x", "z"]] -= swept.groupby(factor)[["y", "x", "z"]].transform("mean")
    for options, ratio in [({}, (240 - 40) / (240 - 45)), ({"cluster": "firm"}, 239 / (239 - 5))]:
        plain = lm("y ~ x + z | firm", swept, cov_type="CR2", **options)
        assert_allclose(lm(FORMULA, DATA, cov_type="CR2", **options).vcov(), ratio * plain.vcov())


def test_cr2_has_no_more_degrees_of_freedom_than_the_residuals(by_row):
    pairs = firms(30, 2).eval("t = year - 2000")
    fit = lm("y ~ t | firm", pairs, cov_type="CR2")
    assert fit.tidy().df[0] == fit.anova().df_denominator["t"] == fit.df_residual == 29


@quietly
def test_effects_nested_in_either_cluster_variable_count_as_one():
    options = {"cluster": ["region", "year"]}
    ratio = lm(FORMULA, DATA, **options).vcov() / lm(FORMULA, DATA, cov_type="HC0", **options).vcov()
    assert_allclose(ratio, 239 / (240 - 3))


@each(ABSORBING)
def test_fixed_effects_give_the_fitted_values(model):
    data = DATA.assign(firm="f" + DATA.firm.astype(str))
    fit = model("y ~ x + offset(z) | region:year + firm", data, weights="w")
    cells, by_firm = fit.fixed_effects.values()
    assert list(fit.fixed_effects) == ["region:year", "firm"]
    assert (
        cells.index[:2].tolist() == [(0, 2000), (0, 2001)]
        and by_firm.index[0] == "f0"
        and by_firm.iloc[0] == 0
    )
    total = cells[list(zip(data.region, data.year))].to_numpy() + by_firm[data.firm].to_numpy()
    assert_allclose(fit.fitted_values, fit.coefficients["x"] * data.x + data.z + total)


@each(ABSORBING)
def test_equivariance(model):
    fit = model(FORMULA, DATA)
    moved = DATA.eval("y = 1e-9 * (y + 5 * x + 1e5)").eval("x = 1e6 * x + 1e9")
    other = model(FORMULA, moved)
    back = other.coefficients * [1e15, 1e9] - [5, 0]
    assert (np.abs(back - fit.coefficients) < 0.05 * se(fit)).all()


@each(RESISTANT)
@pytest.mark.parametrize("years", [2, 6])
@pytest.mark.parametrize("weights", [None, "w"])
@quietly
def test_leverage_points_are_resisted(model, years, weights):
    data = firms(600 // years, years)
    data.loc[data.sample(60, random_state=0).index, "x"] += 6
    assert_allclose(model(FORMULA, data, weights=weights).coefficients, [2, -1], atol=0.2)
    assert rlm(FORMULA, data).coefficients["x"] < 1


@each(RESISTANT)
@pytest.mark.parametrize("column", ["x", "y"])
@pytest.mark.parametrize("sentinel", [9999, 1e9, 9.99e20])
@quietly
def test_a_sentinel_does_not_reach_the_other_rows_of_its_level(model, column, sentinel):
    options = {"cluster": "firm", "cov_type": "CR2"}
    fit = model(FORMULA, DATA.assign(**{column: DATA[column].mask(DATA.index == 7, sentinel)}), **options)
    expected = model(FORMULA, DATA.drop(7), **options)
    assert (np.abs(fit.coefficients - expected.coefficients) < 0.25 * se(expected)).all()
    assert_allclose(se(fit), se(expected), rtol=0.1)
    assert fit.outliers().index.tolist() == [7]
    assert_allclose(fit.fitted_values.drop(7), expected.fitted_values, atol=0.3)


@each(RESISTANT)
def test_the_scale_is_that_of_the_errors_under_weights(model):
    data = firms(300, 4).eval("w = 16 ** (index % 2)")
    data["y"] = data.x + data.firm % 7 + np.random.default_rng(1).normal(size=1200) / np.sqrt(data.w)
    fit = model("y ~ x | firm", data, weights="w")
    assert fit._kernel.method.width.scale == pytest.approx(1, abs=0.06)


@each(RESISTANT)
@quietly
def test_a_rare_treatment_in_a_large_panel_keeps_its_large_effect(model, monkeypatch):
    monkeypatch.setattr("gkrreg.estimators.gkr.paired_start._PAIRED_ROWS", 100)
    monkeypatch.setattr("gkrreg.estimators.gkr.paired_start._FITTED_PAIRS", 300)
    data = firms(400).eval("t = post * (firm == 201)").eval("y = y + 30 * t")
    assert model("y ~ x + z + t | firm + year", data).coefficients["t"] == pytest.approx(30, abs=2.5)


@each(RESISTANT)
@quietly
def test_tied_responses_do_not_shrink_the_scale(model):
    data = firms(100).eval("y = (x - x.mean()) / 8 + z / 3").round({"y": 0})
    assert model("y ~ x | firm", data)._kernel.method.width.scale > 0.3


@each(RESISTANT)
def test_the_objective_falls(model):
    data = DATA.eval("y = y + 10 * (index % 11 == 0)")
    assert (np.diff(model(FORMULA, data, tol=1e-9).criterion) <= 1e-9).all()


@each(ABSORBING)
@pytest.mark.parametrize("response", ["2 * x + firm + year / 7", "firm + 0 * x"])
def test_an_exact_fit_says_so(model, response):
    with pytest.warns(ExactFitWarning, match="all 240 rows"):
        fit = model(FORMULA, DATA.eval(f"y = {response}"))
    assert fit.coefficients.tolist() == [pytest.approx(2 * ("2" in response)), 0]
    assert_allclose(fit.predict(DATA), fit.model.y, atol=1e-7)
    assert "***" not in str(fit.summary()).partition("Signif")[0]


@each(RESISTANT)
def test_a_panel_whose_rows_mostly_lie_on_a_line_warns(model):
    data = DATA.eval("y = 2 * x + firm + z * (index % 10 == 0)")
    with pytest.warns(GKRRWarning, match="exact fit|exactly"):
        assert model("y ~ x | firm", data).coefficients["x"] == pytest.approx(2)


def test_the_users_limits_take_the_place_of_the_default_rule():
    with pytest.warns(ConvergenceWarning, match="in 2 iterations"):
        rlm(FORMULA, DATA, maxit=2)
    for model, limit in [(rlm, {"acc": 1e-10}), (RESISTANT["robust"], {"tol": 1e-12})]:
        quick, tight = model(FORMULA, DATA), model(FORMULA, DATA, **limit)
        assert tight.iterations > quick.iterations
        assert (np.abs(quick.coefficients - tight.coefficients) < 0.02 * se(tight)).all()


def chain(length):
    """Worker k has two rows in plant k, and two in plant k + 1."""
    rows = np.arange(4 * length)
    x, noise = np.random.default_rng(0).normal(size=(2, len(rows)))
    return pd.DataFrame({"worker": rows // 4, "plant": (rows + 2) // 4, "x": x, "y": x + rows / 9 + noise})


def test_a_chain_of_levels_is_solved_or_warned_of(monkeypatch):
    data = chain(200)
    cells = lm("y ~ x | worker:plant", data, cov_type="own")
    assert_allclose(
        lm("y ~ x | worker + plant", data, cov_type="own").tidy().iloc[:, 1:],
        cells.tidy().iloc[:, 1:],
        rtol=1e-6,
    )
    for limit in ("_USUAL_ITERATIONS", "_MOST_ITERATIONS", "_MOST_FLOPS"):
        monkeypatch.setattr(level_system, limit, 0)
    with pytest.warns(ConvergenceWarning, match="effects did not converge"):
        lm("y ~ x | worker + plant", data)


@pytest.mark.parametrize("later", ["", " + year"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_chain_too_long_to_iterate_along_is_factored(later, weights):
    rng = np.random.default_rng(0)
    data = chain(7000)
    data = data.assign(year=rng.integers(0, 9, len(data)), w=rng.lognormal(size=len(data)))
    found = lm(f"y ~ x | worker + plant{later}", data, weights=weights, cov_type="own")
    cells = lm(f"y ~ x | worker:plant{later}", data, weights=weights, cov_type="own")
    assert_allclose(found.residuals, cells.residuals, atol=1e-5)


def test_many_factors_equal_their_dummies():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 5, (600, 32)).astype(str)).add_prefix("f")
    terms = " + ".join(data.assign(pair=None).columns)
    data = data.assign(pair=data.f3.isin(["0", "1"]), x=rng.normal(size=600), y=rng.normal(size=600))
    found = lm(f"y ~ x | {terms}", data, cov_type="own")
    right = lm(f"y ~ x + {terms.removesuffix(' + pair')}", data)
    assert found.df_residual == right.df_residual
    assert_allclose(found.confint().loc["x"], right.confint().loc["x"])


@given(st.lists(st.tuples(*[st.integers(0, 9)] * 3, st.booleans()), min_size=1, max_size=40))
def test_single_rows_are_those_that_go_when_dropped_again_and_again(rows):
    data = pd.DataFrame(rows, columns=[*"abc", "used"]).astype(float)
    left = data[data.used > 0]
    for _ in rows:
        left = left[np.all([left.duplicated(name, keep=False) for name in "abc"], axis=0)]
    found = single_rows(
        ["a", "b", "c"], {name: data[name].to_numpy() for name in "abc"}, data.used.to_numpy() > 0
    )
    assert found.tolist() == (~data[[*"abc"]].isin(left.to_dict("list")).all(axis=1)).tolist()


def test_a_chain_of_single_rows_goes_up_to_the_core_that_it_hangs_on():
    """Each row of the chain shares its a with one neighbour, and its b with the other."""
    links = np.arange(40)
    a = np.append([0, 0, 1, 1], 1 + (links + 1) // 2).astype(float)
    b = np.append([0, 1, 0, 1], 2 + links // 2).astype(float)
    order = np.random.default_rng(0).permutation(44)
    found = single_rows(["a", "b"], {"a": a[order], "b": b[order]}, np.ones(44, bool))
    assert found.tolist() == (order >= 4).tolist()


@pytest.mark.parametrize("nested", ["region", "post"])
def test_a_factor_nested_in_another_adds_nothing(nested):
    assert_allclose(
        lm(f"{FORMULA} + {nested}", DATA).tidy().iloc[:, 1:], lm(FORMULA, DATA).tidy().iloc[:, 1:], rtol=1e-6
    )


@each(ABSORBING)
def test_large_effects_change_nothing(model):
    fit, other = model(FORMULA, DATA), model(FORMULA, DATA.eval("y = y + 1e7 * firm + 1e7 * year"))
    assert (np.abs(other.coefficients - fit.coefficients) < 0.1 * se(fit)).all()
    assert_allclose(se(other), se(fit), rtol=0.02)


@each(ABSORBING)
@pytest.mark.parametrize("years", [2, 6])
@pytest.mark.parametrize(
    ("options", "treated", "words"),
    [
        ({}, "(year > 2000) * (firm == 3)", "cluster 3 decides t"),
        ({"cov_type": "HC2"}, "(year == 2001) * (firm == 3)", 'leverage 1.*use lm with cov_type="own"'),
    ],
)
def test_a_single_treated_unit_gets_a_warning_and_no_stars(model, years, options, treated, words):
    data = firms(40, years).eval(f"t = 1.0 * {treated}").eval("y = y + 3 * t")
    with pytest.warns(InferenceWarning, match=words):
        fit = model("y ~ x + z + t | firm + year", data, **options)
    assert "means nothing: t." in str(coef_table(fit))
    with warnings.catch_warnings(action="ignore"):
        assert fit.wald_test(["x = 0", "t + x = 0"]).p_adjusted.isna().tolist() == [False, True]


def test_two_treated_units_have_few_degrees_of_freedom():
    data = DATA.eval("t = post * (firm < 2)")
    assert lm("y ~ t | firm + year", data, cluster="firm", cov_type="CR2").tidy().df[0] < 1.5


def test_each_row_is_paired_with_the_next_four_and_no_pair_comes_twice():
    codes = np.repeat(range(10), range(2, 12))
    rows = np.arange(len(codes))
    first, second, _ = paired_start._pairs(Levels(codes), rows, rows, None)
    assert len(set(map(frozenset, zip(first, second)))) == len(first)
    assert np.bincount(codes[first]).tolist() == [1, 3, 6, 10, 15, 21, 28, 36, 40, 44]
    assert (codes[first] == codes[second]).all()


def test_the_ladder_charges_each_level_by_its_leverages():
    basis = lm(FORMULA, DATA)._regression.basis()
    theta = basis.least_squares()
    [r] = basis.residuals(theta)
    w = np.exp(-r * r / 4)
    v = pd.Series(w * (1 - r * r / 2))
    h = v.clip(0) / v.clip(0).groupby(DATA.firm).transform("sum")
    expected = np.sum((w * r) ** 2) / ((v * (1 - h)).sum() - 1.5 * (47 - 40) - 2) ** 2
    assert_allclose(ladder._variance(basis, theta, np.ones(1), np.array([4])), expected)


def test_a_strong_predictor_does_not_inflate_the_scale():
    """Polishing y and x apart leaves some of the years' effects in their difference."""
    data = firms(20, 10)
    scales = [
        RESISTANT["robust"](FORMULA, data.eval(f"y = y + {slope} * (x + z)"))._kernel.method.width.scale
        for slope in (0, 1e6)
    ]
    assert scales[1] == pytest.approx(scales[0], rel=0.1)
