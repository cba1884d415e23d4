"""Array aliases, and the block sizes that keep work in the processor's cache."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)
TINY = 1e-300  # a floor for divisors, just above where doubles lose digits
CACHE_CELLS = 1 << 16  # float64 values in a block: half a megabyte
MAX_CELLS = 300_000_000  # float64 values in any one array: 2.4 GB
_SORTED_UP_TO = 256  # values; of more, a partition finds the median sooner
_ALWAYS_ROOM = 10_000_000  # cells


def has_room(cells: int) -> bool:
    """Whether that many float64 values can be had. Memory that is never written to takes no time."""
    try:
        return cells <= _ALWAYS_ROOM or np.empty(cells).size == cells
    except MemoryError:
        return False


def blocks(count: int, width: int, cells: int = CACHE_CELLS, least: int = 1) -> Iterable[slice]:
    """Cut ``count`` items of ``width`` values each into runs of about ``cells`` values."""
    step = max(least, cells // max(width, 1))
    if 0 < count <= step:
        return (slice(0, count),)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def golden_fractions(count: int) -> Array:
    """Numbers in [0, 1) that are spread evenly, in an order that falls in with no period of the data."""
    return np.arange(count) * ((5**0.5 - 1) / 2) % 1


def spread_rows(n: int, most: int) -> Array:
    """All n rows, or ``most`` of them without a random draw."""
    if n <= most:
        return np.arange(n)
    return ((np.arange(most) + golden_fractions(most)) * (n / most)).astype(np.intp)


def row_dots(a: Array, b: Array) -> Array:
    """sum a b along the last axis."""
    return (a[..., None, :] @ b[..., :, None])[..., 0, 0]


def median_size(values: Array) -> Array:
    """The median of |values| along the last axis, several times quicker than by numpy.median."""
    sizes = np.abs(values)
    n = sizes.shape[-1]
    if n <= _SORTED_UP_TO:
        sizes.sort(axis=-1)
        lower = sizes[..., (n - 1) // 2]
    else:
        sizes.partition(n // 2, axis=-1)
        lower = sizes[..., : (n + 1) // 2].max(axis=-1)
    return (lower + sizes[..., n // 2]) / 2
