"""``means`` and ``slopes``, against averages of ``predict`` and against ``wald_test``."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gkrreg import DataWarning, InferenceWarning, lm, rlm
from tests.helpers import LINEAR, each, quietly, sample

RNG = np.random.default_rng(1)
DATA = sample(90, outliers=0).assign(
    h=RNG.choice(["u", "v"], 90, p=[0.35, 0.65]),
    age=RNG.uniform(20, 60, 90),
    dose=RNG.choice([0.5, 1, 2], 90),
    flag=RNG.integers(2, size=90),
    w=RNG.integers(1, 5, 90),
    firm=np.arange(90) // 6,
)
DATA["pay"] = np.exp(DATA.y / 4)
FORMULA = "y ~ g * h + log(age) * g + factor(dose) + flag + x:z + offset(z^2)"
FIT = lm(FORMULA, DATA, weights="w")
NUMBERS = ["estimate", "std_error", "df", "statistic", "p_value", "conf_low", "conf_high"]
close = np.testing.assert_allclose


def test_means_over_levels_average_the_whole_grid():
    grid = pd.DataFrame(
        itertools.product("uv", "abc", [0.5, 1, 2], [0, 1]), columns=["h", "g", "dose", "flag"]
    )
    grid = grid.assign(**DATA[["age", "x", "z"]].mean())
    expected = FIT.predict(grid).groupby([grid.h, grid.g]).mean()
    table = FIT.means("g", by="h").table
    assert list(table) == ["h", "g", *NUMBERS] and list(zip(table.h, table.g)) == list(expected.index)
    close(table.estimate, expected)


def test_means_over_rows_set_the_columns_in_every_row():
    table = FIT.means("dose", at={"age": [30, 50]}, over="rows").table
    expected = [[FIT.predict(DATA.assign(dose=d, age=a)).mean() for a in (30, 50)] for d in (0.5, 1, 2)]
    close(table.estimate, np.mean(expected, axis=1))


def test_only_the_rows_fitted_count():
    part = lm("y ~ g + log(age) * x", DATA[DATA.age > 40])
    chosen = lm("y ~ g + log(age) * x", DATA, subset=DATA.age > 40)
    for over in ("levels", "rows"):
        close(chosen.means("g", over=over).table[NUMBERS], part.means("g", over=over).table[NUMBERS])
        close(chosen.slopes(over=over).table[NUMBERS], part.slopes(over=over).table[NUMBERS])


@quietly
@pytest.mark.parametrize("options", [{}, {"cov_type": "CR2", "cluster": "firm"}], ids=["own", "CR2"])
@each({name: LINEAR[name] for name in ("lm", "rlm", "lmrob", "s3", "adaptive")})
def test_each_difference_has_the_test_of_wald_test(model, options):
    fit = model("y ~ g + x", DATA, **options)
    table = fit.means("g", compare="pairs", adjust="none").table
    assert table.contrast.tolist() == ["b - a", "c - a", "c - b"]
    for (_, row), text in zip(table.iterrows(), ["gb", "gc", "gc - gb"]):
        test = fit.wald_test(text)
        shared = [name for name in NUMBERS if name != "df"]
        close(row[shared].astype(float), test.contrasts[shared].iloc[0])
        close([row.df, row.p_adjusted], [test.df_denominator, test.p_value])


def test_tukeys_comparisons_equal_those_of_scipy():
    table = lm("y ~ g", DATA[4:]).means("g", compare="pairs", level=0.9).table
    theirs = stats.tukey_hsd(*(own for _, own in DATA[4:].y.groupby(DATA.g)))
    places, limits = ([1, 2, 2], [0, 0, 1]), theirs.confidence_interval(0.9)
    expected = [theirs.pvalue[places], limits.low[places], limits.high[places]]
    close(table[["p_adjusted", "conf_low", "conf_high"]].T, expected, rtol=1e-5)


def test_under_cr2_each_difference_has_tukeys_interval_for_its_own_degrees():
    data = DATA[(DATA.g != "c") | (DATA.index < 18)]
    table = lm("y ~ g", data, cov_type="CR2").means("g", compare="pairs").table
    ranges = np.sqrt(2) * (table.conf_high - table.estimate) / table.std_error
    assert table.df.max() > 5 * table.df.min()
    close(stats.studentized_range.cdf(ranges, 3, table.df), 0.95, rtol=1e-6)


@quietly
def test_a_comparison_that_means_nothing_has_no_adjusted_p_value():
    data = DATA[(DATA.g != "c") | (DATA.index < 3)]
    result = lm("y ~ g", data, cov_type="HC1").means("g", compare="pairs")
    assert result.table.p_adjusted.isna().tolist() == [False, True, True]
    assert "'c - a', 'c - b' mean nothing" in result.notes[0]


def test_holms_method_works_within_each_by_with_bonferronis_intervals():
    table = FIT.means("g", by="h", compare="first").table
    plain = FIT.means("g", by="h", compare="first", adjust="none", level=0.975).table
    close(table[["conf_low", "conf_high"]], plain[["conf_low", "conf_high"]])
    for _, own in table.sort_values("p_value").groupby("h"):
        close(own.p_adjusted, np.minimum(np.maximum.accumulate(own.p_value * [2, 1]), 1))


@pytest.mark.parametrize(
    ("response", "inverse"),
    [
        ("log", np.exp),
        ("np.log2", np.exp2),
        ("log10", lambda u: 10**u),
        ("log1p", np.expm1),
        ("sqrt", np.square),
    ],
)
def test_back_transform(response, inverse):
    fit = lm(f"{response}(pay) ~ g + x", DATA)
    plain, result = fit.means("g").table, fit.means("g", back_transform=True)
    moved = ["estimate", "conf_low", "conf_high"]
    close(result.table[moved], inverse(plain[moved]))
    slope = (inverse(plain.estimate + 1e-6) - inverse(plain.estimate - 1e-6)) / 2e-6
    close(result.table.std_error, slope * plain.std_error, rtol=1e-6)
    assert "not arithmetic means" in str(result)


def test_differences_of_logarithms_become_ratios():
    fit = lm("log(pay) ~ g + x", DATA)
    plain, ratios = (fit.means("g", compare="pairs", back_transform=back).table for back in (False, True))
    assert ratios.contrast.tolist() == ["b / a", "c / a", "c / b"]
    close(ratios[["estimate", "conf_low"]], np.exp(plain[["estimate", "conf_low"]]))
    close(ratios.p_adjusted, plain.p_adjusted)


@pytest.mark.parametrize(
    "terms", ["bs(age, 5) * h", "poly(age, 2) + log(age):x + offset(age/9)", "ns(age, 3):age"]
)
def test_slopes_are_those_of_the_predictions(terms):
    fit = lm(f"y ~ h + {terms}", DATA)
    at = {"age": [30, 45]}
    expected = [
        (fit.predict(DATA.assign(h=h, age=a + 1e-4)) - fit.predict(DATA.assign(h=h, age=a - 1e-4))).mean()
        / 2e-4
        for h in "uv"
        for a in at["age"]
    ]
    close(fit.slopes("age", by=["h", "age"], at=at).table.estimate, expected, rtol=1e-5)


def test_slopes_of_every_predictor_within_each_group():
    fit = lm("y ~ h * (x + I(x^2)) + g + flag", DATA)
    b, table = fit.coefficients, fit.slopes(by="h").table
    assert table.term.tolist() == ["x", "g: b - a", "g: c - a", "flag: 1 - 0"] * 2
    first = b["x"] + 2 * b["I(x^2)"] * DATA.x.mean()
    gap = b["hv:x"] + 2 * b["hv:I(x^2)"] * DATA.x.mean()
    others = b[["gb", "gc", "flag"]].tolist()
    close(table.estimate, [first, *others, first + gap, *others], rtol=1e-6)
    close(fit.slopes("x", by="h", compare="pairs").table.estimate, gap, rtol=1e-6)


def test_the_first_level_is_that_of_the_formula_and_an_offset_is_no_predictor():
    fit = lm("y ~ relevel(g, 'b') + factor(dose, levels = c(2, 1, 0.5)) + offset(z)", DATA)
    table = fit.slopes().table
    assert table.term.tolist() == ["g: a - b", "g: c - b", "dose: 1 - 2", "dose: 0.5 - 2"]
    close(table.estimate, fit.coefficients[1:])


def test_slopes_that_the_formula_makes_equal_have_no_test():
    with pytest.warns(InferenceWarning, match="add their interaction"):
        table = lm("y ~ h + log(age)", DATA).slopes("age", by="h", compare="pairs").table
    assert table.estimate[0] == 0 and table.p_adjusted.isna().all()


def test_a_lag_is_no_obstacle_unless_it_is_varied():
    with pytest.warns(DataWarning, match="missing"):
        fit = lm("y ~ g * x.shift(1) + x", DATA)
    plain = lm("y ~ g * last + x", DATA.assign(last=DATA.x.shift(1)), na_action="omit")
    for over in ("levels", "rows"):
        close(fit.means("g", over=over).table[NUMBERS], plain.means("g", over=over).table[NUMBERS])
    with pytest.raises(ValueError, match="depends on the other rows"):
        fit.slopes("x")


def test_a_jump_has_no_slope():
    fit = lm("y ~ x + cut(age, c(0, 40, 99))", DATA)
    with pytest.raises(ValueError, match="age"):
        fit.slopes("age")
    with pytest.warns(DataWarning, match="Its slope is NaN"):
        assert fit.slopes().table.estimate.isna().tolist() == [False, True]
    table = fit.means("age", at={"age": [30, 50]}, compare="first").table
    close(table.estimate, fit.coefficients.iloc[-1])


def test_a_mean_that_rests_on_an_empty_cell_is_nan():
    data = DATA[(DATA.g != "a") | (DATA.h != "u")]
    with pytest.warns(DataWarning):
        fit = lm("y ~ g * h", data)
    with pytest.warns(InferenceWarning, match="cannot estimate 'a'"):
        result = fit.means("g")
    close(result.table.estimate, data.pivot_table("y", "g", "h").mean(axis=1, skipna=False))
    with pytest.warns(InferenceWarning):
        assert fit.means("g", compare="pairs").table.p_adjusted.isna().tolist() == [True, True, False]
    assert result.plot().axes and "cannot estimate 'a'" in result.notes[0]
    X = fit.model_matrix({"g": ["b", "c"], "h": ["v", "v"]})
    assert fit.wald_test(X.diff()[1:]).p_adjusted.notna().all()


def test_with_absorbed_effects_only_differences_can_be_had():
    absorbed, dummies = (
        lm(f"y ~ g * x {effects}", DATA, cov_type="own") for effects in ("| firm", "+ factor(firm)")
    )
    close(*(fit.means("g", compare="pairs").table[NUMBERS] for fit in (absorbed, dummies)))
    close(*(fit.slopes("x", by="g").table[NUMBERS] for fit in (absorbed, dummies)))
    with pytest.raises(ValueError, match="only differences"):
        absorbed.means("g")


def test_a_difference_that_absorbed_effects_explain_is_nan():
    fit = lm("y ~ treated * h | firm", DATA.assign(treated=DATA.firm % 2))
    close(fit.means("h", by="treated", compare="first").table.estimate, fit.coefficients.cumsum())
    with pytest.warns(InferenceWarning, match="absorbed effect"):
        assert fit.means("treated", compare="first").table.estimate.isna().all()


def test_ten_factors_of_ten_levels():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(10, size=(600, 10)).astype(str), columns=list("abcdefghij"))
    fit = lm("y ~ .", data.assign(y=rng.normal(size=600)))
    b = fit.coefficients
    close(fit.means("a").table.estimate[0], b.iloc[0] + b.iloc[10:].sum() / 10)
    with pytest.raises(ValueError, match="10,000,000,000 rows"):
        fit.means("a", by=list("bcdefghij"))


def test_the_warning_of_few_clusters_is_that_of_wald_test():
    with pytest.warns(InferenceWarning):
        fit = lm("y ~ h", DATA.assign(h=np.where(DATA.firm < 2, "u", "v")), cluster="firm", cov_type="HC1")
    with pytest.warns(InferenceWarning, match="rejects a true null far too often"):
        fit.means("h", compare="pairs")


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("means", {"variable": "gg"}, "predictors, 'g', 'h', 'age'"),
        ("means", {"variable": "factor(dose)"}, "Name the column"),
        ("means", {"variable": "g", "by": "g"}, "both the variable and in by"),
        ("means", {"variable": "g", "by": "age"}, "Choose its values"),
        ("means", {"variable": "g", "by": ["h", "h"]}, "twice"),
        ("means", {"variable": "g", "at": {"h": "w"}}, "has not seen"),
        ("means", {"variable": "g", "at": {"dose": 3}}, "has not seen"),
        ("means", {"variable": "g", "at": {"age": np.nan}}, "missing"),
        ("means", {"variable": "g", "at": {"age": -1}}, r"log\(age\)"),
        ("means", {"variable": "g", "at": {"age": [30, 30]}}, "one value twice"),
        ("means", {"variable": "g", "at": {"y": 1}}, "Each name in at"),
        ("means", {"variable": "g", "at": [1]}, "at must be a dict"),
        ("means", {"variable": "g", "adjust": "holm"}, "adjust is for comparisons"),
        ("means", {"variable": "g", "back_transform": True}, "back_transform undoes"),
        ("means", {"variable": "g", "over": "all"}, "over"),
        ("means", {"variable": "age", "compare": "pairs"}, "two or more values"),
        ("means", {"variable": "age", "at": {"age": range(20, 90)}, "compare": "pairs"}, "2,415 rows"),
        ("slopes", {"variable": "age", "compare": "pairs"}, "needs by"),
        ("slopes", {"variable": "g", "by": "g"}, "both the variable and in by"),
    ],
)
def test_bad_input(method, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(FIT, method)(**options)


def test_the_result_says_what_was_averaged_held_and_adjusted():
    text = " ".join(str(FIT.means("g", by="h", at={"age": 40}, compare="pairs")).split())
    assert "Averaged over the levels of dose; the levels of flag." in text and "Held at age = 40, " in text
    assert "Tukey's method, for 3 comparisons within each h." in text and "Adj. p" in text
    assert "p-value" not in str(FIT.means("g"))


def test_the_plot_has_a_colour_for_each_group_and_survives_a_pickle():
    result = rlm("y ~ g * h", DATA).means("g", by="h")
    stored = pickle.loads(pickle.dumps(result))
    assert str(stored) == str(result) and stored.table.equals(result.table)
    [ax] = stored.plot().axes
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["a", "b", "c"]
    assert len({line.get_color() for line in ax.lines}) == 2
    close(np.concatenate([line.get_xdata() for line in ax.lines]), result.table.estimate)
    limits = np.vstack([np.array(bars.get_segments())[:, :, 0] for bars in ax.collections])
    close(limits, result.table[["conf_low", "conf_high"]])


def test_slopes_at_several_values_are_drawn_along_them():
    result = lm("y ~ h * log(age)", DATA).slopes("age", by=["age", "h"], at={"age": [30, 40, 60]})
    [ax] = result.plot().axes
    assert ax.get_xlabel() == "age" and ax.get_xticks().tolist() == [30, 40, 60]
    close(ax.lines[1].get_ydata(), result.table.query("h == 'v'").estimate)


def test_users_text_stays_text():
    data = DATA.assign(estimate=DATA.g.map({"a": "<b>", "b": r"$\x$", "c": "1_%"}))
    result = lm("y ~ estimate", data).means("estimate")
    assert list(result.table)[:2] == ["estimate_", "estimate"]
    assert "<b>" not in result.to_html() + result.to_markdown() and r"1\_\%" in result.to_latex()
    result.plot().canvas.draw()
