"""kreg and krls with robust=True."""

import pickle
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import DataWarning, kreg, krls
from gkrreg.estimators.kreg import robust as of_kreg
from gkrreg.estimators.kreg.data import KRegData
from gkrreg.estimators.krls import robust as of_krls
from gkrreg.estimators.krls.kernel import Standardisation, kernel
from gkrreg.estimators.smoothing.neighbours import LineNeighbours, Neighbours
from gkrreg.estimators.smoothing.rejection import rejected_together
from tests.helpers import each, quietly

SMOOTHERS = {**{method: partial(kreg, method=method) for method in ("nw", "ll", "gm")}, "krls": krls}


def wave(n=150, seed=0):
    """Every tenth row is shifted by 12 standard deviations."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 6, n)
    bad = np.arange(n) % 10 == 0
    table = {"x": x, "truth": np.sin(x), "bad": bad, "y": np.sin(x) + rng.normal(0, 0.25, n) + 3 * bad}
    return pd.DataFrame(table).rename(index="r{}".format)


@each(SMOOTHERS)
def test_outliers_are_rejected_and_the_curve_is_found(model):
    data = wave()
    data.loc["r0", "y"] = 9.99e20
    fit = model("y ~ x", data, robust=True)
    # The noise has a variance of 0.0625, and the outliers would shift a plain fit by 0.3.
    assert np.mean((fit.fitted_values - data.truth) ** 2) < 0.01
    assert fit.outliers(data=data).bad.tolist() == [True] * 15
    assert fit.outliers().index[0] == "r0"
    assert "15 of 150 rows rejected" in str(fit.summary())
    assert fit.r_squared > 0.8
    assert_allclose(fit.predict(data), fit.fitted_values)
    stored = pickle.loads(pickle.dumps(fit))
    assert stored.robustness_weights.equals(fit.robustness_weights)
    assert_allclose(stored.predict(data, se_fit=True), fit.predict(data, se_fit=True))
    plain = fit.update(robust=False)
    assert plain.robustness_weights is None
    assert plain.outliers().empty


@each(SMOOTHERS)
def test_it_is_equivariant(model):
    data = wave(80)
    fit = model("y ~ x", data, robust=True)
    moved = model("y ~ x", data.assign(y=1e6 - 1e3 * data.y, x=data.x / 100)[::-1], robust=True)
    assert_allclose(moved.robustness_weights[::-1], fit.robustness_weights, atol=1e-4)


@each(SMOOTHERS)
def test_points_are_coloured_by_weight(model):
    points = model("y ~ x", wave(), robust=True).plot().axes[0].collections[-1]
    red, blue = points.get_facecolors()[:, [0, 2]].T
    assert (red > 5 * blue).sum() == 15


def test_factors_and_several_predictors():
    data = wave().assign(g=np.resize(["a", "b", "b"], 150))
    data["y"] += 2 * (data.g == "b")
    assert kreg("y ~ x + g", data, "ll", [0.3, 0.01], robust=True).outliers(data=data).bad.sum() == 15
    assert krls("y ~ x + g", data, robust=True).avgderivatives["gb"] == pytest.approx(2, abs=0.15)


@quietly  # in one of these samples, five outliers follow each other
def test_standard_errors_match_the_spread_of_the_fits():
    x = np.linspace(0, 6, 150)
    rng = np.random.default_rng(0)
    at = {"x": [1.5, 3, 4.5]}
    results = []
    for _ in range(60):
        y = np.sin(x) + rng.normal(0, 0.25, 150) + 3 * (rng.random(150) < 0.1)
        results.append(kreg("y ~ x", {"x": x, "y": y}, "ll", 0.3, robust=True).predict(at, se_fit=True))
    fits, se = np.transpose(results, (2, 0, 1))
    assert np.mean(se.mean(axis=0) / fits.std(axis=0)) == pytest.approx(1, abs=0.15)


def test_kregs_residuals_leave_their_row_out():
    rng = np.random.default_rng(0)
    x, y = np.sort(np.append(rng.uniform(0, 3, 199), 5)), rng.normal(size=200)
    rho = rng.uniform(0.2, 1, 200) * (rng.random(200) > 0.1)
    expected = []
    for i in range(200):
        w = rho * np.exp(-0.5 * ((x - x[i]) / 0.6) ** 2) * (np.arange(200) != i)
        X = np.column_stack([np.ones(200), x - x[i]])
        shares = np.linalg.solve(X.T * w @ X, X.T * w)[0]
        expected.append((y[i] - shares @ y) / np.sqrt(1 + shares @ shares))
    rows = KRegData(x[None], np.empty((0, 200), int), y, np.ones(1), [], [])
    assert_allclose(of_kreg._residuals(rows, "gaussian", np.array([0.6]), rho), expected, atol=1e-9)
    assert_allclose(of_kreg._binned_residuals(rows, "gaussian", np.array([0.6]), rho), expected, atol=0.03)


def test_krlss_residuals_leave_their_row_out():
    rng = np.random.default_rng(0)
    z, y = rng.normal(size=(30, 2)), rng.normal(size=30)
    rho = rng.uniform(0.2, 1, 30) * (np.arange(30) > 3)
    w = rho / rho[4:].mean()
    K = kernel(z, z, 2.0)
    centred = y - np.average(y, weights=w)
    expected = []
    for i in range(30):
        others = (w > 0) & (np.arange(30) != i)
        shares = np.linalg.solve(K[others][:, others] + np.diag(0.3 / w[others]), K[others, i])
        expected.append(
            (centred[i] - shares @ centred[others]) / np.sqrt(1 + 4 * (1 - shares @ K[others, i]) / 0.3)
        )
    assert_allclose(
        of_krls.left_out_residuals(Standardisation.of(z, y), z, y, np.full(2, 2.0), 0.3, rho), expected
    )


def test_krlss_variances_are_four_thirds_of_the_weighted_fits():
    fit = krls("y ~ x", wave(60), robust=True)
    kept = fit.robustness_weights.to_numpy() > 0
    w = fit.robustness_weights[kept].to_numpy() / fit.robustness_weights[kept].mean()
    smoother = fit.K[:, kept] @ np.linalg.inv(fit.K[kept][:, kept] + np.diag(fit.lambda_ / w))
    variance = 4 / 3 * np.mean(w * fit.residuals[kept] ** 2)
    assert_allclose(fit.predict(se_fit=True).se_fit ** 2, variance * (smoother**2 / w).sum(axis=1), rtol=1e-6)


def test_running_medians_agree():
    rng = np.random.default_rng(0)
    x, y = np.sort(rng.integers(0, 60, 100)).astype(float), rng.normal(size=100)
    near = Neighbours(x[:, None], np.empty((0, 100), int))
    expected = [np.median(y[row]) for _, members in near.members() for row in members]
    assert_allclose(near.medians(y), expected)
    assert_allclose(LineNeighbours(x).medians(y), expected)


@pytest.mark.parametrize("blocks_above", [0, 20_000])
def test_the_binned_fit_is_near_the_exact_one(blocks_above, monkeypatch):
    monkeypatch.setattr(of_kreg, "_BLOCKS_ABOVE", blocks_above)
    binned, exact = (kreg("y ~ x", wave(3000), "ll", 0.1, binned=flag, robust=True) for flag in (True, False))
    assert ((binned.fitted_values - exact.fitted_values).abs() < 0.15 * exact.se).all()
    assert_allclose(binned.se, exact.se, rtol=0.1)
    assert set(binned.outliers().index) == set(exact.outliers().index)


@each(SMOOTHERS)
def test_tied_responses_are_never_flattened_in_silence(model):
    data = wave()
    with pytest.raises(ValueError, match="binary"):
        model("bad ~ x", data, robust=True)
    with pytest.raises(ValueError, match="ties"):
        model("I(y * bad) ~ x", data, robust=True)
    with pytest.warns(DataWarning, match="ties"):
        model("round(y) ~ x", data, robust=True)


@pytest.mark.parametrize(
    "option",
    [
        {"weights": "x"},
        {"eigtrunc": 0.01},
        {"approx": "nys"},
        {"ard": "cheap"},
        {"autotune": True},
        {"n_boot": 5},
    ],
    ids=str,
)
def test_krls_refuses_what_has_no_robust_form(option):
    with pytest.raises(ValueError, match=f"{min(option)} is not available with robust"):
        krls("y ~ x", wave(), robust=True, **option)


def peak(sign=1):
    """No outliers. The peak is 16 standard deviations high, and about 12 rows wide."""
    rng = np.random.default_rng(2)
    x = rng.uniform(size=200)
    truth = sign * 4 * np.exp(-(((x - 0.5) / 0.015) ** 2) / 2)
    table = {"x": x, "g": np.resize(["a", "b"], 200), "y": truth + rng.normal(0, 0.25, 200)}
    return pd.DataFrame(table).rename(index="r{}".format)


@each(SMOOTHERS)
@pytest.mark.parametrize("sign", [1, -1])
def test_an_erased_peak_is_warned_of_by_its_rows(model, sign):
    data = peak(sign)
    with pytest.warns(DataWarning, match="lie together on one side") as heard:
        fit = model("y ~ x", data, robust=True)
    in_peak = data.index[(fit.robustness_weights == 0) & (abs(data.x - 0.5) < 0.04)]
    assert re.findall(r"'(r\d+)'", str(heard[0].message)) == in_peak[:8].tolist()
    assert heard[0].filename == __file__


def test_an_erased_peak_is_found_beside_a_factor():
    with pytest.warns(DataWarning, match="lie together on one side"):
        kreg("y ~ x + g", peak(), "ll", bandwidth=[0.1, 0.5], robust=True)


@pytest.mark.parametrize("near", [LineNeighbours, lambda x: Neighbours.of_numbers(x[:, None])])
def test_rows_lie_together_only_on_one_side_and_among_all_their_ties(near):
    rows = np.arange(120)
    is_rejected = (rows >= 40) & (rows < 45)
    everywhere = np.ones(120, bool)
    assert sorted(rejected_together(near(rows * 1.0), is_rejected, everywhere)) == [40, 41, 42, 43, 44]
    assert sorted(rejected_together(near(rows * 1.0), rows > 116, everywhere)) == [117, 118, 119]
    assert not len(rejected_together(near(rows * 1.0), is_rejected & (rows != 42), rows < 42))
    # They are 5 of 20 rows with one x, and follow each other by chance.
    assert not len(rejected_together(near(rows // 20 * 1.0), is_rejected, everywhere))


def test_scattered_rows_rarely_lie_together():
    rng = np.random.default_rng(0)
    near = LineNeighbours(np.sort(rng.uniform(size=200)))
    found = [len(rejected_together(near, rng.random(200) < 0.2, np.ones(200, bool))) for _ in range(300)]
    assert np.count_nonzero(found) <= 6
