"""A robust scale that has collapsed: when that is said, and when not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import ExactFitWarning, InferenceWarning, coef_table, fit_many, gkrr, lm, lmrob, load_dataset, rlm
from gkrreg.checks import collapse
from gkrreg.many import scheduler
from tests.helpers import LINEAR, each, messages, pairs, panel, quietly

COUNTS = pd.DataFrame(
    {"t": np.arange(20) // 10, "y": [0, 0, 1, 2, 2, 2, 2, 2, 2, 5, 0, 1, 1, 1, 1, 1, 1, 2, 2, 3]}
)


def with_single_rows(count):
    rng = np.random.default_rng(1)
    once = pd.DataFrame(
        {"firm": 100 + np.arange(count), "x": rng.normal(size=count), "y": rng.normal(size=count)}
    )
    return pd.concat([panel(), once], ignore_index=True)


@pytest.mark.parametrize("model", [rlm, gkrr])
@pytest.mark.parametrize("units", [(1, 0), (0.1, 0.3), (1e-9, 0), (1e6, 1e9)], ids=str)
def test_tied_responses_are_named_and_the_remedy_holds(model, units):
    data = COUNTS.assign(y=COUNTS.y * units[0] + units[1])
    with pytest.warns(
        InferenceWarning, match='collapsed, because many responses are tied.*lm with cov_type="CR2"'
    ):
        fit = model("y ~ t", data, cov_type="CR2", maxit=100)
    assert fit.tidy(conf_int=True)[["p_value", "conf_low"]].isna().all(axis=None)
    assert "*" not in "".join(coef_table(fit).to_frame().iloc[:, 0])
    assert "collapsed" in " ".join(fit.summary().notes)
    assert fit.wald_test("t").p_adjusted.isna().all()
    assert lm("y ~ t", data, cov_type="CR2").tidy().p_value[1] > 0.3


def test_an_exact_fit_of_most_rows_names_ties_too():
    with pytest.warns(ExactFitWarning, match="12 of the 20 rows.*tied responses.*lm with"):
        fit = lmrob("y ~ t", COUNTS)
    assert "***\n" not in str(fit.summary())


@pytest.mark.parametrize("weights", [1e-6, 1e6, np.resize([1, 1.1, 1.3], 20)], ids=["tiny", "huge", "uneven"])
def test_prior_weights_do_not_hide_ties(weights):
    data = COUNTS.assign(w=weights, g=0)
    assert "are tied" in messages(lambda: rlm("y ~ t", data, weights="w"))
    for how in ({"formula": "~ t", "responses": ["y"]}, {"formula": "y ~ t", "by": "g"}):
        with pytest.warns(InferenceWarning, match="are tied"):
            assert fit_many(rlm, data=data, weights="w", maxit=100, **how).tidy("t").p_adjusted.isna().all()


def test_case_weights_count_as_ties():
    table = COUNTS.value_counts().reset_index()
    assert "are tied" in messages(lambda: rlm("y ~ t", table, weights="count", wt_method="case"))


def test_large_data_are_judged_on_a_sample():
    assert "are tied" in messages(lambda: rlm("y ~ t", pd.concat([COUNTS] * 300, ignore_index=True)))


def test_steps_are_the_distances_to_the_nearest_other_value():
    ordered = np.array([[0, 0, 1, 5, 5, 5, 7, np.nan], [2, 2, 2, 2, 2, 2, 2, 9]])
    steps = collapse._steps(ordered, collapse._is_repeat(ordered))
    assert_allclose(steps, [[1, 1, 1, 2, 2, 2, 2, np.nan], [7] * 8])


@each(LINEAR)
def test_a_rounded_response_that_the_predictors_tell_closely_is_ordinary(model):
    rng = np.random.default_rng(0)
    x = rng.normal(size=150)
    data = {"x": x, "y": np.round(4 * x + 0.2 * rng.normal(size=150))}
    assert "collapsed" not in messages(lambda: model("y ~ x", data))


def test_pairs_that_differ_by_one_amount_collapse_without_any_tie():
    data = pairs(12)
    data["y"] = 10 * data.pair + data.t * np.where(data.pair < 10, 1, -1)
    with pytest.warns(InferenceWarning, match="half of the rows can be fitted exactly"):
        rlm("y ~ t + factor(pair)", data, cov_type="CR2", maxit=100)


def test_one_sentinel_is_no_collapse():
    data = panel()
    data.loc[0, "y"] = 1e6
    assert rlm("y ~ x", data, maxit=100).scale > 1


def test_many_gross_outliers_are_worded_for_both_causes_and_only_for_huber():
    data = panel()
    data["y"] += np.resize([300, 0, 0, -300, 0, 0], len(data))
    with pytest.warns(InferenceWarning, match="collapsed.*or those others are gross outliers.*adaptive"):
        rlm("y ~ x", data, maxit=100)
    assert "collapsed" not in messages(lambda: gkrr("y ~ x", data, "adaptive"))
    rlm("y ~ x", data, psi="bisquare", maxit=100)
    rlm("calls ~ year", load_dataset("belgium_calls"), maxit=50)


def test_single_rows_first_shrink_the_scale_and_then_collapse_it():
    def said(count, **options):
        return messages(lambda: rlm("y ~ x + factor(firm)", with_single_rows(count), maxit=200, **options))

    assert said(20) == ""
    assert "single row of their level, and so have a residual of 0. That shrinks" in said(60)
    assert "shrinks" not in said(60, cov_type="CR2") + said(60, scale_est="Huber")
    assert "collapsed, because many rows are the single row" in said(150)


@quietly
def test_a_screen_of_tied_noise_makes_no_discovery_and_stays_in_its_batch(monkeypatch):
    singles = []
    single_fits = scheduler.single_fits
    monkeypatch.setattr(scheduler, "single_fits", lambda *args: singles.extend(args[2]) or single_fits(*args))
    Y = np.random.default_rng(0).binomial(2, 0.3, (20, 2000)).astype(float)
    Y[0, ::3] = np.nan
    fits = fit_many(rlm, "~ t", COUNTS[["t"]], responses=Y, cov_type="CR2", maxit=100)
    tests, said = fits.tidy("t"), fits.glance().message
    is_void = said.str.contains("collapsed|exact fit").to_numpy()
    assert 0.05 < is_void.mean() < 0.25 and len(singles) < 0.03 * 2000
    assert tests.p_adjusted[is_void].isna().all() and tests.p_adjusted[~tests.doubtful].min() > 0.05
    assert tests.p_value.isna()[is_void].all() and tests.estimate.notna().all()
    for key in range(60):
        assert messages(lambda: fits[key]) == said[key]  # noqa: B023


@pytest.mark.parametrize("weight", [1e-6, 1e6])
def test_the_unit_of_the_weights_makes_no_ordinary_counts_collapse(weight):
    data = pairs(30).assign(y=np.random.default_rng(0).poisson(6, 60), w=weight, g=0)
    assert messages(lambda: rlm("y ~ t", data, weights="w")) == ""
    for how in ({"formula": "~ t", "responses": ["y"]}, {"formula": "y ~ t", "by": "g"}):
        assert fit_many(rlm, data=data, weights="w", cov_type="CR2", **how).tidy("t").p_adjusted.notna().all()


@quietly
def test_a_batch_finds_the_rows_that_missing_responses_leave_single():
    data = panel(20, 4).assign(gaps=lambda d: d.y.mask((d.firm < 10) & (d.index % 4 > 0)))
    said = fit_many(rlm, "~ x + factor(firm)", data, responses=["y", "gaps"], cov_type="own").glance().message
    assert said["y"] == "" and "single row" in said["gaps"]
