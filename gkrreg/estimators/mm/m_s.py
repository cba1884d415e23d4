"""The M-S start of Maronna and Yohai (2000): L1 for the factor columns, S for the others."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, blocks
from ...rng import RRandom
from ..basis import Basis, orthonormalise
from .control import Control, settled
from .psi import Redescending
from .s_estimate import ExactFits, Stage
from .scale import MAD_TO_SD, MScale, median_size
from .subsets import random_fits


class LeastAbsolute:
    """Least-absolute-deviations fits of many vectors on one design of factor columns."""

    def __init__(self, X: Array) -> None:
        self.X = X
        self.cells, cell_of = np.unique(X, axis=0, return_inverse=True)
        saturated = len(self.cells) == X.shape[1]  # as with one factor: the fit is each cell's median
        if saturated:
            self.members = [np.flatnonzero(cell_of.ravel() == k) for k in range(len(self.cells))]
        else:
            self.members = None

    def coefficients(self, values: Array) -> Array:
        """One row of coefficients for each row of ``values``."""
        if self.members is None:
            return np.array([self._linear_programme(row) for row in values])
        medians = np.array([np.median(values[:, rows], axis=1) for rows in self.members])
        return np.linalg.solve(self.cells, medians).T

    def residuals(self, values: Array) -> Array:
        return values - self.coefficients(values) @ self.X.T

    def _linear_programme(self, values: Array) -> Array:
        """By the dual: maximise v'd subject to X'd = 0 and |d| <= 1. Its multipliers are the fit."""
        from scipy.optimize import linprog  # slow to import, and seldom needed

        unit = float(median_size(values)) or float(np.abs(values).max()) or 1.0
        cost = -np.clip(values / unit, -1e9, 1e9)  # only the side matters for a value that far out
        result = linprog(
            cost, A_eq=self.X.T, b_eq=np.zeros(self.X.shape[1]), bounds=(-1, 1), method="highs-ds"
        )
        if not result.success:
            raise ValueError('The L1 fit of init="M-S" failed on these data. Use init="S".')
        return -unit * result.eqlin.marginals


def m_s_estimate(
    basis: Basis, is_factor: Array, chi: Redescending, control: Control, stream: RRandom
) -> Stage:
    X1 = basis.X[:, is_factor]
    X2 = basis.X[:, ~is_factor]
    y = basis.y
    l1 = LeastAbsolute(X1)
    scale = MScale(chi, basis.p, control.scale_tol)
    exact = ExactFits(basis)

    def completed(beta2: Array) -> Array:
        beta = np.empty(basis.p)
        beta[~is_factor] = beta2
        beta[is_factor] = l1.coefficients((y - X2 @ beta2)[None])[0]
        return basis.theta(beta)

    reduced = orthonormalise(l1.residuals(X2.T).T, l1.residuals(y[None])[0])
    if reduced.p < X2.shape[1]:
        raise ValueError(
            'init="M-S" found the numeric columns collinear within the factor levels. Use init="S".'
        )
    thetas = random_fits(reduced.Z, control.n_resample, stream, control.solve_tol)
    s = np.inf
    winner = thetas[0]
    for part in blocks(len(thetas), basis.n):
        residuals = l1.residuals(reduced.residuals(thetas[part]))
        k, found = scale.least(residuals.__getitem__, basis.n, MAD_TO_SD * median_size(residuals), 1)
        if found[0] < s:
            s = float(found[0])
            winner = thetas[part][k[0]]

    theta = completed(reduced.beta(winner))
    best = Stage(theta, s)
    failures = 0
    for _ in range(control.k_max):
        if stage := exact.find(theta[None], np.array([s])):
            return stage
        residuals = basis.residuals(theta)
        root = np.sqrt(chi.weight(residuals / max(s, exact.floor)))
        change = orthonormalise(X2 * root[:, None], residuals * root)
        if change.p < X2.shape[1]:
            break
        theta = completed(basis.beta(theta)[~is_factor] + change.beta(change.least_squares()))
        s = scale.of(basis.residuals(theta), s)
        done = settled(basis, best.theta, theta, s, control.rel_tol, 2)
        if s < best.scale:
            best = Stage(theta, s)
            failures = 0
        else:
            best = best
            failures = failures + 1
        if done or failures >= control.k_m_s:
            break
    return exact.find(best.theta[None], np.array([best.scale])) or best
