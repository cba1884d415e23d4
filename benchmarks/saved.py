"""Read the tables that ``python -m benchmarks --save`` wrote."""

import pandas as pd

from . import RESULTS


def saved(benchmark, title, keys=1):
    """The table under that title, as text. Its first ``keys`` columns are its index."""
    page = (RESULTS / f"{benchmark}.md").read_text(encoding="utf-8")
    _, found, rest = page.partition(f"\n## {title}\n\n")
    if not found:
        raise ValueError(
            f"results/{benchmark}.md has no table {title!r}. Run: python3 run.py bench --save {benchmark}"
        )
    header, _, *lines = rest.split("\n\n")[0].splitlines()
    table = pd.DataFrame([cells(line) for line in lines], columns=cells(header))
    return table.set_index(list(table.columns[:keys]))


def cells(line):
    return [cell.strip() for cell in line.strip("|").split("|")]


def pairs(table):
    """Two tables of numbers, from cells such as ``0.032 / 0.944``."""
    first = table.map(lambda cell: float(cell.split(" / ")[0]))
    second = table.map(lambda cell: float(cell.split(" / ")[1]))
    return first, second
