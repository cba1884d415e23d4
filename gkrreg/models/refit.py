"""What ``update()`` is to fit: the earlier call, with the user's changes laid over it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing
from ..formula import EstimationSample, Table, is_vector, names_in, updated_formula
from ..formula.columns import plain_values
from ..formula.subset import is_narrower
from .call import Call, FitRequest, private_copy
from .model import MODELS, Model

# Options that, unless they are text, belong to the rows of the old data.
_BY_ROW = ("subset", "weights", "cluster")


def refit(
    call: Call, sample: EstimationSample, formula: str | None, data: Any, changes: dict[str, Any]
) -> tuple[Model, FitRequest]:
    """The model with its new options, and what it is to fit."""
    old = sample.recipe.formula
    if formula is None:
        new = old
    else:
        new = updated_formula(old, formula)
    # What the user writes again is theirs anew, as in a loop over degrees.
    rewritten = names_in(formula or "~ 1")
    for name in _BY_ROW:
        for text in _texts(changes.get(name)):
            rewritten |= _names_in_option(text)
    constants = {**call.constants, **sample.recipe.learnt.constants}
    pinned = {name: value for name, value in constants.items() if name not in rewritten}
    inherited = {name: value for name, value in call.options.items() if name not in changes}
    if call.is_cov_type_implied and changes.get("cluster") is not None:
        inherited.pop("cov_type", None)
    redraw = any(value is None and "seed" in name for name, value in changes.items())
    request = FitRequest(new, data, pinned, written=formula or "")
    request.is_cov_type_implied = call.is_cov_type_implied and "cov_type" in inherited
    if data is None:
        request.data = _same_data(
            call, sample, needs_more=not rewritten <= names_in(old) | set(sample.columns)
        )
        if sample.recipe.learnt.lacks_rows and "subset" in changes:
            _check_narrower(changes["subset"], call, sample)
        changes = changes | {name: call.own_part(changes[name]) for name in _BY_ROW if name in changes}
        request.same_data_as = call
        request.from_matrix = call.from_matrix
        request.rows = call.selected if "subset" in inherited else None
    else:
        for name in _BY_ROW:
            if name in inherited and is_by_row(inherited[name]):
                raise ValueError(
                    f"The fit's {name} belongs to the rows of the old data. Pass {name}= again, or "
                    f"{name}=None."
                )
    # The fit's own streams must stay where they were, for the next update.
    options = {**private_copy(inherited, {}), **changes}
    return MODELS[call.function](options, None if redraw else call.drawn_seed), request


def _check_narrower(subset: Any, call: Call, sample: EstimationSample) -> None:
    """Refuse a new subset of a stored fit, unless it is sure to lie within the rows that were stored."""
    old = call.options.get("subset")
    if isinstance(subset, str):
        is_within = isinstance(old, str) and is_narrower(subset, old, sample.columns)
    elif isinstance(subset, pd.Index) and subset.inferred_type != "boolean":
        is_within = subset.isin(sample.all_labels).all()
    elif is_vector(subset) and pd.api.types.infer_dtype(mask := pd.Series(plain_values(subset))) == "boolean":
        is_within = mask.sum() == call.own_part(mask).sum()
    else:
        is_within = False
    if not is_within:
        raise ValueError(
            "A stored fit holds only the rows of its subset, and the new one may reach beyond them. Pass "
            "data= to update(), or choose among its rows by a boolean mask."
        )


def is_by_row(option: Any) -> bool:
    """Whether an option is given as a value for each row, and not by names or expressions."""
    return not _texts(option)


def _texts(option: Any) -> list[str]:
    """The names or expressions that an option is given by; none if it is given row by row."""
    if isinstance(option, str):
        return [option]
    if (
        isinstance(option, list | tuple | np.ndarray)
        and len(option) <= 2
        and all(isinstance(one, str) for one in option)
    ):
        return list(option)
    return []


def _names_in_option(text: str) -> set[str]:
    """The names that an option's text refers to. It may be an expression, or any column's bare name."""
    try:
        return names_in(f"~ {text.lstrip('~ ')}") | {text}
    except ValueError:
        return {text}


def _same_data(call: Call, sample: EstimationSample, needs_more: bool) -> Table:
    """The table to refit on: the fit's own copy of its columns, and any other columns that its data had."""
    if call.data is None:
        table = Table({}, takes_variables=call.data_name is None)
        table.advice = " A stored fit keeps only its own columns; pass data= to update()."
        if call.data_name is not None:
            table.index = sample.all_labels
        return sample.refill(table)
    if needs_more and (changed := sample.changed_in(Table(call.data))):
        raise ValueError(
            f"{listing(changed)} changed in the data after the fit, so its other columns may no longer "
            "match the rows fitted. Pass data= to update()."
        )
    return sample.refill(Table(call.data))
