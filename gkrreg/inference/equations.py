"""An estimator's equations at its solution, and the covariances that pool them over the rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, row_dots
from ..algebra.stack import Stack, times, transposed
from .covariance import CLASSICAL, SANDWICH, Covariance

# Limits on the eigenvalues of `_Curvatures`
_ILL_CONDITIONED = 1e-6  # with a smaller one, the inverse of B has under ten digits
_OPEN = 1e-8  # a direction with less has no curvature to speak of
_SINGULAR = 1e-12  # a smaller one is rounding error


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

    def only(self, fits: Array, rows: slice) -> EstimatingEquations:
        """The equations of some of the fits, on some of the rows."""
        df = self.df[fits] if np.ndim(self.df) else self.df
        return EstimatingEquations(
            self.scale[fits], self.scores[fits, rows], self.slopes[fits, rows], self.weights[fits, rows], df
        )

    def root(self, stack: Stack) -> Array:
        """s R^-1 (m, p, p), which takes a covariance from the stack's coordinates to those of beta."""
        return self.scale[:, None, None] * stack.R_inv


class Bread(NamedTuple):
    """The inverse (m, p, p) of a sandwich's B = sum psi'(u) x x', in the coordinates of ``stack``."""

    stack: Stack
    inverse: Array
    defect: Array  # (m,): for each fit None, "singular" or "indefinite"

    def around(self, meat: Array, equations: EstimatingEquations) -> Covariance:
        """The sandwich V = s² B^-1 M B^-1 of the ``meat`` M, (p, p) or (m, p, p)."""
        scores = equations.scores
        return Covariance(
            root=equations.root(self.stack),
            core=self.inverse @ meat @ self.inverse,
            df=equations.df,
            defect=self.defect,
            kind=SANDWICH,
            typical=row_dots(scores, scores) / self.stack.nobs,
            next_step=times(self.stack.project(scores), self.inverse),
        )


class _Curvatures(NamedTuple):
    """The eigendecomposition of B for k fits, in coordinates where their weights' sum w x x' is I.

    So an eigenvalue is a direction's curvature, as a share of that which the weights would give it.
    """

    stack: Stack  # all m fits, perhaps in other coordinates than they came in
    fits: Array  # (k,): positions in the stack
    values: Array  # (k, p), ascending
    axes: Array  # (k, p, p): the directions, as columns in the stack's coordinates; 0 if one has no weight

    @classmethod
    def of(cls, stack: Stack, fits: Array, slopes: Array, weights: Array) -> _Curvatures:
        if stack.is_single:
            # B may be ill conditioned only because far rows, which shaped the basis, lost their weight.
            stack = stack.orthonormal(weights[0])
        part = stack.only(fits)
        whiten = part.whitening(weights[fits])
        B = transposed(whiten) @ part.gram(slopes[fits]) @ whiten
        values, vectors = np.linalg.eigh(np.nan_to_num(B))
        is_close_call = (np.abs(values) > _SINGULAR / 10) & (np.abs(values) < _ILL_CONDITIONED)
        part.defer_to_single_fit(np.array(is_close_call.any(axis=1)))
        return cls(stack, fits, values, whiten @ vectors)

    def inverse(self, values: Array) -> Array:
        """The inverses (k, p, p) of B, if it had these eigenvalues (k, p)."""
        return (self.axes / values[:, None]) @ transposed(self.axes)


def bread(stack: Stack, slopes: Array, weights: Array) -> Bread:
    """Invert B = Q' diag(slopes) Q, or if it is singular take its pseudo-inverse.

    If B is ill conditioned, the result may be in other coordinates.
    """
    inverse, is_clear = stack.inverse(slopes)
    defect = np.full(stack.m, None)
    if not len(fits := np.flatnonzero(stack.not_deferred(~is_clear))):
        return Bread(stack, inverse, defect)
    curvatures = _Curvatures.of(stack, fits, slopes, weights)
    is_flat = np.abs(curvatures.values) <= _SINGULAR
    inverse[fits] = curvatures.inverse(np.where(is_flat, np.inf, curvatures.values))
    defect[fits[curvatures.values[:, 0] < 0]] = "indefinite"
    defect[fits[is_flat.any(axis=1)]] = "singular"
    return Bread(curvatures.stack, inverse, defect)


def definite_bread(stack: Stack, equations: EstimatingEquations) -> tuple[Bread, Array]:
    """The bread of a B that was made positive definite, and marks (m,) of the fits that needed that.

    A direction is *open* if B gives it no positive curvature, as when both rows of a pair lie beyond Huber's
    bend. It takes the curvature that the weights give it. All other directions keep their own, which the
    weights would overstate.
    """
    inverse, is_clear = stack.inverse(equations.slopes)
    defect = np.full(stack.m, None)
    has_open = np.zeros(stack.m, bool)
    if not len(fits := np.flatnonzero(stack.not_deferred(~is_clear))):
        return Bread(stack, inverse, defect), has_open
    curvatures = _Curvatures.of(stack, fits, equations.slopes, equations.weights)
    is_open = curvatures.values < _OPEN
    inverse[fits] = curvatures.inverse(np.where(is_open, 1.0, curvatures.values))
    has_open[fits] = is_open.any(axis=1)
    has_lost_weight = np.abs(curvatures.axes).max(axis=1).min(axis=1) == 0
    defect[fits[has_lost_weight]] = "singular"
    return Bread(curvatures.stack, inverse, defect), has_open


def pooled_covariance(
    stack: Stack, equations: EstimatingEquations, factor: Array, weighted: bool = False
) -> Covariance:
    """The classical V = s² factor (X'X)^-1, or if ``weighted`` s² factor mean(w) (X'WX)^-1.

    ``factor`` (m,) estimates E psi² / (E psi')². Without weights, the stack must be orthonormal.
    """
    if weighted:
        factor = factor * stack.mean(equations.weights)
        stack, inverse, defect = bread(stack, equations.weights, equations.weights)
        if stack.defer_to_single_fit(defect == "singular"):
            return Covariance.filled(stack.p, np.nan, equations.df, CLASSICAL, "singular")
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
