"""What the linear estimators work on: m regressions in orthonormal coordinates.

X is factored once as QR, and every fit works on Q with coefficients theta = R beta. That makes
results equivariant, however badly X is scaled, and leaves the Gram matrices Q'WQ well enough
conditioned to solve directly.

Each estimator is written once, on arrays whose first axis runs over the fits: a theta is (m, p), and
residuals or weights are (m, n). A `Stack` is one of two things.

- A `Basis` is one regression, so a single fit has m = 1. It takes arrays of any m all the same: their
  rows are then resamples, or candidates, of that regression.
- A `Batch` is many small regressions. It handles the ordinary case only.

An `AbsorbedStack` is one of the two whose theta also holds the effects of some factors, which have no
columns.

Any special case, such as an exact fit or a singular matrix, goes through `defer_to_single_fit`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .._arrays import EPS, TINY, Array, median_abs, row_dots
from .._parallel import stop_if_abandoned
from ..rng import RRandom

if TYPE_CHECKING:
    from .basis import Basis

PIVOT = 1e-6  # a Gram matrix with a smaller pivot, relative to its diagonal, is not solved directly
UNDERFLOW = 1e-200  # nor is one with a smaller diagonal: its products would underflow
LEVERAGE_PIVOT = 1e-9  # leverages must allow for a direction that has next to no weight
# Fits share one matrix product while the p (p + 3)/2 products of columns number this many in all (32 MB).
PRODUCT_CELLS = 1 << 22
RIDGE = 1e-10  # on the diagonal of Q'WQ, where all rows at full weight give 1
SETTLED_BESIDE_EFFECTS = 1e-3  # scales; with absorbed effects, a `step_length` that ends an iteration
_FLAT = 1e-12  # an eigenvalue with a smaller share of the largest is 0
_LEAST_SQUARES = 1e-280  # a sum of squares below this has begun to underflow


class Stack(ABC):
    """m regressions of n rows and p columns, each factored as X = QR.

    An array that all m regressions share has no first axis.
    """

    is_single: ClassVar[bool]
    has_effects: ClassVar[bool] = False  # absorbed ones
    Q: Array  # (m, p, n)
    y: Array  # (m, n); 0 in a row that its regression does not have
    R: Array  # (m, p, p), with X = QR
    R_inv: Array
    present: Array | None  # (m, n): 1 in the rows that each regression has, and else 0; None if each has all
    roots: Array | None  # (m, n): the intercept's column, if prior weights have made it uneven

    # What differs between one regression and many

    @abstractmethod
    def defer_to_single_fit(self, marks: Array) -> Basis | None:
        """Report the fits (m,) that have met a special case, which only a single fit can handle.

        A `Basis` returns itself, if any is marked, for the caller to deal with the case. A `Batch` returns
        None and records the fits as deferred: their numbers no longer count, and each is fitted again alone.
        """

    @property
    @abstractmethod
    def bases(self) -> list[Basis]:
        """Each regression as a `Basis` of its own, for steps that gain nothing from a batch."""

    @abstractmethod
    def only(self, fits: Any) -> Self:
        """The stack of the regressions at the positions ``fits``. A `Basis` serves all positions."""

    @abstractmethod
    def by_size(self) -> Iterator[tuple[Array, Stack]]:
        """Split the stack by number of rows. Yields each part's positions, and the part without padding."""

    @abstractmethod
    def stream_for(self, stream: RRandom, size: int) -> RRandom:
        """The source of random draws for the regressions that have this many rows."""

    @abstractmethod
    def gram(self, weights: Array) -> Array:
        """The Gram matrices Q'WQ (m, p, p) under the weights (m, n)."""

    @abstractmethod
    def solve(self, weights: Array) -> tuple[Array, Array]:
        """Weighted least squares under the weights (m, n): theta (m, p), and which fits have full rank."""

    @abstractmethod
    def inverse(self, weights: Array, pivot: float = PIVOT) -> tuple[Array, Array]:
        """The inverses (m, p, p) of Q'WQ, and which of them are clearly positive definite, by that ``pivot``.

        The inverse of any other matrix must not be used.
        """

    @abstractmethod
    def leverages(self, weights: Array) -> Array:
        """The leverages (m, n) under the weights: h_i = w_i x_i' (X'WX)^-1 x_i."""

    def whitening(self, weights: Array) -> Array:
        """The matrices F (m, p, p) with F'Q'WQF = I. A direction without any weight has a column of zeros."""
        inverse, is_clear = self.inverse(weights, LEVERAGE_PIVOT)
        if basis := self.defer_to_single_fit(~is_clear):
            values, vectors = np.linalg.eigh(basis.gram(weights[0]))
            regular = values > _FLAT * values[-1]
            return (vectors * regular / np.sqrt(np.where(regular, values, 1.0)))[None]
        inverse[~is_clear] = np.eye(self.p)
        return np.linalg.cholesky(inverse)

    def orthonormal(self, weights: Array | None = None) -> Self:
        """The same regressions with Q orthonormal: as it stands, or under the ``weights`` (n,)."""
        return self

    def not_deferred(self, going: Array) -> Array:
        """The mask ``going`` (m,), with False for the fits that were deferred to a single fit."""
        return going

    # What differs with absorbed effects

    def reweighted(self, theta: Array, weights: Array, residuals: Array) -> tuple[Array, Array]:
        """As `solve`, for a fit that stands at theta with these ``residuals``. It need only come close."""
        return self.solve(weights)

    def step_length(self, step: Array, weights: Array) -> Array:
        """How far (m,) a ``step`` in theta, taken under the ``weights``, moves the fitted values."""
        return np.sqrt(row_dots(step, step))

    @property
    def first_levels(self) -> Any:
        """The number of levels of the largest absorbed factor."""
        return 0

    def level_leverages(self, weights: Array) -> Array | float:
        """The leverages (m, n) that those levels give their rows under the ``weights``."""
        return 0.0

    def absorbed_effects(self, theta: Array) -> list[Array]:
        """A single fit's effects, with an array for each absorbed factor."""
        return []

    # Shapes

    @property
    def m(self) -> int:
        return len(self.nobs)

    @property
    def n(self) -> int:
        return int(self.y.shape[-1])

    @property
    def p(self) -> int:
        return int(self.R.shape[-1])

    @property
    def rank(self) -> Any:
        """The degrees of freedom that a fit spends. ``p`` only counts the columns, as for an array's shape.

        The two are equal as long as every parameter has a column. In a batch with effects, this is (m,).
        """
        return self.p

    @property
    def df_residual(self) -> Array:
        """The residual degrees of freedom (m,): each regression's rows less the rank."""
        return self.nobs - self.rank

    @cached_property
    def nobs(self) -> Array:
        """The number of rows (m,) of each regression."""
        if self.present is None:
            return np.full(len(np.atleast_2d(self.y)), self.n)
        return self.present.sum(axis=1).astype(np.intp)

    @cached_property
    def root_nobs(self) -> Array:
        """The square roots (m,) of `nobs`, which are the norms of residual vectors of scale 1."""
        return np.sqrt(self.nobs)

    def ones(self) -> Array:
        """Equal weights (m, n): 1 in the rows that each regression has, and 0 in its padding."""
        return np.broadcast_to(1.0, (self.m, self.n)) if self.present is None else self.present

    def masked(self, values: Array) -> Array:
        """Set the values (m, n) to 0 in the padding rows, in place, and return them."""
        if self.present is not None:
            values *= self.present
        return values

    def mean(self, values: Array) -> Array:
        """The mean (m,) of the values (m, n) over each regression's own rows."""
        return values.mean(axis=1) if self.present is None else row_dots(values, self.present) / self.nobs

    def median_abs(self, residuals: Array) -> Array:
        """The median (m,) of |r| over each regression's own rows. The padding is 0, and so sorts first."""
        if self.present is None:
            return median_abs(residuals)
        ordered = np.abs(residuals)
        ordered.sort(axis=1)
        sizes = self.nobs[:, None]
        middle = np.minimum(self.n - sizes + (sizes - [1, 0]) // 2, self.n - 1)
        return np.take_along_axis(ordered, middle, axis=1).mean(axis=1)

    # Least squares

    def beta(self, theta: Array) -> Array:
        """The coefficients of X, beta = R^-1 theta."""
        return times(theta, transposed(self.R_inv))

    def theta(self, beta: Array) -> Array:
        """The coefficients of Q, theta = R beta."""
        return times(beta, transposed(self.R))

    def theta_from(self, other: Stack, theta: Array) -> Array:
        """Convert ``theta`` from the coordinates of the other stack to those of this one."""
        return theta if other is self else self.theta(other.beta(theta))

    def project(self, values: Array) -> Array:
        """Q'v (m, p) for the values v (m, n)."""
        return times(values, transposed(self.Q))

    def fitted(self, theta: Array) -> Array:
        return self.masked(times(theta, self.Q))

    def residuals(self, theta: Array) -> Array:
        fitted = self.fitted(theta)
        return np.subtract(self.y, fitted, out=fitted)

    def standardised(self, theta: Array, inverse: Array, out: Array) -> Array:
        """The residuals (m, n) times the ``inverse`` (m,) of their scales, written to ``out``."""
        return np.multiply(self.residuals(theta), inverse[:, None], out=out)

    def least_squares(self) -> Array:
        """The theta of ordinary least squares. Q must have been made without weights."""
        if self.present is not None:
            return self.solve(self.present)[0]
        theta = self.project(np.atleast_2d(self.y))
        # Q is orthonormal only up to rounding, which one more step removes.
        return theta + self.project(self.residuals(theta))

    def damped_step(self, grams: Array, weights: Array, residuals: Array) -> Array:
        """The change (m, p) in theta of one weighted step, G^-1 Q'We, given the ``grams`` G = Q'WQ.

        It leaves alone any direction that the weights have lost.
        """
        gradients = self.project(weights * residuals)
        return np.linalg.solve(grams + RIDGE * np.eye(self.p), gradients[:, :, None])[:, :, 0]

    @cached_property
    def norms(self) -> Array:
        """The norms (m, p) of the columns of X."""
        return np.hypot.reduce(self.R, axis=-2)

    def rounding_error(self, theta: Array) -> Array:
        """The norm (m,) that the residuals of an exact fit can have from rounding alone.

        The terms x_j beta_j may cancel, so it follows their sizes, with room for 16 roundings.
        """
        return 16 * EPS * row_dots(np.abs(self.beta(theta)), self.norms)

    def centred_y(self) -> Array:
        """y less its projection on the intercept's column, if prior weights have made that uneven.

        The widths S2 and S4 compare different rows, and would otherwise depend on the arbitrary origin of y.
        """
        if self.roots is None:
            return self.y
        roots = self.roots if self.present is None else self.roots * self.present
        level = row_dots(roots, self.y) / np.maximum(row_dots(roots, roots), TINY)
        return self.y - roots * level[..., None]


class ActiveFits(SimpleNamespace):
    """The fits of an iteration that have not finished, so that no work is spent on the others.

    ``fits`` are their positions at the start, and ``stack`` is theirs. Every other attribute is None, or
    an array with one row for each.
    """

    def __init__(self, stack: Stack, going: Array, **arrays: Array | None) -> None:
        super().__init__(stack=stack, fits=np.arange(len(going)), **arrays)
        self.keep(going)

    def iterations(self, most: int) -> Iterator[int]:
        """Count 1, 2, ..., ``most``, and stop early when no fit is left."""
        for iteration in range(1, most + 1):
            if not len(self.fits):
                return
            stop_if_abandoned()
            yield iteration

    def keep(self, going: Array) -> Array:
        """Drop the fits that are not ``going`` on. Returns the others' positions among the active ones."""
        kept = self.stack.not_deferred(going).nonzero()[0]
        if len(kept) < len(going):
            for name, values in vars(self).items():
                if values is not None:
                    setattr(self, name, values.only(kept) if name == "stack" else values.take(kept, 0))
        return kept


def transposed(M: Array) -> Array:
    return M.swapaxes(-1, -2)


def times(rows: Array, M: Array) -> Array:
    """Multiply each of the rows (m, k) by the matrix M (k, l), or by its own matrix of M (m, k, l)."""
    if M.ndim == 2:
        return rows @ M
    return (rows[:, None] @ M)[:, 0]


def pair_products(Z: Array, p: int) -> tuple[Array, Array]:
    """The elementwise products of pairs of rows of Z (k, n), from which Gram matrices are summed.

    Each of the first p rows is paired with every row, and no pair comes twice. Returns the products (pairs,
    n), and a table (p, k) of each pair's position. With them, one matrix product gives the Gram matrices of
    all fits that share a design.
    """
    i, j = np.triu_indices(p, m=len(Z))
    layout = np.empty((len(Z), len(Z)), np.intp)
    layout[i, j] = layout[j, i] = np.arange(len(i))
    return Z[i] * Z[j], layout[:p]


def is_well_conditioned(grams: Array, inverses: Array, pivot: float) -> Array:
    """Whether each positive definite matrix (m, p, p) is far from singular, judged with its inverse."""
    largest = grams.diagonal(axis1=1, axis2=2).max(axis=1, initial=1.0)
    return pivot * largest * inverses.trace(axis1=1, axis2=2) < 1


def eliminate(systems: Array, pivot: float = PIVOT) -> tuple[Array, Array]:
    """Solve [G | B] (p, p + k, m) for symmetric G: G^-1 B (m, p, k), and marks of the clearly definite G.

    It factors G = U'DU, with a unit upper triangular U. With the batch last, each step is one long vector
    operation. The systems are overwritten.
    """
    p, columns, m = systems.shape
    # A view, which ends as the pivots D.
    diagonal = systems.reshape(p * columns, m)[:: columns + 1]
    least = pivot * np.maximum.reduce(diagonal, initial=UNDERFLOW)
    for j in range(p):
        if j:
            systems[j, j:] -= np.einsum("im,icm->cm", systems[:j, j] * diagonal[:j], systems[:j, j:])
        # A fit with too small a pivot is redone, so its numbers need only stay finite.
        systems[j, j + 1 :] /= np.where(diagonal[j] > least, diagonal[j], np.inf)
    solutions = systems[:, p:]
    for j in range(p - 2, -1, -1):
        solutions[j] -= np.einsum("im,icm->cm", systems[j, j + 1 : p], solutions[j + 1 :])
    return solutions.transpose(2, 0, 1), np.minimum.reduce(diagonal) > least


def out_of_range(owner: str = "The response") -> ValueError:
    return ValueError(
        f"{owner} is too large or too small to be squared in double precision (beyond 1e140 or 1e-140). "
        "Rescale it, or remove sentinel values."
    )


def checked_norm(values: Array, owner: str = "The response") -> float:
    """The Euclidean norm. Refuses values so large or small that their squares are not doubles."""
    with np.errstate(over="ignore"):
        total = float(values @ values)
    if not np.isfinite(total) or (total < _LEAST_SQUARES and np.abs(values).max() > TINY):
        raise out_of_range(owner)
    return float(np.sqrt(total))


def residual_norms(stack: Stack, residuals: Array) -> Array:
    """The norm (m,) of each fit's residuals (m, n), with the check of `checked_norm`."""
    with np.errstate(over="ignore"):
        totals = row_dots(residuals, residuals)
    if stack.defer_to_single_fit(~np.isfinite(totals) | (totals < _LEAST_SQUARES)):
        checked_norm(residuals[0])
    return np.sqrt(totals)
