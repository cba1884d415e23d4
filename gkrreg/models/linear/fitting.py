"""The steps before and after every linear estimator."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ...errors import DataWarning, ExactFitWarning, warn
from ...estimators.basis import Basis, orthonormalise
from ...estimators.covariance import Equations, SandwichRule, sandwich
from ...estimators.linear import LinearEstimate
from ...formula import Design, Frame, build_design
from ..call import Call, Request, open_call
from .arguments import LinearArguments
from .groups import empty_cells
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


def posed(
    function: Callable[..., Any],
    request: Request,
    arguments: LinearArguments,
    *,
    resistant: bool,
    aliasing: bool,
    rule: SandwichRule,
    weights_count_rows: bool = False,
    keeps_unused: bool = False,
) -> Problem:
    """From the call to the basis.

    ``resistant`` is for estimators that can reject a wild row of X. Collinear columns are left out if
    ``aliasing``, and else refused. ``rule`` is the model's sandwich where only ``cluster`` is given.
    ``keeps_unused`` leaves rows of weight 0 in, as rows of zeros.
    """
    cov_type = arguments.chosen_cov_type(rule.cov_type)
    frame, call = open_call(function, request, arguments)
    design = arguments.completed(build_design(frame), frame, weights_count_rows)
    prior = PriorWeights(design)
    chosen = None if cov_type is None else replace(rule, cov_type=cov_type, clusters=design.clusters)
    basis = prior.basis(resistant, keeps_unused)
    problem = Problem(call, design, prior, prior.used_frame(frame), prior.on_used(design.X), basis, chosen)
    if prior.counts is not None:
        # The basis is that of the plain rows, which would not show a column that lacks weight.
        _explain_aliased(problem, orthonormalise(design.X, design.target, prior.counts), aliasing)
    _explain_aliased(problem, basis, aliasing)
    return problem


def with_sandwich(problem: Problem, estimate: LinearEstimate, equations: Equations) -> LinearEstimate:
    """The estimate with the covariance that the user chose. Only the rows used count."""
    assert problem.rule is not None
    basis = problem.basis
    if (used := problem.prior.used_in(basis)) is not None:
        basis = basis.take(used)
        equations = equations.take(used)
    covariance = sandwich(basis, equations, problem.rule)
    return replace(estimate, covariance=covariance, own_covariance=estimate.covariance)


def _explain_aliased(problem: Problem, basis: Basis, aliasing: bool) -> None:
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
