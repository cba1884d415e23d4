"""Dates, large ids and the rarer dtypes: each is taken, or refused by name."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gkrreg
from gkrreg import krls, lm
from gkrreg.formula import collation
from tests.helpers import EVERY_KIND, each, quietly, sample

DATA = sample()
GROUP = np.arange(60) % 3
DAYS = pd.date_range("2020-01-01", periods=3)[GROUP]
BY_GROUP = lm("y ~ g", DATA)


def arrow(values, kind=None):
    return pd.arrays.ArrowExtensionArray(pa.array(values, kind))


DATES = {
    "datetime64": DAYS,
    "zoned": DAYS.tz_localize("Asia/Tokyo"),
    "date objects": DAYS.date,
    "periods": DAYS.to_period("D"),
    "arrow date": arrow(DAYS.date),
    "arrow timestamp": arrow(DAYS),
    "polars date": pl.Series(DAYS.date.tolist()),
    "polars zoned": pl.Series(DAYS.to_numpy()).dt.replace_time_zone("America/Lima"),
    "masked": np.ma.array(DAYS.to_numpy()),
}


@pytest.mark.parametrize("day", DATES.values(), ids=DATES)
def test_dates_are_levels_and_can_be_compared(day):
    data = {"y": DATA.y.to_numpy(), "day": day}
    fit = lm("y ~ factor(day)", data)
    assert fit.coefficients.index[1:].tolist() == ["factor(day)2020-01-02", "factor(day)2020-01-03"]
    np.testing.assert_allclose(fit.coefficients, BY_GROUP.coefficients)
    loaded = pickle.loads(pickle.dumps(fit))
    for twin in (fit, loaded, loaded.update()):
        np.testing.assert_allclose(twin.predict(data), fit.fitted_values)
        np.testing.assert_allclose(
            twin.predict({"day": ["2020-01-03", None]}), [fit.fitted_values[2], np.nan]
        )
    assert len(fit.plot_fit().axes[0].get_xticks()) == 3
    cutoff, last = datetime.date(2020, 1, 2), np.datetime64("2020-01-03", "ns")  # noqa: F841
    want = lm('y ~ I(g == "c")', DATA).coefficients
    for condition in (
        'day > "2020-01-02"',
        'day > as.Date("2020-01-02")',
        "cutoff < day",
        "day == last",
        'day %in% c("2020-01-03", "2021-01-01")',
    ):
        fit = pickle.loads(pickle.dumps(lm(f"y ~ I({condition})", data)))
        np.testing.assert_allclose(fit.coefficients, want, err_msg=condition)
        np.testing.assert_allclose(fit.predict(data), fit.fitted_values)
        assert lm("y ~ 1", data, subset=condition).nobs == 20


@pytest.mark.parametrize(
    ("term", "word"),
    [
        ("log(day)", "unit"),
        ("I(day - 1)", "unit"),
        ("I(day)", "unit"),
        ("I(day > 3)", "go with dates"),
        ('I(day > "01/02/2020")', "year first"),
        ('I(x > as.Date("2020-01-02"))', "another kind"),
    ],
)
def test_dates_are_no_numbers(term, word):
    with pytest.raises(ValueError, match=word):
        lm(f"y ~ {term}", DATA.assign(day=DAYS))


def test_a_missing_date_is_a_missing_value():
    data = DATA.assign(day=DAYS.where(np.arange(60) != 4))
    assert lm("y ~ factor(day)", data).nobs == lm('y ~ I(day > "2020-01-01")', data).nobs == 59


def test_dates_that_were_categories_predict_from_dates():
    fit = lm("y ~ day", DATA.assign(day=pd.Categorical(DAYS)))
    np.testing.assert_allclose(fit.predict({"day": DAYS}), fit.fitted_values)


IDS = [10**17 + int(k) for k in GROUP]
LARGE = {
    "int64": np.array(IDS),
    "list": IDS,
    "nullable": pd.array(IDS, "Int64"),
    "arrow": arrow(IDS),
    "polars": pl.Series(IDS, dtype=pl.UInt64),
    "polars 128": pl.Series(IDS, dtype=pl.Int128),
}


@pytest.mark.parametrize("ids", LARGE.values(), ids=LARGE)
def test_large_ids_stay_apart(ids):
    data = {"y": DATA.y.to_numpy(), "id": ids}
    for term in ("factor(id)", "C(id)", "as.character(id)", f"I(id == {IDS[1]}) + I(id %in% c({IDS[2]}))"):
        fit = pickle.loads(pickle.dumps(lm(f"y ~ {term}", data))).update()
        np.testing.assert_allclose(fit.coefficients, BY_GROUP.coefficients)
        np.testing.assert_allclose(fit.predict({"id": IDS[1:3]}), BY_GROUP.fitted_values[1:3])
    with pytest.raises(ValueError, match=str(IDS[0] + 3)):
        lm("y ~ factor(id)", data).predict({"id": [IDS[0] + 3]})


def test_large_integers_are_still_numbers():
    nanoseconds = 10**18 + 10**15 * np.arange(60)
    fit = lm("y ~ t", DATA.assign(t=nanoseconds))
    assert fit.coefficients.equals(lm("y ~ t", DATA.assign(t=nanoseconds.astype(float))).coefficients)
    assert fit.plot_fit().axes


def test_large_ids_with_a_gap():
    for ids in (pl.Series([None, *IDS[1:]]), [None, *IDS[1:]], [2**63 + i for i in IDS[1:]] + [None]):
        assert len(lm("y ~ factor(id)", {"y": DATA.y, "id": ids}).coefficients) == 3


COUNTS = [None, *range(1, 60)]
NUMBERS = {
    **{f"polars {t}": pl.Series(COUNTS).cast(t) for t in (pl.Int8, pl.UInt64, pl.Int128, pl.Float32)},
    "polars decimal": pl.Series(COUNTS).cast(pl.Decimal(10, 2)),
    "polars object": pl.Series(COUNTS, dtype=pl.Object),
    "polars table": pl.DataFrame({"k": COUNTS}),
    "arrow decimal": arrow([k and Decimal(k) for k in COUNTS]),
    "arrow uint8": arrow(COUNTS, pa.uint8()),
    "arrow half": pd.arrays.ArrowExtensionArray(pa.array(np.array(COUNTS, float).astype(np.float16))),
    "arrow dictionary": pd.arrays.ArrowExtensionArray(pa.array(COUNTS).dictionary_encode()),
    "pyarrow array": pa.chunked_array([COUNTS]),
    "pandas table": pd.DataFrame({"k": COUNTS}, dtype="Int64"),
    "sparse": pd.arrays.SparseArray(np.array(COUNTS, float)),
    "masked integers": np.ma.masked_equal(np.arange(60), 0),
    "masked column": np.ma.masked_equal(np.arange(60.0)[:, None], 0),
}


@pytest.mark.parametrize("k", NUMBERS.values(), ids=NUMBERS)
def test_rarer_numbers(k):
    want = lm("y ~ k", DATA.assign(k=np.array(COUNTS, float)))
    np.testing.assert_allclose(lm("y ~ k", {"y": DATA.y, "k": k}).coefficients, want.coefficients)


UNUSABLE = {
    "polars list": pl.Series([[1, 2]] * 60),
    "polars struct": pl.Series([{"a": 1}] * 60),
    "polars binary": pl.Series([b"a", b"b"] * 30),
    "polars null": pl.Series([None] * 60),
    "polars clock": pl.Series([datetime.time(1, i) for i in range(60)]),
    "polars duration": pl.Series([datetime.timedelta(i) for i in range(60)]),
    "arrow list": arrow([[1, 2]] * 60),
    "arrow struct": arrow([{"a": 1}] * 60),
    "arrow binary": arrow([b"a", b"b"] * 30),
    "arrow null": arrow([None] * 60),
    "arrow clock": arrow([datetime.time(1, i) for i in range(60)]),
    "intervals": pd.interval_range(0, 60),
    "bytes": np.array([b"a", b"b"] * 30),
    "mixed zones": [pd.Timestamp("2020", tz=zone).to_pydatetime() for zone in ("UTC", "Asia/Tokyo")] * 30,
}


@pytest.mark.parametrize("odd", UNUSABLE.values(), ids=UNUSABLE)
def test_unusable_types_are_refused_by_name(odd):
    with pytest.raises(ValueError, match="'odd'"):
        lm("y ~ odd", {"y": DATA.y, "odd": odd})


@quietly
@each(EVERY_KIND)
def test_an_arrow_table_is_data(model):
    table = pa.Table.from_pandas(DATA)
    np.testing.assert_allclose(model("y ~ x + g", table).predict(table), model("y ~ x + g", DATA).predict())


def test_a_table_of_one_column_is_a_response():
    want = krls(DATA[["x"]], DATA.y).fitted_values
    for y in (DATA[["y"]], pl.DataFrame({"y": DATA.y.to_numpy()}), DATA[["y"]].to_numpy()):
        np.testing.assert_allclose(krls(DATA[["x"]], y).fitted_values, want)
        assert gkrreg.sigma2_s2(y, want) == gkrreg.sigma2_s2(DATA.y, want)


def test_a_masked_value_is_never_used():
    hidden = np.ma.masked_greater([1.0, 2.0, 4.0, 99.0], 50)
    with pytest.raises(ValueError, match="y has a masked"):
        gkrreg.sigma2_s3(hidden, [1, 2, 3, 4], 0)
    X = np.ma.masked_greater(DATA[["x", "z"]].to_numpy(), 2)
    assert lm("y ~ X", {"y": DATA.y, "X": X}).nobs == (DATA.z <= 2).sum() < 60


def test_patsys_contrast_matrix():
    fit = lm("y ~ C(g, ContrastMatrix([[1, 0], [0, 1], [-1, -1]], ['p', 'q']))", DATA)
    np.testing.assert_allclose(fit.coefficients, lm("y ~ C(g, Sum)", DATA).coefficients)
    assert [name[-1] for name in fit.coefficients.index[1:]] == ["p", "q"]
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fit)).predict(DATA), fit.fitted_values)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.sets(st.text("aAbBzZ019 _-.~\x01", max_size=4), max_size=12))
def test_ascii_levels_sort_by_the_same_rule_as_others(texts):
    assert collation.in_order(texts) == sorted(texts, key=collation.sort_key)
