"""A batch of regressions in orthonormal coordinates, with one design for all or one for each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._arrays import EPS, Array
from ..basis import COLLINEAR, Basis, eliminate

_CLEARLY = 100  # times the limit of collinearity; a closer call is left to the single fit


@dataclass(frozen=True)
class Stack(ABC):
    y: Array  # (m, n); 0 in a row that its fit does not have
    present: Array | None  # (m, n): 1 in the rows that each fit has, and else 0; None if each has all
    R_inv: Array  # (m, p, p)
    norms: Array  # (m, p): of the columns of X
    room: Array  # (m or more, n): scratch space for `solve`

    origin = None  # as in a `Basis`, for the widths

    @abstractmethod
    def fitted(self, theta: Array, out: Array) -> Array:
        """(m, n): Q theta, written to ``out``."""

    @abstractmethod
    def project(self, values: Array) -> Array:
        """(m, p): Q' values."""

    @abstractmethod
    def grams(self, weights: Array) -> Array:
        """(p, p, m): Q'WQ, with the batch last."""

    @abstractmethod
    def quadratic(self, M: Array) -> Array:
        """(m, n): q' M q for each row q of Q, and symmetric M (m, p, p)."""

    @property
    def p(self) -> int:
        return int(self.norms.shape[1])

    @property
    def sizes(self) -> Array:
        """(m,): the rows that each fit has."""
        if self.present is None:
            return np.full(len(self.y), self.y.shape[1])
        return self.present.sum(axis=1).astype(np.intp)

    def only(self, fits: Array, **own: Any) -> Self:
        present = None if self.present is None else self.present[fits]
        return replace(
            self, y=self.y[fits], present=present, R_inv=self.R_inv[fits], norms=self.norms[fits], **own
        )

    def masked(self, values: Array) -> Array:
        """Overwrites the values (m, n) with 0 in the rows that are not present."""
        if self.present is not None:
            values *= self.present
        return values

    def residuals(self, theta: Array, room: Array | None = None) -> Array:
        """``room`` has at least m rows to write them to: fresh memory can cost more than the arithmetic."""
        out = np.empty(self.y.shape) if room is None else room[: len(theta)]
        fitted = self.masked(self.fitted(theta, out))
        return np.subtract(self.y, fitted, out=fitted)

    def beta(self, theta: Array) -> Array:
        return np.einsum("mij,mj->mi", self.R_inv, theta)

    def noise(self, theta: Array) -> Array:
        """(m,): as `Basis.noise`."""
        return 16 * EPS * np.einsum("mi,mi->m", np.abs(self.beta(theta)), self.norms)

    def solve(self, weights: Array, values: Array | None = None) -> tuple[Array, Array]:
        """The weighted least squares theta (m, p) of y or ``values``, and marks of the well conditioned."""
        right = self.project(
            np.multiply(weights, self.y if values is None else values, out=self.room[: len(weights)])
        )
        solutions, ok = eliminate(np.concatenate([self.grams(weights), right.T[:, None]], axis=1))
        return solutions[:, :, 0], ok

    def inverse(self, weights: Array) -> tuple[Array, Array]:
        """(Q'WQ)^-1 (m, p, p), and marks of those that are clearly positive definite."""
        identities = np.broadcast_to(np.eye(self.p)[:, :, None], (self.p, self.p, len(weights)))
        return eliminate(np.ascontiguousarray(np.concatenate([self.grams(weights), identities], axis=1)))

    def ones(self) -> Array:
        return np.ones(self.y.shape) if self.present is None else self.present

    def least_squares(self) -> tuple[Array, Array]:
        """A second step removes the rounding error of the first."""
        if self.present is None:
            theta = self.project(self.y)
            return theta + self.project(self.residuals(theta)), np.ones(len(theta), bool)
        theta, ok = self.solve(self.present)
        return theta + self.solve(self.present, self.residuals(theta))[0], ok


@dataclass(frozen=True)
class OneDesign(Stack):
    """All Gram matrices come from one matrix product, as in a bootstrap."""

    Q: Array  # (p, n)
    products: Array  # (p (p + 1)/2, n): of every two rows of Q
    layout: Array  # (p, p): where each product is

    @classmethod
    def of(cls, basis: Basis, y: Array, present: Array | None) -> OneDesign:
        m, p = len(y), basis.p
        Q = basis.Z[:-1]
        i, j = np.triu_indices(p)
        layout = np.empty((p, p), np.intp)
        layout[i, j] = layout[j, i] = np.arange(len(i))
        norms = np.broadcast_to(np.hypot.reduce(basis.R, axis=0), (m, p))
        return cls(
            y,
            present,
            np.broadcast_to(basis.R_inv, (m, p, p)),
            norms,
            np.empty(y.shape),
            Q,
            Q[i] * Q[j],
            layout,
        )

    def fitted(self, theta: Array, out: Array) -> Array:
        return np.dot(theta, self.Q, out=out)

    def project(self, values: Array) -> Array:
        return np.dot(values, self.Q.T)

    def grams(self, weights: Array) -> Array:
        return np.dot(self.products, weights.T).take(self.layout, axis=0)

    def quadratic(self, M: Array) -> Array:
        i, j = np.triu_indices(self.p)
        return np.dot(M[:, i, j] * np.where(i == j, 1.0, 2.0), self.products)


@dataclass(frozen=True)
class OwnDesigns(Stack):
    """Fits of about one size, filled up with rows of zeros."""

    Q: Array  # (m, p, n)

    @classmethod
    def of(cls, X: Array, y: Array, present: Array | None) -> tuple[OwnDesigns, Array]:
        """From the designs X (m, n, p), with marks of those that clearly have full rank."""
        Q, R = np.linalg.qr(X)
        norms = np.hypot.reduce(R, axis=1)
        ok = (np.abs(np.diagonal(R, axis1=1, axis2=2)) > _CLEARLY * COLLINEAR * norms).all(axis=1)
        R[~ok] = np.eye(X.shape[2])
        return cls(
            y, present, np.linalg.inv(R), norms, np.empty(y.shape), np.ascontiguousarray(Q.transpose(0, 2, 1))
        ), ok

    def only(self, fits: Array, **own: Any) -> Self:
        return super().only(fits, Q=self.Q[fits])

    def fitted(self, theta: Array, out: Array) -> Array:
        return np.matmul(theta[:, None], self.Q, out=out[:, None])[:, 0]

    def project(self, values: Array) -> Array:
        return (self.Q @ values[:, :, None])[:, :, 0]

    def grams(self, weights: Array) -> Array:
        grams = (self.Q * weights[:, None]) @ self.Q.transpose(0, 2, 1)
        return np.ascontiguousarray(grams.transpose(1, 2, 0))

    def quadratic(self, M: Array) -> Array:
        return np.einsum("mpn,mpn->mn", M @ self.Q, self.Q)
