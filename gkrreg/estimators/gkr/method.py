"""What a rule for the kernel's width must know, and what it is given. The rules are in ``widths``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..._arrays import Array
from ..._storage import stored
from ...rng import RRandom
from ..basis import Basis
from ..covariance import Equations, SandwichRule, sandwich
from ..linear import Covariance, LinearEstimate
from ..mm.s_estimate import Stage


class WidthOptions(NamedTuple):
    """The options of gkrr that belong to some width."""

    alpha: float
    auto_resamples: int
    tol: float | None  # these two are None at their defaults
    maxit: int | None


@dataclass(frozen=True)
class Samples:
    """A batch of m samples of one design, each with the pilot fit that its width is estimated from.

    Resamples of clusters differ in size. A width that ``reads_rows`` gets those one at a time.
    """

    basis: Any  # a `Basis`; or a `Stack`, which has a y for each sample
    rows: Any  # (m, size): the rows of each resample; None for the sample itself, with m = 1
    counts: Array | None  # (m, n): how often each row was drawn
    size: Any  # the rows in each sample: one number, or (m,)
    picks: Any  # (m, draws): the width's random draws, as positions within each sample
    residuals: Array  # (m, n): of the pilot fits, at all n rows. The last to read them may overwrite them.
    squares: Array  # (m,): their sum over each sample
    noise: Array  # (m,): the length of a residual vector that is only rounding error
    from_least_squares: bool  # whether the pilot fits are least squares, and not a given start

    def single(self, k: int) -> Samples:
        assert self.counts is not None
        one = slice(k, k + 1)
        return replace(
            self,
            rows=self.rows[k][None],
            counts=self.counts[one],
            size=len(self.rows[k]),
            picks=self.picks[k][None],
            residuals=self.residuals[one],
            squares=self.squares[one],
            noise=self.noise[one],
        )

    def drawn_residuals(self) -> Array:
        """(m, size)"""
        if self.rows is None:
            return self.residuals
        return self.residuals[np.arange(len(self.rows))[:, None], self.rows]

    def response_and_fitted(self) -> tuple[Array, Array]:
        """y and the pilot's fitted values, both (m, size). The latter take the residuals' place."""
        y = self.basis.y
        if self.basis.origin is not None:
            y = y - self.basis.origin
        y = np.atleast_2d(y) if self.rows is None else y[self.rows]
        residuals = self.drawn_residuals()
        return y, np.subtract(y, residuals, out=residuals)

    def variances(self) -> Array:
        """(m,): sum e² / (size - p), which is S3, and stands in for any width that is not positive."""
        return self.squares / (self.size - self.basis.p)


@stored("gkr method")
@dataclass(frozen=True)
class Method:
    """Everything that decides a fit besides the data."""

    width: Width
    tol: float
    maxit: int
    init: str = "ols"  # "ols", "s" or "given". For "ols" the two arrays are None.
    pilot: Array | None = None  # the beta whose fitted values give the width
    start: Array | None = None  # the beta that the iteration begins at


class Descent(NamedTuple):
    """One finished iteration."""

    theta: Array
    gamma2: float
    history: list[float]  # S at each iteration
    converged: bool


class Prepared(NamedTuple):
    method: Method
    exact: LinearEstimate | None = None  # the fit itself, if the start turned out to be exact
    descent: Descent | None = None  # the iteration, if the width had to run it to choose


@stored("width")
@dataclass(frozen=True)
class Width:
    """A rule for gamma². A subclass needs a ``name`` and `gamma2`; the rest has defaults."""

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()  # the arguments of gkrr that only some widths use
    resistant: ClassVar[bool] = False  # it always starts from the S-estimate
    reads_rows: ClassVar[bool] = True  # it needs a sample's rows, and not only how often each was drawn
    suits_few_rows: ClassVar[bool] = False  # its own covariance holds in small samples and rare levels
    can_fall_back: ClassVar[bool] = True  # on S3, where it gives NaN
    covariance_label: ClassVar[str] = "Sandwich SE (asymptotic Wald z-test)"

    @classmethod
    def configured(cls, options: WidthOptions) -> Self:
        return cls()

    @property
    def label(self) -> str:
        """As ``fit.sigma_method`` shows it."""
        return self.name

    @property
    def chosen(self) -> Width:
        """The rule that resamples repeat: this one, unless it picks among others."""
        return self

    @property
    def exact_gamma2(self) -> float:
        """What an exact fit reports."""
        return 0.0

    @property
    def is_exact(self) -> bool:
        """Whether its start was an exact fit, which every resample then has too."""
        return False

    def prepare(self, basis: Basis, method: Method, start: Stage | None, stream: RRandom) -> Prepared:
        """Learn from the full sample what resamples are to reuse. ``start`` is the S-estimate, if any."""
        return Prepared(method)

    def draws(self, n: int) -> int:
        """How many of a sample's n rows it draws at random."""
        return 0

    def gamma2(self, samples: Samples) -> Array:
        """(m,): the width of each sample."""
        raise NotImplementedError

    def influence(self, basis: Basis, method: Method) -> Array | None:
        """(n,): each row's first-order effect on ln gamma². None counts the width as fixed."""
        return None

    def covariance(self, basis: Basis, equations: Equations) -> Covariance:
        """The fit's own, unless the user chooses another."""
        return sandwich(basis, equations, SandwichRule("HC0"))


def sum_of_squares(residuals: Array, counts: Array | None) -> Array:
    """(m,): for each row of ``residuals`` (m, n), with each value taken ``counts`` times."""
    return np.einsum("ij,ij->i", residuals if counts is None else residuals * counts, residuals)


def variance_influence(residuals: Array, used: Array) -> Array | None:
    """(n,): each row's effect on the logarithm of the mean square of the residuals marked as ``used``."""
    squares = np.where(used, residuals, 0.0) ** 2
    if not squares.any():
        return None
    return squares / squares.sum() - used / used.sum()
