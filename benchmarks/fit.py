"""gkrr from the DataFrame to the finished sandwich. The unit is one lstsq of the same design."""

import io
import subprocess
import sys
from functools import partial

import numpy as np

from gkrreg import gkrr, load_dataset

from .common import arrays, contaminated, peak_bytes, peer, seconds, show

TARGETS = {"s3": 2, "s1": 3, "s2": 8, "robust": 8, "adaptive": 8}
SCRIPT = """
import numpy as np, pandas as pd
from {} import {}
data = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2)), columns=["x", "y"])
print({}.summary())
"""
SCRIPTS = [
    ("gkrreg", "gkrr", "gkrr('y ~ x', data)"),
    ("statsmodels.formula.api", "rlm", "rlm('y ~ x', data).fit()"),
]


def finished(formula, data, method):
    return gkrr(formula, data, method).sandwich.se


def large(n, p, methods, repeats):
    data = contaminated(n, p)
    X, y = arrays(data)
    for method in methods:
        fit = partial(finished, "y ~ .", data, method)
        unit, ours = seconds(partial(np.linalg.lstsq, X, y, rcond=None), fit, repeats=repeats)
        target = TARGETS[method] if (n, p) == (10**6, 10) else None
        yield [f"{n:,}", p, method, ours, ours / unit, target, peak_bytes(fit) / X.nbytes]


def plots():
    from matplotlib import pyplot

    for n in (1_000, 1_000_000):
        fit = gkrr("y ~ .", contaminated(n, 2), "s3")
        file = io.BytesIO()
        took = seconds(lambda: fit.plot().savefig(file, format="pdf"), repeats=1)  # noqa: B023
        pyplot.close("all")
        yield [f"{n:,}", took, file.tell() / 1e3]


def whole_scripts():
    """Each in a fresh Python, imports included."""
    ours, theirs = seconds(
        *(
            partial(
                subprocess.run, [sys.executable, "-c", SCRIPT.format(*words)], capture_output=True, check=True
            )
            for words in SCRIPTS
        ),
        repeats=9,
    )
    return [ours, theirs, ours / theirs, 0.55]


def main():
    rows = [*large(10**5, 10, TARGETS, 5), *large(10**6, 10, TARGETS, 3), *large(10**7, 10, ["s3"], 2)]
    rows += large(10**5, 200, ["s3"], 2)
    show(
        "Large tables",
        ["rows", "predictors", "width", "seconds", "lstsq units", "target", "peak memory / design"],
        rows,
    )
    if statsmodels := peer("statsmodels.formula.api"):
        calls, rows = load_dataset("belgium_calls"), []
        for method, target in {"s1": 4, "s3": 4, "adaptive": None}.items():
            ours = partial(finished, "calls ~ year", calls, method)
            theirs, took = seconds(lambda: statsmodels.rlm("calls ~ year", calls).fit(), ours, repeats=200)
            rows.append([method, 1e3 * theirs, 1e3 * took, theirs / took, target])
        show(
            "The Belgian calls",
            ["24 rows", "statsmodels rlm, ms", "gkrr, ms", "times faster", "target"],
            rows,
        )
        show("A whole script", ["gkrr, s", "statsmodels rlm, s", "ratio", "target"], [whole_scripts()])
    small = contaminated(100, 3)
    robust, adaptive = seconds(
        *(partial(finished, "y ~ .", small, width) for width in ("robust", "adaptive")), repeats=50
    )
    show(
        "The resistant widths on few rows",
        ["rows", "robust, ms", "adaptive, ms", "ratio", "target"],
        [[100, 1e3 * robust, 1e3 * adaptive, adaptive / robust, 2]],
    )
    show("Plots", ["rows", "five panels to PDF, seconds", "kB"], list(plots()))
