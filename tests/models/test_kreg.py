import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gkrreg
from gkrreg import kreg
from tests.helpers import quietly, read, sample

METHODS, KERNELS = ("nw", "ll", "pc", "gm"), ("gaussian", "epanechnikov")
every_smoother = pytest.mark.parametrize(("method", "kernel"), [(m, k) for m in METHODS for k in KERNELS])


def wave(n, seed=0, draw=lambda rng, n: rng.uniform(0, 4, n)):
    rng = np.random.default_rng(seed)
    x = draw(rng, n)
    return pd.DataFrame({"x": x, "y": 3 + np.sin(2 * x) + rng.normal(0, 0.3, n)})


@pytest.mark.parametrize(
    ("method", "fitted", "gradients"),
    [
        ("nw", [1.524346437, 1.736486849, 0.334061995], [0.295042659, 0.289829354, -1.328760475]),
        ("ll", [1.894299841, 2.002097523, 0.467885416], [0.391421240, 0.354294996, -1.323743507]),
    ],
)
def test_an_ordered_factor_equals_np(method, fitted, gradients):
    i = np.arange(1, 13)
    data = {"x": i / 4, "o": pd.Categorical([1, 2, 5] * 4, ordered=True), "y": np.sin(i) + i % 3}
    named = pd.Categorical(list("abe") * 4, list("abcde"), ordered=True)  # the same distances, by position
    for fit in (
        kreg("y ~ x + o", data, method, [0.8, 0.5], se_method="np"),
        kreg("y ~ x + o", {**data, "o": named}, method, [0.8, 0.5], se_method="np"),
    ):
        np.testing.assert_allclose(fit.fitted_values[:3], fitted, rtol=1e-8)
        np.testing.assert_allclose(fit.gradients.o[:3], gradients, rtol=1e-8)
        assert fit.se[0] == pytest.approx(0.490306393, rel=1e-8)


@quietly
@every_smoother
def test_cross_validation_equals_refitting_without_each_row(method, kernel):
    data = wave(25).round({"x": 1})  # some ties
    fit = kreg("y ~ x", data, method, kernel=kernel)
    refits = (
        kreg("y ~ x", data.drop(i), method, fit.bandwidth, kernel).predict(data.loc[[i]])[i]
        for i in data.index
    )
    assert fit._criterion == pytest.approx(np.mean((data.y - list(refits)) ** 2), rel=1e-7)


@every_smoother
def test_aicc_uses_the_trace_of_the_hat_matrix(method, kernel):
    data = wave(20).round({"x": 1})
    fit = kreg("y ~ x", data, method, "aicc", kernel)
    trace = sum(
        fit.update(data=data.assign(y=1.0 * (data.index == i)), bandwidth=fit.bandwidth).fitted_values[i]
        for i in range(20)
    )
    assert fit._criterion == pytest.approx(np.log(np.mean(fit.residuals**2)) + (20 + trace) / (18 - trace))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("method", ["nw", "pc", "gm"])
def test_gradients_are_derivatives(method, kernel):
    data = wave(200)
    fit = kreg("y ~ x", data, method, 0.2, kernel)
    up, down = (fit.predict({"x": data.x + step}) for step in (1e-7, -1e-7))
    np.testing.assert_allclose(fit.gradients.x, (up - down) / 2e-7, atol=1e-5)


@every_smoother
@settings(max_examples=3)
@given(seed=st.integers(0, 99))
def test_row_order_and_units_do_not_matter(method, kernel, seed):
    data = wave(40, seed)
    fit = kreg("y ~ x", data, method, kernel=kernel)
    other = kreg("I(y * 1e-12) ~ I(1.7e12 + x * 1e9)", data[::-1], method, kernel=kernel)
    assert fit.bandwidth.x > 0 and other.bandwidth.iloc[0] == pytest.approx(1e9 * fit.bandwidth.x, rel=1e-3)
    np.testing.assert_allclose(1e12 * other.fitted_values[::-1], fit.fitted_values, rtol=1e-3)


def test_limits():
    data = sample()
    np.testing.assert_allclose(
        kreg("y ~ x + z", data, "ll", 1e8).fitted_values, gkrreg.lm("y ~ x + z", data).predict()
    )
    for method in ("nw", "ll"):
        np.testing.assert_allclose(
            kreg("y ~ g", data, method, [0]).fitted_values, data.groupby("g").y.transform("mean")
        )
        np.testing.assert_allclose(kreg("y ~ g", data, method, [2 / 3]).fitted_values, data.y.mean())
    tied = data.assign(x=np.arange(60) % 5)
    np.testing.assert_allclose(
        kreg("y ~ x", tied, "ll", 0.01).fitted_values, tied.groupby("x").y.transform("mean")
    )
    assert kreg("y ~ x", data.assign(y=0.1)).r_squared == 0


def test_ties_do_not_drive_the_bandwidth_to_nothing():
    x = np.arange(300) % 10
    fit = kreg("y ~ x", {"x": x, "y": 5 * (x % 2) + np.sin(np.arange(300))}, kernel="epanechnikov")
    assert 0.3 < fit.bandwidth.x < 0.5  # every h below 1/sqrt(5) gives the group means


def test_a_gap():
    data = {"x": [0, 0.1, 0.2, 50, 50.1, 50.2], "y": [1, 2, 3, 4, 5, 6]}
    assert kreg("y ~ x", data, bandwidth=0.1).predict({"x": [20, 1e6, None]}).tolist()[:2] == pytest.approx(
        [3, 6]
    )
    with pytest.warns(gkrreg.DataWarning, match="2 points") as caught:
        values = kreg("y ~ x", data, "ll", 0.1, "epanechnikov").predict({"x": [20, 0.1, 30]})
    assert len(caught) == 1 and values.isna().tolist() == [True, False, True]


SPREADS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "long tails": lambda rng, n: rng.standard_t(2, n),
    "ties": lambda rng, n: rng.integers(0, 40, n) / 10,
    "gap": lambda rng, n: rng.uniform(0, 2, n) + 1e4 * (rng.random(n) < 0.5),
}


@pytest.mark.parametrize("draw", SPREADS.values(), ids=SPREADS)
@pytest.mark.parametrize(("method", "rule"), [("nw", "cv"), ("ll", "cv"), ("ll", "aicc")])
def test_bins_agree_with_exact_sums(draw, method, rule):
    data = wave(1200, 1, draw)
    exact, binned = (kreg("y ~ x", data, method, rule, binned=flag, se_method="np") for flag in (False, True))
    assert binned.binned and binned.bandwidth.x == pytest.approx(exact.bandwidth.x, rel=0.03)
    same = exact.update(bandwidth=binned.bandwidth)
    np.testing.assert_allclose(binned.fitted_values, same.fitted_values, atol=2e-3)
    np.testing.assert_allclose(binned.se, same.se, rtol=0.01, atol=1e-6)
    np.testing.assert_allclose(binned.predict(data), binned.fitted_values)


def test_a_binned_search_follows_the_criterion_to_small_bandwidths():
    data = wave(20_000)
    data["y"] = np.sin(2 * data.x) + 1e-6 * data.y
    assert kreg("y ~ x", data, "ll").bandwidth.x < data.x.std() / 300


def test_no_square_array():
    data = sample(4000)
    tracemalloc.start()
    kreg("y ~ x + z", data, "ll", 0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2 * 8 / 10


def test_progress_and_printing(capsys):
    fit = kreg("y ~ x1 + group + x2", read("kreg_mixed.csv"), verbose=True)
    assert "Bandwidth" in capsys.readouterr().err
    assert all(
        part in str(fit.summary())
        for part in ("Nadaraya-Watson", "unordered", "cross-validation", "Gradients")
    )
    assert "do not sum to 1" in str(kreg("y ~ x", wave(30), "pc"))


@pytest.mark.parametrize(
    ("formula", "options", "word"),
    [
        ("y ~ x", {"bandwidth": -1}, "bandwidth of x"),
        ("y ~ x", {"bandwidth": 0}, "bandwidth of x"),
        ("y ~ x", {"bandwidth": [1, 2]}, "bandwidth"),
        ("y ~ x", {"bandwidth": None}, "bandwidth"),
        ("y ~ x", {"bandwidth": "cv.ls"}, "bandwidth"),
        ("y ~ x + g", {"bandwidth": 0.3}, "bandwidth"),
        ("y ~ g + x", {"bandwidth": [0.7, 1]}, "bandwidth of g"),
        ("y ~ x", {"kernel": "box"}, "kernel"),
        ("y ~ x * z", {}, "interaction"),
        ("y ~ poly(x, 2)", {}, "several columns"),
        ("y ~ x + offset(z)", {}, "offset"),
        ("y ~ I(0 * x)", {}, "constant"),
        ("y ~ 1", {}, "predictor"),
        ("y ~ g", {"method": "gm"}, "one numeric predictor"),
        ("y ~ x + z", {"binned": True}, "binned"),
        ("y ~ x", {"subset": [0, 1]}, "at least 3"),
        ("y ~ x", {"subset": [0, 1, 2], "bandwidth": "aicc"}, "finite"),
        ("y ~ x + z", {"subset": list(range(60)) * 200}, "limited to 10,000"),
    ],
)
def test_bad_input(formula, options, word):
    with pytest.raises((ValueError, TypeError), match=word):
        kreg(formula, sample(), **options)
