"""One regression in orthonormal coordinates, of any size and however ill conditioned.

Many fits to it are a matrix of weights with one row for each fit; a resample is such a row of counts.
All their Gram matrices come from one matrix product. A large design is taken in blocks of rows.

Besides the arrays (m, ...) of any `Stack`, most methods take those of one fit, without that axis.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .._arrays import CACHE_CELLS, Array, blocks
from ..rng import RRandom
from .dummies import SPARSE_FROM, SparseDesign
from .stack import PIVOT, PRODUCT_CELLS, UNDERFLOW, Stack, eliminate, is_well_conditioned, pair_products

COLLINEAR = 1e-7  # R's rule: the share of its norm that a column must keep beside the earlier ones
_BATCHED_UP_TO = 32  # coefficients; with more, LAPACK solves one fit faster than the batch's loop in Python
_BATCHED_FROM = 3  # fits; fewer do not repay that loop
# Cholesky serves where no column is inflated by more than this: Q is then good to 1e-12.
_MOST_INFLATION = 100
_MOST_SPARSE_INFLATION = 1000  # the same for Gram matrices taken on a sparse X, which are then good to 1e-10
_NARROW = 6  # columns; with no more, a Gram matrix is quicker a row at a time than by one product
_BLOCK_ROWS = 1024  # at least, so that a wide design still makes efficient matrix products
_GLANCE = 1000  # rows that give a column's middle and spread
_WILD = 1e4  # a row this many typical spreads from the middle would dominate the basis


@dataclass(frozen=True, eq=False)
class Basis(Stack):
    """A design of full rank in orthonormal coordinates."""

    X: Array  # (n, p)
    Z: Array  # (p + 1, n): the columns of Q, then y
    R: Array  # (p, p), with X = QR
    R_inv: Array
    kept: Array  # positions of the p columns among those given; the others were aliased
    is_weighted: bool = False  # Q is orthonormal under some weights, and not as it stands
    roots: Array | None = None
    unscaled_y: Array | None = None  # (n,): y before prior weights scaled its rows, which breaks its ties

    is_single = True
    present = None

    @cached_property
    def Q(self) -> Array:  # type: ignore[override]
        return self.Z[:-1]

    @cached_property
    def y(self) -> Array:  # type: ignore[override]
        return self.Z[-1]

    def __getstate__(self) -> dict[str, Any]:
        """The fields without the cached properties, which a worker process computes again."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def take(self, rows: Array) -> Basis:
        """The regression on some of the rows, in the same coordinates. Its Q is no longer orthonormal."""
        return replace(self, X=self.X[rows], Z=self.Z.take(rows, axis=1), roots=None, unscaled_y=None)

    def defer_to_single_fit(self, marks: Array) -> Basis | None:
        return self if np.count_nonzero(marks) else None

    @property
    def bases(self) -> list[Basis]:
        return [self]

    def only(self, fits: Any) -> Basis:
        return self

    def by_size(self) -> Iterator[tuple[Array, Basis]]:
        yield np.arange(1), self

    def stream_for(self, stream: RRandom, size: int) -> RRandom:
        return stream

    def orthonormal(self, weights: Array | None = None) -> Basis:
        """The regression factored anew, under any weights; or itself, if that would lose a column."""
        if weights is None and not self.is_weighted:
            return self
        other = orthonormalise(self.X, self.y, weights)
        return other if other.p == self.p else self

    def fitted(self, theta: Array) -> Array:
        if self._sparse is not None and theta.size == self.p:
            return (self._sparse.X @ self.beta(theta).T).T
        return theta @ self.Q

    def standardised(self, theta: Array, inverse: Array, out: Array) -> Array:
        """The scaled residuals from one matrix product, with no second pass over the rows."""
        if self._sparse is not None:
            return super().standardised(theta, inverse, out)
        column = inverse[:, None]
        return np.matmul(np.concatenate([-column * theta, column], axis=1), self.Z, out=out)

    @cached_property
    def _sparse(self) -> SparseDesign | None:
        """A sparse form of X, if it is mostly dummies and conditioned well enough to form X'WX."""
        if self.p < SPARSE_FROM or np.abs(self.R_inv * self.norms[:, None]).max() > _MOST_SPARSE_INFLATION:
            return None
        return SparseDesign.of(self.X)

    def exact_beta(self, theta: Array) -> Array:
        """The coefficients (p,) of an exact fit, with 0 for those that are only rounding error."""
        beta = self.beta(theta)
        noise = self.rounding_error(theta)
        needed = np.abs(beta) > noise * np.hypot.reduce(self.R_inv, axis=1)
        if needed.all():
            return beta
        simpler = np.zeros(self.p)
        if needed.any():
            directions, triangle = np.linalg.qr(self.R[:, needed])
            simpler[needed] = np.linalg.solve(triangle, theta @ directions)
        if np.hypot.reduce(self.theta(simpler) - theta) <= noise:
            return simpler
        return beta

    def gram(self, weights: Array, with_y: bool = False) -> Array:
        """Q'WQ, and Q'Wy as one more column if asked."""
        Z = self.Z
        p = self.p
        columns = p + 1 if with_y else p
        if self._sparse is None and (p + 1) * weights.size <= CACHE_CELLS:
            return (self.Q * weights[..., None, :]) @ Z[:columns].T
        if weights.ndim == 2:
            return np.array([self.gram(row, with_y) for row in weights])
        if self._sparse is not None:
            return self._sparse.gram(weights, self.R_inv, self.y if with_y else None)
        Z = Z[:columns]
        is_narrow = p <= _NARROW
        # A matrix times its own transpose is half the work, but needs the roots of the weights.
        has_roots = not is_narrow and weights.min() >= 0
        total = np.zeros((columns, columns))
        parts = list(blocks(self.n, columns, 2 * CACHE_CELLS, least=_BLOCK_ROWS))
        scratch = np.empty((columns, parts[0].stop))
        for part in parts:
            block = scratch[:, : part.stop - part.start]
            np.multiply(Z[:, part], np.sqrt(weights[part]) if has_roots else weights[part], out=block)
            if is_narrow:
                for j in range(p):
                    total[j, j:] += Z[j:, part] @ block[j]
            else:
                total += block @ (block.T if has_roots else Z[:, part].T)
        return (np.triu(total) + np.triu(total, 1).T)[:p]

    def inverse(self, weights: Array, pivot: float = PIVOT) -> tuple[Array, Array]:
        return _cholesky_inverse(self.gram(weights), pivot)

    def leverages(self, weights: Array) -> Array:
        gram = self.gram(weights.ravel())
        [inverse], [is_clear] = _cholesky_inverse(gram[None], PIVOT)
        # The pseudo-inverse would take a twentieth of a small fit's time.
        if not is_clear:
            inverse = np.linalg.pinv(gram, hermitian=True)
        out = np.empty(self.n)
        for part in blocks(self.n, self.p, least=_BLOCK_ROWS):
            block = self.Q[:, part]
            out[part] = np.einsum("ji,ji->i", inverse @ block, block)
        return np.minimum(out * weights, 1.0)

    def solve(self, weights: Array) -> tuple[Array, Array]:
        """Solve the normal equations, and redo by QR any fit whose Gram matrix is ill conditioned."""
        p = self.p
        products_fit = self.n * p * (p + 3) <= 2 * PRODUCT_CELLS
        if len(weights) >= _BATCHED_FROM and p <= _BATCHED_UP_TO and products_fit:
            products, layout = self._products
            # numpy.dot lets other threads run meanwhile, which @ does not for so small a result.
            solutions, ok = eliminate(np.dot(products, weights.T).take(layout, axis=0))
            theta = solutions[:, :, 0]
        else:
            theta = np.empty((len(weights), p))
            ok = np.empty(len(weights), bool)
            for k in range(len(weights)):
                theta[k], ok[k] = _cholesky_solve(self.gram(weights[k], with_y=True))
        if np.count_nonzero(ok) < len(ok):
            doubtful = np.flatnonzero(~ok)
            for part in blocks(len(doubtful), self.n * p):
                redo = doubtful[part]
                theta[redo], ok[redo] = self._solve_by_qr(weights[redo])
        return theta, ok

    def solve_one(self, weights: Array, system: Array | None = None) -> Array | None:
        """Theta for one weight vector, or None if singular. ``system`` is their `gram` with y, if known."""
        theta, ok = _cholesky_solve(self.gram(weights, with_y=True) if system is None else system)
        if ok:
            return theta
        thetas, oks = self._solve_by_qr(weights[None])
        if oks[0]:
            return thetas[0]
        return None

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        return pair_products(self.Z, self.p)

    def _solve_by_qr(self, weights: Array) -> tuple[Array, Array]:
        """Weighted least squares by a QR factorisation of X, with R's rule for a singular design."""
        p = self.p
        factor = _triangle(self.X, self.y, weights)
        R = factor[:, :p, :p]
        ok: Any = _independent(R).all(axis=1) & np.isfinite(factor).all(axis=(1, 2))
        theta = np.zeros((len(weights), p))
        theta[ok] = self.theta(np.linalg.solve(R[ok], factor[ok, :p, p:])[:, :, 0])
        return theta, ok & np.isfinite(theta).all(axis=1)


def _cholesky_solve(system: Array) -> tuple[Array, bool]:
    """Solve [G | b] (p, p + 1), and say whether G was conditioned well enough for that."""
    factor, theta, failed = lapack.dposv(system[:, :-1], system[:, -1])
    top = max(system.diagonal().tolist())
    least_pivot = min(factor.diagonal().tolist()) ** 2
    return theta, not failed and top > UNDERFLOW and least_pivot > PIVOT * top


def _cholesky_inverse(grams: Array, pivot: float) -> tuple[Array, Array]:
    """The inverse of one Gram matrix (1, p, p), and whether it is clearly positive definite."""
    [gram] = grams
    _, inverse, failed = lapack.dposv(gram, np.eye(len(gram)))
    return inverse[None], is_well_conditioned(grams, inverse[None], pivot) & (not failed)


def _triangle(X: Array, y: Array, weights: Array | None, shift: Array | float = 0.0) -> Array:
    """The R factors (m, p + 1, p + 1) of the weighted [X - shift, y], by Householder QR on blocks of rows."""
    n, p = X.shape
    factor: Any = np.zeros((1 if weights is None else len(weights), p + 1, p + 1))
    for part in blocks(n, p + 1, least=8 * p):
        block = np.column_stack([X[part] - shift, y[part]])[None]
        if weights is not None:
            block = block * np.sqrt(weights[:, part, None])
        factor = np.linalg.qr(np.concatenate([block, factor], axis=1), mode="r")
    return factor


def _independent(R: Array) -> Array:
    """Which columns are independent of those before, by R's rule, given the factors R (..., p, p)."""
    return np.abs(np.diagonal(R, axis1=-2, axis2=-1)) > COLLINEAR * np.hypot.reduce(R, axis=-2)


def _unaliased(R: Array) -> Array:
    """The positions of the columns to keep: from left to right, each that is independent of those kept."""
    kept: list[int] = []
    spanned = np.zeros_like(R)
    for j, column in enumerate(R.T):
        left = column / (np.hypot.reduce(column) or 1.0)
        # Gram-Schmidt twice is accurate to rounding error; once is not.
        for _ in range(2):
            left = left - (spanned[: len(kept)] @ left) @ spanned[: len(kept)]
        if (length := np.linalg.norm(left)) > COLLINEAR:
            spanned[len(kept)] = left / length
            kept.append(j)
    return np.array(kept, dtype=np.intp)


def _quick_factor(X: Array) -> tuple[Array, Array] | None:
    """R and its inverse from the Cholesky factor of X'X, or None if X is too ill conditioned for that."""
    with np.errstate(all="ignore"):
        gram = X.T @ X
        R, failed = lapack.dpotrf(gram)
        if failed or not gram.diagonal().min() > UNDERFLOW:
            return None
        R_inv = lapack.dtrtri(R)[0]
        if np.abs(R_inv * np.sqrt(gram.diagonal())[:, None]).max() < _MOST_INFLATION:
            return (R, R_inv)
        return None


def _middle(X: Array) -> Array:
    """About the median of each column, from a thousand rows or so."""
    some = X[:: len(X) // _GLANCE + 1]
    return np.partition(some, len(some) // 2, axis=0)[len(some) // 2]


def orthonormalise(X: Array, y: Array, weights: Array | None = None) -> Basis:
    """Factor X (n, p) as QR, leaving out its aliased columns.

    With ``weights`` (n,), Q is orthonormal under them.
    """
    n, p = X.shape
    shift = np.zeros(p)
    if weights is None and (quick := _quick_factor(X)):
        R, R_inv = quick
        rotation = R_inv
    else:
        # Beside an intercept, centring saves a timestamp's digits. R is then shifted back.
        if X[0, 0] == 1 and (X[:, 0] == 1).all():
            shift[1:] = _middle(X)[1:]
        centred = _triangle(X, y, None if weights is None else weights[None], shift)[0, :p, :p]
        centred *= np.where(centred.diagonal() < 0, -1.0, 1.0)[:, None]
        R = centred + np.outer(centred[:, 0], shift)
        if not _independent(R).all() and len(kept := _unaliased(R)) < p:
            if not len(kept):
                raise ValueError(
                    "Every column of the design is 0, so there is nothing to estimate. Add a term."
                )
            inner = orthonormalise(np.asfortranarray(X[:, kept]), y, weights)
            return replace(inner, kept=kept[inner.kept])
        rotation = lapack.dtrtri(centred)[0]
        R_inv = rotation.copy()
        R_inv[0] -= shift @ rotation
    Z = np.empty((p + 1, n))
    Z[p] = y
    for part in blocks(n, p, least=_BLOCK_ROWS):
        block = X[part] - shift if shift.any() else X[part]
        np.matmul(rotation.T, block.T, out=Z[:p, part])
    return Basis(X, Z, R, R_inv, np.arange(p), is_weighted=weights is not None)


def resistant_basis(X: Array, y: Array) -> Basis:
    """Factor X so that a wild value, such as the code 1e20, does not cost the other rows their digits.

    The fit itself is not weighted by that.
    """
    return orthonormalise(X, y, taming_weights(X))


def taming_weights(X: Array) -> Array | None:
    """The weights (n,) that bring each wild row of X down to the size of an ordinary one; None if none is."""
    middle = _middle(X)
    spread = _middle(np.abs(X[:: len(X) // _GLANCE + 1] - middle))
    reach = np.maximum(X.max(axis=0) - middle, middle - X.min(axis=0))
    wild = np.flatnonzero((reach > _WILD * spread) & (spread > 0))
    if not len(wild):
        return None
    excess = np.max([np.abs(X[:, j] - middle[j]) / spread[j] for j in wild], axis=0)
    return np.where(excess > _WILD, 1 / np.maximum(excess, 1.0), 1.0) ** 2
