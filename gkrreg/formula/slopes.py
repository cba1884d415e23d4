"""The derivative of a formula's terms in one numeric column, by central differences."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Array

_STEP = 1e-5  # of the value
# Halving the step changes a slope by this share of the largest only where a term jumps, and not at a kink.
_JUMP = 0.3


def central_slopes(terms: Callable[[Array], Array], values: Array, known: Array) -> Array | None:
    """The slopes (n, k) of ``terms``, a function from (n,) to (n, k), at the ``values`` (n,).

    ``known`` are the column's values in the fit. The result is None unless every slope is finite.
    """
    # For data far from 0, such as years, a value's distance from the data takes the place of its size.
    spread = known.std(ddof=1)
    sizes = np.minimum(np.abs(values), np.maximum(spread, np.abs(values - known.mean())))
    # Among positive values, a step must stay in proportion for a logarithm or a root to be defined.
    if min(known.min(), values.min()) <= 0:
        sizes = np.maximum(sizes, min(spread, 1.0))
    step = _STEP * sizes

    def slopes(step: Array) -> Array:
        up = values + step
        down = values - step
        return (terms(up) - terms(down)) / (up - down)[:, None]

    try:
        with np.errstate(all="ignore"):
            found = slopes(step)
            is_smooth = (np.abs(slopes(step / 2) - found) <= _JUMP * np.abs(found).max(axis=0)).all()
    except ValueError:
        return None
    return found if is_smooth else None
