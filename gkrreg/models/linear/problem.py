"""What a linear estimator is given, and why that can be singular."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ...algebra.basis import Basis
from ...errors import DataWarning, warn
from ...estimators.estimates import Estimates, LinearEstimate
from ...formula import Design, Frame
from ...inference.sandwich import SandwichRule, sandwich
from ..call import Call
from .groups import empty_cells, levels_without_rows
from .prior import PriorWeights


@dataclass(frozen=True)
class Problem:
    """What a linear estimator is to solve, and what is needed to explain its result."""

    call: Call
    design: Design
    prior: PriorWeights
    frame: Frame  # on the rows used
    X: Array  # those rows of the design
    basis: Basis
    rule: SandwichRule | None  # None for the model's own covariance

    @property
    def cov_type(self) -> str | None:
        return None if self.rule is None else self.rule.cov_type

    def estimate(self, estimates: Estimates, k: int) -> LinearEstimate:
        """The k-th of the estimates, which is this problem's, with the covariance that the user chose."""
        if self.rule is None or estimates.equations is None:
            return estimates.one(k, self.basis, estimates.own_covariance.one(k))
        # Only the rows used count.
        basis = self.basis
        rows: Any = slice(basis.n)
        if (used := self.prior.used_in(basis)) is not None:
            basis = basis.take(used)
            rows = used
        with np.errstate(over="ignore", invalid="ignore"):
            covariance = sandwich(basis, estimates.equations.one(k, rows), self.rule)
        return estimates.one(k, self.basis, covariance.one(0))


def explain_aliased(problem: Problem, basis: Basis, aliasing: bool) -> None:
    design = problem.design
    if basis.p == design.X.shape[1]:
        return
    aliased = np.setdiff1d(np.arange(design.X.shape[1]), basis.kept)
    for cause, remedy in _singularities(problem, aliased):
        if not aliasing:
            raise ValueError(f"The design is singular: {cause}. {remedy}")
        warn(f"{cause[0].upper()}{cause[1:]}, and left out with a coefficient of NaN. {remedy}", DataWarning)


def _singularities(problem: Problem, aliased: Iterable[int]) -> Iterator[tuple[str, str]]:
    """Each cause of the aliased columns, with its remedy."""
    design = problem.design
    if problem.prior.n_unused and (emptied := levels_without_rows(problem.frame)):
        yield (
            f"weights is 0 in every row of the {', '.join(emptied[:3])}, so "
            f"{_named(design, list(aliased))} not estimable",
            "Leave those rows out with subset= instead.",
        )
        return
    by_term: dict[int, list[int]] = {}
    for j in aliased:
        by_term.setdefault(design.coding.assign[j], []).append(j)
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
        for j in columns:
            if problem.X[:, j].any():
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
