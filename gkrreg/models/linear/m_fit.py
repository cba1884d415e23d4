"""The fits that have a residual scale, and print like R's ``lm``. A new model's fit needs nothing more."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...inference.wald import CoefficientTests
from ...postfit.summary import LinearSummary, tests_frame
from ...report import lm_text
from ...report.document import Block
from ...report.formats import note_lines
from ..base import summary_options
from .linear_fit import LinearFit, ReweightedFit


@dataclass(eq=False, repr=False)
class ScaledFit(LinearFit):
    """A linear fit whose `LinearEstimate.scale` is the standard deviation of the errors."""

    @property
    def scale(self) -> float:
        """The residual standard error, which is robust except for `lm`. It is 0 for an exact fit."""
        return self._estimate.scale

    def _trouble(self) -> list[Block]:
        """The lines in which the printed fit says what went wrong, if its model has any."""
        return []

    def _text(self) -> list[Block]:
        remarks = [*self._trouble(), *self._sample_lines()]
        return lm_text.fit_text(self.call, self._names, self._regression.coefficients, 4, remarks)

    def _scale_lines(self, digits: int) -> list[Block]:
        return [*lm_text.scale_lines(self.scale, self.df_residual, digits), *self._sample_lines()]

    def _summary(
        self, blocks: list[Block], tests: CoefficientTests, header: Sequence[str], *statistics: Any
    ) -> LinearSummary:
        """The summary that prints the ``blocks`` and then the notes. ``statistics`` are its last fields."""
        table = tests_frame(tests, self._names, header)
        blocks = [*blocks, *note_lines(self._notes())]
        return LinearSummary(blocks, table, self.scale, *statistics, notes=self._notes())


@dataclass(eq=False, repr=False)
class MEstimateFit(ScaledFit, ReweightedFit):
    """The fit of an M-estimator: it has a scale, robustness weights, and an iteration that may fail."""

    def _glance(self) -> dict[str, Any]:
        return {"sigma": self.scale, "converged": self.converged}

    def _opening(self, digits: int) -> list[Block]:
        """The summary's call and residuals, and what went wrong with the fit."""
        blocks = lm_text.opening(self.call, self._regression.scaled_residuals, digits)
        if self._estimate.exact:
            blocks += ["Exact fit detected", ""]
        if not self.converged:
            blocks += ["Algorithm did not converge", ""]
        return blocks

    def summary(self, digits: int = 4, signif_stars: bool = True) -> LinearSummary:
        """The table of coefficients, in the manner of R's ``summary.lm``.

        Parameters
        ----------
        digits : int
            Significant digits in the printed table.
        signif_stars : bool
            Whether to mark small p-values.

        Returns
        -------
        LinearSummary
            With ``coefficients`` and ``scale``.

        Examples
        --------
        >>> from gkrreg import lmrob, load_dataset
        >>> lmrob("calls ~ year", load_dataset("belgium_calls")).summary().coefficients.shape
        (2, 4)
        """
        digits, signif_stars = summary_options(digits, signif_stars)
        tests = self._regression.tests()
        blocks = self._opening(digits)
        blocks += lm_text.t_table(self._names, tests, digits, signif_stars)
        blocks += self._scale_lines(digits)
        blocks += self._covariance_lines() or [f"Standard errors: {self._estimate.covariance.kind}"]
        return self._summary(blocks, tests, lm_text.T_HEADER)
