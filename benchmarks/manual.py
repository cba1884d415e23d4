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
    "clean, n = 100, p = 5": "Clean: 100 rows, 5 predictors",
    "the same, t(3) errors": "The same, with heavy tails: t(3)",
    "n = 25, p = 2, three of y + 5": "25 rows, 2 predictors; 3 responses shifted by 5",
    "the same, 40% of y + 10": "100 rows, 2 predictors; 40% shifted by 10",
    "six levels of 3 to 5 rows": "A factor: six levels of 3 to 5 rows",
    "a level with one row of 61": "The effect of a level with one row of 61",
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
METHOD_NAMES = {
    "lm": "`lm`",
    "lm CR2": "`lm`, CR2",
    "rlm": "`rlm`",
    "rlm CR2": "`rlm`, CR2",
    "adaptive": '`"adaptive"`',
    "adaptive CR2": '`"adaptive"`, CR2',
    "lmrob": "`lmrob`",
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
    for width, row in saved("fit", "The Belgian calls").iterrows():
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
    for model, label in (("rlm", "`rlm`"), ("gkrr s3", '`"s3"`')):
        ours, theirs = many.loc[model, ["fit_many, ms a fit", "RLM, ms a fit"]]
        rows.append(race(f"`fit_many`, each fit, {label}", ours, "statsmodels' `RLM`", theirs))
    adaptive = saved("many", "Resistant fits against a loop", keys=2).loc["responses", "adaptive"]
    ours, theirs = adaptive[["fit_many, ms a fit", "loop, ms a fit"]]
    rows.append(race('`fit_many`, each fit, `"adaptive"`', ours, "A loop of `gkrr`", theirs))

    smoother = saved("kreg", "Against statsmodels", keys=2).loc["ll", "1,000"]
    ours, theirs = smoother[["kreg, s", "KernelReg at 1,000, s"]]
    rows.append(race('`kreg`, 1,000 rows, `"ll"`', ours, "statsmodels' `KernelReg`", theirs, unit=1))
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


def other_intervals():
    table = saved("accuracy", "Other intervals").map(percent)
    names = {"mean": "Mean", "new row": "New row", "joint test": "All slopes", "BCa bootstrap": "Bootstrap"}
    designs = [design for design in DESIGNS if design in table.index]
    return table.loc[designs].rename(index=DESIGNS, columns=names).rename_axis("Data")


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


def rejections(title, methods):
    """One table of the placebo study: how often each method rejects, and how often it warns."""
    table = saved("placebo", title, keys=2)
    fits = {method: METHOD_NAMES[method] for method in methods}
    rejected = table["p < 0.05"].map(lambda cell: "none" if cell == "-" else percent(cell))
    cells = rejected + " (" + table["warned"].map(percent) + ")"
    return cells.unstack().loc[table.index.unique(0), list(fits)].rename(columns=fits).rename_axis("Design")


def placebo():
    return rejections("Placebo treatments", ["lm CR2", "rlm CR2", "adaptive", "rlm", "lmrob", "s3"])


def pairwise():
    return rejections("Any of Tukey's comparisons", ["lm CR2", "rlm CR2", "adaptive", "adaptive CR2"])


def panel_placebo():
    return rejections("With absorbed effects", ["lm CR2", "rlm CR2", "adaptive CR2"])


def panel_errors():
    found = saved("panels", "Simulated panels")[["lm", "rlm", "adaptive"]]
    errors, coverages = pairs(found.loc[list(PANELS)])
    ratios = np.sqrt(errors / errors.loc["5 rows a firm, normal", "lm"])
    table = ratios.map(two_digits) + " (" + coverages.map(percent) + ")"
    return table.rename(index=PANELS, columns=METHOD_NAMES).rename_axis("The panel")


def panel_times():
    found = saved("panels", "A million rows", keys=2)
    columns = {"gkrreg": "seconds", "pyfixest's `feols`": "pyfixest, s", "R's `feols`": "fixest, s"}
    table = pd.DataFrame({label: found[name].astype(float).map(duration) for label, name in columns.items()})
    labels = [f"{METHOD_NAMES[model]}, units and {second}" for second, model in found.index]
    return table.set_axis(pd.Index(labels, name="Fit"))


def clusters():
    fits = {
        "lm": "`lm`",
        "rlm": "`rlm`",
        "lmrob": "`lmrob`",
        "gkrr s1": "`gkrr`, by default",
        "gkrr adaptive": '`gkrr`, `"adaptive"`',
    }
    return saved("clusters", "Coverage").loc[list(fits)].map(percent).rename(fits).rename_axis("Fit")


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


def curves():
    fits = {
        "plain ll": "`kreg`",
        "robust ll": "`kreg`, robust",
        "plain krls": "`krls`",
        "robust krls": "`krls`, robust",
    }
    noises = {"clean": "Clean", "10%": "10% outliers", "20%": "20% outliers", "t(2)": "Heavy tails: t(2)"}
    small, big = pairs(saved("smoothers", "Error").loc[list(fits), list(noises)])
    table = np.sqrt(small).map("{:.1f}".format) + " / " + np.sqrt(big).map("{:.1f}".format)
    return table.rename(index=fits, columns=noises).rename_axis("Fit")


def effects():
    found = saved("calibration", "Average effects of krls")
    columns = {
        "`summary()`": found["summary"].map(percent),
        "`debiased_effects()`": found["debiased_effects"].map(percent),
        "Ratio of their standard errors": found["ratio of standard errors"].map(two_digits),
    }
    return pd.DataFrame(columns).rename_axis("The effect")


TABLES = {
    table.__name__: table
    for table in (
        speed,
        large,
        harder,
        other_intervals,
        warned,
        placebo,
        pairwise,
        panel_placebo,
        panel_errors,
        panel_times,
        clusters,
        screens,
        curves,
        effects,
    )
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
