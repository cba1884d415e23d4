"""Covariances of lmrob's estimates."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..basis import Basis
from ..linear import Covariance
from .psi import Psi, Redescending


def _inverse(matrix: Array) -> Array | None:
    values, vectors = np.linalg.eigh(matrix)
    if np.abs(values).min() > 1e-14 * np.abs(values).max():
        return (vectors / values) @ vectors.T
    return None


def sandwich_covariance(
    basis: Basis, u: Array, u0: Array, s: float, psi: Psi, chi: Redescending
) -> tuple[Covariance, str | None]:
    """Croux, Dhaene and Hoorelbeke (2003), which allows for the estimated scale; and any problem met.

    u and u0 are the standardised residuals of the MM- and the S-estimate.
    """
    n = basis.n
    Q = basis.Z[:-1]
    slope = psi.slope(u)
    score = psi.psi(u)
    loss = chi.chi(u0)
    A = _inverse(basis.gram(slope))
    if A is None:
        return Covariance.filled(basis.p, np.nan), "singular"
    a = A @ (Q @ (slope * u)) / np.mean(chi.chi_slope(u0) * u0)
    b = A @ (Q @ (score * loss))
    core = A @ basis.gram(score * score) @ A - (np.outer(a, b) + np.outer(b, a)) / n
    core += (np.mean(loss * loss) - 0.25) * np.outer(a, a) / n
    covariance = Covariance(s * basis.R_inv, core)
    values = np.linalg.eigvalsh(core)
    if values[0] >= -1e-12 * abs(values[-1]):
        return covariance, None
    return _repaired(covariance.matrix()), "indefinite"


def _repaired(V: Array) -> Covariance:
    """Zero the negative eigenvalues, then restore the diagonal, as robustbase does."""
    values, vectors = np.linalg.eigh(V)
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    lengths = np.maximum(np.linalg.norm(root, axis=1), 1e-300)
    return Covariance(root * (np.sqrt(np.maximum(V.diagonal(), 0.0)) / lengths)[:, None], np.eye(len(V)))


def weighted_covariance(
    basis: Basis, u: Array, s: float, psi: Psi, tau: Array | None
) -> tuple[Covariance, str | None]:
    """Koller and Stahel (2011): s² F mean(w) (X'WX)^-1. ``tau`` comes from a D step, if there was one."""
    n = basis.n
    p = basis.p
    w = psi.weight(u)
    if tau is None:
        slope = psi.slope(u)
        m = slope.mean()
        F = n / (n - p) * (1 + p * slope.var() / (n * m * m)) ** 2 * np.mean(psi.psi(u) ** 2) / m**2
    else:
        F = np.mean((tau * psi.psi(u / tau)) ** 2) / (np.mean(tau**2) * psi.slope(u / tau).mean() ** 2)
    inverse = _inverse(basis.gram(w))
    if inverse is None:
        return Covariance.filled(p, np.nan), "singular"
    return Covariance(s * basis.R_inv, F * w.mean() * inverse), None
