"""With absorbed effects and no option, a fit is clustered by the factor whose residuals run on."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import InferenceWarning, coef_table, lm, rlm
from gkrreg.inference import cluster_choice
from tests.helpers import ONE_OF_EACH, each, panel, quietly
from tests.models.absorbed.panels import ABSORBING


def wandering(firms, years, memory=1.0, seed=0):
    """Errors that keep this share of last year's, in shuffled rows."""
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(firms, years))
    for year in range(1, years):
        errors[:, year] += memory * errors[:, year - 1]
    firm, year = np.divmod(np.arange(firms * years), years)
    data = pd.DataFrame({"firm": firm, "year": year, "x": rng.normal(size=len(firm)), "y": errors.ravel()})
    return data.sample(frac=1, random_state=seed)


def clusters_of(fit):
    return fit._design.cluster_names


@quietly
@each(ABSORBING)
@pytest.mark.parametrize("effects", ["firm + year", "year + firm"])
@pytest.mark.parametrize("shape", [(30, 8), (8, 30)], ids=str)
def test_the_unit_is_chosen_whichever_factor_is_first_or_larger(model, effects, shape):
    fit = model(f"y ~ x | {effects}", wandering(*shape))
    assert_allclose(fit.confint(), fit.update(cluster="firm", cov_type="CR2").confint())
    assert f"CR2, {shape[0]} clusters by firm" in str(fit.summary())
    assert "cluster=" in fit.summary().notes[-1]
    assert f"by firm ({shape[0]} clusters)" in str(coef_table(fit))


@pytest.mark.parametrize(
    ("shape", "effects", "wanted"),
    [
        ((20, 25), "firm + year", ("firm",)),
        ((20, 25), "year + firm", ("year",)),
        ((19, 25), "firm + year", ("year",)),
        ((19, 10), "firm + year", ()),
    ],
)
def test_without_correlation_it_is_the_first_factor_of_twenty_levels_or_else_the_row(shape, effects, wanted):
    fit = lm(f"y ~ x | {effects}", wandering(*shape, memory=0))
    assert clusters_of(fit) == wanted
    assert ("each row as a cluster" in fit.summary().notes[-1]) == (not wanted)


def test_five_levels_are_too_few_however_correlated():
    assert clusters_of(lm("y ~ x | firm + year", wandering(5, 15))) == ()
    assert clusters_of(lm("y ~ x | firm + year", wandering(6, 15))) == ("firm",)


def test_the_fitted_effects_do_not_hide_the_correlation_of_short_panels():
    """With four years, they take a quarter off rho."""
    assert clusters_of(lm("y ~ x | year + firm", wandering(19, 4, memory=1.5))) == ("firm",)


def test_of_two_correlated_factors_the_stronger_is_chosen():
    data = wandering(15, 15, memory=0.9).sort_values(["firm", "year"])
    data["y"] += 0.8 * wandering(15, 15, memory=0.8, seed=1).sort_values(["year", "firm"]).y.to_numpy()
    for effects in ("firm + year", "year + firm"):
        assert clusters_of(lm(f"y ~ x | {effects}", data)) == ("firm",)


def test_a_robust_fit_chooses_by_its_scores():
    data = wandering(12, 12, memory=0.9)
    data.iloc[:3, -1] += 1000
    assert clusters_of(rlm("y ~ x | firm + year", data)) == ("firm",)
    assert clusters_of(lm("y ~ x | firm + year", data)) == ()


def test_rows_are_sorted_alike_where_one_number_cannot_hold_their_codes():
    codes = list(np.random.default_rng(0).integers(3, size=(3, 50)))
    assert (
        cluster_choice._sorted_rows(codes) == cluster_choice._sorted_rows([one * 10**6 for one in codes])
    ).all()


@quietly
@each(ONE_OF_EACH)
def test_one_cluster_variable_means_cr2_and_own_means_none(model):
    data = panel()
    assert (
        model("y ~ x", data, cluster="firm")
        .tidy()
        .equals(model("y ~ x", data, cluster="firm", cov_type="CR2").tidy())
    )
    assert model("y ~ x", data, cov_type="own").tidy().equals(model("y ~ x", data).tidy())
    with pytest.raises(ValueError, match="ignores clusters"):
        model("y ~ x", data, cov_type="own", cluster="firm")


def test_a_joint_test_without_degrees_of_freedom_names_the_own_errors():
    data = wandering(7, 40).assign(g=np.resize(list("abcdefghij"), 280))
    fit = lm("y ~ g | firm + year", data)
    with pytest.warns(InferenceWarning, match='randomised experiment, cov_type="own"'):
        assert np.isnan(fit.anova().p_value["g"])
    assert fit.update(cov_type="own").anova().p_value["g"] > 0
    assert "F-statistic" not in str(fit.summary()) and "R-squared" in str(fit.summary())
