import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gkrreg
from gkrreg import RRandom, gkrr, load_dataset
from gkrreg.estimators.gkr import steps
from gkrreg.models.gkrr import notes
from tests.helpers import quietly, sample, se

CALLS, STARS = load_dataset("belgium_calls"), load_dataset("stars_cyg")


def captured(n, seed):
    rng = np.random.default_rng(seed)
    x = np.r_[rng.normal(8, 0.5, n // 5), rng.normal(size=n - n // 5)]
    return pd.DataFrame({"x": x, "y": np.where(np.arange(n) < n // 5, -20, 1 + 2 * x) + rng.normal(size=n)})


def test_the_belgian_calls():
    fit = gkrr("calls ~ year", data=CALLS, sigma_method="s3")
    text = str(fit.summary())
    assert text.startswith('Call:\ngkrr("calls ~ year", data=CALLS, sigma_method="s3")\n')
    assert all(
        part in text for part in ("-6.5764", "0.1351", "31.61", "iterations: 9", "small sample (n = 24)")
    )
    assert (fit.bootstrap, fit.auto_mse, fit.terms) == (None, None, ["year"])


def test_the_note_says_which_condition_holds():
    assert gkrr("y ~ x + z + g", sample(100, outliers=0), "s2").summary().notes == []
    (note,) = gkrr("y ~ x + z + g", sample(100, outliers=0.2), "robust").summary().notes
    assert "20% of the weights" in note and "small sample" not in note


@quietly
@given(st.integers(0, 999), st.sampled_from(["s1", "s2", "s3", "robust", 2.5]))
def test_the_objective_descends_to_a_stationary_point(seed, width):
    data = sample(seed=seed)
    fit = gkrr("y ~ x + z", data, width, maxit=2000)
    assert (np.diff(fit.criterion) <= 1e-12).all()
    assert fit.criterion[-1] == pytest.approx(np.sum(2 - 2 * fit.weights))
    np.testing.assert_allclose((fit.weights * fit.residuals) @ data[["x", "z"]], 0, atol=1e-3)


def test_a_huge_width_is_least_squares_with_whites_covariance():
    data = sample()
    fit, ols = gkrr("y ~ x", data, 1e30), gkrreg.lm("y ~ x", data)
    bread = np.linalg.pinv(np.column_stack([np.ones(60), data.x]))
    np.testing.assert_allclose(fit.coefficients, ols.coefficients)
    np.testing.assert_allclose(fit.sandwich.vcov, (bread * ols.residuals.to_numpy() ** 2) @ bread.T)


@pytest.mark.parametrize("width", ["s1", "s3"])
def test_large_fits_take_the_same_steps(width, monkeypatch):
    data = sample(20_000)
    plain = gkrr("y ~ x + z + g", data, width)
    monkeypatch.setattr(steps, "_LARGE_CELLS", 0)
    large = gkrr("y ~ x + z + g", data, width)
    np.testing.assert_allclose(large.coefficients, plain.coefficients, rtol=1e-8)
    np.testing.assert_allclose(large.criterion, plain.criterion, rtol=1e-9)


def test_a_tolerance_below_rounding_error_is_raised():
    assert gkrr("y ~ x + z", sample(50_000), "s3", tol=0).iterations < 20


def test_seeds():
    stream, twin = RRandom(7), RRandom(7)
    assert gkrr("calls ~ year", CALLS, seed=stream).gamma2 == gkrr("calls ~ year", CALLS, seed=7).gamma2
    twin.sample(24, 12)
    assert stream.runif(1) == twin.runif(1)


def test_offset():
    data = sample()
    fit, moved = gkrr("y ~ x + offset(-z)", data, "s2"), gkrr("I(y + z) ~ x", data, "s2")
    np.testing.assert_allclose(fit.coefficients, moved.coefficients)
    np.testing.assert_allclose(fit.predict(data), moved.fitted_values - data.z)
    np.testing.assert_allclose(fit.fitted_values, fit.predict(data))


def test_auto_shows_its_choice():
    fit = gkrr("log_brain ~ log_body", load_dataset("mammals"), "auto", auto_args={"seed": 1})
    assert fit.auto_mse.idxmin() == "s2"
    assert all(
        "s2 selected" in str(shown) and f"s4 = {fit.auto_mse.s4:.4g}" in str(shown)
        for shown in (fit, fit.summary())
    )


@given(st.integers(0, 999))
def test_leverage_points_capture_rs_fit_but_not_the_robust_one(seed):
    data = captured(100, seed)
    fit = gkrr("y ~ x", data, "s2")
    assert fit.coefficients.x < 0 and 'sigma_method="robust"' in fit.summary().notes[0]
    assert gkrr("y ~ x", data, "robust").coefficients.x == pytest.approx(2, abs=0.5)


@pytest.mark.parametrize("width", ["s1", "s2", "s3"])
def test_the_capture_note_fires_on_the_stars_and_not_on_the_mammals(width):
    assert 'sigma_method="robust"' in str(gkrr("log_light ~ log_temp", STARS, width).summary())
    assert "robust" not in str(gkrr("log_brain ~ log_body", load_dataset("mammals"), width).summary())


@pytest.mark.filterwarnings("ignore:Sandwich standard errors are too small")
def test_the_capture_note_on_large_data_with_a_rare_level():
    g = np.where(np.arange(30_000) >= 29_997, "rare", "usual")
    assert "robust" in gkrr("y ~ x + g", captured(30_000, 0).assign(g=g), "s3").summary().notes[0]
    [note] = gkrr("y ~ x + z + g", sample(30_000, outliers=0).assign(g=g), "s2").summary().notes
    assert "'rare' of g has 3 rows" in note


def test_the_capture_note_is_lazy_and_cannot_fail_a_summary(monkeypatch):
    calls = []
    monkeypatch.setattr(notes, "robust_disagreement", lambda *args: calls.append(1) or 1 / 0)
    fit = gkrr("log_light ~ log_temp", STARS)
    assert str(fit) and not calls
    assert "R-squared" in str(fit.summary()) and calls == [1]


def test_init():
    start = pd.Series({"log_temp": 3.0, "(Intercept)": -8.5})
    residuals = STARS.log_light + 8.5 - 3 * STARS.log_temp
    for init in (start, dict(start), [-8.5, 3]):
        fit = gkrr("log_light ~ log_temp", STARS, "s3", init=init)
        assert fit.gamma2 == pytest.approx(residuals @ residuals / 45)
        assert fit.criterion[0] == pytest.approx(np.sum(2 - 2 * np.exp(-(residuals**2) / fit.gamma2)))
    assert gkrr("log_light ~ log_temp", STARS, "s3", init="s").coefficients.log_temp > 2
    assert gkrr("log_light ~ log_temp", STARS, "s3", init="ols").coefficients.log_temp < 0


def test_the_robust_sandwich_is_corrected_for_leverage():
    fit = gkrr("log_light ~ log_temp", STARS, "robust")
    X, k, e = np.column_stack([np.ones(47), STARS.log_temp]), fit.weights.to_numpy(), fit.residuals.to_numpy()
    h = k * np.einsum("ij,ji->i", X, np.linalg.solve((X.T * k) @ X, X.T))
    scores = np.linalg.solve((X.T * k * (1 - 2 * e**2 / fit.gamma2)) @ X, X.T * k * e / (1 - h))
    np.testing.assert_allclose(se(fit), np.linalg.norm(scores, axis=1))


def test_an_indefinite_sandwich_warns():
    with pytest.warns(gkrreg.InferenceWarning, match="indefinite"):
        fit = gkrr("y ~ 1", {"y": [-1, 1] * 5}, 1.0)
    assert "indefinite" in str(fit.summary())


def test_a_singular_sandwich_warns():
    with pytest.warns(gkrreg.InferenceWarning, match="singular"):
        gkrr("y ~ 1", {"y": [-1, 1] * 5}, 2.0)


def test_warnings_point_at_the_callers_line():
    with pytest.warns(gkrreg.ConvergenceWarning, match="maxit") as caught:
        assert not gkrr("calls ~ year", CALLS, maxit=3).converged
    with pytest.warns(gkrreg.GKRRWarning) as more:
        gkrr("calls ~ year", CALLS).update(boot=True, boot_args={"seed": 1}).summary()
    assert {warning.filename for warning in [*caught, *more]} == {__file__}


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"sigma_method": "S3"}, "sigma_method"),
        ({"sigma_method": -1}, "sigma_method"),
        ({"sigma_method": True}, "sigma_method"),
        ({"sigma_method": np.nan}, "sigma_method"),
        ({"sigma_method": 1e-9}, "too small"),
        ({"sigma_method": 1e-3}, "too small"),
        ({"alpha": 1.5}, "alpha"),
        ({"tol": -1}, "tol"),
        ({"maxit": 2.5}, "maxit"),
        ({"conf": 95}, "conf"),
        ({"seed": "a"}, "seed"),
        ({"boot": 999}, "boot_args"),
        ({"boot": True, "boot_args": {"b": 99}}, "Did you mean 'B'"),
        ({"boot": True, "boot_args": {"type": "basic"}}, "type"),
        ({"sigma_method": "auto", "auto_args": {"R": 9}}, "'R'"),
        ({"init": "mm"}, "init"),
        ({"init": [1, 2, 3]}, "init"),
        ({"init": {"year": 1}}, "init"),
        ({"init": "ols", "sigma_method": "robust"}, "init"),
        ({"na_action": "pass"}, "na_action"),
        ({"subset": [0, 1]}, "Too few rows"),
    ],
    ids=str,
)
def test_bad_options(options, word):
    with pytest.raises((ValueError, TypeError), match=word):
        gkrr("calls ~ year", CALLS, **options)


@pytest.mark.parametrize("name", ["boot_args", "auto_args"])
def test_idle_options_warn(name):
    with pytest.warns(gkrreg.DataWarning, match=name):
        gkrr("calls ~ year", CALLS, **{name: {"B": 50}})


@pytest.mark.parametrize("seed", range(4))
def test_the_iteration_stops_at_the_rounding_error_of_its_objective(seed):
    """Around 1e11, residuals have five digits, and S never settles to the ten that tol asks for."""
    data = sample(2000, seed)
    near = gkrr("y ~ x + z", data, "s3")
    far = gkrr("I(y + 1e11) ~ x + z", data, "s3")
    assert far.converged and far.iterations < near.iterations
    np.testing.assert_allclose(far.coefficients[1:], near.coefficients[1:], atol=5e-3)
