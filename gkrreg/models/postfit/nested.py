"""Nested fits: check that they are, and state what the smaller one assumes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays import Array
from ...algebra.basis import COLLINEAR
from ...inference.wald import JointTest
from .anova import selection_matrix
from .regression import FittedRegression

_SAME_VALUE = 1e-12  # relatively: two ways to compute one response differ by no more


class Restriction(NamedTuple):
    """L beta = null, on the larger fit's coefficients."""

    L: Array  # (q, p)
    null: Array  # (q,)


class NestedPair(NamedTuple):
    """What a fit needs to test the next smaller one."""

    smaller: FittedRegression
    restriction: Restriction
    largest: FittedRegression  # of all the fits compared


def check_same_sample(first: FittedRegression, other: FittedRegression) -> None:
    a, b = first.sample, other.sample
    same_y = len(a.y) == len(b.y) and np.allclose(a.y, b.y, rtol=_SAME_VALUE, atol=0)
    if not same_y and not a.index.equals(b.index):
        raise ValueError(
            f"The fits have different rows ({len(a.y):,} and {len(b.y):,}). Drop the rows with a missing "
            "value from the data first, and give all fits the same subset."
        )
    if not same_y:
        raise ValueError(
            f"The fits differ in the values of their response ({a.recipe.response} and {b.recipe.response}). "
            "Use one response and one table."
        )
    if not first.prior.equal(other.prior, _SAME_VALUE):
        raise ValueError("The fits have different weights. Give all of them the same.")


def restriction(smaller: FittedRegression, larger: FittedRegression) -> Restriction:
    """With X_smaller = X A, and X c for the difference of the offsets, L spans the null space of A'.

    Rows count by their weights in the larger fit, so a sentinel that it rejected has no say.
    """
    weights = larger.prior.times(larger.weights)
    roots = np.ones((larger.n, 1)) if weights is None else np.sqrt(weights)[:, None]
    offsets = [0.0 if one.design.offset is None else one.design.offset[:, None] for one in (smaller, larger)]
    X = roots * larger.kept(larger.design.X)
    targets = np.hstack([roots * smaller.kept(smaller.design.X), roots * (offsets[0] - offsets[1])])
    lengths = np.linalg.norm(X, axis=0)
    sizes = np.linalg.norm(targets, axis=0)
    # Two ways to compute one offset may differ by rounding.
    sizes[-1] += _SAME_VALUE / COLLINEAR * np.linalg.norm(roots * offsets[0])
    X = X / lengths
    A = np.linalg.lstsq(X, targets, rcond=None)[0]
    q = larger.p - smaller.p
    if q == 0 or (np.linalg.norm(targets - X @ A, axis=0) > COLLINEAR * sizes).any():
        raise ValueError(
            f"The fits {smaller.sample.recipe.formula} and {larger.sample.recipe.formula} are not nested: "
            "one must be the other with fewer free coefficients. Compare each with a fit that holds both."
        )
    spans = A[:, :-1] / sizes[:-1]
    dropped = np.flatnonzero(np.abs(spans).max(axis=1) < _SAME_VALUE)
    if len(dropped) == q:
        L = selection_matrix(dropped, larger.p)
    else:
        L = np.linalg.qr(spans, mode="complete")[0][:, -q:].T
    return Restriction(L * lengths, L @ A[:, -1])


def table(solutions: Sequence[FittedRegression], tests: Sequence[JointTest], with_sums: bool) -> pd.DataFrame:
    """Each row but the first holds the test of the fit above against its own."""
    columns: dict[str, object] = {"df_residual": [one.df_residual for one in solutions]}
    rss = np.array([one.deviance for one in solutions])
    if with_sums:
        columns["rss"] = rss
    columns["df"] = [math.nan, *(test.df for test in tests)]
    if with_sums:
        columns["sumsq"] = [math.nan, *-np.diff(rss)]
    columns["statistic"] = [math.nan, *(test.statistic for test in tests)]
    columns["p_value"] = [math.nan, *(test.p_value for test in tests)]
    return pd.DataFrame(columns, [one.sample.recipe.formula for one in solutions])
