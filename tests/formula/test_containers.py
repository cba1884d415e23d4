"""Row labels in tables other than pandas', and new data that are no table."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from gkrreg import fit_many, krls, lm
from tests.helpers import EVERY_KIND, each, quietly, sample

DATA = sample(outliers=0)
SHUFFLED = DATA.drop(columns="g").sort_values("y")
INDEXED = {
    "unnamed": SHUFFLED,
    "named": SHUFFLED.rename_axis("id"),
    "two levels": SHUFFLED.set_index(DATA.g.astype(object).rename("g"), append=True),
    "range": SHUFFLED.set_axis(pd.RangeIndex(100, 160)),
}


@pytest.mark.parametrize("data", INDEXED.values(), ids=INDEXED)
def test_an_arrow_table_is_the_dataframe_that_it_was_made_from(data):
    table = pa.table(data)
    fit = lm("y ~ .", table)
    expected = lm("y ~ .", data)
    assert list(fit.coefficients.index) == ["(Intercept)", "x", "z"]
    for result in (fit.residuals, fit.predict(table), fit.augment(table)):
        assert list(result.index) == list(data.index)
    assert list(fit.augment(table).columns) == list(expected.augment(data).columns)
    assert list(fit_many(lm, "~ 1", data, responses=table).coefficients.index) == ["y", "x", "z"]


@quietly
@each(EVERY_KIND)
@pytest.mark.parametrize("container", [pa.table, lambda data: pl.from_arrow(pa.table(data))])
def test_the_index_is_no_predictor_in_any_model(model, container):
    assert_allclose(model("y ~ .", container(SHUFFLED)).fitted_values, model("y ~ .", SHUFFLED).fitted_values)


def test_the_index_is_no_column_of_a_matrix_call():
    assert krls(pa.table(SHUFFLED[["x", "z"]]), SHUFFLED.y).X.shape[1] == 2


def test_a_named_index_is_a_variable_still():
    assert list(lm("y ~ g", pa.table(DATA.set_index("g"))).coefficients.index) == ["(Intercept)", "gb", "gc"]


def test_a_filtered_arrow_table_has_lost_its_range():
    assert list(lm("y ~ x", pa.table(INDEXED["range"]).slice(10)).residuals.index) == list(range(50))


OTHER_ORDER = SHUFFLED.sort_values("z")
MISALIGNED = {
    "Arrow responses": lambda: fit_many(lm, "~ x", SHUFFLED, responses=pa.table(OTHER_ORDER)),
    "polars responses": lambda: fit_many(lm, "~ x", SHUFFLED, responses=pl.from_arrow(pa.table(OTHER_ORDER))),
    "Arrow responses, sorted": lambda: fit_many(lm, "~ x", SHUFFLED, responses=pa.table(DATA[["y"]])),
    "Arrow data": lambda: fit_many(lm, "~ x", pa.table(SHUFFLED), responses=OTHER_ORDER),
    "Arrow weights": lambda: lm("y ~ x", SHUFFLED, weights=pa.table(OTHER_ORDER[["z"]].abs())),
    "weights for Arrow": lambda: lm("y ~ x", pa.table(SHUFFLED), weights=OTHER_ORDER.z.abs()),
    "dict of Series": lambda: fit_many(lm, "~ x", {"x": SHUFFLED.x}, responses=OTHER_ORDER),
    "two dicts": lambda: fit_many(lm, "~ x", {"x": SHUFFLED.x}, responses={"y": OTHER_ORDER.y}),
    "no data": lambda: fit_many(lm, "~ SHUFFLED$x", responses=OTHER_ORDER),
}


@pytest.mark.parametrize("call", MISALIGNED.values(), ids=MISALIGNED)
def test_rows_in_another_order_are_refused(call):
    with pytest.raises(ValueError, match="another index"):
        call()


def test_responses_in_the_order_of_a_dict_are_fitted():
    for x in (SHUFFLED.x, SHUFFLED.x.to_numpy()):
        fits = fit_many(lm, "~ x", {"x": x}, responses=SHUFFLED[["y"]])
        assert_allclose(fits.coefficients.loc["y"], lm("y ~ x", DATA).coefficients)


@pytest.mark.parametrize("layout", ["dok", "lil", "coo", "csr", "bsr"])
@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csr_matrix])
def test_responses_in_every_sparse_layout(layout, kind):
    counts = np.random.default_rng(1).poisson(2, (60, 3)).astype(float)
    fits = fit_many(lm, "~ x", DATA, responses=kind(counts).asformat(layout))
    assert_allclose(fits.coefficients, fit_many(lm, "~ x", DATA, responses=counts).coefficients)


@pytest.mark.parametrize("options", [{"formula": "~ I(x * k)"}, {"formula": "~ x", "weights": "k + z^2"}])
def test_a_response_hides_no_constant_of_its_name(options):
    k = 2  # noqa: F841
    fits = fit_many(lm, data=DATA, responses=pd.DataFrame({"k": DATA.y}), **options)
    assert_allclose(fits["k"].coefficients, fits.coefficients.loc["k"])


@quietly
@each(EVERY_KIND)
def test_a_series_is_one_new_row(model):
    data = DATA.set_axis([f"row {k}" for k in range(60)])
    fit = model("y ~ x + g", data)
    pd.testing.assert_series_equal(fit.predict(data.iloc[4]), fit.predict(data.iloc[[4]]))
    fit = model("y ~ x + z", data)
    means = data[["x", "z"]].mean()
    assert_allclose(fit.predict(means), fit.predict(means.to_frame().T))


def test_a_series_with_a_predictors_name_is_its_column():
    fit = lm("y ~ x", DATA)
    assert_allclose(fit.predict(DATA.x), fit.fitted_values)


def test_a_row_serves_intervals_and_augment_and_a_matrix_call():
    data = DATA.assign(w=1 + DATA.z**2)
    fit = lm("y ~ x + g", data, weights="w")
    options = {"interval": "prediction", "weights": "w"}
    assert_allclose(fit.predict(data.iloc[3], **options), fit.predict(data.iloc[[3]], **options))
    assert fit.augment(newdata=data.iloc[3]).fitted[3] == pytest.approx(fit.fitted_values[3])
    X = DATA[["x", "z"]].rename(index=str)
    fit = krls(X, DATA.y.to_numpy())
    assert_allclose(fit.predict(X.iloc[3][::-1]), fit.fitted_values.iloc[[3]])
