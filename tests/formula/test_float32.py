"""Columns of float32 are compared and grouped as the decimals that they stand for."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from gkrreg import fit_many, lm
from tests.helpers import EVERY_KIND, each, quietly, sample

DOUBLE = sample(80, outliers=0).drop(columns="g").assign(dose=np.resize([0.1, 0.2, 0.3, 0.7], 80))
SINGLE = DOUBLE.astype({"dose": np.float32})
ARRAYS = {name: column.to_numpy() for name, column in SINGLE.items()}
CONTAINERS = {
    "pandas": SINGLE,
    "nullable": SINGLE.astype({"dose": "Float32"}),
    "backed by Arrow": SINGLE.astype({"dose": "float32[pyarrow]"}),
    "index": SINGLE.set_index("dose"),
    "dict": ARRAYS,
    "polars": pl.DataFrame(ARRAYS),
    "Arrow": pa.table(ARRAYS),
}
TERMS = [
    "I(dose > 0.2)",
    "I(0.2 >= dose)",
    "I(dose == 0.3)",
    "I(dose %in% c(0.1, 0.7))",
    "I((dose * 10) <= 2)",
    "I(dose - 0.2 > 0)",
    "I(dose > median(dose) - 0.05)",
    "I(dose.clip(0, 1) > 0.2)",
    "I(np.abs(dose) > 0.2)",
    "ifelse(dose > 0.2, x, 0)",
    "cut(dose, c(0, 0.1, 0.2, 0.8))",
    "factor(dose)",
    "C(dose, levels = c(0.7, 0.3, 0.2, 0.1))",
    "floor(10 * dose)",
    "np.floor(10 * dose)",
]


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("data", CONTAINERS.values(), ids=CONTAINERS)
def test_a_term_is_that_of_the_decimals(term, data):
    expected = lm(f"y ~ {term}", DOUBLE)
    fit = lm(f"y ~ {term}", data)
    pd.testing.assert_series_equal(fit.coefficients, expected.coefficients)
    assert_allclose(fit.predict(DOUBLE), expected.fitted_values)
    assert_allclose(fit.predict(data), expected.fitted_values)
    assert_allclose(expected.predict(data), expected.fitted_values)


@quietly
@each(EVERY_KIND)
def test_every_model_keeps_the_rows_at_the_limit(model):
    fit = pickle.loads(pickle.dumps(model("y ~ x + factor(dose)", SINGLE, subset="dose <= 0.3")))
    assert fit.nobs == 60
    assert fit.update(subset="dose <= 0.2").nobs == 40


@quietly
@pytest.mark.parametrize(
    "options", [{"weights": "1 + (dose > 0.2)"}, {"cluster": "cut(dose, c(0, 0.1, 0.2, 1))"}]
)
def test_options_read_decimals_in_an_update_too(options):
    expected = lm("y ~ x", DOUBLE, **options).vcov()
    fit = lm("y ~ x", SINGLE, **options)
    assert_allclose(fit.vcov(), expected)
    assert_allclose(pickle.loads(pickle.dumps(fit)).update().vcov(), expected)


def test_constants_that_are_no_short_decimals():
    data = DOUBLE.assign(share=np.float32([1 / 3, 2 / 3] * 40))
    lowest = data.share.min()  # noqa: F841
    assert lm("y ~ x", data, subset="share == 1/3").nobs == 40
    assert lm("y ~ x", data, subset="share - lowest <= 0").nobs == 40


def test_float64_keeps_every_digit():
    data = SINGLE.assign(fine=np.resize([0.2, 0.2 + 1e-9], 80))
    assert lm("y ~ x", data, subset="dose > 0 & fine < 0.2000000005").nobs == 40


def test_arithmetic_takes_the_stored_values():
    assert (lm("y ~ I(2 * dose)", SINGLE).model_matrix().iloc[:, 1] == 2 * SINGLE.dose.astype(float)).all()


def test_groups_are_found_by_their_decimals():
    fits = fit_many(lm, "y ~ x", SINGLE, by="dose", subset="dose <= 0.2")
    assert len(fits) == 2
    assert_allclose(fits[0.2].coefficients, lm("y ~ x", DOUBLE, subset="dose == 0.2").coefficients)


def test_a_stored_fit_keeps_the_levels_that_it_was_fitted_with():
    recipe = lm("y ~ factor(dose)", SINGLE.astype(float))._sample.recipe
    earlier = replace(recipe, learnt=replace(recipe.learnt, is_float32={}))
    assert earlier.apply(SINGLE).variables["factor(dose)"].levels[0] == "0.100000001490116"


def test_whole_numbers_and_seven_digits_are_kept():
    data = DOUBLE.assign(
        id=np.float32([16777216, 16777218, 123456704, 5] * 20), v=np.float32([1.234567, 2] * 40)
    )
    assert lm("y ~ x", data, subset="id == 123456704").nobs == 20
    assert lm("y ~ factor(v)", data).model.v.nunique() == 2
    assert lm("y ~ 0 + factor(v)", data).coefficients.index[0] == "factor(v)1.234567"


def test_arithmetic_after_a_comparison_takes_the_stored_values():
    column = lm("y ~ I((x > -9) * dose)", SINGLE).model_matrix().iloc[:, 1]
    assert (column == SINGLE.dose.astype(float)).all()
