"""The width "auto": whichever of S1 to S4 best predicts the rows that resamples leave out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._arrays import Array, blocks
from ...._storage import stored
from ....algebra.basis import Basis
from ....algebra.stack import Stack
from ....rng import RRandom, draw_resamples
from ...mm.stage import StageResult
from ..iteration import Status
from ..resample import batch_size
from ..samples import fit_resamples, row_counts
from ..width_rule import KernelSettings, PreparedWidth, Width, WidthOptions
from .s1 import S1
from .s2 import S2
from .s3 import S3
from .s4 import S4


@stored("width auto")
@dataclass(frozen=True)
class Auto(Width):
    """The width that is chosen among S1 to S4 by their out-of-bag errors in ``resamples`` resamples."""

    alpha: float
    resamples: int
    errors: Array | None = None  # of the candidates, once they are tried

    name = "auto"
    options = ("alpha", "auto_args")
    takes_batches = False

    @classmethod
    def configured(cls, options: WidthOptions) -> Self:
        return cls(options.alpha, options.auto_resamples)

    @property
    def candidates(self) -> list[Width]:
        return [S1(self.alpha), S2(), S3(), S4()]

    @property
    def chosen(self) -> Width:
        assert self.errors is not None
        return self.candidates[int(np.argmin(self.errors))]

    @property
    def label(self) -> str:
        return f"auto({self.chosen.label})"

    def prepare(
        self, stack: Stack, method: KernelSettings, start: StageResult | None, stream: RRandom
    ) -> PreparedWidth:
        errors = self._out_of_bag_errors(stack.bases[0], method, stream)
        return PreparedWidth(replace(method, width=replace(self, errors=errors)))

    def _out_of_bag_errors(self, basis: Basis, method: KernelSettings, stream: RRandom) -> Array:
        """For each candidate, the mean out-of-bag squared error of its converged fits, or else inf."""
        n = basis.n
        totals, fitted = np.zeros((2, len(self.candidates)))
        draws = S1(self.alpha).draws(n)
        for part in blocks(self.resamples, 1, batch_size(n)):
            rows, picks = draw_resamples(stream, n, part.stop - part.start, draws, skip_complete=True)
            if not len(rows):
                continue
            left_out = row_counts(rows, n) == 0
            for k, width in enumerate(self.candidates):
                fits = fit_resamples(basis, replace(method, width=width), rows, picks)
                good = fits.status == Status.CONVERGED
                with np.errstate(over="ignore"):
                    squares = basis.residuals(fits.theta[good]) ** 2
                    totals[k] += np.mean(squares, axis=1, where=left_out[good]).sum()
                fitted[k] += good.sum()
        return np.where(fitted > 0, totals / np.maximum(fitted, 1), np.inf)
