"""The argument ``by``."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from ..errors import DataWarning, warn
from ..formula import Table
from ..formula.columns import plain_values
from ..formula.float32 import as_decimals, is_float32
from ..formula.suspects import lookalikes
from ..formula.values import as_level_values


class Grouping(NamedTuple):
    """The groups that ``by`` defines, and each row's place among them."""

    keys: pd.Index  # sorted
    codes: Array  # (rows,): each row's group; -1 for none

    def examples(self) -> list[Array]:
        """The rows of the first, the middle and the last group, if there are several."""
        used = np.flatnonzero(np.bincount(self.codes + 1)[1:])
        count = len(used)
        return [np.flatnonzero(self.codes == used[k]) for k in {0, count // 2, count - 1} if count > 1]

    def among(self, selected: Array | None) -> Grouping:
        """The groups that have rows among those that ``subset`` chose."""
        chosen = self.codes if selected is None else self.codes[np.unique(selected)]
        if (chosen < 0).all():
            raise ValueError("No rows are left to fit: by is missing in all of them.")
        if lost := int(np.count_nonzero(chosen < 0)):
            warn(f"by is missing in {check.counted(lost, 'row')}, which no fit uses.", DataWarning)
        has_rows = np.bincount(chosen + 1, minlength=len(self.keys) + 1)[1:] > 0
        keys = _without_unused_categories(self.keys[has_rows])
        for name in keys.names:
            labels = keys.get_level_values(name).unique()
            if not pd.api.types.is_numeric_dtype(labels):
                for message in lookalikes(f"{name}, in by,", [one for one in labels if isinstance(one, str)]):
                    warn(message, DataWarning)
        places = np.append(np.where(has_rows, has_rows.cumsum() - 1, -1), -1)
        return Grouping(keys, places[self.codes])


def read_groups(by: Any, table: Table) -> Grouping:
    given = [by] if isinstance(by, str) else by
    if not isinstance(given, list | tuple) or not 0 < len(given) <= len(table.names) + 8:
        raise TypeError(
            f"by must be the name of a column of data, or a list of names; got {type(by).__name__}."
        )
    columns = {}
    for name in table.taken_from_dot("by", given):
        if table.is_index_level(name):
            values = table.source.index.get_level_values(name)
        else:
            column = table.source[table.keys[name]]
            values = plain_values(column)
            table.pair(name, column, len(values))
        columns[name] = _as_keys(getattr(values, "array", values))
    keys = pd.DataFrame(columns)
    has_key = keys.notna().all(axis=1).to_numpy()
    groups = keys[has_key].groupby(list(columns), observed=True)
    codes = np.full(len(keys), -1)
    codes[has_key] = groups.ngroup().to_numpy()
    found = groups.size().index
    # Blank text is missing too. Such a group stays without rows.
    is_blank = [_is_blank(key) for key in found.tolist()]
    codes[np.append(is_blank, False).astype(bool)[codes]] = -1
    return Grouping(found, codes)


def _as_keys(values: Any) -> Any:
    """Floats with one value for each level, as in ``factor()``. Any others stay as they are."""
    if values.dtype.kind != "f":
        return values
    numbers = pd.array(values).to_numpy(float, na_value=np.nan)
    return as_level_values(as_decimals(numbers) if is_float32(values.dtype) else numbers).astype(float)


def _is_blank(key: Any) -> bool:
    if isinstance(key, tuple):
        return any(map(_is_blank, key))
    return isinstance(key, str) and not key.strip()


def _without_unused_categories(keys: pd.Index) -> pd.Index:
    if isinstance(keys, pd.MultiIndex):
        levels = [_without_unused_categories(keys.get_level_values(j)) for j in range(keys.nlevels)]
        return pd.MultiIndex.from_arrays(levels)
    return keys.remove_unused_categories() if isinstance(keys, pd.CategoricalIndex) else keys
