"""Tables for papers, and plots in notebooks and on the user's own axes."""

import itertools
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.text import Text

from gkrreg import coef_table, gkrr, lm, load_dataset
from gkrreg.report.document import width_of
from gkrreg.report.gkrr_text import _p_values
from gkrreg.report.latex import escaped
from tests.helpers import ONE_OF_EACH, each, quietly, sample

DATA = sample()
NAMED = ["qq", "leverage", "scale-location", "cooks", "outlier-map"]


@quietly
def test_coef_table_has_every_fits_numbers():
    fits = [lm("y ~ x", DATA), gkrr("y ~ g + x", DATA.head(50), "s3", boot=True, boot_args={"B": 99})]
    table = coef_table(*fits, labels=["<a>", "b_1"])
    lines = [line.split() for line in str(table).splitlines()]
    assert [line[0] for line in lines[1:10:2]] == ["(Intercept)", "x", "gb", "gc", "n"]
    assert lines[4] == [f"({fit.tidy().set_index('term').std_error['x']:.3f})" for fit in fits]
    assert lines[9] == ["n", "60", "50"]
    assert "&lt;a&gt;" in table.to_html()
    assert r"b\_1" in table.to_latex()
    with pytest.raises(TypeError, match=r"\*fits"):
        coef_table(fits)


def test_numbers_print_as_in_r():
    fit = gkrr("I(calls * 1e6) ~ year", load_dataset("belgium_calls"), "s3")
    assert " -6576429.0 " in str(fit.summary())
    assert _p_values(np.array([0.73001, 0.2, 1e-9]), 4) == ["0.73", "0.20", "1.000e-09"]
    assert _p_values(np.array([0.7312, 0.002]), 2) == ["0.731", "0.002"]


def test_wide_characters_line_up():
    summary = lm("y ~ g", DATA.assign(g=np.resize(["a", "東京都", "e\u0301@"], 60))).summary(
        signif_stars=False
    )
    assert width_of("東e\u0301") == 3
    for text, start in ((str(summary), ("(Int", "g")), (summary.to_markdown(), ("| (Int", "| g"))):
        rows = [line for line in text.splitlines() if line.startswith(start)]
        assert len(rows) == 3
        assert len({width_of(row) for row in rows}) == 1
        assert "g東京都" in text
        assert "ge\u0301@" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_unicode_compiles_under_pdflatex(tmp_path):
    table = lm("y ~ g", DATA.assign(g=np.resize(["a", "β ≥ 5 µg", "東"], 60))).summary().to_latex()
    ranges = (range(0xA1, 0x180), range(0x391, 0x3F6), range(0x2010, 0x20AD), range(0x2190, 0x2270))
    signs = "\n".join(escaped(chr(code)) for code in itertools.chain(*ranges) if chr(code).isprintable())
    text = f"\\documentclass{{article}}\\begin{{document}}\n{table}\n\n{signs}\n\\end{{document}}"
    (tmp_path / "a.tex").write_text(text, encoding="utf-8")
    run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, [line for line in run.stdout.splitlines() if line.startswith(b"!")]
    assert r"\ensuremath{\beta} \ensuremath{\geq} 5" in table


@quietly
@each(ONE_OF_EACH)
def test_named_panels_show_the_columns_of_augment(model):
    fit = model("y ~ x + z + g", DATA.assign(g=DATA.g.mask(DATA.index == 59, "only")))
    figure = fit.plot(NAMED)
    figure.canvas.draw()
    table = fit.augment()
    shown = [np.sort(panel.collections[0].get_offsets(), axis=0) for panel in figure.axes]
    np.testing.assert_allclose(shown[3][:, 1], np.sort(table.cooksd.dropna()))
    np.testing.assert_allclose(shown[4][:, 0], np.sort(table.robust_distance))
    assert len(figure.axes[4].lines) == 3


def test_the_users_title_and_mathtext_are_left_alone():
    _, ax = plt.subplots()
    ax.set_title(r"$\alpha$")
    fit = lm("y ~ x", DATA)
    fit.plot(1, ax=ax)
    fit.plot_fit(ax=ax)
    assert ax.get_title() == r"$\alpha$"
    assert all(text.get_parse_math() for text in (ax.title, ax.xaxis.label, ax.yaxis.label))


def test_lines_and_labels_are_light_on_a_dark_style():
    fit = gkrr("y ~ x", DATA, "s3")
    with plt.style.context("dark_background"):
        panel = fit.plot(3).axes[0]
        curve = fit.plot_fit().axes[0].lines[0]
    assert all(min(to_rgb(part.get_color())) > 0.8 for part in (*panel.texts, *panel.lines, curve))


def test_labels_do_not_collide_on_large_data():
    figure = gkrr("y ~ x", sample(50_000), "s3").plot(n_id=6)
    figure.canvas.draw()
    for panel in figure.axes:
        boxes = [Text.get_window_extent(text) for text in panel.texts]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_a_bare_plot_shows_once_in_a_notebook():
    pytest.importorskip("wcwidth", reason="IPython needs it")
    from jupyter_client.manager import start_new_kernel

    def images(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=60)
        assert reply["content"]["status"] == "ok"
        return sum("image/png" in message["content"].get("data", {}) for message in messages)

    manager, client = start_new_kernel(startup_timeout=60)
    try:
        images("%matplotlib inline\nimport gkrreg, matplotlib.pyplot as plt")
        images("fit = gkrreg.lm('calls ~ year', gkrreg.load_dataset('belgium_calls'))")
        cells = ("fit.plot(1)", "figure = fit.plot(1)", "figure", "fit.plot(1); plt.show()", "fit.plot_fit()")
        assert [images(cell) for cell in cells] == [1] * 5
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
