"""Nested fits, hypotheses, prediction intervals, influence and starts, beyond R's stored cases."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import gkrr, lm, lmrob, rlm
from gkrreg.inference.distances import cut_off
from tests.helpers import LINEAR, ONE_OF_EACH, each, quietly, read, sample

DATA = sample()


@quietly
@each(ONE_OF_EACH)
def test_three_ways_to_test_a_term_agree(model):
    fit = model("y ~ x + z + g", DATA, cluster=np.arange(60) // 3)
    nested = fit.anova(fit.update(". ~ . - g")).p_value.iloc[1]
    assert nested == pytest.approx(fit.anova().p_value["g"])
    assert nested == pytest.approx(fit.wald_test(["gb", "gc - gb"]).p_value)
    assert nested == pytest.approx(fit.wald_test(np.eye(5)[3:]).p_value)


@quietly
@each(ONE_OF_EACH)
def test_an_offset_is_a_hypothesis(model):
    fit = model("y ~ x + z", DATA)
    nested = fit.anova(model("y ~ offset(2 * x) + z", DATA))
    assert nested.statistic.iloc[1] == pytest.approx(fit.wald_test("x = 2").statistic)


def test_nested_fits_may_be_badly_scaled():
    data = DATA.assign(year=1950 + np.arange(60))
    raw = lm("y ~ year", data, cov_type="HC1").anova(
        lm("y ~ year + I(year^2) + I(year^3)", data, cov_type="HC1")
    )
    neat = lm("y ~ poly(year, 1)", data, cov_type="HC1").anova(lm("y ~ poly(year, 3)", data, cov_type="HC1"))
    assert_allclose(raw.statistic, neat.statistic, rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "row", "null"),
    [
        ("-x", [0, -1, 0, 0], 0),
        ("2x + 1 = 3 - .5*z", [0, 2, 0.5, 0], 2),
        ("1e-1 I(x - z):z == (Intercept)", [-1, 0, 0, 0.1], 0),
        ("1 = x", [0, -1, 0, 0], -1),
    ],
)
def test_hypotheses_are_read(text, row, null):
    fit = lm("y ~ x + z + z:I(x - z)", DATA)
    text = text.replace("I(x - z):z", fit.coefficients.index[3])
    test = fit.wald_test(text)
    assert_allclose(test.contrasts, fit.wald_test(row, null).contrasts)
    assert str(pickle.loads(pickle.dumps(test))) == str(test)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.wald_test("xx = 1"), "'xx' is not a coefficient"),
        (lambda fit: fit.wald_test("x = 1 = z"), "two '='"),
        (lambda fit: fit.wald_test("x +"), "missing"),
        (lambda fit: fit.wald_test("x * z"), "not linear"),
        (lambda fit: fit.wald_test(["x", "2*x = 1"]), "independent"),
        (lambda fit: fit.wald_test("x", rhs=1), "rhs"),
        (lambda fit: fit.wald_test([1, 0]), "hypotheses"),
        (lambda fit: fit.wald_test([]), "hypotheses"),
        (lambda fit: fit.wald_test([0, 1, 0], [1, 2]), "rhs"),
        (lambda fit: fit.anova(2), "type="),
        (lambda fit: fit.anova(type=4), "type"),
        (lambda fit: fit.anova(rlm("y ~ x", DATA)), "one function"),
        (lambda fit: fit.anova(lm("y ~ x", DATA), test="Deviance"), "Deviance"),
        (lambda fit: fit.predict(DATA, interval="prediction", weights="x"), "weights"),
        (lambda fit: fit.predict(DATA, interval="prediction", weights=[1, 2]), "weights"),
        (lambda fit: fit.update(". ~ x").vif(), "two terms"),
        (lambda fit: fit.update(". ~ g").plot("outlier-map"), "numeric predictor"),
        (lambda fit: fit.plot("weights"), "which"),
        (lambda fit: lmrob("y ~ x", DATA, method="M"), "init"),
        (lambda fit: lmrob("y ~ x", DATA, method="SMD"), "method"),
        (lambda fit: lmrob("y ~ x", DATA, init={"coefficients": [1, 2], "scale": 0}), "init"),
        (lambda fit: lmrob("y ~ x", DATA, bb=0.6), "bb"),
        (lambda fit: rlm("y ~ x", DATA, method="MM", init=[1, 2]), "init"),
        (lambda fit: rlm("y ~ x", DATA, init="lts"), "init"),
        (lambda fit: gkrr("y ~ x", DATA, "s"), "sigma_method"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(lm("y ~ x + z", DATA))


@quietly
@pytest.mark.parametrize("name", ["s2", "s3", "robust", "lmrob"])
def test_prediction_intervals_hold_new_good_rows(name):
    shares = []
    for seed in range(30):
        new = sample(200, 100 + seed, outliers=0)
        limits = LINEAR[name]("y ~ x + z + g", sample(100, seed)).predict(new, interval="prediction")
        if limits.lwr.notna().all():  # lmrob has no errors where it did not converge
            shares.append(new.y.between(limits.lwr, limits.upr).mean())
    assert len(shares) > 25
    # lmrob's scale, as in R, grows with the share of outliers.
    assert 0.93 < np.mean(shares) < (0.99 if name == "lmrob" else 0.97)


@pytest.mark.parametrize("weights", ["2 + x", "(2 + x) / mean(2 + x)", "2 + scale(x)^2", "k + x"])
def test_a_prediction_interval_evaluates_the_fits_weights_in_the_new_data(weights):
    k = 2
    fit = lm("y ~ x", DATA, weights=weights)
    k = 30  # noqa: F841
    found = fit.predict(DATA[:3], interval="prediction")
    np.testing.assert_allclose(found, fit.predict(interval="prediction")[:3])


@pytest.mark.parametrize(
    "weights", ["2 + z^2", np.ones(len(DATA)), "x.rank()"], ids=["absent", "numbers", "rank"]
)
def test_a_prediction_interval_asks_for_weights_that_it_cannot_evaluate(weights):
    fit = lm("y ~ x", DATA, weights=weights)
    with pytest.raises(ValueError, match="Pass weights= to predict"):
        fit.predict({"x": [0]}, interval="prediction")
    assert fit.predict({"x": [0]}, interval="prediction", weights=2).notna().all(axis=None)


def test_robust_distances_unmask_hbk():
    fit = lm("Y ~ .", read("hbk.csv"))
    distances = fit.augment().robust_distance
    assert distances[:14].min() > 20
    assert distances[14:].max() < cut_off(3)


@pytest.mark.parametrize("p", [1, 4])
def test_robust_distances_are_calibrated_and_free_of_units(p):
    rng = np.random.default_rng(p)
    data = pd.DataFrame(rng.normal(size=(4000, p + 1)).cumsum(axis=1)).add_prefix("x")
    distances = lm("x0 ~ .", data).augment().robust_distance
    assert np.mean(distances > cut_off(p)) == pytest.approx(0.025, abs=0.01)
    moved = lm("x0 ~ .", data.assign(x1=1e9 + 1e6 * data.x1)).augment().robust_distance
    assert_allclose(moved, distances, atol=1e-6)


@quietly
def test_influence_survives_ties_and_sentinels():
    data = DATA.assign(rare=np.where(np.arange(60) % 5, 0, np.arange(60)))
    data.loc[20, "x"] = 9.99e20
    table = gkrr("y ~ x + rare + g", data, "robust").augment()
    assert np.isfinite(table[["hat", "std_resid", "cooksd", "robust_distance"]]).all(axis=None)
    assert table.robust_distance.idxmax() == 20
    assert table.cooksd[20] == 0
    assert lm("y ~ g", data).augment().robust_distance.isna().all()


@quietly
def test_rs_spellings():
    assert gkrr("y ~ x", DATA, "rob").boot(20, "perc", seed=1).type == "percentile"
    assert lmrob("y ~ x", DATA, psi="opt", maxit_scale=500).psi == "optimal"
    assert lmrob("y ~ x", DATA, method="SM").method == "MM"
    assert rlm("y ~ x", DATA, scale_est="proposal 2").scale == rlm("y ~ x", DATA, scale_est="Huber").scale
