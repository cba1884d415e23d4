"""plot_fit, and the plot of many fits."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import LineCollection, PathCollection
from numpy.testing import assert_allclose

from gkrreg import InferenceWarning, fit_many, gkrr, krls, lm, load_dataset, rlm
from tests.helpers import quietly, sample

DATA = sample(90, outliers=0).eval("size = exp(3 * x)").assign(h=np.repeat(["p", "q"], 45))


def drawn(ax, kind):
    return [one for one in ax.collections if type(one) is kind]


def points(ax):
    return [np.array(one.get_offsets()) for one in drawn(ax, PathCollection)]


def key(figure):
    return [text.get_text().strip() for text in figure.legends[0].texts]


@pytest.mark.parametrize(
    ("right", "scale"),
    [
        ("log(size)", "log"),
        ("poly(log10(size), 2)", "log"),
        ("np.log(size) * g", "log"),
        ("log(size) + size", "linear"),
        ("log(size + 1)", "linear"),
        ("size", "linear"),
    ],
)
def test_a_predictor_that_enters_as_a_logarithm_gets_such_an_axis(right, scale):
    [ax] = lm(f"y ~ {right}", DATA).plot_fit().axes
    assert ax.get_xscale() == scale
    grid = ax.lines[0].get_xdata()
    steps = np.diff(np.log(grid) if scale == "log" else grid)
    assert_allclose(steps, steps[0])


def test_large_data_are_thinned_along_the_logarithm():
    data = sample(20_000, outliers=0).eval("size = exp(10 * x)")
    [shown] = points(lm("y ~ log(size)", data).plot_fit().axes[0])
    assert 0.4 < np.mean(shown[:, 0] < 1) < 0.6


@quietly
@pytest.mark.parametrize("right", ["g * x", "x + x:factor(g)", "g / x + z"])
def test_each_level_that_interacts_has_its_line_and_its_points(right):
    fit = gkrr(f"y ~ {right}", DATA, "robust")
    figure = fit.plot_fit(lm(f"y ~ {right}", DATA), x="x")
    [ax] = figure.axes
    assert key(figure)[:5] == ["g = a", "g = b", "g = c", "gkrr, robust", "lm"]
    assert len({line.get_color() for line in ax.lines}) == 3
    typical = np.quantile(DATA.z, 0.5, method="lower")
    for level, line, shown in zip("abc", ax.lines[::2], points(ax), strict=True):
        own = DATA[DATA.g == level]
        assert_allclose(line.get_ydata(), fit.predict({"x": line.get_xdata(), "g": level, "z": typical}))
        assert_allclose(line.get_xdata()[[0, -1]], [own.x.min(), own.x.max()])
        moved = own.y + fit.coefficients.get("z", 0) * (typical - own.z)
        assert_allclose(np.sort(shown[:, 1]), np.sort(moved))
    assert ax.get_ylabel() == ("y, adjusted" if "z" in right else "y")


def test_a_factor_that_does_not_interact_is_held():
    assert len(lm("y ~ x + g * z", DATA).plot_fit(x="x").axes[0].lines) == 1


@pytest.mark.parametrize("interval", ["confidence", "prediction"])
def test_a_two_way_layout_shows_each_cells_mean_and_interval(interval):
    fit = lm("y ~ g * h", DATA)
    [ax] = fit.plot_fit(x="g", interval=interval, level=0.9).axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b", "c"]
    for level, line, bars in zip("pq", ax.lines, drawn(ax, LineCollection), strict=True):
        assert_allclose(line.get_ydata(), DATA[DATA.h == level].groupby("g").y.mean())
        limits = fit.predict({"g": list("abc"), "h": level}, interval=interval, level=0.9)
        assert_allclose(np.array(bars.get_segments())[:, :, 1], limits[["lwr", "upr"]])


@quietly
def test_an_empty_cell_and_rows_without_weight_are_not_drawn():
    fit = lm("y ~ g * h", DATA, weights=1.0 * ((DATA.g != "b") | (DATA.h != "q")))
    [ax] = fit.plot_fit(x="g", interval="prediction").axes
    assert [len(line.get_xdata()) for line in ax.lines] == [3, 2]
    assert sum(map(len, points(ax))) == 75


def test_numbers_that_enter_as_levels_are_shown_as_levels():
    [ax] = lm("y ~ factor(k)", DATA.assign(k=np.resize([1, 2, 50], 90))).plot_fit().axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2", "50"]


@pytest.mark.parametrize(("count", "lines", "named"), [(10, 10, 10), (11, 11, 0), (51, 1, 0)])
def test_many_levels(count, lines, named):
    figure = lm("y ~ x * factor(k)", sample(510).eval(f"k = index % {count}")).plot_fit(x="x")
    assert len(figure.axes[0].lines) == lines and sum(" = " in text for text in key(figure)) == named


@quietly
def test_krls_has_one_too():
    fit = krls("y ~ x + z", DATA, varmod="const")
    figure = fit.plot_fit(lm("y ~ x + z", DATA), x="z", interval="prediction")
    [ax] = figure.axes
    new = {"z": ax.lines[0].get_xdata(), "x": np.quantile(DATA.x, 0.5, method="lower")}
    limits = fit.predict(new, interval="pint")
    assert_allclose(ax.lines[0].get_ydata(), limits.fit)
    assert_allclose(ax.collections[0].get_paths()[0].vertices[:, 1].max(), limits.upr.max())
    assert key(figure) == ["krls", "lm", "95% prediction band"]
    bare = krls(DATA[["x"]].to_numpy(), DATA.y, vcov=False, derivative=False)
    with pytest.raises(ValueError, match='interval="none"'):
        bare.plot_fit()
    assert key(bare.plot_fit(interval="none")) == ["krls"]


def test_the_mammals_spread_over_the_axis():
    [ax] = lm("log(brain_mass) ~ log(body_mass)", load_dataset("mammals")).plot_fit().axes
    ax.figure.canvas.draw()
    across = (ax.transData + ax.transAxes.inverted()).transform(points(ax)[0])[:, 0]
    assert 0.3 < np.median(across) < 0.7


def screen(count, model=lm, **options):
    """The first ten responses have an effect, the tenth the largest. The last is doubtful."""
    x = np.arange(40) % 2
    Y = np.random.default_rng(0).normal(size=(40, count))
    Y[:, :10] += np.outer(x, 2.0 ** np.arange(10))
    Y[:, -1] = 1.0
    return fit_many(model, "~ x", {"x": x}, responses=pd.DataFrame(Y).add_prefix("gene "), **options)


@quietly
@pytest.mark.parametrize("count", [300, 6000])
def test_the_top_hits_are_labelled_and_doubtful_fits_marked(count):
    figure = screen(count).plot("x", n_id=3)
    [ax] = figure.axes
    figure.canvas.draw()
    assert [text.get_text() for text in ax.texts][-3:] == ["gene 9", "gene 8", "gene 7"]
    if count < 1000:
        assert "doubtful" in key(figure) and len(points(ax)[1]) == 1
    else:
        assert "doubtful" not in key(figure) and "1 without a test" in ax.get_title()
    assert not any("gene" in text.get_text() for text in screen(count).plot("x", n_id=0).axes[0].texts)


@quietly
def test_the_threshold_parts_the_discoveries_from_the_rest():
    fits = screen(2000)
    [line] = [line for line in fits.plot("x").axes[0].lines if line.get_label() == "FDR 5%"]
    table = fits.tidy("x")
    assert (table.p_value < 10 ** -line.get_ydata()[0]).equals(table.p_adjusted < 0.05)
    assert 10 ** -line.get_ydata()[0] == pytest.approx(
        0.05 * (table.p_adjusted < 0.05).sum() / table.p_adjusted.count()
    )


@quietly
def test_names_stay_as_far_as_they_fit():
    fits = screen(55)
    figure = fits.plot("x")
    figure.canvas.draw()
    names = figure.axes[0].get_yticklabels()
    assert [name.get_text() for name in names] == fits.coefficients.x.sort_values(
        kind="stable"
    ).index.tolist()
    boxes = [name.get_window_extent() for name in names]
    assert all(lower.y1 <= upper.y0 + 1 for lower, upper in itertools.pairwise(boxes))
    for height, is_named in ((3, False), (12, True)):
        figure, ax = pyplot.subplots(figsize=(5, height))
        fits.plot("x", ax)
        assert figure.get_figheight() == height and (ax.get_ylabel() == "") == is_named


def test_the_plot_warns_as_tidy_does():
    with pytest.warns(Warning):
        fits = screen(2000, rlm, cov_type="HC0")
    with pytest.warns(InferenceWarning, match="p_adjusted"):
        fits.plot("x")


def test_levels_that_are_cut_from_a_number_have_their_lines_at_its_middle_values():
    fit = lm("y ~ x.clip(-9, 9) * I(z > 0) + z", DATA)
    figure = fit.plot_fit(x="x")
    assert key(figure)[:2] == ["I(z > 0) = FALSE", "I(z > 0) = TRUE"]
    [ax] = figure.axes
    for line, shown, (_, own) in zip(ax.lines, points(ax), DATA.groupby(DATA.z > 0), strict=True):
        middle = np.sort(own.z)[len(own) // 2]
        assert_allclose(line.get_ydata(), fit.predict({"x": line.get_xdata(), "z": middle}))
        assert_allclose(shown[:, 1], own.y + fit.coefficients.z * (middle - own.z))


@quietly
def test_a_rejected_point_is_large_in_its_levels_colour():
    data = DATA.assign(y=DATA.y.mask(DATA.index == 70, 50))
    [ax] = gkrr("y ~ x * g", data, "robust").plot_fit().axes
    second = drawn(ax, PathCollection)[1]
    assert second.get_offsets()[second.get_sizes().argmax(), 1] == 50


@quietly
def test_the_doubtful_fit_is_the_one_marked_although_another_failed():
    Y = np.column_stack([np.full(90, np.nan), DATA.y, 7 * DATA.x, DATA.z])
    [ax] = fit_many(lm, "~ x", DATA, responses=Y).plot("x").axes
    assert_allclose(points(ax)[1], [[7, 3]])
