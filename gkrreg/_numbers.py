"""Numbers as R writes them, for term names and for tables."""

from __future__ import annotations

import math
from collections.abc import Iterable


def _not_finite(value: float) -> str:
    return "NA" if math.isnan(value) else "Inf" if value > 0 else "-Inf"


def fixed(value: float, decimals: int) -> str:
    """Fixed notation, without the sign of a value that rounds to zero."""
    return f"{value:z.{decimals}f}" if math.isfinite(value) else _not_finite(value)


def r_format(values: Iterable[float], digits: int) -> list[str]:
    """R's ``format(values, digits=)`` without padding: one notation for all, the narrower of the two.

    >>> r_format([0.5, 1234.5678], 3), r_format([1e5], 15), r_format([0.0001], 15)
    (['0.5', '1234.6'], ['1e+05'], ['1e-04'])
    """
    numbers = [float(value) for value in values]
    finite = [value for value in numbers if math.isfinite(value)]
    most_digits, decimals = 1, 0
    for value in finite:
        mantissa, exponent = f"{abs(value):.{digits - 1}e}".split("e")
        needed = max(1, len(mantissa.replace(".", "").rstrip("0")))
        most_digits, decimals = max(most_digits, needed), max(decimals, needed - 1 - int(exponent))
    plain, scientific = f"z.{decimals}f", f"z.{most_digits - 1}e"
    style = min(plain, scientific, key=lambda s: max((len(format(v, s)) for v in finite), default=0))
    return [format(value, style) if math.isfinite(value) else _not_finite(value) for value in numbers]


def r_number(value: float, digits: int = 15) -> str:
    return r_format([value], digits)[0]
