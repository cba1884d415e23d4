"""What a rule for the kernel's width must know, and what it is given. The rules are in ``widths``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..._arrays import Array, row_dots
from ..._storage import stored
from ...algebra.basis import Basis
from ...algebra.stack import Stack
from ...inference.covariance import Covariance
from ...inference.equations import EstimatingEquations
from ...inference.sandwich import SandwichRule, sandwich
from ...rng import RRandom
from ..estimates import StackEstimates
from ..mm.stage import StageResult
from .iteration import IterationState, StoppingRule

_MOST_ITERATIONS = 501  # the start, and 500 steps


class WidthOptions(NamedTuple):
    """The options of gkrr that belong to some width."""

    alpha: float
    auto_resamples: int
    tol: float | None  # these two are None unless the user gave them
    maxit: int | None


@dataclass(frozen=True)
class PilotFits:
    """m samples of one size, each with the pilot fit from whose residuals its width is estimated.

    They are resamples of one regression, or the regressions of a stack.
    """

    stack: Stack
    rows: Array | None  # (m, size): the rows of each sample; None if each has all n
    counts: Array | None  # (m, n): how often each sample holds each row; None for once
    size: int
    picks: Array  # (m, draws): the width's random draws, as positions within each sample
    residuals: Array  # (m, n): of the pilot fits, at all n rows. The last to read them may overwrite them.
    squares: Array  # (m,): their sum over each sample
    rounding_error: Array  # (m,): the length of a residual vector that is only rounding error
    from_least_squares: bool  # whether the pilot fits are least squares, and not a given start

    def drawn_residuals(self) -> Array:
        """The residuals (m, size) at each sample's own rows, with repeats."""
        if self.rows is None:
            return self.residuals
        return self.residuals[np.arange(len(self.rows))[:, None], self.rows]

    def response_and_fitted(self) -> tuple[Array, Array]:
        """Each sample's y and fitted values, both (m, size). This may overwrite the residuals."""
        y = np.atleast_2d(self.stack.centred_y())
        if self.rows is not None:
            y = np.take_along_axis(y, self.rows, axis=1)
        residuals = self.drawn_residuals()
        return y, np.subtract(y, residuals, out=residuals)

    def variances(self) -> Array:
        """The residual variances (m,), sum e² / (size - rank).

        They are the width S3, which also stands in for any other width that is not positive.
        """
        return self.squares / (self.size - self.stack.rank)


@stored("gkr method")
@dataclass(frozen=True)
class KernelSettings:
    """Everything that decides a fit besides the data."""

    width: Width
    tol: float
    maxit: int
    init: str = "ols"  # "ols", "s" or "given". For "ols" the two arrays are None.
    pilot: Array | None = None  # the beta whose fitted values give the width
    start: Array | None = None  # the beta that the iteration begins at


class PreparedWidth(NamedTuple):
    """What `Width.prepare` has learnt from the full data, before the iteration."""

    method: KernelSettings  # as the resamples of a single fit are to repeat it
    exact: StackEstimates | None = None  # the result, if the start turned out to be exact
    gamma2: Array | None = None  # (m,): if it knows them already
    fits: IterationState | None = None  # if it had to run the iteration to choose


@stored("width")
@dataclass(frozen=True)
class Width:
    """A rule for gamma². A subclass needs a ``name`` and `gamma2`; the rest has defaults."""

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()  # the arguments of gkrr that only some widths use
    resistant: ClassVar[bool] = False  # it always starts from the S-estimate
    takes_batches: ClassVar[bool] = True  # it gives each regression of a `Batch` its single result
    can_fall_back: ClassVar[bool] = True  # on S3, where it gives NaN
    covariance_label: ClassVar[str] = "Sandwich SE (asymptotic Wald z-test)"

    @classmethod
    def configured(cls, options: WidthOptions) -> Self:
        """The rule, with those of gkrr's options that it uses."""
        return cls()

    @property
    def label(self) -> str:
        """The rule's name, as ``fit.sigma_method`` shows it."""
        return self.name

    @property
    def chosen(self) -> Width:
        """The rule that resamples repeat: this one, unless it picks among others."""
        return self

    @property
    def exact_gamma2(self) -> float:
        """The width that an exact fit reports."""
        return 0.0

    @property
    def is_exact(self) -> bool:
        """Whether its start was an exact fit, which every resample then has too."""
        return False

    def prepare(
        self, stack: Stack, method: KernelSettings, start: StageResult | None, stream: RRandom
    ) -> PreparedWidth:
        """Learn from the full sample what resamples are to reuse. ``start`` is the S-estimate, if any."""
        return PreparedWidth(method)

    def draws(self, n: int) -> int:
        """How many of a sample's n rows it draws at random."""
        return 0

    def gamma2(self, pilots: PilotFits) -> Array:
        """The width (m,) of each sample."""
        raise NotImplementedError

    def influence(self, basis: Basis, method: KernelSettings) -> Array | None:
        """Each row's first-order effect (n,) on ln gamma², for BCa. None takes the width as fixed."""
        return None

    def covariance(self, stack: Stack, equations: EstimatingEquations) -> Covariance:
        """The covariance that a fit with this width reports, unless the user chooses another."""
        return sandwich(stack, equations, SandwichRule("HC0"))


@dataclass(frozen=True)
class ResistantWidth(Width):
    """A rule that starts from the S-estimate. Only these serve a fit with absorbed effects."""

    tol: float | None = None  # these two only if the user gave them
    maxit: int | None = None

    resistant = True

    @classmethod
    def configured(cls, options: WidthOptions) -> Self:
        return cls(options.tol, options.maxit)

    @property
    def stopping(self) -> StoppingRule:
        """The limits of an iteration that the rule runs itself."""
        return StoppingRule(self.maxit or _MOST_ITERATIONS, self.tol)


def sum_of_squares(residuals: Array, counts: Array | None) -> Array:
    """The sum of squares (m,) of each row of ``residuals`` (m, n), with each value taken ``counts`` times."""
    if counts is None:
        return row_dots(residuals, residuals)
    return np.einsum("ij,ij,ij->i", residuals, counts, residuals)


def variance_influence(residuals: Array, used: Array) -> Array | None:
    """Each row's effect (n,) on the logarithm of the mean square of the ``used`` residuals."""
    squares = np.where(used, residuals, 0.0) ** 2
    if not squares.any():
        return None
    return squares / squares.sum() - used / used.sum()
