"""A seeded study: n = 100, y = 1 + 2a - b + N(0, 1), with a and b standard normal.

The error is the squared distance from (1, 2, -1), summed over the coefficients. Coverage is the share
of the three 95% intervals that hold the truth; an interval that is missing counts as a miss.
"""

from functools import partial

import numpy as np

from gkrreg import gkrr, lm, lmrob, rlm

from . import adaptive
from .common import show

TRUTH = np.array([1.0, 2.0, -1.0])
SAMPLES = 300
SCENARIOS = ("clean", "20% of y + 6", "30% of y + 8", "20% leverage")
METHODS = {
    "lm": lm,
    "rlm": rlm,
    "lmrob": lmrob,
    **{
        f"gkrr {width}": partial(gkrr, sigma_method=width)
        for width in ("s1", "s2", "s3", "s4", "auto", "robust", "adaptive")
    },
    "gkrr robust, bootstrap": partial(gkrr, sigma_method="robust", boot=True),
}


def sample(scenario, rng):
    a, b, noise = rng.normal(size=(3, 100))
    y = 1 + 2 * a - b + noise
    if scenario == "20% of y + 6":
        y[:20] += 6
    elif scenario == "30% of y + 8":
        y[:30] += 8
    elif scenario == "20% leverage":
        a[:20], y[:20] = rng.normal(8, 0.5, 20), rng.normal(-20, 1, 20)
    return {"y": y, "a": a, "b": b}


def main(samples=SAMPLES):
    cells = {name: [name] for name in METHODS}
    slopes = {name: [name] for name in METHODS}
    fired = ["share of s3 summaries that note a captured fit"]
    for seed, scenario in enumerate(SCENARIOS):
        rng = np.random.default_rng(seed)
        datasets = [sample(scenario, rng) for _ in range(samples)]
        for name, method in METHODS.items():
            fits = [method("y ~ a + b", data) for data in datasets]
            error = np.mean([np.sum((fit.coefficients.to_numpy() - TRUTH) ** 2) for fit in fits])
            limits = np.array([fit.confint().to_numpy() for fit in fits])
            coverage = np.mean((limits[:, :, 0] <= TRUTH) & (limits[:, :, 1] >= TRUTH))
            cells[name].append(f"{error:.3f} / {coverage:.3f}")
            slopes[name].append(np.mean([fit.coefficients["a"] for fit in fits]))
            if name == "gkrr s3":
                notes = [" ".join(fit.summary().notes) for fit in fits]
                fired.append(f"{np.mean(['captured' in text for text in notes]):.3f}")
    show(
        "Outliers and leverage points",
        [f"error / coverage, {samples} samples", *SCENARIOS],
        [*cells.values(), fired],
    )
    show("The slope of a, which is 2", ["mean estimate", *SCENARIOS], list(slopes.values()))
    adaptive.main()
