"""The covariance of any linear estimator, from the equations that it solves.

With u = r/s, each of them solves sum psi(u_i) x_i = 0. Its covariance is then (Huber 1967)

    V = s² B^-1 M B^-1,    B = sum psi'(u_i) x_i x_i',    M = sum psi(u_i)² x_i x_i'.

`sandwich` takes B and M as they are, and so allows the errors' variance to differ between rows. A
`SandwichRule` chooses its small-sample correction and its clusters.
`pooled_covariance` replaces the rows' own scores and slopes by their means.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .basis import Basis, orthonormalise
from .clusters import Inflation, cluster_sums, crossed, inflated
from .degrees import RowShares
from .linear import Covariance

_ILL_CONDITIONED = 1e-6  # ratio of B's eigenvalues, below which its inverse has under ten digits
_SINGULAR = 1e-12  # the ratio below which an eigenvalue is rounding error
_LEAST_LEFT = 0.01  # of 1 - h; a row that fits itself would otherwise divide 0 by 0
_NOTHING_LEFT = 1e-10  # R's sandwich package leaves out such a row instead
_NEGATIVE = 1e-12  # an eigenvalue this far below 0, beside the largest, is more than rounding error

# Scores are divided by (1 - h) to this power (MacKinnon and White 1985). HC1 is HC0 times n/(n - p).
COV_TYPES = {"HC0": 0.0, "HC1": 0.0, "HC2": 0.5, "HC3": 1.0}


@dataclass(frozen=True)
class Equations:
    """An estimator's equations at its solution. The arrays are (n,)."""

    scale: float  # s
    scores: Array  # psi(u)
    slopes: Array  # psi'(u)
    weights: Array  # psi(u)/u
    df: float  # the reference distribution: Student's t, or the normal if infinite

    def take(self, rows: Array) -> Equations:
        return Equations(self.scale, self.scores[rows], self.slopes[rows], self.weights[rows], self.df)


@dataclass(frozen=True)
class SandwichRule:
    """Which sandwich to take."""

    cov_type: str
    clusters: tuple[Array, ...] = ()  # for one or two variables, each row's cluster (n,), counted from 0
    # As in R's sandwich package: a leverage of 1 drops its score, and clusters' leverages ignore the weights.
    as_in_r: bool = False

    def inflation(self) -> Inflation:
        delta = COV_TYPES[self.cov_type]

        def factors(h: Array) -> Array:
            if self.as_in_r:
                return np.where(1 - h < _NOTHING_LEFT, 0.0, np.maximum(1 - h, _NOTHING_LEFT) ** -delta)
            return np.maximum(1 - h, _LEAST_LEFT) ** -delta

        return Inflation(delta, factors)


class Bread(NamedTuple):
    """B^-1 in the coordinates of ``basis``. If B is singular, its pseudo-inverse."""

    basis: Basis
    inverse: Array
    problem: str | None  # "singular" or "indefinite"


def bread(basis: Basis, slopes: Array, weights: Array) -> Bread:
    """Invert B = Q' diag(slopes) Q, in coordinates that suit it."""
    values, vectors = np.linalg.eigh(basis.gram(slopes))
    # B may be ill conditioned only because far rows, which shaped the basis, lost their weight.
    if np.abs(values).min() < _ILL_CONDITIONED * np.abs(values).max():
        weighted = orthonormalise(basis.X, basis.y, weights)
        if weighted.p == basis.p:
            basis = weighted
            values, vectors = np.linalg.eigh(basis.gram(slopes))
    size = values[-1]
    # Where B has cancelled as a whole, only the weights can tell how large it should have been.
    if values[0] < _ILL_CONDITIONED:
        size = np.abs(basis.gram(weights)).max()
    regular = np.abs(values) > _SINGULAR * size
    problem = None
    if not regular.all():
        problem = "singular"
    elif values[0] < 0:
        problem = "indefinite"
    return Bread(basis, (vectors[:, regular] / values[regular]) @ vectors[:, regular].T, problem)


def sandwich(basis: Basis, equations: Equations, rule: SandwichRule) -> Covariance:
    """V = s² B^-1 M B^-1. With G clusters, tests refer to t(G - 1).

    With two cluster variables, M = M1 + M2 - M12, the last by their pairs (Cameron, Gelbach and Miller
    2011). That V can be indefinite.
    """
    basis, inverse, problem = bread(basis, equations.slopes, equations.weights)
    if not rule.clusters:
        meat = _meat_of_rows(basis, equations, rule)
        if rule.cov_type == "HC1":
            meat *= basis.n / (basis.n - basis.p)
        return Covariance(equations.scale * basis.R_inv, inverse @ meat @ inverse, equations.df, problem)
    meat = _meat_of_clusters(basis, equations, rule, rule.clusters[0])
    is_indefinite = False
    if len(rule.clusters) == 2:
        meat += _meat_of_clusters(basis, equations, rule, rule.clusters[1])
        meat -= _meat_of_clusters(basis, equations, rule, crossed(*rule.clusters))
        values = np.linalg.eigvalsh(meat)
        is_indefinite = bool(values[0] < -_NEGATIVE * abs(values[-1]))
    df = min(int(codes.max()) for codes in rule.clusters)
    return Covariance(equations.scale * basis.R_inv, inverse @ meat @ inverse, df, problem, is_indefinite)


def _meat_of_rows(basis: Basis, equations: Equations, rule: SandwichRule) -> Array:
    """M = sum psi² x x' / (1 - h)^(2 delta), with h the leverages under the weights."""
    scores = equations.scores
    inflation = rule.inflation()
    if inflation.delta:
        scores = scores * inflation.factors(basis.leverages(equations.weights))
    return basis.gram(scores * scores)


def _meat_of_clusters(basis: Basis, equations: Equations, rule: SandwichRule, codes: Array) -> Array:
    """M = c sum t_g t_g', where c is G/(G - 1) for HC0, that times (n - 1)/(n - p) for HC1, and else 1."""
    n, p = basis.n, basis.p
    G = int(codes.max()) + 1
    inflation = rule.inflation()
    if n == G:
        meat = _meat_of_rows(basis, equations, rule)
    else:
        totals = cluster_sums(basis.Z[:-1], equations.scores, codes, G)
        if inflation.delta:
            weights = np.ones(n) if rule.as_in_r else equations.weights
            totals = inflated(basis, totals, codes, weights, inflation)
        meat = totals @ totals.T
    if not inflation.delta:
        meat *= G / (G - 1)
    if rule.cov_type == "HC1":
        meat *= (n - 1) / (n - p)
    return meat


def borrowing_sandwich(basis: Basis, equations: Equations, variance: float) -> Covariance:
    """A sandwich in which a row that fits itself borrows the pooled ``variance`` of the scores.

    M = sum ((1 + h) psi² + h² variance) x x', with h the leverages under the weights. Where B is not
    positive definite, the weights take the place of the slopes.
    """
    weights = equations.weights
    basis, inverse, problem = bread(basis, equations.slopes, weights)
    if problem:
        basis, inverse, problem = bread(basis, weights, weights)
    h = basis.leverages(weights)
    core = inverse @ basis.gram((1 + h) * equations.scores**2 + h * h * variance) @ inverse
    shares = RowShares.of(basis, inverse, weights, h)
    return Covariance(equations.scale * basis.R_inv, core, shares.most, problem, shares=shares)


def pooled_covariance(
    basis: Basis, equations: Equations, factor: float, weighted: bool = False
) -> Covariance:
    """V = s² factor (X'X)^-1, or if ``weighted`` s² factor mean(w) (X'WX)^-1.

    ``factor`` estimates E psi² / (E psi')². Without weights, the basis must be orthonormal.
    """
    if not weighted:
        return Covariance(equations.scale * basis.R_inv, factor * np.eye(basis.p), equations.df)
    basis, inverse, problem = bread(basis, equations.weights, equations.weights)
    if problem == "singular":
        return Covariance.filled(basis.p, np.nan, equations.df, problem)
    return Covariance(
        equations.scale * basis.R_inv, factor * equations.weights.mean() * inverse, equations.df
    )


def huber_factor(equations: Equations, p: int, ddof: int, counts: Array | None = None) -> Any:
    """K² sum psi² / ((n - p) m²), with m = mean psi' and K = 1 + p var(psi') / (n m²) (Huber 1973).

    ``ddof`` is that of the variance, which MASS takes as 1 and robustbase as 0. With ``counts`` (n,),
    each row is taken that many times. For a batch, the arrays are (m, n) and the result is (m,).
    """

    def total(values: Array) -> Array:
        return (values if counts is None else values * counts).sum(axis=-1, keepdims=True)

    n = total(np.ones(equations.scores.shape[-1]))
    m = total(equations.slopes) / n
    with np.errstate(divide="ignore", invalid="ignore"):
        K = 1 + p * total((equations.slopes - m) ** 2) / ((n - ddof) * n * m * m)
        factor = (K / m) ** 2 * total(equations.scores**2) / (n - p)
    return np.where(m == 0, np.nan, factor)[..., 0]
