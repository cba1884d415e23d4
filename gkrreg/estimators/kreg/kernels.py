"""The two kernels, both of variance 1, and the weights between the levels of a factor."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._arrays import Array

_ROOT5 = math.sqrt(5)


class Kernel(NamedTuple):
    """A kernel K(u), with its derivative, its integral, and the constants that the smoothers need."""

    density: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    integral: Callable[[Array], Array]
    peak: float  # K(0)
    roughness: float  # the integral of K²
    reach: float  # beyond this many bandwidths it is 0, or far below rounding error


def _gaussian(u: Array) -> Array:
    return np.exp(-0.5 * u * u) / math.sqrt(2 * math.pi)


def _epanechnikov_integral(u: Array) -> Array:
    v = np.clip(u / _ROOT5, -1, 1)
    return 0.5 + v * (0.75 - 0.25 * v * v)


KERNELS = {
    "gaussian": Kernel(
        density=_gaussian,
        slope=lambda u: -u * _gaussian(u),
        integral=ndtr,
        peak=1 / math.sqrt(2 * math.pi),
        roughness=1 / (2 * math.sqrt(math.pi)),
        reach=12.0,
    ),
    "epanechnikov": Kernel(
        density=lambda u: 0.75 / _ROOT5 * np.maximum(1 - u * u / 5, 0.0),
        slope=lambda u: np.where(u * u < 5, -0.3 / _ROOT5 * u, 0.0),
        integral=_epanechnikov_integral,
        peak=0.75 / _ROOT5,
        roughness=0.6 / _ROOT5,
        reach=_ROOT5,
    ),
}


def largest_lambda(count: int, ordered: bool) -> float:
    """The bandwidth at which a factor of ``count`` levels is ignored."""
    return 1.0 if ordered else (count - 1) / count


def level_weights(scores: Array, ordered: bool, lam: float) -> Array:
    """Li and Racine's kernel for ordered levels, and Aitchison and Aitken's for unordered ones."""
    distance = np.abs(scores[:, None] - scores)
    if ordered:
        return lam**distance
    return np.where(distance == 0, 1 - lam, lam / (len(scores) - 1))
