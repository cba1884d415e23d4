"""The functions that a formula may call, under their R and patsy names."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import patsy
from scipy import special

from .._arrays import Array
from .._checks import integer, number
from . import bases, factors
from .operators import MAX_SEQUENCE, rowwise, sequence
from .values import (
    Factor,
    as_constant,
    as_factor,
    as_items,
    as_numbers,
    has_rows,
    level_label,
    logical,
    missing_rows,
    text_factor,
)


def _log(x: Any, base: Any = None) -> Any:
    return rowwise(np.log, x) if base is None else rowwise(lambda a, b: np.log(a) / np.log(b), x, base)


def _round(x: Any, digits: Any = 0) -> Any:
    places = integer("digits", digits, -300, 300)

    def nearest(values: Array) -> Array:
        """The nearer of the two candidates as doubles, the even one on a tie: 0.15 gives 0.1, as in R 4."""
        scaled = values * 10.0**places
        down, up = np.floor(scaled) / 10.0**places, np.ceil(scaled) / 10.0**places
        below, above = values - down, up - values
        return np.where((below < above) | ((below == above) & (np.floor(scaled) % 2 == 0)), down, up)

    return rowwise(nearest if places > 0 else lambda values: np.round(values, places), x)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    kinds = [
        side.kind if isinstance(side, Factor) else {str: "text", bool: "logical"}.get(type(side), "number")
        for side in (yes, no)
    ]
    if not set(kinds) <= {"text", "logical", "number"}:
        raise ValueError("R would return the codes of the factor; wrap it in as.character() or as.numeric()")
    if "text" not in kinds:
        chosen = rowwise(lambda t, a, b: np.where(np.isnan(t), np.nan, np.where(t != 0, a, b)), test, yes, no)
        return logical(np.equal(chosen, 1), np.isnan(chosen)) if kinds == ["logical"] * 2 else chosen

    def texts(side: Any) -> Any:
        if has_rows(side):
            rows = as_factor(side)
            return np.array([*rows.levels, None], dtype=object)[rows.codes]
        return None if side != side else level_label(side)

    truth = as_numbers(test)
    return text_factor(np.where(np.isnan(truth), np.array(None), np.where(truth != 0, texts(yes), texts(no))))


def _is_na(x: Any) -> Any:
    if not has_rows(x):
        return bool(x != x)
    gaps = missing_rows(x)
    return logical(gaps, np.zeros(len(gaps), bool))


def _known(*values: Any) -> Array:
    """All values that are not missing, as one vector.

    Summaries such as ``mean`` skip missing values whatever ``na.rm`` says, since those rows are dropped or
    refused anyway.
    """
    flat = np.concatenate([as_numbers(value).ravel() for value in values])
    if np.isnan(flat).all():
        raise ValueError("it has no values to summarise")
    return flat[~np.isnan(flat)]


def _summary(statistic: Callable[[Array], Any]) -> Callable[..., float]:
    def summarise(x: Any, *, na_rm: Any = False) -> float:
        return float(statistic(_known(x)))

    return summarise


def _pooled(statistic: Callable[[Array], Any]) -> Callable[..., float]:
    def summarise(x: Any, *more: Any, na_rm: Any = False) -> float:
        return float(statistic(_known(x, *more)))

    return summarise


def _variance(values: Array) -> float:
    return float(values.var(ddof=1)) if len(values) > 1 else math.nan


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), *, na_rm: Any = False) -> Any:
    return as_constant(np.quantile(_known(x), as_numbers(probs)))


def _seq(start: Any, to: Any, by: Any = None, *, length_out: Any = None) -> tuple[float, ...]:
    start, to = number("from", start), number("to", to)
    if length_out is not None:
        return as_constant(np.linspace(start, to, integer("length.out", length_out, 1, MAX_SEQUENCE)))
    return sequence(start, to, (1 if start <= to else -1) if by is None else number("by", by))


def _elementwise(function: Callable[[Array], Array]) -> Callable[[Any], Any]:
    return lambda x: rowwise(function, x)


def _parallel(function: Callable[[Array, Array], Array]) -> Callable[..., Any]:
    return lambda x, *more: reduce(partial(rowwise, function), more, x)


_SAME_NAME = ("log10", "log2", "log1p", "expm1", "sqrt", "exp", "abs", "sign", "floor", "trunc")
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")

STATELESS: dict[str, Callable[..., Any]] = {
    **{name: _elementwise(getattr(np, name)) for name in _SAME_NAME + _TRIGONOMETRIC},
    **{f"a{name}": _elementwise(getattr(np, f"arc{name}")) for name in _TRIGONOMETRIC},
    "ceiling": _elementwise(np.ceil),
    "qlogis": _elementwise(special.logit),
    "plogis": _elementwise(special.expit),
    "I": lambda x: x,
    "as.matrix": lambda x: x,
    "is.na": _is_na,
    "offset": _elementwise(np.positive),
    "log": _log,
    "round": _round,
    "pmin": _parallel(np.minimum),
    "pmax": _parallel(np.maximum),
    "ifelse": _ifelse,
    "as.character": factors.as_character,
    "as.Date": factors.as_date,
    "c": lambda *parts: tuple(item for part in parts for item in as_items(part)),
    "seq": _seq,
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "var": _summary(_variance),
    "sd": _summary(lambda values: math.sqrt(_variance(values))),
    "min": _pooled(np.min),
    "max": _pooled(np.max),
    "sum": _pooled(np.sum),
    "quantile": _quantile,
}

# These learn from the training rows, and take a `TermState` first.
STATEFUL: dict[str, Callable[..., Any]] = {
    "factor": factors.factor,
    "as.factor": factors.plain_factor,
    "ordered": factors.ordered,
    "as.ordered": factors.ordered,
    "C": factors.with_contrast,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "cut": factors.cut,
    "as.numeric": factors.as_numeric,
    "as.double": factors.as_numeric,
    "as.integer": lambda state, x: rowwise(np.trunc, factors.as_numeric(state, x)),
    "scale": bases.scale,
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
}

# Python names that work without an import. The caller's own variables come before them.
PYTHON: dict[str, Any] = {
    **{name: getattr(patsy, name) for name in ("center", "standardize", "cr", "cc", "te")},
    **{builtin.__name__: builtin for builtin in (float, int, str, bool, len, pow)},
    "np": np,
    "T": True,
    "F": False,
    "pi": math.pi,
}


_R_KEYWORDS = {"from": "start", "object": "x", "contr": "contrast"}


def call_as_r(function: Any, first: list[Any], args: list[Any], keywords: dict[str, Any]) -> Any:
    """Match arguments as R does: by name or a unique start of one, then the rest by position."""
    if not keywords and len(args) == 1:
        try:
            return function(*first, *args)
        except TypeError:
            pass  # say below which argument is missing
    signature = inspect.signature(function)
    parameters = list(signature.parameters.values())[len(first) :]
    known = [p.name for p in parameters if p.kind != p.VAR_POSITIONAL]
    named = {}
    for written, value in keywords.items():
        key = _R_KEYWORDS.get(written, written.replace(".", "_"))
        matches = [key] if key in known else [name for name in known if name.startswith(key)]
        if len(matches) != 1 or matches[0] in named:
            raise ValueError(f"the argument {written!r} is not supported")
        named[matches[0]] = value
    if all(p.kind != p.VAR_POSITIONAL for p in parameters):
        free = [p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD and p.name not in named]
        if len(args) > len(free):
            raise ValueError("it has too many arguments; name the optional ones")
        named.update(zip(free, args))
        args = []
    bound = signature.bind(*first, *args, **named)
    return function(*bound.args, **bound.kwargs)
