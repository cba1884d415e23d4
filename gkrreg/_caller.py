"""Find the user's frame: warnings point at it, and formulas take names from it."""

from __future__ import annotations

import sys
from collections import ChainMap
from types import FrameType
from typing import Any

_PASSED_THROUGH = ("gkrreg", "functools")  # functools: lazy attributes run inside cached_property


def outside_frame() -> tuple[FrameType, int]:
    """The nearest frame outside the package, and its ``stacklevel`` as seen by whoever asks."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _PASSED_THROUGH:
        frame, level = frame.f_back, level + 1
    return frame, level


def caller_scope() -> ChainMap[str, Any]:
    """The variables visible at the user's line."""
    frame = outside_frame()[0]
    spaces = [dict(frame.f_locals)]
    while frame.f_back and frame.f_code.co_name in ("<listcomp>", "<dictcomp>", "<setcomp>"):  # Python 3.11
        frame = frame.f_back
        spaces.append(dict(frame.f_locals))
    return ChainMap(*spaces, frame.f_globals)
