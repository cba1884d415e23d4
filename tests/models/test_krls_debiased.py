"""KRLSFit.debiased_effects."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gkrreg import InferenceWarning, krls
from tests.helpers import quietly, sample

DATA = sample(90, outliers=0).assign(k=np.arange(90) % 4 // 3 * 5, w=np.arange(1, 91))


@pytest.mark.parametrize("weights", [None, "w"])
def test_the_definition(weights):
    """Step 1 takes the weights of the effects from refits to unit responses."""
    data = DATA[:30]
    fit = krls("y ~ x + z", data, weights=weights)
    n, lam = 30, fit.lambda_ / 30
    pi = np.ones(n) if weights is None else fit.weights.to_numpy()
    options = {"sigma": fit.sigma, "lambda_": lam, "weights": weights}
    w = np.array([krls("y ~ x + z", data.assign(y=unit), **options).avgderivatives for unit in np.eye(n)])
    Z = np.column_stack([np.ones(n), data.x, data.z])
    # The refits centre y by its plain mean. Any centring is a change that step 2 would make itself.
    smoother = fit.K @ np.linalg.inv(fit.K + lam * np.diag(1 / pi))
    shift = np.linalg.solve(fit.K + lam * np.diag(1 / pi), np.ones(n))
    z = (fit.X - fit.X.mean()) / fit.X.std()
    for k, name in enumerate(z):
        slopes = -2 * np.subtract.outer(z[name].to_numpy(), z[name].to_numpy()) * fit.K / fit.sigma
        w[:, k] += pi @ slopes @ shift / n / n / data[name].std()
    w += pi[:, None] * Z @ np.linalg.solve(Z.T * pi @ Z, np.eye(3)[:, 1:] - Z.T @ w)
    left = np.eye(n) - smoother
    e = left @ (data.y - np.average(data.y, weights=pi))
    se = np.sqrt(e**2 / np.diag(left @ left) @ w**2)

    found = fit.debiased_effects(level=0.9)
    assert found.index.tolist() == ["x", "z"]
    assert_allclose(found.estimate, data.y @ w)
    assert_allclose(found.std_error, se)
    # The variance is a quadratic form in errors of variance 1/pi. Its eigenvalues give Satterthwaite's df.
    forms = [(left / np.sqrt(pi)).T * (one**2 / np.diag(left @ left)) @ (left / np.sqrt(pi)) for one in w.T]
    df = [values.sum() ** 2 / (values @ values) for values in np.linalg.eigvalsh(forms)]
    assert_allclose(found.df, df)
    assert_allclose(found.p_value, 2 * stats.t.sf(abs(found.statistic), df))
    assert_allclose(found.conf_high - found.estimate, stats.t.ppf(0.95, df) * se)
    assert pickle.loads(pickle.dumps(fit)).debiased_effects(0.9).equals(found)


@quietly
@pytest.mark.parametrize(
    "options", [{}, {"weights": "w"}, {"ard": "cheap"}, {"eigtrunc": 0.01}, {"robust": True}]
)
def test_a_linear_response_gets_its_exact_effects(options):
    is_b = DATA.g == "b"
    data = DATA.assign(y=3 + 2 * DATA.x - DATA.x**2 + 0.4 * DATA.k + is_b * (1 + 3 * DATA.z))
    found = krls("y ~ x + I(x^2) + k + g * z", data, lambda_=0.5, **options).debiased_effects().estimate

    def mean(values):
        return np.average(values, weights=DATA.w if "weights" in options else None)

    want = {"x": mean(2 - 2 * DATA.x), "k": 2, "gb": mean(1 + 3 * DATA.z), "gc": 0, "z": mean(3 * is_b)}
    assert found.to_dict() == pytest.approx(want, abs=1e-8)


@pytest.mark.parametrize("options", [{}, {"r_compat": True}, {"binary": False}])
def test_a_matrix_gets_its_exact_effects(options):
    X = DATA[["x", "k"]]
    found = krls(X, X @ [2, 0.4], **options).debiased_effects().estimate
    assert_allclose(found, [2, 0.4 if "binary" in options else 2])


@quietly
@pytest.mark.parametrize("robust", [False, True])
def test_intervals_cover_a_plain_slope_that_the_shrunk_effect_misses(robust):
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(60):
        X = pd.DataFrame(rng.normal(size=(80, 5))).add_prefix("x")
        y = X.x0 + rng.normal(0, 0.5, 80) + robust * 8 * (np.arange(80) < 8)
        fit = krls(X, y, robust=robust)
        found = fit.debiased_effects().loc["x0"]
        shrunk = (fit.avgderivatives.x0 - 1) / np.sqrt(fit.var_avgderivatives.x0)
        errors.append([(found.estimate - 1) / found.std_error, shrunk])
    assert np.mean(errors, axis=0)[1] < -2
    assert abs(np.mean(errors, axis=0)[0]) < 0.4
    assert 0.7 < np.std(errors, axis=0)[0] < 1.25


def test_a_robust_fit_has_the_weighted_fits_effects_and_four_thirds_of_its_variances():
    data = sample(90, outliers=0)
    fit = krls("y ~ x + z", data, robust=True, lambda_=0.3)
    estimate = fit._estimate
    plain = replace(estimate, rho=None).debiased_effects(data.y.to_numpy(), estimate.rho)
    assert_allclose(fit.debiased_effects().estimate, plain[0])
    assert_allclose(fit.debiased_effects().std_error ** 2, 4 / 3 * plain[1] ** 2)


def test_a_rare_dummy_has_about_as_many_degrees_of_freedom_as_rows():
    found = krls("y ~ x + q", DATA.assign(q=(np.arange(90) < 4) * 1.0)).debiased_effects()
    assert 1 <= found.df["q"] < 4 < found.df["x"]


def test_predictors_that_repeat_each_other_have_no_effect_of_their_own():
    fit = krls("y ~ x + twice + z", DATA.assign(twice=2 * DATA.x))
    with pytest.warns(InferenceWarning, match="'x', 'twice' is NaN"):
        assert fit.debiased_effects().estimate.isna().tolist() == [True, True, False]
    assert fit.update("y ~ x + z").debiased_effects().notna().all().all()


@quietly
def test_an_undefined_effect_leaves_the_others():
    found = krls("y ~ x + I(x > 0) + z", DATA).debiased_effects()
    assert found.std_error.isna().tolist() == [True, False]


@quietly
@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"derivative": False}, {"derivative": True}),
        ({"approx": "nystrom"}, {"approx": "exact"}),
        ({"weights": "w", "r_compat": True}, {"r_compat": False}),
    ],
)
def test_what_it_cannot_serve_is_refused_with_a_remedy(options, remedy):
    fit = krls("y ~ x + z", DATA, **options)
    with pytest.raises(ValueError, match=f"{next(iter(remedy))}="):
        fit.debiased_effects()
    assert fit.update(**remedy).debiased_effects().shape == (2, 7)


def test_a_fit_stored_without_what_it_needs_says_how_to_get_it():
    fit = krls("y ~ x + z", DATA)
    fit._estimate = replace(fit._estimate, effects=replace(fit._estimate.effects, loadings=None))
    with pytest.raises(ValueError, match=r"kept\. Refit"):
        fit.debiased_effects()
    assert fit.update(r_compat=False).debiased_effects().shape == (2, 7)


def test_the_summary_has_the_debiased_tests_or_none():
    fit = krls("y ~ x + z", DATA)
    np.testing.assert_allclose(fit.summary().avg_eff, fit.debiased_effects().iloc[:, :4])
    assert "corrected for shrinkage" in str(fit.summary())
    as_in_r = fit.update(r_compat=True)
    np.testing.assert_allclose(as_in_r.summary().avg_eff.Estimate, as_in_r.avgderivatives)
    rough = fit.update(approx="nystrom", landmark_seed=1)
    np.testing.assert_allclose(rough.summary().avg_eff.Estimate, rough.avgderivatives)
    assert rough.summary().avg_eff.iloc[:, 1:].isna().all(axis=None)
    assert "*" not in str(rough.summary()) and 'approx="exact"' in str(rough.summary())
