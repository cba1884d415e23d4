"""Tests that do not hold their level say so."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gkrreg import InferenceWarning, fit_many, gkrr, lm, lmrob, rlm
from gkrreg.inference.covariance import FReference
from gkrreg.inference.wald import true_size
from tests.helpers import LINEAR, each, quietly, sample


def layout(levels, rows, clusters=12, seed=0):
    """No effect. Every cluster has every level."""
    n = levels * rows
    y = np.random.default_rng(seed).normal(size=n)
    return pd.DataFrame(
        {"g": np.resize(list("abcdefgh"[:levels]), n), "c": np.arange(n) * clusters // n, "y": y}
    )


def test_the_true_size_is_that_of_hotellings_distribution():
    assert true_size(1, FReference(1, np.inf), 5) == pytest.approx(2 * stats.t.sf(stats.norm.isf(0.025), 5))
    assert true_size(7, FReference.hotelling(7, 11.0), 11) == pytest.approx(0.05)
    assert true_size(7, FReference(1, 11), 11) == pytest.approx(
        stats.f.sf(stats.f.isf(0.05, 7, 11) * 5 / 11, 7, 5)
    )
    assert true_size(7, FReference(1, 11), 3) > 0.99


@each({name: LINEAR[name] for name in ("lm", "rlm", "lmrob", "adaptive", "robust")})
def test_seven_hypotheses_on_twelve_clusters(model):
    data = layout(8, 24)
    fit = model("y ~ g", data, cluster="c", cov_type="HC1")
    for test in (fit.anova, lambda: fit.anova(fit.update("y ~ 1")), lambda: fit.wald_test(np.eye(8)[1:])):
        with pytest.warns(InferenceWarning, match='too few clusters.* Use cov_type="CR2"') as heard:
            test()
        assert heard[0].filename == __file__
    fit.wald_test("gb")
    fit.update(cov_type="CR2").anova()
    model("y ~ g", layout(3, 60, clusters=30), cluster="c", cov_type="HC1").anova()


def test_the_weaker_of_two_cluster_variables_counts():
    data = layout(4, 100, clusters=8).assign(d=np.arange(400) // 4 % 50)
    for order in (["c", "d"], ["d", "c"]):
        with pytest.warns(InferenceWarning, match="one cluster variable"):
            lm("y ~ g", data, cluster=order).anova()


@quietly
@pytest.mark.parametrize(
    ("model", "options", "warns"),
    [
        (lm, {}, False),
        (rlm, {}, False),
        (lmrob, {"setting": "KS2014"}, False),
        (gkrr, {"sigma_method": "adaptive"}, False),
        (lm, {"cov_type": "HC1"}, True),
        (lmrob, {}, True),
        (gkrr, {"sigma_method": "robust"}, True),
    ],
)
def test_only_a_sandwich_without_degrees_of_its_own_warns_of_small_levels(model, options, warns, recwarn):
    model("y ~ g", layout(8, 6), **options).anova()
    assert any("too few rows" in str(one.message) for one in recwarn) == warns


@pytest.mark.parametrize("cov_type", [None, "CR2", "HC3"])
def test_a_narrow_width_needs_more_rows(cov_type):
    fit = gkrr("y ~ g", layout(4, 20), cov_type=cov_type)
    with pytest.warns(InferenceWarning, match='so narrow a width.*Use sigma_method="adaptive"') as heard:
        fit.anova()
    assert ("CR2" in str(heard[0].message)) == (cov_type == "HC3")
    fit.update(sigma_method="adaptive", cov_type=cov_type and "CR2").anova()
    fit.update(sigma_method=8.0).anova()
    fit.update(data=layout(4, 200)).anova()


def test_weights_of_zero_and_aliased_columns_are_left_out_of_the_check():
    data = layout(8, 48, clusters=24).eval("w = 1 * (c < 12)").assign(one=1.0)
    for model, right in ((lm, "one + g"), (rlm, "g")):
        with warnings.catch_warnings(action="ignore"):
            fit = model(f"y ~ {right}", data, weights="w", cluster="c", cov_type="HC1")
        with pytest.warns(InferenceWarning, match="too few clusters"):
            fit.anova()


def test_the_summary_tells_of_a_narrow_width_unless_rs_note_is_there():
    def notes(n, **options):
        options = {"sigma_method": "s1", **options}
        return " ".join(
            gkrr("y ~ x + t", sample(n, outliers=0).eval("t = index < 10"), **options).summary().notes
        )

    assert "so narrow a width" in notes(200) and "intervals of tTRUE are" in notes(200)
    assert "small sample" in notes(40) and "narrow" not in notes(40)
    assert "narrow" in notes(35, cov_type="CR2")
    assert not notes(200, sigma_method="robust")


@quietly
def test_the_summary_tells_of_a_narrow_s4():
    fits = [gkrr("y ~ x", sample(100, seed), "s4") for seed in range(10)]
    told = np.array([bool(fit.summary().notes) for fit in fits])
    is_narrow = np.array([fit.weights.median() < 0.5 for fit in fits])
    assert is_narrow.any() and told[is_narrow].all() and not told.all()


def screen(model, n, carriers, m, **options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.uniform(20, 80, n), "x": 1.0 * (np.arange(n) < carriers)})
    with warnings.catch_warnings(action="ignore"):
        return fit_many(model, "~ age + x", data, responses=rng.normal(size=(n, m)), **options)


@pytest.mark.parametrize(
    ("model", "n", "carriers", "options"),
    [
        (gkrr, 50, 25, {"sigma_method": 1.0, "cov_type": "own"}),
        (rlm, 200, 5, {"cov_type": "HC3"}),
        (lm, 200, 5, {"cov_type": "HC1"}),
        (rlm, 10, 5, {"cov_type": "own"}),
    ],
)
def test_a_screen_that_may_not_hold_warns_once(model, n, carriers, options):
    fits = pickle.loads(pickle.dumps(screen(model, n, carriers, 500, **options)))
    with pytest.warns(InferenceWarning, match="p_adjusted.*'x'.*500 fits.*CR2") as heard:
        fits.tidy()
    assert [warning.filename for warning in heard] == [__file__]


@pytest.mark.parametrize(
    ("model", "options"), [(lm, {"cov_type": "own"}), (lm, {"cov_type": "CR2"}), (rlm, {"cov_type": "CR2"})]
)
def test_a_screen_that_holds_is_silent_and_finds_nothing(model, options):
    assert screen(model, 10, 5, 2000, **options).tidy("x").p_adjusted.min() > 0.05


def test_the_warning_of_a_screen_follows_the_terms_the_rows_and_the_number_of_fits():
    fits = screen(rlm, 600, 5, 200, cov_type="HC0")
    fits.tidy("age")
    with pytest.warns(InferenceWarning, match="for 'x':"):
        fits.tidy(["age", "x"])
    screen(rlm, 100, 50, 3, cov_type="HC0").tidy("age")
    with pytest.warns(InferenceWarning, match="p_adjusted"):
        screen(rlm, 100, 50, 1000, cov_type="HC0").tidy("age")
    data = sample(6000).eval("large = index % 10").eval("small = index % 300")
    fit_many(rlm, "y ~ z", data, by="large", cov_type="own").tidy("z")
    with pytest.warns(InferenceWarning, match="p_adjusted"):
        fit_many(rlm, "y ~ z", data, by="small", maxit=2000, cov_type="own").tidy("z")


@quietly
def test_tidy_marks_the_fits_that_have_a_message():
    Y = np.column_stack([sample().y, np.ones(60), sample().z])
    assert fit_many(lm, "~ x", sample(), responses=Y).tidy().doubtful.tolist() == [0, 0, 1, 1, 0, 0]


def test_cr2_does_not_vouch_for_a_screen_by_rlms_mm():
    fits = screen(rlm, 12, 6, 40, cov_type="CR2", method="MM")
    with pytest.warns(InferenceWarning, match='p_adjusted.*method="M"'):
        fits.tidy("x")


@pytest.mark.parametrize("model", [lm, rlm])
def test_a_screen_of_uneven_noise_finds_nothing_with_no_option(model):
    treated = np.arange(50) < 10
    Y = np.random.default_rng(1).normal(size=(50, 2000)) * (1 + treated[:, None])
    fits = fit_many(model, "~ t", {"t": 1.0 * treated}, responses=Y)
    assert (fits.tidy("t").p_adjusted < 0.05).sum() <= 3
    assert 'cov_type="CR2"' in fits[0].call


def test_a_screen_with_few_degrees_of_freedom_says_so_once():
    fits = pickle.loads(pickle.dumps(screen(rlm, 6, 3, 50, hypotheses={"h": "x"})))
    for ask in (fits.tidy, fits.wald_tests):
        with pytest.warns(InferenceWarning, match=r'can find little. cov_type="own".*same variance') as heard:
            ask()
        assert len(heard) == 1
    screen(lm, 6, 3, 50, cov_type="own").tidy()


@pytest.mark.parametrize("width", ["s1", "s2", "s3", "s4", "auto"])
def test_a_screen_by_rs_widths_has_no_adjusted_p_values(width):
    fits = screen(gkrr, 40, 20, 2, sigma_method=width, hypotheses={"h": "x"})
    for ask in (fits.tidy, fits.wald_tests):
        with pytest.warns(InferenceWarning, match="p_adjusted is NaN.*use rlm") as heard:
            table = ask()
        assert len(heard) == 1 and table.p_adjusted.isna().all() and table.p_value.notna().any()


@quietly
def test_a_fit_that_follows_one_of_two_modes_is_no_discovery():
    rng = np.random.default_rng(1)
    Y = np.where(rng.random((50, 60)) < 0.5, rng.beta(20, 2, (50, 60)), rng.beta(2, 20, (50, 60)))
    Y[:, :10] = rng.normal(size=(50, 10))
    fits = fit_many(gkrr, "~ t", {"t": np.repeat([0.0, 1.0], 25)}, responses=Y, sigma_method="adaptive")
    table = fits.tidy("t")
    is_split = fits.glance().message.str.contains("mode").to_numpy()
    assert (table.p_value[is_split] < 1e-6).any() and table.p_adjusted.isna().tolist() == is_split.tolist()
    assert_allclose(table.p_adjusted[~is_split], stats.false_discovery_control(table.p_value[~is_split]))


@quietly
def test_a_batched_fit_that_rejects_a_third_of_its_rows_is_no_discovery():
    table = screen(gkrr, 200, 100, 4, sigma_method=0.1).tidy("x")
    assert table.p_value.notna().all() and table.p_adjusted.isna().all()


def test_case_weights_and_two_cluster_variables_keep_their_errors_in_a_screen():
    data = sample().eval("a = index % 15").eval("b = index // 4")
    for options in ({"weights": "a + 1", "wt_method": "case"}, {"cluster": ["a", "b"]}):
        fits = fit_many(rlm, "~ x", data, responses=["y"], **options)
        assert_allclose(fits.tidy().p_value, rlm("y ~ x", data, **options).tidy().p_value)


@pytest.mark.parametrize("cluster", ["c", ["row", "c"]])
def test_a_screen_with_clusters_counts_those_and_not_its_rows(cluster):
    """5 of 40 clusters are treated, and they hold 250 rows."""
    data = pd.DataFrame({"c": np.arange(2000) % 40, "row": np.arange(2000), "w": np.arange(2000) % 7})
    data["x"] = 1.0 * (data.c < 5)
    Y = np.random.default_rng(0).normal(size=(2000, 20))
    screened = partial(fit_many, lm, "~ x", data, responses=Y, weights="w")
    screened(cov_type="HC1").tidy("x")
    with pytest.warns(InferenceWarning, match="p_adjusted"):
        screened(cluster=cluster, cov_type="HC1").tidy("x")
    screened(cluster="c", cov_type="CR2").tidy("x")


def test_clusters_that_reach_every_group_count_in_each():
    data = sample(4000, outliers=0).eval("firm = index % 400").eval("year = index // 400")
    fits = fit_many(
        lm, "y ~ x", data.eval("w = index % 9"), by="year", cluster="firm", weights="w", subset="z < 2"
    )
    assert not fits.tidy("x").doubtful.any()


def test_rs_default_width_ends_in_one_note_unless_it_is_named():
    data = sample(200, outliers=0).eval("t = index < 10")
    fit = gkrr("y ~ x + t", data)
    for unnamed in (fit, fit.update(". ~ ."), fit.update(boot=True, boot_args={"B": 20})):
        with warnings.catch_warnings(action="ignore"):
            [note] = unnamed.summary().notes
        assert "R's default" in note and "too short" in note and '"adaptive"' in note
    assert "R's default" not in str(fit.update(sigma_method="s1").summary())
