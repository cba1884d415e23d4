"""Exact fits through random subsets of rows, drawn as robustbase and MASS draw them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import TINY, Array, blocks
from ...algebra.basis import Basis, resistant_basis
from ...algebra.dummies import FactorDummies
from ...rng import RRandom, draw_uniform_rows

_SPARE_ROWS = 9  # added for each direction that a subsample lacks, so that one outlier cannot decide it
_LACKING = 1e-12  # a direction with this share of the largest eigenvalue is rounding error
_BATCH_CELLS = 1 << 20  # of the permutations, or the Gram-Schmidt bases, of one batch of subsets


def draw_rows(uniforms: Array, n: int) -> Array:
    """One distinct row out of n for each of the uniforms U, drawn as robustbase does.

    Each draw takes the entry at floor(U * length) of a list of the rows, and moves the last entry there.
    """
    moved: dict[int, int] = {}
    rows = []
    for taken, position in enumerate((uniforms * (n - np.arange(len(uniforms)))).astype(int).tolist()):
        rows.append(moved.get(position, position))
        moved[position] = moved.get(n - 1 - taken, n - 1 - taken)
    return np.array(rows)


def shuffles(stream: RRandom, count: int, n: int) -> Iterator[Array]:
    """``count`` permutations of n rows, by the rule of `draw_rows`.

    It yields the first row of each, then the second, and so on, since only the first few are ever needed.
    """
    columns = draw_uniform_rows(stream, count, n)
    pools = np.tile(np.arange(n, dtype=np.int16 if n < 2**15 else np.intp), (count, 1))
    each = np.arange(count)
    for last, uniforms in zip(range(n - 1, -1, -1), columns):
        position = (uniforms * (last + 1)).astype(np.intp)
        yield pools[each, position]
        pools[each, position] = pools[:, last]


def random_fits(bases: list[Basis], count: int, stream: RRandom, tol: float) -> list[Array]:
    """For each basis, the thetas (count, p) of exact fits through random nonsingular subsets of rows.

    The bases have one shape, and all are offered their rows in the same random orders. Neighbours with
    one design therefore get the same subsets, and are solved together.
    """
    n, p = bases[0].X.shape
    designs = [[bases[0]]]
    for basis in bases[1:]:
        if np.array_equal(basis.X, designs[-1][0].X):
            designs[-1].append(basis)
        else:
            designs.append([basis])
    cells = [FactorDummies.of(alike[0].X) for alike in designs]
    found = []
    for part in blocks(count, max(n, p * p if None in cells else p * p // 8), _BATCH_CELLS):
        size = part.stop - part.start
        thetas: list[Array] = []
        for alike, own, offered in zip(
            designs, cells, itertools.tee(shuffles(stream, size, n), len(designs))
        ):
            if own is None:
                Z = np.vstack([alike[0].Q, *(basis.y for basis in alike)])
                thetas.extend(fits_through(Z, p, size, offered, tol).theta)
            else:
                orders = np.array(list(offered))
                thetas.extend(_fits_by_cell(basis, own, orders, tol) for basis in alike)
        found.append(thetas)
    return [np.concatenate(parts) for parts in zip(*found)]


def _fits_by_cell(basis: Basis, cells: FactorDummies, offered: Array, tol: float) -> Array:
    """The exact fits for the permutations ``offered`` (n, count), with one factor's dummies eliminated.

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
    [theta], complete = fits_through(
        Z, reduced.p, count, offered, tol, lambda systems, rows: firsts[systems, cells.codes[rows]]
    )
    beta = np.empty((len(theta), basis.p))
    beta[:, others] = reduced.beta(theta)
    beta[:, cells.columns] = np.take_along_axis(reduced.residuals(theta), firsts[complete, :G], axis=1)
    return basis.theta(beta)


class SubsetFits(NamedTuple):
    """The solutions of those systems of a batch that found p independent rows."""

    theta: Array  # (responses, found, p)
    complete: Array  # marks them in the batch


def fits_through(
    Z: Array,
    p: int,
    count: int,
    offered: Iterable[Array],
    tol: float,
    less: Callable[[Array, Array], Array] | None = None,
) -> SubsetFits:
    """Solve ``count`` systems, each from the first p independent rows offered to it.

    Z holds the p columns of the design, then one or more responses. Each item of ``offered`` (count,) holds
    one more row for every system. ``less`` gives, for some systems and their rows, other rows to subtract.

    Gram-Schmidt, a row at a time: the part of a new row that is orthogonal to the accepted ones is a
    direction in which the coefficients can move to fit it without disturbing those.
    """
    size = np.abs(Z[:p]).max(axis=1, keepdims=True)
    # Above 1 only where a wild row was kept out of the basis.
    size = np.maximum(size.clip(max=1.0), TINY)
    # The systems run along the last axis, so that each step is a long vector operation.
    theta = np.zeros((len(Z) - p, p, count))
    complete = np.zeros(count, bool)
    live = np.arange(count)
    spanned = np.zeros((p, p, count))
    rank = np.zeros(count, np.intp)
    current = theta.copy()
    for step, rows in enumerate(offered):
        picked = Z.take(rows[live], axis=1)
        if less is not None:
            picked -= Z.take(less(live, rows[live]), axis=1)
        x = picked[:p] / size
        known = spanned[:step]
        left = x - np.einsum("km,kpm->pm", np.einsum("kpm,pm->km", known, x), known)
        length = np.sqrt(np.einsum("pm,pm->m", left, left))
        accept = length > tol * np.maximum(np.abs(x).max(axis=0), 1.0)
        inverse = np.where(accept, 1 / np.maximum(length, tol), 0.0)
        left *= inverse
        misses = picked[p:] - np.einsum("pm,rpm->rm", x, current)
        current += left * inverse * misses[:, None]
        spanned[rank, :, np.arange(len(live))] = left.T
        rank += accept
        if (done := rank == p).any():
            theta[:, :, live[done]] = current.compress(done, axis=2)
            complete[live[done]] = True
            live = live[~done]
            if not len(live):
                break
            spanned = spanned.compress(~done, axis=2)
            rank = rank[~done]
            current = current.compress(~done, axis=2)
    return SubsetFits((theta.compress(complete, axis=2) / size).transpose(0, 2, 1), complete)


def _missing_directions(basis: Basis, rows: Array) -> Array:
    """The directions (k, p) of theta that these rows leave undetermined."""
    Q = basis.Q.take(rows, axis=1)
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
    """The regression on ``size`` random rows, and on the few more that it needs for full rank."""
    return basis.take(rows_of_full_rank(basis, stream.sample(basis.n, size), stream))
