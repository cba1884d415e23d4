"""The M-S start of Maronna and Yohai (2000): L1 for the factor columns, S for the others."""

from __future__ import annotations

import numpy as np

from ..._arrays import MAD_TO_SD, Array, blocks, median_abs
from ...algebra.basis import Basis, orthonormalise
from ...rng import RRandom
from .control import Control, has_converged
from .psi import Redescending
from .scale import MScale, ScaleCandidates
from .stage import ExactFits, StageResult
from .subsets import random_fits

_FAR = 1e9  # median sizes; only the side of such a value matters, and the solver could not scale more


class LeastAbsolute:
    """Least-absolute-deviations fits of many vectors on one design of factor columns."""

    def __init__(self, X: Array) -> None:
        self.X = X
        self.cells, cell_of = np.unique(X, axis=0, return_inverse=True)
        # With a coefficient for each cell, as with one factor, the fit is each cell's median.
        self.members: list[Array] | None = None
        if len(self.cells) == X.shape[1]:
            self.members = [np.flatnonzero(cell_of.ravel() == k) for k in range(len(self.cells))]

    def coefficients(self, values: Array) -> Array:
        """The L1 coefficients (m, p) for each row of ``values`` (m, n)."""
        if self.members is None:
            return np.array([self._linear_programme(row) for row in values])
        medians = np.array([np.median(values[:, rows], axis=1) for rows in self.members])
        return np.linalg.solve(self.cells, medians).T

    def residuals(self, values: Array) -> Array:
        return values - self.coefficients(values) @ self.X.T

    def _linear_programme(self, values: Array) -> Array:
        """The L1 coefficients (p,) of one vector v, as the multipliers of the dual problem.

        That is to maximise v'd subject to X'd = 0 and |d| <= 1.
        """
        from scipy.optimize import linprog  # slow to import, and seldom needed

        unit = float(median_abs(values)) or float(np.abs(values).max()) or 1.0
        cost = -np.clip(values / unit, -_FAR, _FAR)
        result = linprog(
            cost, A_eq=self.X.T, b_eq=np.zeros(self.X.shape[1]), bounds=(-1, 1), method="highs-ds"
        )
        if not result.success:
            raise ValueError('The L1 fit of init="M-S" failed on these data. Use init="S".')
        return -unit * result.eqlin.marginals


def m_s_estimate(
    basis: Basis, is_factor: Array, chi: Redescending, control: Control, stream: RRandom
) -> StageResult:
    """Search random subsets, then descend from the best. ``is_factor`` (p,) marks the columns for L1."""
    problem = _MSProblem(basis, is_factor, control.m_scale(chi, basis.rank), control)
    return problem.descend(problem.search(stream))


class _MSProblem:
    """The model y = X1 beta1 + X2 beta2, with beta1 the L1 fit of y - X2 beta2 on the factor columns X1."""

    def __init__(self, basis: Basis, is_factor: Array, scale: MScale, control: Control) -> None:
        self.basis = basis
        self.is_factor = is_factor
        self.scale = scale
        self.control = control
        self.l1 = LeastAbsolute(basis.X[:, is_factor])
        self.X2 = basis.X[:, ~is_factor]
        self.exact = ExactFits(basis, control.bb)

    def completed(self, beta2: Array) -> Array:
        """The theta (p,) of all columns, from beta2 and the L1 fit that goes with it."""
        beta = np.empty(self.basis.p)
        beta[~self.is_factor] = beta2
        beta[self.is_factor] = self.l1.coefficients((self.basis.y - self.X2 @ beta2)[None])[0]
        return self.basis.theta(beta)

    def search(self, stream: RRandom) -> StageResult:
        """Take the factors out of y and X2, and keep the exact fit through a subset of least scale."""
        n = self.basis.n
        reduced = orthonormalise(self.l1.residuals(self.X2.T).T, self.l1.residuals(self.basis.y[None])[0])
        if reduced.p < self.X2.shape[1]:
            raise ValueError(
                'init="M-S" found the numeric columns collinear within the factor levels. Use init="S".'
            )
        [thetas] = random_fits([reduced], self.control.n_resample, stream, self.control.solve_tol)
        s = np.inf
        winner = thetas[0]
        for part in blocks(len(thetas), n):
            residuals = self.l1.residuals(reduced.residuals(thetas[part]))
            guesses = ScaleCandidates(n, MAD_TO_SD * median_abs(residuals), residuals.__getitem__)
            [([k], [found])] = self.scale.least([guesses], keep=1)
            if found < s:
                s = float(found)
                winner = thetas[part][k]
        return StageResult.at(self.completed(reduced.beta(winner)), s)

    def descend(self, start: StageResult) -> StageResult:
        """Alternate a weighted step in beta2 with L1.

        A step can raise the scale, so the best is remembered.
        """
        basis = self.basis
        best = start
        [theta] = start.theta
        s = start.scale
        failures = 0
        for _ in range(self.control.k_max):
            if stage := self.exact.find(theta[None], s):
                return stage
            residuals = basis.residuals(theta)
            root = np.sqrt(self.scale.chi.weight(residuals / max(s[0], self.exact.floor)))
            change = orthonormalise(self.X2 * root[:, None], residuals * root)
            if change.p < self.X2.shape[1]:
                break
            theta = self.completed(
                basis.beta(theta)[~self.is_factor] + change.beta(change.least_squares()[0])
            )
            s = self.scale.of(basis.residuals(theta[None]), s, basis.n)
            [done] = has_converged(basis, best.theta, theta[None], s, self.control.rel_tol, order=2)
            if s < best.scale:
                best = StageResult.at(theta, s)
                failures = 0
            else:
                failures += 1
            if done or failures >= self.control.k_m_s:
                break
        return self.exact.find(best.theta, best.scale) or best
