"""cov_type="CR2" against its definition, taken with dense matrices and over all pairs of clusters."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gkrreg import InferenceWarning, fit_many, gkrr, lm, lmrob, rlm
from gkrreg.inference import cr2, cr2_sums
from tests.helpers import LINEAR, each, quietly, sample


def by_definition(X, scores, slopes, codes, L):
    """V and eta."""
    positive = np.maximum(slopes, 0)
    to_white = np.linalg.inv(np.linalg.qr(X * np.sqrt(positive)[:, None])[1])
    X, L = X @ to_white, L @ to_white
    meat, U, M = 0, [], []
    for code in np.unique(codes):
        own = codes == code
        H = X[own].T @ (X[own] * positive[own, None])
        left, vectors = np.linalg.eigh(np.eye(len(H)) - H)
        A = vectors * np.where(left < 1e-10, 0, np.maximum(left, 1e-10) ** -0.5) @ vectors.T
        total = A @ X[own].T @ scores[own]
        meat = meat + np.outer(total, total)
        U.append(A @ L.T)
        M.append(H @ U[-1])
    inverse = to_white @ np.linalg.inv(X.T @ (X * slopes[:, None]))
    Omega = -np.einsum("gas,hat->ghst", M, M)
    same = np.arange(len(M))
    Omega[same, same] += np.einsum("gas,gat->gst", U, M)
    unit = np.linalg.inv(np.linalg.cholesky(Omega[same, same].sum(axis=0)))
    Omega = unit @ Omega @ unit.T
    total = np.einsum("ghst,ghts->", Omega, Omega) + np.sum(np.einsum("ghss->gh", Omega) ** 2)
    return inverse @ meat @ inverse.T, len(L) * (len(L) + 1) / total


def eta_of(fit, L):
    return fit._estimate.covariance.joint_reference(L).df + len(L) - 1


def uneven(n=72):
    """Clusters of 1 to 15 rows, a skewed predictor, and a factor of eight levels."""
    data = sample(n)
    site = np.sqrt(np.arange(n) * 2 + 0.25).round() + 20 * (np.arange(n) % 5 == 0)
    return data.assign(site=site, row=np.arange(n), u=np.exp(data.z), f=np.resize(list("abcdefgh"), n))


@quietly
@pytest.mark.parametrize("cluster", [None, "site"])
@pytest.mark.parametrize("columns", [[1], [2], [1, 2], [3, 4, 5], [2, 3, 4, 5, 6, 7, 8]])
@pytest.mark.parametrize("far", [0, 3e2, 1e5])
def test_least_squares_follows_the_definition(cluster, columns, far):
    """The far row has a leverage of up to 1 - 1e-8, where the sums without pairs would cancel."""
    data = uneven()
    data.loc[11, "u"] += far
    fit = lm("y ~ x + u + f", data, cov_type="CR2", cluster=cluster)
    X, L = fit.model_matrix().to_numpy(), np.eye(10)[columns]
    V, eta = by_definition(X, fit.residuals.to_numpy(), np.ones(72), data[cluster or "row"].to_numpy(), L)
    assert_allclose(np.diag(fit.vcov()), np.diag(V), rtol=1e-6)
    if eta > len(L) - 1:
        assert eta_of(fit, L) == pytest.approx(eta, rel=1e-6)
    else:
        assert np.isnan(fit.wald_test(L).p_value)


@quietly
@pytest.mark.parametrize("cluster", [None, "site"])
@pytest.mark.parametrize("name", ["gkrr", "rlm"])
def test_negative_slopes_keep_their_sign_in_the_bread_and_have_no_leverage(name, cluster):
    data = uneven()
    data["y"] += 0.7 * np.random.default_rng(1).standard_t(2, 72)
    if name == "gkrr":
        fit = gkrr("y ~ x + u", data, 3.0, cov_type="CR2", cluster=cluster)
        e = fit.residuals.to_numpy()
        weights = np.exp(-(e**2) / 3)
        slopes = weights * (1 - 2 * e**2 / 3)
    else:
        fit = rlm("y ~ x + u", data, psi="bisquare", maxit=100, cov_type="CR2", cluster=cluster)
        e = fit.residuals.to_numpy()
        squares = np.minimum((e / fit.scale / 4.685) ** 2, 1)
        weights, slopes = (1 - squares) ** 2, (1 - squares) * (1 - 5 * squares)
    assert slopes.min() < -0.3
    codes = data[cluster or "row"].to_numpy()
    V, eta = by_definition(fit.model_matrix().to_numpy(), weights * e, slopes, codes, np.eye(3)[1:])
    assert_allclose(fit.vcov(), V, rtol=1e-7)
    assert eta_of(fit, np.eye(3)[1:]) == pytest.approx(eta)


def test_two_groups_have_the_degrees_of_freedom_of_welchs_test_under_equal_variances():
    data = sample(30, outliers=0).assign(t=np.arange(30) < 5)
    welch = (1 / 5 + 1 / 25) ** 2 / (1 / (5**2 * 4) + 1 / (25**2 * 24))
    assert eta_of(lm("y ~ t", data, cov_type="CR2"), [[0, 1]]) == pytest.approx(welch)


@quietly
@each(LINEAR)
@pytest.mark.parametrize("cluster", [None, "site"])
def test_every_test_and_interval_uses_its_own_degrees_of_freedom(model, cluster):
    data = uneven()
    fit = pickle.loads(pickle.dumps(model("y ~ x + u + g", data, cov_type="CR2", cluster=cluster)))
    assert "Bell and McCaffrey's degrees of freedom" in str(fit.summary())
    table = fit.tidy(conf_int=True).set_index("term")
    df = eta_of(fit, [[0, 0, 1, 0, 0]])
    assert table.p_value["u"] == pytest.approx(2 * stats.t.sf(abs(table.statistic["u"]), df))
    assert table.p_value["u"] == pytest.approx(fit.anova().p_value["u"])
    # There are more new rows than coefficients, and so they take the route for many.
    limits = fit.predict(data, interval="confidence")
    contrast = fit.wald_test(fit.model_matrix().iloc[[7]]).contrasts
    assert limits.upr[7] == pytest.approx(contrast.conf_high[7])
    nested = fit.anova(fit.update("y ~ x + u")).iloc[1]
    assert nested.p_value == pytest.approx(fit.wald_test(["gb + 7*gc", "gc"]).p_value)


@quietly
def test_a_dummy_for_each_cluster_leaves_the_slopes_as_after_centring():
    data = sample(90).assign(site=np.arange(90) // 6)
    centred = data[["y", "x", "z"]] - data.groupby("site")[["y", "x", "z"]].transform("mean")
    dummies = lm("y ~ x + z + factor(site)", data, cov_type="CR2", cluster="site")
    within = lm("y ~ 0 + x + z", centred, cov_type="CR2", cluster=data.site)
    assert_allclose(dummies.confint().loc[["x", "z"]], within.confint())
    assert dummies.wald_test(["x", "z"]).df_denominator == pytest.approx(eta_of(within, np.eye(2)) - 1)


@quietly
def test_a_coefficient_that_one_row_alone_decides_has_one_degree_of_freedom():
    data = sample(30).assign(v=["a"] + ["b"] * 29)
    fit = lm("y ~ 0 + v", data, cov_type="CR2")
    assert_allclose(fit._estimate.covariance.df_of(), [1, 28])


def test_too_many_hypotheses_give_nan_and_a_warning():
    fit = lm(
        "y ~ f + x + z", uneven().assign(site=np.arange(72) ** 3 // 30_000), cov_type="CR2", cluster="site"
    )
    with pytest.warns(InferenceWarning, match="all slopes is NaN.*too few clusters"):
        assert np.isnan(fit.glance().p_value[0])
    assert fit.wald_test(["x", "z"]).p_value < 1


@quietly
@pytest.mark.parametrize("cluster", [None, "site"])
def test_a_sample_of_the_clusters_gives_the_degrees_of_freedom_of_large_data(cluster, monkeypatch):
    data = sample(40_000).eval("u = exp(1.3 * z)").assign(site=np.arange(40_000) // 3)
    data["v"] = np.select([data.index % 4000 == 1, data.index % 170 == 2], ["few", "some"], "any")

    def degrees():
        fit = lm("y ~ x + u + v", data, cov_type="CR2", cluster=cluster)
        predicted = fit._estimate.covariance.df_of(fit.model_matrix().to_numpy()[:200])
        return np.array([*fit._estimate.covariance.df_of(), eta_of(fit, np.eye(5)[2:]), *predicted])

    monkeypatch.setattr(cr2, "_QUICK", np.inf)
    exact = degrees()
    monkeypatch.setattr(cr2, "_EXACT_CELLS", 10_000)
    sampled = degrees()
    is_small = exact < 500
    assert is_small.sum() > 5
    assert_allclose(sampled[is_small], exact[is_small], rtol=3e-3)
    assert sampled[~is_small].min() > 490


def test_memory_is_linear_in_rows_and_new_rows():
    data = sample(20_000)
    tracemalloc.start()
    fit = lm("y ~ x + z + g", data, cov_type="CR2")
    fit.predict(data, interval="confidence")
    fit.anova()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


@pytest.mark.parametrize("model", [lm, rlm, lmrob, gkrr])
def test_two_cluster_variables_are_refused(model):
    with pytest.raises(ValueError, match="takes one cluster variable"):
        model("y ~ x", uneven(), cov_type="CR2", cluster=["site", "f"])


@quietly
@pytest.mark.parametrize("model", [lm, rlm])
def test_five_noisy_rows_against_many_hold_the_level(model):
    x = np.arange(50) < 5
    Y = np.random.default_rng(0).normal(size=(50, 4000)) * (1 + x[:, None])
    p_values = (
        fit_many(model, "~ x", pd.DataFrame({"x": 1.0 * x}), responses=Y, cov_type="CR2").tidy("x").p_value
    )
    assert np.mean(p_values < 0.05) < 0.075
    assert np.mean(p_values < 0.001) < 0.004


def many_levels(n, levels, sizes):
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(n), np.resize(sizes, n))[:n]
    return pd.DataFrame({"g": rng.permutation(n) % levels, "site": site, "y": rng.normal(size=n)})


@pytest.mark.parametrize("sizes", [[1], [1, 2, 5], [3], [2, 2, 2, 40]], ids=str)
def test_pairs_of_clusters_give_a_test_of_many_levels_its_degrees_of_freedom(sizes, monkeypatch):
    monkeypatch.setattr(cr2_sums, "_RUN_AXES", 32)
    monkeypatch.setattr(cr2, "sum_without_pairs", None)
    data = many_levels(300, 25, sizes)
    fit = lm("y ~ factor(g)", data, cov_type="CR2", cluster="site")
    X, L = fit.model_matrix().to_numpy(), np.eye(25)[1:]
    _, eta = by_definition(X, fit.residuals.to_numpy(), np.ones(300), data.site.to_numpy(), L)
    assert fit._estimate.covariance.joint_reference(L).df + 23 == pytest.approx(eta)


def test_pairs_of_rows_give_each_of_many_levels_its_degrees_of_freedom(monkeypatch):
    monkeypatch.setattr(cr2, "sum_without_pairs", None)
    data = many_levels(300, 25, [1]).assign(x=np.arange(300) ** 2)
    fit = lm("y ~ x + factor(g)", data, cov_type="CR2")
    X, e = fit.model_matrix().to_numpy(), fit.residuals.to_numpy()
    wanted = [by_definition(X, e, np.ones(300), np.arange(300), np.eye(26)[[j]])[1] for j in range(3)]
    assert_allclose(fit._estimate.covariance.df_of()[:3], wanted)


@quietly
@pytest.mark.parametrize("size", [4, 50])
def test_the_check_of_a_joint_test_pairs_few_clusters_and_is_still_close(size, monkeypatch):
    paired = []

    def spy(axes, z, ranks):
        paired.append(axes.shape[1])
        return cr2_sums.sum_over_pairs_of_clusters(axes, z, ranks)

    monkeypatch.setattr(cr2, "sum_over_pairs_of_clusters", spy)
    covariance = lm(
        "y ~ factor(g)", many_levels(2000, 60, [size]), cov_type="CR2", cluster="site"
    )._estimate.covariance
    full, rough = (covariance.degrees.joint_degrees(covariance.root[1:], how) for how in ("full", "rough"))
    assert paired[0] == 2000 and paired[1] < 2000 / 3
    assert rough == pytest.approx(full, rel=0.02)


@quietly
@pytest.mark.parametrize("cluster", [None, "site"])
def test_slow_degrees_of_freedom_give_way_to_a_close_lower_bound(cluster, monkeypatch):
    data = uneven(400).assign(site=np.arange(400) // 3, rare=np.arange(400) < 5)

    def degrees():
        fit = lm("y ~ x + u + rare + g", data, cov_type="CR2", cluster=cluster)
        return np.array([*fit.tidy().df, eta_of(fit, np.eye(6)[4:])])

    exact = degrees()
    monkeypatch.setattr(cr2, "_QUICK", 0)
    bound = degrees()
    is_few = exact < 10
    assert is_few.any() and np.allclose(bound[is_few], exact[is_few])
    assert (bound[~is_few] < exact[~is_few]).all() and (bound > 0.9 * exact).all()


def test_the_bound_is_exact_for_the_mean_of_a_group(monkeypatch):
    monkeypatch.setattr(cr2, "_QUICK", 0)
    assert_allclose(lm("y ~ 0 + g", sample(60), cov_type="CR2").tidy().df, 19)


def test_the_degrees_of_freedom_are_computed_once(monkeypatch):
    fit = lm("y ~ x + g", sample(), cov_type="CR2")
    first = str(fit.summary())
    monkeypatch.setattr(cr2.CR2Degrees, "_seen", property(lambda self: pytest.fail("computed again")))
    assert str(fit.summary()) == first and len(fit.tidy()) == len(fit.confint())


def test_responses_of_least_squares_share_their_degrees_of_freedom():
    data = uneven()
    fits = fit_many(
        lm, "~ x + u", data, responses=["y", "z", "row"], cov_type="CR2", hypotheses={"h": "x, u"}
    )
    single = lm("z ~ x + u", data, cov_type="CR2")
    assert_allclose(fits.tidy().df, np.tile(single.tidy().df, 3))
    assert_allclose(fits.wald_tests().df_denominator, single.wald_test("x, u").df_denominator)
