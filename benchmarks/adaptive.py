"""The width "adaptive" beside lm, lmrob and "robust". Predictors and errors are standard normal."""

from functools import partial

import numpy as np
import pandas as pd

from gkrreg import gkrr, lm, lmrob

from .common import show

SAMPLES = 200
METHODS = {
    "lm": lm,
    "lmrob": lmrob,
    "robust": partial(gkrr, sigma_method="robust"),
    "adaptive": partial(gkrr, sigma_method="adaptive"),
}


def normal(rng, n, p):
    """Every true coefficient is 0."""
    return pd.DataFrame(rng.normal(size=(n, p + 1)), columns=["y", *(f"x{j + 1}" for j in range(p))])


def heavy_tails(rng):
    return normal(rng, 100, 5).assign(y=rng.standard_t(3, 100))


def shifted(rng, n, count, by):
    data = normal(rng, n, 2)
    return data.assign(y=data.y + by * (np.arange(n) < count))


def cluster(rng):
    data = normal(rng, 300, 30)
    data.iloc[:60, 1:] /= 2
    data.iloc[:60, :2] += [15, 5]
    return data


def point_mass(rng, slope):
    data = normal(rng, 50, 5)
    data.iloc[:10] = [5 * slope, 5, 0, 0, 0, 0]
    return data


def single_row(rng):
    return normal(rng, 61, 1).assign(g=["a", "b"] * 30 + ["c"])


def small_levels(rng):
    return normal(rng, 24, 0).assign(g=np.repeat(list("abcdef"), [3, 4, 5, 3, 4, 5]))


def score(rng):
    data = normal(rng, 100, 2)
    return data.assign(y=np.clip(np.round(3 + 0.3 * data.x1 + 0.5 * data.y), 1, 5))


# Each with the coefficients that count and their true values, if not all and 0.
DESIGNS = {
    "clean, n = 25, p = 5": (partial(normal, n=25, p=5), None),
    "clean, n = 100, p = 5": (partial(normal, n=100, p=5), None),
    "the same, t(3) errors": (heavy_tails, None),
    "n = 100, p = 2, 30% of y + 8": (partial(shifted, n=100, count=30, by=8), None),
    "the same, 40% of y + 10": (partial(shifted, n=100, count=40, by=10), None),
    "n = 300, p = 30, 20% in a cluster": (cluster, None),
    "a level with one row of 61": (single_row, {"gc": 0}),
    "six levels of 3 to 5 rows": (small_levels, None),
    "slopes of a 1-5 score, n = 100": (score, {"x1": 0.3, "x2": 0}),
    "n = 25, p = 2, three of y + 5": (partial(shifted, n=25, count=3, by=5), None),
}


def datasets(draw, samples):
    rng = np.random.default_rng(0)
    return [draw(rng) for _ in range(samples)]


def error_and_coverage(method, tables, truth=None):
    """The squared error summed over the coefficients. An interval that is missing counts as a miss."""
    errors = []
    covered = []
    for data in tables:
        tidy = method("y ~ .", data).tidy(conf_int=True).set_index("term")
        true = pd.Series(truth or 0.0, list(truth or tidy.index))
        tidy = tidy.loc[true.index]
        errors.append(((tidy.estimate - true) ** 2).sum())
        covered.append(true.between(tidy.conf_low, tidy.conf_high).mean())
    return np.mean(errors), np.mean(covered)


def cell(error, coverage):
    return f"{error:.3f} / {coverage:.3f}"


def other_intervals(draw, samples):
    """Of "adaptive": the mean at x = (1, 1, ...), a new good row there, the joint test, and the bootstrap."""
    rng = np.random.default_rng(1)
    held = []
    for data in datasets(draw, samples):
        fit = METHODS["adaptive"]("y ~ .", data)
        new = data.head(1).assign(**dict.fromkeys(data.filter(regex="^x"), 1.0))
        mean, row = (fit.predict(new, interval=kind).iloc[0] for kind in ("confidence", "prediction"))
        errors = rng.standard_t(3, 100) if draw is heavy_tails else rng.normal(size=100)
        limits = fit.boot(seed=1).ci
        held.append(
            [
                mean.lwr < 0 < mean.upr,
                np.mean((row.lwr < errors) & (errors < row.upr)),
                fit.wald_test(list(fit.coefficients.index[1:])).p_value > 0.05,
                np.mean((limits.iloc[0] < 0) & (limits.iloc[1] > 0)),
            ]
        )
    return [f"{share:.3f}" for share in np.mean(held, axis=0)]


def main(samples=SAMPLES):
    rows = []
    for name, (draw, truth) in DESIGNS.items():
        tables = datasets(draw, samples // 8 if draw is cluster else samples)
        rows.append(
            [name, *(cell(*error_and_coverage(method, tables, truth)) for method in METHODS.values())]
        )
    masses = [datasets(partial(point_mass, slope=slope), samples // 4) for slope in (1, 1.5, 2, 2.5)]
    worst = (max(error_and_coverage(method, tables) for tables in masses) for method in METHODS.values())
    rows.append(["n = 50, p = 5, 20% at one point", *(cell(*pair) for pair in worst)])
    show("Harder designs", ["error / coverage", *METHODS], rows)
    names = [name for name, (draw, truth) in DESIGNS.items() if truth is None and draw is not cluster]
    rows = [[name, *other_intervals(DESIGNS[name][0], samples)] for name in names]
    show("Other intervals", ["coverage of adaptive", "mean", "new row", "joint test", "BCa bootstrap"], rows)
