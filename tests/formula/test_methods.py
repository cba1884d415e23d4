"""pandas' methods and attributes in a formula, and lags that cross from one cluster into the next."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from gkrreg import DataWarning, fit_many, lm
from tests.helpers import EVERY_KIND, ONE_OF_EACH, each, panel, quietly

pytestmark = pytest.mark.filterwarnings("ignore:.*missing .undefined.")  # the first row of a lag

DATA = panel(20).assign(
    year=np.arange(120) % 6, day=pd.date_range("2020-01-01", periods=120), g=pd.Categorical(list("abc") * 40)
)
BY_FIRM = DATA.groupby("firm").x
COLUMNS = {
    "x.groupby(firm).shift(1)": BY_FIRM.shift(1),
    'x.groupby("firm").diff()': BY_FIRM.diff(),
    "x.groupby(by=firm).shift(periods=2).fillna(0)": BY_FIRM.shift(2).fillna(0),
    'exp(x).groupby(firm).transform("mean")': np.exp(DATA.x).groupby(DATA.firm).transform("mean"),
    "x.groupby(year).rolling(2).mean()": DATA.groupby("year").x.rolling(2).mean().droplevel(0),
    "x.ewm(span=3).mean()": DATA.x.ewm(span=3).mean(),
    "day.dt.month": DATA.day.dt.month,
    "np.sqrt(day.dt.day)": np.sqrt(DATA.day.dt.day),
    "day.dt.day.clip(3, 9)": DATA.day.dt.day.clip(3, 9),
    "g.cat.codes": DATA.g.cat.codes,
}


@pytest.mark.parametrize("term", COLUMNS)
@pytest.mark.parametrize("index", [None, ["firm", "year"]])
def test_a_term_is_the_column_computed_beforehand(term, index):
    data = DATA.assign(made=COLUMNS[term])
    data = data.set_index(index) if index else data.set_axis(data.index[::-1])
    assert_allclose(lm(f"y ~ {term}", data).coefficients, lm("y ~ made", data).coefficients)


@quietly
@each(EVERY_KIND)
def test_date_parts_are_carried_to_new_data(model):
    fit = pickle.loads(pickle.dumps(model("y ~ x + C(day.dt.month)", DATA)))
    expected = model("y ~ x + C(month)", DATA.assign(month=DATA.day.dt.month)).fitted_values
    assert_allclose(fit.predict(DATA.iloc[-2:]), expected[-2:])
    assert_allclose(fit.update().fitted_values, expected)


@pytest.mark.parametrize(
    ("option", "text"), [("subset", "{} > 1"), ("weights", "{}"), ("cluster", "{}"), ("cluster", "~ {}")]
)
@quietly
def test_date_parts_in_options(option, text):
    data = {"y": DATA.y.to_numpy(), "x": DATA.x.to_numpy(), "day": DATA.day.to_numpy()}
    fit = lm("y ~ x", pl.DataFrame(data), **{option: text.format("day.dt.month")})
    expected = lm("y ~ x", DATA.assign(month=DATA.day.dt.month), **{option: text.format("month")})
    assert_allclose(fit.vcov(), expected.vcov())


def test_a_misspelt_name_with_a_dot_is_no_attribute():
    with pytest.raises(ValueError, match=r"'x\.mean', which is not a column"):
        lm("y ~ x.mean", DATA)


def test_a_lag_of_another_table_is_refused_for_what_it_is():
    with pytest.raises(ValueError, match=r"not computed from the columns of data.*assign"):
        lm('y ~ DATA.groupby("firm").x.shift(1)', DATA)


@each(ONE_OF_EACH)
@pytest.mark.parametrize("order", ["firm", "year"])
def test_a_lag_across_clusters_warns(model, order):
    data = DATA.sort_values(order, kind="stable")
    with pytest.warns(DataWarning, match=r"another cluster.*lag\(x, 1, by"):
        model("y ~ x.shift(1)", data, cluster="firm", na_action="omit")
    assert model("y ~ x.groupby(firm).shift(1)", data, cluster="firm", na_action="omit").nobs == 100


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y.diff() ~ x", {}),
        ("y ~ np.cumsum(x)", {}),
        ("y ~ x.rolling(2).mean()", {}),
        ("y ~ x", {"subset": "x.shift(1) > 0"}),
        ("y ~ x", {"weights": "exp(x.shift(1))"}),
    ],
)
def test_every_route_across_clusters_warns(formula, options):
    with pytest.warns(DataWarning, match="another cluster"):
        lm(formula, DATA, cluster=DATA.firm, **options)


def lag_within(x, firm):
    return x.groupby(firm).shift(1)


@pytest.mark.parametrize(
    ("term", "cluster", "nobs"),
    [
        ("x.rank()", "firm", 120),
        ("center(x)", "firm", 120),
        ("lag_within(x, firm)", "floor(firm / 2)", 100),
        ("lag_within(x, firm)", ["year", "firm"], 100),
        ("x.groupby(firm).shift(1)", "day.dt.day", 100),
    ],
)
@pytest.mark.filterwarnings("ignore::gkrreg.InferenceWarning")
def test_terms_that_do_not_run_across_clusters_are_silent(term, cluster, nobs):
    assert lm(f"y ~ {term}", DATA, cluster=cluster).nobs == nobs


def test_the_remedy_for_a_lag_across_groups_works():
    with pytest.raises(ValueError, match=r"another group of by.*lag\(x, 1, by"):
        fit_many(lm, "y ~ x.shift(1)", DATA, by="firm")
    fits = fit_many(lm, "y ~ x.groupby(firm).shift(1)", DATA, by="firm")
    assert_allclose(fits.coefficients.loc[3], lm("y ~ x.shift(1)", DATA[DATA.firm == 3]).coefficients)
