"""BCa with B = 999 against plain loops, in NumPy and in R, that make the same 999 + n fits with S3."""

from functools import partial

import numpy as np

from gkrreg import RRandom, gkrr, load_dataset

from .common import arrays, contaminated, isolated_peak_megabytes, r_seconds, seconds, show

LARGE = """
from benchmarks.common import contaminated
from gkrreg import gkrr
gkrr("y ~ .", contaminated(100_000, 5), "s3").boot(B={}, seed=1)
"""

# `plain_fit` and `plain_loop` in R. The response is the last column.
R_LOOP = """
plain_fit <- function(X, y) {
  e <- .lm.fit(X, y)$residuals
  gamma2 <- sum(e^2) / (length(y) - ncol(X))
  k <- exp(-e^2 / gamma2)
  objective <- sum(2 - 2 * k)
  for (step in 1:99) {
    beta <- lm.wfit(X, y, k)$coefficients
    e <- drop(y - X %*% beta)
    k <- exp(-e^2 / gamma2)
    previous <- objective
    objective <- sum(2 - 2 * k)
    if (abs(objective - previous) <= 1e-10) break
  }
  beta
}
n <- nrow(d)
X <- cbind(1, as.matrix(d[-ncol(d)]))
y <- d[[ncol(d)]]
set.seed(1)
samples <- c(replicate(999, sample(n, replace = TRUE), simplify = FALSE), as.list(-seq_len(n)))
work <- function() lapply(samples, function(rows) plain_fit(X[rows, ], y[rows]))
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


def against_loops(name, data, targets):
    """A row for each width. Its target is a least ratio to the NumPy loop."""
    response = data.columns[-1]
    in_r = r_seconds(R_LOOP, data, repeats=5)
    in_numpy = plain_loop(data, response)
    for width, target in targets.items():
        boot = partial(gkrr(f"{response} ~ .", data, width).boot, seed=1)
        loop, ours = seconds(in_numpy, boot, repeats=5)
        yield [
            name,
            width,
            in_r and 1e3 * in_r,
            1e3 * loop,
            1e3 * ours,
            in_r and in_r / ours,
            loop / ours,
            target,
        ]


def main():
    calls = load_dataset("belgium_calls")[["year", "calls"]]
    rows = [
        *against_loops("belgium_calls", calls, {"s1": 9, "s3": 25, "adaptive": None}),
        *against_loops("1,000 rows", contaminated(1000, 5), {"s1": None, "s3": 8, "adaptive": None}),
    ]
    times = ["R, ms", "NumPy, ms", "gkrreg, ms"]
    show(
        "Against plain loops", ["data", "width", *times, "times faster than R", "than NumPy", "target"], rows
    )
    auto = partial(gkrr, "y ~ .", contaminated(200, 3), "auto")
    loop, ours = seconds(plain_loop(calls, "calls"), auto, repeats=5)
    show(
        '"auto" on 200 rows and 3 predictors',
        ["the NumPy loop on belgium_calls, ms", "gkrreg, ms", "times faster", "target"],
        [[1e3 * loop, 1e3 * ours, loop / ours, 2]],
    )
    show(
        "Memory",
        ["B at n = 100,000", "peak of the process, MB"],
        [[B, isolated_peak_megabytes(LARGE.format(B))] for B in (99, 1999)],
    )
