"""sigma_method="adaptive". The shared tests of all widths, and its stored cases, cover it too."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from gkrreg import ConvergenceWarning, ExactFitWarning, gkrr, lm
from gkrreg.inference import satterthwaite
from gkrreg.sklearn import GKRRegressor
from tests.helpers import quietly, read, sample, se


def adaptive(formula, data, **options):
    return gkrr(formula, data, "adaptive", **options)


@quietly
@pytest.mark.parametrize("file", ["adaptive_cluster.csv", "adaptive_crowded.csv"])
@settings(max_examples=5, deadline=None, derandomize=True)
@given(power=st.integers(-12, 12), tilt=st.floats(-50, 50), stretch=st.sampled_from([-1e-6, 1e6]))
def test_it_is_equivariant(file, power, tilt, stretch):
    data = read(file)
    x = data.columns.drop("y")[0]
    fit = adaptive("y ~ .", data)
    moved = adaptive(
        "y ~ .", data.assign(y=10.0**power * (data.y + tilt * data[x]), **{x: stretch * (data[x] + 9)})
    )
    assert_allclose(moved.residuals / 10.0**power, fit.residuals, atol=1e-4)
    assert_allclose(moved.tidy().p_value[2:], fit.tidy().p_value[2:], atol=1e-4)
    assert (np.diff(moved.criterion) < 1e-9).all()


@quietly
@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("mammals.csv", "was kept"),
        ("adaptive_cluster.csv", "was replaced"),
        ("adaptive_scores.csv", "ties set"),
    ],
)
def test_the_summary_says_what_it_did(file, words):
    fit = adaptive("log_brain ~ log_body" if file == "mammals.csv" else "y ~ .", read(file))
    assert words in str(fit.summary())
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


def test_weights_do_not_hide_ties():
    data = read("adaptive_scores.csv")
    weights = np.linspace(1, 2, len(data))
    fit = adaptive("y ~ .", data, weights=weights)
    assert_allclose(fit.coefficients, lm("y ~ .", data, weights=weights).coefficients, atol=0.05)


def test_an_exact_fit_stays_exact():
    with pytest.warns(ExactFitWarning):
        fit = adaptive("y ~ x", {"x": np.arange(20), "y": np.where(np.arange(20) < 17, 2 * np.arange(20), 0)})
    assert fit.coefficients.tolist() == pytest.approx([0, 2])
    assert fit.gamma2 == 0


def test_a_level_with_one_row_borrows_its_error():
    data = sample(outliers=0).assign(lone=np.arange(60) == 0)
    fit = adaptive("y ~ x + z + g + lone", data)
    assert_allclose(fit.confint().iloc[-1], lm(fit.formula, data).confint().iloc[-1], atol=0.1)
    assert not fit.summary().notes


def test_all_inference_shares_the_degrees_of_freedom():
    fit = adaptive("y ~ x + z + g", sample())
    table = fit.tidy(conf_int=True).set_index("term")
    assert fit.anova().p_value["x"] == pytest.approx(table.p_value["x"])
    origin = fit.predict({"x": [0], "z": [0], "g": ["a"]}, interval="confidence")
    assert origin.lwr[0] == pytest.approx(table.conf_low["(Intercept)"])
    assert fit.wald_test(["gb", "gc"]).p_value == pytest.approx(fit.anova().p_value["g"])


def test_large_data_are_judged_on_a_sample_and_finished_on_all_rows(monkeypatch):
    data = sample(50_000)
    data.loc[49_990:, "g"] = "rare"
    fit = adaptive("y ~ x + z + g", data)
    score = fit.model_matrix().T @ (fit.weights * fit.residuals)
    assert_allclose(score, 0, atol=1e-3)
    assert (np.abs(fit.coefficients[:5] - [1, 2, -1, 1, 0]) < 4 * se(fit)[:5]).all()
    monkeypatch.setattr(satterthwaite, "_ROWS", 50_000)
    assert fit.wald_test("grare").df_denominator == pytest.approx(
        fit.update().wald_test("grare").df_denominator, rel=0.01
    )


def degrees_by_definition(fit, contrasts):
    """Satterthwaite's degrees of freedom of each row of ``contrasts``, from all rows of the fit."""
    X, w, r = fit.model_matrix().to_numpy(), fit.weights.to_numpy(), fit.residuals.to_numpy()
    A = X.T * (w * (1 - 2 * r**2 / fit.gamma2)) @ X
    h = w * np.sum(X @ np.linalg.inv(X.T * w @ X) * X, axis=1)
    u = w * (np.asarray(contrasts) @ np.linalg.solve(A, X.T)) ** 2
    u /= u.sum(axis=1, keepdims=True)
    return 1 / (u**2 @ ((1 + h) ** 2 * (1 - h)) + (1 - (u @ (1 - h**2)) ** 2) / (w.sum() - X.shape[1]))


@pytest.mark.parametrize(("n", "rtol"), [(60, 1e-8), (20_000, 0.05)])
def test_each_contrast_and_prediction_has_degrees_of_freedom_of_its_own(n, rtol):
    data = sample(n)
    data.loc[n - 5 :, "g"] = "rare"
    fit = adaptive("y ~ x + z + g", data)
    contrasts = [[0, 1, 0, 0, 0, 0], [0, 0, 0, 1, 0, -1], [1, 0.5, 0, 0, 0, 0]]
    want = degrees_by_definition(fit, contrasts)
    assert_allclose([fit.wald_test(row).df_denominator for row in contrasts], want, rtol=rtol)
    each = fit.wald_test(contrasts).contrasts
    assert_allclose((each.conf_high - each.estimate) / each.std_error, stats.t.ppf(0.975, want), rtol=rtol)
    new = fit.predict({"x": [0.5], "z": [0], "g": ["a"]}, interval="confidence")
    assert new.upr[0] == pytest.approx(each.conf_high[2])


def test_the_widest_rung_within_two_nths_of_the_least_variance_is_kept():
    n, rungs = 30, np.array([4, 8, 16, 32])
    wider_than_best = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        data = {"x": rng.normal(size=n), "y": rng.standard_t(5, n)}
        fit = adaptive("y ~ x", data)
        rung = int(re.search(r"Adaptive width: (\d+)", str(fit))[1])
        variances = []
        for gamma2 in rungs * fit.gamma2 / rung:
            at_rung = gkrr("y ~ x", data, gamma2, init=fit.coefficients, maxit=500)
            w, r = at_rung.weights, at_rung.residuals
            variances.append(np.sum((w * r) ** 2) / (np.sum(w * (1 - 2 * r**2 / gamma2)) - 1.5 * 2 - 2) ** 2)
        assert rung == rungs[np.array(variances) <= (1 + 2 / n) * min(variances)][-1], seed
        wider_than_best += rung > rungs[np.argmin(variances)]
    assert wider_than_best > 3


@quietly
def test_replicates_keep_the_width():
    fit = adaptive("y ~ x + z", sample())
    fixed = gkrr("y ~ x + z", sample(), fit.gamma2, init=fit.coefficients, maxit=501)
    assert_allclose(fit.boot(49, seed=1).t, fixed.boot(49, seed=1).t, atol=1e-5)


def test_maxit_and_tol_apply_if_given():
    with pytest.warns(ConvergenceWarning):
        assert adaptive("y ~ x", sample(), maxit=2).iterations == 2
    assert adaptive("y ~ x", sample(), tol=0.1).iterations < adaptive("y ~ x", sample()).iterations


def test_the_regressor_takes_it():
    data = sample()
    model = GKRRegressor("adaptive").fit(data[["x", "z"]], data.y)
    assert_allclose(model.coef_, adaptive("y ~ x + z", data).coefficients[1:])


def test_the_joint_test_is_johansens():
    data = sample(40).assign(g=np.repeat(list("abcd"), [20, 12, 5, 3]))
    fit = gkrr("y ~ x + g", data, "adaptive")
    X, w = fit.model_matrix().to_numpy(), fit.weights.to_numpy()
    slopes = w * (1 - 2 * fit.residuals.to_numpy() ** 2 / fit.gamma2)
    roots = np.sqrt(w)[:, None] * X
    h = np.diag(roots @ np.linalg.pinv(roots))
    rows = (roots @ np.linalg.inv(X.T @ (slopes[:, None] * X)))[:, 2:]
    u = np.diag(rows @ np.linalg.pinv(rows))
    a = np.sum(u**2 * (1 + h) ** 2 * (1 - h))
    df = 1 / (3 * a / 15 + (1 - (u @ (1 - h * h) / 3) ** 2) / (w.sum() - 5))
    beta = fit.coefficients.to_numpy()[2:]
    W = beta @ np.linalg.solve(fit.vcov().to_numpy()[2:, 2:], beta)
    for spelling in (["gb", "gc", "gd"], ["gb + 9*gd", "gc = gd", "gd"]):
        test = fit.wald_test(spelling)
        assert (test.statistic, test.df_denominator) == pytest.approx((W / (3 + 2 * a - 6 * a / 5), df))
    single = fit.wald_test("gd")
    assert single.p_value == pytest.approx(single.contrasts.p_value["gd"])


def test_a_level_of_two_rows_does_not_hide_a_clear_effect():
    g = np.repeat(list("abcd"), [30, 30, 30, 2])
    for y in 1.5 * (g == "b") + np.random.default_rng(0).normal(size=(10, 92)):
        assert gkrr("y ~ g", {"g": g, "y": y}, "adaptive").anova().p_value["g"] < 0.05


@pytest.mark.parametrize("cov_type", [None, "CR2"])
def test_type_2_tests_do_not_depend_on_the_baseline(cov_type):
    data = sample(60, outliers=0).assign(g=np.repeat(list("abc"), [8, 22, 30]))
    tables = [
        gkrr("y ~ x * g", rows, "adaptive", cov_type=cov_type).anova(type=2)
        for rows in (data, data.assign(x=data.x + 3, g=data.g.replace({"a": "d"})))
    ]
    assert_allclose(*tables, rtol=1e-4)


def test_a_sample_of_the_rows_does_not_decide_the_rung(monkeypatch):
    """With skewed errors each rung has its own intercept. These skews lie on both sides of a border."""
    x, e = np.random.default_rng(0).normal(size=(2, 8000))
    rungs = set()
    for skew in np.arange(0.36, 0.376, 0.003):
        data = {"x": x, "y": x + np.exp(skew * e) / skew}
        on_all_rows = gkrr("y ~ x", data, "adaptive")
        rungs.add(on_all_rows.gamma2 > 10)
        with monkeypatch.context() as patch:
            patch.setattr("gkrreg.estimators.gkr.widths.adaptive._LADDER_CELLS", 0)
            for seed in range(3):
                assert_allclose(
                    gkrr("y ~ x", data, "adaptive", seed=seed).coefficients,
                    on_all_rows.coefficients,
                    atol=1e-4,
                )
    assert len(rungs) == 2
