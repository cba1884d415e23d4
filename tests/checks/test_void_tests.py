"""Tests that mean nothing are NaN, in every table."""

import pickle

import numpy as np
import pandas as pd
import pytest

from gkrreg import InferenceWarning, coef_table, fit_many, gkrr, lm, lmrob, rlm
from tests.helpers import LINEAR, each, messages, panel, quietly, sample


def starred(fit):
    """The coefficients with stars, on which every table must agree."""
    cells = coef_table(fit).to_frame().iloc[:, 0]
    names = {name for name, cell in cells.items() if "*" in cell}
    lines = [line for line in str(fit.summary()).splitlines() if line.rstrip().endswith("*")]
    assert {line.split()[0] for line in lines} == names or fit.call.startswith("rlm")
    p_values = fit.__maketables_coef_table__.p.set_axis(fit.coefficients.index)
    assert set(p_values.index[p_values <= 0.05]) == names
    return names


def with_firm_constant():
    data = panel()
    data["educ"] = np.random.default_rng(2).permutation(40)[data.firm]
    return data.assign(y=data.y + data.x + data.educ)


@quietly
@pytest.mark.parametrize("options", [{}, {"cluster": "firm"}, {"cov_type": "CR2"}], ids=str)
@pytest.mark.parametrize("model", [lm, lmrob])
def test_a_coefficient_that_depends_on_the_column_left_out(model, options):
    data = with_firm_constant()[:60]
    fit = pickle.loads(pickle.dumps(model("y ~ x + educ + factor(firm)", data, **options)))
    assert np.isnan(fit.tidy().p_value[2]) and starred(fit) == {"x"}
    assert "cannot determine '(Intercept)', 'educ'" in fit.summary().notes[-1]
    assert "means nothing: (Intercept), educ" in str(coef_table(fit))
    screen = fit_many(model, "~ x + educ + factor(firm)", data, responses=["y"], **options)
    assert screen.tidy(["x", "educ"]).p_adjusted.isna().tolist() == [False, True]
    with pytest.warns(InferenceWarning, match="cannot determine the hypothesis 'educ'"):
        assert fit.wald_test(["x", "educ"]).p_adjusted.isna().tolist() == [False, True]


@quietly
def test_a_term_that_is_left_out_whole_leaves_the_others_their_stars():
    data = with_firm_constant()
    assert starred(lm("y ~ x + factor(firm) + educ", data)) == starred(lm("y ~ x + factor(firm)", data))


@quietly
def test_a_difference_of_fitted_means_is_determined_in_any_units():
    fit = lm("y ~ x + I(educ * 1e9) + factor(firm)", with_firm_constant())
    X = fit.model_matrix().to_numpy()
    assert messages(lambda: fit.wald_test(X[0] - X[10])) == ""
    assert starred(fit) == {"x"}


@quietly
@pytest.mark.parametrize("cov_type", ["HC0", "CR2"])
@pytest.mark.parametrize("model", [lm, rlm])
def test_a_coefficient_that_one_row_decides(model, cov_type):
    data = sample(outliers=0).assign(k=["a"] + ["b", "c"] * 29 + ["b"])
    data.loc[0, "y"] -= 30
    fit = pickle.loads(pickle.dumps(model("y ~ x + z + k", data, cov_type=cov_type)))
    assert fit.tidy().p_value.isna().tolist() == [True, False, False, True, True] and starred(fit) == {
        "x",
        "z",
    }
    assert fit.wald_test(["kb", "kb - kc"]).p_adjusted.isna().tolist() == [True, False]
    screen = fit_many(model, "~ x + z + k", data, responses=["y"], cov_type=cov_type)
    assert screen.tidy().p_adjusted.isna().tolist() == [True, False, False, True, True]


@quietly
@each(LINEAR)
def test_an_exact_fit(model):
    fit = model("I(1 + 2 * x) ~ x", sample())
    assert starred(fit) == set() and fit.wald_test("x").p_adjusted.isna().all()


@quietly
def test_void_tests_do_not_count_among_those_adjusted():
    data = sample().eval("exact = 2 * x")
    with_exact, without = (
        fit_many(lm, "~ x", data, responses=responses).tidy("x").p_adjusted
        for responses in (["y", "z", "exact"], ["y", "z"])
    )
    assert np.isnan(with_exact[2]) and with_exact[:2].tolist() == pytest.approx(without.tolist())


def same_values_in_each_site(values):
    rows = np.arange(60)
    y = np.random.default_rng(0).permuted(np.tile(values, (12, 1)), axis=1).ravel()
    return pd.DataFrame({"site": rows // 5, "t": rows // 5 % 2, "y": y + 100})


@pytest.mark.parametrize("cov_type", ["HC1", "CR2"])
@each({name: LINEAR[name] for name in ("lm", "rlm", "lmrob", "robust", "adaptive", "rlm MM")})
def test_clusters_whose_residuals_cancel(model, cov_type):
    data = same_values_in_each_site([0.0, 1, 2, 3, 4])
    with pytest.warns(
        InferenceWarning, match="'t' are rounding error.*cancel within each cluster.*leave cluster"
    ):
        fit = model("y ~ t", data, cluster="site", cov_type=cov_type)
    assert fit.tidy(conf_int=True)[["statistic", "p_value", "conf_low", "conf_high"]].isna().all(axis=None)
    with pytest.warns(InferenceWarning, match="test of t is NaN, because its standard errors are rounding"):
        assert fit.anova().p_value.isna().all()
    assert model("y ~ t", data).anova().p_value["t"] > 0.9


@pytest.mark.parametrize("model", [rlm, lmrob, gkrr])
def test_what_an_iteration_leaves_undone_is_no_standard_error(model):
    with pytest.warns(InferenceWarning, match="are rounding error"):
        fit = model("y ~ t", same_values_in_each_site([0, 0.3, 1, 2.5, 9]), cluster="site", cov_type="CR2")
    assert not (fit.tidy().p_value < 0.3).any()


@quietly
@pytest.mark.parametrize("maxit", [2, 100])
def test_a_quiet_group_keeps_its_test_even_in_an_unfinished_fit(maxit):
    data = sample().assign(y=lambda d: np.where(d.g == "a", 1e-4 * d.y, d.y))
    assert rlm("y ~ g", data, cov_type="CR2", maxit=maxit).tidy().p_value.notna().all()


@quietly
def test_a_constant_group_has_no_test_in_a_screen_or_as_a_contrast():
    data = sample().assign(y=lambda d: np.where(d.g == "b", 3.0, d.y))
    tests = fit_many(lm, "~ 0 + g", data, responses=["y"], cov_type="CR2").tidy()
    assert tests.p_value.isna().tolist() == [False, True, False]
    assert lm("y ~ g", data, cov_type="CR2").wald_test("(Intercept) + gb").contrasts.p_value.isna().all()


@quietly
def test_a_bootstrap_gives_a_void_test_no_stars_either():
    data = same_values_in_each_site([0.0, 1, 2, 3, 4])
    fit = gkrr(
        "y ~ t", data, "s2", cluster="site", boot=True, boot_args={"B": 199, "seed": 1, "type": "percentile"}
    )
    assert fit.tidy().p_value.isna().all() and starred(fit) == set()


@quietly
def test_an_unfinished_fit_keeps_its_tests():
    """Its next step is larger than its standard errors, which is another fault and has another warning."""
    data = sample(2000, outliers=0.2).eval("y = y + 100 * (y > 8)")
    assert rlm("y ~ x + z", data, cov_type="CR2", maxit=1).tidy().p_value.notna().all()


@quietly
def test_a_kernel_fit_whose_weighted_rows_all_lie_on_it():
    data = sample(40).assign(y=lambda d: 1 + 2 * d.x + 500 * (d.index < 2))
    assert "Every row that keeps any weight" in messages(lambda: gkrr("y ~ x", data, 1.0, init=[1, 2.1]))
    assert starred(gkrr("y ~ x", data, 1.0, init=[1, 2.1])) == set()


@quietly
def test_a_screen_plots_no_void_test_as_a_discovery_and_keeps_its_df():
    data = sample().eval("exact = 2 * x")
    fits = fit_many(lm, "~ x", data, responses=["z", "exact"], cov_type="CR2")
    colours = {
        tuple(one) for points in fits.plot("x").axes[0].collections[1:] for one in points.get_edgecolor()
    }
    assert len(colours) == 1 and fits.tidy().columns[-1] == "df"
