"""Clustered errors: the coverage of their intervals, and their cost at a million rows."""

from functools import partial

import numpy as np

from gkrreg import gkrr, lm, lmrob, rlm

from .common import million_rows_in_clusters, seconds, show

SAMPLES = 400
MODELS = {
    **{
        f"gkrr {width}": partial(gkrr, sigma_method=width, seed=1)
        for width in ("s1", "s2", "s3", "s4", "robust", "adaptive")
    },
    "lmrob": partial(lmrob, seed=1),
    "rlm": rlm,
    "lm": lm,
}


def clustered(rng, count, size=10):
    """A slope of 2. Half the variance of x, and of the noise, is the cluster's; 10% of y is shifted by 10."""
    site = np.repeat(np.arange(count), size)
    x, noise = ((rng.normal(size=count)[site] + rng.normal(size=len(site))) / np.sqrt(2) for _ in range(2))
    return {"y": 1 + 2 * x + noise + 10 * (rng.random(len(site)) < 0.1), "x": x, "site": site}


def coverage(model, count, **options):
    """Of the slope's 95% interval."""
    rng = np.random.default_rng(count)
    covered = 0
    for _ in range(SAMPLES):
        low, high = model("y ~ x", clustered(rng, count), **options).confint().loc["x"]
        covered += low < 2 < high
    return covered / SAMPLES


def cost():
    formula, data = million_rows_in_clusters()
    for name in ("gkrr s3", "gkrr robust", "lmrob", "rlm", "lm"):
        fit = partial(MODELS[name], formula, data)
        plain, by_cluster = seconds(fit, partial(fit, cluster="site"), repeats=3)
        yield [name, plain, by_cluster, by_cluster / plain, 1.5]


def main():
    show("Time", ["1,000,000 rows", "plain, seconds", "50,000 clusters", "ratio", "target"], list(cost()))
    columns = {
        "15 clusters, ignored": (15, {}),
        "15 clusters": (15, {"cluster": "site"}),
        "10 clusters": (10, {"cluster": "site"}),
    }
    rows = [
        [name, *(coverage(model, count, **options) for count, options in columns.values())]
        for name, model in MODELS.items()
    ]
    show("Coverage", ["coverage", *columns], rows)
