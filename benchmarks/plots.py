"""The figures of the manual's page on speed and accuracy, drawn from the saved results.

They are tall and narrow, so that their text can be read on a phone.
"""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator, PercentFormatter

from .saved import pairs, saved

WIDTH = 4.5  # inches
DPI = 130
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREY = "#999999"
LABELS = {
    "lm": "lm",
    "rlm": "rlm",
    "lmrob": "lmrob",
    "s1": "gkrr, s1 (default)",
    "s2": "gkrr, s2",
    "s3": "gkrr, s3",
    "s4": "gkrr, s4",
    "auto": "gkrr, auto",
    "robust": "gkrr, robust",
    "adaptive": "gkrr, adaptive",
}
SCENARIOS = {
    "clean": "Clean data",
    "20% of y + 6": "20% outliers",
    "30% of y + 8": "30% outliers",
    "20% leverage": "20% leverage points",
}
TESTS = {
    "A slope, 20 rows": "A slope,\nfrom 20 rows",
    "8 levels of 6 rows": "A factor: 8 levels\nof 6 rows",
    "Levels of 30, 30, 30 and 2 rows": "Levels of 30, 30,\n30 and 2 rows",
    "2 treated clusters of 30": "2 of 30 clusters\nare treated",
    "7 hypotheses on 12 clusters": "8 levels,\nin 12 clusters",
    "11 hypotheses on 40 clusters": "12 levels,\nin 40 clusters",
}


def narrow_figure(height):
    return Figure((WIDTH, height), DPI, layout="constrained")


def in_order(values):
    """A Series by method, with the labels and in the order that all figures share."""
    return values[[method for method in LABELS if method in values.index]].rename(LABELS)


def tidy_up(ax):
    ax.yaxis.set_inverted(True)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right"]].set_visible(False)


def bars(ax, values, label, most):
    values = in_order(values)
    colours = [BLUE if method == LABELS["adaptive"] else GREY for method in values.index]
    drawn = ax.barh(values.index, values, color=colours)
    ax.bar_label(drawn, fmt=label, padding=2)
    ax.set(xlim=(0, 1.4 * most), xticks=[])
    ax.spines["bottom"].set_visible(False)
    tidy_up(ax)


def dots(ax, shares, nominal):
    """``shares`` has a row for each method, and the columns "CR2" and, without clusters, "own"."""
    cr2 = in_order(shares["CR2"])
    if "own" in shares:
        own = in_order(shares["own"])
        ax.hlines(own.index, own, cr2, color=GREY, linewidth=1)
        ax.plot(own, own.index, "s", color=ORANGE, fillstyle="none", label="default standard errors")
    ax.plot(cr2, cr2.index, "o", color=BLUE, markersize=5, label='cov_type="CR2"')
    ax.axvline(nominal, color="black", linestyle=":", linewidth=1, label=f"{nominal:.0%}, as it should be")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.grid(axis="x", alpha=0.3)
    tidy_up(ax)


def legend(figure):
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="outside upper center",
        ncols=2,
        columnspacing=1,
        handletextpad=0.2,
        frameon=False,
    )


def accuracy():
    table = saved("accuracy", "Outliers and leverage points")
    table = table.rename(lambda method: method.removeprefix("gkrr ")).loc[list(LABELS)]
    squared_error, coverage = pairs(table)
    error = np.sqrt(squared_error / squared_error.loc["lm", "clean"])
    figure = narrow_figure(9.6)
    measures = [("Error", error, "{:.1f}"), ("Coverage", coverage, "{:.0%}")]
    for part, scenario in zip(figure.subfigures(len(SCENARIOS)), SCENARIOS):
        part.suptitle(SCENARIOS[scenario], fontweight="bold", fontsize=11)
        for ax, (title, values, label) in zip(part.subplots(1, 2, sharey=True), measures):
            bars(ax, values[scenario], label, values.max(axis=None))
            ax.set_title(title, fontsize=10, loc="left")
    return figure


def real_tables():
    figure = narrow_figure(5.2)
    panels = {
        "Real tables": "All {}",
        'Real tables on which "adaptive" often warns': 'The {} on which\n"adaptive" often warns',
    }
    for ax, (name, title) in zip(figure.subplots(2, sharex=True), panels.items()):
        table = saved("calibration", name, keys=2)
        dots(ax, table["coverage"].astype(float).unstack(), 0.95)
        ax.set_title(title.format(table.index.names[0]), fontsize=10)
        ax.tick_params(labelbottom=True)
    figure.supxlabel("How often a 95% interval held the slope of the whole table", fontsize=10)
    legend(figure)
    return figure


def false_rejections():
    table = saved("calibration", "Single and joint tests", keys=2)
    sizes = table.map(lambda cell: float(cell.split()[0]))
    figure = narrow_figure(7.6)
    for ax, design in zip(figure.subplots(3, 2, sharex=True, sharey=True).flat, TESTS):
        dots(ax, sizes.loc[design].T, 0.05)
        ax.set_title(TESTS[design], fontsize=10)
        ax.xaxis.set_major_locator(MultipleLocator(0.25))
        ax.tick_params(labelbottom=True)
    figure.supxlabel("How often a 5% test found an effect where there is none", fontsize=10)
    legend(figure)
    return figure


FIGURES = {"accuracy.png": accuracy, "real_tables.png": real_tables, "false_rejections.png": false_rejections}
