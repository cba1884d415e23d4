"""Helpers for arrays: their type, robust summaries, and blocks that keep work in the processor's cache."""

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
SORTED_UP_TO = 256  # values; of more, a partition finds the median sooner
_ALWAYS_ROOM = 10_000_000  # cells
MAD_TO_SD = 1.4826  # 1 / Phi^-1(3/4)
LASTING_PROTOCOL = 4


def has_room(cells: int) -> bool:
    """Whether memory for that many float64 values is available.

    The trial array is never written to, so the check takes no time.
    """
    try:
        return cells <= _ALWAYS_ROOM or np.empty(cells).size == cells
    except MemoryError:
        return False


def blocks(count: int, width: int, cells: int = CACHE_CELLS, least: int = 1) -> Iterable[slice]:
    """Slices that cut ``count`` items, of ``width`` values each, into blocks of about ``cells`` values.

    Every block but the last has at least ``least`` items.
    """
    step = max(least, cells // max(width, 1))
    if 0 < count <= step:
        return (slice(0, count),)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def golden_fractions(count: int) -> Array:
    """Evenly spread numbers in [0, 1), which stand in for uniform draws where no seed may be used.

    They are the fractional parts of the multiples of the golden ratio, and so share no period with the data.
    """
    multiples = np.arange(count) * ((5**0.5 - 1) / 2)
    multiples -= np.floor(multiples)
    return multiples


def spread_rows(n: int, most: int) -> Array:
    """The positions of ``most`` rows spread evenly over n, or of all n if there are no more."""
    if n <= most:
        return np.arange(n)
    return ((np.arange(most) + golden_fractions(most)) * (n / most)).astype(np.intp)


def _row_dots(a: Array, b: Array) -> Array:
    return (a[..., None, :] @ b[..., :, None])[..., 0, 0]


# sum a b along the last axis. NumPy 2 has it in one call, which small fits notice.
row_dots: Callable[[Array, Array], Array] = getattr(np, "vecdot", _row_dots)


def float_or_array(values: Any) -> Any:
    """A single fit's number as a plain float, and a stack's numbers as they are."""
    return values if np.ndim(values) else float(values)


def unit_rows(rows: Array) -> Array:
    """Each row divided by its norm. It is scaled first, so that its squares cannot overflow."""
    rows = rows / np.maximum(np.abs(rows).max(axis=-1, keepdims=True), TINY)
    return rows / np.sqrt(np.maximum(row_dots(rows, rows), TINY))[..., None]


def median_abs(values: Array) -> Array:
    """The median of |values| along the last axis, several times quicker than by numpy.median."""
    sizes = np.abs(values, dtype=float)
    n = sizes.shape[-1]
    # Without a sign, doubles are in the order of their bits, and integers sort a fifth faster.
    bits = sizes.view(np.int64)
    if n <= SORTED_UP_TO:
        bits.sort(axis=-1)
        lower = sizes[..., (n - 1) // 2]
    else:
        bits.partition(n // 2, axis=-1)
        lower = sizes[..., : (n + 1) // 2].max(axis=-1)
    return (lower + sizes[..., n // 2]) / 2


def padded(values: Array, present: Array) -> Array:
    """An array (m, n, ...) with the ``values`` (count, ...) where ``present`` (m, n) is true, and else 0."""
    out = np.zeros(present.shape + values.shape[1:])
    out[present] = values
    return out


def first_places(sizes: Array) -> Array:
    """A mask (m, largest size) that is true in the first ``sizes`` (m,) places of each row."""
    return np.arange(sizes.max()) < sizes[:, None]


def largest(values: Array, count: int) -> Array:
    """The positions of the ``count`` largest values, the largest first."""
    chosen = np.arange(len(values))
    if count < len(values):
        chosen = np.sort(np.argpartition(-values, count)[:count])
    return chosen[np.argsort(-values[chosen], kind="stable")]


def last_of_level(values: Array, codes: Array) -> Array:
    """For each row (n,), the last of the ``values`` in its level. It is its own in a constant level."""
    last = np.zeros(codes.max() + 1, values.dtype)
    last[codes] = values
    return last[codes]


def has_two_values(y: Array) -> bool:
    """Whether y has at most two distinct values. Its first rows are usually enough to say no."""
    return len(set(y[:20].tolist())) <= 2 and bool(((y == y.min()) | (y == y.max())).all())


class LastingPickle:
    """A mixin that keeps an object's pickles readable under NumPy 1.

    From pickle's protocol 5 on, NumPy 2 writes arrays in a way that NumPy 1 cannot read. So under such a
    protocol, the object is stored as a pickle of protocol 4 within the outer one.
    """

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if int(protocol) > LASTING_PROTOCOL:
            return pickle.loads, (pickle.dumps(self, LASTING_PROTOCOL),)
        return super().__reduce_ex__(protocol)
