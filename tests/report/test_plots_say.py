"""A figure says what it holds fixed or leaves out, and takes further fits."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy.special import ndtri

from gkrreg import DataWarning, fit_many, kreg, krls, lm, lmrob, rlm
from tests.helpers import EVERY_KIND, each, quietly, sample

DATA = sample(61)
LINE = lm("y ~ x", DATA)
WITH_CURVES = {name: model for name, model in EVERY_KIND.items() if name != "kreg"}


def words(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


def entries(legend):
    return [text.get_text().strip() for text in legend.get_texts()]


def looks(ax):
    return [(to_hex(line.get_color()), line.get_linestyle()) for line in ax.lines]


@quietly
@each(WITH_CURVES)
def test_held_values_are_named(model):
    figure = model("y ~ x + z + g", DATA).plot_fit(x="x")
    assert f"Others held at z = {DATA.z.median():.4g}, g = a" in words(figure)
    assert "held" not in words(model("y ~ x", DATA).plot_fit())


def test_held_values_of_every_kind_are_named_as_text():
    data = DATA.assign(year=2000 + np.arange(61) * 1000, day=pd.Timestamp("2020-03-01"), k="$a_{1$")
    data.loc[:9, ["day", "k"]] = [pd.Timestamp("2021-03-01"), "b"]
    ax = pyplot.figure().gca()
    figure = lm("y ~ x * g + year + factor(day)", data).plot_fit(lm("y ~ x + k", data), x="x", ax=ax)
    assert "Others held at year = 32000, day = 2020-03-01, k = $a_{1$" in words(figure)
    figure.savefig(io.BytesIO())


def test_kreg_names_its_held_values():
    assert f"Others held at g = a, x = {DATA.x.median():.4g}" in words(kreg("y ~ g + x", DATA).plot())


@pytest.mark.parametrize("model", [lm, krls])
def test_the_band_for_a_new_row_names_its_weight(model):
    assert "band, prior weight 1" in words(
        model("y ~ x", DATA, weights="1 + z^2").plot_fit(interval="prediction")
    )
    assert "prior weight" not in words(model("y ~ x", DATA).plot_fit(interval="prediction"))


def test_thinned_points_are_said_to_be():
    large = lm("y ~ x", sample(6000))
    noise = np.random.default_rng(0).normal(size=(61, 6000))
    for figure in (large.plot_fit(), large.plot(1), fit_many(lm, "~ x", DATA, responses=noise).plot("x")):
        assert words(figure).count("thinned") == 1
    assert "thinned" not in words(LINE.plot_fit())


@quietly
@each(WITH_CURVES)
def test_a_second_fit_takes_the_next_look_and_joins_the_legend(model):
    other = model("y ~ x", DATA)
    together = LINE.plot_fit(other, other, interval="none").axes[0]
    ax = pyplot.figure().gca()
    for fit in (LINE, other, other):
        fit.plot_fit(ax=ax, interval="none", points=fit is LINE)
    assert looks(ax) == looks(together) and len(set(looks(ax))) == 3
    assert entries(ax.get_legend()) == entries(together.figure.legends[0])
    assert len(ax.collections) == 1
    ax.clear()
    other.plot_fit(ax=ax, interval="none")
    assert looks(ax) == looks(together)[:1]


def test_a_fit_joins_the_legend_below_a_figure_of_ours():
    figure = lm("y ~ x * g", DATA).plot_fit()
    rlm("y ~ x * g", DATA).plot_fit(ax=figure.axes[0], label="Huber")
    assert figure.axes[0].get_legend() is None and len(figure.legends) == 1
    assert entries(figure.legends[0]) == ["g = a", "g = b", "g = c", "lm", "95% band", "Huber"]


def test_a_later_fit_brings_its_held_values_and_a_band_of_its_colour():
    ax = lm("y ~ x + z", DATA).plot_fit(x="x", points=False).axes[0]
    figure = lm("y ~ x + g", DATA).plot_fit(ax=ax, points=False)
    assert "held at z = " in words(figure) and "held at g = a" in words(figure)
    assert [to_hex(band.get_facecolor()[0]) for band in ax.collections] == [look[0] for look in looks(ax)]


def test_the_users_own_legend_stays():
    ax = pyplot.figure().gca()
    ax.axhline(0, label=r"$\mu$")
    ax.legend()
    LINE.plot_fit(ax=ax, label="$a$", interval="none")
    assert [(text.get_text().strip(), text.get_parse_math()) for text in ax.get_legend().get_texts()] == [
        (r"$\mu$", True),
        ("$a$", False),
    ]


@pytest.mark.parametrize(("formula", "lines"), [("y ~ x", 1), ("y ~ x * g", 3)])
def test_a_chosen_colour_and_style(formula, lines):
    ax = lm(formula, DATA).plot_fit(color="red", linestyle=":").axes[0]
    assert looks(ax) == [("#ff0000", ":")] * lines


@pytest.mark.parametrize(
    "options", [{"color": "reddish"}, {"linestyle": 2}, {"points": "no"}, {"label": "a", "labels": ["b"]}]
)
def test_bad_looks_are_refused_before_a_figure_is_made(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        LINE.plot_fit(**options)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("term", ["g", "factor(g)", "as.numeric(factor(g))"])
def test_a_fit_that_lacks_a_level_is_drawn_at_the_others(term):
    fewer = lm(f"y ~ x * {term}", DATA[DATA.g != "b"])
    ax = lm("y ~ x * g", DATA).plot_fit(fewer, x="x").axes[0]
    assert [np.isnan(line.get_ydata()).all() for line in ax.lines] == [False] * 3 + [True] + [False] * 2
    ax = lm("y ~ x * g", DATA).plot_fit(fewer, x="g").axes[0]
    expected = fewer.predict({"g": ["a", "c"], "x": DATA.x.median()})
    assert_allclose(ax.lines[1].get_ydata(), [expected[0], np.nan, expected[1]])


def test_a_fit_that_cannot_be_drawn_at_all_is_named():
    with pytest.warns(DataWarning, match="fewer is not drawn.*g = a"):
        lm("y ~ x + g", DATA).plot_fit(lm("y ~ x + g", DATA[DATA.g != "a"]), labels=["all", "fewer"])


def test_fits_along_other_levels_on_one_axis_warn():
    ax = lm("y ~ g", DATA).plot_fit().axes[0]
    with pytest.warns(DataWarning, match="do not line up"):
        lm("y ~ g", DATA[DATA.g != "a"]).plot_fit(ax=ax)


@quietly
@pytest.mark.parametrize("shift", [10, -10])
@pytest.mark.parametrize(
    "panel",
    [
        lambda data: lmrob("y ~ x", data).plot("qq"),
        lambda data: krls("y ~ x", data, robust=True).plot(2),
    ],
)
def test_the_q_q_line_follows_the_rows_kept(panel, shift):
    data = sample(200, outliers=0).eval("y = y + z - (g == 'b')")
    data.loc[data.index % 10 < 3, "y"] += shift
    ax = panel(data).axes[0]
    x, y = ax.collections[0].get_offsets().data.T
    kept = np.argsort(np.sign(shift) * y)[:140]
    line = np.polyfit(*ax.lines[0].get_data(), 1)
    assert np.median(np.abs(y[kept] - np.polyval(line, x[kept]))) < 0.15 * y[kept].std()


def test_without_rejected_rows_the_q_q_line_is_that_of_r():
    line = np.polyfit(*LINE.plot("qq").axes[0].lines[0].get_data(), 1)
    assert_allclose(np.polyval(line, ndtri([0.25, 0.75])), LINE.residuals.quantile([0.25, 0.75]))
