"""An estimator's equations at its solution, and the covariances that pool them over the rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ..algebra.basis import Basis
from ..algebra.stack import Stack
from .covariance import CLASSICAL, Covariance

_ILL_CONDITIONED = 1e-6  # ratio of B's eigenvalues, below which its inverse has under ten digits
_SINGULAR = 1e-12  # the ratio below which an eigenvalue is rounding error


@dataclass(frozen=True)
class EstimatingEquations:
    """The terms of the equations sum psi(u_i) x_i = 0, with u = r/s, at the solutions of m fits.

    The arrays are (m, n), and 0 in padding rows.
    """

    scale: Array  # (m,): s
    scores: Array  # psi(u)
    slopes: Array  # psi'(u)
    weights: Array  # psi(u)/u
    df: Any  # one or (m,): the reference distribution is Student's t, or the normal if it is infinite

    def one(self, k: int, rows: Any) -> EstimatingEquations:
        """The equations of the k-th fit alone, on some of its rows."""
        fit = slice(k, k + 1)
        df = self.df[fit] if np.ndim(self.df) else self.df
        return EstimatingEquations(
            self.scale[fit], self.scores[fit, rows], self.slopes[fit, rows], self.weights[fit, rows], df
        )

    def root(self, stack: Stack) -> Array:
        """s R^-1 (m, p, p), which takes a covariance from the stack's coordinates to those of beta."""
        return self.scale[:, None, None] * stack.R_inv


class Bread(NamedTuple):
    """The inverse (m, p, p) of a sandwich's B = sum psi'(u) x x', in the coordinates of ``stack``.

    If B is singular, this is its pseudo-inverse.
    """

    stack: Stack
    inverse: Array
    defect: str | None  # "singular" or "indefinite"


def bread(stack: Stack, slopes: Array, weights: Array) -> Bread:
    """Invert B = Q' diag(slopes) Q. If B is ill conditioned, the result may be in other coordinates."""
    inverse, is_clear = stack.inverse(slopes)
    if basis := stack.defer_to_single_fit(~is_clear):
        return _doubtful_bread(basis, slopes[0], weights[0])
    return Bread(stack, inverse, None)


def _doubtful_bread(basis: Basis, slopes: Array, weights: Array) -> Bread:
    """Invert by its eigenvalues a B that is not clearly positive definite, and name its defect."""
    values, vectors = np.linalg.eigh(basis.gram(slopes))
    # B may be ill conditioned only because far rows, which shaped the basis, lost their weight.
    if np.abs(values).min() < _ILL_CONDITIONED * np.abs(values).max():
        basis = basis.orthonormal(weights)
        values, vectors = np.linalg.eigh(basis.gram(slopes))
    size = values[-1]
    # Where B has cancelled as a whole, only the weights can tell how large it should have been.
    if values[0] < _ILL_CONDITIONED:
        size = np.abs(basis.gram(weights)).max()
    regular = np.abs(values) > _SINGULAR * size
    defect = None
    if not regular.all():
        defect = "singular"
    elif values[0] < 0:
        defect = "indefinite"
    inverse = (vectors[:, regular] / values[regular]) @ vectors[:, regular].T
    return Bread(basis, inverse[None], defect)


def definite_bread(stack: Stack, equations: EstimatingEquations) -> tuple[Bread, Array]:
    """The bread, and the slopes that it is made of.

    If B is not positive definite, the weights psi(u)/u take the place of the slopes.
    """
    found = bread(stack, equations.slopes, equations.weights)
    if found.defect is None:
        return found, equations.slopes
    return bread(found.stack, equations.weights, equations.weights), equations.weights


def pooled_covariance(
    stack: Stack, equations: EstimatingEquations, factor: Array, weighted: bool = False
) -> Covariance:
    """The classical V = s² factor (X'X)^-1, or if ``weighted`` s² factor mean(w) (X'WX)^-1.

    ``factor`` (m,) estimates E psi² / (E psi')². Without weights, the stack must be orthonormal.
    """
    if weighted:
        factor = factor * stack.mean(equations.weights)
        stack, inverse, defect = bread(stack, equations.weights, equations.weights)
        if defect == "singular":
            return Covariance.filled(stack.p, np.nan, equations.df, CLASSICAL, defect)
    elif stack.present is None:
        inverse = np.eye(stack.p)
    else:
        inverse = bread(stack, stack.present, stack.present).inverse
    return Covariance(equations.root(stack), factor[:, None, None] * inverse, equations.df)


def huber_factor(equations: EstimatingEquations, rank: int, ddof: int, counts: Array | None) -> Array:
    """Huber's (1973) estimate of E psi² / (E psi')², with his correction K for small samples.

    It is K² sum psi² / ((n - rank) m²), with m = mean psi' and K = 1 + rank var(psi') / (n m²).

    ``ddof`` is that of the variance, which MASS takes as 1 and robustbase as 0. With ``counts`` (m, n),
    each row is taken that many times. The result is (m,).
    """

    def total(values: Array) -> Array:
        return (values if counts is None else values * counts).sum(axis=-1, keepdims=True)

    n = total(np.ones(equations.scores.shape[-1]))
    m = total(equations.slopes) / n
    with np.errstate(divide="ignore", invalid="ignore"):
        K = 1 + rank * total((equations.slopes - m) ** 2) / ((n - ddof) * n * m * m)
        factor = (K / m) ** 2 * total(equations.scores**2) / (n - rank)
    return np.where(m == 0, np.nan, factor)[..., 0]
