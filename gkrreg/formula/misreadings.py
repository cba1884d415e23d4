"""Text that is a valid formula, but would surely not be read as its writer meant."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .deparse import quoted
from .syntax import NAME, TOKEN

_ENDS_IN_NAME = re.compile(r"[\w.)`]\Z")
_HASH_BEFORE_NAME = re.compile(r"#+[\w.(`]")
_CALL = re.compile(rf"{NAME}\([^()]*\)")  # a column called log(x) is taken to be the log of x


def refuse_misreadings(text: str, columns: Sequence[str]) -> None:
    """Check a formula or an option's expression, given the names of the data's columns."""
    tokens = list(TOKEN.finditer(text))
    for token in tokens:
        if _HASH_BEFORE_NAME.match(token.group()) and _ENDS_IN_NAME.search(text[: token.start()]):
            raise ValueError(
                f"'#' starts a comment, as in R, so {token.group()!r} would be left out of {text!r}. For "
                "Stata's a#b write a:b, or interaction(a, b) in an option, and for a##b write a*b. Put a "
                "name with '#' in `backquotes`, and a space before a comment.",
            )
    for name in columns:
        if name in text and _is_split(name, text, tokens):
            raise ValueError(
                f"The data have a column {name!r}, but in {text!r} its signs are read as operators. For the "
                f"column, write {quoted(name)}. If the operators are meant, change the spaces around them.",
            )


def _is_split(name: str, text: str, tokens: list[re.Match[str]]) -> bool:
    """Whether several tokens in a row spell the name, other than as the whole argument of I()."""
    if _CALL.fullmatch(name) or name != name.strip():
        return False
    ends = {token.end() for token in tokens}
    for token in tokens:
        start = token.start()
        end = start + len(name)
        is_protected = text.endswith("I(", 0, start) and text.startswith(")", end)
        if text.startswith(name, start) and end in ends and end > token.end() and not is_protected:
            return True
    return False
