"""The calls without options are right, and an option that is given counts."""

import numpy as np
import pytest

from gkrreg import compare, gkrr, krls, lmrob, load_dataset, rlm
from gkrreg.sklearn import GKRRegressor
from tests.helpers import panel, quietly, sample


def test_rlm_runs_on_where_r_stops_unconverged():
    calls = load_dataset("belgium_calls")
    fit = rlm("calls ~ year", calls)
    assert fit.converged and fit.iterations > 20
    assert compare("calls ~ year", calls).loc["M", "year"] == pytest.approx(fit.coefficients["year"])


@quietly
def test_lmrob_runs_on_where_r_stops_unconverged():
    fit = lmrob("y ~ x + z", sample(), rel_tol=1e-13, tuning_psi=1.6)
    assert fit.converged and fit.iterations > 50


@quietly
def test_an_option_counts_though_it_equals_the_default():
    data = panel().eval("y = exp(y / 2)")
    assert rlm("y ~ x | firm", data, acc=1e-14, maxit=20).iterations == 20
    for model, option, value in ((rlm, "acc", 1e-4), (gkrr, "tol", 1e-10)):
        own = {"sigma_method": "adaptive"} if model is gkrr else {}
        unset = model("y ~ x | firm", data, **own)
        given, near = (unset.update(**{option: share * value}) for share in (1, 1.0001))
        assert unset.iterations != given.iterations == near.iterations
        assert option in given.call and given.update().iterations == given.iterations


def test_the_regressor_is_adaptive():
    stars = load_dataset("stars_cyg")
    right = gkrr("log_light ~ log_temp", stars, "adaptive")
    found = GKRRegressor().fit(stars[["log_temp"]], stars.log_light)
    np.testing.assert_allclose([found.intercept_, *found.coef_], right.coefficients)
    assert found.n_iter_ == right.iterations


def test_names_that_served_old_programs_point_to_those_of_today():
    with pytest.raises(ValueError, match=r"'auto'.*'adaptive'"):
        gkrr("y ~ x", sample(), "a")
    with pytest.raises(TypeError, match="'trace'"):
        krls("y ~ x", sample(), print_level=1)
