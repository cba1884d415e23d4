"""The manual's measured tables and figures are those of the saved results. Nothing is timed here."""

import numpy as np
import pytest
from matplotlib.text import Text

from benchmarks import __main__ as runner
from benchmarks import advice, manual, placebo, plots, real_tables, saved, series, wide
from benchmarks.common import show
from gkrreg import lm, rlm
from tests.helpers import quietly, sample


def test_the_manual_shows_the_saved_results():
    page = manual.PAGE.read_text(encoding="utf-8")
    assert manual.rendered() == page, "run: python3 run.py manual"
    assert sorted(name for _, name in manual.TABLE.findall(page)) == sorted(manual.TABLES)


def test_a_table_is_read_as_it_was_shown(tmp_path, monkeypatch, capsys):
    show("Time, again", ["rows", "seconds"], [["10", 9.0]])
    show("Time", ["rows", "width", "seconds"], [["1,000", "s1", 0.12345], ["1,000", "s3", None]])
    show("Memory", ["rows", "MB"], [["10", 3]])
    (tmp_path / "mine.md").write_text(capsys.readouterr().out, encoding="utf-8")
    monkeypatch.setattr(saved, "RESULTS", tmp_path)
    table = saved.saved("mine", "Time", keys=2)
    assert table["seconds"].to_dict() == {("1,000", "s1"): "0.123", ("1,000", "s3"): "-"}
    with pytest.raises(ValueError, match="bench --save mine"):
        saved.saved("mine", "Speed")


def test_a_run_that_fails_keeps_the_old_results(tmp_path, monkeypatch):
    def interrupted(name):
        print("half a table")
        raise MemoryError

    monkeypatch.setattr(runner, "RESULTS", tmp_path)
    monkeypatch.setattr(runner, "run", print)
    runner.save("fit")
    monkeypatch.setattr(runner, "run", interrupted)
    with pytest.raises(MemoryError):
        runner.save("fit")
    assert (tmp_path / "fit.md").read_text(encoding="utf-8") == "fit\n"


@pytest.mark.parametrize(("draw", "level"), [(plots.real_tables, 0.95), (plots.false_rejections, 0.05)])
def test_the_dotted_line_marks_the_nominal_level(draw, level):
    for ax in draw().axes:
        [line] = [line for line in ax.lines if line.get_linestyle() == ":"]
        assert list(line.get_xdata()) == [level, level]


def by_label(ax, values):
    return dict(zip((label.get_text() for label in ax.get_yticklabels()), values))


def test_each_bar_stands_beside_its_method():
    table = saved.saved("accuracy", "Outliers and leverage points")
    errors, coverages = saved.pairs(table.loc[["lm", "gkrr s1"]])
    part = plots.accuracy().subfigs[-1]
    error, coverage = part.axes
    assert part.get_suptitle() == "20% leverage points"
    assert (error.get_title("left"), coverage.get_title("left")) == ("Error", "Coverage")
    lengths = by_label(error, error.containers[0].datavalues)
    ratio = errors.loc["gkrr s1", "20% leverage"] / errors.loc["lm", "clean"]
    assert lengths["gkrr, s1 (default)"] ** 2 == pytest.approx(ratio)
    lengths = by_label(error, coverage.containers[0].datavalues)
    assert lengths["gkrr, s1 (default)"] == coverages.loc["gkrr s1", "20% leverage"]


@pytest.mark.parametrize("draw", plots.FIGURES.values(), ids=plots.FIGURES)
def test_a_figure_can_be_read_on_a_phone(draw):
    """A screen of 390 px leaves 358 to the figure."""
    figure = draw()
    points = min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text())
    assert points / 72 / figure.get_figwidth() * 358 >= 11


@pytest.mark.parametrize(("kind", "label"), [("own", "default standard errors"), ("CR2", 'cov_type="CR2"')])
def test_each_dot_stands_beside_its_method(kind, label):
    def dot(figure):
        ax = figure.axes[0]
        [line] = [line for line in ax.lines if line.get_label() == label]
        return by_label(ax, line.get_xdata())["lmrob"]

    coverage = saved.saved("calibration", "Real tables", keys=2).loc[("lmrob", kind), "coverage"]
    assert dot(plots.real_tables()) == float(coverage)
    size = saved.saved("calibration", "Single and joint tests", keys=2).loc[
        ("A slope, 20 rows", kind), "lmrob"
    ]
    assert size.startswith(f"{dot(plots.false_rejections()):.2f} (")


def test_a_simulated_series_has_the_correlation_that_its_row_names():
    for values in series.two_series(np.random.default_rng(0), 5_000, 0.8):
        assert np.corrcoef(values[1:], values[:-1])[0, 1] == pytest.approx(0.8, abs=0.03)


@quietly
def test_the_blocks_that_are_measured_are_runs_of_time():
    rng = np.random.default_rng(0)
    pairs = [series.two_series(rng, 60, 0.8) for _ in range(2)]
    x, y = pairs[1]
    fit = rlm("y ~ x", {"x": x, "y": y}, cluster=np.repeat(range(6), 10))
    assert series.p_values("rlm, 6 blocks", pairs).iloc[1] == pytest.approx(fit.tidy().p_value[1])


def test_coverage_is_that_of_the_treated_mean_less_the_controls():
    Y, truth = advice.simulated_groups(np.random.default_rng(0), advice.counts, 40, 20)
    covered, _ = advice.coverage("lm", Y, truth, 40).split(" / ")
    assert truth == pytest.approx(1.2 - 0.7, abs=0.01)
    assert float(covered) == pytest.approx(0.95, abs=0.02)


def test_overlapping_returns_share_all_but_one_month():
    _, y = series.overlapping_returns(np.random.default_rng(0), 20_000, 12)
    correlations = [np.corrcoef(y[lag:], y[:-lag])[0, 1] for lag in (1, 6, 12)]
    assert correlations == pytest.approx([11 / 12, 1 / 2, 0], abs=0.05)


@quietly
@pytest.mark.parametrize("design", [placebo.DESIGNS["30 against 30"], placebo.ABSORBED["10 blocks of 4"]])
def test_a_placebo_has_the_default_of_the_single_fit(design):
    data = placebo.samples([sample(200, outliers=0)[["y", "x"]].to_numpy()], design, 2, seed=0)
    single = rlm(design.formula, data[data.k == 1]).tidy().p_value.iloc[-1]
    assert placebo.quiet_p_values("rlm", design, data, None)[1] == pytest.approx(single)


@quietly
def test_a_withheld_interval_is_no_miss():
    data = sample(1500).eval("x1 = x").eval("y = 2 * x1")[["y", "x1"]]
    [found] = real_tables.study(data, lm, {}, {"own": {"cov_type": "own"}})
    assert found.covered.isna().all() and (found.withheld == 1).all()


def test_the_wide_benchmark_makes_every_public_call():
    data = wide.awkward(100)["panel"].data
    fit = lm("y ~ x + z + g", data)
    calls = wide.calls_on(fit, data)
    assert calls.keys() >= {name for name in dir(fit) if name[0] != "_" and callable(getattr(fit, name))}
    for call in calls.values():
        call(fit)  # one that is refused would be left out of the tables unnoticed
