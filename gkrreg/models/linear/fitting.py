"""The steps before and after every linear estimator."""

from __future__ import annotations

import numpy as np

from ... import _checks as check
from ...errors import DataWarning, ExactFitWarning, warn
from ...estimators.basis import Basis, orthonormalise, resistant_basis
from ...estimators.linear import LinearEstimate
from ...formula import Design


def basis_of(design: Design, resistant: bool, aliasing: bool) -> Basis:
    """The engine's view of a design. Collinear columns are left out if ``aliasing``, and else refused."""
    basis = (resistant_basis if resistant else orthonormalise)(design.X, design.target)
    if basis.q < design.X.shape[1]:
        names = np.delete(np.array(design.coding.names, dtype=object), basis.kept)
        problem = (
            f"{check.listing(names)} {'is' if len(names) == 1 else 'are'} collinear with the columns before"
        )
        remedy = "Drop the redundant term; for powers of a year or a timestamp, use poly() or centre it."
        if not aliasing:
            raise ValueError(f"The design is singular: {problem}. {remedy}")
        warn(f"{problem}, and left out with a coefficient of NaN. {remedy}", DataWarning)
    return basis


def warn_if_exact(estimate: LinearEstimate) -> None:
    if estimate.exact:
        n, on_fit = len(estimate.residuals), np.count_nonzero(estimate.residuals == 0)
        warn(
            f"This is an exact fit: {'all' if on_fit == n else f'{on_fit} of the'} {n} rows lie on it, so "
            "standard "
            "errors are 0 and tests mean nothing. Check that the response is neither constant nor computed "
            "from the predictors.",
            ExactFitWarning,
        )
