"""The ``subset`` argument."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import listing
from .columns import is_vector, plain_values
from .expressions import Evaluator
from .labels import check_labels
from .syntax import Node, parse_expression
from .table import Table
from .values import Factor

_KINDS = 'a boolean mask, row positions from 0, a pandas Index of labels, or a condition such as "year > 55"'


def subset_rows(subset: Any, evaluator: Evaluator) -> Array | None:
    """The positions of the rows chosen, or None for all."""
    if subset is None:
        return None
    if isinstance(subset, str):
        return _by_condition(subset, evaluator)
    table = evaluator.table
    count = len(table.row_labels())
    if isinstance(subset, slice):
        return _by_slice(subset, count)
    if isinstance(subset, pd.Index) and subset.inferred_type != "boolean":
        return _by_labels(subset, table.row_labels())
    values = plain_values(subset) if is_vector(subset) else subset
    if np.ndim(values) != 1:
        raise TypeError(f"subset must be {_KINDS}.")
    chosen = pd.Series(values)
    known = chosen.dropna()
    content = pd.api.types.infer_dtype(known.astype(object) if known.dtype == "category" else known)
    # As positions, three or more zeros and ones would repeat the first two rows, which no one means.
    is_flag = content in ("integer", "floating") and len(chosen) > 2 and known.isin((0, 1)).all()
    if content == "boolean" or is_flag:
        return _by_mask(chosen, isinstance(values, pd.Series), table)
    if content not in ("integer", "empty") or chosen.hasnans:
        raise TypeError(f"subset must be {_KINDS}.")
    if len(chosen) and (chosen.min() < 0 or chosen.max() >= count):
        raise ValueError(
            f"subset positions must lie between 0 and {count - 1}. To leave rows out, as R does with "
            "negative positions, pass a boolean mask."
        )
    return chosen.to_numpy(dtype=np.intp, copy=True)


def rows_in_subset(selected: Array | None, count: int) -> Array | None:
    """The distinct positions among those ``selected``, in order; or None if they are all ``count`` rows."""
    if selected is None:
        return None
    rows = np.flatnonzero(np.bincount(selected))
    return rows if len(rows) < count else None


def _by_condition(text: str, evaluator: Evaluator) -> Array:
    value = evaluator.variable(parse_expression(text))
    if isinstance(value, Factor) and value.kind == "logical":
        return np.flatnonzero(value.codes == 1)
    if isinstance(value, np.ndarray) and value.ndim == 1 and np.isin(value[~np.isnan(value)], (0, 1)).all():
        return np.flatnonzero(value == 1)
    raise ValueError('subset, given as text, must be a condition such as "year > 55".')


def _by_slice(part: slice, count: int) -> Array:
    try:
        return np.arange(count)[part]
    except TypeError:
        raise TypeError(
            "A slice as subset holds row positions. For labels, pass data.loc[a:b].index."
        ) from None


def _by_mask(mask: pd.Series, is_labelled: bool, table: Table) -> Array:
    """The positions at which a mask is true. A row whose entry is missing is left out, as in R."""
    index = table.row_labels()
    if len(mask) != len(index):
        raise ValueError(f"subset has {len(mask)} entries, but the data have {len(index)} rows.")
    if is_labelled and table.index is not None:
        if index.is_unique and mask.index.is_unique and index.isin(mask.index).all():
            mask = mask.reindex(index)
        check_labels("subset", mask.index, index, strict=True)
    return np.flatnonzero(mask.to_numpy(dtype=object, na_value=False))


def _by_labels(labels: pd.Index, index: pd.Index) -> Array:
    if len(unknown := labels[~labels.isin(index)]):
        raise ValueError(
            "subset is a pandas Index, and so holds row labels, but the data have no row "
            f"{listing(unknown, 3)}. For positions, pass subset.to_numpy()."
        )
    if index.is_unique:
        return np.asarray(index.get_indexer(labels))
    rows = np.flatnonzero(index.isin(labels))
    if len(rows) != len(labels):
        raise ValueError(
            "subset holds row labels, but the data's labels repeat, so they do not say which rows are meant. "
            "Pass a boolean mask."
        )
    return rows


def is_narrower(new: str, old: str, columns: Collection[str]) -> bool:
    """Whether the condition ``new`` is sure to hold in no row in which ``old`` does not.

    Each part of ``old``, between its ``&``, must stand in ``new`` too, as it is or with a tighter limit. A
    part that names anything but the data's ``columns`` may have changed its meaning.
    """
    ours = _parts(parse_expression(new))
    return all(
        all(name.value in columns for name in part.walk() if name.kind == "name")
        and any(own == part or _is_tighter(own, part) for own in ours)
        for part in _parts(parse_expression(old))
    )


def _parts(node: Node) -> list[Node]:
    if node.kind == "group" or (node.kind == "chain" and node.value[0] == "&"):
        return [part for child in node.children for part in _parts(child)]
    return [node]


def _is_tighter(new: Node, old: Node) -> bool:
    """Whether both compare one thing with a number, as ``x < 2`` and ``x <= 3`` do, and new is tighter."""
    if not all(one.kind == "chain" and one.children[1].kind == "number" for one in (new, old)):
        return False
    if new.children[0] != old.children[0]:
        return False
    change = new.children[1].value - old.children[1].value
    if old.value[0] in ("<", "<="):
        return new.value[0] in ("<", "<=", "==") and change < 0
    return old.value[0] in (">", ">=") and new.value[0] in (">", ">=", "==") and change > 0
