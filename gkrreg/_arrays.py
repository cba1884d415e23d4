"""Array aliases, and the block sizes that keep work in the processor's cache."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)
TINY = 1e-300  # a floor for divisors, just above where doubles lose digits
CACHE_CELLS = 1 << 16  # float64 values in a block: half a megabyte
MAX_CELLS = 300_000_000  # float64 values in any one array: 2.4 GB
_SORTED_UP_TO = 256  # values; of more, a partition finds the median sooner
_ALWAYS_ROOM = 10_000_000  # cells
MAD_TO_SD = 1.4826  # 1 / Phi^-1(3/4)
LASTING_PROTOCOL = 4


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
    multiples = np.arange(count) * ((5**0.5 - 1) / 2)
    multiples -= np.floor(multiples)
    return multiples


def spread_rows(n: int, most: int) -> Array:
    """All n rows, or ``most`` of them without a random draw."""
    if n <= most:
        return np.arange(n)
    return ((np.arange(most) + golden_fractions(most)) * (n / most)).astype(np.intp)


def _row_dots(a: Array, b: Array) -> Array:
    return (a[..., None, :] @ b[..., :, None])[..., 0, 0]


# sum a b along the last axis. NumPy 2 has it in one call, which small fits notice.
row_dots: Callable[[Array, Array], Array] = getattr(np, "vecdot", _row_dots)


def median_abs(values: Array) -> Array:
    """The median of |values| along the last axis, several times quicker than by numpy.median."""
    sizes = np.abs(values, dtype=float)
    n = sizes.shape[-1]
    # Without a sign, doubles are in the order of their bits, and integers sort a fifth faster.
    bits = sizes.view(np.int64)
    if n <= _SORTED_UP_TO:
        bits.sort(axis=-1)
        lower = sizes[..., (n - 1) // 2]
    else:
        bits.partition(n // 2, axis=-1)
        lower = sizes[..., : (n + 1) // 2].max(axis=-1)
    return (lower + sizes[..., n // 2]) / 2


def padded(values: Array, present: Array) -> Array:
    """The ``values`` (count, ...) at the places marked in ``present`` (m, n), and zeros at the others."""
    out = np.zeros(present.shape + values.shape[1:])
    out[present] = values
    return out


def first_places(sizes: Array) -> Array:
    """(m, largest size): marks the first ``sizes`` (m,) places of each row."""
    return np.arange(sizes.max()) < sizes[:, None]


def has_two_values(y: Array) -> bool:
    """Or only one. The first rows mostly settle it."""
    return len(set(y[:20].tolist())) <= 2 and bool(((y == y.min()) | (y == y.max())).all())


class LastingPickle:
    """Under a later protocol, it is stored as a pickle within the pickle."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if int(protocol) > LASTING_PROTOCOL:
            return pickle.loads, (pickle.dumps(self, LASTING_PROTOCOL),)
        return super().__reduce_ex__(protocol)
