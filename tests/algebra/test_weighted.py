"""Least squares under fixed weights, against the dense formulas."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gkrreg.algebra.weighted import WeightedLeastSquares


@given(st.integers(0, 99), st.booleans())
def test_solutions_and_leverages_are_those_of_the_scaled_rows(seed, is_weighted):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(30), rng.normal(size=(30, 3))])
    targets = rng.normal(size=(30, 2))
    weights = rng.exponential(size=30) if is_weighted else np.ones(30)
    roots = np.sqrt(weights)[:, None]
    weighted = WeightedLeastSquares.of(X, weights if is_weighted else None)
    coefficients, residuals = weighted.solve(targets)
    assert_allclose(coefficients, np.linalg.lstsq(roots * X, roots * targets, rcond=None)[0], atol=1e-12)
    assert_allclose(residuals, targets - X @ coefficients, atol=1e-12)
    Q = np.linalg.qr(roots * X)[0]
    assert_allclose(weighted.leverages(), (Q * Q).sum(axis=1))
    assert_allclose(weighted.effects(targets) ** 2, (Q.T @ (roots * targets)) ** 2, atol=1e-12)


def test_rows_without_weight_have_no_say_however_wild():
    """The second column is 0 in all other rows, and so has no coefficient left."""
    x = np.append(np.arange(9.0), 1e300)
    X = np.column_stack([np.ones(10), np.arange(10) == 9, x])
    weighted = WeightedLeastSquares.of(X, np.append(np.ones(9), 0.0))
    coefficients, residuals = weighted.solve(np.append(3 + 2 * x[:9], np.inf)[:, None])
    assert not weighted.has_full_rank
    assert_allclose(coefficients[:, 0], [3, 0, 2])
    assert_allclose(residuals, 0, atol=1e-12)
    assert_allclose(weighted.leverages(), np.append(1 / 9 + (x[:9] - 4) ** 2 / 60, 0))
