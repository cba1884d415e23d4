"""Each step under "Upgrading" in the changelog brings back the numbers that release 0.4.0 gave without it."""

import json

import numpy as np
import pytest

import gkrreg
from gkrreg.sklearn import GKRRegressor
from tests.helpers import REFERENCE, ROOT, quietly, sample

UPGRADING = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8").split("### ")[1]
# Each call has a place for its step, and is listed with the step as the changelog gives it.
STEPS = [
    ('lm("y ~ x", d, cluster="firm", {}).confint()', 'cov_type="HC1"'),
    ('rlm("y ~ x", d, cluster="firm", {}).confint()', 'cov_type="HC0"'),
    ('gkrr("y ~ x", d, cluster="firm", {}).confint()', 'cov_type="HC3"'),
    ('lmrob("y ~ x", d, cluster="firm", {}).confint()', 'cov_type="HC3"'),
    ('lm("y ~ x | firm", d, cluster="firm", {}).confint()', 'cov_type="HC1"'),
    ('lm("y ~ x | firm", d, {}).confint()', 'cov_type="own"'),
    ('rlm("y ~ x | firm", d, {}).confint()', 'cov_type="own"'),
    ('gkrr("y ~ x | firm", d, "adaptive", {}).confint()', 'cov_type="own"'),
    ('fit_many(rlm, "y ~ x", d, by="g", {}).tidy().p_value', 'cov_type="own"'),
    ('lm("y ~ x * g", d).anova({}).p_value', "type=3"),
    ('rlm("y ~ x + z", d.head(24), {}).iterations', "maxit=20"),
    ('lmrob("y ~ x + z", d, tuning_psi=1.4, {}).iterations', "max_it=50, k_max=200"),
    ('lm("y ~ x", d, weights="firm + 1").predict(d.tail(2), interval="prediction", {})', "weights=1"),
    ('[len(lm("y ~ x + z", d[5:]).outliers({}))]', "threshold=0.1"),
    ('krls("y ~ x + z", d.assign(z=d.z.mask(d.index < 5)), {}).avgderivatives', 'na_action="impute"'),
    ('GKRRegressor({}).fit(d[["x", "z"]], d.y).coef_', 'sigma_method="s1"'),
]


def result(call):
    d = sample().eval("firm = index // 5")
    names = {name: getattr(gkrreg, name) for name in gkrreg.__all__}
    return np.array(eval(call, {**names, "d": d, "GKRRegressor": GKRRegressor}), float)


def released(call):
    """What 0.4.0 gave."""
    return json.loads((REFERENCE / "release-0.4.0.values.json").read_text())[call]


@quietly
@pytest.mark.parametrize(("call", "step"), STEPS)
def test_a_step_is_needed_and_brings_back_the_old_numbers(call, step):
    assert UPGRADING.startswith("Upgrading") and step in UPGRADING
    old = released(call.format(""))
    np.testing.assert_allclose(result(call.format(step)), old, rtol=1e-6)
    assert not np.allclose(result(call.format("")), old, rtol=1e-6)


def test_the_old_summary_of_krls_is_in_the_fit():
    fit = gkrreg.krls("y ~ x + z", sample())
    old = released('krls("y ~ x + z", d).summary().avg_eff.iloc[:, :2]')
    np.testing.assert_allclose(
        np.transpose([fit.avgderivatives, fit.var_avgderivatives**0.5]), old, rtol=1e-6
    )
