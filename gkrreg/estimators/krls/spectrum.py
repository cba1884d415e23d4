"""One eigendecomposition, from which the fit and its losses follow cheaply at every lambda."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from ..._arrays import EPS, Array
from .kernel import StandardisedData, kernel

_FOLD_ABOVE = 500  # rows; with fewer, V stays in the cache and folding gains nothing
_POWERS = np.arange(4.0)
_FOLDED_BELOW = 1e-4  # times lambda: four powers of that ratio reach rounding error
_LEAST_FOLDED_LAMBDA = 1e-3  # a smaller one would leave hardly any eigenvalue to fold
_TARGET_RATIO = 1000  # R's bracket ends where df counts the eigenvalues within this factor of the largest
_LEAST_GCV_DIVISOR = 1e-8


class Spectrum(ABC):
    """A ridge problem in its eigenbasis, with eigenvalues ``d`` in descending order."""

    d: Array
    centres: Array  # the fit is sum_j c_j k(z, centres_j)

    def df(self, lam: float) -> float:
        """The effective degrees of freedom, sum d / (d + lambda)."""
        return float(np.sum(self.d / (self.d + lam)))

    @property
    def target_df(self) -> int:
        """The degrees of freedom that the lower end of the bracket may not exceed."""
        return 1 + int(np.argmin(np.abs(self.d - self.d[0] / _TARGET_RATIO)))

    @abstractmethod
    def bracket(self) -> tuple[float, float]:
        """The default bounds (L, U) of the search for lambda."""

    @abstractmethod
    def coefficients(self, lam: float) -> Array:
        """The coefficients c, one for each centre."""

    @abstractmethod
    def leverages(self, lam: float) -> Array:
        """h (n,), the diagonal of the hat matrix."""

    @abstractmethod
    def loo(self, lam: float) -> float:
        """The leave-one-out error, sum w ((t - f) / (1 - h))²."""

    @abstractmethod
    def covariance_root(self, lam: float) -> Array:
        """The matrix F for which cov(c) = s² F F'."""


class ExactSpectrum(Spectrum):
    """The eigendecomposition DKD = V diag(d) V' of the kernel matrix K, with D the roots of the weights.

    ``eigtrunc`` drops the pairs below that share of the largest. ``always_stable`` keeps the stable
    form of the leave-one-out error even then, where it is wrong, as R does.
    """

    def __init__(
        self, rows: StandardisedData, sigma: Array | float, eigtrunc: float = 0.0, always_stable: bool = False
    ) -> None:
        self.centres = rows.z
        self.root = np.sqrt(rows.w)
        self.n = len(rows)
        K = kernel(rows.z, rows.z, sigma)
        if (rows.w != 1).any():
            K *= self.root
            K *= self.root[:, None]
        d, V = eigh(K.T, overwrite_a=True, check_finite=False, driver="evd")
        # Rounding noise, which would otherwise decide L.
        d[d < self.n * EPS * d[-1]] = 0.0
        dropped = int(np.count_nonzero(d < eigtrunc * d[-1]))
        self.d = d[dropped:][::-1].copy()
        self.V = np.asfortranarray(V[:, dropped:][:, ::-1])
        self.target = self.root * rows.t
        self.b = self.target @ self.V
        self.stable = always_stable or not dropped
        if dropped:
            self.unreached = float(np.sum((self.target - self.V @ self.b) ** 2))
        else:
            self.unreached = 0.0

    @cached_property
    def squares(self) -> Array:
        return self.V * self.V

    def bracket(self) -> tuple[float, float]:
        """The default bounds (L, U) of lambda.

        U is the largest whole number with df >= 1. L is the first of eps, 10 eps, ... whose df is at most
        `target_df`.
        """
        upper = next((u for u in range(self.n, 0, -1) if self.df(u) >= 1), 1)
        lower = EPS
        most = self.target_df
        while self.df(lower) > most:
            lower *= 10
        return lower, float(upper)

    def coefficients(self, lam: float) -> Array:
        return self.root * (self.V @ (self.b / (self.d + lam)))

    def leverages(self, lam: float) -> Array:
        return self.squares @ (self.d / (self.d + lam))

    @cached_property
    def _tail(self) -> tuple[float, int, Array, Array]:
        """Fold the eigenvalues below lambda/10,000 into four terms, for any lambda from the default L up.

        There 1/(d + lambda) = sum_k (-d)^k / lambda^(k + 1) to rounding error, so each step of the search
        reads only the leading columns of V.
        """
        least = max(self.bracket()[0], _LEAST_FOLDED_LAMBDA)
        head = int(np.count_nonzero(self.d > _FOLDED_BELOW * least))
        terms = (-self.d[head:, None]) ** _POWERS
        return least, head, self.V[:, head:] @ (terms * self.b[head:, None]), self.squares[:, head:] @ terms

    def loo(self, lam: float) -> float:
        """The leave-one-out sum of squares.

        With every eigenpair, a row's error is [V b/(d + lambda)]_i / sum_j V_ij²/(d_j + lambda).

        That form does not cancel at small lambda, as t - f and 1 - h do.
        """
        inverse = 1 / (self.d + lam)
        if self.stable and self.n > _FOLD_ABOVE and lam >= self._tail[0]:
            _, head, numerators, denominators = self._tail
            powers = lam ** -(_POWERS + 1)
            above = self.V[:, :head] @ (self.b * inverse)[:head] + numerators @ powers
            errors = above / (self.squares[:, :head] @ inverse[:head] + denominators @ powers)
        elif self.stable:
            errors = (self.V @ (self.b * inverse)) / (self.squares @ inverse)
        else:
            errors = (self.target - self.V @ (self.b * self.d * inverse)) / (1 - self.leverages(lam))
        return float(errors @ errors)

    def gcv(self, lam: float) -> float:
        """The generalised cross-validation criterion: the mean squared residual over (1 - df/n)²."""
        squares = self.unreached + np.sum((lam * self.b / (self.d + lam)) ** 2)
        return float(squares / self.n / max(1 - self.df(lam) / self.n, _LEAST_GCV_DIVISOR) ** 2)

    def covariance_root(self, lam: float) -> Array:
        root = self.V / (self.d + lam)
        root *= self.root[:, None]
        return root
