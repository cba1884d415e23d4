"""Find the user's frame: warnings point at it, and formulas take names from it."""

from __future__ import annotations

import inspect
import sys
from collections import ChainMap
from types import CodeType, FrameType
from typing import Any

_PASSED_THROUGH = ("gkrreg", "functools")  # functools: lazy attributes run inside cached_property

# Stands for a variable that hides a global of its name, but whose function is no longer running here.
OUT_OF_REACH = object()


def outside_frame() -> tuple[FrameType, int]:
    """The nearest frame outside the package, and its ``stacklevel`` as seen by whoever asks."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _PASSED_THROUGH:
        frame = frame.f_back
        level += 1
    return frame, level


def caller_scope() -> ChainMap[str, Any]:
    """The variables visible at the user's line, those of the enclosing functions included.

    Python hands a lambda, generator or inner function only the outer variables that its code
    mentions, and a formula is mere text to it. So the enclosing functions are sought up the stack.
    """
    frame = outside_frame()[0]
    spaces = [dict(frame.f_locals)]
    while frame.f_code.co_name in ("<listcomp>", "<dictcomp>", "<setcomp>") or _is_nested(frame.f_code):
        enclosing = _enclosing_frame(frame)
        if enclosing is None:
            spaces.append(dict.fromkeys(_enclosing_names(frame), OUT_OF_REACH))
            break
        frame = enclosing
        if frame.f_code.co_flags & inspect.CO_OPTIMIZED or frame.f_locals is not frame.f_globals:
            spaces.append(dict(frame.f_locals))
    return ChainMap(*spaces, frame.f_globals)


def _is_nested(code: CodeType) -> bool:
    return bool(code.co_flags & inspect.CO_NESTED)


def _holds(outer: CodeType, inner: CodeType) -> bool:
    """Whether ``inner`` is written somewhere within ``outer``."""
    nested = (constant for constant in outer.co_consts if isinstance(constant, CodeType))
    return any(code is inner or _holds(code, inner) for code in nested)


def _enclosing_frame(frame: FrameType) -> FrameType | None:
    """The latest call of the nearest running function around this one."""
    outer = frame.f_back
    while outer is not None:
        is_function = outer.f_code.co_flags & inspect.CO_OPTIMIZED
        is_direct = outer is frame.f_back and frame.f_code.co_name.endswith("comp>")
        if (is_function or is_direct) and _holds(outer.f_code, frame.f_code):
            return outer
        outer = outer.f_back
    return None


def _enclosing_names(frame: FrameType) -> list[str]:
    """The variables of the functions around this one, found from the outermost one's name."""
    first, *attributes = frame.f_code.co_qualname.partition(".<locals>")[0].split(".")
    function = frame.f_globals.get(first)
    for attribute in attributes:
        function = getattr(function, attribute, None)
    code = getattr(inspect.unwrap(function), "__code__", None) if callable(function) else None
    names: list[str] = []
    while code is not None and _holds(code, frame.f_code):
        names += [*code.co_varnames, *code.co_cellvars]
        nested = (constant for constant in code.co_consts if isinstance(constant, CodeType))
        code = next((inner for inner in nested if _holds(inner, frame.f_code)), None)
    return names
