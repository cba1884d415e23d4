"""The chain of migrations. Each step converts the plain state of one format to the next, in place.

Nothing outside this folder knows what an earlier release stored.
"""

from __future__ import annotations

from typing import Any

from . import from_1, from_2

_STEPS = [from_1.migrate, from_2.migrate]
FORMAT = len(_STEPS) + 1


def migrate(state: dict[str, Any], format: int) -> None:
    """Bring the ``state`` of a result from that format to the present one."""
    for step in _STEPS[format - 1 :]:
        step(state)
