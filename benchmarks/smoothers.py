"""kreg and krls with robust=True.

The error is the mean squared one at all n rows, over that of the plain smoother on the good rows; the
table has its geometric mean over three curves.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from gkrreg import kreg, krls

from .common import peer, seconds, show

NOISES = ("clean", "10%", "20%", "t(2)", "sentinel", "uneven")
CURVES = (
    lambda x: 3 * x**2,
    lambda x: (1 + x) * np.sin(3 * np.pi * x),
    lambda x: 3 * np.sqrt(x - x * x) * np.sin(8 / (x + 0.3)),
)
SURFACES = (
    lambda x1, x2, x3: x1 - x3,
    lambda x1, x2, x3: np.exp(x1 / 2) + np.cos(2 * x2),
    lambda x1, x2, x3: x1 * x3 / 2 + 2 * np.sin(x2),
)
SAMPLES = {100: 15, 500: 5}


def noise(kind, rng, along):
    """In units of tau, with marks of the good rows. ``along`` runs from 0 to 1."""
    n = len(along)
    errors = rng.standard_t(2, n) if kind == "t(2)" else rng.normal(size=n)
    if kind == "uneven":
        errors *= 0.1 + 1.9 * np.exp(-25 * (along - 0.55) ** 2)
    count = {"10%": n // 10, "20%": n // 5, "sentinel": 1}.get(kind, 0)
    bad = rng.permutation(n) < count
    return errors + bad * (4e9 if kind == "sentinel" else 10), ~bad


def on_a_line(curve, kind, n, rng):
    x = rng.uniform(size=n)
    errors, good = noise(kind, rng, x)
    return pd.DataFrame({"x": x, "y": curve(x) + 0.25 * errors}), curve(x), good


def in_space(surface, kind, n, rng):
    X = rng.normal(size=(3, n))
    errors, good = noise(kind, rng, ndtr(X[0]))
    return pd.DataFrame(X.T).add_prefix("x").assign(y=surface(*X) + 0.5 * errors), surface(*X), good


def fitted(model, data, **options):
    return model("y ~ .", data, **options).fitted_values


def ratios(draw, truths, plain, rivals):
    """A row for each rival, whose cells hold the ratios at each n."""
    cells = {name: [] for name in rivals}
    for kind in NOISES:
        by_size = []
        for n, samples in SAMPLES.items():
            rng = np.random.default_rng(n)
            errors = np.zeros((len(truths), len(rivals) + 1))
            for k, truth in enumerate(truths):
                for _ in range(samples):
                    data, mean, good = draw(truth, kind, n, rng)
                    fits = [plain("y ~ .", data[good]).predict(data), *(fit(data) for fit in rivals.values())]
                    errors[k] += [np.mean((fit - mean) ** 2) for fit in fits]
            by_size.append(np.exp(np.log(errors[:, 1:] / errors[:, :1]).mean(axis=0)))
        for name, pair in zip(rivals, np.transpose(by_size)):
            cells[name].append(" / ".join(f"{ratio:.3g}" for ratio in pair))
    return [[name, *row] for name, row in cells.items()]


def times():
    rng = np.random.default_rng(0)
    for name, model, data in (
        ("kreg nw", kreg, on_a_line(CURVES[1], "10%", 500, rng)[0]),
        ("kreg ll", partial(kreg, method="ll"), on_a_line(CURVES[1], "10%", 500, rng)[0]),
        ("krls", krls, in_space(SURFACES[1], "10%", 500, rng)[0]),
        ("kreg ll, binned", partial(kreg, method="ll"), on_a_line(CURVES[1], "10%", 10**6, rng)[0]),
    ):
        plain, robust = seconds(
            *(partial(fitted, model, data, robust=flag) for flag in (False, True)), repeats=3
        )
        yield [name, f"{len(data):,}", plain, robust, robust / plain, 10]


def binned():
    """Against the exact robust fit of the same bandwidth, and against the plain fit of the good rows."""
    rng = np.random.default_rng(0)
    for n in (4_000, 30_000):
        data, mean, good = on_a_line(CURVES[1], "10%", n, rng)
        fit = kreg("y ~ x", data, "ll", robust=True)
        same, exact = (fit.update(bandwidth=fit.bandwidth, binned=flag) for flag in (True, False))
        best = kreg("y ~ x", data[good], "ll").predict(data)
        yield [
            f"{n:,}",
            ((same.fitted_values - exact.fitted_values) / exact.se).abs().max(),
            (same.se / exact.se - 1).abs().max(),
            int(((same.robustness_weights > 0) != (exact.robustness_weights > 0)).sum()),
            np.mean((fit.fitted_values - mean) ** 2) / np.mean((best - mean) ** 2),
        ]


def errors():
    ll = partial(kreg, method="ll")
    rivals = {"robust ll": partial(fitted, ll, robust=True), "plain ll": partial(fitted, ll)}
    if statsmodels := peer("statsmodels.nonparametric.smoothers_lowess"):
        rivals["statsmodels lowess"] = lambda data: statsmodels.lowess(data.y, data.x, return_sorted=False)
    rows = ratios(on_a_line, CURVES, ll, rivals)
    rows += ratios(on_a_line, CURVES, kreg, {"robust nw": partial(fitted, kreg, robust=True)})
    rows += ratios(
        in_space,
        SURFACES,
        krls,
        {"robust krls": partial(fitted, krls, robust=True), "plain krls": partial(fitted, krls)},
    )
    show("Error", ["error ratio at n = 100 / 500", *NOISES], rows)


def main():
    show("Time", ["model", "rows", "plain, seconds", "robust", "ratio", "target"], list(times()))
    show(
        "The error of binning",
        [
            "binned rows",
            "largest error, in se",
            "largest error of se",
            "rows judged otherwise",
            "error ratio",
        ],
        list(binned()),
    )
    errors()
