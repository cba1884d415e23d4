"""Open what releases 0.2.0 to 0.4.0 pickled. The later ones added fields, which the earlier ones lack."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .nodes import Fields, options_of, record, records_in

_LINEAR = ("gkrr", "lm", "lmrob", "rlm")
_CLUSTERED = {"lm": "HC1", "rlm": "HC0", "gkrr": "HC3", "lmrob": "HC3"}  # the sandwich of ``cluster`` alone
_VOID_FIT, _ROUNDING_ERROR = 1, 3  # of `RowStatus`


def migrate(state: dict[str, Any]) -> None:
    """Convert the state of a result to format 3. Its numbers stay as they are."""
    if state["record"] == "summary":  # only coef_table returned a plain one
        state["record"] = "coef table"
    name, fields = state["record"], state["fields"]
    for covariance, kind in _implied_kinds(state):
        covariance.setdefault("kind", kind)
    for covariance in records_in(state, "covariance"):
        covariance["defect"] = covariance.pop("problem", None)
        covariance["degrees"] = covariance.pop("shares", None)
    for learnt in records_in(state, "learnt"):
        # Before 0.4.0, poly kept no exact values beside its recurrence.
        calls = learnt["calls"]["dict"]
        for k, (label, kept) in enumerate(calls):
            if label.removeprefix("stats::").startswith("poly(") and len(kept) == 3:
                calls[k] = (label, (*kept, np.empty(0), np.empty((0, len(kept[1])))))
    if name in ("coef table", "wald test", "bootstrap summary"):
        del fields["notes"]
    for recipe in records_in(state, "recipe"):
        recipe.pop("level_counts", None)
    for tests in records_in(state, "inference"):
        tests.pop("is_void", None)
    if name == "wald test":
        _migrate_wald_test(fields)
    if name == "coef table" and fields.get("intervals") is None:
        fields["intervals"] = record("intervals", names=[], series=[], title="", axis_name="")
    if name in _LINEAR:
        _migrate_linear_fit(fields)
    elif name == "many fits":
        _migrate_many(fields)
    elif name == "krls" and fields["medians"] is not None and _has_gaps(fields["design"]["fields"]):
        _write_out(fields, "na_action", "impute")


def _write_out(result: Fields, option: str, value: Any) -> None:
    """Add a default that has changed since to the result's call, which then still gives its numbers."""
    if option not in options_of(result):
        result["call"]["fields"]["options"]["dict"].append((option, value))


def _write_out_cov_type(result: Fields, is_affected: bool) -> None:
    """``is_affected`` says that the default has changed without ``cluster`` too."""
    result["call"]["fields"]["is_cov_type_implied"] = "cov_type" not in options_of(result)
    if "cluster" in options_of(result):
        _write_out(result, "cov_type", _CLUSTERED.get(result["call"]["fields"]["function"]))
    elif is_affected:
        _write_out(result, "cov_type", "own")


def _has_gaps(design: Fields) -> bool:
    """Whether a numeric column is missing in a row that was fitted."""
    sample = design["sample"]["fields"]
    rows = slice(None) if sample["rows"] is None else sample["rows"]
    numeric = [column for _, column in sample["columns"]["dict"] if isinstance(column, np.ndarray)]
    return any(np.isnan(column[rows]).any() for column in numeric)


def _migrate_linear_fit(fit: Fields) -> None:
    design, estimate = fit["design"]["fields"], fit["estimate"]["fields"]
    design["cluster_names"] = _cluster_names(options_of(fit).get("cluster"))
    if len(design.get("clusters", ())) < 2:
        _write_out_cov_type(fit, is_affected=bool(design.get("absorbed")))
    # Which tests are void is found again from the design, unless all were.
    fit["findings"] = [record("finding", code="doubt", text=text) for text in fit.pop("caveats", [])]
    if (is_void := estimate.pop("is_void", None)) is not None and is_void.all():
        fit["findings"].append(record("finding", code="void"))
    if "kernel" in fit:
        fit["findings"] += [record("finding", code=code, text=text) for code, text in _kernel_notes(fit)]
    # rlm kept the rows of weight 0 among its own.
    weights = design.get("weights")
    if weights is not None and len(estimate["residuals"]) > np.count_nonzero(weights):
        for name in ("residuals", "weights"):
            estimate[name] = estimate[name][weights > 0]


def _kernel_notes(fit: Fields) -> Iterator[tuple[str, str]]:
    """The code and text of the notes that a summary of gkrr used to make for itself."""
    if defect := fit["estimate"]["fields"]["covariance"]["fields"]["defect"]:
        yield defect, f"the sandwich's matrix A is {defect}, so do not trust these standard errors."
    if any(width.get("scale_from") == "ties" for width in records_in(fit["kernel"], "width adaptive")):
        yield (
            "scale without ties",
            "a quarter or more of the responses are ties, so the scale comes from the other rows.",
        )


def _migrate_wald_test(test: Fields) -> None:
    """Holm's p-values, which left out the void tests, were computed when they were asked for."""
    p_values = test["contrasts"]["table"][0][4]["series"][0]["index"]["values"]
    is_void = test.pop("is_void", None)
    tested = np.flatnonzero(~np.isnan(p_values) & (True if is_void is None else ~is_void))
    order = tested[np.argsort(p_values[tested])]
    test["adjusted"] = np.full(len(p_values), np.nan)
    test["adjusted"][order] = np.minimum(
        np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1
    )


def _cluster_names(cluster: Any) -> tuple[str, ...]:
    """The names in the option ``cluster``: a text, one or two texts or Series, or a table."""
    if isinstance(cluster, str):
        is_formula = cluster.lstrip().startswith("~")
        return tuple(name.strip(" ~") for name in cluster.split("+")) if is_formula else (cluster,)
    if isinstance(cluster, dict) and "table" in cluster:
        cluster = cluster["table"][0]
    parts = list(cluster) if isinstance(cluster, list | np.ndarray) and len(cluster) <= 2 else [cluster]
    names = [
        one["series"][0]["index"]["name"] if isinstance(one, dict) and "series" in one else one
        for one in parts
    ]
    return tuple(map(str, names)) if all(isinstance(name, str) for name in names) else ()


def _migrate_many(fits: Fields) -> None:
    _write_out_cov_type(fits, is_affected=True)
    results = fits["results"]["fields"]
    results["is_split"] = np.zeros(len(results["beta"]), bool)
    results["is_warned"] = results["message"] > 0
    results["status"] = np.zeros(results["beta"].shape, np.int8)
    for name, status in (("is_void", _VOID_FIT), ("is_rounding_error", _ROUNDING_ERROR)):
        if (marks := results.pop(name, None)) is not None:
            results["status"][marks] = status
    if (wald := results.get("wald")) is not None:
        wald[wald[..., 6] == 1, 2] = wald[wald[..., 6] == 1, 5] = (
            np.nan
        )  # the statistic and p-value of a void test
        results["wald"] = wald[..., :6]


def _implied_kinds(state: dict[str, Any]) -> Iterator[tuple[Fields, str]]:
    """Each covariance in a stored result, with the kind that its model and options imply."""
    record, fields = state["record"], state["fields"]
    if record == "sandwich":
        yield _with_kind(fields["covariance"], is_sandwich=True)
    if record not in ("gkrr", "lm", "lmrob", "rlm"):
        return
    estimate = fields["estimate"]["fields"]
    own_is_sandwich = record == "gkrr" or (record == "lmrob" and _is_plain_mm(fields))
    # Such a fit keeps the model's own covariance, whatever the user chose.
    has_no_equations = estimate["exact"] or (record == "lmrob" and not estimate["converged"])
    is_chosen = fields.get("cov_type") is not None and not has_no_equations
    yield _with_kind(estimate["covariance"], own_is_sandwich or is_chosen)
    if estimate.get("own_covariance") is not None:
        yield _with_kind(estimate["own_covariance"], own_is_sandwich)


def _is_plain_mm(fit: Fields) -> bool:
    options = options_of(fit)
    return bool(fit["method"] == "MM" and options.get("init", "S") == "S" and "setting" not in options)


def _with_kind(covariance: dict[str, Any], is_sandwich: bool) -> tuple[Fields, str]:
    fields = covariance["fields"]
    if (shares := fields.get("shares")) is not None and shares["record"] == "row shares":
        return fields, "borrowing sandwich"
    return fields, "sandwich" if is_sandwich else "classical"
