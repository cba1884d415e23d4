"""Whether a sandwich's tests hold their level: the warning of a joint test, and the note on a narrow width.

The degrees of freedom eta of `CR2Degrees` tell how often a 5% test really rejects a true null, its *size*.
A narrow kernel follows a chance core of the rows, and in simulations behaves as if it had only
gamma² / (4 sigma²) of them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array
from ..._checks import listing
from ...algebra.weighted import WeightedLeastSquares
from ...checks.thin_support import DECIDES
from ...errors import InferenceWarning, recorded, warn
from ...estimators.gkr.equations import error_scale
from ...inference.clusters import FULL_LEVERAGE
from ...inference.covariance import FReference
from ...inference.cr2 import CR2Degrees
from ...inference.wald import true_size
from ...postfit.regression import FittedRegression
from ...report.document import printable
from .estimation import cr2_remedy

_MOST_SIZE = 0.1
_MOST_SINGLE_SIZE = 0.16  # that of a coefficient with thin support; the summary shows such tests too
_NARROW = 2.0  # gamma² over sigma², below which a width is narrow
_FULL_WIDTH = 4.0  # the ratio at which it would lose no degrees of freedom


@dataclass(frozen=True)
class LevelChecks:
    """The checks of whether the tests of one fit, whose covariance is a sandwich, hold their level."""

    regression: FittedRegression
    cov_type: str | None  # as the user chose it
    may_be_narrow: bool  # it is a kernel fit, with a width that does not follow the errors' scale

    @cached_property
    def _width(self) -> float:
        """The ratio of gamma² to the errors' variance if the kernel is narrow, and else infinity."""
        if not self.may_be_narrow:
            return np.inf
        sigma = error_scale(self.regression.estimate.residuals, self.regression.rank)[0]
        if self.regression.estimate.scale >= np.sqrt(_NARROW) * sigma:
            return np.inf
        return (self.regression.estimate.scale / sigma) ** 2

    @cached_property
    def _weighted(self) -> WeightedLeastSquares:
        return self.regression.least_squares(self.regression.weights)

    @cached_property
    def _degrees(self) -> list[CR2Degrees]:
        """The design's degrees of freedom for each cluster variable, or else for the rows.

        The list is empty if the weights leave a coefficient undetermined.
        """
        if not self._weighted.has_full_rank:
            return []
        return CR2Degrees.by_variable(self._weighted, self.regression.design.clusters)

    def check_joint_test(self, L: Array, reference: FReference, subject: str) -> None:
        """Warn if the test of L (q, p) against that ``reference`` rejects too often."""
        is_narrow = self._width < _NARROW
        if not (is_narrow or self.regression.estimate.covariance.degrees is None):
            return
        q = len(L)
        most = _MOST_SIZE if q > 1 else _MOST_SINGLE_SIZE
        kept = min(self._width / _FULL_WIDTH, 1.0)

        def is_too_large(degrees: CR2Degrees, precision: str) -> bool:
            eta = degrees.joint_degrees(L @ self._weighted.basis.R_inv, precision)
            return bool(true_size(q, reference, kept * eta) > most)

        # The lower bound of eta is cheap, and mostly settles it.
        if not any(is_too_large(one, "bound") and is_too_large(one, "rough") for one in self._degrees):
            return
        if is_narrow:
            cause = f"{self._narrowness()} needs more rows"
        else:
            cause = f"too few {'clusters' if self.regression.design.clusters else 'rows'} lie behind it"
        warn(
            f"The test of {subject} rejects a true null far too often, because {cause}. "
            f"Use {self._remedy()}.",
            InferenceWarning,
        )

    def check_single_tests(self, L: Array, df: Array, names: list[str]) -> None:
        """As `check_joint_test`, for each row of L by itself. The first that fails speaks for the others."""
        for row, own_df, name in zip(L, df, names):
            with recorded() as heard:
                self.check_joint_test(row[None], FReference(1.0, own_df), repr(name))
            for message, category in heard:
                warn(message, category)
                return

    def has_full_leverage(self, L: Array) -> Array:
        """Marks (q,) of the combinations L (q, p) that a row or cluster of leverage 1 decides.

        With absorbed effects these leverages cannot rule that out, so all are marked.
        """
        marks = np.full(len(L), bool(self.regression.design.absorbed))
        for degrees in self._degrees:
            marks |= degrees.share_above(L @ self._weighted.basis.R_inv, FULL_LEVERAGE) > DECIDES
        return marks

    def warn_of_type_2(self, subject: str, p_value: float) -> None:
        """Warn that a significant type 2 test has this larger ``p_value`` with the design's hypothesis."""
        warn(
            f"The type 2 p-value of {subject} may be too small: as in car, its hypothesis leans on the cells "
            f"that happen to look quiet. Built from the design alone, it gives p = {p_value:.2g}. "
            f"Use {self._remedy()}.",
            InferenceWarning,
        )

    def narrow_width_notes(self) -> list[str]:
        """The summary's note, if a narrow kernel makes the intervals of some coefficients too short."""
        if self._width >= _NARROW or not self._degrees:
            return []
        eta = np.min([degrees.least_degrees(self._weighted.basis.R_inv) for degrees in self._degrees], axis=0)
        reference = FReference(1.0, self.regression.estimate.covariance.df_of())
        is_weak = true_size(1, reference, eta * self._width / _FULL_WIDTH) > _MOST_SIZE
        if not is_weak.any():
            return []
        names = [self.regression.design.coding.names[j] for j in self.regression.estimate.kept[is_weak]]
        return [
            f"{self._narrowness()} follows a chance core of the rows, so the intervals of "
            f"{listing(names, 5, printable)} are too short. Use {self._remedy()}."
        ]

    def _narrowness(self) -> str:
        return f"so narrow a width (gamma^2 is {self._width:.2g} times the variance of the errors)"

    def _remedy(self) -> str:
        cr2 = cr2_remedy(len(self.regression.design.clusters))
        if self._width >= _NARROW:
            return cr2
        if self.cov_type in (None, "CR2"):
            return 'sigma_method="adaptive"'
        return f'sigma_method="adaptive" and {cr2}'
