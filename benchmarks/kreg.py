"""One predictor and a cross-validated bandwidth, against statsmodels' KernelReg at n = 1000."""

from functools import partial

import numpy as np

from gkrreg import kreg

from .common import peak_bytes, peer, seconds, show


def wave(n):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    return {"x": x, "y": np.sin(3 * x) + rng.normal(0, 0.3, n)}


def exact_sums(data, method, h, rows):
    """The defining sums over all rows, with the Gaussian kernel."""
    x, y = data["x"], data["y"]
    for row in rows:
        d = x - x[row]
        w = np.exp(-0.5 * (d / h) ** 2)
        w /= w.sum()
        centre = w @ d
        slope = (w * (d - centre)) @ y / (w @ (d - centre) ** 2) if method == "ll" else 0.0
        yield w @ y - slope * centre


def main():
    statsmodels, small, large = peer("statsmodels.nonparametric.kernel_regression"), wave(1000), wave(10**6)
    speed, accuracy = [], []
    for method, their_name in (("nw", "lc"), ("ll", "ll")):
        theirs = statsmodels and seconds(
            lambda name=their_name: statsmodels.KernelReg(small["y"], small["x"], "c", name).fit(), repeats=2
        )
        for data, target in ((small, 10), (large, 3)):
            fit = partial(kreg, "y ~ x", data, method)
            ours = seconds(fit, repeats=4)
            speed.append(
                [
                    method,
                    f"{len(data['x']):,}",
                    theirs,
                    ours,
                    theirs and theirs / ours,
                    target,
                    peak_bytes(fit) / 1e6,
                ]
            )
        binned = kreg("y ~ x", large, method)
        rows = np.argsort(large["x"])[np.linspace(0, 10**6 - 1, 200).astype(int)]
        errors = np.abs(
            binned.fitted_values[rows] - list(exact_sums(large, method, binned.bandwidth.iloc[0], rows))
        )
        middling = wave(10_000)
        exact_h, binned_h = (
            kreg("y ~ x", middling, method, binned=b, verbose=False).bandwidth.iloc[0] for b in (False, True)
        )
        accuracy.append([method, errors.max(), (errors / binned.se[rows]).max(), abs(binned_h / exact_h - 1)])
    show(
        "Against statsmodels",
        ["method", "rows", "KernelReg at 1,000, s", "kreg, s", "times faster", "target", "peak, MB"],
        speed,
    )
    show(
        "The error of binning",
        [
            "binned",
            "largest error at 200 of 1,000,000 rows",
            "in standard errors",
            "bandwidth off by, at 10,000",
        ],
        accuracy,
    )
