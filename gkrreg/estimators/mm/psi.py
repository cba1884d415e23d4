"""The psi families. Each is odd with slope 1 at 0; w = psi/u; chi = rho/rho(inf) rises from 0 to 1.

Every method takes standardised residuals u of any shape, and works elementwise. The formulas and
constants are those of robustbase (Koller and Stahel 2011).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from ... import _checks as check
from ..._arrays import Array, row_dots
from ...algebra.stack import Stack
from ...inference.equations import EstimatingEquations

_FAR = 1e100  # arguments are capped here, so that no formula meets inf * 0
_GGW_FAR = 1e15  # the same for ggw, which raises them to a power of the user's


class Psi(ABC):
    """The psi function of an M-estimator, which is the derivative of its loss rho."""

    @abstractmethod
    def weight(self, u: Array) -> Array:
        """The robustness weight psi(u)/u."""

    @abstractmethod
    def slope(self, u: Array) -> Array:
        """The derivative of psi."""

    def psi(self, u: Array) -> Array:
        return u * self.weight(u)

    def equations(self, stack: Stack, u: Array, scale: Array, df: Any) -> EstimatingEquations:
        weights = stack.masked(self.weight(u))
        return EstimatingEquations(scale, u * weights, stack.masked(self.slope(u)), weights, df)


class Redescending(Psi):
    """A psi whose integral rho is bounded."""

    @property
    @abstractmethod
    def rho_max(self) -> float:
        """The bound rho(inf) of the loss."""

    @abstractmethod
    def chi(self, u: Array) -> Array:
        """The loss rho(u)/rho(inf), which rises from 0 to 1."""

    def chi_sum(self, u: Array) -> Array:
        return self.chi(u).sum(axis=-1)

    def chi_slope(self, u: Array) -> Array:
        return self.psi(u) / self.rho_max


def _size(u: Array) -> Array:
    return np.minimum(np.abs(u), _FAR)


@dataclass(frozen=True)
class Huber(Psi):
    """Huber's psi: min(u, k) for u >= 0."""

    k: float

    def weight(self, u: Array) -> Array:
        size = np.abs(u)
        return np.divide(self.k, np.maximum(size, self.k, out=size), out=size)

    def slope(self, u: Array) -> Array:
        return np.where(np.abs(u) <= self.k, 1.0, 0.0)


@dataclass(frozen=True)
class Bisquare(Redescending):
    """Tukey's bisquare. With t = min(|u|/c, 1), w = (1 - t²)² and chi = 1 - (1 - t²)³.

    Written in place: it is the default, and most of a fit's time is spent here.
    """

    c: float

    @property
    def rho_max(self) -> float:
        return self.c**2 / 6

    def _left(self, u: Array) -> Array:
        """c² - u², or 0 beyond c."""
        left = u * u
        np.subtract(self.c**2, left, out=left)
        return left.clip(0.0, np.inf, out=left)

    def weight(self, u: Array) -> Array:
        left = self._left(u)
        left *= left
        left *= self.c**-4
        return left

    def slope(self, u: Array) -> Array:
        left = self._left(u) / self.c**2
        return left * (5 * left - 4)

    def chi(self, u: Array) -> Array:
        left = self._left(u) / self.c**2
        return 1 - left * left * left

    def chi_sum(self, u: Array) -> Array:
        left = self._left(u)
        return u.shape[-1] - row_dots(left * left, left) * self.c**-6


@dataclass(frozen=True)
class Welsh(Redescending):
    """Welsh's psi, whose weight is Gaussian: w = exp(-u²/2c²) and chi = 1 - w."""

    c: float

    @property
    def rho_max(self) -> float:
        return self.c**2

    def weight(self, u: Array) -> Array:
        return np.exp(-0.5 * (u / self.c) ** 2)

    def slope(self, u: Array) -> Array:
        return (1 - (_size(u) / self.c) ** 2) * self.weight(u)

    def chi(self, u: Array) -> Array:
        return 1 - self.weight(u)


@dataclass(frozen=True)
class Optimal(Redescending):
    """The "optimal" psi of Yohai and Zamar, as robustbase approximates it.

    With t = |u|/c, w = 1 up to t = 2, then -1.944 + 1.728t² - 0.312t⁴ + 0.016t⁶ up to 3, then 0.
    """

    c: float

    @property
    def rho_max(self) -> float:
        return 3.25 * self.c**2

    def _pieces(self, u: Array, inner: Array | float, middle: list[float], outer: float) -> Array:
        """``inner`` up to 2c, a polynomial in (u/c)² up to 3c, then ``outer``."""
        t2 = np.minimum(_size(u) / self.c, 4.0) ** 2
        return np.where(t2 <= 4, inner, np.where(t2 <= 9, np.polyval(middle, t2), outer))

    def weight(self, u: Array) -> Array:
        return np.maximum(self._pieces(u, 1.0, [0.016, -0.312, 1.728, -1.944], 0.0), 0.0)

    def slope(self, u: Array) -> Array:
        return self._pieces(u, 1.0, [7 * 0.016, 5 * -0.312, 3 * 1.728, -1.944], 0.0)

    def chi(self, u: Array) -> Array:
        integral = [0.016 / 8, -0.312 / 6, 1.728 / 4, -1.944 / 2, 1.792]
        return self._pieces(u, (_size(u) / self.c) ** 2 / 2, integral, 3.25) / 3.25


@dataclass(frozen=True)
class Hampel(Redescending):
    """Hampel's three-part psi: u up to a, then a up to b, and then falling straight to 0 at c."""

    a: float
    b: float
    c: float

    @property
    def rho_max(self) -> float:
        return self.a * (self.b + self.c - self.a) / 2

    def weight(self, u: Array) -> Array:
        u = _size(u)
        return self.a / np.maximum(u, self.a) * np.clip((self.c - u) / (self.c - self.b), 0, 1)

    def slope(self, u: Array) -> Array:
        u = _size(u)
        rising = u <= self.a
        falling = (u > self.b) & (u <= self.c)
        return np.select([rising, falling], [1.0, -self.a / (self.c - self.b)], 0.0)

    def chi(self, u: Array) -> Array:
        a = self.a
        b = self.b
        c = self.c
        u = np.minimum(np.abs(u), self.c)
        rho = (
            np.minimum(u, a) ** 2 / 2
            + a * (np.maximum(u, a) - a)
            - a * np.maximum(u - b, 0) ** 2 / (2 * (c - b))
        )
        return rho / self.rho_max


@dataclass(frozen=True)
class Lqq(Redescending):
    """The linear-quadratic-quadratic psi.

    Its derivative runs straight through (0, 1), (c, 1), (b + c, 1 - k) and (a + b + c, 0).
    """

    b: float
    c: float
    k: float

    @property
    def a(self) -> float:
        return (2 * self.b + 2 * self.c - self.b * self.k) / (self.k - 1)

    @property
    def rho_max(self) -> float:
        return (self.k * self.c * (3 * self.c + 2 * self.b) + (self.b + self.c) ** 2) / (6 * (self.k - 1))

    def _parts(self, u: Array) -> tuple[Array, Array, Array, Array]:
        """|u|, whether it is before the last bend, how far past c it is, and how far from the end."""
        u = np.minimum(np.abs(u), self.a + self.b + self.c)
        return u, u <= self.b + self.c, np.maximum(u - self.c, 0), self.a + self.b + self.c - u

    def weight(self, u: Array) -> Array:
        u, early, past, left = self._parts(u)
        divisor = np.maximum(u, self.c)
        falling = 1 - self.k * past**2 / (2 * self.b * divisor)
        return np.where(early, falling, (self.k - 1) * left**2 / (2 * self.a * divisor))

    def slope(self, u: Array) -> Array:
        _, early, past, left = self._parts(u)
        return np.where(early, 1 - self.k * past / self.b, (1 - self.k) * left / self.a)

    def chi(self, u: Array) -> Array:
        u, early, past, left = self._parts(u)
        rising = (u * u / 2 - self.k * past * past * past / (6 * self.b)) / self.rho_max
        return np.where(early, rising, 1 - (self.k - 1) * left * left * left / (6 * self.a * self.rho_max))


@dataclass(frozen=True)
class Ggw(Redescending):
    """The generalised Gauss-weight psi: w = exp(-z), with z = max(|u| - c, 0)^b / 2a.

    Its rho is a sum of incomplete gamma functions.
    """

    a: float
    b: float
    c: float

    @property
    def rho_max(self) -> float:
        return float(self._rho(np.array(np.inf)))

    def _z(self, u: Array) -> Array:
        return np.maximum(np.minimum(np.abs(u), _GGW_FAR) - self.c, 0) ** self.b / (2 * self.a)

    def _rho(self, u: Array) -> Array:
        z = self._z(u)
        first, second = (
            (2 * self.a) ** s * special.gamma(s) * special.gammainc(s, z) for s in (1 / self.b, 2 / self.b)
        )
        return np.minimum(np.abs(u), self.c) ** 2 / 2 + (second + self.c * first) / self.b

    def weight(self, u: Array) -> Array:
        return np.exp(-self._z(u))

    def slope(self, u: Array) -> Array:
        size = _size(u)
        z = self._z(u)
        return np.exp(-z) * (1 - self.b * z * size / np.where(size > self.c, size - self.c, 1.0))

    def chi(self, u: Array) -> Array:
        return self._rho(u) / self.rho_max

    def chi_slope(self, u: Array) -> Array:
        """The derivative of chi.

        At the default S tuning robustbase divides psi by 0.4007054, and not by rho(inf) = 0.3703406. So do
        we.
        """
        return self.psi(u) / (0.4007054 if self == FAMILIES["ggw"].s else self.rho_max)


class PsiFamily(NamedTuple):
    """One psi function at its two tunings, with the constants that robustbase tabulates for it."""

    s: Redescending  # tuned for 50% breakdown
    m: Redescending  # tuned for 95% efficiency
    # The rest belongs to the M tuning.
    kappa: float  # makes the D step's scale consistent at the normal
    tau: tuple[float, float]  # of the D step's correction for leverage
    r2_factor: float  # makes the robust R² consistent


FAMILIES = {
    "bisquare": PsiFamily(
        Bisquare(1.54764), Bisquare(4.685061), 0.8280907302, (0.9473684, -0.0900833), 1.207617
    ),
    "welsh": PsiFamily(Welsh(0.5773502), Welsh(2.11), 0.8165683255, (0.94732953, -0.07569506), 1.224617),
    "optimal": PsiFamily(
        Optimal(0.4047), Optimal(1.060158), 0.9361829182, (0.94735878, -0.09444537), 1.068939
    ),
    "hampel": PsiFamily(
        Hampel(0.31787445, 0.74170705, 1.6953304),
        Hampel(1.35241275, 3.15562975, 7.212868),
        0.85041514,
        (0.9473977, -0.04103958),
        1.166891,
    ),
    "lqq": PsiFamily(
        Lqq(0.4015457, 0.2676971, 1.5),
        Lqq(1.4734061, 0.9822707, 1.5),
        0.8618074039,
        (0.94736359, -0.08594805),
        1.159232,
    ),
    "ggw": PsiFamily(
        Ggw(0.2036741, 1.5, 0.2959132),
        Ggw(1.387, 1.5, 1.063),
        0.8590698461,
        (0.94741036, -0.08424648),
        1.163192,
    ),
}
S_BISQUARE = FAMILIES["bisquare"].s


def r2_factor(psi: Psi) -> float:
    """The consistency factor of the robust R²: E w / E u psi(u) under the normal.

    It is taken by the 10-point Gauss-Hermite rule that robustbase uses.
    """
    nodes, weights = np.polynomial.hermite.hermgauss(10)
    weights = weights * np.exp(nodes**2 / 2)
    return float(weights @ psi.weight(nodes) / (weights @ (nodes * psi.psi(nodes))))


P = TypeVar("P", bound=Psi)


def checked_psi(kind: type[P], name: str, constants: Any) -> P:
    """A psi of this kind, with the constants given for the argument ``name``."""
    values = check.vector(name, constants, len(fields(kind))).tolist()  # type: ignore[arg-type]
    if min(values) <= 0:
        raise ValueError(f"{name} must be above 0; got {constants!r}.")
    psi = kind(*values)
    if isinstance(psi, Hampel) and not psi.a <= psi.b < psi.c:
        raise ValueError(f"{name} of hampel must rise, a <= b < c; got {constants!r}.")
    if isinstance(psi, Lqq) and not (psi.k > 1 and psi.a > 0):
        raise ValueError(f"{name} of lqq is (b, c, k) with 1 < k < 2 + 2c/b; got {constants!r}.")
    return psi
