"""Whether a sandwich's tests hold their level.

The degrees of freedom eta of `CR2Degrees` tell how often a 5% test really rejects a true null, its *size*.
A narrow kernel follows a chance core of the rows, and in simulations behaves as if it had only
gamma² / (4 sigma²) of them.

The smallest of m p-values in a screen is compared with 0.05/m. A test that is a little too liberal at 0.05
can be a hundred times so out there.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array, spread_rows
from ..algebra.stack import Stack
from ..estimators.gkr.equations import error_scales
from ..inference.clusters import of_fits
from ..inference.covariance import Covariance, FReference
from ..inference.cr2 import CR2Degrees
from ..inference.wald import true_size
from .findings import Code, Finding, Findings

_MOST_SIZE = 0.1
_MOST_SINGLE_SIZE = 0.16  # that of a coefficient with thin support; the summary shows such tests too
_ENOUGH_DEGREES = 6  # with so many, even a test against the normal stays under `_MOST_SIZE`
_NARROW = 2.0  # gamma² over sigma², below which a width is narrow
_FULL_WIDTH = 4.0  # the ratio at which it would lose no degrees of freedom
_RATE = 0.05  # of false discoveries
_MOST_EXCESS = 2.0  # of a screen's true size over the nominal one
_FITS = 500  # of a screen, that stand for all


class DesignDegrees(NamedTuple):
    """The degrees of freedom that a design gives its tests, under each cluster variable or else by row."""

    R_inv: Array
    by_variable: list[CR2Degrees]

    @classmethod
    def of(cls, stack: Stack, weights: Array, clusters: Sequence[Array]) -> DesignDegrees:
        """They are taken under the ``weights`` (m, n). Those of a single fit have no axis for the fits."""
        h = stack.leverages(weights)
        found = [CR2Degrees.of(stack, weights, h, codes) for codes in tuple(clusters) or (None,)]
        return cls(stack.R_inv, [one.one(0) for one in found] if stack.is_single else found)

    def of_coefficients(self) -> Array:
        """A lower bound (..., p) for each coefficient."""
        return np.min([one.least_degrees(self.R_inv) for one in self.by_variable], axis=0)

    def of_test(self, L: Array, precision: str) -> float:
        """Those of one fit's joint test of L (q, p), with a ``precision`` as for `CR2Degrees`."""
        return min(one.joint_degrees(L @ self.R_inv, precision) for one in self.by_variable)

    def rejects_too_often(self, L: Array, reference: FReference, width: float) -> bool:
        """Whether that test against the ``reference`` does. ``width`` is as `narrow_widths` gives it."""
        most = _MOST_SIZE if len(L) > 1 else _MOST_SINGLE_SIZE
        kept = min(width / _FULL_WIDTH, 1.0)
        # The lower bound of eta is cheap, and mostly settles it.
        return all(
            true_size(len(L), reference, kept * self.of_test(L, how)) > most for how in ("bound", "rough")
        )


def narrow_widths(residuals: Array, gamma: Array, rank: int, nobs: Array) -> Array:
    """For each of m kernel fits, gamma² over the errors' variance if that is narrow, and else infinity."""
    sigma, _ = error_scales(residuals, rank, nobs)
    is_narrow = gamma < np.sqrt(_NARROW) * sigma
    return np.where(is_narrow, gamma / np.where(is_narrow, sigma, 1.0), np.inf) ** 2


def check_width(
    stack: Stack, weights: Array, clusters: Sequence[Array], widths: Array, covariance: Covariance
) -> Findings:
    """Find the coefficients whose intervals are too short, since the ``widths`` (m,) are narrow.

    A finding's number is the width.
    """
    fits = np.flatnonzero(stack.not_deferred(np.isfinite(widths)))
    findings: Findings = {}
    if not len(fits):
        return findings
    eta = DesignDegrees.of(
        stack.only(fits), weights[fits], [of_fits(one, fits) for one in clusters]
    ).of_coefficients()
    df = eta if covariance.degrees is not None else np.broadcast_to(covariance.df, stack.m)[fits, None]
    eta = eta * widths[fits, None] / _FULL_WIDTH
    is_short = eta < _ENOUGH_DEGREES
    reference = FReference(1.0, np.broadcast_to(df, eta.shape)[is_short])
    is_short[is_short] = true_size(1, reference, eta[is_short]) > _MOST_SIZE
    for j in np.flatnonzero(is_short.any(axis=1)):
        columns = tuple(np.flatnonzero(is_short[j]).tolist())
        finding = Finding(Code.NARROW, columns, numbers=(float(f"{widths[fits[j]]:.2g}"),))
        findings.setdefault(finding, []).append(int(fits[j]))
    return findings


def tail_holds(p_values: Array, df: Array, degrees: Array, q: int) -> bool:
    """Whether the fits' tests of q hypotheses at once hold at 0.05 over the number of fits.

    Each fit has a p-value, the ``df`` that it refers to, and the ``degrees`` of freedom that it really has.
    """
    tested = np.flatnonzero(~np.isnan(p_values))
    if not len(tested):
        return True
    alpha = _RATE / len(tested)
    some = tested[spread_rows(len(tested), _FITS)]
    sizes = true_size(q, FReference(1.0, df[some]), degrees[some], alpha)
    return bool(sizes.mean() <= _MOST_EXCESS * alpha)
