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
DESIGNS = {
    "clean, n = 25, p = 5": "Clean: 25 rows, 5 predictors",
    "the same, t(3) errors": "100 rows, with heavy tails: t(3)",
    "n = 25, p = 2, three of y + 5": "25 rows, 2 predictors; 3 responses shifted by 5",
    "the same, 40% of y + 10": "100 rows, 2 predictors; 40% shifted by 10",
    "six levels of 3 to 5 rows": "A factor: six levels of 3 to 5 rows",
    "slopes of a 1-5 score, n = 100": "The slopes of a score from 1 to 5, 100 rows",
    "n = 300, p = 30, 20% in a cluster": "300 rows, 30 predictors; 20% in an outlying cluster",
    "n = 50, p = 5, 20% at one point": "50 rows, 5 predictors; 20% at one point",
}
PANELS = {
    "5 rows a firm, normal": "Clean",
    "5 rows a firm, 20% of y + 10": "20% of the responses shifted by 10",
    "5 rows a firm, 10% of a + 6": "10% of a predictor shifted by 6",
    "5 rows a firm, 20% of a + 6": "20% of it shifted by 6",
    "5 rows a firm, 10% of a + 3": "10% of it shifted by 3",
}
RESPONSES = [
    "Scores of 1 to 5, 30 against 30",
    "0 or 1, 30 against 30",
    "Lognormal, 90 against 10",
    "Lognormal, 500 against 500",
    "Real, 30 against 30",
    "Real, 500 against 500",
]
SERIES = [
    "100 rows, correlation 0.5",
    "100 rows, correlation 0.8",
    "The same, a trend",
    "40 rows, correlation 0.8",
    "100 rows, correlation 0.95",
    "Two random walks",
    "Two real series",
    "Their changes",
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
    rows = []
    for width, row in saved("fit", "The Belgian calls").loc[["s1", "adaptive"]].iterrows():
        task = f'`gkrr`, 24 rows, `"{width}"`'
        rows.append(race(task, row["gkrr, ms"], "statsmodels' `rlm`", row["statsmodels rlm, ms"]))
    bootstraps = saved("bootstrap", "Against plain loops", keys=2).rename({"belgium_calls": "24 rows"})
    for (data, width), row in bootstraps.iterrows():
        task = f'Bootstrap, {data}, `"{width}"`'
        rows.append(race(task, row["gkrreg, ms"], "A loop in R", row["R, ms"]))
    for n, row in saved("lmrob", "Against robustbase").iterrows():
        task = f"`lmrob`, {n} rows, {row['predictors']} predictors"
        rows.append(race(task, row["gkrreg, ms"], "R's `lmrob`", row["robustbase, ms"]))

    many = saved("many", "Against statsmodels", keys=2).loc["20,000 responses"]
    ours, theirs = many.loc["rlm", ["fit_many, ms a fit", "RLM, ms a fit"]]
    rows.append(race("`fit_many`, each fit, `rlm`", ours, "statsmodels' `RLM`", theirs))
    adaptive = saved("many", "Resistant fits against a loop", keys=2).loc["responses", "adaptive"]
    ours, theirs = adaptive[["fit_many, ms a fit", "loop, ms a fit"]]
    rows.append(race('`fit_many`, each fit, `"adaptive"`', ours, "A loop of `gkrr`", theirs))

    smoother = saved("kreg", "Against statsmodels", keys=2).loc["ll", "1,000"]
    ours, theirs = smoother[["kreg, s", "KernelReg at 1,000, s"]]
    rows.append(race('`kreg`, 1,000 rows, `"ll"`', ours, "statsmodels' `KernelReg`", theirs, unit=1))
    for model, row in saved("panels", "A million rows", keys=2).loc["years"].iterrows():
        task = f"A panel, {METHOD_NAMES[model]}"
        rows.append(race(task, row["seconds"], "pyfixest's `feols`", row["pyfixest, s"], unit=1))
    return pd.DataFrame(rows, columns=["Task", "gkrreg", "Compared with", "Times as fast"]).set_index("Task")


def large():
    fits = saved("fit", "Large tables", keys=3)["seconds"]
    times = {
        f'`gkrr`, `"{width}"`: 1,000,000 rows': fits["1,000,000", "10", width]
        for width in ("s1", "s3", "adaptive")
    }
    times['`gkrr`, `"s3"`: 10,000,000 rows'] = fits["10,000,000", "10", "s3"]
    companions = saved("clusters", "Time")["plain, seconds"]
    for model in ("lm", "rlm", "lmrob"):
        times[f"`{model}`: 1,000,000 rows"] = companions[model]
    smoothers = saved("kreg", "Against statsmodels", keys=2)["kreg, s"]
    times['`kreg`, `"ll"`: 1,000,000 rows, 1 predictor'] = smoothers["ll", "1,000,000"]
    times["`krls`: 2,000 rows, 5 predictors"] = saved("krls", "An exact fit").loc["2,000", "krls, s"]
    nystrom = saved("krls", "A Nystrom fit").loc["20,000", "seconds"]
    times['`krls`, `approx="nystrom"`: 20,000 rows, 5 predictors'] = nystrom
    return pd.Series(times, name="Time").astype(float).map(duration).rename_axis("Fit").to_frame()


def harder():
    squared_error, coverage = pairs(saved("accuracy", "Harder designs").loc[list(DESIGNS)])
    error = np.sqrt(squared_error.div(squared_error.min(axis=1), axis=0))
    table = error.map("{:.1f}".format) + " (" + coverage.map(percent) + ")"
    names = {"lm": "`lm`", "lmrob": "`lmrob`", "robust": '`"robust"`', "adaptive": '`"adaptive"`'}
    return table.rename(index=DESIGNS, columns=names).rename_axis("Data")


def warned():
    table = saved("calibration", "Real tables", keys=2)
    fits = {
        ("s1", "own"): "`gkrr`, by default",
        ("lmrob", "own"): "`lmrob`",
        ("adaptive", "own"): '`gkrr`, `"adaptive"`',
        ("rlm", "CR2"): "`rlm` with CR2",
    }
    names = {
        "coverage": "Coverage",
        "share warned": "Samples with a warning",
        "coverage of the rest": "Coverage in the others",
    }
    table = table.loc[list(fits), list(names)].map(percent).rename(columns=names)
    return table.set_axis(pd.Index(fits.values(), name="Fit"))


def placebo():
    """How often each method rejects, and how often it warns."""
    table = saved("placebo", "Placebo treatments", keys=2)
    rejected = table["p < 0.05"].map(lambda cell: "none" if cell == "-" else percent(cell))
    cells = rejected + " (" + table["warned"].map(percent) + ")"
    methods = ["lm CR2", "rlm CR2", "adaptive", "rlm", "s3"]
    chosen = cells.unstack().loc[table.index.unique(0), methods]
    return chosen.rename(columns=METHOD_NAMES).rename_axis("Design")


def panel_errors():
    found = saved("panels", "Simulated panels")[["lm", "rlm", "adaptive"]]
    errors, coverages = pairs(found.loc[list(PANELS)])
    ratios = np.sqrt(errors / errors.loc["5 rows a firm, normal", "lm"])
    table = ratios.map("{:.1f}".format) + " (" + coverages.map(percent) + ")"
    return table.rename(index=PANELS, columns=METHOD_NAMES).rename_axis("The panel")


def means():
    coverage, _ = pairs(saved("advice", "The difference of two means").loc[RESPONSES])
    return coverage.map(percent).rename(columns=METHOD_NAMES).rename_axis("Response")


def series():
    names = {
        "rlm, no blocks": "No blocks",
        "rlm, 6 blocks": "6 blocks",
        "rlm, 15 blocks": "15 blocks",
        "Newey-West": "Newey-West",
    }
    table = saved("series", "Blocks of time").loc[SERIES, list(names)]
    return table.map(percent).rename(columns=names).rename_axis("Series")


def limma():
    true, _ = pairs(saved("advice", "Screens of few rows"))
    return true.map("{:.0f}".format).rename(columns=METHOD_NAMES).rename_axis("Rows")


def screens():
    table = saved("calibration", "Screens", keys=2)
    fits = {
        "`rlm` with CR2": ("rlm", "CR2"),
        "`lm`": ("lm", "own"),
        "`rlm`": ("rlm", "own"),
        "`lmrob`": ("lmrob", "own"),
        '`"adaptive"`': ("adaptive", "own"),
        '`"s1"`': ("s1", "own"),
    }
    chosen = pd.DataFrame({label: table[model].xs(kind, level=1) for label, (model, kind) in fits.items()})
    discoveries = chosen.map(lambda cell: cell.split(" / ")[1].replace("*", "†"))
    return discoveries.rename_axis("The two groups")


TABLES = {
    table.__name__: table
    for table in (speed, large, harder, panel_errors, warned, placebo, means, series, screens, limma)
}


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
