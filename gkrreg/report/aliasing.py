"""Why columns of a design are aliased, and what to do about it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .. import _checks as check
from .._arrays import Array
from ..formula import Design, ModelFrame
from ..formula.factoring import Factoring
from .row_groups import empty_cells, levels_without_rows


def causes_of_aliasing(factoring: Factoring, frame: ModelFrame, kept: Array) -> Iterator[tuple[str, str]]:
    """Yield each cause of the columns that were not ``kept``, with its remedy."""
    design = factoring.design
    aliased = np.setdiff1d(np.arange(design.n_columns), kept)
    if factoring.prior.n_unused and (emptied := levels_without_rows(frame)):
        yield (
            f"weights is 0 in every row of the {', '.join(emptied[:3])}, so "
            f"{_named(design, list(aliased))} not estimable",
            "Leave those rows out with subset= instead.",
        )
        return
    if design.absorbed and design.are_trends(kept):
        yield (
            f"{_named(design, aliased.tolist())} the trend that the others are measured from",
            "The other terms are not affected.",
        )
        return
    if design.absorbed:
        for explained, cause, remedy in _explained_columns(factoring, aliased):
            yield f"{_named(design, explained.tolist())} {cause}", remedy
            aliased = np.setdiff1d(aliased, explained)
    by_term: dict[int, list[int]] = {}
    for j in aliased:
        by_term.setdefault(design.coding.assign[j], []).append(j)
    X = factoring.prior.model_matrix()
    zero: list[int] = []
    collinear: list[int] = []
    for term, columns in by_term.items():
        if cells := empty_cells(frame, frame.recipe.terms[term - 1]):
            more = f" and {len(cells) - 3} or more others" if len(cells) > 3 else ""
            yield (
                f"no row lies in the {', '.join(cells[:3])}{more}. With an empty cell, "
                f"{_named(design, columns)} not estimable",
                "Merge levels, drop the interaction, or fit the cells that occur with interaction().",
            )
            continue
        if repeated := _repeated_intercept(design, term, columns, X, len(kept)):
            yield repeated
            continue
        for j in columns:
            if X[:, j].any():
                collinear.append(j)
            else:
                zero.append(j)
    if zero:
        yield f"{_named(design, zero)} all zero in the rows used", "Drop the term, or use other rows."
    if collinear:
        remedy = "Drop the redundant term"
        if not np.isin(X[:, collinear], (0, 1)).all():
            remedy += "; for powers of a year or a timestamp, use poly() or centre it"
        yield f"{_named(design, collinear)} collinear with the columns before", f"{remedy}."


def _repeated_intercept(
    design: Design, term: int, aliased: list[int], X: Array, rank: int
) -> tuple[str, str] | None:
    """The cause and remedy, if R's rules gave a term a column for every cell, and that is one too many."""
    recipe = design.sample.recipe
    assign = np.array(design.coding.assign)
    labels = recipe.terms[term - 1]
    cells = math.prod(len(recipe.levels.get(label, ())) for label in labels)
    has_other_factors = sum(set(other) <= set(recipe.levels) for other in recipe.terms) > 1
    has_every_cell = len(labels) > 1 and np.count_nonzero(assign == term) == cells
    if has_every_cell and (recipe.intercept or has_other_factors):
        remedy = f"Write {' * '.join(labels)}"
        if not has_other_factors:
            remedy += ", or for a coefficient in each cell, leave the intercept out with 0 +"
        return (
            f"{':'.join(labels)} has a column for every cell, so {_named(design, aliased)} collinear",
            f"{remedy}.",
        )
    if recipe.intercept:
        return None
    # Without an intercept, the first factor gets a column for each of its levels.
    for number, (label, *others) in enumerate(recipe.terms, 1):
        own = np.flatnonzero(assign == number)
        is_full_logical = not others and recipe.levels.get(label) == ("FALSE", "TRUE") and len(own) == 2
        if is_full_logical and np.linalg.matrix_rank(np.delete(X, own[0], axis=1)) == rank:
            return (
                f"without an intercept, the logical {label} has a column for FALSE too, so "
                f"{_named(design, aliased)} collinear",
                f"Write as.numeric({label}) and so on, or convert the logical columns with astype(int).",
            )
    return None


def _named(design: Design, columns: list[int]) -> str:
    return f"{check.listing(design.coding.names[j] for j in columns)} {'is' if len(columns) == 1 else 'are'}"


def _explained_columns(factoring: Factoring, aliased: Array) -> Iterator[tuple[Array, str, str]]:
    """Yield the ``aliased`` columns that the effects have a part in, with their cause and remedy.

    The cause ends a sentence that begins with their names and "is" or "are".
    """
    labels = [term.label for term in factoring.design.absorbed]
    together = " and ".join(labels)
    causes: dict[tuple[int, ...], str] = {
        (k,): f"constant within each level of {label}" for k, label in enumerate(labels)
    }
    causes.setdefault(tuple(range(len(labels))), f"a sum of effects of {together}")
    left = aliased
    for terms, cause in causes.items():
        if (
            len(left)
            and (is_own := factoring.is_explained(factoring.prior.model_matrix()[:, left], list(terms))).any()
        ):
            yield left[is_own], cause, "Drop it, or absorb less: the effects leave nothing of it to estimate."
            left = left[~is_own]
    if len(left) and len(left := np.setdiff1d(left, factoring.aliased_without_effects())):
        yield (
            left,
            f"explained by the effects of {together} together with the columns before",
            'Drop a term, or give its factor a baseline, as in treated * relevel(factor(year), "2002"). If '
            "all units are treated in the end, merge two periods into that baseline.",
        )
