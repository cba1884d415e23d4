import io
import itertools

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import gkrreg
from gkrreg import fit_many, gkrr, kreg, krls, lm, load_dataset
from tests.helpers import EVERY_KIND, LINEAR, each, quietly, sample

CALLS = load_dataset("belgium_calls")


def test_six_panels_show_the_fits_values():
    fit = gkrr("newgate ~ libby", load_dataset("kootenay"), "s3")
    axes = fit.plot(which=range(1, 7), n_id=1).axes
    pairs = [
        (fit.fitted_values, fit.residuals),
        (fit.fitted_values, fit.model.newgate),
        (fit.residuals, fit.weights),
    ]
    for ax, pair in zip(axes, [*pairs, (range(13), fit.weights)]):
        np.testing.assert_allclose(sorted(ax.collections[0].get_offsets().tolist()), sorted(zip(*pair)))
    assert [[text.get_text() for text in ax.texts] for ax in axes] == [["1934"]] * 5 + [
        ["S = 3.71839\nafter 12 iterations"]
    ]
    np.testing.assert_array_equal(axes[5].lines[0].get_ydata(), fit.criterion)
    sizes, colours = axes[0].collections[0].get_sizes(), axes[0].collections[0].get_facecolor()
    assert sizes[-1] > 2 * sizes[0] and colours[-1, 0] > colours[-1, 2] and colours[0, 0] < colours[0, 2]


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("log_light ~ log_temp", load_dataset("stars_cyg")),
        ("log_brain ~ log_body", load_dataset("mammals").set_index("species")),
    ],
)
def test_labels_and_legend_do_not_overlap(formula, data):
    figure = gkrr(formula, data, "robust").plot(n_id=5)
    figure.canvas.draw()
    for ax in figure.axes:
        boxes = [Text.get_window_extent(text) for text in ax.texts]
        assert len(boxes) == 5 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
        assert not figure.legends[0].get_window_extent().overlaps(ax.get_tightbbox())


def points(ax):
    return sorted(ax.collections[0].get_offsets().tolist())


@each({name: LINEAR[name] for name in ("lm", "lmrob", "rlm")})
def test_the_leverage_panel(model):
    data = sample(30)
    fit, X = model("y ~ x + z", data), np.column_stack([np.ones(30), data.x, data.z])
    hat = np.diag(X @ np.linalg.pinv(X))
    np.testing.assert_allclose(points(fit.plot(6).axes[0]), sorted(zip(hat, fit.residuals / fit.scale)))


def test_cooks_distance_in_krls():
    fit = krls("y ~ x + z", sample(30), weights=np.arange(1, 31), varmod="const")
    w, K = fit.weights.to_numpy(), fit.K
    h = np.diag(K @ np.linalg.inv(K + np.diag(fit.lambda_ / w)))
    r = np.sqrt(w) * fit.residuals / (fit.varmod.sigma_hat * np.sqrt(1 - h))
    cook = r**2 * h / ((1 - h) * h.sum())
    for ax, x, y in zip(fit.plot([4, 5, 6]).axes, [range(30), h, h / (1 - h)], [cook, r, cook]):
        np.testing.assert_allclose(points(ax), sorted(zip(x, y)), rtol=1e-7)


def test_drawing_on_the_users_axes():
    figure, axes = pyplot.subplots(2, 2)
    fit = gkrr("calls ~ year", CALLS, "s2")
    assert fit.plot(3, ax=axes[0, 0]) is fit.plot([1, 2], ax=axes[1]) is fit.plot_fit(ax=axes[0, 1]) is figure
    assert all(ax.collections for ax in axes.flat) and len(pyplot.get_fignums()) == 1 and not figure.legends


@each(EVERY_KIND)
def test_users_text_is_not_mathematics(model):
    odd = r"$\nosuch{$"
    data = sample(30).rename(columns={"y": odd + "y", "x": odd}).set_axis([f"{odd}{i}" for i in range(30)])
    data["g"] = odd + data.g
    fit = model("`$\\\\nosuch{$y` ~ . - z", data)
    figures = [fit.plot()]
    if hasattr(fit, "plot_fit"):
        figures += [fit.plot_fit(labels=["_" + odd]), fit.plot_fit(x="g")]
    if hasattr(fit, "boot"):
        figures.append(fit.update(sigma_method="s2").boot(20, seed=1).plot(terms=fit.coefficients.index[1:3]))
    for figure in figures:
        figure.canvas.draw()
        assert any("nosuch" in text.get_text() for text in figure.findobj(Text))


@quietly
@each({name: LINEAR[name] for name in ("s1", "robust", "lm", "lmrob", "rlm")})
def test_plots_of_a_constant_response(model):
    fit = model("y ~ x", {"x": np.arange(12), "y": np.full(12, 3.0)})
    figures = [
        fit.plot(fit._panels().numbers),
        fit.plot_fit(),
        *([fit.boot(20, seed=1).plot()] if hasattr(fit, "boot") else []),
    ]
    for figure in figures:
        figure.canvas.draw()
        assert all(np.isfinite(ax.get_xlim() + ax.get_ylim()).all() for ax in figure.axes)


def test_large_plots_are_thinned_but_keep_the_outliers():
    data = sample(200_000, outliers=0)
    data.loc[[5, 50_000, 150_000], "y"] += [9, -12, 30]
    fit = gkrr("y ~ x + z + g", data, "s2")
    for ax in fit.plot([1, 4], n_id=0).axes:
        assert len(ax.collections[0].get_offsets()) < 12_200 and ax.collections[0].get_rasterized()
    assert {5, 50_000, 150_000} <= set(ax.collections[0].get_offsets()[:, 0])


def test_plot_fit_draws_each_fits_predictions():
    fits = [
        gkrr("calls ~ year", CALLS, "s3"),
        lm("calls ~ poly(year, 2)", CALLS),
        kreg("calls ~ year", CALLS, bandwidth=1),
    ]
    figure = fits[0].plot_fit(*fits[1:])
    for line, fit in zip(figure.axes[0].lines, fits, strict=True):
        np.testing.assert_allclose(line.get_ydata(), fit.predict({"year": line.get_xdata()}))
    assert [text.get_text().strip() for text in figure.legends[0].texts][:4] == [
        "gkrr, s3",
        "lm",
        "kreg, nw",
        "95% band",
    ]
    assert len(lm("calls ~ factor(year %/% 10)", CALLS).plot_fit().axes[0].lines[0].get_xdata()) == 200
    assert (
        len(lm("y ~ factor(k)", {"k": [1, 2, 5] * 3, "y": range(9)}).plot_fit().axes[0].lines[0].get_xdata())
        == 3
    )


def test_bootstrap_plots():
    boot = gkrr("y ~ x + z", sample(), "s2").boot(50, seed=1)
    assert [len(boot.plot(which).axes) for which in (1, 2, (1, 2))] == [3, 3, 6]
    assert boot.plot(2).axes[0].get_title() == f"r = {boot.t.corr().iloc[0, 1]:.2f}"
    with pytest.warns(gkrreg.DataWarning, match="two coefficients"):
        assert len(boot.plot(terms="x").axes) == 1


def test_smoother_plots():
    data = sample()
    assert [ax.get_xlabel() for ax in kreg("y ~ g + x", data).plot().axes] == ["g", "x"]
    data.loc[30, "y"] += 30
    axes = krls("y ~ x + z", data).plot(range(1, 7), id_n=1).axes
    assert [text.get_text() for ax in axes for text in ax.texts] == ["30"] * 6


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda fit: fit.plot(7), "which"),
        (lambda fit: fit.plot([]), "which"),
        (lambda fit: fit.plot(3), "which"),
        (lambda fit: fit.plot(n_id=-1), "n_id"),
        (lambda fit: fit.plot(ax=pyplot.gca()), "4 panels"),
        (lambda fit: fit.plot(1, ax="left"), "Axes"),
        (lambda fit: fit.plot_fit(), "x="),
        (lambda fit: fit.plot_fit("x"), "x="),
        (lambda fit: fit.plot_fit(x="g"), "predictors"),
        (lambda fit: fit.plot_fit(fit.update("abs(.) ~ ."), x="x"), "abs"),
    ],
)
def test_bad_arguments(call, word):
    with pytest.raises((ValueError, TypeError), match=word):
        call(lm("y ~ x + z", sample()))


def test_names_on_an_axis_stay_text_when_its_ticks_are_made_anew():
    data = sample().assign(k=np.resize(["$5_$", "$\\foo$", "c"], 60))
    figures = fit_many(lm, "y ~ x", data, by="k").plot("x"), lm("y ~ k", data).plot_fit()
    for figure in figures:
        for spine in ("left", "bottom"):
            figure.axes[0].spines[spine].set_position(("outward", 5))
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            figure.savefig(file := io.StringIO(), format="svg")
        assert ">$\\foo$<" in file.getvalue()
