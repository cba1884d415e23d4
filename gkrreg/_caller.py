"""Find the user's frame: warnings point at it, and formulas take names from it."""

from __future__ import annotations

import ast
import dis
import inspect
import sys
import textwrap
from collections import ChainMap
from contextlib import suppress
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
        spaces.append(_seen_from(frame.f_code, enclosing))
        frame = enclosing
    return ChainMap(*spaces, frame.f_globals)


def _is_nested(code: CodeType) -> bool:
    return bool(code.co_flags & inspect.CO_NESTED)


def _path(outer: CodeType, inner: CodeType) -> list[CodeType]:
    """The code that is written within ``outer``, each in the one before, down to ``inner``; or nothing."""
    for code in outer.co_consts:
        if code is inner:
            return [inner]
        if isinstance(code, CodeType) and (rest := _path(code, inner)):
            return [code, *rest]
    return []


def _variables(codes: list[CodeType]) -> list[str]:
    return [name for code in codes for name in (*code.co_varnames, *code.co_cellvars)]


def _enclosing_frame(frame: FrameType) -> FrameType | None:
    """The latest call of the nearest running code around this one."""
    outer = frame.f_back
    while outer is not None and not _path(outer.f_code, frame.f_code):
        outer = outer.f_back
    return outer


def _seen_from(inner: CodeType, frame: FrameType) -> dict[str, Any]:
    """The variables that hide globals from ``inner``, up to those of a running frame around it."""
    code = frame.f_code
    path = _path(code, inner)
    seen = {} if frame.f_locals is frame.f_globals else dict(frame.f_locals)
    around, running = _loop_variables(frame, path[0])
    if not code.co_flags & inspect.CO_OPTIMIZED:  # a script or a class, whose only locals are loop variables
        for name in set(_variables([code])) - around:
            seen.pop(name, None)
    else:
        for name in running - around:
            seen.pop(name, None)
            seen |= _behind_loop_variable(name, frame)
    return seen | dict.fromkeys([*(around - running), *_variables(path[:-1])], OUT_OF_REACH)


def _loop_variables(frame: FrameType, child: CodeType) -> tuple[set[str], set[str]]:
    """The variables of the frame's comprehensions that ``child`` is written in, and of those now running.

    From Python 3.12 on a comprehension has no frame of its own. The instruction that clears each of its
    variables has the place of the whole comprehension in the source.
    """
    if sys.version_info < (3, 12) or not _is_nested(child):
        return set(), set()
    steps = list(dis.get_instructions(frame.f_code))
    clearings = [step for step in steps if step.opname == "LOAD_FAST_AND_CLEAR"]
    written = next((step for step in steps if step.argval is child), None)
    now = [step for step in steps if step.offset <= frame.f_lasti][-1]
    around = {step.argval for step in clearings if written and _spans(step, written)}
    return around, {step.argval for step in clearings if _spans(step, now)}


def _behind_loop_variable(name: str, frame: FrameType) -> dict[str, Any]:
    """The function's own variable of that name, if it has one, while a comprehension has taken its place.

    Python holds the value where nothing can read it. So it is known only if it was set once, to a literal.
    """
    steps = list(dis.get_instructions(frame.f_code))
    loops = [step for step in steps if step.opname == "LOAD_FAST_AND_CLEAR"]
    stores = [step for step in steps if "STORE_" in step.opname and name in (step.argval, *_names_of(step))]
    count = sum(not any(_spans(loop, step) for loop in loops) for step in stores)
    arguments = inspect.getargvalues(frame)
    if name in (*arguments.args, arguments.varargs, arguments.keywords) or count > 1:
        return {name: OUT_OF_REACH}
    if not count:
        return {}
    with suppress(OSError, SyntaxError, ValueError):
        [function] = ast.parse(textwrap.dedent(inspect.getsource(frame.f_code))).body
        for statement in getattr(function, "body", ()):
            for target in getattr(statement, "targets", ()):
                pairs = zip(getattr(target, "elts", ()), getattr(statement.value, "elts", ()))
                for left, right in [(target, statement.value), *pairs]:
                    if getattr(left, "id", None) == name:
                        return {name: ast.literal_eval(right)}
    return {name: OUT_OF_REACH}


def _names_of(step: dis.Instruction) -> tuple[Any, ...]:
    """Those that an instruction on two variables stores."""
    if not isinstance(step.argval, tuple):
        return ()
    return step.argval[:1] if "LOAD" in step.opname else step.argval


def _spans(outer: dis.Instruction, inner: dis.Instruction) -> bool:
    """Whether the source of one instruction holds that of another."""
    start, end = _ends(outer)
    return all(start <= place <= end for place in _ends(inner))


def _ends(step: dis.Instruction) -> tuple[tuple[int, int], tuple[int, int]]:
    """The line and column at which an instruction's source starts, and at which it ends."""
    place = step.positions or dis.Positions()
    return (place.lineno or 0, place.col_offset or 0), (place.end_lineno or 0, place.end_col_offset or 0)


def _enclosing_names(frame: FrameType) -> list[str]:
    """The variables of the functions around this one, found from the outermost one's name."""
    first, *attributes = frame.f_code.co_qualname.partition(".<locals>")[0].split(".")
    function = frame.f_globals.get(first)
    for attribute in attributes:
        function = getattr(function, attribute, None)
    code = getattr(inspect.unwrap(function), "__code__", None) if callable(function) else None
    if code is None or not (path := _path(code, frame.f_code)):
        return []
    return _variables([code, *path[:-1]])
