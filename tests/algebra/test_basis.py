import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gkrreg.algebra.basis import orthonormalise


def problem(n, q, seed):
    rng = np.random.default_rng(seed)
    return np.column_stack([np.ones(n), rng.normal(size=(n, q - 1))]), rng.normal(size=n), rng


@given(
    st.sampled_from([50, 9000]), st.sampled_from([1, 4, 36]), st.sampled_from([1, 2, 7]), st.integers(0, 99)
)
def test_every_route_solves_weighted_least_squares(n, q, m, seed):
    X, y, rng = problem(n, q, seed)
    basis, weights = orthonormalise(X, y), rng.random((m, n))
    theta, ok = basis.solve(weights)
    want = [np.linalg.lstsq(X * root[:, None], y * root, rcond=None)[0] for root in np.sqrt(weights)]
    assert ok.all()
    np.testing.assert_allclose(basis.beta(theta), want, atol=1e-9)


def test_a_faint_level_is_solved_and_a_lost_one_fails():
    dummy = np.arange(20) >= 17
    basis = orthonormalise(np.column_stack([np.ones(20), dummy]), np.arange(20.0))
    theta, ok = basis.solve(np.array([np.where(dummy, faint, 1.0) for faint in (1, 1e-14, 0, 1)]))
    assert ok.tolist() == [True, True, False, True]
    np.testing.assert_allclose(basis.beta(theta[ok]), [[8, 10]] * 3, rtol=1e-7)


@pytest.mark.parametrize(("noise", "kept"), [(1e-9, [0, 1, 2, 5]), (1e-6, [0, 1, 2, 3, 5])])
def test_later_columns_are_aliased_by_rs_rule(noise, kept):
    X, y, rng = problem(40, 4, 0)
    wide = np.column_stack([X[:, :3], X[:, 1] + X[:, 2] + noise * rng.normal(size=40), np.zeros(40), X[:, 3]])
    assert orthonormalise(wide, y).kept.tolist() == kept
