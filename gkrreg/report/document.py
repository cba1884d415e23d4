"""A report is a list of paragraphs and grids, and text, Markdown, LaTeX and HTML are four views of it."""

from __future__ import annotations

import html
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from tabulate import tabulate

from .._storage import Storable, stored
from .latex import escaped as _latex


@stored("grid")
@dataclass(frozen=True)
class Grid:
    """A table of finished cells, by column."""

    header: Sequence[str]
    columns: Sequence[Sequence[str]]
    labels: Sequence[str] | None = None
    wrap: int | None = None  # the longest line of text; further columns continue below
    left_header: bool = False
    hangs: bool = False  # the marks and spaces that end a cell keep their room, so that decimals line up
    rule: int = 0  # in LaTeX, a line is drawn after this many rows

    @classmethod
    def vector(cls, names: Sequence[str], cells: Sequence[str], wrap: int | None = None) -> Grid:
        """R's named vector: names above values, all columns of one width."""
        width = max(width_of(printable(text)) for text in (*names, *cells))
        return cls(names, [[cell.rjust(width)] for cell in cells], wrap=wrap)

    def rows(self, escape: Callable[[str], str] = str) -> list[list[str]]:
        columns = [[name, *cells] for name, cells in zip(self.header, self.columns)]
        if self.labels is not None:
            columns.insert(0, ["", *self.labels])
        return [[escape(printable(cell.strip())) for cell in row] for row in zip(*columns)]

    def text(self) -> str:
        if self.labels is None:
            labels = []
        else:
            labels = [["", *map(printable, self.labels)]]
        # Each column counts the space before it, which the first has only after labels.
        margin = max(map(width_of, labels[0])) if labels else -1
        chunks: list[list[list[str]]] = [[]]
        used = margin
        for name, cells in zip(map(printable, self.header), self.columns):
            cells = [printable(cell) for cell in cells]
            width = max(map(width_of, [name, *cells]))
            if self.wrap and chunks[-1] and used + 1 + width > self.wrap:
                chunks.append([])
                used = margin
            used += 1 + width
            chunks[-1].append([_padded(name, width, left=True) if self.left_header else name, *cells])
        return "\n".join(" ".join(row).rstrip() for chunk in chunks for row in _aligned(labels, chunk))

    def markup(self, style: str, escape: Callable[[str], str]) -> str:
        header, *body = self.rows(escape)
        if self.hangs and style != "pipe":
            for row, cells in zip([header, *body], [self.header, *zip(*self.columns)]):
                row[-len(cells) :] = [_hanging(printable(cell), style, escape) for cell in cells]
        align = ["right"] * len(self.columns)
        if self.labels is not None:
            align.insert(0, "left")
        # tabulate measures what is not ASCII by whether wcwidth is installed, so it only sees stand-ins.
        table = tabulate(
            [list(map(_in_ascii, row)) for row in body],
            list(map(_in_ascii, header)),
            style,
            disable_numparse=True,
            colalign=align,
        )
        lines = _restored(table, [header, *body]).split("\n")
        if style == "latex_raw" and 0 < self.rule < len(body):
            lines.insert(len(lines) - 2 - len(body) + self.rule, r"\hline")
        return "\n".join(lines)


def _hanging(cell: str, style: str, escape: Callable[[str], str]) -> str:
    """A cell whose end, such as its stars, lies in a box of fixed width, so that numbers align."""
    cell = cell.lstrip(" ")
    head = cell.rstrip(" ").rstrip("*†)]")
    tail = cell[len(head) :]
    if not head.strip():
        return escape(cell.strip())
    if style == "latex_raw":
        head = re.sub(r"(?<![^(\[ ])-(?=\d)", "−", head)
        return rf"{escape(head)}\makebox[{len(tail) / 2:g}em][l]{{{escape(tail.strip())}}}"
    box = f"display: inline-block; text-align: left; width: {len(tail)}ch"
    return f'{escape(head)}<span style="{box}">{escape(tail.strip())}</span>'


def width_of(text: str) -> int:
    """The columns that a terminal gives the text: 2 for an East Asian character, and 0 for an accent."""
    if text.isascii():
        return len(text)
    signs = (sign for sign in text if unicodedata.category(sign) not in ("Mn", "Me"))
    return sum(2 if unicodedata.east_asian_width(sign) in "WF" else 1 for sign in signs)


def _padded(text: str, width: int, left: bool) -> str:
    spaces = " " * (width - width_of(text))
    return text + spaces if left else spaces + text


def _aligned(labels: list[list[str]], columns: list[list[str]]) -> Iterable[tuple[str, ...]]:
    """The table's rows as lines of text, with the labels aligned left and the columns right."""
    padded = []
    for j, column in enumerate([*labels, *columns]):
        width = max(map(width_of, column))
        padded.append([_padded(cell, width, left=j < len(labels)) for cell in column])
    return zip(*padded)


# A run of what is not ASCII, or is the stand-in's own sign.
_FOREIGN = re.compile(r"(?:[^\x00-\x7f]|@)+")


def _in_ascii(cell: str) -> str:
    return _FOREIGN.sub(lambda run: "@" * max(width_of(run[0]), 1), cell)


def _restored(table: str, rows: list[list[str]]) -> str:
    runs = (run for row in rows for cell in row for run in _FOREIGN.findall(cell))
    return re.sub("@+", lambda _: next(runs), table)


Block = str | Grid  # "" is a blank line


def printable(text: str) -> str:
    """Show a line break or an escape code in a user's name as text."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def as_text(blocks: Iterable[Block]) -> str:
    return "\n".join(block if isinstance(block, str) else block.text() for block in blocks)


def _markdown(text: str) -> str:
    return html.escape(re.sub(r"([\\`*_\[\]|#~$^]|^[-+=]+(?=\s|$))", r"\\\1", text), quote=False)


def _floating(body: str, caption: str | None, label: str | None) -> str:
    """LaTeX's numbered table around the ``body``. Only a caption gives it a number, so it always has one."""
    for name, text in (("caption", caption), ("label", label)):
        if text is not None and not isinstance(text, str):
            raise TypeError(f"{name} must be a text; got {text!r}.")
    lines = [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{_latex(printable(caption or ''))}}}"]
    if label is not None:
        if not re.fullmatch(r"[\w:./+ -]+", label, re.ASCII):
            raise ValueError(
                f"label is {label!r}, but may hold ASCII letters, digits, spaces and : . / + - _ only. Write "
                'it like "tab:wages".'
            )
        lines.append(rf"\label{{{label}}}")
    return "\n".join([*lines, body, r"\end{table}"])


@stored("summary")
@dataclass(frozen=True, repr=False, eq=False)
class Summary(Storable):
    """What ``summary()`` returns. Printing it gives R's table, and notebooks show it as HTML.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> summary = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").summary()
    >>> summary.r_squared.round(4).to_dict()
    {'r2': -0.1219, 'r2_weighted': 0.5499}
    """

    _blocks: list[Block]

    def __repr__(self) -> str:
        return as_text(self._blocks)

    def _parts(self) -> list[list[str] | Grid]:
        """Grids, and paragraphs as lists of lines. Rules drawn in text are left out."""
        parts: list[list[str] | Grid] = [[]]
        for block in self._blocks:
            if isinstance(block, Grid):
                parts += [block, []]
                continue
            # An indented line continues the one before.
            for line in re.split(r"\n(?![ \t])", block):
                if not line:
                    parts.append([])
                elif line.strip("-") and isinstance(parts[-1], list):
                    parts[-1].append(" ".join(line.split()))
        return [part for part in parts if part]

    def _export(
        self, style: str, cell: Callable[[str], str], paragraph: Callable[[list[str]], str]
    ) -> list[str]:
        return [p.markup(style, cell) if isinstance(p, Grid) else paragraph(p) for p in self._parts()]

    def to_markdown(self) -> str:
        """The summary as Markdown with pipe tables.

        Returns
        -------
        str
            Names and levels are escaped, so that they show as text.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> markdown = lm("calls ~ year", load_dataset("belgium_calls")).summary().to_markdown()
        """
        return "\n\n".join(self._export("pipe", _markdown, lambda lines: "  \n".join(map(_markdown, lines))))

    def to_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """The summary as a LaTeX fragment that needs no packages.

        Parameters
        ----------
        caption : str, optional
            Plain text, which is escaped. With a caption or a label, the fragment is a numbered ``table``.
        label : str, optional
            The name by which LaTeX refers to it, such as ``"tab:wages"``.

        Returns
        -------
        str
            Names and levels are escaped, so that they show as text.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> latex = lm("calls ~ year", load_dataset("belgium_calls")).summary().to_latex()
        """
        parts = self._export("latex_raw", _latex, lambda lines: " \\\\\n".join(map(_latex, lines)))
        body = "\n\n".join(f"\\medskip\\noindent\n{part}" for part in parts)
        return body if caption is None and label is None else _floating(body, caption, label)

    def to_html(self) -> str:
        """The summary as an HTML fragment.

        Returns
        -------
        str
            Names and levels are escaped, so that they show as text.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> html = lm("calls ~ year", load_dataset("belgium_calls")).summary().to_html()
        """
        body = "\n".join(
            self._export(
                "unsafehtml", html.escape, lambda lines: f"<p>{'<br>'.join(map(html.escape, lines))}</p>"
            )
        )
        # The classes stop a notebook's MathJax from reading $...$ in a column name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">\n{body}\n</div>'

    def _repr_html_(self) -> str:
        return self.to_html()
