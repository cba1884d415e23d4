"""Whether tests and intervals hold their level.

No predictor of a simulated design has an effect. The real tables are populations to draw samples from.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from gkrreg import InferenceWarning, fit_many, gkrr, krls, lm, lmrob, rlm

from . import real_tables
from .common import show

SAMPLES = 250
KRLS_SAMPLES = 150
MODELS = {
    "lm": (lm, {}),
    "rlm": (rlm, {}),
    "lmrob": (lmrob, {}),
    "adaptive": (gkrr, {"sigma_method": "adaptive"}),
    "robust": (gkrr, {"sigma_method": "robust"}),
    "s3": (gkrr, {"sigma_method": "s3"}),
    "s1": (gkrr, {}),
}
RESISTANT = ("lmrob", "adaptive", "robust")
COVARIANCES = {"own": {"cov_type": "own"}, "CR2": {"cov_type": "CR2"}}


def warned(call):
    """The result, and whether it came with an InferenceWarning."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        result = call()
    return result, any(issubclass(one.category, InferenceWarning) for one in heard)


# The size of a test of the term x, one fit at a time


def levels_in_clusters(rng, levels, clusters):
    site = np.repeat(np.arange(clusters), 2 * levels)
    x = pd.Categorical(np.arange(len(site)) % levels)
    return {"x": x, "site": site, "y": rng.normal(size=len(site)) + rng.normal(size=clusters)[site]}


def two_treated(rng):
    site = np.repeat(np.arange(30), 8)
    return {"x": (site < 2) * 1.0, "site": site, "y": rng.normal(size=240) + rng.normal(size=30)[site]}


def one_way(rng, sizes):
    return {"x": pd.Categorical(np.repeat(range(len(sizes)), sizes)), "y": rng.normal(size=sum(sizes))}


def slope(rng, n):
    return {"x": rng.normal(size=n), "y": rng.normal(size=n)}


DESIGNS = {
    "A slope, 20 rows": partial(slope, n=20),
    "2 treated clusters of 30": two_treated,
    "8 levels of 6 rows": partial(one_way, sizes=[6] * 8),
    "Levels of 30, 30, 30 and 2 rows": partial(one_way, sizes=[30, 30, 30, 2]),
    "7 hypotheses on 12 clusters": partial(levels_in_clusters, levels=8, clusters=12),
    "11 hypotheses on 40 clusters": partial(levels_in_clusters, levels=12, clusters=40),
}


def p_value(model, data, options):
    cluster = "site" if "site" in data else None
    try:
        return model("y ~ x", data, cluster=cluster, **options).anova().p_value["x"]
    except ValueError:
        return np.nan


def size(model, draw, options):
    """How often the 5% test rejects; and how often it does so without a warning."""
    rng = np.random.default_rng(0)
    p, is_told = np.transpose([warned(partial(p_value, model, draw(rng), options)) for _ in range(SAMPLES)])
    return f"{np.mean(p < 0.05):.2f} ({np.mean((p < 0.05) & (is_told == 0)):.2f})"


def sizes():
    for name, draw in DESIGNS.items():
        is_clustered = "site" in draw(np.random.default_rng(0))
        for kind in ["CR2"] if is_clustered else COVARIANCES:
            covariance = COVARIANCES[kind]
            yield [name, kind, *(size(model, draw, own | covariance) for model, own in MODELS.values())]


# Screens of many responses


def two_groups(rng, count, first, second, spread=1):
    """The first group's noise has that ``spread``."""
    x = np.arange(first + second) < first
    return x, rng.normal(size=(len(x), count)) * np.where(x, spread, 1)[:, None]


def two_modes(rng, count):
    shape = (50, count)
    Y = np.where(rng.random(shape) < 0.6, rng.beta(3, 20, shape), rng.beta(20, 4, shape))
    return np.arange(50) % 2, Y


SCREENS = {
    "5 rows against 5": partial(two_groups, first=5, second=5),
    "25 against 25": partial(two_groups, first=25, second=25),
    "5 against 195": partial(two_groups, first=5, second=195),
    "10, with twice the noise, against 40": partial(two_groups, first=10, second=40, spread=2),
    "25 against 25, with two modes": two_modes,
}


def screen(name, draw, covariance):
    """In 1,000 responses: those with p < 0.001, and the discoveries at 5%. A star if tidy() warned."""
    model, options = MODELS[name]
    count = 1_000 if name in RESISTANT else 10_000
    x, Y = draw(np.random.default_rng(0), count)
    fits = fit_many(model, "~ x", {"x": x * 1.0}, responses=Y, **options, **covariance)
    table, is_told = warned(partial(fits.tidy, "x"))
    small = 1000 * np.mean(table.p_value < 0.001)
    found = f"{1000 * np.mean(table.p_adjusted < 0.05):.1f}" if table.p_adjusted.notna().any() else "withheld"
    return f"{small:.1f} / {found}{'*' if is_told else ''}"


def screens():
    for design, draw in SCREENS.items():
        for kind, covariance in COVARIANCES.items():
            yield [design, kind, *(screen(name, draw, covariance) for name in MODELS)]


# The average effects of krls


def curved(rng, n=150):
    """A table, the mean of y, and the true effect of x0 at each row."""
    data = pd.DataFrame(rng.normal(size=(n, 3))).add_prefix("x")
    return data, np.sin(1.5 * data.x0) + data.x1**2 / 2, 1.5 * np.cos(1.5 * data.x0)


def effect_case(rng, case):
    """The table, the true average effect of x0, and the options of the fit."""
    data, mean, effects = curved(rng, 40 if case == "The same, 40 rows" else 150)
    noise = rng.normal(0, 0.5, len(data))
    options = {}
    if case == "A plain slope among 8 predictors":
        data = pd.DataFrame(rng.normal(size=(150, 8))).add_prefix("x")
        mean, effects = data.x0, np.ones(150)
    elif case == "A level's effect, which interacts":
        data = data.assign(x0=rng.choice(list("abc"), 150, p=[0.5, 0.15, 0.35]))
        mean, effects = (data.x0 == "b") * (1 + data.x1) + np.sin(data.x2), 1 + data.x1
    elif case == "The same, uneven noise":
        noise *= np.exp(data.x0 / 2)
    elif case == "The same, skewed noise":
        noise = rng.exponential(0.5, 150)
    elif case == "The same, weights":
        options["weights"] = rng.uniform(0.2, 5, 150)
        noise /= np.sqrt(options["weights"])
    elif case == "The same, robust, 10% of y + 6":
        options["robust"] = True
        noise += 6 * (rng.random(150) < 0.1)
    return data.assign(y=mean + noise), np.average(effects, weights=options.get("weights")), options


def effects():
    variants = ("40 rows", "uneven noise", "skewed noise", "weights", "robust, 10% of y + 6")
    cases = [
        "A plain slope among 8 predictors",
        "A level's effect, which interacts",
        "A sine, beside a square",
    ]
    for case in (*cases, *(f"The same, {variant}" for variant in variants)):
        rng = np.random.default_rng(0)
        found = []
        for _ in range(KRLS_SAMPLES):
            data, truth, options = effect_case(rng, case)
            fit = krls("y ~ .", data, **options)
            estimate, se = fit.avgderivatives.iloc[0], np.sqrt(fit.var_avgderivatives.iloc[0])
            new = fit.debiased_effects().iloc[0]
            margin = se * stats.t.ppf(0.975, len(data) - 1)
            found.append(
                [abs(estimate - truth) < margin, new.conf_low < truth < new.conf_high, new.std_error / se]
            )
        yield [case, *np.mean(found, axis=0).round(2).tolist()]


def main():
    show(
        "Single and joint tests",
        ["size of a 5% test (without a warning)", "covariance", *MODELS],
        list(sizes()),
    )
    show("Screens", ["in 1,000: p < 0.001 / discoveries", "covariance", *MODELS], list(screens()))
    real_tables.main(MODELS, COVARIANCES)
    show(
        "Average effects of krls",
        ["krls, coverage", "as in R", "summary", "ratio of standard errors"],
        list(effects()),
    )
