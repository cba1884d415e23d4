"""An exact fit with effects and variances against one eigh of its kernel, and a Nystrom fit's memory."""

from functools import partial

import numpy as np
import pandas as pd

from gkrreg import krls

from .common import isolated_peak_megabytes, seconds, show

NYSTROM = """
from benchmarks.krls import krls, surface
krls("y ~ .", surface(20_000), approx="nystrom", landmark_seed=1)
"""


def surface(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    return data.assign(y=np.sin(data.a) + data.b * data.c + rng.normal(0, 0.3, n))


def main():
    fit = partial(krls, "y ~ .", surface(2000))
    unit, ours = seconds(partial(np.linalg.eigh, fit().K), fit)
    show(
        "An exact fit",
        ["rows", "eigh, s", "krls, s", "times eigh", "target"],
        [["2,000", unit, ours, ours / unit, 1.25]],
    )
    took = seconds(partial(krls, "y ~ .", surface(20_000), approx="nystrom", landmark_seed=1), repeats=2)
    show(
        "A Nystrom fit",
        ["Nystrom rows", "seconds", "peak of the process, MB", "target"],
        [["20,000", took, isolated_peak_megabytes(NYSTROM), 400]],
    )
