"""Exact fits through random subsets of rows, drawn as robustbase and MASS draw them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..._arrays import TINY, Array, blocks
from ...rng import RRandom, draw_uniform_rows
from ..basis import Basis

_SPARE_ROWS = 9  # added for each direction that a subsample lacks, so that one outlier cannot decide it
_LACKING = 1e-12  # a direction with this share of the largest eigenvalue is rounding error
_BATCH_CELLS = 1 << 20  # of the permutations, or the Gram-Schmidt bases, of one batch of subsets


def draw_rows(uniforms: Array, n: int) -> Array:
    """Distinct rows: take the entry at floor(U * length) of a list, and move the last entry there."""
    moved: dict[int, int] = {}
    rows = []
    for taken, position in enumerate((uniforms * (n - np.arange(len(uniforms)))).astype(int).tolist()):
        rows.append(moved.get(position, position))
        moved[position] = moved.get(n - 1 - taken, n - 1 - taken)
    return np.array(rows)


def _shuffles(stream: RRandom, count: int, n: int) -> Iterator[Array]:
    """``count`` permutations by the rule of `draw_rows`, one position at a time; few are ever needed."""
    columns = draw_uniform_rows(stream, count, n)
    pools = np.tile(np.arange(n, dtype=np.int16 if n < 2**15 else np.intp), (count, 1))
    each = np.arange(count)
    for last, uniforms in zip(range(n - 1, -1, -1), columns):
        position = (uniforms * (last + 1)).astype(np.intp)
        yield pools[each, position]
        pools[each, position] = pools[:, last]


def random_fits(Z: Array, count: int, stream: RRandom, tol: float) -> Array:
    """Coefficients (count, p) through nonsingular subsets. Z holds the columns of the design, then y."""
    n = Z.shape[1]
    p = len(Z) - 1
    sizes = [part.stop - part.start for part in blocks(count, max(n, p * p), _BATCH_CELLS)]
    return np.concatenate([fits_through(Z, size, _shuffles(stream, size, n), tol) for size in sizes])


def fits_through(Z: Array, count: int, offered: Iterable[Array], tol: float) -> Array:
    """Solve ``count`` systems, each from the first p independent rows offered to it. Drops those left short.

    Z is (p + 1, n), and each item of ``offered`` (count,) holds one more row for every system.

    Gram-Schmidt, a row at a time: the part of a new row that is orthogonal to the accepted ones is a
    direction in which the coefficients can move to fit it without disturbing those.
    """
    p = len(Z) - 1
    size = np.abs(Z[:p]).max(axis=1)
    # Above 1 only where a wild row was kept out of the basis.
    size = np.maximum(size.clip(max=1.0), TINY)
    theta = np.zeros((count, p))
    complete = np.zeros(count, bool)
    live = np.arange(count)
    spanned = np.zeros((count, p, p))
    rank = np.zeros(count, np.intp)
    current = theta.copy()
    for step, rows in enumerate(offered):
        picked = Z[:, rows[live]].T
        x = picked[:, :p] / size
        known = spanned[:, : min(step, p)]
        left = x - np.einsum("mk,mkp->mp", np.einsum("mkp,mp->mk", known, x), known)
        length = np.sqrt(np.einsum("mp,mp->m", left, left))
        accept = length > tol * np.maximum(np.abs(x).max(axis=1), 1.0)
        inverse = np.where(accept, 1 / np.maximum(length, tol), 0.0)[:, None]
        left *= inverse
        current += left * inverse * (picked[:, p] - np.einsum("mp,mp->m", x, current))[:, None]
        spanned[np.arange(len(live)), rank] = left
        rank += accept
        if (done := rank == p).any():
            theta[live[done]] = current[done]
            complete[live[done]] = True
            live = live[~done]
            spanned = spanned[~done]
            rank = rank[~done]
            current = current[~done]
            if not len(live):
                break
    return theta[complete] / size


def _missing_directions(basis: Basis, rows: Array) -> Array:
    """(k, p): the directions of theta that these rows leave undetermined."""
    Q = basis.Z[:-1, rows]
    Q = Q / np.maximum(np.abs(Q).max(axis=0), 1.0)
    values, vectors = np.linalg.eigh(Q @ Q.T)
    return vectors[:, values <= _LACKING * values[-1]].T


def has_full_rank(basis: Basis, rows: Array) -> bool:
    """Whether these rows alone determine every coefficient."""
    return not len(_missing_directions(basis, rows))


def rows_of_full_rank(basis: Basis, rows: Array, stream: RRandom) -> Array:
    """``rows``, joined by a few others for each rare factor level that they miss."""
    for _ in range(basis.p):
        missing = _missing_directions(basis, rows)
        if not len(missing):
            break
        reach = np.abs(missing[0] @ basis.Z[:-1])
        helpful = np.flatnonzero(reach > 0.5 * reach.max())
        rows = np.union1d(rows, stream.sample(helpful, min(_SPARE_ROWS, len(helpful))))
    return rows


def subsample(basis: Basis, size: int, stream: RRandom) -> Basis:
    """``size`` random rows, and the few more that full rank takes."""
    return basis.take(rows_of_full_rank(basis, stream.sample(basis.n, size), stream))
