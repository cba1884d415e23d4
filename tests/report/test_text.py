import html
import re

import numpy as np
import pytest

import gkrreg
from gkrreg._numbers import r_format
from gkrreg.report import gkrr_text
from gkrreg.report.formats import p_column, rounded_column
from tests.helpers import EVERY_KIND, each, quietly, sample

NASTY = "<b>a|b</b> $x_1$ & 5% #{\\y} [*z*]"


@pytest.mark.parametrize(
    ("values", "digits", "want"),
    [
        ([0.5, 10000], 15, ["5e-01", "1e+04"]),
        ([10000], 15, ["10000"]),
        ([-1.5, 22.25, np.nan], 3, ["-1.5", "22.2", "NA"]),
        ([1e-10, 1], 4, ["1e-10", "1e+00"]),
    ],
)
def test_r_format(values, digits, want):
    assert r_format(values, digits) == want


def test_columns():
    assert rounded_column([1.5, 2.25, 0], 4) == ["1.50", "2.25", "0.00"]
    assert rounded_column([1.5, 1.23456e-9], 4) == ["1.500e+00", "1.235e-09"]
    assert p_column([1e-20], 3) == ["<2e-16"]
    assert p_column([1e-20, 7.8221e-06, 0.25], 4) == ["< 2.2e-16", "7.822e-06", "0.25"]


@quietly
@each({**EVERY_KIND, "boot": lambda *args: gkrreg.gkrr(*args, "s3").boot(20, seed=1)})
def test_users_text_stays_text(model):
    data = sample().rename(columns={"x": NASTY}).replace({"g": {"b": "two\nlines\x1b[31m"}})
    summary = model("y ~ . - z", data).summary()
    name = "`" + NASTY.replace("\\", "\\\\") + "`"
    assert name in str(summary) and "\x1b" not in str(summary) and "two\n" not in str(summary)
    page = summary._repr_html_()
    assert "<b>" not in page and name in html.unescape(page) and page == summary.to_html()
    markdown = summary.to_markdown()
    assert (
        "<b>" not in markdown and r"a\|b" in markdown and r"\$x\_1\$" in markdown and r"\[\*z\*\]" in markdown
    )
    for table in re.findall(r"(?:^\|.*\n?)+", markdown, re.MULTILINE):
        assert len({len(re.findall(r"(?<!\\)\|", line)) for line in table.splitlines()}) == 1
    latex = summary.to_latex()
    assert r"\$x\_1\$ \& 5\% \#\{\textbackslash{}" in latex and not re.search(r"(?<!\\)[$%#_]", latex)


def test_summary_prints_nothing_and_honours_its_options(capsys):
    summary = gkrreg.gkrr("calls ~ year", gkrreg.load_dataset("belgium_calls"), "s3").summary(None, 2, False)
    assert capsys.readouterr().out == "" and repr(summary) == str(summary)
    assert " -6.58 " in str(summary) and "*" not in str(summary)


@quietly
def test_a_value_near_zero_does_not_turn_its_column_into_powers_of_ten():
    delivery = gkrreg.load_dataset("delivery")
    boot = gkrreg.gkrr("delivery_time ~ .", delivery, "s3").boot(40, seed=3)
    assert "0.0145" in str(boot) and "0.0750" in str(boot)
    assert "e-0" not in str(boot.summary())
    level = gkrreg.gkrr("delivery_time ~ n_products", delivery, "s3").coefficients.iloc[0]
    summary = gkrreg.gkrr("I(delivery_time - level + 1e-6) ~ n_products", delivery, "s3").summary()
    assert f"{level:.4f}" not in str(summary) and "e-06" not in str(summary)


@quietly
def test_a_small_coefficient_keeps_its_digits_beside_a_plain_p_value():
    delivery = gkrreg.load_dataset("delivery").eval("distance = distance * 1e6")
    text = str(gkrreg.gkrr("delivery_time ~ .", delivery, "s3").boot(40, seed=3))
    assert "e-08" in text and text.endswith(" 0.075")


def test_a_tiny_p_value_of_a_bootstrap_is_not_shown_as_zero():
    grid = gkrr_text.by_term(["x"], ["Estimate", "p-value"], np.array([[2.5], [1e-5]]), np.array([0.1]), 4)
    assert gkrr_text.with_p_values(grid, np.array([1e-5]), 4).columns[0][-1] == "1.000e-05"
