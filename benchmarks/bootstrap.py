"""BCa with B = 999 against a plain loop that makes the same 999 + n fits with lstsq and S3."""

from functools import partial

import numpy as np

from gkrreg import RRandom, gkrr, load_dataset

from .common import arrays, contaminated, isolated_peak_megabytes, seconds, show

LARGE = """
from benchmarks.common import contaminated
from gkrreg import gkrr
gkrr("y ~ .", contaminated(100_000, 5), "s3").boot(B={}, seed=1)
"""


def plain_fit(X, y):
    e = y - X @ np.linalg.lstsq(X, y, rcond=None)[0]
    gamma2 = e @ e / (len(y) - X.shape[1])
    k = np.exp(-e * e / gamma2)
    objective = np.sum(2 - 2 * k)
    for _ in range(99):
        root = np.sqrt(k)
        beta = np.linalg.lstsq(X * root[:, None], y * root, rcond=None)[0]
        e = y - X @ beta
        k = np.exp(-e * e / gamma2)
        previous, objective = objective, np.sum(2 - 2 * k)
        if abs(objective - previous) <= 1e-10:
            break
    return beta


def plain_loop(data, response):
    """The resamples are drawn beforehand, so the loop is not charged for them."""
    X, y = arrays(data, response)
    n = len(y)
    samples = [
        *RRandom(1).sample(n, 999 * n, True).reshape(999, n),
        *(np.delete(np.arange(n), i) for i in range(n)),
    ]
    return lambda: [plain_fit(X[rows], y[rows]) for rows in samples]


def main():
    calls, rows = load_dataset("belgium_calls"), []
    cases = [
        ("belgium_calls, s3", calls, "calls", "s3", 25),
        ("belgium_calls, s1", calls, "calls", "s1", 9),
        ("n = 1000, 5 predictors, s3", contaminated(1000, 5), "y", "s3", 8),
    ]
    for name, data, response, method, target in cases:
        boot = partial(gkrr(f"{response} ~ .", data, method).boot, seed=1)
        loop, ours = seconds(plain_loop(data, response), boot, repeats=9)
        rows.append([name, 1e3 * loop, 1e3 * ours, loop / ours, target])
    auto = partial(gkrr, "y ~ .", contaminated(200, 3), "auto")
    loop, ours = seconds(plain_loop(calls, "calls"), auto, repeats=9)
    rows.append(
        ['"auto", n = 200, 3 predictors; the loop on belgium_calls', 1e3 * loop, 1e3 * ours, loop / ours, 2]
    )
    show(["case", "loop, ms", "gkrreg, ms", "times faster", "target"], rows)
    show(
        ["B at n = 100,000", "peak of the process, MB"],
        [[B, isolated_peak_megabytes(LARGE.format(B))] for B in (99, 9999)],
    )
