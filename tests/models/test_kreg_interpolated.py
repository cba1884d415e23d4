"""Where kreg interpolates its sums, it gives what the weights themselves give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import kreg
from gkrreg.estimators.kreg import local
from tests.helpers import quietly

RNG = np.random.default_rng(0)
N = 500
PREDICTORS = {
    "skewed": RNG.lognormal(size=N),
    "tied": RNG.poisson(2, N) + 2000.0,
    "far apart": RNG.normal(size=N) * 0.01 + 30 * (RNG.random(N) < 0.3),
}


def numbers(data, method, options):
    fit = kreg("y ~ x", data, method, **options)
    new = pd.DataFrame({"x": np.linspace(data.x.min() - 1, data.x.max() + 1, 700)})
    return [fit.bandwidth, fit.fitted_values, fit.predict(new, se_fit=True)]


@quietly
@pytest.mark.parametrize("x", PREDICTORS)
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("ll", {"bandwidth": 0.3}),
        ("nw", {"bandwidth": 2.0}),
        ("ll", {"bandwidth": 1.0, "robust": True}),
        ("ll", {"bandwidth": "cv"}),
        ("nw", {"bandwidth": "aicc"}),
    ],
)
def test_interpolated_sums_equal_the_direct_ones(monkeypatch, x, method, options):
    noise = np.random.default_rng(1).standard_t(3, N)
    data = pd.DataFrame({"x": PREDICTORS[x], "y": np.sin(PREDICTORS[x]) + 0.3 * noise})
    found = numbers(data, method, options)
    monkeypatch.setattr(local, "LEAST_POINTS", np.inf)
    # A search stops within 1e-5 of its minimum.
    tolerance = 1e-4 if isinstance(options["bandwidth"], str) else 1e-8
    for ours, direct in zip(found, numbers(data, method, options)):
        assert_allclose(ours, direct, rtol=tolerance, atol=tolerance / 10)
