"""A level, and a term that only tells rows apart, mean the same wherever they are met."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gkrreg import coef_table, fit_many, lm
from tests.helpers import quietly, sample

DOSES = {
    "sums": np.resize([0.1 + 0.2, 0.3, 0.7, 0.1 * 7, 0.1, 0.1], 120),
    "float32": np.resize(np.float32([0.3, 0.3, 0.7, 0.7, 0.1, 0.1]), 120),
}
CLEAN = sample(120).assign(
    dose=np.resize([0.3, 0.3, 0.7, 0.7, 0.1, 0.1], 120), a=np.arange(120) % 7, b=np.arange(120) % 4
)
NEW = {"x": [0.0, 0.0], "dose": [0.3, 0.7]}
ROUTES = {
    "factor": lambda data: lm("y ~ x + factor(dose)", data).predict(NEW),
    "absorbed": lambda data: lm("y ~ x | dose", data).predict(NEW),
    "effects": lambda data: lm("y ~ x | dose", data).fixed_effects["dose"].loc[[0.1, 0.3, 0.7]],
    "crossed": lambda data: lm("y ~ x | dose:b", data).tidy().df,
    "new data": lambda data: lm("y ~ x | dose", CLEAN).predict(data),
    "cluster": lambda data: lm("y ~ x", data, cluster="dose").vcov(),
    "cluster by values": lambda data: lm("y ~ x", data, cluster=data.dose).vcov(),
    "by": lambda data: fit_many(lm, "y ~ x", data, by="dose").coefficients.loc[[0.1, 0.3, 0.7]],
    "means": lambda data: lm("y ~ factor(dose)", data).means("dose").table[["dose", "estimate"]],
    "at": lambda data: lm("y ~ factor(dose)", data).means("dose", at={"dose": [0.3, 0.7]}).table.estimate,
    "at, as stored": lambda data: (
        lm("y ~ factor(dose)", CLEAN).means("dose", at={"dose": data.dose[[0, 3]]}).table.estimate
    ),
    "plot": lambda data: lm("y ~ factor(dose)", data).plot_fit().axes[0].lines[0].get_ydata(),
}


@quietly
@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
@pytest.mark.parametrize("dose", DOSES.values(), ids=DOSES)
def test_every_route_finds_the_same_levels(route, dose):
    assert_allclose(route(CLEAN.assign(dose=dose)), route(CLEAN))


@quietly
@pytest.mark.parametrize(
    "spellings",
    [
        ["a", "factor(a)", "as.factor(a)", "a + C(a)"],
        ["a:b", "b:a", "a^b", "interaction(b, a)", "factor(b):a"],
    ],
)
def test_a_term_after_the_bar_is_one_however_it_is_spelt(spellings):
    fits = [lm(f"y ~ x | {term}", CLEAN) for term in spellings]
    frame = coef_table(*fits).to_frame()
    assert frame[frame.index.str.endswith("effects")].to_numpy().tolist() == [["Yes"] * len(fits)]
    assert len({fit.__maketables_fixef_string__ for fit in fits}) == 1
    for fit in fits:
        assert len(fit.anova(fits[0].update(". ~ . + z"))) == 2
        assert not fit.update(f". ~ . | . - {spellings[1]}").fixed_effects


def test_clusters_may_be_the_pairs_of_two_columns():
    right = lm("y ~ x", CLEAN, cluster=10 * CLEAN.a + CLEAN.b)
    fits = [lm("y ~ x", CLEAN, cluster=text) for text in ("a:b", "b^a", "~ factor(a):b", "interaction(a, b)")]
    for fit in fits:
        assert_allclose(fit.update().vcov(), right.vcov())
    assert "\nClustered CR2 standard errors, by a:b (28 clusters)." in str(coef_table(*fits))
    with pytest.raises(ValueError, match="cluster is missing in 1 row"):
        lm("y ~ x", CLEAN.assign(a=CLEAN.a.mask(CLEAN.index == 3)), cluster="a:b")


def test_responses_may_be_an_array_with_a_dimension_called_columns():
    class Labelled(np.ndarray):
        def __getattr__(self, name):
            if name != "columns":
                raise AttributeError(name)
            return pd.Index(["y", "z"])

    assert len(fit_many(lm, "~ x", CLEAN, responses=CLEAN[["y", "z"]].to_numpy().view(Labelled))) == 2
