"""The design of a million rows with a ten-level text column, against patsy alone."""

import numpy as np
import patsy

from gkrreg import lm
from gkrreg.formula import OnMissing, build_design, evaluate_formula

from .common import contaminated, seconds, show


def main():
    data, rows = contaminated(10**6, 1), []
    levels = np.array([f"level {k}" for k in range(10)], dtype=object)
    text = levels[np.random.default_rng(1).integers(10, size=len(data))]
    for frame in (data.assign(g=text), data.assign(g=text).astype({"g": object})):
        theirs, ours = seconds(
            lambda frame=frame: patsy.dmatrices("y ~ x1 + g", frame),
            lambda frame=frame: build_design(
                evaluate_formula("y ~ x1 + g", frame, {}, None).screened(OnMissing.FAIL)
            ),
            repeats=3,
        )
        rows.append([str(frame.g.dtype), theirs, ours, ours / theirs, 0.1])
    show(
        "A million rows with a text column",
        ["dtype of the text", "patsy, s", "gkrreg, s", "share of patsy's time", "target"],
        rows,
    )
    wide = contaminated(2000, 1000)
    formula = "y ~ " + " + ".join(wide.columns[:-1])
    show(
        "Many terms",
        ["terms", "rows", "lm, seconds"],
        [[1000, 2000, seconds(lambda: lm(formula, wide), repeats=2)]],
    )
