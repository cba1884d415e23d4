"""The table of several fits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._numbers import fixed
from ..estimators.inference import Inference
from .document import Block, Grid
from .formats import TOO_LONG, star_legend, stars


class Column(NamedTuple):
    label: str
    response: str
    identities: Sequence[tuple[Any, ...]]  # of its coefficients; each begins with the name
    tests: Inference
    nobs: int


def side_by_side(fits: Sequence[Column], digits: int, signif_stars: bool) -> list[Block]:
    rows = list(dict.fromkeys(identity for fit in fits for identity in fit.identities))
    labels = [label for name, *_ in rows for label in (name, "")] + ["n"]
    # Stars and brackets hang to the right of the digits.
    hang = 3 if signif_stars else 1
    columns = []
    for fit in fits:
        positions = {identity: j for j, identity in enumerate(fit.identities)}
        cells = []
        for identity in rows:
            if (j := positions.get(identity)) is None:
                cells += ["", ""]
                continue
            mark = stars(fit.tests.p_value[j]) if signif_stars else ""
            cells.append(_number(fit.tests.estimate[j], digits) + mark.ljust(hang))
            cells.append(f" ({_number(fit.tests.se[j], digits)}" + ")".ljust(hang))
        columns.append([*cells, f"{fit.nobs:,}" + " " * hang])
    if len({fit.response for fit in fits}) > 1:
        labels.append("response")
        for fit, cells in zip(fits, columns):
            cells.append(fit.response)
    grid = Grid([f" {fit.label}" for fit in fits], columns, labels)
    return [grid, "Standard errors in parentheses.", *(star_legend()[1:] if signif_stars else [])]


def _number(value: float, digits: int) -> str:
    if math.isfinite(value) and value and (abs(value) >= TOO_LONG or not round(value, digits)):
        return f"{value:.{digits - 1}e}"
    return fixed(value, digits)
