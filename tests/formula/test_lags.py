"""lag(), and the other terms whose values must land on the right rows."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import fit_many, gkrr, lm, rlm
from tests.helpers import messages, quietly

RNG = np.random.default_rng(0)
WHOLE = pd.DataFrame({"firm": np.arange(240) // 12, "year": 2000 + np.arange(240) % 12})
WHOLE = WHOLE.assign(x=RNG.normal(size=240), y=RNG.normal(size=240), g=RNG.choice([*"abc"], 240))
DATA = WHOLE.sample(frac=0.85, random_state=0)  # with gaps, in any order
LAG = "lag(x, 1, by = firm, time = year)"


def merged(data, k=1, column="x"):
    before = data.assign(year=data.year + k, last=data[column])[["firm", "year", "last"]]
    return data.merge(before, how="left").set_axis(data.index)


@pytest.mark.parametrize("model", [lm, rlm, gkrr])
@pytest.mark.parametrize("k", [1, 3, -1])
def test_a_lag_goes_by_the_value_of_time(model, k):
    fit = model(f"y ~ lag(x, {k}, by = firm, time = year)", DATA)
    right = model("y ~ last", merged(DATA, k), na_action="omit")
    assert_allclose(fit.coefficients, right.coefficients)
    assert fit.fitted_values.index.equals(right.fitted_values.index)
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(DATA), right.predict(merged(DATA, k)))


def test_a_lag_and_a_lead_each_lose_their_rows_without_a_warning():
    formula = f"y ~ {LAG} + lag(x, -1, by = firm, time = year)"
    complete = merged(DATA)["last"].notna() & merged(DATA, -1)["last"].notna()
    assert lm(formula, DATA, na_action="fail").nobs == complete.sum()
    by_group = fit_many(lm, formula, DATA, by="g", na_action="fail")
    assert by_group.glance().nobs.tolist() == complete.groupby(DATA.g).sum().tolist()


def test_a_row_needs_no_value_of_its_own_and_a_missing_firm_has_no_lag():
    data = DATA.assign(x=DATA.x.mask(DATA.year == 2011), firm=DATA.firm.mask(DATA.firm == 3))
    assert lm(f"y ~ {LAG}", data).nobs == merged(DATA[DATA.firm != 3])["last"].count()
    assert lm(f"y ~ ifelse(is.na({LAG}), 0, {LAG})", DATA).nobs == len(DATA)


def test_a_lag_may_be_a_factor_or_stand_on_the_left_beside_absorbed_effects():
    found = lm(f"I(x - {LAG}) ~ lag(g, by = firm, time = year) | firm", DATA)
    right = lm("I(x - last) ~ h | firm", merged(DATA).assign(h=merged(DATA, 1, "g")["last"]))
    assert_allclose(found.coefficients, right.coefficients)
    assert found.nobs == right.nobs


@pytest.mark.parametrize("time", ["year", 'day.dt.to_period("Y")', "tenths / 0.1", "text"])
def test_a_single_series_and_the_kinds_of_time(time):
    one = DATA[DATA.firm == 0].assign(day=lambda d: pd.to_datetime(d.year.astype(str)))
    one = one.assign(tenths=0.1 * one.year, text=one.year.astype("category"))
    assert_allclose(
        lm(f"y ~ lag(x, time = {time})", one).coefficients, lm("y ~ last", merged(one)).coefficients
    )


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("lag(x, 1, time = year)", "time 20.. is repeated; name the series with by"),
        ("lag(x, 1, by = g, time = year)", "repeated within one by"),
        ("lag(x)", "as in lag.x, 1, by = firm, time = year"),
        ("lag(x, 1, by = firm, time = 5 * year)", "k counts in the units of time"),
        ("lag(x, 1, by = firm, time = day)", "to_period"),
    ],
)
def test_what_is_no_lag_is_refused(term, words):
    with pytest.raises(ValueError, match=words):
        lm(f"y ~ {term}", DATA.assign(day=pd.to_datetime(DATA.year.astype(str))))


def test_a_lag_sees_the_rows_outside_the_subset_and_a_stored_fit_keeps_it():
    fit = lm(f"y ~ {LAG}", DATA, subset="year > 2005")
    assert_allclose(fit.coefficients, lm("y ~ last", merged(DATA), subset="year > 2005").coefficients)
    assert_allclose(pickle.loads(pickle.dumps(fit)).update().update().coefficients, fit.coefficients)


def test_a_lag_in_many_fits_and_in_means():
    right = merged(WHOLE)
    for given in ({"by": "firm"}, {"responses": ["y"]}):
        left = "y" * ("by" in given)
        found = fit_many(lm, f"{left} ~ {LAG}", WHOLE, **given, cov_type="own").coefficients
        assert_allclose(found, fit_many(lm, f"{left} ~ last", right, **given, cov_type="own").coefficients)
    means = lm(f"y ~ g + {LAG}", WHOLE).means("g").table.estimate
    assert_allclose(means, lm("y ~ g + last", right).means("g").table.estimate)


def test_the_users_own_lag_comes_first():
    def lag(values):
        return 2 * values

    assert lm("y ~ lag(x)", DATA).predict(DATA).notna().all()
    assert lm(f"y ~ {LAG}", DATA).nobs < len(DATA)


@quietly
@pytest.mark.parametrize("index", ["kept", "reset", "repeated", "two levels"])
@pytest.mark.parametrize(
    "method", ["rolling(2).mean()", "expanding().sum()", "ewm(span=3).mean()", "cumsum()"]
)
def test_a_window_within_groups_lands_on_its_own_rows(index, method):
    values = eval(f"WHOLE.groupby('firm').x.{method}")
    data = WHOLE.assign(right=values.to_numpy()).sort_values(["year", "firm"])
    labels = {
        "reset": range(240),
        "repeated": np.zeros(240, int),
        "two levels": pd.MultiIndex.from_frame(data[["year", "firm"]], names=["t", "i"]),
    }
    data = data.set_axis(labels.get(index, data.index))
    assert_allclose(
        lm(f"y ~ x.groupby(firm).{method}", data).coefficients, lm("y ~ right", data).coefficients
    )


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16", "Int8", "int64"])
@pytest.mark.parametrize(
    ("term", "plain"),
    [("age.pow(12)", "I(age^12)"), ("age.sub(50)", "I(age - 50)"), ("age.add(100)", "I(age + 100)")],
)
def test_small_integers_do_not_overflow(dtype, term, plain):
    data = WHOLE.assign(age=20 + np.arange(240) % 60)
    assert_allclose(
        lm(f"y ~ {term}", data.astype({"age": dtype})).coefficients, lm(f"y ~ {plain}", data).coefficients
    )


def test_as_numeric_of_categories_that_are_numbers_is_refused_and_its_remedies_work():
    data = WHOLE.assign(pay=pd.Categorical(10.0 * WHOLE.firm**2), rank=pd.Categorical(WHOLE.firm + 1))
    for function in ("as.numeric", "as.integer"):
        with pytest.raises(ValueError, match=r"as.numeric\(as.character\(pay\)\)"):
            lm(f"y ~ {function}(pay)", data)
    for term, plain in [
        ("as.character(pay)", "10 * firm^2"),
        ("factor(pay)", "firm + 1"),
        ("rank", "firm + 1"),
    ]:
        assert_allclose(
            lm(f"y ~ as.numeric({term})", data).coefficients, lm(f"y ~ I({plain})", data).coefficients
        )


def test_a_loops_variable_does_not_reach_a_function_that_it_calls():
    k, data = 1, WHOLE

    def columns():
        return len(lm("y ~ poly(x, k)", data).coefficients) - 1

    assert [columns() for k in (2, 3)] == [k, k]


def test_a_variable_that_a_loop_hides_is_refused_unless_its_value_is_sure():
    k = len("a")

    def columns():
        return len(lm("y ~ poly(x, k)", WHOLE).coefficients) - 1

    if sys.version_info < (3, 12):
        assert [columns() for k in (2, 3)] == [k, k]
    else:
        with pytest.raises(ValueError, match="hidden by a loop's variable"):
            [columns() for k in (2, 3)]
    assert messages(columns) == ""
