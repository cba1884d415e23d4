"""The terms after |: what they may be, which rows they drop, and what is refused."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from gkrreg import DataWarning, InferenceWarning, compare, fit_many, gkrr, kreg, krls, lm, lmrob, rlm
from tests.helpers import each, messages, quietly
from tests.models.absorbed.panels import ABSORBING, FORMULA, RESISTANT, firms, markets

DATA = firms()
FIT = lm(FORMULA, DATA)
KINDS = {
    "text": DATA.firm.astype(str),
    "categories": pd.Categorical(DATA.firm, range(-3, 50), ordered=True),
    "fractions": DATA.firm / 3,
    "large ids": DATA.firm + 2**60,
    "dates": pd.Timestamp("2020") + pd.to_timedelta(DATA.firm, "D"),
    "nullable": DATA.firm.astype("Int16"),
}


@pytest.mark.parametrize("firm", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize(
    "terms", ["firm + year", "factor(year) + factor(firm)", "firm:region + year", "(firm^region + year)"]
)
def test_a_column_of_any_kind_is_a_factor(firm, terms):
    data = DATA.assign(firm=firm)
    fit = lm(f"y ~ x + z | {terms}", data)
    assert_allclose(fit.tidy().iloc[:, 1:], FIT.tidy().iloc[:, 1:], rtol=1e-7)
    assert_allclose(fit.predict(data.iloc[[50, 3]]), FIT.fitted_values[[50, 3]])


def test_the_index_polars_and_the_dot():
    columns = DATA[["y", "x", "z", "firm", "year"]]
    for data in (columns.set_index(["firm", "year"]), pl.from_pandas(columns)):
        assert_allclose(lm("y ~ . | firm + year", data).coefficients, FIT.coefficients)


@pytest.mark.parametrize("start", ["", "0 + ", "1 + "])
def test_factors_are_coded_as_beside_an_intercept(start):
    assert list(lm(f"y ~ {start}factor(region) | year", DATA).coefficients.index) == [
        f"factor(region){k}" for k in "123"
    ]


@each(ABSORBING)
def test_rows_alone_in_a_level_are_dropped_again_and_again(model):
    # The last row is alone in 2008. That leaves its firm's other row alone, and then a row of firm 0 in 2007.
    more = DATA[:3].assign(firm=[0, 99, 99], year=[2007, 2007, 2008], z=[0, 0, 0])
    gap = DATA[:1].assign(firm=np.nan)
    fit = model(FORMULA, pd.concat([gap, more, DATA], ignore_index=True), na_action="exclude")
    assert fit.nobs == 240
    assert_allclose(fit.coefficients, model(FORMULA, DATA).coefficients)
    assert fit.residuals.isna().tolist() == [True] * 4 + [False] * 240
    for text in (str(fit), str(fit.summary())):
        assert "1 observation deleted due to" in text and "3 observations deleted for being alone" in text
        assert "Absorbed effects: firm (40 levels), year (6 levels)" in text


@each(ABSORBING)
def test_rows_of_weight_zero_keep_nobody_company(model):
    data = DATA.assign(w=DATA.w.mask(DATA.index.isin([0, 1, 2, 3, 4, 9]), 0))
    fit = model(FORMULA, data, weights="w")
    expected = model(FORMULA, data[6:].drop(9), weights="w")
    assert_allclose(fit.tidy().iloc[:, 1:], expected.tidy().iloc[:, 1:])
    assert fit.nobs == 233 and fit.residuals.index[0] == 6
    assert fit.fitted_values[9] == pytest.approx(expected.predict(data.loc[[9]])[9])


@each(ABSORBING)
@pytest.mark.parametrize(("term", "columns"), [("post", 1), ('relevel(factor(year), "2002")', 5)])
def test_the_explained_parts_of_an_interaction_are_dropped_with_a_note(model, term, columns):
    fit = model(f"y ~ x + z + treated * {term} | firm + year", DATA, cluster="firm", cov_type="CR2")
    assert len(fit.coefficients) == 2 + columns and fit.coefficients.notna().all()
    assert "the absorbed effects explain 'treated'" in fit.summary().notes[-1]
    assert list(fit.anova().index) == list(fit.vif().index) == ["x", "z", f"treated:{term}"]
    assert_allclose(fit.predict(DATA), fit.fitted_values)
    assert_allclose(fit.update().coefficients, fit.coefficients)


def test_a_part_that_the_effects_do_not_explain_stays():
    assert list(lm("y ~ treated * post | firm", DATA).coefficients.index) == ["post", "treated:post"]


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("size", "'size' is constant within each level of firm"),
        ("I(size / 1e12 + 1)", "is constant within each level of firm"),
        ("factor(year)", "2005' are constant within each level of year"),
        ("I(year - firm / 7)", "is a sum of effects of firm and year"),
        ("treated:factor(year)", "2005' is explained by the effects of firm and year together.*relevel"),
        ("I(x + size)", "together with the columns before"),
        ("I(2 * x)", "is collinear with the columns before"),
    ],
)
def test_a_column_that_the_effects_explain_is_named_with_them(term, words):
    formula = f"y ~ x + z + {term} | firm + year"
    with pytest.warns(DataWarning, match=words):
        fit = lm(formula, DATA)
    assert fit.coefficients.isna().any() and fit.tidy().p_value[0] < 1e-9 and "x" in fit.anova(type=2).index
    assert_allclose(fit.predict(DATA), fit.fitted_values)
    for model in (rlm, RESISTANT["adaptive"]):
        with pytest.raises(ValueError, match=words):
            model(formula, DATA)


def test_a_staggered_event_study_needs_two_baselines():
    data = DATA.eval("since = year - 2002 - firm % 3")
    with pytest.raises(ValueError, match="merge two periods into that baseline"):
        rlm('y ~ relevel(factor(since), "-1") | firm + year', data)
    assert rlm('y ~ relevel(factor(ifelse(since == -4, -1, since)), "-1") | firm + year', data).converged


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ 1 | firm", "no predictor before"),
        ("y ~ | firm", "between the predictors and the factors"),
        ("y ~ x |", "a term should follow"),
        ("y ~ x | firm | year", "second '|'"),
        ("y ~ x + (1 | firm)", r"random effect.*y ~ x \| firm"),
        ("y ~ x | firm * year", "cannot be absorbed"),
        ("y ~ x > 0 | z > 0", r"inside I\(\)"),
        ("y ~ x | poly(z, 2)", "several columns"),
        ("y ~ x | frim", "not a column"),
        ("y ~ x | firm + I(0 * year)", "only one level"),
        ("y ~ x | firm:year", "No rows are left.*alone in its level of firm:year"),
        ("y ~ size | firm", "'size' is constant within"),
    ],
)
def test_bad_formulas(formula, words):
    with pytest.raises(ValueError, match=words):
        lm(formula, DATA)


def test_too_few_rows_and_a_missing_level():
    with pytest.raises(ValueError, match=r"Too few rows.*absorbed effects"):
        lm("y ~ x | firm + year", firms(2, 2))
    with pytest.raises(ValueError, match=r"'firm' is missing in 6 rows.*omit"):
        gkrr(FORMULA, DATA.assign(firm=DATA.firm.replace(3, np.nan)), "adaptive")


@pytest.mark.parametrize(
    "model",
    [
        gkrr,
        partial(gkrr, sigma_method=2.0),
        lmrob,
        partial(rlm, method="MM"),
        kreg,
        krls,
        partial(fit_many, lmrob, by="region"),
    ],
)
def test_other_models_name_those_that_absorb(model):
    with pytest.raises(
        ValueError, match=r'cannot absorb.*lm, rlm with method="M", or gkrr with.*"adaptive" or "robust"'
    ):
        model(FORMULA, DATA)


@pytest.mark.parametrize(
    "call",
    [
        partial(rlm, init=[2, -1]),
        partial(rlm, cov_type="XtWX"),
        partial(rlm, weights="w", wt_method="case"),
        partial(RESISTANT["adaptive"], boot=True),
        compare,
    ],
)
def test_options_that_cannot_go_with_effects(call):
    with pytest.raises(ValueError, match="absorb"):
        call(FORMULA, DATA)


@pytest.mark.parametrize(
    ("change", "formula"),
    [
        (". ~ . - z", "y ~ x | firm + year"),
        ("log(w) ~ x", "log(w) ~ x | firm + year"),
        (". ~ . | firm", "y ~ x + z | firm"),
        (". ~ . | . - year + region:year", "y ~ x + z | firm + region:year"),
        (". ~ . | 0", "y ~ x + z"),
    ],
)
def test_update(change, formula):
    assert FIT.update(change).formula == formula
    assert lm("y ~ x", DATA).update(". ~ . | . + firm").formula == "y ~ x | firm"


def test_new_rows():
    new = DATA[:3].assign(firm=[0, np.nan, 0], x=[1, 1, np.nan])
    assert FIT.predict(new).isna().tolist() == [False, True, True]
    assert FIT.predict(DATA.iloc[8]).iloc[0] == pytest.approx(FIT.fitted_values[8])
    assert FIT.predict(DATA[:0]).empty
    with pytest.warns(InferenceWarning, match="firm has the level 77 in newdata") as heard:
        assert FIT.predict(DATA[:3].assign(firm=[77, 0, 77])).isna().tolist() == [True, False, True]
    assert len(heard) == 1
    with pytest.warns(InferenceWarning, match=r"region:year has the level \(1, 2006\)"):
        lm("y ~ x | region:year", DATA).predict({"x": [0], "region": [1], "year": [2006]})
    with pytest.raises(ValueError, match="newdata has no column 'year'"):
        FIT.predict(new.drop(columns="year"))


def test_levels_of_unlinked_markets_cannot_be_combined():
    fit = lm("y ~ x | plant + worker", markets(1))
    with pytest.warns(InferenceWarning, match=r"1 row \(first at index 1\).*no chain"):
        assert fit.predict({"x": [0, 0], "worker": [2, 2], "plant": [1, 5]}).isna().tolist() == [False, True]


@quietly
def test_limits_and_warnings_about_dummies_point_to_the_bar():
    many = firms(5001, 2)
    with pytest.raises(ValueError, match=r"y ~ x \| firm"):
        lm("y ~ x + factor(firm)", many)
    assert lm("y ~ x | firm", many).nobs == 10002
    pairs = firms(30, 2).eval("y = y + 30 * (index % 7 == 0)")
    for model in (partial(lm, cluster="firm"), partial(rlm, cov_type="HC3"), RESISTANT["adaptive"]):
        assert "factor(firm) is only a control, absorb it" in messages(
            partial(model, "y ~ x + z + factor(firm)", pairs)
        )
        assert "level" not in messages(partial(model, FORMULA, pairs))


def test_a_lag_that_runs_from_one_level_into_the_next_is_refused():
    for term in ("x.shift(1)", "x.diff()", "x.rolling(2).mean()", "np.cumsum(x)"):
        with pytest.raises(ValueError, match=r"another absorbed level.*lag\(x, 1"):
            lm(f"y ~ {term} | firm + year", DATA)
    assert "absorbed level" not in messages(lambda: lm("y ~ x.groupby(firm).shift(1) | firm + year", DATA))


@pytest.mark.parametrize(
    ("formula", "weights", "words"),
    [
        ("y ~ I(x * 1e200) | firm + year", None, "A predictor is too large"),
        ("y ~ I(x / 1e200) * post | firm", None, "A predictor is too large or too small"),
        (FORMULA, "0 * w", "weights is above 0 in only 0"),
    ],
)
def test_extreme_input_is_refused_for_its_cause(formula, weights, words):
    with pytest.raises(ValueError, match=words):
        lm(formula, DATA, weights=weights)
