"""Covariances of lmrob's estimates, as variants of the shared forms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import TINY, Array
from ..basis import Basis
from ..covariance import Equations, bread, huber_factor, pooled_covariance
from ..linear import Covariance
from .psi import Psi, Redescending

_NEGATIVE = 1e-12  # an eigenvalue this far below 0, beside the largest, is more than rounding error


def mm_sandwich(basis: Basis, equations: Equations, u: Array, u0: Array, chi: Redescending) -> Covariance:
    """The sandwich with the terms for the estimated scale, of Croux, Dhaene and Hoorelbeke (2003).

    u and u0 (n,) are the standardised residuals of the MM- and the S-estimate. With A = B^-1,

        a = A X'(psi'(u) u) / mean(chi'(u0) u0),    b = A X'(psi(u) chi(u0)),
        V / s² = A M A - (ab' + ba')/n + (mean(chi(u0)²) - 1/4) aa'/n.
    """
    basis, A, problem = bread(basis, equations.slopes, equations.weights)
    if problem == "singular":
        return Covariance.filled(basis.p, np.nan, equations.df, problem)
    n = basis.n
    Q = basis.Z[:-1]
    loss = chi.chi(u0)
    a = A @ (Q @ (equations.slopes * u)) / np.mean(chi.chi_slope(u0) * u0)
    b = A @ (Q @ (equations.scores * loss))
    core = A @ basis.gram(equations.scores**2) @ A
    core -= (np.outer(a, b) + np.outer(b, a)) / n
    core += (np.mean(loss * loss) - 0.25) * np.outer(a, a) / n
    covariance = Covariance(equations.scale * basis.R_inv, core, equations.df)
    values = np.linalg.eigvalsh(core)
    if values[0] >= -_NEGATIVE * abs(values[-1]):
        return covariance
    return _repaired(covariance)


def _repaired(covariance: Covariance) -> Covariance:
    """Zero the negative eigenvalues of V, then restore its diagonal, as robustbase does."""
    V = covariance.root @ covariance.core @ covariance.root.T
    values, vectors = np.linalg.eigh((V + V.T) / 2)
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    lengths = np.maximum(np.linalg.norm(root, axis=1), TINY)
    root *= (np.sqrt(np.maximum(V.diagonal(), 0.0)) / lengths)[:, None]
    return replace(covariance, root=root, core=np.eye(len(V)), problem="indefinite")


def weighted_covariance(
    basis: Basis, equations: Equations, u: Array, psi: Psi, tau: Array | None
) -> Covariance:
    """V = s² F mean(w) (X'WX)^-1, of Koller and Stahel (2011).

    After a D step, with its tau (n,) and v = u/tau, F = mean(tau² psi(v)²) / (mean(tau²) mean(psi'(v))²).
    """
    if tau is None:
        F = huber_factor(equations, basis.p, ddof=0)
    else:
        F = np.mean((tau * psi.psi(u / tau)) ** 2) / (np.mean(tau**2) * psi.slope(u / tau).mean() ** 2)
    return pooled_covariance(basis, equations, F, weighted=True)
