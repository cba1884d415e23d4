"""lmrob against robustbase in R (skipped when absent) and pylmrob, each from a data frame."""

from functools import partial

from gkrreg import lmrob

from .common import contaminated, peer, r_seconds, seconds, show

ROBUSTBASE = """
suppressMessages(library(robustbase))
work <- function() lmrob(y ~ ., d)
"""


def main():
    pylmrob, rows = peer("pylmrob"), []
    for n, p, repeats, target in ((100, 3, 100, 1), (1000, 5, 30, 0.5), (100_000, 10, 3, 0.15)):
        data = contaminated(n, p)
        formula = "y ~ " + " + ".join(data.columns[:-1])
        r = r_seconds(ROBUSTBASE, data, repeats)
        ours = seconds(partial(lmrob, formula, data), repeats=repeats)
        other = pylmrob and seconds(partial(pylmrob.lmrob, formula, data, seed=1), repeats=repeats)
        rows.append([f"{n:,}", p, r and 1e3 * r, other and 1e3 * other, 1e3 * ours, r and ours / r, target])
    show(
        "Against robustbase",
        ["rows", "predictors", "robustbase, ms", "pylmrob, ms", "gkrreg, ms", "share of R's time", "target"],
        rows,
    )
