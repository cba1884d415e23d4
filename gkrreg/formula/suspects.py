"""Columns that can be read, but are probably not what the user meant."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import counted, is_number, listing
from ..errors import DataWarning, warn
from .deparse import quoted
from .remedies import FOR_VALUE_LABELS, are_mostly_numbers, odd_levels, way_to_numbers
from .values import (
    Column,
    ExplainedError,
    Factor,
    as_factor,
    has_rows,
    level_label,
    missing_rows,
    read_number,
    without_blanks,
)

_MOST_COMPARED = 100_000  # levels, which take about 50 ms
_FEW_LEVELS = 10  # so few numbers may well be codes, such as a dose or a grade
_FEW_UNLABELLED = 2  # so few codes among the labels are probably levels whose label was forgotten


def refuse_numbers_as_text(name: str, column: Factor, as_factor_too: bool = True) -> None:
    """Refuse numbers that a CSV reader left as text, which would silently become one dummy for each value."""
    levels = column.levels
    if len(levels) <= _FEW_LEVELS or not are_mostly_numbers(levels):
        return
    remedy = way_to_numbers(levels, "text", name)
    if as_factor_too:
        remedy += f"; or write factor({quoted(name)}) for one level per value"
    raise ValueError(
        f"The column {name!r} is text, but most of its distinct values read as numbers "
        f"(it holds {(odd_levels(levels) or levels)[0]!r}); {remedy}."
    )


def refuse_partly_labelled(name: str, dtype: Any) -> None:
    """Refuse numbers that became categories, because a Stata or SPSS file has a label for some of them."""
    if not isinstance(dtype, pd.CategoricalDtype) or dtype.categories.dtype.kind != "O":
        return
    categories = dtype.categories.tolist()
    # Formats that cannot mix numbers with text make text of all. Among few, "1", "2" and "3+" are usual.
    if len(categories) > _FEW_LEVELS:
        categories = [_as_number_if_possible(one) for one in categories]
    labels = [one for one in categories if isinstance(one, str)]
    numbers = sum(map(is_number, categories))
    if labels and numbers > max(_FEW_UNLABELLED, min(len(labels), _FEW_LEVELS)):
        raise ExplainedError(
            f"The column {name!r} holds numbers and the label {listing(labels, 3)}, so it is a factor of "
            f"{len(categories):,} levels. If that is meant, write factor({quoted(name)}); "
            f"{FOR_VALUE_LABELS}."
        )


def refuse_numbered_categories(name: str, column: Any) -> None:
    """Refuse as.numeric of categories that are numbers, as SPSS files give. R would take their ranks."""
    if not isinstance(column, Factor) or column.kind in ("text", "logical"):
        return
    numbers = [read_number(level) for level in column.levels]
    if None not in numbers and numbers != list(range(1, len(numbers) + 1)):
        raise ExplainedError(
            f"The categories of {name} are numbers ({listing(column.levels, 3)}), but as.numeric would give "
            f"their ranks, as in R. For the numbers, write as.numeric(as.character({name})); for the ranks, "
            f"as.numeric(factor({name}))."
        )


def _as_number_if_possible(category: Any) -> Any:
    number = read_number(category) if isinstance(category, str) else None
    return category if number is None else number


def warn_of_blanks(owner: str, column: Column, rows: Array | None) -> None:
    """Warn if some of the ``rows`` hold blank text, which is how Stata and SPSS store missing text."""
    filled = without_blanks(column)
    if filled is column:
        return
    is_blank = missing_rows(filled) & ~missing_rows(column)
    if count := int((is_blank if rows is None else is_blank[rows]).sum()):
        warn(
            f"{owner} is blank in {counted(count, 'row')}, and that counts as a value of its own. If it "
            "means missing, as in Stata and SPSS, clean the column with "
            '.mask(lambda s: s.str.strip() == ""). If not, give it a name.',
            DataWarning,
        )


def check_can_be_equal(comparison: str, first: Any, second: Any) -> None:
    """Refuse to compare labels with numbers, as with their codes, and warn of a label that is misspelt.

    A value that is merely absent from these rows gets no warning.
    """
    column, constants = (first, second) if has_rows(first) else (second, first)
    if has_rows(constants) or not isinstance(column, Factor | np.ndarray):
        return
    wanted = constants if isinstance(constants, tuple | set | frozenset) else [constants]
    if isinstance(column, np.ndarray) and not any(isinstance(one, str) for one in wanted):
        return
    levels = as_factor(column).levels
    for one in wanted:
        if isinstance(one, str | bool | int | float) and one == one and _cannot_match(one, levels):
            remedy = "Write a value as the column has it"
            if is_number(one) and getattr(column, "kind", None) in ("factor", "ordered"):
                remedy += f"; {FOR_VALUE_LABELS}"
            shown = repr(one) if isinstance(one, str) else level_label(one)
            message = (
                f"In {comparison}, no row can equal {shown}, since the column holds {listing(levels, 5)}. "
                f"{remedy}."
            )
            has_labels = isinstance(column, Factor) and column.kind not in ("logical", "numbered")
            if isinstance(one, str) != has_labels and not set(map(level_label, wanted)) & set(levels):
                raise ExplainedError(message)
            warn(message, DataWarning)
            return


def _cannot_match(constant: Any, levels: Sequence[str]) -> bool:
    label = level_label(constant)
    if not levels or label in levels:
        return False
    levels = levels[:_MOST_COMPARED]
    if _plain(label) in map(_plain, levels):
        return True
    numbers = [number for number in map(read_number, levels) if number is not None]
    value = read_number(label)
    if value in numbers:  # spelt otherwise
        return True
    if value and not value.is_integer() and read_number(level_label(np.float32(value))) in numbers:
        return True
    if isinstance(constant, str):
        return levels == ("FALSE", "TRUE") or (value is None and len(numbers) == len(levels))
    return isinstance(constant, bool) or len(numbers) < len(levels)


def _plain(level: str) -> str:
    """The level without its case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", level).casefold().split())


def lookalikes(label: str, levels: Sequence[str]) -> list[str]:
    """A message, if two levels differ only in case, spacing or Unicode form. They stay distinct, as in R."""
    seen: dict[str, str] = {}
    for level in levels[:_MOST_COMPARED]:
        twin = seen.setdefault(_plain(level), level)
        if twin != level:
            return [
                f"{label} has the levels {twin!a} and {level!a}, which look alike but are kept apart. "
                'To merge them, clean the column with .str.normalize("NFKC").str.casefold().str.split()'
                '.str.join(" ").'
            ]
    return []
