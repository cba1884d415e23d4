"""Validators for options. Each returns the clean value, or names the argument and what it may be."""

from __future__ import annotations

import difflib
import math
import numbers
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ._arrays import Array, has_room


def listing(items: Iterable[Any], most: int = 8, text: Callable[[Any], str] = repr) -> str:
    """Quote the first few items for a message."""
    shown = [text(item.item() if isinstance(item, np.generic) else item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def first_few(items: Sequence[Any], clause: Callable[[Any], str] = str, most: int = 5) -> str:
    """Join the first few items into one clause each for a message, and count the rest."""
    text = "; ".join(clause(item) for item in items[:most])
    if len(items) > most:
        text += f", and {len(items) - most} more likewise"
    return text


def as_list(given: Any) -> list[Any]:
    """An argument that takes one value or several, as a list. A string counts as one value."""
    return list(given) if isinstance(given, Collection) and not isinstance(given, str) else [given]


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in ``1 row`` and ``2 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known word, with a space before it; or "" if none is near."""
    by_lower = {name.lower().strip(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[near[0]]!r}?" if near else ""


def choice(name: str, value: Any, options: Collection[Any]) -> Any:
    """The option that ``value`` names. As in R, it may be abbreviated if that is unambiguous."""
    if isinstance(value, str) and value and value not in options:
        begun = [option for option in options if isinstance(option, str) and option.startswith(value)]
        if len(begun) == 1:
            return begun[0]
    return exact_choice(name, value, options)


def exact_choice(name: str, value: Any, options: Collection[Any]) -> Any:
    """The option that ``value`` names in full."""
    if not (value is None or isinstance(value, str)) or value not in options:
        raise ValueError(f"{name} must be one of {listing(options, 12)}; got {value!r}.")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
    most: float | None = None,
) -> float:
    """A finite number within the given open (above, below) and closed (least, most) bounds."""
    if not is_number(value):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if (
        not math.isfinite(value)
        or (above is not None and value <= above)
        or (least is not None and value < least)
        or (below is not None and value >= below)
        or (most is not None and value > most)
    ):
        bounds = {"above": above, "at least": least, "below": below, "at most": most}
        rule = " and".join(f" {word} {bound:.12g}" for word, bound in bounds.items() if bound is not None)
        raise ValueError(f"{name} must be a finite number{rule}; got {value}.")
    return float(value)


def integer(name: str, value: Any, least: int | None = 1, most: int | None = None) -> int:
    """A whole number; ``1e3`` counts, as it does in R."""
    if not is_number(value):
        raise TypeError(f"{name} must be a whole number; got {value!r}.")
    if not number(name, value, least=least, most=most).is_integer():
        raise ValueError(f"{name} must be a whole number; got {value}.")
    return int(value)


def room(name: str, cells: int) -> None:
    """Refuse a count that needs more float64 values than there is memory for, before any work is done."""
    if not has_room(cells):
        raise ValueError(
            f"{name} needs {8 * cells / 1e9:.2g} GB, past the limit of this machine's or process's memory. "
            "Lower it."
        )


def probability(name: str, value: Any) -> float:
    return number(name, value, above=0, below=1)


def vector(name: str, values: Any, length: int | None = None) -> Array:
    """A private one-dimensional copy of finite numbers."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has a masked, and so missing, value; remove or replace it.")
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers only, none of them missing.") from None
    if array.ndim == 2 and array.shape[1] == 1:  # a table of one column
        array = array[:, 0]
    if array.ndim != 1 or not array.size or length not in (None, array.size):
        wanted = "numbers" if length is None else counted(length, "number")
        raise ValueError(f"{name} must be a flat list of {wanted}; got shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has a missing or infinite value; remove or replace it.")
    return array


def positions(argument: str, wanted: Any, names: Sequence[str]) -> list[int]:
    """The positions in ``names`` of the ``wanted`` coefficients. As in R, two may share a name."""
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    places: dict[str, list[int]] = {}
    for j, name in enumerate(names):
        places.setdefault(name, []).append(j)
    return [j for one in wanted for j in places[exact_choice(argument, one, places)]]


def names_or_positions(argument: str, wanted: Any, names: Sequence[str]) -> list[int]:
    """As `positions`, but a whole number is itself a position, from 0."""
    found = []
    for one in [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else wanted:
        if is_number(one):
            found.append(integer(f"{argument}, as a position from 0,", one, 0, len(names) - 1))
        else:
            found += positions(argument, [one], names)
    return found


def position(argument: str, name: Any, names: Sequence[str]) -> int:
    """The position of one coefficient in ``names``. A name that two of them share is refused."""
    first, *others = positions(argument, [name], names)
    if others:
        raise ValueError(
            f"{argument} names {name!r}, but {len(others) + 1} coefficients have that name. Rename one of "
            "the columns behind them, and fit again."
        )
    return first


def named_vector(name: str, values: Any, names: Sequence[str]) -> Array:
    """One number for each of ``names``: by name from a dict or a labelled Series, and else by position."""
    keys = list(values.keys()) if hasattr(values, "keys") else []
    if any(isinstance(key, str) for key in keys):
        if set(keys) != set(names):
            raise ValueError(f"{name} must name {listing(names)}; got {listing(keys)}.")
        if keys == list(names):
            values = [value for _, value in values.items()]
        else:
            for shared in (key for key, count in Counter(names).items() if count > 1):
                position(name, shared, names)
            values = [values[key] for key in names]
    if np.ndim(values) <= 1 and np.size(values) != len(names):
        raise ValueError(f"{name} must have one value for each of {listing(names)}; got {np.size(values)}.")
    return vector(name, values, len(names))


def option_dict(name: str, given: Any, allowed: Collection[str]) -> dict[str, Any]:
    """A copy of a dict of options that has no unknown key."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be a dict with keys among {listing(allowed)}; got {given!r}.")
    for key in given:
        if key not in allowed:
            raise ValueError(
                f"{name} has the unknown key {key!r}; the keys are {listing(allowed, 40)}."
                + suggestion(str(key), allowed)
            )
    return dict(given)
