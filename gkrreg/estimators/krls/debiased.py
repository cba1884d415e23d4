"""Average effects with little shrinkage bias, and their standard errors.

Every average effect is w'y for some weights w.

1. Take those of the fit with lambda/30.
2. Change them as little as possible, so that w'y is the exact effect whenever y is linear in the columns.
3. The variance is sum w² e²/m, for that fit's residuals e, and the diagonal m of (I - S)² for its smoother S.
4. That is a quadratic form in the errors, and gets Satterthwaite's degrees of freedom for errors of one
   variance, as in CR2. With a = w²/m and M = (I - S)², they are (sum w²)² / sum_ij a_i a_j M_ij².

Under row weights, all this is done after multiplying each row by the root of its weight.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, blocks
from .kernel import StandardisedData
from .spectrum import ExactSpectrum

UNDERSMOOTHING = 30
_DEPENDENT = 1e-7  # columns with a smaller singular value, relative to the largest, are linearly dependent
_BLOCK_ROWS = 256
_REACHED = 1e-6  # the share of its length by which w may miss an effect on the linear columns


class DebiasedEffects(NamedTuple):
    """The e average effects and their standard errors, in standard deviations of y, and degrees of freedom.

    An effect is NaN if a linear model could not tell it from the others.
    """

    estimate: Array
    se: Array
    df: Array


def debiased(
    rows: StandardisedData, sigma: Array, lam: float, a: Array, on_columns: Array
) -> DebiasedEffects:
    """Debias e average effects by the steps above.

    For a kernel fit with the coefficients c, the effects are a'c, with ``a`` (n, e). For a plane z beta, they
    are ``on_columns``' beta, with ``on_columns`` (p, e).
    """
    spectrum = ExactSpectrum(rows, sigma)
    V = spectrum.V
    root = spectrum.root[:, None]
    lam = lam / UNDERSMOOTHING
    w = V @ (V.T @ (root * a) / (spectrum.d + lam)[:, None])

    linear = root * np.column_stack([np.ones(len(rows)), rows.z])
    wanted = np.vstack([np.zeros(a.shape[1]), on_columns])
    w += np.linalg.pinv(linear.T, _DEPENDENT) @ (wanted - linear.T @ w)
    missed = np.linalg.norm(wanted - linear.T @ w, axis=0)
    w[:, missed > _REACHED * np.linalg.norm(wanted, axis=0)] = np.nan

    centred = spectrum.root * (rows.t - np.average(rows.t, weights=rows.w))
    left = lam / (spectrum.d + lam)  # the eigenvalues of I - S
    e = V @ (left * (centred @ V))
    m = spectrum.squares @ left**2
    return DebiasedEffects(centred @ w, np.sqrt(e**2 / m @ w**2), _degrees(V, left, w**2 / m[:, None], m))


def _degrees(V: Array, left: Array, a: Array, m: Array) -> Array:
    """The degrees of freedom (e,) of step 4, for a (n, e), and M = V diag(left²) V' with the diagonal m."""
    total = np.zeros(a.shape[1])
    for part in blocks(len(V), len(V), least=_BLOCK_ROWS):
        M = (V[part] * left**2) @ V.T
        total += (a[part] * (M * M @ a)).sum(axis=0)
    with np.errstate(invalid="ignore"):
        return (m @ a) ** 2 / total
