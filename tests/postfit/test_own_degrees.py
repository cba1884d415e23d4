"""Tests with degrees of freedom of their own: the tables show them, and type 2 rests on the design."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gkrreg import fit_many, gkrr, lm, lmrob, rlm
from tests.helpers import messages, quietly, sample

WITH_OWN = [
    (lm, {"cov_type": "CR2"}),
    (rlm, {"cov_type": "CR2"}),
    (lmrob, {"cov_type": "CR2", "k_max": 2000}),
    (gkrr, {"sigma_method": "adaptive"}),
]
with_own = pytest.mark.parametrize(("model", "options"), WITH_OWN, ids=["lm", "rlm", "lmrob", "adaptive"])


@with_own
def test_every_table_ends_in_the_degrees_of_freedom_that_give_its_p_values(model, options):
    data = sample()
    fit = model("y ~ x + z + g", data, **options)
    screen = fit_many(model, "~ x + z + g", data, responses=["y"], **options)
    many = screen.tidy(["gc", "x"], conf_int=True)
    contrasts = [fit.wald_test(text).contrasts for text in ("gb, x = 2", "gb, gc, gb = gc")]
    for table in (fit.tidy(), fit.tidy(conf_int=True), many, *contrasts):
        assert table.columns[-1] == "df"
        assert_allclose(table.p_value, 2 * stats.t.sf(abs(table.statistic), table.df))
    for table in (fit.anova(), fit.anova(type=2), fit.anova(fit.update("y ~ x"))[1:]):
        assert table.columns[-1] == "df_denominator"
        assert_allclose(table.p_value, stats.f.sf(table.statistic, table.df, table.df_denominator))


@quietly
def test_other_tables_have_no_degrees_of_freedom():
    data = sample().assign(site=np.arange(60) // 3)
    with_boot = gkrr("y ~ x", data, "adaptive", boot=True, boot_args={"B": 20, "seed": 1})
    assert with_boot.tidy().columns[-1] == "p_value"
    fit = lm("y ~ x + g", data, cluster="site", cov_type="HC1")
    assert fit.tidy().columns[-1] == fit.anova().columns[-1] == "p_value"
    assert fit_many(lm, "~ x", data, responses=["y"], cov_type="own").tidy().columns[-1] == "doubtful"


def layout(seed, rows=48):
    cells = list(itertools.product("abc", "wxyz")) * 5
    rng = np.random.default_rng(seed)
    return pd.DataFrame(cells[:rows], columns=["A", "B"]).assign(
        y=rng.normal(size=rows), w=rng.uniform(1, 3, rows)
    )


@quietly
@with_own
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_main_effect_is_the_hypothesis_that_least_squares_tests(model, options, weights):
    """That is what A adds to B alone: the coefficients of A when the fitted means are regressed on A + B."""
    data = layout(0, rows=55)
    fit = model("y ~ A * B", data, weights=weights, **options)
    X = fit.model_matrix().to_numpy() * np.sqrt(data[["w"]].to_numpy() if weights else 1)
    by_hand = fit.wald_test(np.linalg.lstsq(X[:, :6], X, rcond=None)[0][1:3])
    row = fit.anova(type=2).loc["A"]
    assert_allclose([row.statistic, row.df_denominator], [by_hand.statistic, by_hand.df_denominator])


@quietly
def test_a_rejected_sentinel_does_not_shape_the_hypothesis():
    data = sample(90, outliers=0)
    spoilt = data.assign(x=np.where(data.index == 0, 1e9, data.x))
    found, wanted = (gkrr("y ~ z + x * g", d, "adaptive").anova(type=2).statistic for d in (spoilt, data[1:]))
    assert_allclose(found, wanted, rtol=0.1)


def test_another_sandwich_keeps_cars_number_and_warns_where_that_misleads():
    rejected = silent = 0
    for seed in range(60):
        fit = lm("y ~ A * B", layout(seed), cov_type="HC3")
        V, beta = fit.vcov().to_numpy(), fit.coefficients.to_numpy()
        both, outer = (
            beta[j] @ np.linalg.solve(V[np.ix_(j, j)], beta[j]) for j in (np.r_[1:3, 6:12], np.r_[6:12])
        )
        tables = []
        said = messages(lambda: tables.append(fit.anova(type=2)))  # noqa: B023
        assert tables[0].statistic["A"] == pytest.approx((both - outer) / 2)
        is_told = "type 2 p-value of A may be too small" in said
        assert not is_told or (tables[0].p_value["A"] < 0.05 and 'cov_type="CR2"' in said)
        rejected += tables[0].p_value["A"] < 0.05
        silent += tables[0].p_value["A"] < 0.05 and not is_told
    assert rejected >= 6 and silent <= 2


def test_a_clear_main_effect_gets_no_such_warning():
    for seed in range(10):
        data = layout(seed).eval("y = y + 5 * (A == 'a')")
        assert "p-value of A" not in messages(lambda: lm("y ~ A * B", data, cov_type="HC3").anova(type=2))  # noqa: B023
