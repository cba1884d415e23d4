import tracemalloc

import numpy as np
import pandas as pd
import pytest

import gkrreg
from gkrreg import krls
from tests.helpers import quietly, read, sample

DATA = sample(80, outliers=0).assign(d=lambda d: 2 + 3 * (d.z > 0.5), w=np.linspace(0.5, 2, 80))
VARIANTS = {
    "plain": {},
    "weights": {"weights": "w"},
    "sigmas": {"sigma": [2, 5, 9]},
    "ard": {"ard": "cheap"},
    "eigtrunc": {"eigtrunc": 0.01},
    "nystrom": {"approx": "nystrom", "landmark_seed": 1},
    "kmeans": {"approx": "nystrom", "landmark_method": "kmeans", "landmark_seed": 1},
}
variants = pytest.mark.parametrize("options", VARIANTS.values(), ids=VARIANTS)


@variants
def test_effects_equal_finite_differences(options):
    fit = krls("y ~ x + d + z", DATA, **options)
    for name in ("x", "z"):
        up, down = (fit.predict(DATA.assign(**{name: DATA[name] + step})) for step in (1e-5, -1e-5))
        np.testing.assert_allclose(fit.derivatives[name], (up - down) / 2e-5, atol=1e-6)
    np.testing.assert_allclose(
        fit.derivatives.d, fit.predict(DATA.assign(d=5)) - fit.predict(DATA.assign(d=2)), atol=1e-9
    )
    assert fit.binaryindicator.tolist() == [False, True, False]
    np.testing.assert_allclose(fit.avgderivatives, np.average(fit.derivatives, axis=0, weights=fit.weights))


@variants
def test_units_do_not_matter(options):
    fit, scaled = (
        krls(f, DATA, **options) for f in ("y ~ x + d + z", "I(1e-12 * y) ~ I(1.7e12 + 1e9 * x) + d + z")
    )
    np.testing.assert_allclose(scaled.avgderivatives * [1e21, 1e12, 1e12], fit.avgderivatives, rtol=1e-5)
    np.testing.assert_allclose(
        scaled.summary().avg_eff["t value"], fit.summary().avg_eff["t value"], rtol=1e-5
    )


@pytest.mark.parametrize("n", [80, 600])
def test_the_leave_one_out_error_equals_its_definition(n):
    data = sample(n, outliers=0)
    fit = krls("y ~ x + z", data)
    inverse, t = np.linalg.inv(fit.K + fit.lambda_ * np.eye(n)), (data.y - data.y.mean()) / data.y.std()
    assert fit.looe == pytest.approx(data.y.std() * np.sum((inverse @ t / inverse.diagonal()) ** 2), rel=1e-9)
    np.testing.assert_allclose(fit.predict(se_fit=True).se_fit ** 2, fit.vcov_fitted.diagonal())


def test_nystrom_on_every_row_is_the_exact_fit():
    exact = krls("y ~ x + z", DATA, lambda_=0.3, varmod="const")
    full = exact.update(approx="nystrom", landmarks=range(80))
    np.testing.assert_allclose(full.predict(interval="pint").fit, exact.fitted_values, atol=1e-5)
    assert (full.K, full.vcov_fitted, full.lambda_bracket, full.nystrom_m) == (None, None, None, 80)
    np.testing.assert_allclose(full.update(landmarks=DATA[["z", "x"]]).coeffs, full.coeffs)


def test_nystrom_forms_no_square_array():
    data = sample(12_000)
    with pytest.raises(ValueError, match='approx="nystrom"'):
        krls("y ~ x + z", data)
    tracemalloc.start()
    krls("y ~ x + z", data, approx="nystrom", nystrom_m=60, landmark_seed=1).predict(se_fit=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12_000**2 * 8 / 30


def test_the_matrix_call():
    want, matrix = krls("y ~ x + z + g", DATA), DATA[["x", "z"]].to_numpy()
    assert krls(DATA[["x", "z", "g"]], DATA.y).avgderivatives.equals(want.avgderivatives)
    fit = krls(X=matrix, y=DATA.y.set_axis(range(100, 180)))
    assert fit.avgderivatives.index.tolist() == ["x1", "x2"] and fit.residuals.index[0] == 100
    for new in (matrix[:1], matrix[0], matrix[:1].tolist(), {"x2": matrix[:1, 1], "x1": matrix[:1, 0]}):
        assert fit.predict(new)[0] == pytest.approx(fit.fitted_values[100])
    assert krls(DATA.x.to_numpy(), DATA.y).predict([0.1, 0.2]).shape == (2,)
    assert krls(DATA[["y"]], DATA.x).avgderivatives.index.tolist() == ["y"]
    assert fit.update(lambda_=1).predict(matrix).shape == (80,)
    with pytest.raises(ValueError, match="3 columns"):
        fit.predict(np.ones((2, 3)))
    with pytest.raises(ValueError, match="numeric"):
        krls(DATA[["x", "g"]].to_numpy(), DATA.y)


def test_an_ordered_factor_becomes_dummies_too():
    fit = krls("y ~ 0 + x + g", DATA.assign(g=pd.Categorical(DATA.g, ordered=True)))
    assert fit.binaryindicator.to_dict() == {"x": False, "gb": True, "gc": True}


def test_missing_values():
    air = read("krls_air.csv")
    with pytest.warns(gkrreg.DataWarning, match="'ozone', 'solar'"):
        fit = krls("temp ~ ozone + solar", air, na_action="impute")
        assert fit.update(r_compat=True).X.equals(krls(fit.formula, air, r_compat=True).X)
    assert fit.X.equals(air[["ozone", "solar"]].fillna(fit.na_medians))
    with pytest.warns(gkrreg.DataWarning, match="42 rows"):
        omitted = krls("temp ~ ozone + solar", air, weights=np.arange(1, 154))
    np.testing.assert_allclose(omitted.weights, (omitted.X.index + 1) / np.mean(omitted.X.index + 1))
    assert omitted.predict(air).isna().sum() == 42
    with pytest.raises(ValueError, match="missing category"):
        krls("y ~ x + g", DATA.assign(g=DATA.g.where(DATA.index > 0)), na_action="impute")


def test_a_rare_dummy_and_a_narrow_kernel_do_not_overflow():
    fit = krls("y ~ x + rare", DATA.assign(rare=DATA.index == 3), sigma=0.01)
    assert np.isfinite(fit.derivatives).all(axis=None) and np.isfinite(fit.var_avgderivatives).all()


@quietly
def test_each_option_adds_a_header_line_and_shows_progress(capsys):
    options = {
        "weights": "w",
        "ard": "cheap",
        "autotune": True,
        "lambda_method": "cv",
        "n_boot": 3,
        "nfold": 3,
    }
    fit = krls("y ~ x + z", DATA, seed_cv=1, verbose=True, derivative=False, **options)
    assert [line.split(":")[0].strip() for line in str(fit).splitlines()[3:]] == [
        "weights",
        "ARD",
        "autotune",
        "CV",
        "bagging",
    ]
    assert fit.summary().avg_eff is None
    shown = capsys.readouterr().err
    assert "Autotune" in shown and "Bagging" in shown


def test_trace_and_notes(capsys):
    lengths = []
    for trace in range(4):
        fit = krls("y ~ age + income + score", read("krls_example.csv"), trace=trace)
        lengths.append(len(capsys.readouterr().out))
    assert 0 == lengths[0] < lengths[1] < lengths[2] < lengths[3]
    assert "L=0" in fit.summary().notes[0] and fit.update(L=0, trace=0).lambda_ == pytest.approx(
        0.031, abs=1e-3
    )


def test_wide_tables_wrap():
    fit = krls("y ~ .", read("krls_wide.csv"))
    assert max(map(len, f"{fit}\n{fit.summary()}".splitlines())) <= 79 and "x20" in str(fit)


@pytest.mark.parametrize(
    "options",
    [
        {"vcov": False},
        {"weights": -DATA.w},
        {"weights": [1, 2]},
        {"weights": "v"},
        {"weights": pd.Series(1.0, range(1, 81))},
        {"sigma": 0},
        {"sigma": [1, 2, 3]},
        {"sigma": [1, 2], "ard": "cheap"},
        {"lambda_": 0},
        {"lambda_": 1e-300, "sigma": 100},
        {"tol": 0},
        {"U": 0},
        {"L": -1},
        {"L": 2, "U": 1},
        {"eigtrunc": 2},
        {"nfold": 81},
        {"nfold": 1},
        {"lambda_grid": [0, 1]},
        {"lambda_method": "aic"},
        {"ard_alpha": -1},
        {"ard_cap": 1},
        {"varmod": "lm"},
        {"na_action": "fail"},
        {"nystrom_eps": 0},
        {"nystrom_m": 81, "approx": "nystrom"},
        {"landmarks": [1, 1], "approx": "nystrom"},
        {"landmarks": [[1, 2, 3]], "approx": "nystrom"},
        {"n_boot": 2, "approx": "nystrom"},
        {"lambda_method": "gcv", "approx": "nystrom"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        krls("y ~ x + z", DATA, **options)


@pytest.mark.parametrize("options", [{"eigtrunc": 0}, {"nystrom_m": 5}, {"ard_alpha": 2}], ids=str)
def test_idle_options_warn(options):
    with pytest.warns(gkrreg.DataWarning, match=next(iter(options))):
        krls("y ~ x", DATA, **options)


def test_prediction_says_what_the_fit_lacks():
    with pytest.raises(ValueError, match="varmod"):
        krls("y ~ x", DATA).predict(interval="pint")
    with pytest.raises(ValueError, match="vcov"):
        krls("y ~ x", DATA, derivative=False, vcov=False).predict(se_fit=True)


def test_weights_follow_subset_and_missing_values():
    data = DATA.assign(x=DATA.x.where(DATA.index != 7))
    with pytest.warns(gkrreg.DataWarning, match="1 row"):
        fit = krls("y ~ x", data, weights="1 / w^2", subset=slice(5, None), na_action="omit")
    want = DATA.w[5:].drop(7) ** -2
    pd.testing.assert_series_equal(fit.weights, want / want.mean(), check_names=False)
