"""A pickle holds nothing of the rows outside the subset, and the loaded fit still works as before."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import fit_many, lm, rlm
from tests.helpers import EVERY_KIND, each, quietly, sample

pytestmark = quietly
SECRET = 123456.789
INSIDE = 'site == "A"'


def patients():
    """Ten patients of six rows. The last five, at site B, are to be left out."""
    data = sample().assign(id=np.repeat([f"PAT{k}" for k in range(10)], 6), site=np.repeat(["A", "B"], 30))
    data["w"] = 2 + data.x
    data.loc[40, ["y", "z", "w"]] = SECRET
    data.loc[3, "y"] = np.nan
    return data.set_axis(data.id + "-" + data.index.astype(str)).rename_axis(None)


def reloaded(result):
    stored = pickle.dumps(result)
    assert not [
        k for k in range(5, 10) if f"PAT{k}".encode() in stored or f"PAT{k}".encode("utf-32-le") in stored
    ]
    assert np.float64(SECRET).tobytes() not in stored and np.array(SECRET, ">f8").tobytes() not in stored
    return pickle.loads(stored)


@each(EVERY_KIND)
def test_every_kind_of_fit(model):
    data = patients().dropna()
    fit = model("y ~ x", data, subset=INSIDE)
    loaded = reloaded(fit)
    assert loaded.model.equals(fit.model) and str(loaded.summary()) == str(fit.summary())
    assert_allclose(loaded.update().fitted_values, fit.fitted_values)


@pytest.mark.parametrize("categorical", [False, True])
@pytest.mark.parametrize(
    "right",
    [
        "x + id",
        "factor(id, labels = 'p') + x",
        "interaction(id, g)",
        "as.numeric(factor(id)) + x",
        "scale(x) + I(x^2 - mean(x))",
        "poly(z, 4)",
        "center(z) + standardize(x)",
        "cr(x, df = 3) - 1",
        "z.clip(-1, 1) + id.str.len():x",
        "x.shift(-1) + x.rank()",
        "x | id",
        "x | id:g",
    ],
)
def test_every_kind_of_term(right, categorical):
    data = patients()[::-1]
    if categorical:
        data = (
            data.astype({"id": "category"}).set_index("id", append=True, drop=False).rename_axis(["a", "b"])
        )
    fit = lm(f"y ~ {right}", data, subset=INSIDE, weights="w / mean(w)", cluster="id", na_action="exclude")
    loaded = reloaded(fit)
    for again in (loaded.update(), reloaded(loaded.update()).update(), loaded.update().update()):
        assert_allclose(again.coefficients, fit.coefficients, rtol=1e-6)
        assert_allclose(again.prior_weights, fit.prior_weights)
    assert loaded.residuals.index.tolist() == fit.residuals.index.tolist()
    if "shift" not in right:
        assert_allclose(loaded.predict(data[-20:-6]), fit.predict(data[-20:-6]))


def test_options_with_a_value_for_each_row():
    data = patients().astype({"id": "category"})
    fit = lm("y ~ x", data, subset=[7, 7, *range(29, 8, -1)], weights=data.w, cluster=[data.id, data.g])
    loaded = reloaded(fit)
    assert_allclose(loaded.update().vcov(), fit.vcov())
    assert_allclose(loaded.update(weights=data.w**2).vcov(), fit.update(weights=data.w**2).vcov())
    assert loaded.augment(data).equals(fit.augment(data))


def test_a_list_of_those_left_out():
    withdrawn = [f"PAT{k}" for k in range(5, 10)]  # noqa: F841
    fit = lm("y ~ x", patients(), subset="!(id %in% withdrawn)")
    assert_allclose(reloaded(fit).update().coefficients, fit.coefficients)


@pytest.mark.parametrize("right", ["id", "as.numeric(id)", "id.cat.codes", "x | id"])
def test_unused_categories_without_a_subset(right):
    data = patients()[::-1].astype({"id": pd.CategoricalDtype([f"PAT{k}" for k in range(9, -1, -1)])})[30:]
    fit = lm(f"y ~ {right}", data)
    loaded = reloaded(fit)
    assert_allclose(loaded.predict(data), fit.predict(data))
    assert_allclose(loaded.update().coefficients, fit.coefficients)


def test_an_ordered_scale_keeps_the_steps_that_no_row_has():
    grades = pd.Categorical(np.resize(["low", "top"], 60), ["low", "middle", "high", "top"], ordered=True)
    fit = lm("y ~ I(grade >= 'high')", patients().assign(grade=grades), subset=INSIDE)
    new = {"grade": ["middle", "top"]}
    assert_allclose(reloaded(fit).predict(new), fit.predict(new))


def test_many_fits_and_the_fit_of_one_group():
    data = patients().astype({"id": "category"})
    fits = fit_many(rlm, "y ~ center(z)", data, by="id", subset=INSIDE, maxit=50)
    loaded = reloaded(fits)
    assert_allclose(loaded["PAT2"].coefficients, fits.coefficients.loc["PAT2"])
    assert len(loaded["PAT2"].augment(data)) == 6
    reloaded(fit_many(lm, "~ x + id", data, responses=["y", "z"], subset=INSIDE))
    one = fit_many(lm, "y ~ x.clip(0, 1) + center(z) + factor(id)", data, by="site")["A"]
    assert_allclose(reloaded(one).predict(data[:9]), one.predict(data[:9]))


@pytest.mark.parametrize(
    "subset",
    [None, "x > 0", np.arange(60) > 20, range(5), pd.Index(["PAT9-59"])],
    ids=["none", "text", "mask", "positions", "labels"],
)
def test_a_loaded_fit_needs_the_data_to_widen_its_subset(subset):
    data = patients()
    loaded = reloaded(lm("y ~ x", data, subset=INSIDE))
    for fit in (loaded, loaded.update()):
        with pytest.raises(ValueError, match=r"only the rows of its subset.* data="):
            fit.update(subset=subset)
    assert loaded.update(data=data, subset=None).nobs == 59


def test_a_loaded_fit_can_narrow_its_subset():
    data = patients()
    fit = lm("y ~ scale(x)", data, subset=INSIDE)
    for subset in (np.arange(60) < 20, data.index[:20], (data.site == "A") & (data.x > 0)):
        assert_allclose(
            reloaded(fit).update(subset=subset).coefficients, fit.update(subset=subset).coefficients
        )


@pytest.mark.parametrize(
    ("new", "is_within"),
    [
        ("x > 0.3 & z < 1", True),
        ("(z < 0.5) & x > 0 & y > 0", True),
        ("x > 0.3", False),
        ("x >= 0 & z < 1", False),
        ("x > 0 & z < 2", False),
        ("x < 0.5 & z < 1", False),
        ("x > 0 & z < 1 | y > 0", False),
    ],
)
def test_a_loaded_fit_takes_a_condition_that_is_sure_to_be_narrower(new, is_within):
    fit = lm("y ~ x + z", sample(), subset="x > 0 & z < 1")
    if is_within:
        assert reloaded(fit).update(subset=new).residuals.equals(fit.update(subset=new).residuals)
    else:
        with pytest.raises(ValueError, match="data="):
            reloaded(fit).update(subset=new)
