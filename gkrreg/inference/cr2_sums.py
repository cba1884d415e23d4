"""The sums over clusters, and over pairs of clusters, in equation (4) of cr2.py, whose symbols these are.

The terms of pairs can be added up in several ways, which all give the same result. Which is quickest depends
on the numbers of coefficients p, hypotheses q, clusters J and axes K.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, blocks, row_dots
from ..algebra.stack import transposed

_RUN_AXES = 256  # the products of two runs of this many axes stay in the cache


class ClusterRun(NamedTuple):
    """Neighbouring clusters that all have the same number of axes."""

    clusters: slice
    axes: slice
    rank: int  # the axes of each


def _runs(ranks: Array) -> Iterator[ClusterRun]:
    """Cut the clusters, which have ``ranks`` (J,) axes, into short runs."""
    first_cluster = first_axis = 0
    for rank, alike in itertools.groupby(ranks.tolist()):
        for part in blocks(len(list(alike)), rank, _RUN_AXES):
            count = part.stop - part.start
            clusters = slice(first_cluster, first_cluster + count)
            axes = slice(first_axis, first_axis + count * rank)
            yield ClusterRun(clusters, axes, rank)
            first_cluster, first_axis = clusters.stop, axes.stop


def traces_of_products(y: Array, ranks: Array, inflation: Array) -> Array:
    """tr(S_g O_g) (..., J), for each cluster's O_g = sum y y' and S_g = sum c y y'.

    y is (..., q, K), and the ``inflation`` c is (..., K). With the cluster's y as the columns of Y, the trace
    is the sum of the squares of Y'Y, each times the c of its row.
    """
    *outer, q, _ = y.shape
    traces = np.empty((*outer, len(ranks)))
    for run in _runs(ranks):
        Y = transposed(y[..., run.axes]).reshape(*outer, -1, run.rank, q)
        squares = (Y @ transposed(Y)) ** 2
        c = inflation[..., run.axes].reshape(*inflation.shape[:-1], -1, run.rank)
        traces[..., run.clusters] = row_dots(squares.sum(axis=-1), c)
    return traces


def sum_without_pairs(M: Array) -> Array:
    """The sum of tr(Omega²) + (tr Omega)² over all g and h, for Omega = M_g' M_h and M (..., q, p, J).

    With T_st = sum_g M_g[:, s] M_g[:, t]', it is sum_st tr(T_st²) + |T_st|². That takes q² p² J products.
    """
    total: Any = 0.0
    for s in range(M.shape[-3]):
        T = M[..., s, None, :, :] @ transposed(M)
        total += (T * (T + transposed(T))).sum(axis=(-3, -2, -1))
    return total


def sums_by_products(axes: Array, h: Array, y: Array) -> Array:
    """All the terms (..., k) of k single hypotheses where each row is a cluster.

    It takes w (..., p, K), h (..., K) and y (..., k, K). With T = sum z² w w', they add up to
    2 (|T|² + sum z⁴ (1 - 2h)). The hypotheses share the products of pairs of w's entries.
    """
    *fits, p, K = axes.shape
    first, second = np.triu_indices(p)
    products = np.empty((*fits, len(first), K))
    for a, start in enumerate(first.searchsorted(np.arange(p)).tolist()):
        np.multiply(axes[..., a, None, :], axes[..., a:, :], out=products[..., start : start + p - a, :])
    squares = y * y
    squares *= 1 / (1 - h)[..., None, :]
    T = squares @ transposed(products)
    squares *= squares
    return 2 * (T * T @ np.where(first == second, 1.0, 2.0) + (squares @ (1 - 2 * h)[..., None])[..., 0])


def sum_over_pairs_of_clusters(axes: Array, z: Array, ranks: Array) -> float:
    """The terms g ≠ h of one test, added up, from the axes w (p, K) and z (q, K), in K² (p + q) products.

    Let W and Z hold the products w'w and z'z of each axis of g with each axis of h. Then Omega_gh has the
    same traces as -W Z', which is no larger than the clusters.
    """
    total = 0.0
    for first, second in itertools.combinations_with_replacement(_runs(ranks), 2):
        W = _products_by_cluster(axes, first, second)
        Z = _products_by_cluster(z, first, second)
        if first.rank == 1:
            terms = 2 * (W * Z).sum(axis=(2, 3)) ** 2
        else:
            P = W @ transposed(Z)
            terms = np.einsum("ghab,ghba->gh", P, P) + np.einsum("ghaa->gh", P) ** 2
        if first is second:
            np.fill_diagonal(terms, 0.0)
            total += terms.sum()
        else:
            total += 2 * terms.sum()
    return float(total)


def _products_by_cluster(vectors: Array, first: ClusterRun, second: ClusterRun) -> Array:
    """The products (g, h, axes of g, axes of h) of the columns of ``vectors`` that belong to two runs."""
    products = vectors[:, first.axes].T @ vectors[:, second.axes]
    return products.reshape(len(products) // first.rank, first.rank, -1, second.rank).swapaxes(1, 2)


def sums_over_pairs_of_rows(axes: Array, z: Array) -> Array:
    """The terms g ≠ h of k single hypotheses where each row is a cluster: 2 (w_g'w_h)² z_g² z_h², added up.

    It takes w (..., p, K) and z (..., k, K), and K² (p + k) products for all of them together.
    """
    K = axes.shape[-1]
    squares = z * z
    total = np.zeros(z.shape[:-1])
    for part in blocks(K, K, least=_RUN_AXES):
        couplings = transposed(axes) @ axes[..., part]
        couplings *= couplings
        rows = np.arange(part.start, part.stop)
        couplings[..., rows, rows - part.start] = 0.0
        total += 2 * row_dots(squares @ couplings, squares[..., part])
    return total
