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
from .basis import Basis
from .cluster_shares import ClusterShares
from .clusters import NOTHING_LEFT, Inflation, cluster_sums, crossed, inflated
from .degrees import RowShares
from .linear import Covariance
from .stack import Stack
from .thin import FULL_LEVERAGE

_ILL_CONDITIONED = 1e-6  # ratio of B's eigenvalues, below which its inverse has under ten digits
_SINGULAR = 1e-12  # the ratio below which an eigenvalue is rounding error
_LEAST_LEFT = 0.01  # of 1 - h; a row that fits itself would otherwise divide 0 by 0
NEGATIVE = 1e-12  # an eigenvalue this far below 0, beside the largest, is more than rounding error

# Scores are divided by (1 - h) to this power (MacKinnon and White 1985). HC1 is HC0 times n/(n - p).
# CR2 is HC2 with degrees of freedom for each hypothesis.
COV_TYPES = {"HC0": 0.0, "HC1": 0.0, "HC2": 0.5, "HC3": 1.0, "CR2": 0.5}


@dataclass(frozen=True)
class Equations:
    """An estimator's equations at the solutions of m fits. The arrays are (m, n), and 0 in absent rows."""

    scale: Array  # (m,): s
    scores: Array  # psi(u)
    slopes: Array  # psi'(u)
    weights: Array  # psi(u)/u
    df: Any  # one or (m,): the reference distribution is Student's t, or the normal if it is infinite

    def one(self, k: int, rows: Any) -> Equations:
        """Those of the k-th fit alone, on some of its rows."""
        fit = slice(k, k + 1)
        df = self.df[fit] if np.ndim(self.df) else self.df
        return Equations(
            self.scale[fit], self.scores[fit, rows], self.slopes[fit, rows], self.weights[fit, rows], df
        )

    def root(self, stack: Stack) -> Array:
        """(m, p, p): s R^-1, which takes a covariance from the stack's coordinates to those of beta."""
        return self.scale[:, None, None] * stack.R_inv


@dataclass(frozen=True)
class SandwichRule:
    """Which sandwich to take."""

    cov_type: str
    clusters: tuple[Array, ...] = ()  # for one or two variables, each row's cluster (n,), counted from 0
    # As in R's sandwich package: slopes count by their size, a leverage of 1 drops its score, and clusters'
    # leverages ignore the weights. CR2 has no such variant.
    as_in_r: bool = False

    def inflation(self) -> Inflation:
        delta = COV_TYPES[self.cov_type]

        def factors(h: Array) -> Array:
            if self.as_in_r or self.cov_type == "CR2":
                return np.where(1 - h < NOTHING_LEFT, 0.0, np.maximum(1 - h, NOTHING_LEFT) ** -delta)
            return np.maximum(1 - h, _LEAST_LEFT) ** -delta

        return Inflation(delta, factors)


class Bread(NamedTuple):
    """B^-1 (m, p, p) in the coordinates of ``stack``. If B is singular, its pseudo-inverse."""

    stack: Stack
    inverse: Array
    problem: str | None  # "singular" or "indefinite"


def bread(stack: Stack, slopes: Array, weights: Array) -> Bread:
    """Invert B = Q' diag(slopes) Q, in coordinates that suit it."""
    inverse, is_clear = stack.inverse(slopes)
    if basis := stack.singled_out(~is_clear):
        return _doubtful_bread(basis, slopes[0], weights[0])
    return Bread(stack, inverse, None)


def _doubtful_bread(basis: Basis, slopes: Array, weights: Array) -> Bread:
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
    problem = None
    if not regular.all():
        problem = "singular"
    elif values[0] < 0:
        problem = "indefinite"
    inverse = (vectors[:, regular] / values[regular]) @ vectors[:, regular].T
    return Bread(basis, inverse[None], problem)


def sandwich(stack: Stack, equations: Equations, rule: SandwichRule) -> Covariance:
    """V = s² B^-1 M B^-1. With G clusters, tests refer to t(G - 1).

    With two cluster variables, M = M1 + M2 - M12, the last by their pairs (Cameron, Gelbach and Miller
    2011). That V can be indefinite. Clusters are for a single fit.
    """
    if rule.cov_type == "CR2":
        return _cr2_sandwich(stack, equations, rule)
    slopes = np.abs(equations.slopes) if rule.as_in_r else equations.slopes
    stack, inverse, problem = bread(stack, slopes, equations.weights)
    if not rule.clusters:
        meat = _meat_of_rows(stack, equations, rule)
        if rule.cov_type == "HC1":
            meat *= (stack.sizes / (stack.sizes - stack.p))[:, None, None]
        return Covariance(equations.root(stack), inverse @ meat @ inverse, equations.df, problem)
    [basis] = stack.bases
    meat = _meat_of_clusters(basis, equations, rule, rule.clusters[0])
    is_indefinite = False
    if len(rule.clusters) == 2:
        meat += _meat_of_clusters(basis, equations, rule, rule.clusters[1])
        meat -= _meat_of_clusters(basis, equations, rule, crossed(*rule.clusters))
        values = np.linalg.eigvalsh(meat)
        is_indefinite = bool(values[0] < -NEGATIVE * abs(values[-1]))
    df = min(int(codes.max()) for codes in rule.clusters)
    return Covariance(equations.root(basis), inverse @ meat @ inverse, df, problem, is_indefinite)


def _definite_bread(stack: Stack, equations: Equations) -> tuple[Bread, Array]:
    """The bread, and its slopes. Where B is not positive definite, the weights take their place."""
    found = bread(stack, equations.slopes, equations.weights)
    if found.problem is None:
        return found, equations.slopes
    return bread(found.stack, equations.weights, equations.weights), equations.weights


def _cr2_sandwich(stack: Stack, equations: Equations, rule: SandwichRule) -> Covariance:
    """HC2 with the leverages of the positive slopes, and the degrees of freedom of `ClusterShares`."""
    (stack, inverse, problem), slopes = _definite_bread(stack, equations)
    positive = np.maximum(slopes, 0.0)
    h = stack.leverages(positive)
    if rule.clusters:
        [basis] = stack.bases
        [codes] = rule.clusters
        df: Any = int(codes.max())
        totals = cluster_sums(basis.Q, equations.scores[0], codes, df + 1)
        totals = inflated(basis, totals, codes, positive[0], rule.inflation())
        meat = totals @ totals.T
    else:
        codes = None
        df = stack.sizes - stack.p
        meat = stack.gram((equations.scores * rule.inflation().factors(h)) ** 2)
    shares = ClusterShares.of(stack, positive, h, codes)
    return Covariance(equations.root(stack), inverse @ meat @ inverse, df, problem, shares=shares)


def _meat_of_rows(stack: Stack, equations: Equations, rule: SandwichRule) -> Array:
    """M = sum psi² x x' / (1 - h)^(2 delta), with h the leverages under the weights."""
    scores = equations.scores
    inflation = rule.inflation()
    if inflation.delta:
        h = stack.leverages(equations.weights)
        if rule.as_in_r:
            # It divides by 1 - h however small, and rounding error then decides.
            stack.singled_out(h.max(axis=1) > FULL_LEVERAGE)
        scores = scores * inflation.factors(h)
    return stack.gram(scores * scores)


def _meat_of_clusters(basis: Basis, equations: Equations, rule: SandwichRule, codes: Array) -> Array:
    """M = c sum t_g t_g', where c is G/(G - 1) for HC0, that times (n - 1)/(n - p) for HC1, and else 1."""
    n, p = basis.n, basis.p
    G = int(codes.max()) + 1
    inflation = rule.inflation()
    if n == G:
        [meat] = _meat_of_rows(basis, equations, rule)
    else:
        totals = cluster_sums(basis.Q, equations.scores[0], codes, G)
        if inflation.delta:
            weights = np.ones(n) if rule.as_in_r else equations.weights[0]
            totals = inflated(basis, totals, codes, weights, inflation)
        meat = totals @ totals.T
    if not inflation.delta:
        meat *= G / (G - 1)
    if rule.cov_type == "HC1":
        meat *= (n - 1) / (n - p)
    return meat


def borrowing_sandwich(stack: Stack, equations: Equations, variance: Array) -> Covariance:
    """A sandwich in which a row that fits itself borrows the pooled ``variance`` (m,) of the scores.

    M = sum ((1 + h) psi² + h² variance) x x', with h the leverages under the weights.
    """
    weights = equations.weights
    (stack, inverse, problem), _ = _definite_bread(stack, equations)
    h = stack.leverages(weights)
    core = inverse @ stack.gram((1 + h) * equations.scores**2 + h * h * variance[:, None]) @ inverse
    shares = RowShares.of(stack, inverse, weights, h)
    return Covariance(equations.root(stack), core, shares.most, problem, shares=shares)


def pooled_covariance(
    stack: Stack, equations: Equations, factor: Array, weighted: bool = False
) -> Covariance:
    """V = s² factor (X'X)^-1, or if ``weighted`` s² factor mean(w) (X'WX)^-1.

    ``factor`` (m,) estimates E psi² / (E psi')². Without weights, the stack must be orthonormal.
    """
    if weighted:
        factor = factor * stack.mean(equations.weights)
        stack, inverse, problem = bread(stack, equations.weights, equations.weights)
        if problem == "singular":
            return Covariance.filled(stack.p, np.nan, equations.df, problem)
    elif stack.present is None:
        inverse = np.eye(stack.p)
    else:
        inverse = bread(stack, stack.present, stack.present).inverse
    return Covariance(equations.root(stack), factor[:, None, None] * inverse, equations.df)


def huber_factor(equations: Equations, p: int, ddof: int, counts: Array | None) -> Array:
    """K² sum psi² / ((n - p) m²), with m = mean psi' and K = 1 + p var(psi') / (n m²) (Huber 1973).

    ``ddof`` is that of the variance, which MASS takes as 1 and robustbase as 0. With ``counts`` (m, n),
    each row is taken that many times. The result is (m,).
    """

    def total(values: Array) -> Array:
        return (values if counts is None else values * counts).sum(axis=-1, keepdims=True)

    n = total(np.ones(equations.scores.shape[-1]))
    m = total(equations.slopes) / n
    with np.errstate(divide="ignore", invalid="ignore"):
        K = 1 + p * total((equations.slopes - m) ** 2) / ((n - ddof) * n * m * m)
        factor = (K / m) ** 2 * total(equations.scores**2) / (n - p)
    return np.where(m == 0, np.nan, factor)[..., 0]
