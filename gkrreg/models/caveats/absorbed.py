"""What is said of absorbed effects: columns that they explain, failed sweeps, and the summary's notes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ...algebra.absorbed import AbsorbedBasis
from ...algebra.basis import Basis
from ...errors import ConvergenceWarning, InferenceWarning, warn
from ...formula import Design
from ...formula.frame import Recipe
from ...formula.prior_weights import PriorWeights

_MANY_LEVELS = 10  # a factor with fewer is more likely of interest than a control
# Residual degrees of freedom. With 8, a resistant fit's 5% test rejects 16% of true nulls, and with 18, 8%.
_LEAST_RESISTANT_DF = 15


def explained_columns(prior: PriorWeights, aliased: Array) -> Iterator[tuple[Array, str, str]]:
    """Yield the ``aliased`` columns that the effects have a part in, with their cause and remedy.

    The cause ends a sentence that begins with their names and "is" or "are".
    """
    labels = [term.label for term in prior.design.absorbed]
    together = " and ".join(labels)
    causes: dict[tuple[int, ...], str] = {
        (k,): f"constant within each level of {label}" for k, label in enumerate(labels)
    }
    causes.setdefault(tuple(range(len(labels))), f"a sum of effects of {together}")
    left = aliased
    for terms, cause in causes.items():
        if len(left) and (is_own := prior.is_explained(left, list(terms))).any():
            yield left[is_own], cause, "Drop it, or absorb less: the effects leave nothing of it to estimate."
            left = left[~is_own]
    if len(left) and len(left := np.setdiff1d(left, prior.aliased_without_effects())):
        yield (
            left,
            f"explained by the effects of {together} together with the columns before",
            'Drop a term, or give its factor a baseline, as in treated * relevel(factor(year), "2002"). If '
            "all units are treated in the end, merge two periods into that baseline.",
        )


def check_sweep(basis: Basis) -> None:
    """Refuse effects that leave no residual degrees of freedom, and warn if they did not converge."""
    if basis.p and basis.n <= basis.rank:
        raise ValueError(
            f"Too few rows: the model has {basis.rank:,} coefficients and absorbed effects, and needs more "
            f"rows than that, but has {basis.n:,}. Use fewer terms, or coarser ones after '|'."
        )
    if isinstance(basis, AbsorbedBasis) and not basis.is_swept:
        warn(
            "The absorbed effects did not converge, so the results are inexact. Few rows link their levels, "
            "as in a long chain. Absorb fewer or coarser factors.",
            ConvergenceWarning,
        )


def check_resistant_rows(basis: Basis) -> None:
    """Warn if the effects leave so few rows that a resistant start can follow a chance core of them."""
    if 0 < (df := basis.n - basis.rank) < _LEAST_RESISTANT_DF:
        warn(
            f"The absorbed effects leave {check.counted(df, 'degree')} of freedom, and with fewer than "
            f"{_LEAST_RESISTANT_DF} the tests of a resistant fit reject far too often. Use rlm or lm.",
            InferenceWarning,
        )


def absorbed_notes(design: Design, has_chosen: bool) -> list[str]:
    """The notes that the summary of a fit with absorbed effects ends in.

    ``has_chosen`` says that the fit chose its clusters itself.
    """
    notes = []
    if dropped := [":".join(design.sample.recipe.terms[k - 1]) for k in design.coding.dropped]:
        notes.append(
            f"the absorbed effects explain {check.listing(dropped)}, so only the interaction is estimated."
        )
    if has_chosen:
        choice = "each row as a cluster, since no absorbed factor has many levels or correlated residuals"
        if design.clusters:
            choice = f"the levels of {design.cluster_names[0]} as clusters"
        notes.append(
            f"the fit chose {choice}. If a treatment was assigned to larger groups, such as states, give "
            "those as cluster=."
        )
    return notes


def advice_to_absorb(recipe: Recipe, labels: Iterable[str]) -> str:
    """A sentence, after a space, if one of these terms is a factor of many levels; and else ""."""
    for label in labels:
        if len(recipe.levels.get(label, ())) >= _MANY_LEVELS and (label,) in recipe.terms:
            return (
                f" If {label} is only a control, absorb it as in y ~ x | firm, which lm, rlm and gkrr's "
                "adaptive width take."
            )
    return ""
