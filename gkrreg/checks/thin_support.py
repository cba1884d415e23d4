"""Thin support: coefficients whose sandwich rests on too few rows, or clusters, for their tests to hold.

One rule finds them in any coding of the design. It reads the `CR2Degrees` under the robustness weights.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array, row_dots
from ..algebra.absorbed import AbsorbedStack
from ..algebra.stack import Stack
from ..inference.clusters import FULL_LEVERAGE, by_cluster, distinct_designs, of_fits
from ..inference.combinations import DECIDES, BlindSpot
from ..inference.covariance import SANDWICH, Covariance
from ..inference.cr2 import CR2Degrees, sample_by
from .findings import Code, Finding, Findings, by_columns, found_in

# A level of k rows has about k - 1 degrees of freedom. With fewer than these, 5% tests reject in 20 to 30%.
LEAST_DEGREES = 2.5
_MAY_DECIDE = 0.2  # a row or cluster with this share of a coefficient's variance may have leverage 1
_SAMPLE_ROWS = 10_000  # large data are judged on this many, which include all rows that have much leverage
_ROWS_PER_COEFFICIENT = 50


def check_sandwich(
    stack: Stack, weights: Array | None, clusters: Sequence[Array], covariance: Covariance
) -> tuple[Findings, list[BlindSpot]]:
    """Everything that is doubtful about a covariance, and the blind spots by which its tests are void.

    ``weights`` (m, n) are the robustness weights, and ``clusters`` the codes of each cluster variable.
    """
    findings: Findings = {}
    spots: list[BlindSpot] = []
    if not covariance.is_sandwich:
        return findings, spots
    weights = stack.ones() if weights is None else weights
    # Under CR2, tests hold with however few degrees of freedom.
    least = LEAST_DEGREES if covariance.degrees is None else 0.0
    variables: list[Array | None] = []
    if covariance.kind == SANDWICH:
        variables = [*clusters] or [None]
    is_blind = np.zeros((stack.m, stack.p), bool)
    for variable, codes in enumerate(variables):
        designs, own_weights = distinct_designs(stack, weights, codes)
        copies = stack.m // designs.m
        is_named = np.zeros((designs.m, stack.p), bool)
        for part, needed in [*_swept_apart(designs, own_weights, codes), (designs, least)]:
            if (support := _Support.of(part, own_weights, codes, needed)) is not None:
                spots += support.blind_spots(designs.m, copies)
                found = support.findings(needed, variable, is_named)
                findings |= found if copies == 1 else {one: list(range(copies)) for one in found}
        is_blind |= is_named
    # A singular bread is a cause of its own, and has its own finding.
    is_lost = (
        covariance.is_rounding_error() & ~is_blind & np.reshape(covariance.defect != "singular", (-1, 1))
    )
    findings |= by_columns(is_lost, Code.ROUNDING_ERROR)
    return findings | found_in(np.full(stack.m, covariance.can_be_negative), Code.NEGATIVE_EIGENVALUE), spots


def _swept_apart(stack: Stack, weights: Array, codes: Array | None) -> list[tuple[Stack, float]]:
    """The regression swept without the rows or clusters that may have leverage 1, if it has any such.

    A sweep spreads some of one treated firm's column over the others, which hides that its leverage is 1.
    The suspects are the row or cluster with most say in each coefficient. Only full leverage is looked for.
    """
    if not isinstance(stack, AbsorbedStack):
        return []
    units = np.arange(stack.n) if codes is None else codes
    # Q is about orthonormal, so these are the leverages, which no share in a variance exceeds.
    if by_cluster(np.einsum("...ji,...ji->...i", stack.Q, stack.Q) * weights, units).max() < _MAY_DECIDE:
        return []
    is_suspect = np.zeros(weights.shape, bool)
    for j in range(stack.p):
        shares = by_cluster((stack.R_inv[..., j, None, :] @ stack.Q)[..., 0, :] ** 2 * weights, units)
        may_decide = shares.max(axis=1) >= _MAY_DECIDE * shares.sum(axis=1)
        is_suspect |= units == np.where(may_decide, shares.argmax(axis=1), -1)[:, None]
    return [(stack.within(weights * ~is_suspect), 0.0)] if is_suspect.any() else []


class _Support(NamedTuple):
    """The rows or clusters behind those k fits of a stack that may have thin support."""

    fits: Array  # (k,)
    R_inv: Array  # (k, p, p); for a single fit (p, p), like the arrays of its ``degrees``
    degrees: CR2Degrees
    units: Array  # (J,): the positions of the rows, or the codes of the clusters, that those hold

    @classmethod
    def of(cls, stack: Stack, weights: Array, codes: Array | None, least: float) -> _Support | None:
        rows = np.arange(stack.n)
        size = max(_SAMPLE_ROWS, _ROWS_PER_COEFFICIENT * stack.p)
        if stack.is_single and stack.n > 2 * size:
            [basis] = stack.bases
            rows, counts = sample_by(np.einsum("ji,ji->i", basis.Q, basis.Q) * weights[0], size)
            stack = basis.take(rows)
            weights = weights[:, rows] * counts
            codes = None if codes is None else codes[rows]
        h = stack.leverages(weights)
        leverages = h if codes is None else by_cluster(h, codes)
        fits = np.flatnonzero(stack.not_deferred(_could_be_thin(leverages, least)))
        if not len(fits):
            return None
        stack = stack.only(fits)
        codes = None if codes is None else of_fits(codes, fits)
        degrees = CR2Degrees.of(stack, weights[fits], h[fits], codes)
        units = rows[degrees.codes] if codes is None else degrees.codes
        return cls(fits, stack.R_inv, degrees.one(0) if stack.is_single else degrees, units)

    def _blind_spot(self) -> BlindSpot:
        return BlindSpot(self.R_inv @ self.degrees.whiten, self.degrees.projection_above(FULL_LEVERAGE))

    def blind_spots(self, m: int, copies: int) -> list[BlindSpot]:
        """One `BlindSpot` for all m fits, of which each stands for so many ``copies``; or none."""
        if not (self.degrees.leverages > FULL_LEVERAGE).any():
            return []
        p = self.R_inv.shape[-1]
        root, unseen = np.zeros((2, m, p, p))
        root[self.fits], unseen[self.fits] = self._blind_spot()
        return [BlindSpot(root.repeat(copies, axis=0), unseen.repeat(copies, axis=0))]

    def findings(self, least: float, variable: int, is_named: Array) -> Findings:
        """The coefficients that have full leverage, and those with under ``least`` degrees of freedom.

        In each finding the worst lead, and each has the ``units`` that decide it. Its number is the place of
        the cluster ``variable``. Those of full leverage are marked in ``is_named`` (m, p), unless they were.
        """
        eta = np.atleast_2d(self.degrees.least_degrees(self.R_inv))
        unseen = np.broadcast_to(self._blind_spot().shares(np.eye(eta.shape[1])), eta.shape)
        is_new = ~is_named[self.fits]
        is_full = (unseen > DECIDES) & is_new
        is_named[self.fits] |= is_full
        is_few = (eta < least) & ~is_full & is_new
        if len(columns := np.flatnonzero(is_few.any(axis=0))):
            eta[:, columns] = self.degrees.of_each(self.R_inv[..., columns, :])
            is_few &= eta < least
        columns = np.flatnonzero((is_full | is_few).any(axis=0))
        shares = self.degrees.variance_shares(self.R_inv[..., columns, :])
        shares = shares.reshape(len(self.fits), len(columns), len(self.units))
        decides = shares >= np.minimum(DECIDES * (1 + 1e-6), shares.max(axis=2, keepdims=True))
        findings: Findings = {}
        for code, marks, rank in ((Code.FULL_LEVERAGE, is_full, -unseen), (Code.THIN_SUPPORT, is_few, eta)):
            # Rounding error must not order coefficients that are alike.
            order = np.argsort(rank.round(6), axis=1, kind="stable")
            for k in np.flatnonzero(marks.any(axis=1)).tolist():
                own = order[k, marks[k, order[k]]]
                units = (sorted(self.units[decides[k, j]].tolist()) for j in columns.searchsorted(own))
                finding = Finding(code, tuple(own.tolist()), tuple(map(tuple, units)), (variable,))
                findings.setdefault(finding, []).append(int(self.fits[k]))
        return findings


def _could_be_thin(leverages: Array, least: float) -> Array:
    """A quick test (m,) of whether a fit can have thin support, from its clusters' leverages h (m, G).

    If they have the shares u in its variance, 1/eta is at most sum u h/(1 - h). No u exceeds its h, so the
    worst case is that the largest leverages take all that they can.
    """
    largest = leverages.max(axis=1)
    could_be = largest > min(1 / (1 + least), FULL_LEVERAGE)
    if could_be.any():
        h = np.sort(np.minimum(leverages[could_be], FULL_LEVERAGE), axis=1)[:, ::-1]
        shares = np.minimum(h, np.maximum(1 + h - h.cumsum(axis=1), 0.0))
        could_be[could_be] = least * row_dots(shares, h / (1 - h)) > 1
    return could_be | (largest > FULL_LEVERAGE)
