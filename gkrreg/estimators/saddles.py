"""Fits that rounding error has tipped off a saddle point of their objective.

Least squares gives the two rows of a level the residuals e and -e. They get equal weights, so in exact
arithmetic every reweighting step keeps the fit halfway between them. If the weights fall steeply at e, that
place is a saddle point: each step multiplies any difference between the two, and a dozen steps turn a
difference in the last bit into a fit that follows one row and rejects the other. Rounding error decides
which row, and whether the iteration stops before that. Tied responses give larger groups the same symmetry.

A batch rounds otherwise than a single fit does, so it must leave such fits to the single call.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from ..algebra.stack import Stack

_SAME_SIZE = 1e-9  # scales; so small a difference between two residuals has few digits beyond rounding error


def has_left_saddle(stack: Stack, theta: Array, residuals: Array, scale: Array) -> Array:
    """Which fits (m,) have rows whose residuals should stay equal in size, by symmetry, but have parted.

    The fits began at ``theta`` (m, p), and ended with these ``residuals`` (m, n) and ``scale`` (m,).
    """
    start = stack.residuals(theta)
    tolerance = (_SAME_SIZE * scale + stack.rounding_error(theta))[:, None]
    sizes = np.sort(np.abs(start), axis=1)
    has_equal_sizes = ((np.diff(sizes, axis=1) <= tolerance) & (sizes[:, 1:] > tolerance)).any(axis=1)
    fits = np.flatnonzero(has_equal_sizes)
    if not len(fits) or stack.has_effects:  # beside those, a step is too rough to tell more
        return np.array(has_equal_sizes)

    # Sizes may also be equal by chance, above all for tied responses. One step with any smooth weight
    # function parts those, and leaves the symmetric ones equal.
    stack = stack.only(fits)
    weights = stack.masked(1 / (1 + (start[fits] / scale[fits, None]) ** 2))
    sizes = np.abs(stack.residuals(stack.solve(weights)[0]))
    order = sizes.argsort(axis=1)
    are_symmetric = np.diff(np.take_along_axis(sizes, order, axis=1), axis=1) <= tolerance[fits]
    final_sizes = np.take_along_axis(np.abs(residuals[fits]), order, axis=1)
    have_parted = np.abs(np.diff(final_sizes, axis=1)) > tolerance[fits]
    marks = np.zeros(len(scale), bool)
    marks[fits] = (are_symmetric & have_parted).any(axis=1)
    return marks
