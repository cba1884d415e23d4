"""What earlier releases stored still opens whole. pickles/README.md describes the files."""

import json
import pickle
import re
import subprocess
import sys
from dataclasses import MISSING

import numpy as np
import pandas as pd
import pytest

import gkrreg
from gkrreg._storage import FORMAT, records
from tests.helpers import ROOT, quietly, sample

FROZEN = ROOT / "tests" / "pickles"
RELEASES = ["release-0.2.0", "release-0.3.0", "release-0.4.0"]


@quietly
@pytest.mark.parametrize("number", [1, 2])
def test_frozen_pickles_open_whole(number):
    """These files were written by the release that introduced each format. Never write them again."""
    fits = pickle.loads((FROZEN / f"format-{number}.pickle").read_bytes())
    expected = json.loads((FROZEN / f"format-{number}.json").read_text())
    assert fits.keys() == expected["predictions"].keys()
    for name, fit in fits.items():
        np.testing.assert_allclose(fit.predict(expected["newdata"]), expected["predictions"][name], rtol=1e-9)
        np.testing.assert_allclose(fit.update().fitted_values, fit.fitted_values, rtol=1e-3, atol=1e-3)
        assert str(fit.summary()) and fit.plot().axes
    again = fits["gkrr robust"].boot(B=30, seed=2)
    np.testing.assert_allclose(again.ci, fits["gkrr robust"].bootstrap.ci, rtol=1e-5)
    np.testing.assert_allclose(fits["lm"].tidy().p_value, fits["lm"].update().tidy().p_value)
    np.testing.assert_allclose(fits["lmrob"].confint(), fits["lmrob"].update().confint(), atol=1e-3)


@quietly
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("number", [1, 2])
def test_frozen_summaries_and_other_parts_open_whole(number):
    stored = pickle.loads((FROZEN / f"format-{number}-parts.pickle").read_bytes())
    expected = json.loads((FROZEN / f"format-{number}-parts.json").read_text(encoding="utf-8"))
    for parts in (pickle.loads(pickle.dumps(stored)), stored):
        for name, text in expected["text"].items():
            assert str(parts[name]) == text, name
            if "summary" in name:
                assert "<table>" in parts[name].to_html() and isinstance(parts[name], gkrreg.Summary)
        for name, se in expected["boot se"].items():
            np.testing.assert_allclose(parts[name].boot(20, seed=1).se, se, rtol=1e-6, err_msg=name)
            assert str(parts[name].summary()).startswith(expected["summary"][name])  # notes may follow
        for name, values in expected["sandwich"].items():
            np.testing.assert_allclose(getattr(parts["sandwich"], name), values, rtol=1e-12)
        assert parts["stream"].runif(1)[0] == expected["next draw"]
        assert parts["lm summary"].fstatistic["dendf"] == 28 and parts["gkrr summary"].coefficients.shape == (
            4,
            5,
        )
        assert parts["cv"].nfold == 2 and parts["autotune"].winner > 0 and parts["varmod"].sigma_hat > 0
        assert len(parts["nystrom"].landmark_indices) == 17 and parts["regressor"].predict([[0.0]]).shape == (
            1,
        )


def test_old_module_names_are_found_by_a_fresh_process():
    code = "import pickle; print(pickle.loads(b'cgkrreg.models.gkrr.fit\\nGKRRSummary\\n.').__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "GKRRSummary"


@quietly
def test_what_release_0_2_0_added_opens_whole():
    results = pickle.loads((FROZEN / "release-0.2.0.pickle").read_bytes())
    expected = json.loads((FROZEN / "release-0.2.0.json").read_text())
    assert results.keys() == expected.keys()
    for name, result in results.items():
        if isinstance(result, gkrreg.ManyFits):
            table = result.tidy(conf_int=True).select_dtypes(float)
        elif isinstance(result, gkrreg.WaldTest):
            table = result.contrasts
        elif isinstance(result, gkrreg.KRegFit | gkrreg.KRLSFit):
            table = result.predict(sample()[:3], se_fit=True).assign(rho=result.robustness_weights[:3])
        else:
            table = result.predict(sample()[:3], interval="prediction", weights=2)
        np.testing.assert_allclose(table, expected[name], rtol=1e-8, err_msg=name)
        assert str(result)


def test_a_table_of_release_0_2_0_has_the_methods_of_today():
    table = pickle.loads((FROZEN / "table-0.2.0.pickle").read_bytes())
    assert table.to_frame().loc["x"].tolist() == ["0.800"]
    assert str(table).splitlines()[3].split() == ["x", "0.800"]


def readings_0_3_0(results):
    """Numbers and text that need what this release added to its records."""
    return {
        "CR2": results["lm, CR2"].confint(),
        "CR2 by cluster": results["adaptive, CR2 by cluster"].anova().iloc[:, :3],
        "a group's update": results["one group's fit"].update(weights=np.arange(1, 61)).confint(),
        "groups": results["groups with labels as keys"].tidy(conf_int=True).select_dtypes(float),
        "keys": [key.int for key in results["groups with labels as keys"]],
        "screen": results["screen"].tidy().select_dtypes(float),
        "Holm": results["dependent hypotheses"].p_adjusted,
        "krls": results["krls"].debiased_effects().iloc[:, :3],
        "table": results["table"].to_latex(),
    }


@quietly
def test_what_release_0_3_0_added_opens_whole():
    results = pickle.loads((FROZEN / "release-0.3.0.pickle").read_bytes())
    expected = json.loads((FROZEN / "release-0.3.0.json").read_text())
    found = readings_0_3_0(results)
    # Its dagger is now a command, so the columns of the source are wider.
    assert re.sub(" +", " ", found.pop("table")) == re.sub(" +", " ", expected.pop("table")).replace(
        "†", r"\dag{}"
    )
    # Its p-values and intervals had too many degrees of freedom.
    expected["krls"] = np.array(expected["krls"])[:, :3]
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-8, err_msg=name)


def numbers(table):
    return table.select_dtypes("number")


def drawn(result):
    """The ends of the intervals in a result's plot."""
    [ax] = result.plot().axes
    return np.concatenate([ends for intervals in ax.collections for ends in intervals.get_segments()])


def readings_0_4_0(results):
    """Numbers that need what this release added to its records."""
    new = {"x": [0.2], "z": [1], "firm": [3], "year": [2], "g": ["a"], "dose": np.float32([0.2])}
    found = {}
    for name in ("lm, absorbed", "rlm, absorbed", "adaptive, absorbed", "robust, absorbed"):
        fit = results[name]
        found[f"{name}: tests"] = numbers(fit.tidy(conf_int=True))
        found[f"{name}: effects"] = pd.concat(fit.fixed_effects)
        found[f"{name}: prediction"] = fit.predict(new)
        found[f"{name}: rows"] = [fit.nobs, fit.df_residual]
    for name in ("means", "comparisons", "slopes", "delta method"):
        found[name] = numbers(results[name].table)
        found[f"{name}: plot"] = drawn(results[name])
    return found | {
        "table: plot": drawn(results["table"]),
        "event study: terms": numbers(results["event study"].anova()),
        "event study: plot": drawn(results["its table"]),
        "XtWX": results["XtWX"].confint(),
        "float32": results["float32"].predict(new),
        "high degree": results["high degree"].predict(new),
        "screen": numbers(results["screen"].tidy()),
        "screen: hypotheses": numbers(results["screen"].wald_tests()),
        "a test that means nothing": results["a test that means nothing"].p_adjusted,
        "stars of a collapsed scale": gkrreg.coef_table(results["collapsed"])
        .to_frame()
        .loc["gb"]
        .str.count(r"\*"),
        "rounding error": results["rounding error"].confint(),
        "summary": results["summary"].coefficients,
        "sandwich": results["sandwich"].pval,
    }


@quietly
def test_what_release_0_4_0_added_opens_whole():
    stored = pickle.loads((FROZEN / "release-0.4.0.pickle").read_bytes())
    expected = json.loads((FROZEN / "release-0.4.0.json").read_text())
    # A test that had no adjusted p-value, because it means nothing, now has no statistic or p-value either.
    screen = expected["screen"] = np.array(expected["screen"], float)
    screen[np.isnan(screen[:, 5]), 3:5] = np.nan
    joint = expected["screen: hypotheses"] = np.array(expected["screen: hypotheses"], float)
    joint[np.isnan(joint[:, 7]), 3] = joint[np.isnan(joint[:, 7]), 6] = np.nan
    for results in (pickle.loads(pickle.dumps(stored)), stored):
        found = readings_0_4_0(results)
        assert found.keys() == expected.keys()
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], np.array(values, float), 1e-8, 1e-12, err_msg=name)


@quietly
@pytest.mark.parametrize("model", ["lm", "rlm", "adaptive", "robust"])
def test_a_panel_of_release_0_4_0_can_be_fitted_again(model):
    fit = pickle.loads((FROZEN / "release-0.4.0.pickle").read_bytes())[f"{model}, absorbed"]
    np.testing.assert_allclose(fit.update().confint(), fit.confint(), atol=1e-3)
    assert "1 observation deleted for being alone" in str(fit.summary())


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-1-parts", "format-2-parts", *RELEASES])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_old_results_can_be_stored_again(name):
    for result in pickle.loads((FROZEN / f"{name}.pickle").read_bytes()).values():
        assert type(pickle.loads(pickle.dumps(result))) is type(result)


def readings_3(results):
    """The numbers and the text of each kind of result, with what format 3 changed in them."""
    new = sample()[:3].assign(firm=3, year=2, w=2)
    found = {}
    for name, result in results.items():
        assert str(result)
        if isinstance(result, gkrreg.ManyFits):
            found[name] = numbers(result.tidy(conf_int=True))
            found[f"{name}: hypotheses"] = numbers(result.wald_tests())
        elif isinstance(result, gkrreg.Estimates | gkrreg.Sensitivity):
            found[name] = numbers(result.table)
            found[f"{name}: plot"] = np.concatenate(
                [line.get_xydata() for line in result.plot().axes[0].lines]
            )
        elif isinstance(result, gkrreg.WaldTest):
            found[name] = result.contrasts
        elif isinstance(result, gkrreg.GKRRBoot):
            found[name] = result.ci
        elif hasattr(result, "predict"):
            found[name] = result.fitted_values if name == "lag" else result.predict(new)
            found[f"{name}: update"] = [
                np.allclose(result.update().fitted_values, result.fitted_values, atol=1e-3)
            ]
            found[f"{name}: tests"] = numbers(result.tidy(conf_int=True)) if hasattr(result, "tidy") else []
    return found


@quietly
def test_format_3_opens_whole():
    stored = pickle.loads((FROZEN / "format-3.pickle").read_bytes())
    expected = json.loads((FROZEN / "format-3.json").read_text())
    for results in (pickle.loads(pickle.dumps(stored)), stored):
        found = readings_3(results)
        assert found.keys() == expected.keys()
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], np.array(values, float), 1e-8, 1e-12, err_msg=name)
        assert results["sensitivity"].table.rows[1] == ("row 2",)


def test_stored_records_keep_their_fields():
    """A field that is renamed, removed, or added without a default would break what users have stored."""
    frozen = json.loads((FROZEN / f"format-{FORMAT}-fields.json").read_text())
    for name, old in frozen.items():
        fields = {records.stored_name(field): field for field in records.kept_fields(records.RECORDS[name])}
        assert set(old) <= fields.keys(), name
        for new in fields.keys() - set(old):
            assert fields[new].default is not MISSING or fields[new].default_factory is not MISSING, (
                name,
                new,
            )


@quietly
@pytest.mark.parametrize("number", [1, 2])
def test_frozen_fits_know_the_kind_of_their_covariance(number):
    fits = pickle.loads((FROZEN / f"format-{number}.pickle").read_bytes())
    linear = [fit for fit in fits.values() if hasattr(fit, "vcov")]
    kinds = [fit._estimate.covariance.kind for fit in linear]
    assert kinds == [fit.update()._estimate.covariance.kind for fit in linear]
    assert {"classical", "sandwich"} <= set(kinds)
