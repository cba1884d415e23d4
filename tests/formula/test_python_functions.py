"""The user's own functions and variables in a formula."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import gkrreg
from gkrreg import lm
from tests.helpers import sample

DATA = sample().assign(k=np.arange(60) % 5 + 1).sort_values("x")
degree = 2


@pytest.mark.parametrize(
    "column",
    [
        DATA.k,
        DATA.k.astype("int8"),
        DATA.k.astype("Int64"),
        DATA.k.astype("int64[pyarrow]"),
        DATA.x.astype("float32"),
        DATA.k > 2,
        DATA.g,
        DATA.k.astype(pd.CategoricalDtype([5, 4, 3, 2, 1, 0], ordered=True)),
        pd.to_datetime(DATA.k, unit="D"),
    ],
    ids=lambda column: str(column.dtype),
)
def test_a_function_gets_the_column_as_it_is(column):
    seen = []

    def spy(values):
        seen.append(values)
        return values == column.iloc[0]

    fit = lm("y ~ spy(v)", DATA.assign(v=column))
    fit.update()
    for values in seen:
        # Integers are widened, so that they cannot overflow.
        pd.testing.assert_series_equal(
            values, column.astype("int64") if column.dtype == "int8" else column, check_names=False
        )
    np.testing.assert_allclose(fit.predict(DATA.assign(v=column)[:7]), fit.fitted_values[:7])


def test_numpy_gets_floats():
    fit = lm("y ~ np.square(k)", DATA.assign(k=(DATA.k * 20).astype("int8")))
    np.testing.assert_allclose(fit.fitted_values, lm("y ~ I(k^2)", DATA).fitted_values)


def test_a_labelled_result_is_aligned_or_refused():
    exposure = DATA.k.sort_index()
    functions = {
        "rate": lambda values: values / exposure,
        "by_position": lambda values: pd.Series(values.to_numpy() / DATA.k.to_numpy()),
        "backwards": lambda values: (values / DATA.k)[::-1],
    }
    for f in functions.values():  # noqa: B007
        np.testing.assert_allclose(lm("y ~ f(x)", DATA).coefficients, lm("y ~ I(x / k)", DATA).coefficients)
    f = partial(pd.Series.set_axis, labels=range(1, 61))  # noqa: F841
    with pytest.raises(ValueError, match=r"f\(x\).*other row labels"):
        lm("y ~ f(x)", DATA)


BY_ROW_LABEL = pd.Series(np.arange(3000.0))
OF_OTHER_ROWS = {
    "largest": lambda v: v / v.max(),
    "centred": lambda v: v - v.median(),
    "rank": lambda v: v.rank(),
    "running": lambda v: v.cumsum(),
    "frequency": lambda v: v.map(v.value_counts()) + v,
    "winsorised": lambda v: v.clip(upper=v.quantile(0.7)),
    "codes": lambda v: v.astype("category").cat.codes,
    "label": lambda v: v + BY_ROW_LABEL[v.index],
}


@pytest.mark.parametrize("f", OF_OTHER_ROWS.values(), ids=OF_OTHER_ROWS)
@pytest.mark.parametrize("n", [60, 2500])
def test_a_function_of_other_rows_never_mispredicts(f, n):
    data = sample(n).assign(k=np.random.default_rng(n).integers(1, 6, n))
    fit, refused = lm("y ~ f(k)", data), 0
    for rows in ([0], [7], [3, 4], range(20, 50), range(n)):
        try:
            got = fit.predict({"k": data.k.to_numpy()[rows]})
        except ValueError as error:
            assert "other rows" in str(error)
            refused += 1
        else:
            np.testing.assert_allclose(got, fit.fitted_values[list(rows)])
    assert refused


def test_dependence_that_only_new_rows_bring_out():
    def filled(values):
        return values.fillna(values.mean())

    with pytest.raises(ValueError, match="other rows"):
        lm("y ~ filled(x)", DATA).predict({"x": [np.nan, 5]})


def test_a_function_whose_variable_changed_is_caught():
    power = [2]

    def bend(values):
        return values ** power[0]

    fit = lm("y ~ bend(x)", DATA)
    power[0] = 3
    with pytest.raises(ValueError, match="changed since the fit"):
        fit.predict(DATA)


@pytest.mark.parametrize(
    "term", ["x.fillna(0)", "np.nan_to_num(x)", "zeroed(x)", "np.where(np.isnan(x), 0, x)"]
)
def test_filling_gaps_keeps_their_rows(term):
    def zeroed(values):
        return values.fillna(0)

    data = DATA.assign(x=DATA.x.where(DATA.k > 1))
    fit, want = gkrreg.gkrr(f"y ~ {term}", data, "s2"), gkrreg.gkrr("y ~ x", data.fillna(0), "s2")
    np.testing.assert_allclose(fit.predict(data), want.fitted_values)
    assert lm(f"y ~ x + I({term}^2)", data).nobs == 48


def test_a_function_that_hides_gaps_by_accident_does_not_keep_them():
    def high(values):
        return 1 * (values > 0)

    with pytest.warns(gkrreg.DataWarning, match=r"high\(x\) has a value although.*12 rows"):
        assert lm("y ~ high(x)", DATA.assign(x=DATA.x.where(DATA.k > 1))).nobs == 48


def test_a_series_serves_as_a_lookup_table():
    scores = pd.Series({"c": 5, "a": 1, "b": 2})  # noqa: F841
    fit = pickle.loads(pickle.dumps(lm("y ~ g.map(scores)", DATA)))
    want = lm("y ~ s", DATA.assign(s=DATA.g.map({"a": 1, "b": 2, "c": 5})))
    np.testing.assert_allclose(fit.predict(DATA), want.fitted_values)


def counts(degree):
    def inner(part):
        return len(lm("y ~ poly(x, degree)", part).coefficients)

    parts = [DATA[:30], DATA[30:]]
    return [
        *map(lambda part: len(lm("y ~ poly(x, degree)", part).coefficients), parts),  # noqa: C417
        *(len(lm("y ~ poly(x, degree)", part).coefficients) for part in parts),
        *(lambda: [inner(part) for part in parts])(),
    ]


def fitter(degree):
    return lambda part: lm("y ~ poly(x, degree)", part)


def threaded(degree):
    with ThreadPoolExecutor(1) as pool:
        return list(pool.map(lambda part: lm("y ~ poly(x, degree)", part), [DATA]))


def test_the_enclosing_functions_variable_beats_a_global():
    assert counts(4) == [5] * 6
    for out_of_reach in (lambda: fitter(4)(DATA), lambda: threaded(4)):
        with pytest.raises(ValueError, match="degree=degree"):
            out_of_reach()
