"""Columns of a table by name, tables as terms, index levels, and is.na."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gkrreg import lm
from tests.helpers import sample

DATA = sample()
PLAIN = lm("y ~ x", DATA)


@pytest.mark.parametrize("term", ["d$x", 'd[, "x"]', 'd[["x"]]', "d[, 2]"])
@pytest.mark.parametrize("given", [True, False])
def test_a_column_of_a_named_table(term, given):
    d = DATA.copy()
    fit = lm(f"d$y ~ {term}", d if given else None)
    assert list(fit.coefficients.index) == ["(Intercept)", term]
    assert_allclose(fit.coefficients, PLAIN.coefficients)
    assert_allclose(fit.update(". ~ . + d$z").coefficients, lm("y ~ x + z", d).coefficients)


def test_new_rows_need_only_the_columns_own_name():
    d = DATA[["y", "x"]]
    assert lm("d$y ~ .", d).terms == ["x"]
    assert_allclose(lm("y ~ d$x", d).predict({"x": [5]}), PLAIN.predict({"x": [5]}))


def test_a_table_with_other_rows_is_refused():
    other = DATA.iloc[::-1]  # noqa: F841
    with pytest.raises(ValueError, match="rows may not match"):
        lm("y ~ other$x", DATA)


def test_a_table_as_a_term_keeps_its_names():
    data = {"y": DATA.y, "X": DATA[["x", "z"]]}
    fit = lm("y ~ X", data)
    assert list(fit.coefficients.index[1:]) == ["Xx", "Xz"]
    stored = pickle.loads(pickle.dumps(fit))
    assert list(stored.update(". ~ scale(X)").coefficients.index[1:]) == ["scale(X)x", "scale(X)z"]


def test_scale_of_poly():
    fit = lm("y ~ scale(poly(x, 2))", DATA)
    assert list(fit.coefficients.index[1:]) == ["scale(poly(x, 2))1", "scale(poly(x, 2))2"]
    assert_allclose(fit.model_matrix().std(), [0, 1, 1])
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(DATA.head(1)), fit.fitted_values[:1])


def test_is_na_keeps_its_rows():
    data = DATA.assign(x=DATA.x.mask(np.arange(60) % 7 == 0))
    fit = lm("y ~ is.na(x) + ifelse(is.na(x), 0, x)", data, na_action="fail")
    by_hand = lm("y ~ gap + x", data.assign(gap=data.x.isna(), x=data.x.fillna(0)))
    assert fit.coefficients.index[1] == "is.na(x)TRUE"
    assert_allclose(fit.predict(data), by_hand.fitted_values)
    assert lm("y ~ z", data, subset="!is.na(x)").nobs == 51


def test_index_levels_are_variables():
    data = DATA.set_index(["g", "z"])
    fit = lm("y ~ . + g + I(z^2)", data, cluster="z")
    assert_allclose(fit.coefficients, lm("y ~ x + g + I(z^2)", DATA).coefficients)
    assert_allclose(fit.predict(data), fit.predict(DATA))
    assert len(fit.augment(data)) == 60


def test_a_constant_in_a_call_comes_before_an_index_level():
    z = 2  # noqa: F841
    fit = lm("y ~ I(x / z)", DATA.set_index("z"))
    assert_allclose(fit.predict(DATA.set_index("z")), PLAIN.fitted_values)
