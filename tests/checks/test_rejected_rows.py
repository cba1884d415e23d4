"""Rejected rows that are no outliers."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gkrreg import DataWarning, InferenceWarning, gkrr, lm, lmrob, rlm
from gkrreg.checks import rejected_rows
from tests.helpers import LINEAR, each, quietly, sample

RESISTANT = {name: LINEAR[name] for name in ("adaptive", "robust", "lmrob", "rlm MM")}


def warned(model, formula, data, words, **options):
    with pytest.warns(InferenceWarning) as heard:
        fit = model(formula, data, **options)
    assert any(words in str(one.message) for one in heard) and heard[0].filename == __file__
    assert words in " ".join(pickle.loads(pickle.dumps(fit)).summary().notes)
    return fit


@each(RESISTANT)
def test_many(model):
    data = sample(100, outliers=0)
    shifted = np.arange(100) * 37 % 100
    model("y ~ x + z + g", data.assign(y=data.y + 40 * (shifted < 29)))
    warned(
        model, "y ~ x + z + g", data.assign(y=data.y + 40 * (shifted < 31)), "31 of 100 rows were rejected"
    )


@each(RESISTANT)
def test_a_rival(model):
    """A quarter of each group is in the other group's mode."""
    x = np.arange(80) % 2
    y = np.where(np.arange(80) < 20, 1 - x, x) + np.random.default_rng(0).normal(0, 0.03, 80)
    warned(model, "y ~ x", {"x": x, "y": y}, "two modes")
    # The same rows, rejected on the far side, are outliers.
    model("y ~ x", {"x": x, "y": np.where(np.arange(80) < 20, 2 * x - y, y)})


@each(RESISTANT)
@pytest.mark.parametrize("n", [200, 6000])
def test_uneven_noise_and_its_remedies(model, n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": rng.normal(size=n), "x": np.exp(rng.normal(size=n))})
    data["y"] = data.x * (1 + 0.2 * rng.normal(size=n))
    warned(model, "y ~ z + x", data, "both sides where x is high")
    model("y ~ z + x", data, weights="1/x^2")
    model("log(y) ~ z + log(x)", data)
    rlm("y ~ z + x", data, method="M", cov_type="CR2", maxit=100)


@each(RESISTANT)
@pytest.mark.parametrize(("n", "count", "sign"), [(100, 12, 1), (100, 12, -1), (600, 24, 1)])
def test_a_region_gets_a_note_and_no_warning(model, n, count, sign):
    data = sample(n, outliers=0)
    data.loc[: count - 1, "z"] += sign * 8
    note = model("y ~ x + z + g", data).summary().notes[-1]
    assert ("above it where z is high" if sign > 0 else "below it where z is low") in note


@each(RESISTANT)
def test_a_response_of_two_values(model):
    data = sample(100, outliers=0)
    data["y"] = 1.0 + (data.y > data.y.median())
    with pytest.warns(Warning) as heard:
        model("y ~ x + z", data)
    assert any("response y has only two values" in str(one.message) for one in heard)
    lm("y ~ x + z", data, cov_type="CR2")


@each(RESISTANT)
def test_scattered_outliers_and_heavy_tails_show_no_pattern(model):
    for seed in range(5):
        data = sample(80, seed, outliers=0.15)
        assert not [note for note in model("y ~ x + z + g", data).summary().notes if "reject" in note]
        model("t ~ x + z", data.assign(t=np.random.default_rng(seed).standard_t(3, 80)))


@quietly
def test_rows_of_weight_zero_are_not_counted_as_rejected():
    data = sample(100).eval("w = 1 * (index % 2)")
    for model in (lmrob, lambda *args, **options: gkrr(*args, "adaptive", **options)):
        assert not model("y ~ x + z + g", data, weights="w").summary().notes


def test_the_region_is_found_by_the_f_test_on_normal_scores():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(60), rng.lognormal(size=60), np.arange(60) % 3 == 0])
    scores = stats.norm.ppf((stats.rankdata(X[:, 1:], axis=0) - 0.5) / 60)
    assert_allclose(rejected_rows._normal_scores(X.T)[1:].T, stats.zscore(scores) / np.sqrt(60))
    verdicts = []
    for slope in np.linspace(0, 0.3, 25):
        weights = np.clip(0.7 - slope * scores[:, 0] + 0.3 * rng.normal(size=60), 0, 1)
        weights[:2] = 0
        p_value = lm("w ~ s", {"w": weights, "s": scores}).glance().p_value[0]
        verdicts.append(rejected_rows.rejected_region(X, weights, np.ones(60)) is not None)
        assert verdicts[-1] == (p_value < 0.001)
    assert 5 < sum(verdicts) < 20


def test_a_rival_is_found_behind_an_aliased_column():
    x = np.arange(80) % 2
    y = np.where(np.arange(80) < 20, 1 - x, x) + np.random.default_rng(0).normal(0, 0.03, 80)
    with pytest.warns(InferenceWarning, match="two modes"):
        warnings.simplefilter("ignore", DataWarning)
        lmrob("y ~ one + x", {"one": np.ones(80), "x": x, "y": y})


@quietly
@each(RESISTANT)
def test_rows_of_weight_zero_do_not_move_a_regions_side(model):
    data = sample(130, outliers=0).eval("w = 1 * (index >= 12)")
    data.loc[118:, "z"] -= 8
    assert "below it where z is low" in model("y ~ x + z + g", data, weights="w").summary().notes[-1]
    data["y"] *= -1
    assert "above it where z is low" in model("y ~ x + z + g", data, weights="w").summary().notes[-1]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_side_of_a_region_in_large_data_is_that_of_its_own_rows(sign):
    """Large data are judged on a sample. The region lies in the last rows, far beyond the sample's size."""
    data = sample(9000, outliers=0)
    data.loc[8400:, "z"] += sign * 8
    note = lmrob("y ~ x + z + g", data).summary().notes[-1]
    assert ("above it where z is high" if sign > 0 else "below it where z is low") in note
