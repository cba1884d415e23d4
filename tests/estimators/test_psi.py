import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.stats import norm

from gkrreg.estimators.mm.psi import FAMILIES
from gkrreg.estimators.mm.scale import MScale

U = np.linspace(0, 30, 60_001)
families = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)


@families
def test_pieces_are_integrals_of_each_other(family):
    for psi in (family.s, family.m):
        np.testing.assert_allclose(cumulative_trapezoid(psi.slope(U), U, initial=0), psi.psi(U), atol=1e-3)
        np.testing.assert_allclose(
            cumulative_trapezoid(psi.psi(U), U, initial=0) / psi.rho_max, psi.chi(U), atol=1e-5
        )
        np.testing.assert_allclose(psi.psi(-U), -psi.psi(U))
        assert psi.chi_sum(U) == pytest.approx(psi.chi(U).sum())


@families
def test_tunings_give_half_breakdown_and_95_percent_efficiency(family):
    def mean(values):
        return 2 * trapezoid(values * norm.pdf(U), U)

    assert mean(family.s.chi(U)) == pytest.approx(0.5, abs=1e-3)
    assert mean(family.m.slope(U)) ** 2 / mean(family.m.psi(U) ** 2) == pytest.approx(0.95, abs=1e-3)


@families
@given(power=st.integers(-20, 20), seed=st.integers(0, 99))
def test_m_scale_is_found_from_any_start(family, power, seed):
    residuals, scale = np.random.default_rng(seed).standard_cauchy(25), MScale(family.s, 3, 1e-10, 0.5, 200)
    residuals = np.outer([1, 1e6], residuals)
    found = scale.of(residuals, np.array([10.0**power, 0]), 25)
    assert scale.g(residuals, found, 25) == pytest.approx([1, 1], abs=1e-8)
