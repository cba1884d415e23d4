"""Whether sensitivity() finds the fewest rows, whether ``usual`` is usual, and how often outliers() errs."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from gkrreg import fit_many, gkrr, lm, rlm

from .common import show

SMALL_ROWS = 16
FEWEST = 3  # the largest sets that are all tried
CASES = 60
SAMPLES = 12
# Each with the options that fit_many needs to give the single fit.
MODELS = {
    "lm": (lm, {"cov_type": "own"}),
    "lm CR2": (lm, {"cov_type": "CR2"}),
    "rlm": (rlm, {"cov_type": "own"}),
    "adaptive": (gkrr, {"sigma_method": "adaptive", "cov_type": "own"}),
}
CHANGES = ["significance", "sign"]


def small_table(rng):
    """Two predictors, and noise with heavy tails."""
    data = pd.DataFrame(rng.normal(size=(SMALL_ROWS, 2)), columns=["x", "z"])
    return data.assign(y=rng.uniform(0, 0.8) * data.x + data.z + rng.standard_t(4, SMALL_ROWS))


def fewest_of_all_subsets(model, options, data):
    """For each change, the size of the smallest set that brings it; NaN if that is over `FEWEST`."""
    sets = [rows for size in range(FEWEST + 1) for rows in combinations(range(len(data)), size)]
    kept = [np.delete(np.arange(len(data)), rows) for rows in sets]
    stacked = data.iloc[np.concatenate(kept)].assign(k=np.repeat(range(len(sets)), list(map(len, kept))))
    tests = fit_many(model, "y ~ x + z", stacked, by="k", **options).tidy("x")
    has_sign = tests.estimate * tests.estimate[0] > 0
    is_significant = has_sign & (tests.p_value < 0.05)
    sizes = pd.Series(map(len, sets))[tests.p_value.notna()]
    return pd.Series([sizes[is_significant != is_significant[0]].min(), sizes[~has_sign].min()], CHANGES)


def share_of_fewest(model, options, cases=CASES):
    """Of the cases that need two or three rows, the share in which the search needs no more."""
    rng = np.random.default_rng(0)
    hits = []
    while len(hits) < cases:
        data = small_table(rng)
        fewest = fewest_of_all_subsets(model, options, data)
        table = model("y ~ x + z", data, **options).sensitivity("x", most=0.3).table
        dropped = table.set_index("change").dropped[CHANGES]
        hits += (dropped <= fewest)[fewest > 1].tolist()
    return float(np.mean(hits))


def normal_table(rng, n, t, share=None, size=1, is_shared=False):
    """A slope with about that ``t``. x is a dummy if it has a ``share`` of ones. A site has ``size`` rows."""
    site = np.arange(n) // size
    x = rng.normal(size=n) if share is None else 1.0 * (np.arange(n) < share * n)
    if is_shared:
        x = x[site * size]
    return pd.DataFrame({"x": x, "z": rng.normal(size=n), "site": site}).assign(
        y=t / np.sqrt(n) * x / x.std() + rng.normal(size=n)
    )


# Each with its table, the options of the fit, and what is dropped.
NORMAL = {
    "50 rows, t = 3": (partial(normal_table, n=50, t=3), {}, "rows"),
    "400 rows, t = 4": (partial(normal_table, n=400, t=4), {}, "rows"),
    "400 rows, t = 1": (partial(normal_table, n=400, t=1), {}, "rows"),
    "400 rows, 5% treated": (partial(normal_table, n=400, t=4, share=0.05), {}, "rows"),
    "400 rows, in 40 clusters": (partial(normal_table, n=400, t=4, size=10), {"cluster": "site"}, "rows"),
    "60 clusters dropped whole": (partial(normal_table, n=300, t=3, size=5), {"cluster": "site"}, "clusters"),
    "The same, x by cluster": (
        partial(normal_table, n=300, t=3, size=5, is_shared=True),
        {"cluster": "site"},
        "clusters",
    ),
}


def dropped_over_usual(model, options, draw, drop, samples=SAMPLES):
    """Its median, for each change."""
    rng = np.random.default_rng(0)
    fits = (model("y ~ x + z", draw(rng), **options) for _ in range(samples))
    table = pd.concat([fit.sensitivity("x", drop=drop, most=0.4).table for fit in fits])
    return (table.dropped / table.usual).groupby(table.change.to_numpy()).median()[CHANGES]


def ratios():
    for name, (draw, own, drop) in NORMAL.items():
        cells = []
        for model, options in MODELS.values():
            options = options | own | ({"cov_type": None} if own else {})
            cells.append("{:.2f} / {:.2f}".format(*dropped_over_usual(model, options, draw, drop, SAMPLES)))
        yield [name, *cells]


def false_outliers(samples=400):
    """The share of normal samples in which outliers() lists a row."""
    for n, formula in ((15, "y ~ x"), (50, "y ~ x + z"), (500, "y ~ x + z"), (200, "y ~ x | site")):
        rng = np.random.default_rng(0)
        tables = [normal_table(rng, n, 3, size=5) for _ in range(samples)]
        yield [
            n,
            formula.replace("|", "with effects of"),
            *(float(np.mean([len(m(formula, d).outliers()) > 0 for d in tables])) for m in (lm, rlm)),
        ]


def main():
    rows = [
        [name, share_of_fewest(*model, CASES // 2 if name == "adaptive" else CASES)]
        for name, model in MODELS.items()
    ]
    show("Against all subsets", ["model", "found the fewest"], rows)
    show("Dropped over usual", ["median: significance / sign", *MODELS], ratios())
    show("Outliers in normal data", ["rows", "formula", "lm", "rlm"], false_outliers())
