"""The legend of a figure or a panel."""

from __future__ import annotations

import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from .canvas import LITERAL, ink, is_own, short

_TITLE_WIDTH = 70  # characters in a line, below a figure; half of that within a panel
_LOOKS = ("get_color", "get_facecolor", "get_linestyle")


def legend(figure: Figure, ax: Axes | None, handles: list[Any], columns: int = 4, title: str = "") -> None:
    """Add a legend: below a figure of our own, or on the user's ``ax`` wherever it covers the least.

    If the panel has a legend already, the new entries and ``title`` join it.
    """
    # A leading _ would hide an entry.
    entries = [(handle, " " + short(handle.get_label(), 50)) for handle in handles]
    earlier = None if ax is None else ax.get_legend()
    if ax is not None and earlier is None and is_own(figure) and figure.axes == [ax] and figure.legends:
        earlier = figure.legends[0]
        ax = None
    title = textwrap.fill(title, _TITLE_WIDTH if ax is None else _TITLE_WIDTH // 2)
    theirs: list[Any] = []
    if earlier is not None:
        entries = _joined(earlier, entries)
        theirs = [text.get_text() for text in earlier.get_texts() if text.get_parse_math()]
        old = earlier.get_title().get_text()
        title = old if title in old else f"{old}\n{title}".strip()
        earlier.remove()
    handles, labels = [handle for handle, _ in entries], [label for _, label in entries]
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "title": title, "title_fontsize": "small"}
    if ax is None:
        made = figure.legend(handles, labels, loc="outside lower center", ncols=columns, **style)
    else:
        made = ax.legend(handles, labels, loc="best", labelcolor=ink(ax), **style)
        made.get_title().set_color(ink(ax))
    for text in [made.get_title(), *made.get_texts()]:
        if text.get_text() not in theirs:  # the user's own entries may be mathematics
            text.set(**LITERAL)


def _joined(earlier: Legend, entries: list[tuple[Any, str]]) -> list[tuple[Any, str]]:
    """The entries of a legend, and then those of the new ones that differ from them in label or look.

    One that differs only in its look is numbered.
    """
    old = list(zip(earlier.legend_handles, (text.get_text() for text in earlier.get_texts())))
    seen = {(_look(handle), label) for handle, label in old}
    for handle, label in entries:
        if (_look(handle), label) not in seen:
            namesakes = sum(known.partition(" (")[0] == label for _, known in old)
            old.append((handle, f"{label} ({namesakes + 1})" if namesakes else label))
    return old


def _look(handle: Any) -> str:
    return str([getattr(handle, getter)() for getter in _LOOKS if hasattr(handle, getter)])
