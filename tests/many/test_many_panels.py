"""Batches with clusters and absorbed effects give what the same fits give one by one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import fit_many, gkrr, lm, rlm
from gkrreg.many.scheduler import FitScheduler
from tests.helpers import quietly
from tests.many.test_many import count_single_fits

N, M = 96, 12
HYPOTHESES = {"both": ["x = 0", "z = 0"], "sum": "x + z = 1"}
CALLS = [
    (lm, "", {"cluster": "firm"}),
    (rlm, "", {"cluster": "firm", "weights": "w"}),
    (lm, "", {"cluster": "firm", "cov_type": "HC3", "weights": "w"}),
    (rlm, "", {"cluster": "firm", "cov_type": "HC1"}),
    (lm, "", {"cluster": ["firm", "year"]}),
    (lm, " + I(firm == 3)", {"cluster": "firm"}),
    (gkrr, "", {"cluster": "firm", "sigma_method": "s3", "na_action": "omit"}),
    (lm, " | firm", {}),
    (lm, " | pair", {"cov_type": "own", "weights": "w"}),
    (rlm, " | pair", {}),
    (lm, " | year + firm", {"weights": "w"}),
    (rlm, " | year + firm", {}),
    (rlm, " | firm + year + shift", {"weights": "w", "cluster": "region"}),
    (rlm, " | year", {"cov_type": "own", "psi": "bisquare"}),
    (rlm, " | firm", {"cov_type": "HC1", "cluster": "year", "scale_est": "Huber", "acc": 1e-6}),
    (lm, " | shift", {"cov_type": "HC3"}),
]


def panel(seed):
    """12 firms in 8 years. Some responses have errors that run on within a firm, and some within a year."""
    rng = np.random.default_rng(seed)
    rows = np.arange(N)
    data = pd.DataFrame({"firm": rows // 8, "year": rows % 8, "pair": rows // 2, "region": rows // 16})
    data = data.assign(x=rng.normal(size=N), z=rng.normal(size=N), w=rng.uniform(1, 3, N))
    Y = rng.standard_t(4, (12, 8, M))
    Y[:, :, 0::3] = Y[:, :, 0::3].cumsum(axis=1)
    Y[:, :, 1::3] = Y[:, :, 1::3].cumsum(axis=0)
    return data.assign(shift=rng.integers(0, 3, N)), Y.reshape(N, M) * 10.0 ** rng.integers(-6, 6, M)


def arguments(route, right, seed):
    data, Y = panel(seed)
    if route != "complete":
        Y[np.random.default_rng(seed).random(Y.shape) < np.linspace(0, 0.2, M)] = np.nan
    if route != "groups":
        return (f"~ x + z{right}", data), {"responses": Y}
    groups = pd.concat(panel(k)[0].assign(y=Y[:, k], group=k).dropna() for k in range(M))
    return (f"y ~ x + z{right}", groups.sample(frac=1, random_state=seed)), {"by": "group"}


def assert_batches_equal_single_fits(monkeypatch, model, given, options):
    """Returns how many fits no batch finished."""
    singles = count_single_fits(monkeypatch)
    found = fit_many(model, *given, hypotheses=HYPOTHESES, **options)
    count = sum(singles)
    monkeypatch.setattr(FitScheduler, "can_batch", False)
    right = fit_many(model, *given, hypotheses=HYPOTHESES, **options)
    assert found.glance().message.tolist() == right.glance().message.tolist()
    for table in ("tidy", "wald_tests", "glance"):
        ours, theirs = (getattr(one, table)().select_dtypes("number") for one in (found, right))
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-300, err_msg=table)
    return count


@quietly
@pytest.mark.parametrize("route", ["complete", "gaps", "groups"])
@pytest.mark.parametrize(("model", "right", "options"), CALLS, ids=lambda v: getattr(v, "__name__", str(v)))
def test_a_batch_gives_the_single_fits(monkeypatch, route, model, right, options):
    given, keys = arguments(route, right, seed=0)
    assert assert_batches_equal_single_fits(monkeypatch, model, given, keys | options) < M / 2


@quietly
@pytest.mark.parametrize("model", [lm, rlm])
@pytest.mark.parametrize("na_action", ["omit", "fail"])
@pytest.mark.parametrize(("right", "cluster"), [(" | firm + year", None), ("", "firm")])
def test_awkward_responses_are_left_to_single_fits(monkeypatch, model, na_action, right, cluster):
    data, Y = panel(0)
    data.loc[95, "firm"] = 99  # a singleton
    Y[:, 0] = data.firm + data.x
    Y[:, 1] = np.nan
    Y[8:, 2] = np.nan
    Y[:48, 3] = 0.0
    Y[95, 4] = np.nan
    Y[3, 5] = 1e300
    Y[:, 6] = 0.0
    options = {"responses": Y, "na_action": na_action, "cluster": cluster}
    assert 0 < assert_batches_equal_single_fits(monkeypatch, model, (f"~ x + z{right}", data), options) < M
