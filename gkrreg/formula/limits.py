"""How large a design may be. A fit needs up to three times the design's memory."""

from __future__ import annotations

from dataclasses import dataclass

from .._arrays import MAX_CELLS, has_room

MAX_COLUMNS = 5_000
TO_ABSORB = "A factor that is only a control can be absorbed, as in y ~ x | firm."


class LimitError(ValueError):
    """The design would be too large."""


def check_cells(rows: int, columns: int, culprit: str) -> None:
    """Refuse a matrix past the limits, before it is made."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise LimitError(
            f"The design would have {rows:,} rows and {columns:,} columns, past the limit of "
            f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. The widest term is {culprit}: "
            f"drop or coarsen it, or use fewer rows. {TO_ABSORB}"
        )


def check_room(cells: int, culprit: str) -> None:
    """Refuse work that is within the limits but cannot get its memory, before it is begun."""
    if not has_room(cells):
        raise LimitError(
            f"The model needs {8 * cells / 1e9:.2g} GB more memory, past the limit of this machine or "
            f"process. The widest term is {culprit}: drop or coarsen it, or use fewer rows."
        )


@dataclass
class CellBudget:
    """The cells of the bases computed so far. Several can pass the limit together."""

    cells: int = 0

    def claim(self, rows: int, columns: int, culprit: str, training: bool) -> None:
        check_cells(rows, columns, culprit)
        self.cells += rows * columns
        if self.cells > MAX_CELLS:
            raise LimitError(
                f"With {culprit}, the terms would have {self.cells:,} cells, past the limit of "
                f"{MAX_CELLS:,}. Drop or coarsen some, or use fewer rows."
            )
        # The design will hold all of them again, and in a fit so will its orthonormal basis.
        check_room(rows * columns + (2 if training else 1) * self.cells, culprit)
