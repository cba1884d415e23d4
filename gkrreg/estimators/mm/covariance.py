"""Covariances of lmrob's estimates, as variants of the shared forms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import TINY, Array
from ...algebra.stack import Stack, times, transposed
from ...inference.covariance import SANDWICH, Covariance
from ...inference.equations import EstimatingEquations, bread, huber_factor, pooled_covariance
from ...inference.sandwich import NEGATIVE
from .psi import Psi, Redescending


def mm_sandwich(
    stack: Stack, equations: EstimatingEquations, u: Array, u0: Array, chi: Redescending
) -> Covariance:
    """The sandwich with the terms for the estimated scale, of Croux, Dhaene and Hoorelbeke (2003).

    u and u0 (m, n) are the standardised residuals of the MM- and the S-estimate. With A = B^-1,

        a = A X'(psi'(u) u) / mean(chi'(u0) u0),    b = A X'(psi(u) chi(u0)),
        V / s² = A M A - (ab' + ba')/n + (mean(chi(u0)²) - 1/4) aa'/n.
    """
    found = bread(stack, equations.slopes, equations.weights)
    stack, A, defect = found
    if stack.defer_to_single_fit(defect == "singular"):
        return Covariance.filled(stack.p, np.nan, equations.df, SANDWICH, "singular")
    n = stack.nobs[:, None, None]
    loss = chi.chi(u0)
    a = times(stack.project(equations.slopes * u), A) / stack.mean(chi.chi_slope(u0) * u0)[:, None]
    b = times(stack.project(equations.scores * loss), A)
    ab = a[:, :, None] * b[:, None]
    aa = a[:, :, None] * a[:, None]
    plain = found.around(stack.gram(equations.scores**2), equations)
    core = plain.core - (ab + transposed(ab)) / n
    core += (stack.mean(loss * loss) - 0.25)[:, None, None] * aa / n
    covariance = replace(plain, core=core, defect=None)
    values = np.linalg.eigvalsh(np.nan_to_num(core))
    if stack.defer_to_single_fit(values[:, 0] < -NEGATIVE * np.abs(values[:, -1])):
        return _repaired(covariance)
    return covariance


def _repaired(covariance: Covariance) -> Covariance:
    """Zero the negative eigenvalues of a single fit's V, then restore its diagonal, as robustbase does."""
    [V] = covariance.root @ covariance.core @ transposed(covariance.root)
    values, vectors = np.linalg.eigh((V + V.T) / 2)
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    lengths = np.maximum(np.linalg.norm(root, axis=1), TINY)
    root *= (np.sqrt(np.maximum(V.diagonal(), 0.0)) / lengths)[:, None]
    return Covariance(root[None], np.eye(len(V))[None], covariance.df, "indefinite", kind=SANDWICH)


def weighted_covariance(
    stack: Stack, equations: EstimatingEquations, u: Array, psi: Psi, tau: Array | None
) -> Covariance:
    """The classical covariance V = s² F mean(w) (X'WX)^-1 of Koller and Stahel (2011).

    After a D step, with its tau (m, n) and v = u/tau, F = mean(tau² psi(v)²) / (mean(tau²) mean(psi'(v))²).
    """
    if tau is None:
        F = huber_factor(equations, stack.rank, ddof=0, counts=stack.present)
    else:
        v = u / tau
        F = stack.mean((tau * psi.psi(v)) ** 2) / (stack.mean(tau**2) * stack.mean(psi.slope(v)) ** 2)
    return pooled_covariance(stack, equations, F, weighted=True)
