"""How a factor's levels become columns."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import patsy

from .._arrays import Array
from .._checks import listing
from .polynomials import learn_polynomials, orthogonal_polynomials
from .values import Factor, level_label

R_CONTRASTS = ("contr.treatment", "contr.SAS", "contr.sum", "contr.helmert", "contr.poly")
NAMED = {
    name: getattr(patsy, name) for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff", "ContrastMatrix")
}
_MAX_ORDERED = 95  # as in R


class Contrast(NamedTuple):
    """A factor's contrast matrix, and the endings of its columns' names."""

    matrix: Array | None  # one row for each level; None for dummies of every level but the first
    suffixes: tuple[str, ...]


def choose_contrast(rows: Factor, label: str) -> Contrast:
    """The contrast asked for with ``C()``, or R's default for this kind of factor."""
    levels, asked = rows.levels, rows.contrast
    if asked is None:
        asked = "contr.poly" if rows.kind == "ordered" else "contr.treatment"
    try:
        if isinstance(asked, type):
            asked = asked()
        if isinstance(asked, str):
            return _r_contrast(asked, levels)
        if isinstance(asked, patsy.Treatment):
            return _treatment(levels, 0 if asked.reference is None else _position(rows, asked.reference))
        if isinstance(asked, patsy.Sum) and asked.omit is not None:
            asked = patsy.Sum(levels[_position(rows, asked.omit)])
        is_matrix = isinstance(asked, patsy.ContrastMatrix) or (
            isinstance(asked, tuple) and np.ndim(asked) == 2
        )
        if not (is_matrix or hasattr(asked, "code_without_intercept")):
            raise ValueError("its second argument must be a contrast, such as Sum or contr.sum, or a matrix")
        coded = patsy.contrasts.code_contrast_matrix(False, list(levels), asked)
        if len(coded.matrix) != len(levels):
            raise ValueError(f"it needs one row for each of the {len(levels)} levels")
        return Contrast(np.asarray(coded.matrix, dtype=float), tuple(coded.column_suffixes))
    except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
        raise ValueError(f"Cannot make the contrasts of {label}: {error}.") from None


def _position(rows: Factor, reference: Any) -> int:
    """The position of a reference level, by patsy's rule: a level of that value, or else a position."""
    if (isinstance(reference, str | bool) or rows.kind == "numbered") and level_label(
        reference
    ) in rows.levels:
        return rows.levels.index(level_label(reference))
    if isinstance(reference, str) or reference != int(reference) or abs(reference + 0.5) > len(rows.levels):
        raise ValueError(f"{reference!r} is not among the levels {listing(rows.levels)}")
    return int(reference) % len(rows.levels)


def _treatment(levels: tuple[str, ...], base: int) -> Contrast:
    others = levels[:base] + levels[base + 1 :]
    return Contrast(np.delete(np.eye(len(levels)), base, axis=1) if base else None, others)


def _r_contrast(name: str, levels: tuple[str, ...]) -> Contrast:
    count = len(levels)
    numbers = tuple(map(str, range(1, count)))
    if name == "contr.treatment":
        return _treatment(levels, 0)
    if name == "contr.SAS":
        return _treatment(levels, count - 1)._replace(suffixes=numbers)
    if name == "contr.poly":
        if count > _MAX_ORDERED:
            raise ValueError(f"an ordered factor may have {_MAX_ORDERED} levels at most; make it unordered")
        scores = np.arange(1.0, count + 1)
        suffixes = (".L", ".Q", ".C", *(f"^{power}" for power in range(4, count)))[: count - 1]
        return Contrast(orthogonal_polynomials(scores, *learn_polynomials(scores, count - 1)), suffixes)
    if name not in R_CONTRASTS:
        raise ValueError(f"{name!r} is not one of {listing(R_CONTRASTS)}")
    coding = patsy.Sum() if name == "contr.sum" else patsy.Helmert()
    return Contrast(coding.code_without_intercept(levels).matrix, numbers)
