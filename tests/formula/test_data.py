"""Tables as users have them."""

import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gkrreg
from gkrreg import gkrr, lm
from tests.helpers import EVERY_KIND, ROOT, each, quietly, sample

DATA = sample().assign(k=np.arange(60) % 7, flag=np.arange(60) % 4 == 0)
FORMULA = "y ~ x + k + g + flag"
FORMS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda d: d.assign(
        g=pd.arrays.ArrowExtensionArray(pa.array(d.g.to_numpy(object, na_value=None)).dictionary_encode())
    ),
    "object": lambda d: d.astype(object),
    "object with NA": lambda d: d.astype(object).where(d.notna(), pd.NA),
    "decimal": lambda d: d.assign(x=[Decimal(value) if value == value else None for value in d.x]),
    "categorical": lambda d: d.assign(g=pd.Categorical(d.g, ["unused", "a", "b", "c"])),
    "polars": lambda d: pl.DataFrame(d.astype(object).where(d.notna(), None).to_dict("list")),
    "polars enum": lambda d: FORMS["polars"](d).with_columns(pl.col("g").cast(pl.Enum(["a", "b", "c"]))),
    "polars categorical": lambda d: FORMS["polars"](d).with_columns(pl.col("g").cast(pl.Categorical)),
    "lists": lambda d: d.to_dict("list"),
    "arrays": lambda d: {name: d[name].to_numpy() for name in d},
    "masked": lambda d: {**d, "x": np.ma.masked_equal(d.x.fillna(-99).to_numpy(), -99)},
    "records": lambda d: d.to_records(index=False),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("gaps", [False, True])
def test_same_values_give_the_same_fit(form, gaps):
    data = DATA.copy()
    if gaps:
        data = data.astype({"flag": object, "k": float})
        data.loc[3, "x"], data.loc[5, "g"], data.loc[8, "flag"], data.loc[9, "k"] = np.nan, None, None, np.nan
    want, got = lm(FORMULA, data), lm(FORMULA, form(data))
    assert got.nobs == 60 - 4 * gaps
    pd.testing.assert_series_equal(got.coefficients, want.coefficients)
    np.testing.assert_allclose(want.predict(form(data)), want.predict(data))
    assert want.predict(data).isna().sum() == 4 * gaps


def test_an_arrow_dictionary_is_text_unless_ordered():
    reversed_rows = DATA[::-1].reset_index(drop=True)
    assert list(lm("y ~ g", FORMS["arrow dictionary"](reversed_rows)).coefficients.index) == [
        "(Intercept)",
        "gb",
        "gc",
    ]


def test_categories_keep_their_order():
    data = DATA.assign(g=pd.Categorical(DATA.g, ["c", "a", "b"]), o=pd.Categorical(DATA.k % 3, ordered=True))
    fit = lm("y ~ g + o", data)
    assert list(fit.coefficients.index) == ["(Intercept)", "ga", "gb", "o.L", "o.Q"]
    assert fit.predict({"g": ["a"], "o": [0]})[0] == pytest.approx(fit.fitted_values[0])


@each(EVERY_KIND)
def test_index_is_kept_and_data_is_neither_changed_nor_shared(model):
    data = sample().set_axis(list("pqr") * 20)
    arrays = {name: data[name].to_numpy(copy=True) for name in data}
    before, fit, from_arrays = data.copy(), model("y ~ x + g", data), model("y ~ x + g", arrays)
    pd.testing.assert_frame_equal(data, before)
    assert fit.residuals.index.equals(data.index) and fit.predict(data[:2]).index.tolist() == ["p", "q"]
    arrays["x"][:], arrays["y"][:] = 0, 0
    np.testing.assert_allclose(from_arrays.predict(), fit.predict())
    np.testing.assert_allclose(from_arrays.model[["y", "x"]], before[["y", "x"]])


@pytest.mark.parametrize(
    ("values", "word"),
    [
        ([f"{i},5" for i in range(60)], "decimal"),
        ([*map(str, range(59)), "n.d."], "'n.d.'"),
        ([*np.arange(59) / 2, "<0.1"], "'<0.1'"),
    ],
)
def test_numbers_left_as_text_are_refused(values, word):
    data = DATA.assign(dose=pd.Series(values, dtype=object))
    for formula in ("y ~ dose", "y ~ x:dose", "dose ~ x"):
        with pytest.raises(ValueError, match=f"(?s)'dose'.*{word}"):
            lm(formula, data)
    few = DATA.assign(dose=[str(i % 12) for i in range(60)])
    with pytest.raises(ValueError, match=r"factor\(dose\)"):
        lm("y ~ dose", few)
    assert len(lm("y ~ factor(dose)", few).coefficients) == 12


@pytest.mark.parametrize(
    ("column", "word"),
    [
        (pd.date_range("2020", periods=60), "Timedelta"),
        (pd.date_range("2020", periods=60, tz="UTC"), "Timedelta"),
        (pd.date_range("2020", periods=60).date, "Timedelta"),
        (pd.to_timedelta(range(60), "D"), "Timedelta"),
        (np.arange(60) * 1j, "complex"),
        ([[1]] * 60, "list"),
        (np.r_[np.inf, np.ones(59)], "infinite"),
        (np.nan, "missing in every row"),
    ],
)
def test_unusable_columns_are_named(column, word):
    data = DATA.assign(odd=column)
    with pytest.raises(ValueError, match=f"'odd'.*{word}"):
        lm("y ~ x + odd", data)
    assert lm("y ~ . - odd", data).nobs == 60


@pytest.mark.parametrize(
    ("data", "word"),
    [
        ({"y": [1, 2, 3], "x": [1, 2]}, "2 values"),
        ({"y": DATA.y, "x": DATA.x[::-1]}, "another index"),
        (pd.concat([DATA, DATA.x], axis=1), "several columns"),
        (DATA.rename(columns={"x": "X"}), "Did you mean 'X'"),
        (DATA.rename(columns={"y": "\ufeffy"}), "Did you mean"),
        (DATA.rename(columns={"x": " x "}), "Did you mean"),
        (pd.DataFrame({"y;x": ["1;2"]}), "separator"),
        (DATA[:0], "No rows"),
        (DATA.to_numpy(), "DataFrame"),
        (pl.LazyFrame({"y": [1]}), "collect"),
    ],
)
def test_bad_tables(data, word):
    with pytest.raises((ValueError, TypeError), match=word):
        lm("y ~ x", data)


@pytest.mark.parametrize("spelling", ["é ", "e\u0301", "\u00a0é", "É"])
def test_levels_that_look_alike_warn(spelling):
    with pytest.warns(gkrreg.DataWarning, match="look alike"):
        assert len(lm("y ~ g", DATA.replace({"g": {"b": "é", "c": spelling}})).coefficients) == 3


def test_a_missing_column_hidden_by_a_variable_is_named():
    width = 3  # noqa: F841
    with pytest.raises(ValueError, match="data has no column 'width'"):
        lm("y ~ x + width", DATA)


def test_subsets():
    data = DATA.set_axis(range(100, 160))
    mask = data.x > 0
    want = gkrr("y ~ x", data[mask], "s3")
    for subset in (
        mask,
        mask[::-1],
        mask.to_numpy(),
        list(mask),
        mask.astype("boolean"),
        np.flatnonzero(mask),
        "x > 0",
        data.index[mask],
        1 * mask,
        (1.0 * mask).to_numpy(),
        mask.to_frame(),
        pl.Series(mask.to_numpy()),
        np.ma.array(np.ones(60, bool), mask=~mask),
        "1 * (x > 0)",
    ):
        pd.testing.assert_series_equal(gkrr("y ~ x", data, "s3", subset=subset).residuals, want.residuals)
    for subset in (
        [-1, 2],
        [60],
        [True] * 3,
        [0.5],
        "x",
        3,
        pd.Series([True] * 60),
        [0, 1, 1],
        pd.Index([5, 6, 7]),
    ):
        with pytest.raises((ValueError, TypeError), match="subset"):
            gkrr("y ~ x", data, subset=subset)


def test_an_index_as_subset_holds_labels():
    data = DATA.sort_values("x")
    assert lm("y ~ z", data, subset=data.index[data.z > 0]).model.z.min() > 0
    repeated = DATA.set_index("g")
    assert lm("y ~ x", repeated, subset=repeated.index[repeated.index == "a"]).nobs == 20
    with pytest.raises(ValueError, match="labels repeat"):
        lm("y ~ x", repeated, subset=repeated.index[repeated.x > 0])


def test_rows_outside_the_subset_are_not_checked_but_shape_the_basis_as_in_r():
    data = DATA.assign(z=DATA.z.where(DATA.k > 0, np.inf))
    fit = lm("y ~ log(k) + z + scale(x)", data, subset="k > 0")
    plain = lm("y ~ log(k) + z + x", data[data.k > 0])
    assert fit.coefficients.iloc[-1] == pytest.approx(plain.coefficients.iloc[-1] * data.x.std())


@quietly
@each(EVERY_KIND)
def test_dropped_rows_are_counted(model):
    data = sample()
    data.loc[[3, 4], "x"] = np.nan
    fit = model("y ~ x", data, na_action="omit")
    assert "2 observations deleted due to missingness" in str(fit.summary())
    assert fit.residuals.index.equals(data.dropna().index)


def test_values_that_a_term_leaves_undefined():
    with pytest.raises(ValueError, match=r"sqrt\(x\).*omit"):
        gkrr("y ~ sqrt(x)", DATA)
    with pytest.warns(gkrreg.DataWarning, match=r"log\(x\) > -1"):
        assert lm("y ~ I(log(x) > -1)", DATA).nobs == (DATA.x > 0).sum()


@pytest.mark.parametrize(
    ("newdata", "word"),
    [
        ({"x": [1], "g": ["new"], "k": [1]}, "g has the level 'new'"),
        ({"x": [1], "g": ["a"], "k": [99]}, r"factor\(k\) has the level '99'"),
        ({"x": ["one"], "g": ["a"], "k": [1]}, "'x' was numeric"),
        ({"x": [np.inf], "g": ["a"], "k": [1]}, "infinite"),
        ({"g": ["a"], "k": [1]}, "no column 'x'"),
    ],
)
def test_bad_new_data(newdata, word):
    x = [1]  # noqa: F841
    with pytest.raises(ValueError, match=word):
        lm("y ~ x + g + factor(k)", DATA).predict(newdata)


@each(EVERY_KIND)
def test_an_id_column_is_refused_by_name(model):
    for n in (60, 30_000) if model not in (gkrreg.kreg, gkrreg.krls) else (30_000,):
        with pytest.raises(ValueError, match="term id"):
            model("y ~ .", sample(n).assign(id=[f"row {i}" for i in range(n)]))
    with pytest.raises(ValueError, match=r"term factor\(x\) has over"):
        model("y ~ factor(x)", sample(30_000))


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_huge_designs_are_refused_under_a_memory_cap():
    code = """
import resource, numpy as np, gkrreg
n = 200_000
data = {"y": np.arange(n) % 7, "id": [f"row {i}" for i in range(n)], "a": np.arange(n) % 2000}
data["y2"] = np.arange(n) % 501
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**30,) * 2)
for formula in ("y ~ .", "y ~ factor(a)", "y ~ poly(a, 1900)", "y ~ factor(a %% 1400)",
                "y ~ te(cr(a, df=80), cr(y2, df=80))", "y ~ cr(a, df=1900)", "y ~ poly(a, 1400)"):
    try:
        gkrreg.gkrr(formula, data)
    except ValueError as error:
        print(error)
"""
    lines = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).splitlines()
    assert "limit" in lines[0] and "term id" in lines[0]
    assert "limit" in lines[1] and "factor(a)" in lines[1]
    assert "limit" in lines[2] and "poly(a, 1900)" in lines[2]
    assert "memory" in lines[3] and "memory" in lines[6] and "poly(a, 1400)" in lines[6]
    assert "limit" in lines[4] and "te(" in lines[4] and "limit" in lines[5]


def test_too_many_terms_are_refused_before_any_is_computed():
    def never(*args):
        raise AssertionError

    with pytest.raises(ValueError, match="limit of 5,000 columns"):
        lm("y ~ " + " + ".join(f"never(x, {i})" for i in range(5001)), DATA)
    with pytest.raises(ValueError, match="16,383 terms, past the limit"):
        lm("y ~ .^14", dict.fromkeys("yabcdefghijklmn", DATA.x))
