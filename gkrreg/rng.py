"""R's random stream (Mersenne Twister, inversion, rejection sampling), as of R 3.6 and later."""

from __future__ import annotations

import math
import secrets
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np
from scipy.special import ndtri

from . import _checks as check
from ._arrays import MAX_CELLS, Array, LastingPickle

_SEED_LIMIT = 2**31 - 1
_LOOP_UP_TO = 1000  # rows; from fewer, a plain loop draws sooner than NumPy's calls can
_FOLLOWED_FROM = 300  # draws of one sample; fewer are swapped sooner one by one
_MOST_TRIES = 1 << 15  # candidates that are looked at together, in the cache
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

    def _tries(self, n: int, count: int) -> tuple[Array, int]:
        """The next ``count`` candidates for an index below n, and the words that each takes."""
        each = (n - 1).bit_length() // 16 + 1
        tops = self._peek(count * each) >> 16
        values = tops[::each]
        for part in range(1, each):
            values = values << 16 | tops[part::each]
        values &= _mask(n)
        return values, each

    def _below(self, n: int, size: int) -> Array:
        """``size`` indices below ``n``, with replacement."""
        out, have = np.empty(size, np.int64), 0
        while have < size:
            need = size - have
            values, each = self._tries(n, min(int(1.05 * need * (_mask(n) + 1) / n) + 24, _MOST_TRIES))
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
        slots = self._shrinking(n, size)
        if size >= _FOLLOWED_FROM:
            return _pool_items(n, slots[None])[0]
        items, moved = [], dict[int, int]()
        for last, slot in zip(range(n - 1, -1, -1), slots.tolist()):
            items.append(moved.get(slot, slot))
            moved[slot] = moved.get(last, last)
        return np.array(items, np.int64)

    def _small_draws(
        self, n: int, count: int, rows: int, picks: int, skip_complete: bool
    ) -> tuple[Array, Array]:
        """The rows and the slots of `draw_resamples`, for an n so small that each try takes one word.

        Only the test of a slot against its shrinking limit is left to a loop.
        """
        limits = range(n, n - picks, -1)
        for_slots = sum((_mask(left) + 1) / left for left in limits)
        for_rows = rows * (_mask(n) + 1) / n
        words = self._peek(_enough(count * (for_rows + for_slots)))
        tops = np.right_shift(words, 16, out=np.empty(len(words), np.uint16), casting="unsafe")
        places = np.flatnonzero(tops & _mask(n) < n)
        passed = tops.take(places) & _mask(n)
        # Python reads its own arrays faster than NumPy's. A stage has the limits that share a mask.
        stages = [(array("H", (tops & mask).tobytes()), list(own)) for mask, own in groupby(limits, _mask)]
        row_places = places.data
        reach = _enough(for_slots)
        firsts = []  # for each resample, its first row among those `passed`
        slots = []
        used = 0
        for _ in range(count):
            first = bisect_left(row_places, used)
            if rows:
                used = row_places[first + rows - 1] + 1
            if skip_complete and np.bincount(passed[first : first + rows]).max() == 1:
                continue
            firsts.append(first)
            for values, own_limits in stages:
                candidates = iter(values[used : used + reach])
                for left in own_limits:
                    for value in candidates:
                        if value < left:
                            break
                        used += 1
                    slots.append(value)
                used += len(own_limits)
        self._skip(used)
        drawn = np.lib.stride_tricks.sliding_window_view(passed, rows)[firsts]
        return drawn, np.frombuffer(array("Q", slots), np.int64).reshape(len(firsts), picks)

    def _shrinking(self, n: int, size: int) -> Array:
        """Indices below n, n - 1, ..., n - size + 1."""
        out, left, stop = np.empty(size, np.int64), n, n - size
        while left > stop:
            need = left - max(stop, (_mask(left) + 1) // 2)
            course = _expected_limits(left, need)
            values, each = self._tries(left, len(course))
            # Whether a candidate passes depends on how many passed before it. From the expected course, each
            # round settles at least the first doubtful one, and in practice most.
            passed = values < course
            room = left - values
            while passed.tobytes() != (again := passed.cumsum() - passed < room).tobytes():
                passed = again
            taken = passed.nonzero()[0][:need]
            out[n - left : n - left + len(taken)] = values[taken]
            left -= len(taken)
            self._skip(each * (int(taken[-1]) + 1 if len(taken) == need else len(values)))
        return out


def _count(name: str, count: Any) -> int:
    count = check.integer(name, count, 0, MAX_CELLS)
    check.room(f"{name} = {count:,}", 4 * count)  # the words, and the steps that turn them into draws
    return count


def _mask(n: int) -> int:
    """The bits of a candidate for an index below n."""
    return (1 << (n - 1).bit_length()) - 1


def _enough(expected: float) -> int:
    """Tries that suffice if so many are expected. Their variance is less than that: this is 10 sd more."""
    return int(expected + 10 * math.sqrt(expected)) + 100


@lru_cache(maxsize=8)
def _expected_limits(left: int, need: int) -> Array:
    """The limit at each try, on average, until ``need`` have passed. It falls exponentially from ``left``."""
    span = _mask(left) + 1
    tries = min(int(1.05 * span * math.log(left / (left - need + 0.5))) + 24, _MOST_TRIES)
    return np.ceil(left * np.exp(np.arange(tries) / -span)).astype(np.int64)


def _as_uniforms(words: Array) -> Array:
    return np.maximum(words * 2.0**-32, 0.5 / (2**32 - 1))  # R never returns 0


def _pool_items(n: int, slots: Array) -> Array:
    """What lies in ``slots[:, k]`` at step k, when each step refills its slot from the pool's end.

    Step k moves the content of slot n - 1 - k. A slot holds its own number until a step refills it,
    so every item is found by following refills back in time, for all steps at once.
    """
    size = slots.shape[1]
    bits = size.bit_length()
    keys = slots << bits | np.arange(size)
    keys.sort(axis=1)
    by_slot = keys >> bits
    starts = size * np.arange(len(slots))[:, None]
    step = (keys & (1 << bits) - 1) + starts  # counted through all the samples
    is_refilled = np.zeros(slots.shape, bool)  # a later step takes the same slot
    is_refilled[:, :-1] = by_slot[:, 1:] == by_slot[:, :-1]
    last = np.flatnonzero(~is_refilled & (by_slot >= n - size))
    source = np.arange(slots.size)  # the step whose end slot first held what a step moves
    source[(starts + (n - 1) - by_slot).take(last)] = step.take(last)
    refills = np.flatnonzero(is_refilled)
    origin = step.take(refills)
    while (origin != (earlier := source[origin])).any():
        origin = earlier
    items = slots.copy()
    items.put(step.take(refills + 1), n - 1 - origin % max(size, 1))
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
    stream: RRandom, n: int, count: int, picks: int, rows: int | None = None, skip_complete: bool = False
) -> tuple[Array, Array]:
    """Draw ``count`` times: n rows with replacement, or so many ``rows``; then ``picks`` positions without.

    With ``skip_complete``, a resample that holds every row is left out, and draws no positions.
    """
    rows = n if rows is None else rows
    if not picks and not skip_complete:
        return stream._below(n, count * rows).reshape(count, rows), np.empty((count, 0), np.intp)
    if n <= _LOOP_UP_TO:
        drawn, slots = stream._small_draws(n, count, rows, picks, skip_complete)
        return drawn, _pool_items(n, slots)
    is_hashed = n > _HASH_ABOVE  # R may then use no pool
    drawn, picked = np.empty((count, rows), np.intp), np.empty((count, picks), np.int64)
    for own_rows, own_picks in zip(drawn, picked):
        own_rows[:] = stream._below(n, rows)  # and so many are never complete
        own_picks[:] = stream._distinct(n, picks) if is_hashed else stream._shrinking(n, picks)
    return drawn, picked if is_hashed else _pool_items(n, picked)


def seed_or_stream(name: str, seed: Any) -> int | RRandom:
    """Check a ``seed`` argument that is not None, for `as_stream` to use later."""
    return seed if isinstance(seed, RRandom) else check_seed(name, seed)
