"""Brent's (1973) minimiser, step for step as R's ``optimize`` takes it.

S4's criterion can have several minima and the stopping rule is loose, so only the same iterates
give R's width. SciPy's bounded minimiser differs in small details.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator

import numpy as np

from ...._arrays import Array

_GOLDEN_SECTION = (3 - math.sqrt(5)) / 2
_RELATIVE_TOL = 2.0**-26  # the root of the machine's precision
_ABSOLUTE_TOL = 2.0**-13  # its fourth root, R's default


def minimise_together(objective: Callable[[Array, Array], Array], lower: Array, upper: Array) -> Array:
    """Run many searches in step. ``objective(which, points)`` evaluates those still running at once."""
    searches = [_search(a, b) for a, b in zip(lower.tolist(), upper.tolist())]
    points = np.array([next(search) for search in searches])
    running = list(range(len(searches)))
    while running:
        which = np.array(running)
        running = []
        for k, value in zip(which.tolist(), objective(which, points[which]).tolist()):
            try:
                points[k] = searches[k].send(value)
                running.append(k)
            except StopIteration as finished:
                points[k] = finished.value
    return points


def _search(a: float, b: float) -> Generator[float, float, float]:
    """Yields each point to evaluate in [a, b], and is sent its value g. The symbols are Brent's.

    x is the best point so far, w the second best and v the previous w. d is the last step, e the one before.
    """
    x = w = v = a + _GOLDEN_SECTION * (b - a)
    gx = gw = gv = yield x
    d = e = 0.0
    while True:
        m = (a + b) / 2
        tau = _RELATIVE_TOL * abs(x) + _ABSOLUTE_TOL / 3
        if abs(x - m) <= 2 * tau - (b - a) / 2:
            return x

        # The vertex of the parabola through x, w and v lies at x + p/q.
        p = q = r = 0.0
        if abs(e) > tau:
            alpha = (x - w) * (gx - gv)
            beta = (x - v) * (gx - gw)
            p = (x - v) * beta - (x - w) * alpha
            q = 2 * (beta - alpha)
            if q > 0:
                p = -p
            else:
                q = -q
            r = e
            e = d

        # Step there, unless that leaves the interval or gains too little on the step before last.
        if abs(p) >= abs(q * r / 2) or p <= q * (a - x) or p >= q * (b - x):
            e = b - x if x < m else a - x
            d = _GOLDEN_SECTION * e
        else:
            d = p / q if q else math.nan
            if x + d - a < 2 * tau or b - (x + d) < 2 * tau:
                d = tau if x < m else -tau
        if abs(d) >= tau:
            u = x + d
        elif d > 0:
            u = x + tau
        else:
            u = x - tau
        gu = yield u

        # The worse of u and x becomes an end of the interval.
        if gu <= gx:
            if u < x:
                b = x
            else:
                a = x
            v, gv = w, gw
            w, gw = x, gx
            x, gx = u, gu
        else:
            if u < x:
                a = u
            else:
                b = u
            if gu <= gw or w == x:
                v, gv = w, gw
                w, gw = u, gu
            elif gu <= gv or v in (x, w):
                v, gv = u, gu
