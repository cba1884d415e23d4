"""The ``kind`` of a stored covariance, for the pickles of format 2 that were written without that field."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

Fields = dict[str, Any]  # of a record, as plain state


def fill_in_kinds(state: dict[str, Any]) -> None:
    for covariance, kind in implied_kinds(state):
        covariance.setdefault("kind", kind)


def implied_kinds(state: dict[str, Any]) -> Iterator[tuple[Fields, str]]:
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
    options = dict(fit["call"]["fields"]["options"]["dict"])
    return bool(fit["method"] == "MM" and options.get("init", "S") == "S" and "setting" not in options)


def _with_kind(covariance: dict[str, Any], is_sandwich: bool) -> tuple[Fields, str]:
    fields = covariance["fields"]
    if (shares := fields.get("shares")) is not None and shares["record"] == "row shares":
        return fields, "borrowing sandwich"
    return fields, "sandwich" if is_sandwich else "classical"
