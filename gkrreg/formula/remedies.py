"""What to tell a user whose column is text or a factor where numbers are needed. It depends on the levels."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .deparse import deparse, quoted
from .syntax import Node

FOR_VALUE_LABELS = (
    "for the numbers behind the value labels of a Stata or SPSS file, read it with convert_categoricals=False"
)
_LOOKS_NUMERIC = re.compile(r"[-+−<>$€£]?\s*[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?\s*[%$€£]?")
_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def are_mostly_numbers(levels: Sequence[str]) -> bool:
    """Whether over half of the levels are numbers, perhaps with a unit or a decimal comma."""
    return 2 * sum(bool(_LOOKS_NUMERIC.fullmatch(level.strip())) for level in levels) > len(levels)


def odd_levels(levels: Sequence[str]) -> list[str]:
    """The levels that are no plain numbers, with those first that do not even look like one."""
    odd = [level.strip() for level in levels if not _PLAIN_NUMBER.fullmatch(level.strip())]
    return sorted(odd, key=lambda level: bool(_LOOKS_NUMERIC.fullmatch(level)))


def way_to_numbers(levels: Sequence[str], kind: str, name: str | None = None) -> str:
    """How to get numbers from a `Factor` of these levels and this kind, as a clause for a message.

    ``name`` is the column's, if it is one of the data.
    """
    column = "column" if name is None else f"data[{name!r}]"
    odd = odd_levels(levels)
    if not odd:
        return f"convert it with pandas.to_numeric({column})"
    if are_mostly_numbers(levels):
        way = f'pandas.to_numeric({column}, errors="coerce"), which makes the other values missing'
        if any("," in level for level in odd):
            way = f'read_csv(..., decimal=",") or thousands=",", whichever the commas mean, then {way}'
        way = f"convert it with {way}"
    else:
        last = deparse(Node("text", levels[-1]))
        way = f"for 1 at one level and 0 at the others, write I({quoted(name or 'column')} == {last})"
    return way if kind == "text" else f"{way}; {FOR_VALUE_LABELS}"
