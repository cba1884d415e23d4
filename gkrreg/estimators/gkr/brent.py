"""Brent's (1973) minimiser, step for step as R's ``optimize`` takes it.

S4's criterion can have several minima and the stopping rule is loose, so only the same iterates
give R's width. SciPy's bounded minimiser differs in small details.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator

import numpy as np

from ..._arrays import Array

_C = (3 - math.sqrt(5)) / 2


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
    """Yields each point to evaluate and is sent its value. x is the best point, w and v the next best."""
    x = w = v = a + _C * (b - a)
    gx = gw = gv = yield x
    d = e = 0.0
    while True:
        m = (a + b) / 2
        tau = 2.0**-26 * abs(x) + 2.0**-13 / 3
        if abs(x - m) <= 2 * tau - (b - a) / 2:
            return x
        p = q = r = 0.0
        if abs(e) > tau:  # fit a parabola
            alpha = (x - w) * (gx - gv)
            beta = (x - v) * (gx - gw)
            p = (x - v) * beta - (x - w) * alpha
            q = 2 * (beta - alpha)
            p, q = (-p, q) if q > 0 else (p, -q)
            r = e
            e = d
        if abs(p) >= abs(q * r / 2) or p <= q * (a - x) or p >= q * (b - x):
            e = b - x if x < m else a - x
            d = _C * e
        else:
            d = p / q if q else math.nan
            if x + d - a < 2 * tau or b - (x + d) < 2 * tau:
                d = tau if x < m else -tau
        if abs(d) >= tau:
            u = x + d
        else:
            u = x + tau if d > 0 else x - tau
        gu = yield u
        if gu <= gx:
            a, b = (a, x) if u < x else (x, b)
            v = w
            gv = gw
            w = x
            gw = gx
            x = u
            gx = gu
        else:
            a, b = (u, b) if u < x else (a, u)
            if gu <= gw or w == x:
                v = w
                gv = gw
                w = u
                gw = gu
            elif gu <= gv or v in (x, w):
                v = u
                gv = gu
