"""The warnings about ``p_adjusted``. The main one is that p-values may not hold far enough into the tail.

How far a test holds depends on the rows or clusters behind its coefficient: the
degrees of freedom eta that the design gives it, times the model's `tail_df_factor`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _checks as check
from .._arrays import Array, spread_rows
from ..algebra.weighted import WeightedLeastSquares
from ..checks.levels import DesignDegrees, tail_holds
from ..errors import InferenceWarning, warn
from ..formula import ModelFrame
from ..formula.factoring import Factoring
from ..formula.values import group_codes
from ..inference.clusters import crossed_codes

_ROWS = 10_000  # of the design, which tell eta for each row
_FEW_DEGREES = 5  # a p-value of 1e-5 then needs a t of over 17


class ScreenedTest(NamedTuple):
    """One test, as all m fits made it."""

    name: str
    place: int  # in the `tail_degrees`
    p_values: Array  # (m,)
    df: Array  # (m,), that it refers to
    q: int = 1  # the hypotheses that it holds


def tail_degrees(
    tail_df_factor: float,
    factoring: Factoring,
    frame: ModelFrame,
    groups: Array | None,
    hypotheses: Sequence[Array],
) -> Array | None:
    """The degrees of freedom (p + h,) that each row of a fit adds to the smallest p-values of each test.

    Those of the coefficients come first, and then those of the h ``hypotheses``, each a matrix (q, p).
    The result is None if the model's tests hold at any size.

    ``groups`` numbers the fit of each row of the data, unless all fits share their rows.
    """
    if tail_df_factor == np.inf:
        return None
    prior = factoring.prior
    X = prior.scaled_rows()[0]
    if prior.design.absorbed:
        X = factoring.effects.sweep(X.T, None).values.T
    frame = prior.used_frame(frame)
    clusters = [group_codes(column) for column in frame.sides.get("cluster", ())]
    if not clusters:
        X = X[spread_rows(len(X), _ROWS)]
    elif groups is not None:
        # A cluster counts once in each fit that it reaches.
        own = groups if frame.rows is None else groups[frame.rows]
        clusters = [crossed_codes(own, codes) for codes in clusters]
    degrees = np.zeros(X.shape[1] + len(hypotheses))
    if X.any():
        with np.errstate(all="ignore"):
            basis = WeightedLeastSquares.of(X).basis
            found = DesignDegrees.of(basis, basis.ones(), clusters)
            degrees[basis.kept] = found.of_coefficients()
            degrees[X.shape[1] :] = [found.of_test(L[:, basis.kept], "bound") for L in hypotheses]
    return tail_df_factor * degrees / len(X)


def warn_of_tails(tests: Sequence[ScreenedTest], degrees_by_row: Array, nobs: Array) -> None:
    """Warn of the tests, if any, whose p-values do not hold over so many fits, which have ``nobs`` rows."""
    names = [
        one.name
        for one in tests
        if not tail_holds(one.p_values, one.df, degrees_by_row[one.place] * nobs, one.q)
    ]
    if names:
        warn(
            f"p_adjusted may give many false discoveries for {check.listing(names)}: with so few rows or "
            f"clusters, these tests are not known to hold at 0.05 over {check.counted(len(nobs), 'fit')}. "
            'For a screen, use lm, or rlm with method="M", and keep the default of CR2.',
            InferenceWarning,
        )


def warn_of_few_degrees(tests: Sequence[ScreenedTest], has_clusters: bool) -> None:
    """Warn of the tests, if any, that mostly have too few degrees of freedom to find anything."""
    degrees = {one.name: one.df[~np.isnan(one.p_values)] for one in tests}
    if names := [name for name, df in degrees.items() if len(df) and np.median(df) < _FEW_DEGREES]:
        warn(
            f"The tests of {check.listing(names, 5)} have under {_FEW_DEGREES} degrees of freedom, so a "
            f'screen can find little. cov_type="own"{" without cluster" * has_clusters} finds more, but '
            "assumes that all rows are independent and have the same variance.",
            InferenceWarning,
        )


def warn_of_rs_widths() -> None:
    warn(
        "p_adjusted is NaN, because R's widths of gkrr make many discoveries in pure noise. For a screen, "
        'use rlm; or if some rows may be errors, sigma_method="adaptive".',
        InferenceWarning,
    )
