"""Orthogonal polynomials, for ``poly`` and for the contrasts of an ordered factor.

Those of unit length on the values x obey the three-term recurrence

    b(j+1) p(j+1) = (x - a(j)) p(j) - b(j) p(j-1),    p(-1) = 0,  p(0) = 1 / b(0).

Run as it stands, it amplifies rounding error at any x where the polynomials die away: at the ends of many
equally spaced levels, and at an outlier. So they are learnt with every step orthogonalised anew, and the
values found in this way are kept for the x at which the recurrence would miss them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array

_MOST_DRIFT = 1e-11  # of the recurrence from the right value, in columns of length 1


def learn_polynomials(x: Array, degree: int) -> tuple[float, Array, Array, Array, Array]:
    """The arguments of `orthogonal_polynomials` for those that are orthogonal on x (n,)."""
    distinct, counts = np.unique(x, return_counts=True)
    if degree >= len(distinct):
        raise ValueError(f"the degree must be below the number of distinct values, {len(distinct)}")
    centre = float(x.mean())
    a, b, exact = _lanczos(distinct - centre, counts, degree)
    with np.errstate(all="ignore"):
        drift = np.abs(orthogonal_polynomials(distinct, centre, a, b) - exact).max(axis=1)
    is_unstable = ~(drift < _MOST_DRIFT)
    return centre, a, b, distinct[is_unstable], exact[is_unstable]


def for_values(learnt: tuple[float, Array, Array, Array, Array], x: Array) -> tuple[Any, ...]:
    """What was ``learnt``, without the unstable values that are not among x."""
    centre, a, b, unstable, exact = learnt
    is_kept = np.isin(unstable, x)
    return centre, a, b, unstable[is_kept], exact[is_kept]


def _lanczos(x: Array, counts: Array, degree: int) -> tuple[Array, Array, Array]:
    """a (degree,), b (degree + 1,) and the polynomials (m, degree), on m values with these ``counts``."""
    roots = np.sqrt(counts)
    a = np.empty(degree)
    b = np.empty(degree + 1)
    Q = np.empty((len(x), degree + 1), order="F")  # orthonormal: the polynomials times the roots
    b[0] = np.sqrt(counts.sum())
    Q[:, 0] = roots / b[0]
    for j in range(degree):
        following = x * Q[:, j]
        a[j] = following @ Q[:, j]
        earlier = Q[:, : j + 1]
        for _ in range(2):  # the second pass removes the rounding error of the first
            following -= earlier @ (following @ earlier)
        b[j + 1] = np.linalg.norm(following)
        Q[:, j + 1] = following / b[j + 1]
    return a, b, Q[:, 1:] / roots[:, None]


def orthogonal_polynomials(
    x: Array, centre: float, a: Array, b: Array, unstable: Array | None = None, exact: Array | None = None
) -> Array:
    """The polynomials (n, degree) at x. At the sorted values ``unstable``, they are the rows of ``exact``."""
    centred = x - centre
    columns = np.empty((len(x), len(a)), order="F")
    before = np.zeros_like(x)
    current = np.full_like(x, 1 / b[0])
    for j in range(len(a)):
        columns[:, j] = ((centred - a[j]) * current - b[j] * before) / b[j + 1]
        before, current = current, columns[:, j]
    if unstable is not None and exact is not None:
        is_kept = np.isin(x, unstable)
        columns[is_kept] = exact[unstable.searchsorted(x[is_kept])]
    return columns
