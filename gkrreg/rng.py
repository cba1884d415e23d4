"""R's random stream (Mersenne Twister, inversion, rejection sampling), as of R 3.6 and later."""

from __future__ import annotations

import itertools
import math
import operator
import secrets
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import ndtri

from . import _checks as check
from ._arrays import MAX_CELLS, Array, LastingPickle

_SEED_LIMIT = 2**31 - 1
_LOOP_UP_TO = 150  # rows of a resample
_VECTORISE_FROM = 1000  # draws without replacement; fewer are quicker in a plain loop
_HASH_ABOVE = 10**7  # R changes its method for larger pools


class RRandom(LastingPickle):
    """The random numbers that R gives after ``set.seed(seed)``.

    Pass one wherever a ``seed`` goes and it is advanced, so a whole R simulation
    can be ported draw for draw. It shares no state with NumPy's generators. One call makes
    300 million draws at most. The manual has an example, in :ref:`porting:Seeds`.

    Parameters
    ----------
    seed : int
        Between -(2**31 - 1) and 2**31 - 1, as in R.

    Examples
    --------
    >>> from gkrreg import RRandom
    >>> stream = RRandom(1)
    >>> stream.runif(3).round(4)
    array([0.2655, 0.3721, 0.5729])
    >>> stream.rnorm(2).round(4)
    array([1.3298, 1.2724])
    """

    def __init__(self, seed: int) -> None:
        self._seed = check_seed("seed", seed)
        self._twister: np.random.MT19937 | None = None  # seeded at the first draw; many fits make none
        self._unread: Array = np.empty(0, np.int64)

    def __repr__(self) -> str:
        return f"RRandom({self._seed})" if self._twister is None else f"<RRandom({self._seed}), advanced>"

    def runif(self, n: int, min: float = 0.0, max: float = 1.0) -> Array:
        """R's ``runif``: uniform random numbers.

        Parameters
        ----------
        n : int
            How many.
        min, max : float
            The limits that they lie between.

        Returns
        -------
        ndarray of shape (n,)
            The draws.

        Examples
        --------
        >>> from gkrreg import RRandom
        >>> RRandom(42).runif(2, 0, 10).round(3)
        array([9.148, 9.371])
        """
        n = _count("n", n)
        low = check.number("min", min)
        high = check.number("max", max, least=low)
        if low == high:  # R draws nothing
            return np.full(n, low)
        return low + (high - low) * self._uniforms(n)

    def rnorm(self, n: int, mean: Any = 0.0, sd: Any = 1.0) -> Array:
        """R's ``rnorm``: normal random numbers.

        Parameters
        ----------
        n : int
            How many.
        mean, sd : float or array_like of shape (n,)
            Their mean and standard deviation.

        Returns
        -------
        ndarray of shape (n,)
            The draws.

        Examples
        --------
        >>> from gkrreg import RRandom
        >>> RRandom(1).rnorm(2, mean=10).round(4)
        array([ 9.3735, 10.1836])
        """
        n = _count("n", n)
        mean, sd = (
            np.full(n, check.number(name, value)) if np.ndim(value) == 0 else check.vector(name, value, n)
            for name, value in (("mean", mean), ("sd", sd))
        )
        if (sd < 0).any():
            raise ValueError("sd must be at least 0.")
        drawn = sd > 0  # R draws nothing for the others
        u = self._uniforms(2 * int(drawn.sum()))
        mean[drawn] += sd[drawn] * ndtri((np.floor(2**27 * u[::2]) + u[1::2]) / 2**27)
        return mean

    def sample(self, n: Any, size: int | None = None, replace: bool = False) -> Array:
        """R's ``sample``, counted from 0.

        Parameters
        ----------
        n : int or array_like
            Draw from 0, ..., n - 1, or from these items.
        size : int, optional
            How many; all of them by default, which gives a permutation.
        replace : bool
            Whether an item can be drawn again.

        Returns
        -------
        ndarray of shape (size,)
            The items drawn.

        Examples
        --------
        >>> from gkrreg import RRandom
        >>> RRandom(1).sample(10, 4) + 1
        array([9, 4, 7, 1])
        """
        if np.ndim(n) > 0:
            return np.asarray(n)[self.sample(len(n), size, replace)]
        n = check.integer("n", n, 1, 2**47)
        size = _count("size", n if size is None else size)
        if check.flag("replace", replace):
            return self._below(n, size)
        if size > n:
            raise ValueError(f"size ({size}) exceeds n ({n}); lower it or pass replace=True.")
        return self._distinct(n, size)

    def __getstate__(self) -> dict[str, Any]:
        twister = None if self._twister is None else self._twister.state["state"]
        return {"format": 1, "seed": self._seed, "twister": twister, "unread": self._unread}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._seed, self._unread = state["seed"], state["unread"]
        self._twister = state["twister"] and _twister(state["twister"]["key"], state["twister"]["pos"])

    # Rejection sampling cannot know how many words it needs, so it looks ahead and then skips
    # exactly as many as R would have used.

    def _peek(self, count: int) -> Array:
        if count > len(self._unread):
            if self._twister is None:
                self._twister = _twister(_initial_key(self._seed), 624)
            fresh = self._twister.random_raw(count - len(self._unread) + 2048).view(np.int64)
            self._unread = np.concatenate([self._unread, fresh]) if len(self._unread) else fresh
        return self._unread[:count]

    def _skip(self, count: int) -> None:
        self._unread = self._unread[count:]

    def _words(self, count: int) -> Array:
        words = self._peek(count)
        self._skip(count)
        return words

    def _uniforms(self, count: int) -> Array:
        return _as_uniforms(self._words(count))

    def _tries(self, bits: int, count: int) -> tuple[Array, int]:
        """The next ``count`` candidates of ``bits`` bits, and the words that each takes."""
        each = bits // 16 + 1
        tops = self._peek(count * each) >> 16
        values = tops[::each]
        for part in range(1, each):
            values = values << 16 | tops[part::each]
        values &= (1 << bits) - 1
        return values, each

    def _below(self, n: int, size: int) -> Array:
        """``size`` indices below ``n``, with replacement."""
        bits, out, have = (n - 1).bit_length(), np.empty(size, np.int64), 0
        while have < size:
            need = size - have
            values, each = self._tries(bits, min(int(1.05 * need * (1 << bits) / n) + 24, 1 << 15))
            taken = (values < n).nonzero()[0][:need]
            out[have : have + len(taken)] = values[taken]
            have += len(taken)
            self._skip(each * (int(taken[-1]) + 1 if have == size else len(values)))
        return out

    def _distinct(self, n: int, size: int) -> Array:
        """``size`` indices below ``n``, without replacement."""
        if n > _HASH_ABOVE and size <= n / 2:
            seen: dict[int, None] = {}
            while len(seen) < size:
                seen.update(dict.fromkeys(self._below(n, size - len(seen)).tolist()))
            return np.fromiter(seen, np.int64, size)
        if size >= _VECTORISE_FROM:
            return _pool_items(n, self._shrinking(n, size))
        return np.array(self._small_draws(n, 1, 0, size)[1], np.int64)

    def _small_draws(self, n: int, count: int, rows: int, picks: int) -> tuple[list[int], list[int]]:
        """``count`` times: ``rows`` indices below n with replacement, then ``picks`` without.

        A plain loop, which for a few dozen draws beats the fixed cost of NumPy's calls.
        """
        drawn: list[int] = []
        picked: list[int] = []
        batches: list[Iterator[int]] = []
        size = count * (rows + picks) * (2 if n <= 1 << 15 else 4) + 16

        def more() -> Iterator[int]:
            self._skip(size if batches else 0)
            batches.append(iter((self._peek(size) >> 16).tolist()))
            return batches[-1]

        halves = itertools.chain.from_iterable(iter(more, None))  # the top halves of the words, without end
        steps = [(left, *_candidates(halves, left)) for left in range(n, n - max(picks, 1), -1)]
        _, full_mask, full_source = steps[0]
        for _ in range(count):
            stop = len(drawn) + rows
            for value in full_source if rows else ():
                if (index := value & full_mask) < n:
                    drawn.append(index)
                    if len(drawn) == stop:
                        break
            moved: dict[int, int] = {}
            for left, mask, source in steps[:picks]:
                for value in source:
                    if (index := value & mask) < left:
                        break
                picked.append(moved.get(index, index))
                moved[index] = moved.get(left - 1, left - 1)
        self._skip(size - operator.length_hint(batches[-1]) if batches else 0)
        return drawn, picked

    def _shrinking(self, n: int, size: int) -> Array:
        """Indices below n, n - 1, ..., n - size + 1."""
        parts, left, stop = [], n, n - size
        while left > stop:
            bits = (left - 1).bit_length()
            need = left - max(stop, (1 << bits) // 2)
            # So many tries are expected to bring the limit down by `need`, since it falls exponentially.
            expected = (1 << bits) * math.log(left / (left - need + 0.5))
            values, each = self._tries(bits, min(int(1.03 * expected) + 24, 1 << 15))
            values = values.astype(np.int32 if bits < 32 else np.int64)
            # Whether a candidate passes depends on how many passed before it. From that expected course,
            # each round settles at least the first doubtful one, and in practice most.
            passed = values < left * np.exp(np.arange(len(values), dtype=np.float32) / -(1 << bits))
            while not np.array_equal(
                passed, again := values + passed.cumsum(dtype=values.dtype) - passed < left
            ):
                passed = again
            taken = passed.nonzero()[0][:need]
            parts.append(values[taken])
            left -= len(taken)
            self._skip(each * (int(taken[-1]) + 1 if len(taken) == need else len(values)))
        return np.concatenate(parts, dtype=np.int64)


def _count(name: str, count: Any) -> int:
    count = check.integer(name, count, 0, MAX_CELLS)
    check.room(f"{name} = {count:,}", 4 * count)  # the words, and the steps that turn them into draws
    return count


def _candidates(halves: Iterator[int], n: int) -> tuple[int, Iterator[int]]:
    """The mask for an index below n, and the values to apply it to."""
    bits = (n - 1).bit_length()
    if bits >= 16:
        halves = (reduce(lambda a, b: a << 16 | b, part) for part in zip(*[halves] * (bits // 16 + 1)))
    return (1 << bits) - 1, halves


def _as_uniforms(words: Array) -> Array:
    return np.maximum(words * 2.0**-32, 0.5 / (2**32 - 1))  # R never returns 0


def _pool_items(n: int, slots: Array) -> Array:
    """What lies in ``slots[k]`` at step k, when each step refills its slot from the pool's end.

    Step k moves the content of slot n - 1 - k. A slot holds its own number until a step refills it,
    so every item is found by following refills back in time, for all steps at once.
    """
    size = len(slots)
    by_slot, step = np.divmod(np.sort(slots * size + np.arange(size)), size)
    repeat = by_slot[1:] == by_slot[:-1]
    last = np.append(~repeat, True) & (by_slot >= n - size)
    source = np.arange(size)  # the step whose end slot first held what step k moves
    source[n - 1 - by_slot[last]] = step[last]
    while not np.array_equal(source, deeper := source[source]):
        source = deeper
    items = slots.copy()
    items[step[1:][repeat]] = n - 1 - source[step[:-1][repeat]]
    return items


def _initial_key(seed: int) -> Array:
    """The Mersenne Twister's state after ``set.seed(seed)``.

    R iterates x <- 69069 x + 1 mod 2**32 and drops the first 51 values. This is the same in closed form.
    """
    powers = np.full(675, 69069, np.uint32).cumprod(dtype=np.uint32)
    sums = powers.cumsum(dtype=np.uint32) - powers + np.uint32(1)
    return (powers * np.uint32(seed % 2**32) + sums)[51:]


class _Unseeded(np.random.bit_generator.ISeedSequence):
    """A seed that skips NumPy's own seeding, which would take a tenth of a small fit's time for nothing."""

    def generate_state(self, n_words: int, dtype: Any = None) -> Any:
        return [0] * n_words


def _twister(key: Array, position: int) -> np.random.MT19937:
    twister = np.random.MT19937(_Unseeded())  # type: ignore[arg-type]
    twister.state = {"bit_generator": "MT19937", "state": {"key": key.tolist(), "pos": position}}
    return twister


def check_seed(name: str, seed: Any) -> int:
    return check.integer(name, seed, -_SEED_LIMIT, _SEED_LIMIT)


def fresh_seed() -> int:
    return secrets.randbelow(_SEED_LIMIT)


def as_stream(seed: Any) -> RRandom:
    """The stream that a ``seed`` argument stands for: itself, ``set.seed(seed)``, or a fresh one."""
    if isinstance(seed, RRandom):
        return seed
    return RRandom(fresh_seed() if seed is None else check_seed("seed", seed))


def draw_uniform_rows(stream: RRandom, count: int, n: int) -> Iterator[Array]:
    """Use up ``count`` rows of ``n`` uniforms. Yields their columns, converting only those that are read."""
    return map(_as_uniforms, stream._words(count * n).reshape(count, n).T)


def draw_resamples(
    stream: RRandom, n: int, count: int, picks: int, skip_complete: bool = False
) -> tuple[Array, Array]:
    """Draw ``count`` resamples: each has n rows with replacement, then ``picks`` positions without.

    With ``skip_complete``, a resample that holds every row is left out, and draws no positions.
    """
    if not picks and not skip_complete:
        return stream._below(n, count * n).reshape(count, n), np.empty((count, 0), np.intp)
    if n <= _LOOP_UP_TO and not skip_complete:
        drawn, picked = stream._small_draws(n, count, n, picks)
        return np.array(drawn, np.intp).reshape(count, n), np.array(picked, np.intp).reshape(count, picks)
    rows, chosen, kept = np.empty((count, n), np.intp), np.empty((count, picks), np.intp), 0
    for _ in range(count):
        rows[kept] = stream._below(n, n)
        if not (skip_complete and np.bincount(rows[kept]).max() == 1):
            chosen[kept] = stream._distinct(n, picks)
            kept += 1
    return rows[:kept], chosen[:kept]


def seed_or_stream(name: str, seed: Any) -> int | RRandom:
    """Check a ``seed`` argument that is not None, for `as_stream` to use later."""
    return seed if isinstance(seed, RRandom) else check_seed(name, seed)
