"""How large a design may be. A fit needs up to three times the design's memory."""

from __future__ import annotations

MAX_COLUMNS = 5_000
MAX_CELLS = 300_000_000  # 2.4 GB of float64


def check_cells(rows: int, columns: int, culprit: str) -> None:
    """Refuse a matrix past the limits, before it is made."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise ValueError(
            f"The design would have {rows:,} rows and {columns:,} columns, past the limit of "
            f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. The widest term is {culprit}: "
            "drop or coarsen it, or use fewer rows."
        )
