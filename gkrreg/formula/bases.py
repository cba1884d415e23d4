"""``scale``, ``poly``, ``bs`` and ``ns``. Each takes its `TermState` first, and then R's arguments."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array
from .._checks import integer, number
from ..errors import DataWarning, warn
from .limits import MAX_COLUMNS
from .polynomials import for_values, learn_polynomials, orthogonal_polynomials
from .state import TermState
from .values import as_items, as_numbers, as_numeric_column, as_switch, has_rows


def _finite(values: Array) -> Array:
    """The finite values, from which a term learns. Rows with others are dropped or refused later."""
    finite = values[np.isfinite(values)]
    if len(finite) < 2:
        raise ValueError("it needs at least two finite values")
    return finite


def scale(state: TermState, x: Any, center: Any = True, scale: Any = True) -> Array:
    """R's ``scale``. A matrix is scaled column by column."""
    is_matrix = isinstance(x, np.ndarray) and x.ndim == 2 and x.shape[1] > 1
    values = x if is_matrix else as_numeric_column(x)

    def learn(values: Array) -> tuple[float, float]:
        finite = _finite(values)
        shift = finite.mean() * center if isinstance(center, bool) else number("center", center)
        if not isinstance(scale, bool):
            return shift, number("scale", scale)
        spread = np.sqrt(np.sum((finite - shift) ** 2) / (len(finite) - 1)) if scale else 1.0
        if spread == 0 or (scale and center is True and finite.min() == finite.max()):
            raise ValueError("a constant column cannot be scaled; drop it")
        return shift, spread

    if is_matrix:
        shift, spread = state(lambda: np.array([learn(column) for column in values.T]).T)
    else:
        shift, spread = state(lambda: learn(values))
    return (values - shift) / spread


def poly(state: TermState, x: Any, degree: Any = 1, *, raw: Any = False) -> Array:
    if has_rows(degree):
        raise ValueError("poly of several variables is not supported; write poly(x, 2) * poly(z, 2)")
    values, degree = as_numeric_column(x), integer("degree", degree)
    state.claim(len(values), degree)
    if as_switch("raw", raw):
        return values[:, None] ** np.arange(1.0, degree + 1)
    learnt = state(lambda: learn_polynomials(_finite(values), degree))
    state.confine_by(lambda rows, _: for_values(learnt, values[rows]))
    return orthogonal_polynomials(values, *learnt)


def bs(
    state: TermState,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    Boundary_knots: Any = None,
    *,
    include_intercept: Any = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Array:
    """R's ``bs``, a B-spline basis. The last three arguments are patsy's."""
    values, degree = as_numeric_column(x), integer("degree", degree, 1, 50)
    intercept = as_switch("intercept", intercept) or as_switch("include_intercept", include_intercept)
    bounds = (lower_bound, upper_bound) if Boundary_knots is None else Boundary_knots
    t = state(lambda: _knots(values, df, degree + intercept, knots, bounds, degree))
    if not state.quiet and ((values < t[0]) | (values > t[-1])).any():
        warn(
            f"{state.label} is extrapolated beyond its boundary knots {t[0]:g} and {t[-1]:g}, where it is "
            "unreliable. ns() continues as a straight line.",
            DataWarning,
        )
    return _splines(t, degree, len(values), state)(values)[:, 1 - intercept :]


def ns(
    state: TermState,
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: Any = False,
    Boundary_knots: Any = None,
) -> Array:
    values, intercept = as_numeric_column(x), as_switch("intercept", intercept)
    t = state(lambda: _knots(values, df, 1 + intercept, knots, Boundary_knots or (None, None), 3))
    splines = _splines(t, 3, len(values), state)
    inside = np.clip(values, t[0], t[-1])
    basis = splines(inside)
    beyond = inside != values
    basis[beyond] += (values - inside)[beyond, None] * splines(inside[beyond], nu=1)
    curvature = splines(t[[0, -1]], nu=2)[:, 1 - intercept :]
    return basis[:, 1 - intercept :] @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]


def _splines(t: Array, degree: int, rows: int, state: TermState) -> Any:
    from scipy.interpolate import BSpline  # slow to import, and seldom needed

    count = len(t) - degree - 1
    state.claim(rows, count)
    return BSpline(t, np.eye(count), degree)


def _knots(values: Array, df: Any, least_df: int, knots: Any, bounds: Any, degree: int) -> Array:
    """The full knot vector: inner knots given or at quantiles, and each boundary knot repeated."""
    finite = _finite(values)
    if len(as_items(bounds)) != 2:
        raise ValueError("Boundary.knots must be two numbers")
    low, high = sorted(
        end if given is None else number("a boundary knot", given)
        for given, end in zip(bounds, (finite.min(), finite.max()))
    )
    if knots is not None:
        inner = np.sort(as_numbers(as_items(knots)))
    else:
        count = 0 if df is None else integer("df", df, least_df, MAX_COLUMNS) - least_df
        inner = np.quantile(finite[(finite >= low) & (finite <= high)], np.arange(1, count + 1) / (count + 1))
    if low == high or not ((inner > low) & (inner < high)).all():
        raise ValueError(
            f"the knots must lie strictly between the boundary knots {low:g} and {high:g}; "
            "lower df, or give other knots"
        )
    return np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)])
