import numpy as np
import pytest

from gkrreg import InferenceWarning, lm, rlm
from tests.helpers import sample

DATA = sample(outliers=0)
FIT = rlm("y ~ x + z + I(x^2)", DATA, cov_type="CR2")


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("-I(x^2) / (2 * x)", lambda b: -b[3] / (2 * b[1])),
        ("100 * (exp(z) - 1)", lambda b: 100 * (np.exp(b[2]) - 1)),
        ("-x^2 + 2 z * x", lambda b: -(b[1] ** 2) + 2 * b[2] * b[1]),
        ("log(x) / sqrt((Intercept))", lambda b: np.log(b[1]) / np.sqrt(b[0])),
        ("x ** z ^ 2", lambda b: b[1] ** b[2] ** 2),
        ("exp(z)^2 / x / x", lambda b: np.exp(b[2]) ** 2 / b[1] ** 2),
    ],
)
def test_a_function_has_the_test_of_its_gradient(text, function):
    beta = FIT.coefficients.to_numpy()
    gradient = [(function(beta + step) - function(beta - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    linear = FIT.wald_test(gradient).contrasts
    table = FIT.delta_method(text).table
    expected = [function(beta), linear.std_error.iloc[0], linear.df.iloc[0]]
    np.testing.assert_allclose(table[["estimate", "std_error", "df"]].iloc[0], expected, rtol=1e-6)
    assert table.term.tolist() == [text]


def test_a_number_on_the_right_is_the_value_tested():
    ours, theirs = FIT.delta_method(["x = 2", "x = z"]).table, FIT.wald_test(["x = 2", "x = z"]).contrasts
    np.testing.assert_allclose(ours[["estimate", "p_value"]], theirs[["estimate", "p_value"]])


@pytest.mark.parametrize("text", ["x / I(x^2)", "x * I(x^2)^-1"])
def test_a_divisor_that_may_be_zero_leaves_no_interval(text):
    with pytest.warns(InferenceWarning, match="its interval holds 0"):
        found = FIT.delta_method(f"{text}, exp(x)")
    assert found.table.estimate.notna().all() and len(found.notes) == 1
    for column in ("p_value", "conf_low", "conf_high"):
        assert found.table[column].isna().tolist() == [True, False]
    with pytest.warns(InferenceWarning, match="within 4 standard errors of 0"):
        assert FIT.delta_method(text, level=0.001).table.notna().all(axis=None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log(z)", "negative number"),
        ("x / 0", "divides by 0"),
        ("2 + 3", "any coefficient"),
        ("sin(x)", "not a coefficient"),
        ("__import__('os')", "not a coefficient"),
        ("x ^", "missing"),
        ("x^" * 200 + "x", "too many"),
        ("exp(" * 200 + "x" + ")" * 200, "too many"),
        (3, "must be a text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_expressions(text, message):
    with pytest.raises((ValueError, TypeError), match=message):
        FIT.delta_method(text)


def test_a_term_is_read_before_a_function_of_that_name():
    fit = lm("y ~ exp(x) + x", DATA)
    table = fit.delta_method(["exp(x)", "exp((x))"]).table
    np.testing.assert_allclose(table.estimate, [fit.coefficients["exp(x)"], np.exp(fit.coefficients["x"])])
