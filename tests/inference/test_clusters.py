"""Sandwich covariances by cov_type and cluster, and gkrr's bootstrap of clusters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gkrreg import InferenceWarning, RRandom, gkrr, lm, rlm
from gkrreg.inference import clusters
from tests.helpers import FROM_LEAST_SQUARES, LINEAR, ONE_OF_EACH, each, quietly, sample, se, taken

FORMULA = "y ~ x + z"
TYPES = ("HC0", "HC1", "HC2", "HC3")


def clustered(n=60, count=12):
    """The clusters differ in size, and their rows lie scattered."""
    rng = np.random.default_rng(1)
    site = rng.permutation(np.append(np.arange(count), rng.integers(0, count, n - count)))
    return sample(n).assign(site=[f"s{k}" for k in site], year=np.arange(n) % 5)


def seeded(model, *args, **options):
    return model(*args, **options, **taken(model, seed=1))


@quietly
@each(ONE_OF_EACH)
@pytest.mark.parametrize("cov_type", TYPES)
def test_one_row_for_each_cluster_gives_the_hc_result(model, cov_type):
    data = sample()
    rows = seeded(model, FORMULA, data, cov_type=cov_type)
    singles = seeded(model, FORMULA, data, cov_type=cov_type, cluster=np.arange(60))
    factor = 60 / 59 if cov_type == "HC0" else 1
    assert_allclose(singles.vcov(), factor * rows.vcov(), rtol=1e-10)
    assert singles.coefficients.equals(seeded(model, FORMULA, data).coefficients)


@quietly
@pytest.mark.parametrize(("width", "own"), [("s3", "HC0"), ("robust", "HC3")])
def test_gkrrs_own_sandwich_is_one_of_the_types(width, own):
    fit = gkrr(FORMULA, sample(), width, seed=1)
    assert fit.update(cov_type=own).vcov().equals(fit.vcov())


def test_hc3_of_least_squares_is_the_jackknife_of_clusters():
    data = clustered()
    fit = lm(FORMULA, data, cluster="site", cov_type="HC3")
    moves = np.array([lm(FORMULA, data[data.site != site]).coef() - fit.coef() for site in set(data.site)])
    assert_allclose(fit.vcov(), moves.T @ moves, rtol=1e-9)


@quietly
@each(ONE_OF_EACH)
def test_everything_follows_the_covariance_and_its_degrees_of_freedom(model):
    fit = seeded(model, FORMULA, clustered(), cluster="site", cov_type="HC1")
    t = fit.coefficients / se(fit)
    assert_allclose(fit.tidy().p_value, 2 * stats.t.sf(np.abs(t), 11))
    assert_allclose(fit.confint().iloc[:, 1] - fit.coefficients, stats.t.ppf(0.975, 11) * se(fit))
    assert_allclose(fit.anova().p_value, fit.tidy().p_value[1:])
    at_zero = fit.predict({"x": [0], "z": [0]}, interval="confidence")
    assert_allclose(at_zero[["lwr", "upr"]].iloc[0], fit.confint().iloc[0])
    assert "12 clusters by site; t tests on 11 degrees of freedom" in str(fit.summary())
    assert fit.df_residual == 57
    stored = pickle.loads(pickle.dumps(fit))
    assert str(stored.summary()) == str(fit.summary())
    assert_allclose(stored.update().vcov(), fit.vcov())
    assert "clusters" not in str(fit.update(cluster=None).summary())


@quietly
def test_the_ways_to_give_clusters_agree():
    data = clustered()
    one = lm(FORMULA, data, cluster="site").vcov()
    for cluster in (["site"], "~ site", data.site, data.site.to_list(), data.site.astype("category")):
        assert_allclose(lm(FORMULA, data, cluster=cluster).vcov(), one)
    two = lm(FORMULA, data, cluster=["site", "year"]).vcov()
    for cluster in ("~ site + year", ("year", "site"), data[["site", "year"]], [data.site, data.year]):
        assert_allclose(lm(FORMULA, data, cluster=cluster).vcov(), two)


@quietly
@pytest.mark.parametrize("cov_type", ["HC2", "HC3"])
def test_small_clusters_of_large_data_may_be_inflated_to_first_order(cov_type, monkeypatch):
    data = sample(30_000).assign(site=np.maximum(np.arange(30_000) // 2, 500))
    exact = gkrr(FORMULA, data, "s3", cluster="site", cov_type=cov_type)
    monkeypatch.setattr(clusters, "_FIRST_ORDER_FROM", 0)
    assert_allclose(se(exact.update()), se(exact), rtol=1e-6)
    assert not exact.update().vcov().equals(exact.vcov())


@quietly
@pytest.mark.parametrize("width", [*FROM_LEAST_SQUARES, 3.14159265])
def test_replicates_are_fits_to_the_resampled_clusters(width):
    data = clustered()
    members = [rows for _, rows in data.groupby("site", sort=False)]
    stream = RRandom(5)
    refits = []
    for _ in range(12):
        resample = pd.concat([members[k] for k in stream.sample(12, 12, True)])
        refits.append(gkrr(FORMULA, resample, width, seed=stream))
    boot = gkrr(FORMULA, data, width, cluster="site").boot(12, "percentile", seed=5)
    assert_allclose(boot.t, [fit.coefficients for fit in refits if fit.converged], rtol=1e-6)


@quietly
@pytest.mark.parametrize("width", ["s3", "robust"])
def test_one_row_for_each_cluster_gives_the_ordinary_bootstrap(width):
    fit = gkrr(FORMULA, sample(), width, seed=1)
    assert_allclose(fit.update(cluster=np.arange(60)).boot(99, seed=2).ci, fit.boot(99, seed=2).ci, rtol=1e-7)


def test_what_lies_in_one_cluster_is_warned_of():
    data = clustered().assign(treated=lambda table: table.site == "s3")
    with pytest.warns(InferenceWarning, match="single cluster.*treated"):
        lm("y ~ x + treated", data, cluster="site")


@pytest.mark.parametrize("cov_type", [None, "CR2"])
@pytest.mark.parametrize("term", ["I(1 + t)", "I(2 * t - 1)", "I(t * z)", "factor(site) + I(t * z)"])
def test_one_treated_cluster_is_found_in_any_coding(term, cov_type):
    data = clustered().assign(t=lambda table: 1.0 * (table.site == "s3"))
    with pytest.warns(InferenceWarning, match=r"single cluster.*cluster 's3' decides [^;]*I\("):
        lm(f"y ~ x + {term}", data, cluster="site", cov_type=cov_type)


def test_two_treated_clusters_are_warned_of_unless_the_covariance_is_cr2():
    data = clustered().assign(
        t=lambda table: table.site.isin(["s3", "s5"]), other=lambda table: table.index % 9
    )
    with pytest.warns(InferenceWarning, match="clusters 's3', 's5' decide tTRUE.* Use cov_type=.CR2.\\."):
        lm("y ~ x + t", data, cluster="site", cov_type="HC1")
    with pytest.warns(InferenceWarning) as heard:
        lm("y ~ x + t", data, cluster=["other", "site"])
    assert "with one cluster variable" in str(heard[0].message)
    lm("y ~ x + t", data, cluster="site")


@each(ONE_OF_EACH)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "gap", "na_action": "omit"}, "cluster is missing"),
        ({"cluster": np.ones(60)}, "cluster has a single value"),
        ({"cluster": np.arange(59)}, "cluster"),
        ({"cluster": ["site", "year", "g"]}, "cluster"),
        ({"cluster": []}, "cluster"),
        ({"cluster": "nowhere"}, "nowhere"),
        ({"cluster": 3}, "cluster"),
        ({"cov_type": "HC4"}, "cov_type"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_clusters_are_named(model, options, message):
    data = clustered().assign(gap=lambda table: table.site.mask(table.index == 3))
    with pytest.raises((ValueError, TypeError), match=message):
        model(FORMULA, data, **options)


@quietly
def test_what_has_no_method_is_refused():
    data = clustered()
    with pytest.raises(ValueError, match="cluster"):
        LINEAR["s3"](FORMULA, data, cluster=["site", "year"]).boot()
    with pytest.raises(ValueError, match="case"):
        rlm(FORMULA, data, weights="year + 1", wt_method="case", cluster="site")


def test_a_bootstrap_of_few_clusters_warns():
    data = sample(120).eval("few = index % 14").eval("enough = index % 15")
    gkrr("y ~ x", data, "robust", cluster="enough").boot(49, seed=1)
    with pytest.warns(InferenceWarning, match="only 14 clusters.*CR2"):
        gkrr("y ~ x", data, "robust", cluster="few").boot(49, seed=1)
