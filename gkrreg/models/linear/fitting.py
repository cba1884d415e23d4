"""The steps before and after every linear estimator."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ... import _checks as check
from ...errors import DataWarning, ExactFitWarning, warn
from ...estimators.basis import Basis, orthonormalise, resistant_basis
from ...estimators.linear import LinearEstimate
from ...formula import Design, Frame
from .groups import empty_cells


def basis_for(design: Design, resistant: bool) -> Basis:
    """``resistant`` is for estimators that can reject a wild row of X."""
    if resistant:
        return resistant_basis(design.X, design.target)
    return orthonormalise(design.X, design.target)


def basis_of(frame: Frame, design: Design, resistant: bool, aliasing: bool) -> Basis:
    """The engine's view of a design. Collinear columns are left out if ``aliasing``, and else refused."""
    basis = basis_for(design, resistant)
    if basis.p == design.X.shape[1]:
        return basis
    aliased = np.setdiff1d(np.arange(design.X.shape[1]), basis.kept)
    for problem, remedy in _singularities(frame, design, aliased):
        if not aliasing:
            raise ValueError(f"The design is singular: {problem}. {remedy}")
        warn(
            f"{problem[0].upper()}{problem[1:]}, and left out with a coefficient of NaN. {remedy}",
            DataWarning,
        )
    return basis


def _singularities(frame: Frame, design: Design, aliased: Iterable[int]) -> Iterator[tuple[str, str]]:
    """Each cause of the aliased columns, with its remedy."""
    by_term: dict[int, list[int]] = {}
    for j in aliased:
        by_term.setdefault(design.coding.assign[j], []).append(j)
    zero: list[int] = []
    collinear: list[int] = []
    for term, columns in by_term.items():
        if cells := empty_cells(frame, frame.recipe.terms[term - 1]):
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
        for j in columns:
            if design.X[:, j].any():
                collinear.append(j)
            else:
                zero.append(j)
    if zero:
        yield f"{_named(design, zero)} all zero in the rows used", "Drop the term, or use other rows."
    if collinear:
        yield (
            f"{_named(design, collinear)} collinear with the columns before",
            "Drop the redundant term; for powers of a year or a timestamp, use poly() or centre it.",
        )


def _named(design: Design, columns: list[int]) -> str:
    return f"{check.listing(design.coding.names[j] for j in columns)} {'is' if len(columns) == 1 else 'are'}"


def warn_if_exact(estimate: LinearEstimate) -> None:
    if estimate.exact:
        n = len(estimate.residuals)
        on_fit = np.count_nonzero(estimate.residuals == 0)
        warn(
            f"This is an exact fit: {'all' if on_fit == n else f'{on_fit} of the'} {n} rows lie on it, so "
            "standard errors are 0 and tests mean nothing. Check that the response is neither constant nor "
            "computed from the predictors.",
            ExactFitWarning,
        )
