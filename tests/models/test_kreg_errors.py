"""The standard errors of kreg."""

import numpy as np
import pytest

from gkrreg import DataWarning, kreg, load_dataset
from tests.helpers import quietly, sample


def by_definition(data, numeric, factor, method, bandwidth):
    """The weights l are found by smoothing each unit vector."""
    n, formula = len(data), "y ~ " + " + ".join(numeric + factor)

    def hat(method):
        fits = (kreg(formula, data.assign(y=unit), method, bandwidth, se_method="np") for unit in np.eye(n))
        return np.column_stack([fit.fitted_values for fit in fits])

    line = hat("ll")
    e, d = data.y.to_numpy() - line @ data.y, ((np.eye(n) - line) ** 2).sum(axis=1)
    squares = sum(
        (np.subtract.outer(*[data[name].to_numpy()] * 2) / data[name].std()) ** 2 for name in numeric
    )
    squares = squares + sum(4 * np.not_equal.outer(*[data[name].to_numpy(object)] * 2) for name in factor)
    near = squares <= np.sort(squares, axis=1)[:, [2 * int(n**0.5)]] * (1 + 1e-9)
    v = (near @ e**2 + 0.1 * (e @ e) / d.sum()) / (near @ d + 0.1)
    return np.sqrt(hat(method) ** 2 @ v), kreg(formula, data, method, bandwidth).se


@pytest.mark.parametrize("method", ["nw", "ll", "pc", "gm"])
@pytest.mark.parametrize("decimals", [1, 9])
def test_one_predictor(method, decimals):
    np.testing.assert_allclose(*by_definition(sample(40).round(decimals), ["x"], [], method, 0.2), rtol=1e-8)


@pytest.mark.parametrize("method", ["nw", "ll"])
@pytest.mark.parametrize(("numeric", "bandwidth"), [(["x", "z"], [0.4, 0.8, 0.2]), ([], [0.1])])
def test_several_predictors(method, numeric, bandwidth):
    np.testing.assert_allclose(*by_definition(sample(40), numeric, ["g"], method, bandwidth), rtol=1e-8)


@pytest.mark.parametrize("method", ["nw", "ll", "gm"])
def test_they_match_the_spread_of_the_estimate_in_a_gap(method):
    rng = np.random.default_rng(0)
    x, new = np.r_[rng.uniform(0, 10, 99), 15], {"x": [0, 5, 12.5, 15]}
    fits = [
        kreg("y ~ x", {"x": x, "y": np.sin(x) + rng.normal(0, 0.3, 100)}, method, 0.4) for _ in range(200)
    ]
    found = np.array([fit.predict(new, se_fit=True) for fit in fits])
    np.testing.assert_allclose(np.median(found[:, :, 1], axis=0), found[:, :, 0].std(axis=0), rtol=0.15)


@pytest.mark.parametrize("method", ["nw", "ll"])
@pytest.mark.parametrize("bandwidth", [0.15, 1000])
def test_binned_errors_are_near_the_exact_ones(method, bandwidth):
    data = sample(4000, outliers=0)
    exact, binned = (kreg("y ~ z", data, method, bandwidth, binned=flag).se for flag in (False, True))
    np.testing.assert_allclose(binned, exact, rtol=0.02)
    assert np.median(np.abs(binned / exact - 1)) < 0.003


def test_each_warning_says_what_is_nan():
    data = sample()
    with pytest.warns(DataWarning, match="no residuals.*60 points"):
        fit = kreg("y ~ x", data, "nw", 1e-7)
    assert fit.se.isna().all() and fit.fitted_values.notna().all()
    with pytest.warns(DataWarning, match="se is NaN there"):
        far = kreg("y ~ x", data, "nw", 0.1, se_method="np").predict({"x": [50]}, se_fit=True)
    assert far.isna().iloc[0].tolist() == [False, True]
    with pytest.warns(DataWarning, match="its gradient is NaN") as caught:
        fit = kreg("y ~ x + g", data, "nw", [0.02, 0], "epanechnikov")
    assert len(caught) == 1 and fit.fitted_values.notna().all() and fit.gradients.g.isna().any()


@quietly
@pytest.mark.parametrize("se_method", ["residual", "np"])
@pytest.mark.parametrize("method", ["nw", "ll"])
def test_the_plot_stays_with_the_data(method, se_method):
    mammals = load_dataset("mammals")
    low, high = kreg("brain_mass ~ body_mass", mammals, method, se_method=se_method).plot().axes[0].get_ylim()
    assert low < 0 < mammals.brain_mass.max() < high < low + 3.5 * mammals.brain_mass.max()
