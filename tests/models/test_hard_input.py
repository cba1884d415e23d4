"""Badly scaled, exact and wild data, for every linear model and the bootstrap."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gkrreg
from tests.helpers import LINEAR, ONE_OF_EACH, each, quietly, sample, se

X = np.arange(30.0)
RESISTANT = {name: LINEAR[name] for name in ("robust", "adaptive", "lmrob", "KS2011", "rlm MM")}


def last_term(fit):
    values = [fit.coefficients.iloc[-1], se(fit)[-1]]
    if isinstance(fit, gkrreg.GKRRFit):
        values.append(fit.boot(12, "normal", seed=1).se.iloc[-1])
    return np.array(values)


@quietly
@each(LINEAR)
@settings(max_examples=3)
@given(seed=st.integers(0, 99), n=st.sampled_from([70, 130]))
def test_equivariance(model, seed, n):
    data = sample(n, seed)
    line, cubic = "y ~ z + x", "y ~ z + x + I(x^2) + I(x^3)"
    for formula, changed, factor in (
        (line, data.assign(x=1.7e12 + 1e7 * data.x), 1e7),
        (line, data.assign(y=1e-12 * data.y), 1e12),
        (line, data.assign(y=1e14 * data.y), 1e-14),
        (cubic, data.assign(x=1985 + 35 * data.x), 35**3),
    ):
        np.testing.assert_allclose(
            factor * last_term(model(formula, changed)), last_term(model(formula, data)), 1e-4
        )


@quietly
def test_prediction_and_wald_tests_keep_their_digits_for_a_cubic_in_the_year():
    data = sample().assign(year=lambda d: 1985 + 35 * d.x)
    raw, orthogonal = (gkrreg.gkrr(f"y ~ poly(year, 3, raw = {flag})", data, "s3") for flag in "TF")
    np.testing.assert_allclose(
        raw.predict(data, se_fit=True), orthogonal.predict(data, se_fit=True), rtol=1e-6
    )
    np.testing.assert_allclose(raw.anova(), orthogonal.anova(), rtol=1e-5)


@quietly
@each(ONE_OF_EACH)
def test_small_coefficients_do_not_print_as_zero(model):
    for data in (sample().assign(y=lambda d: d.y * 1e-12), sample().assign(x=lambda d: d.x * 1e12)):
        fit = model("y ~ x", data)
        row = next(line for line in str(fit.summary()).splitlines() if line.startswith("x "))
        assert [float(cell) for cell in row.split()[1:3]] == pytest.approx(
            [fit.coef().x, se(fit)[1]], rel=1e-3, abs=0
        )
        assert "e-12" in str(fit)


@each({**LINEAR, "fixed": lambda formula, data: gkrreg.gkrr(formula, data, 2.0)})
@pytest.mark.parametrize(
    ("x", "beta"), [(X, (2, 0.3)), (X, (0.7, 0)), (X, (0, 0)), (1.7e12 + 6e4 * X, (-1.7e9, 1e-3))]
)
def test_exact_fits(model, x, beta):
    with pytest.warns(gkrreg.ExactFitWarning, match="exact fit"):
        fit = model("y ~ x", {"x": x, "y": beta[0] + beta[1] * x})
    np.testing.assert_allclose(fit.coefficients, beta, rtol=1e-12 if x is X else 1e-9)
    assert not fit.vcov().any(axis=None) and not fit.residuals.any()
    table = fit.tidy(conf_int=True)
    assert not table.std_error.any() and table[["statistic", "p_value", "conf_low"]].isna().all(axis=None)
    assert "exact fit" in str(fit.summary()).lower() and "F-statistic" not in str(fit.summary())
    if isinstance(fit, gkrreg.GKRRFit):
        boot = fit.boot(20, seed=1)
        assert not boot.se.any() and "exact fit" in str(fit.summary(boot))


@each(RESISTANT)
@pytest.mark.parametrize("n", [30, 3000])
def test_an_exact_line_but_for_one_row(model, n):
    x = np.arange(float(n))
    with pytest.warns(gkrreg.ExactFitWarning, match=f"{n - 1} of the {n} rows"):
        fit = model("y ~ x", {"x": x, "y": 2 + 0.3 * x + 9 * (x == 7)})
    np.testing.assert_allclose(fit.coefficients, [2, 0.3], rtol=1e-11)
    assert fit.outliers().index.tolist() == [7] and "Residuals" in str(fit.summary())


@quietly
def test_an_exact_fit_predicts_exactly_where_its_coefficients_are_barely_determined():
    data = {"x": 1.7e12 + 6e4 * X, "y": 5 + 1e-3 * (1.7e12 + 6e4 * X)}
    np.testing.assert_allclose(gkrreg.lm("y ~ x", data).predict(data), data["y"], rtol=1e-14)


def test_a_sentinel_does_not_stop_rlm_early():
    data = sample()
    data.loc[20, "y"] = 9.99e20
    fit = gkrreg.rlm("y ~ z + x", data, method="MM")
    np.testing.assert_allclose(fit.coefficients, fit.update(acc=1e-12, maxit=500).coefficients, rtol=0.02)


def test_a_fit_that_collapses_onto_exact_rows_warns():
    with pytest.warns(gkrreg.ExactFitWarning, match="keeps any weight"):
        gkrreg.gkrr("y ~ x", {"x": X, "y": 2 + 0.3 * X + 9 * (X == 7)}, 0.5)


@quietly
@each({name: LINEAR[name] for name in ("robust", "adaptive", "lmrob", "KS2011")})
@pytest.mark.parametrize(("column", "wild"), [("y", 9.99e20), ("y", -1e300), ("x", 9.99e20)])
@pytest.mark.parametrize("n", [60, 2500])
def test_a_sentinel_counts_like_any_far_outlier(model, column, wild, n):
    data, fits = sample(n), []
    for value in (wild, 1e3):
        data.loc[20, column] = value
        fits.append(model("y ~ z + x", data))
    np.testing.assert_allclose(last_term(fits[0]), last_term(fits[1]), rtol=1e-3)
    assert fits[0].weights[20] == 0 and "nan" not in str(fits[0].summary())
    if column == "y":
        assert fits[0].fitted_values[20] == pytest.approx(fits[1].fitted_values[20], rel=1e-3)


@each(LINEAR)
@pytest.mark.parametrize("unit", [1e200, 1e-200])
def test_a_response_whose_squares_are_not_doubles_is_refused(model, unit):
    with pytest.raises(ValueError, match="Rescale"):
        model("y ~ x", sample().assign(y=lambda d: d.y * unit))
