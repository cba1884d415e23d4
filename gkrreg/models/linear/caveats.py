"""Inference that rests on too little. The numbers stay R's; the user is told, and the summary repeats it."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..._checks import listing
from ...errors import InferenceWarning, warn
from ...estimators import support
from ...estimators.basis import Basis
from ...formula import Design, Factor, Frame
from . import groups

# With fewer rows than this, a sandwich's test of a level rejects a true null far too often.
_LEAST_ROWS = 4
_MOST_NAMED = 5


def issue(caveats: list[str]) -> list[str]:
    for caveat in caveats:
        warn(caveat[0].upper() + caveat[1:], InferenceWarning)
    return caveats


def _first_few(items: list[str]) -> str:
    if len(items) > _MOST_NAMED:
        more = f", and {len(items) - _MOST_NAMED} more likewise"
    else:
        more = ""
    return "; ".join(items[:_MOST_NAMED]) + more


def thin_support(frame: Frame, design: Design, basis: Basis, k: Array) -> list[str]:
    """A sandwich judges a coefficient by its own rows' residuals, which are near 0 if the rows are few."""
    rare = groups.rare_levels(design, _LEAST_ROWS) + groups.rare_cells(frame, _LEAST_ROWS)
    of_factors = {f"column {name}" for name in np.array(design.coding.names)[design.is_factor_column()]}
    rare += [group for group in groups.sparse_columns(design, _LEAST_ROWS) if group.text not in of_factors]
    causes = [f"the {group}" for group in rare]
    rows, columns = support.self_fitted_rows(basis, k)
    # A group of one row is such a row, and has been named already.
    if len(rows) > sum(group.size == 1 for group in rare):
        names = [design.coding.names[j] for j in basis.kept[columns]]
        labels = design.sample.index[rows]
        causes += [
            f"the row at index {listing([label])} has leverage 1, and alone decides {name}"
            for label, name in zip(labels, names)
        ]
    if not causes:
        return []
    return [
        f"sandwich standard errors are too small where few rows decide a coefficient: {_first_few(causes)}. "
        "Do not trust the tests and intervals that involve them. Merge or drop what is that rare, or use "
        'lmrob with setting="KS2014".'
    ]


def local_breakdown(frame: Frame, design: Design, basis: Basis, k: Array, advice: str) -> list[str]:
    """A fit of 50% breakdown can still lose a small group of rows, and then follows whichever are left."""
    n = len(k)
    is_rejected = k < support.rejection_limit(n)
    failing = [design.coding.names[j] for j in basis.kept[support.broken_columns(basis.X, k)]]
    if support.breaks_down(np.array(n), is_rejected.sum(), k.sum()):
        failing.insert(0, "Overall")
    caveats = []
    if failing:
        caveats.append(
            f"possible local breakdown in {listing(failing, 20)}: half of the rows concerned, or of their "
            f"weight, were rejected, so the estimate rests on those left. Look at outliers(){advice}."
        )
    # A baseline has no column of its own, nor has any level under other contrasts.
    lost = []
    for label in frame.recipe.levels:
        factor = frame.variables[label]
        assert isinstance(factor, Factor)
        totals = (np.bincount(factor.codes, values, len(factor.levels)) for values in (None, is_rejected, k))
        for code in np.flatnonzero(support.breaks_down(*totals)).tolist():
            if label + factor.levels[code] not in failing:
                lost.append(f"level {factor.levels[code]!r} of {label}")
    if lost:
        caveats.append(
            f"half of the rows, or of their weight, were rejected in {_first_few(lost)}, so every comparison "
            f"with it rests on those left. Look at outliers(){advice}."
        )
    return caveats
