"""The covariance of a fit's coefficients, and the reference distributions of its tests.

Throughout the linear estimators, n counts the rows and p the coefficients.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arrays import TINY, Array, blocks, float_or_array, row_dots, unit_rows
from .._storage import stored
from ..algebra.stack import transposed

if TYPE_CHECKING:
    from .cr2 import CR2Degrees
    from .satterthwaite import SatterthwaiteDegrees

# The kinds of covariance. Pickles hold these texts.
CLASSICAL = "classical"  # it pools the errors' variance over all rows
SANDWICH = "sandwich"  # each row's own residual gives its variance, so a coefficient needs enough rows
BORROWING_SANDWICH = "borrowing sandwich"  # the same, but a row of high leverage takes the pooled variance

_LOST = 1e-13  # a variance with this share of the largest has three digits at most
_ITERATION_ERROR = 1e-6  # no iteration that has converged leaves a larger share


@stored("covariance")
@dataclass(frozen=True)
class Covariance:
    """The covariance V = root core root' of p coefficients. Both factors are (p, p).

    V is kept in factors because x'Vx would lose every digit for a design such as a cubic in the year. For a
    `Stack` the factors are (m, p, p), and ``df`` and ``defect`` may be (m,). Only `matrix` does not
    accept that form, and `joint_reference` under `SatterthwaiteDegrees`.
    """

    root: Array
    core: Array
    df: Any = math.inf  # of the Student's t that its tests refer to; infinite for the normal
    defect: Any = None  # None, "singular" or "indefinite"
    can_be_negative: bool = False  # a negative variance is then no rounding error, and its se is NaN
    # If present, it gives each combination of the coefficients its own degrees of freedom, in place of df.
    degrees: SatterthwaiteDegrees | CR2Degrees | None = None
    kind: str = CLASSICAL  # the warnings and the labels of tables follow from it
    # A sandwich's scores can cancel, or be 0. These two tell what is then left from a real variance.
    typical: Any = 0.0  # about the core's diagonal if nothing cancelled; for a stack, (m,)
    next_step: Array | None = None  # (p,): how far the fit is from its solution, in the core's coordinates

    @classmethod
    def filled(cls, p: int, value: float, df: Any, kind: str, defect: str | None = None) -> Covariance:
        """A covariance for a stack of one, whose entries all equal ``value``: 0 for an exact fit, or NaN."""
        return cls(np.eye(p)[None], np.full((1, p, p), value), df, defect, kind=kind)

    @property
    def is_sandwich(self) -> bool:
        return self.kind != CLASSICAL

    def one(self, k: int | Array) -> Covariance:
        """The covariance of the k-th fit of a stack; or for an array k, the stack of those fits."""
        df = np.asarray(self.df)[k] if np.ndim(self.df) else np.asarray(self.df)
        degrees = None if self.degrees is None else self.degrees.one(k)
        defect = self.defect[k] if np.ndim(self.defect) else self.defect
        own = replace(
            self,
            root=self.root[k],
            core=self.core[k],
            df=df if df.ndim else df.item(),
            defect=defect,
            degrees=degrees,
        )
        if self.next_step is None:
            return own
        return replace(own, typical=float_or_array(self.typical[k]), next_step=self.next_step[k])

    def df_of(self, X: Array | None = None) -> Any:
        """The degrees of freedom of the coefficients, or of the combinations in the rows of X (m, p)."""
        if self.degrees is None:
            return self.df
        return self.degrees.of_each(self.root if X is None else X @ self.root)

    def joint_reference(self, L: Array) -> FReference:
        """The F distribution for the joint test of the combinations in the rows of L (q, p)."""
        if self.degrees is None:
            return FReference(1.0, self.df)
        return self.degrees.joint(L @ self.root)

    def orthogonalise(self, L: Array, given: Array) -> Array:
        """Subtract from each row of L (q, p) its regression on the rows of ``given``.

        The estimates of the rows returned are uncorrelated with those of ``given``. For a stack they are
        (m, q, p).
        """
        directions, triangle = np.linalg.qr(transposed(given @ self.root))
        towards = self.core @ directions
        slopes = np.linalg.pinv(transposed(directions) @ towards) @ transposed(L @ self.root @ towards)
        return L - transposed(np.linalg.solve(triangle, slopes)) @ given

    def matrix(self) -> Array:
        """V itself, (p, p)."""
        V = self.root @ self.core @ self.root.T
        V = (V + V.T) / 2
        if self.can_be_negative:
            return V
        # A variance of 0 can round to a little less. Its covariances are then rounding error too.
        is_zero = V.diagonal() < 0
        V[is_zero] = 0.0
        V[:, is_zero] = 0.0
        return V

    def is_rounding_error(self, X: Array | None = None) -> Array:
        """Which coefficients, or combinations in the rows of X, have a variance that is rounding error."""
        rows = self.root if X is None else X @ self.root
        if not self.is_sandwich:
            return np.zeros(rows.shape[:-1], bool)
        directions = unit_rows(rows)
        return np.abs(row_dots(directions @ self.core, directions)) < self.least_variances(directions)

    def least_variances(self, directions: Array) -> Array:
        """The variances (..., k) that unit ``directions`` (..., k, p) of the core can have from error alone.

        That is the error of rounding, and that of an iteration which stopped short of its solution.
        """
        typical = np.asarray(self.typical)[..., None]
        least = _LOST * np.maximum(np.abs(self.core).max(axis=(-2, -1))[..., None], typical)
        if self.next_step is None:
            return least
        unfinished = (2 * row_dots(directions, self.next_step[..., None, :])) ** 2
        return least + np.minimum(unfinished, _ITERATION_ERROR * typical)

    def se(self, X: Array | None = None) -> Array:
        """Standard errors of the coefficients, or sqrt(x'Vx) for the rows of X (m, p)."""
        for_negative = np.nan if self.can_be_negative else 0.0
        *fits, p, _ = self.root.shape
        out = np.empty((*fits, p if X is None else len(X)))
        for part in blocks(out.shape[-1], p, least=256):
            rows = self.root[..., part, :] if X is None else X[part] @ self.root
            # Each row is scaled to 1, so that its squares cannot overflow.
            size = np.maximum(np.abs(rows).max(axis=-1), TINY)
            rows = rows / size[..., None]
            variances = np.einsum("...j,...j->...", rows @ self.core, rows)
            out[..., part] = size * np.sqrt(np.where(variances < 0, for_negative, variances))
        return out


class FReference(NamedTuple):
    """The reference of Wald's statistic W for q hypotheses: ``factor`` W/q follows F(q, ``df``)."""

    factor: Any
    df: Any

    @classmethod
    def hotelling(cls, q: int, eta: Any) -> FReference:
        """Hotelling's T², which holds if the covariance is a Wishart matrix on eta degrees of freedom."""
        return cls((eta - q + 1) / eta, eta - q + 1)
