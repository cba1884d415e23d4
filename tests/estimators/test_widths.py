import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gkrreg import RRandom, sigma2_s1, sigma2_s2, sigma2_s3, sigma2_s4
from gkrreg.estimators.gkr.widths.s4 import criterion, support_points

SHAPES = {
    "normal": lambda rng, n: rng.normal(size=(2, n)),
    "ties": lambda rng, n: rng.integers(0, 3, (2, n)) / 10,
    "two blocks": lambda rng, n: np.array([np.arange(n) % 2, np.zeros(n)]),
    "constant fit": lambda rng, n: np.array([rng.normal(size=n), np.full(n, 0.3)]),
    "mostly zero": lambda rng, n: rng.normal(size=(2, n)) * (rng.random((2, n)) < 0.1),
    "perfect": lambda rng, n: np.tile(rng.normal(size=n), (2, 1)),
    "heavy": lambda rng, n: rng.standard_cauchy((2, n)) ** 5,
    "far": lambda rng, n: 1e6 + rng.normal(size=(2, n)),
}


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@settings(max_examples=12)
@given(n=st.integers(2, 40) | st.integers(351, 900), seed=st.integers(0, 999))
def test_s2_is_the_exact_median_of_all_pairs(shape, n, seed):
    y, fitted = shape(np.random.default_rng(seed), n)
    squares = np.subtract.outer(y, fitted)[~np.eye(n, dtype=bool)] ** 2
    assert sigma2_s2(y, fitted) == pytest.approx(np.median(squares), rel=1e-12, abs=0)


def test_s2_needs_linear_memory():
    y, fitted = np.random.default_rng(0).normal(size=(2, 200_000))
    tracemalloc.start()
    width = sigma2_s2(y, fitted)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * y.nbytes
    assert width == pytest.approx(2 * 0.4549, rel=0.02)  # the median of 2 chi-squared


def test_s4_values_of_sm():
    y = np.array([1, 2, 4, 3, 7, 5, 9, 8, 30, 12, 11, 15.0])
    fitted = np.array([1.5, 2, 3, 4.5, 5, 6.5, 8, 9, 10, 11.5, 12, 14])
    assert criterion(support_points(y[None], fitted[None]), np.array([4.0]), 12) == pytest.approx(
        2.65017935868786
    )
    assert sigma2_s4(y, fitted) == pytest.approx(35.981144680, rel=1e-9)
    i = np.arange(1, 201)
    assert sigma2_s4(i / 20 + np.sin(i), np.sin(i / 20)) == pytest.approx(0.92236585762, rel=1e-9)


@given(st.integers(3, 300), st.integers(0, 99))
def test_s4_stays_in_its_interval(n, seed):
    y, fitted = np.random.default_rng(seed).standard_cauchy((2, n))
    assert y.var(ddof=1) / 256 < sigma2_s4(y, fitted) < 4 * y.var(ddof=1)


def test_s1_drops_zeros_and_falls_back_on_the_variance():
    errors = np.array([0, 1, 0, 2, 3, 0, 5.0])
    drawn = errors[RRandom(4).sample(7, 5)] ** 2
    assert sigma2_s1(errors, 0 * errors, 0.8, seed=4) == pytest.approx(
        np.quantile(drawn[drawn > 0], [0.1, 0.9]).mean()
    )
    assert sigma2_s1([0, 0, 3], [0, 0, 0], 1) == 3


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: sigma2_s2([1, 2], [1]), "yhat"),
        (lambda: sigma2_s2([1], [1]), "at least 2"),
        (lambda: sigma2_s1([1, np.nan], [1, 2]), "missing"),
        (lambda: sigma2_s1([1, 2], [1, 2], 0), "alpha"),
        (lambda: sigma2_s3([1, 2], [1, 2], 1), "p must"),
        (lambda: sigma2_s4([0.1] * 9, range(9)), "constant"),
    ],
)
def test_bad_arguments(call, word):
    with pytest.raises(ValueError, match=word):
        call()
