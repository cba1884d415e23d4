"""Collinear columns: why they are aliased, and which predictions the fit then cannot make."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ...algebra.basis import Basis
from ...errors import DataWarning, InferenceWarning, warn
from ...estimators.estimates import LinearEstimate
from ...formula import Design
from ...formula.missing import describe_rows
from ...postfit.regression import FittedRegression
from ...report.row_groups import empty_cells, levels_without_rows
from ..linear.problem import RegressionProblem
from .absorbed import explained_columns


def explain_aliased(problem: RegressionProblem, basis: Basis, aliasing: bool) -> None:
    """Name the columns that the ``basis`` left out, and why.

    It warns if the model allows ``aliasing``, and else raises a ValueError.
    """
    design = problem.design
    if basis.p == design.n_columns:
        return
    aliased = np.setdiff1d(np.arange(design.n_columns), basis.kept)
    for cause, remedy in _singularities(problem, aliased, basis.p):
        if not aliasing:
            raise ValueError(f"The design is singular: {cause}. {remedy}")
        warn(f"{cause[0].upper()}{cause[1:]}, and left out with a coefficient of NaN. {remedy}", DataWarning)


def _singularities(
    problem: RegressionProblem, aliased: Iterable[int], rank: int
) -> Iterator[tuple[str, str]]:
    """Yield each cause of the aliased columns with its remedy: no weight, an empty cell, or collinearity."""
    design = problem.design
    if problem.prior.n_unused and (emptied := levels_without_rows(problem.frame)):
        yield (
            f"weights is 0 in every row of the {', '.join(emptied[:3])}, so "
            f"{_named(design, list(aliased))} not estimable",
            "Leave those rows out with subset= instead.",
        )
        return
    if design.absorbed:
        for explained, cause, remedy in explained_columns(problem.prior, np.array(aliased)):
            yield f"{_named(design, explained.tolist())} {cause}", remedy
            aliased = np.setdiff1d(np.array(aliased), explained)
    by_term: dict[int, list[int]] = {}
    for j in aliased:
        by_term.setdefault(design.coding.assign[j], []).append(j)
    X = problem.prior.model_matrix()
    zero: list[int] = []
    collinear: list[int] = []
    for term, columns in by_term.items():
        if cells := empty_cells(problem.frame, problem.frame.recipe.terms[term - 1]):
            if len(cells) > 3:
                more = f" and {len(cells) - 3} or more others"
            else:
                more = ""
            yield (
                f"no row lies in the {', '.join(cells[:3])}{more}. With an empty cell, "
                f"{_named(design, columns)} not estimable",
                "Merge levels, drop the interaction, or fit the cells that occur with interaction().",
            )
            continue
        if repeated := _repeated_intercept(problem, term, columns, X, rank):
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
    problem: RegressionProblem, term: int, aliased: list[int], X: Array, rank: int
) -> tuple[str, str] | None:
    """The cause and remedy, if R's rules gave a term a column for every cell, and that is one too many."""
    design = problem.design
    recipe = problem.frame.recipe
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


def undetermined_notes(problem: RegressionProblem, estimate: LinearEstimate) -> list[str]:
    """The summary's note on the coefficients that depend on which of a term's columns was left out."""
    regression = FittedRegression(problem.design, estimate, known_prior=problem.prior)
    columns = estimate.kept[regression.is_undetermined()]
    if not len(columns):
        return []
    return [
        f"the data cannot determine {check.listing(regression.names[j] for j in columns)}, whose values "
        "depend on which of the collinear columns was left out. Their tests mean nothing."
    ]


def warn_if_inestimable(regression: FittedRegression, X: Array, index: pd.Index) -> None:
    """Warn of the new rows X whose mean depends on an aliased column."""
    if not regression.has_aliases or regression.design.absorbed:  # whose relations hold only within levels
        return
    rows = regression.aliases.inestimable(X)
    if rows.any():
        names = check.listing(regression.names[j] for j in regression.aliases.aliased)
        warn(
            f"The fit cannot estimate the mean in {describe_rows(rows, index)} of newdata: no rows "
            "like those were "
            f"fitted, as in an empty cell. The values given take the aliased {names} to be 0, and may be far "
            "off. Drop those rows, or simplify the model.",
            InferenceWarning,
        )
