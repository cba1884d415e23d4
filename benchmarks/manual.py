"""Rewrite the tables and figures of vignettes/performance.md from the saved results.

On that page, the comment ``<!-- table: speed -->`` stands above the table that `speed` makes.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from .plots import FIGURES
from .saved import pairs, saved

PAGE = Path(__file__).resolve().parent.parent / "vignettes" / "performance.md"
TABLE = re.compile(r"(<!-- table: (\w+) -->\n\n)(?:\|.*\n)+")
PANELS = {
    "5 rows a firm, normal": "Clean",
    "5 rows a firm, 20% of y + 10": "20% of the responses shifted by 10",
    "5 rows a firm, 10% of a + 6": "10% of a predictor shifted by 6",
    "5 rows a firm, 20% of a + 6": "20% of it shifted by 6",
    "5 rows a firm, 10% of a + 3": "10% of it shifted by 3",
}
SERIES = [
    "100 rows, correlation 0.5",
    "100 rows, correlation 0.8",
    "Overlapping returns",
    "Two random walks",
    "Two real series",
    "Their changes",
]
PLACEBOS = [
    "10 against 10",
    "90 against 10",
    "30 against 30, weights",
    "12 pairs",
    "12 clusters of 5",
    "Type 2: 3 by 4, 48 rows",
]
METHOD_NAMES = {
    "lm": "`lm`",
    "lm CR2": "`lm`, CR2",
    "rlm": "`rlm`",
    "rlm CR2": "`rlm`, CR2",
    "adaptive": '`"adaptive"`',
    "s3": '`"s3"`',
}


def two_digits(number):
    """Timings move too much between runs for a third."""
    return f"{float(f'{float(number):.2g}'):,g}"


def duration(seconds):
    if seconds < 0.1:
        return f"{two_digits(1000 * seconds)}\N{NO-BREAK SPACE}ms"
    return f"{two_digits(seconds)}\N{NO-BREAK SPACE}s"


def percent(share):
    return f"{float(share):.0%}"


def race(task, ours, peer, theirs, unit=0.001):
    """A row of `speed`. The times are in ``unit`` seconds."""
    ours = float(ours) * unit
    theirs = float(theirs) * unit
    return [task, duration(ours), f"{peer}: {duration(theirs)}", two_digits(theirs / ours)]


def speed():
    calls = saved("fit", "The Belgian calls").loc["s1"]
    rows = [race("`gkrr`, 24 rows", calls["gkrr, ms"], "statsmodels' `rlm`", calls["statsmodels rlm, ms"])]
    [(ours, script)] = saved("fit", "A whole script").iterrows()
    rows.append(race("A whole script", ours, "statsmodels' `rlm`", script["statsmodels rlm, s"], unit=1))
    bootstraps = saved("bootstrap", "Against plain loops", keys=2).rename({"belgium_calls": "24 rows"})
    for data, width in (("24 rows", "s1"), ("1,000 rows", "s1"), ("1,000 rows", "adaptive")):
        task = f"Bootstrap, {data}" + ("" if width == "s1" else f', `"{width}"`')
        ours, theirs = bootstraps.loc[(data, width), ["gkrreg, ms", "R, ms"]]
        rows.append(race(task, ours, "A loop in R", theirs))
    for n, row in saved("lmrob", "Against robustbase").loc[["100", "100,000"]].iterrows():
        rows.append(race(f"`lmrob`, {n} rows", row["gkrreg, ms"], "R's `lmrob`", row["robustbase, ms"]))

    many = saved("many", "Against statsmodels", keys=2).loc["20,000 responses"]
    ours, theirs = many.loc["rlm", ["fit_many, ms a fit", "RLM, ms a fit"]]
    rows.append(race("`fit_many`, each fit, `rlm`", ours, "statsmodels' `RLM`", theirs))

    smoother = saved("kreg", "Against statsmodels", keys=2).loc["ll", "1,000"]
    ours, theirs = smoother[["kreg, s", "KernelReg at 1,000, s"]]
    rows.append(race('`kreg`, 1,000 rows, `"ll"`', ours, "statsmodels' `KernelReg`", theirs, unit=1))
    for model, row in saved("panels", "A million rows", keys=2).loc["years"].iterrows():
        task = f"A panel, {METHOD_NAMES[model]}"
        rows.append(race(task, row["seconds"], "pyfixest's `feols`", row["pyfixest, s"], unit=1))
    return pd.DataFrame(rows, columns=["Task", "gkrreg", "Compared with", "Times as fast"]).set_index("Task")


def placebo():
    """How often each method rejects, and how often it warns."""
    table = saved("placebo", "Placebo treatments", keys=2)
    rejected = table["p < 0.05"].map(lambda cell: "none" if cell == "-" else percent(cell))
    cells = rejected + " (" + table["warned"].map(percent) + ")"
    methods = ["lm CR2", "rlm CR2", "adaptive", "s3"]
    chosen = cells.unstack().loc[PLACEBOS, methods]
    return chosen.rename(columns=METHOD_NAMES).rename_axis("Design")


def panel_errors():
    found = saved("panels", "Simulated panels")[["lm", "rlm", "adaptive"]]
    errors, coverages = pairs(found.loc[list(PANELS)])
    ratios = np.sqrt(errors / errors.loc["5 rows a firm, normal", "lm"])
    table = ratios.map("{:.1f}".format) + " (" + coverages.map(percent) + ")"
    return table.rename(index=PANELS, columns=METHOD_NAMES).rename_axis("The panel")


def series():
    names = {
        "rlm, no blocks": "No blocks",
        "rlm, 6 blocks": "6 blocks",
        "Newey-West": "Newey-West",
    }
    table = saved("series", "Blocks of time").loc[SERIES, list(names)]
    return table.map(percent).rename(columns=names).rename_axis("Series")


def screens():
    table = saved("calibration", "Screens", keys=2)
    fits = {
        "`lm`": ("lm", "CR2"),
        "`rlm`": ("rlm", "CR2"),
        '`"adaptive"`': ("adaptive", "CR2"),
        '`rlm`, `"own"`': ("rlm", "own"),
    }
    chosen = pd.DataFrame({label: table[model].xs(kind, level=1) for label, (model, kind) in fits.items()})
    return chosen.map(lambda cell: cell.split(" / ")[1].rstrip("*")).rename_axis("The two groups")


TABLES = {table.__name__: table for table in (speed, panel_errors, placebo, series, screens)}


def markdown(table):
    rows = [[table.index.name, *table.columns], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def rendered():
    """The page, with the tables that the saved results give now."""
    return TABLE.sub(lambda match: match[1] + markdown(TABLES[match[2]]()), PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(rendered(), encoding="utf-8")
    for name, draw in FIGURES.items():
        draw().savefig(PAGE.parent / "figures" / name)
