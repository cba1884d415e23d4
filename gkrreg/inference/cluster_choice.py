"""Which absorbed factor to cluster by, if the user named none: the one whose residuals run on.

A factor's rows are sorted by its levels, and within those by the other factors. Over the m pairs of
neighbours that share a level, of L levels in all,

    rho = mean(e_i e_j) / mean(e²) + L/m.

The fitted effects make neighbours' residuals correlate by about -L/m, which the last term undoes. Without any
correlation, rho sqrt(m) is about standard normal. The number of levels alone would not do, since a panel may
have more years than units.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import TINY, Array, row_dots

_LEAST_LEVELS = 6  # of a factor whose correlation is looked at
_SIGNIFICANT = 2.5  # rho sqrt(m)
_SAFE_LEVELS = 20  # with so many, clustering costs a test little power even if it was not needed
BY_ROW = -1


def chosen_factors(codes: Sequence[Array], scores: Array) -> Array:
    """For each of m fits, the position of the factor to cluster by, or `BY_ROW`.

    ``codes`` (n,) number each factor's levels from 0, and ``scores`` (m, n) are the residuals or their psi.
    It is the factor of the largest significant rho; or else the first that has many levels.
    """
    sizes = [int(one.max()) + 1 for one in codes]
    fallback = next((f for f, size in enumerate(sizes) if size >= _SAFE_LEVELS), BY_ROW)
    chosen = np.full(len(scores), fallback)
    largest = np.zeros(len(scores))
    mean_squares = np.maximum(row_dots(scores, scores) / scores.shape[1], TINY)
    for f, size in enumerate(sizes):
        pairs = scores.shape[1] - size
        if size < _LEAST_LEVELS or not pairs:
            continue
        order = _sorted_rows([codes[f], *codes[:f], *codes[f + 1 :]])
        levels = codes[f][order]
        ordered = scores.take(order, axis=1)
        products = row_dots(ordered[:, 1:], ordered[:, :-1] * (levels[1:] == levels[:-1]))
        rho = (products / mean_squares + size) / pairs
        is_best = (rho * np.sqrt(pairs) > _SIGNIFICANT) & (rho > largest)
        chosen[is_best] = f
        largest[is_best] = rho[is_best]
    return chosen


def _sorted_rows(codes: Sequence[Array]) -> Array:
    """The rows in the order of the first of the ``codes``, then of the second, and so on, stably."""
    n = len(codes[0])
    keys = [*codes, np.arange(n)]
    sizes = [int(one.max()) + 1 for one in keys]
    if np.prod(sizes, dtype=float) >= 2.0**62:
        return np.lexsort(keys[::-1])
    # To sort one number for each row is several times as fast.
    combined = np.zeros(n, np.int64)
    for key, size in zip(keys, sizes):
        combined *= size
        combined += key
    combined.sort()
    return combined % n
