"""Columns that can be read, but are probably not what the user meant."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from ..errors import DataWarning, warn
from .deparse import quoted
from .values import Factor

_LOOKS_NUMERIC = re.compile(r"[-+−<>$€£]?\s*[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?\s*[%$€£]?")
_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_MOST_COMPARED = 100_000  # levels, which take about 50 ms
_FEW_LEVELS = 10  # so few numbers may well be codes, such as a dose or a grade


def refuse_numbers_as_text(name: str, column: Factor, as_factor_too: bool = True) -> None:
    """Refuse numbers that a CSV reader left as text, which would silently become one dummy for each value."""
    levels = [level.strip() for level in column.levels]
    if len(levels) <= _FEW_LEVELS:
        return
    if 2 * sum(bool(_LOOKS_NUMERIC.fullmatch(level)) for level in levels) <= len(levels):
        return
    odd = [level for level in levels if not _PLAIN_NUMBER.fullmatch(level)]
    strays = [level for level in odd if not _LOOKS_NUMERIC.fullmatch(level)]
    example = (strays or odd or levels)[0]
    remedy = (
        f'pandas.to_numeric(data[{name!r}], errors="coerce"), '
        "which turns what it cannot read into missing values"
    )
    if any("," in level for level in odd):
        remedy = f'read_csv(..., decimal=",") or thousands=",", whichever the commas mean, then {remedy}'
    if as_factor_too:
        remedy += f"; or write factor({quoted(name)}) for one level per value"
    raise ValueError(
        f"The column {name!r} is text, but most of its distinct values read as numbers "
        f"(it holds {example!r}). Convert it with {remedy}."
    )


def warn_of_lookalikes(label: str, levels: Sequence[str]) -> None:
    """Warn of levels that differ only in case, spacing or Unicode form. They stay distinct, as in R."""
    seen: dict[str, str] = {}
    for level in levels[:_MOST_COMPARED]:
        cleaned = " ".join(unicodedata.normalize("NFKC", level).casefold().split())
        twin = seen.setdefault(cleaned, level)
        if twin != level:
            warn(
                f"{label} has the levels {twin!a} and {level!a}, which look alike but are kept apart. "
                'To merge them, clean the column with .str.normalize("NFKC").str.casefold().str.split()'
                '.str.join(" ").',
                DataWarning,
            )
            return
