"""Exact fits through random subsets of rows, drawn as robustbase and MASS draw them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import TINY, Array, blocks
from ...rng import RRandom, draw_uniform_rows
from ..basis import Basis, resistant_basis
from ..dummies import Cells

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


def shuffles(stream: RRandom, count: int, n: int) -> Iterator[Array]:
    """``count`` permutations by the rule of `draw_rows`, one position at a time; few are ever needed."""
    columns = draw_uniform_rows(stream, count, n)
    pools = np.tile(np.arange(n, dtype=np.int16 if n < 2**15 else np.intp), (count, 1))
    each = np.arange(count)
    for last, uniforms in zip(range(n - 1, -1, -1), columns):
        position = (uniforms * (last + 1)).astype(np.intp)
        yield pools[each, position]
        pools[each, position] = pools[:, last]


def random_fits(basis: Basis, count: int, stream: RRandom, tol: float) -> Array:
    """Thetas (count, p) through nonsingular subsets."""
    if (cells := Cells.of(basis.X)) is not None:
        sizes = [
            part.stop - part.start
            for part in blocks(count, max(basis.n, basis.p * basis.p // 8), _BATCH_CELLS)
        ]
        return np.concatenate(
            [
                _fits_by_cell(basis, cells, np.array(list(shuffles(stream, size, basis.n))), tol)
                for size in sizes
            ]
        )
    sizes = [part.stop - part.start for part in blocks(count, max(basis.n, basis.p**2), _BATCH_CELLS)]
    return np.concatenate(
        [fits_through(basis.Z, size, shuffles(stream, size, basis.n), tol).theta for size in sizes]
    )


def _fits_by_cell(basis: Basis, cells: Cells, offered: Array, tol: float) -> Array:
    """The same fits for the permutations ``offered`` (n, count), with the dummies taken out of the systems.

    A cell's first row is always independent of those before, and settles its dummy. Any later one counts by
    its difference from that first, in which only the other columns are left.
    """
    n, count = offered.shape
    G = cells.columns.stop - cells.columns.start
    each = np.arange(count)
    # Row n is one of zeros: the first of those without a dummy.
    firsts = np.full((count, G + 1), n)
    for rows in offered[::-1]:
        firsts[each, cells.codes[rows]] = rows
    firsts[:, G] = n
    others = np.delete(np.arange(basis.p), cells.columns)
    reduced = resistant_basis(np.asfortranarray(basis.X[:, others]), basis.y)
    if reduced.p < len(others) or (firsts[0, :G] == n).any():
        return np.empty((0, basis.p))
    Z = np.column_stack([reduced.Z, np.zeros(reduced.p + 1)])
    fits = fits_through(Z, count, offered, tol, lambda systems, rows: firsts[systems, cells.codes[rows]])
    beta = np.empty((len(fits.theta), basis.p))
    beta[:, others] = reduced.beta(fits.theta)
    beta[:, cells.columns] = np.take_along_axis(
        reduced.residuals(fits.theta), firsts[fits.complete, :G], axis=1
    )
    return basis.theta(beta)


class Systems(NamedTuple):
    """Those of a batch of systems that found p independent rows."""

    theta: Array  # (found, p)
    rows: Array  # (found, p)
    complete: Array  # marks them in the batch


def fits_through(
    Z: Array,
    count: int,
    offered: Iterable[Array],
    tol: float,
    less: Callable[[Array, Array], Array] | None = None,
) -> Systems:
    """Solve ``count`` systems, each from the first p independent rows offered to it.

    Z is (p + 1, n): the columns of the design, then y. Each item of ``offered`` (count,) holds one more row
    for every system. ``less`` gives, for some systems and their rows, other rows to subtract from them.

    Gram-Schmidt, a row at a time: the part of a new row that is orthogonal to the accepted ones is a
    direction in which the coefficients can move to fit it without disturbing those.
    """
    p = len(Z) - 1
    size = np.abs(Z[:p]).max(axis=1)
    # Above 1 only where a wild row was kept out of the basis.
    size = np.maximum(size.clip(max=1.0), TINY)
    theta = np.zeros((count, p))
    chosen = np.zeros((count, p), np.intp)
    complete = np.zeros(count, bool)
    live = np.arange(count)
    spanned = np.zeros((count, p, p))
    rank = np.zeros(count, np.intp)
    current = theta.copy()
    for step, rows in enumerate(offered):
        picked = Z[:, rows[live]].T
        if less is not None:
            picked -= Z[:, less(live, rows[live])].T
        x = picked[:, :p] / size
        known = spanned[:, : min(step, p)]
        left = x - np.einsum("mk,mkp->mp", np.einsum("mkp,mp->mk", known, x), known)
        length = np.sqrt(np.einsum("mp,mp->m", left, left))
        accept = length > tol * np.maximum(np.abs(x).max(axis=1), 1.0)
        inverse = np.where(accept, 1 / np.maximum(length, tol), 0.0)[:, None]
        left *= inverse
        current += left * inverse * (picked[:, p] - np.einsum("mp,mp->m", x, current))[:, None]
        spanned[np.arange(len(live)), rank] = left
        chosen[live, rank] = rows[live]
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
    return Systems(theta[complete] / size, chosen[complete], complete)


def _missing_directions(basis: Basis, rows: Array) -> Array:
    """(k, p): the directions of theta that these rows leave undetermined."""
    Q = basis.Z[:-1].take(rows, axis=1)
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
        reach = np.abs(basis.fitted(missing[0]))
        helpful = np.flatnonzero(reach > 0.5 * reach.max())
        rows = np.union1d(rows, stream.sample(helpful, min(_SPARE_ROWS, len(helpful))))
    return rows


def subsample(basis: Basis, size: int, stream: RRandom) -> Basis:
    """``size`` random rows, and the few more that full rank takes."""
    return basis.take(rows_of_full_rank(basis, stream.sample(basis.n, size), stream))
