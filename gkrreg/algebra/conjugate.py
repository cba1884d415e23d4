"""Conjugate gradients, for several right-hand sides at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Array

Operator = Callable[[Array], Array]  # a linear map of each column of an array (size, k)


def conjugate_gradients(
    times: Operator, precondition: Operator, rhs: Array, limits: Array, most: int
) -> tuple[Array, bool]:
    """Solve A x = rhs (size, k), for a positive semidefinite A by which ``times`` multiplies.

    A column is solved once r' precondition(r), for its residual r, is at most its entry of ``limits`` (k,).
    Returns x, and whether all columns got there within ``most`` iterations. Every iterate lowers the
    quadratic form that x minimises.
    """
    solution = np.zeros(rhs.shape)
    residual = rhs.copy()
    direction = precondition(residual)
    size = column_dots(residual, direction)
    is_going = size > limits
    for _ in range(most):
        if not is_going.any():
            break
        image = times(direction)
        curvature = column_dots(direction, image)
        is_going &= curvature > 0
        length = np.divide(size, curvature, out=np.zeros(len(size)), where=is_going)
        solution += length * direction
        residual -= length * image
        gradient = precondition(residual)
        previous, size = size, column_dots(residual, gradient)
        is_going &= size > limits
        direction = gradient + np.divide(size, previous, out=np.zeros(len(size)), where=is_going) * direction
    return solution, not is_going.any()


def column_dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)
