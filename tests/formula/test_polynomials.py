"""Polynomials stay orthogonal, at any degree and by every route."""

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from gkrreg import fit_many, lm


def exact_polynomials(x, degree):
    """The three-term recurrence in fractions, where it has no rounding error."""
    x = np.array([Fraction(int(value)) for value in x])
    before, current, last_norm = 0 * x, 0 * x + 1, 1
    columns = []
    for _ in range(degree):
        norm = current @ current
        following = (x - (x * current) @ current / norm) * current - norm / last_norm * before
        before, current, last_norm = current, following, norm
        column = (current / np.abs(current).max()).astype(float)
        columns.append(column / np.linalg.norm(column))
    return np.column_stack(columns)


@pytest.mark.parametrize("count", [5, 50, 72, 95])
@pytest.mark.parametrize("term", ["ordered(a)", "C(a, contr.poly)", "labelled"])
def test_the_trend_of_an_ordered_factor_is_that_of_its_means(term, count):
    a = np.repeat(np.arange(count), 2)
    data = {"a": a, "labelled": pd.Categorical(a, ordered=True), "y": 0.1 * a + np.sin(np.arange(len(a)))}
    means = data["y"].reshape(count, 2).mean(axis=1)
    expected = [means.mean(), *means @ exact_polynomials(np.arange(count), count - 1)]
    np.testing.assert_allclose(lm(f"y ~ {term}", data).coefficients, expected, atol=1e-9)
    fits = fit_many(lm, f"~ {term}", data, responses=["y"])
    np.testing.assert_allclose(fits.coefficients.iloc[0], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("x", "degree"),
    [
        (np.repeat(np.arange(70), 2), 65),
        (np.append(np.arange(40), [3000, 3000]), 12),
        (np.repeat(2 ** np.arange(12), np.arange(2, 14)), 10),
    ],
    ids=["high degree", "an outlier", "doubling doses"],
)
def test_poly_is_right_in_the_fit_and_in_prediction(x, degree):
    data = pd.DataFrame({"x": x, "y": np.sin(np.arange(len(x)))})
    fit = lm(f"y ~ poly(x, {degree})", data)
    np.testing.assert_allclose(fit.model_matrix().iloc[:, 1:], exact_polynomials(x, degree), atol=1e-9)
    stored = pickle.loads(pickle.dumps(fit))
    np.testing.assert_allclose(stored.predict(data.iloc[::-3]), fit.fitted_values.iloc[::-3], atol=1e-9)
