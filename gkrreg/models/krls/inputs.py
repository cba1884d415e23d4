"""The data of krls: the matrix call, weights, and missing values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ...algebra.stack import checked_norm
from ...errors import DataWarning, warn
from ...formula import Design, Factor, ModelFrame, Table, quoted, read_column

_FEW_ROWS = 20  # in so small a table, an ordinary factor can have a level for every other row
_MOST_IDENTIFIED = 1_000  # levels; such a fit takes a second or two, and time grows with their cube


def named_columns(X: Any, names: list[str] | None = None, argument: str = "X") -> Any:
    """X as a table. A matrix, or a DataFrame with numbered columns, gets the ``names`` or x1, x2, ..."""
    numbered = isinstance(X, pd.DataFrame) and isinstance(X.columns, pd.RangeIndex)
    if isinstance(X, pd.Series) and names is not None and set(names) <= set(X.index):
        return X  # one row, labelled by the columns' names
    if isinstance(X, pd.Series) and isinstance(X.name, str):
        return X.to_frame()
    structured = isinstance(X, np.ndarray) and X.dtype.names
    if not numbered and (isinstance(X, Mapping) or hasattr(X, "columns") or structured):
        return X
    try:
        if np.ndim(X) not in (1, 2):
            raise ValueError
    except ValueError:
        raise TypeError(
            f"{argument} must be a table, or a matrix with one row for each observation."
        ) from None
    table = pd.DataFrame(X if np.ndim(X) == 2 or len(names or ()) < 2 else [list(X)])
    if not (numbered or isinstance(X, pd.Series)):
        table = pd.DataFrame({j: _numeric(table[j], argument) for j in table})
    if names is not None and table.shape[1] != len(names):
        raise ValueError(f"{argument} has {table.shape[1]} columns, but the fit has {len(names)}.")
    return table.set_axis(names or [f"x{j + 1}" for j in range(table.shape[1])], axis=1)


def _numeric(column: pd.Series, argument: str) -> Array:
    values = read_column(argument, column)
    if isinstance(values, Factor):
        raise ValueError(
            f"A matrix {argument} must be numeric. Pass text, logicals and categories in a DataFrame."
        )
    return values


def matrix_call(X: Any, y: Any) -> tuple[str, dict[str, Any]]:
    """The formula and data that ``krls(X, y)`` stands for."""
    if X is None or y is None:
        raise TypeError(
            'krls needs a formula and data, as in krls("y ~ x", data), or a matrix X and a response y.'
        )
    table = Table(named_columns(X), "X")
    response = "y"
    while response in table:
        response += "_"
    if len(table.keys) < len(table.names):
        raise ValueError("X has several columns of one name; rename them.")
    columns = {name: table.source[key] for name, key in table.keys.items() if name not in table.not_in_dot}
    # No index of its own, so y's may serve.
    if not isinstance(X, pd.DataFrame | pd.Series | Mapping):
        columns = {name: c.to_numpy() if isinstance(c, pd.Series) else c for name, c in columns.items()}
    return f"{quoted(response)} ~ .", {**columns, response: y}


def row_weights(frame: ModelFrame) -> Array | None:
    """The weights of the rows in use, with mean 1."""
    if not frame.sides:
        return None
    [values] = frame.sides["weights"]
    if not isinstance(values, np.ndarray) or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError("weights must all be positive and finite numbers. To leave rows out, use subset=.")
    return values / values.mean()


def refuse_missing_levels(frame: ModelFrame) -> None:
    for label, value in frame.variables.items():
        if isinstance(value, Factor) and value.codes.min(initial=0) < 0:
            raise ValueError(
                f"{label} has a missing category, which cannot be imputed. Make it a level of its own, or "
                'drop those rows (in a fit, with na_action="omit").'
            )


def check_identifiers(frame: ModelFrame) -> None:
    """Warn of, or refuse, a factor with a level for most rows, by which the kernel would tell rows apart."""
    for label, levels in frame.recipe.levels.items():
        if 2 * len(levels) > len(frame) > _FEW_ROWS:
            problem = f"The term {label} has {len(levels):,} levels in {len(frame):,} rows"
            remedy = "If it identifies rows, drop it from the formula."
            if len(levels) > _MOST_IDENTIFIED:
                raise ValueError(f"{problem}, past the limit of {_MOST_IDENTIFIED:,} such levels. {remedy}")
            warn(f"{problem}, so most of its effects rest on one row. {remedy}", DataWarning)


def imputed(X: Array, medians: Array, names: list[str]) -> Array:
    gaps = np.isnan(X)
    if not gaps.any():
        return X
    columns = check.listing(name for name, column in zip(names, gaps.T) if column.any())
    warn(
        f"The training median stands in for {check.counted(int(gaps.sum()), 'missing value')} in {columns}.",
        DataWarning,
    )
    return np.where(gaps, medians, X)


def completed(design: Design, impute: bool) -> tuple[Design, Array | None]:
    """The design without gaps, and the medians that fill them. Refuses what cannot be standardised."""
    names = design.coding.names
    medians = None
    if design.n_rows < 3:
        raise ValueError(f"Too few rows: krls needs at least 3, but has {design.n_rows}.")
    if impute:
        if empty := [name for name, column in zip(names, design.X.T) if np.isnan(column).all()]:
            raise ValueError(f"{check.listing(empty)} is missing in every row. Drop it.")
        medians = np.nanmedian(design.X, axis=0)
        design = replace(design, X=imputed(design.X, medians, names))
    elif dropped := design.sample.n_dropped:
        warn(f"{check.counted(dropped, 'row')} with missing predictors left the fit.", DataWarning)
    for name, column in [(design.sample.recipe.response, design.sample.y), *zip(names, design.X.T)]:
        if column.min() == column.max():
            raise ValueError(f"{name} is constant, so it cannot be standardised. Drop it, or use other rows.")
        checked_norm(column - column[0], name)
    return design, medians
