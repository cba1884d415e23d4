"""The record that every linear estimator returns, and least squares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, blocks
from .._storage import stored
from .basis import Basis


@stored("covariance")
@dataclass(frozen=True)
class Covariance:
    """V = root core root'. Kept in factors, since x'Vx loses every digit for a cubic in the year."""

    root: Array
    core: Array

    @classmethod
    def filled(cls, p: int, value: float) -> Covariance:
        return cls(np.eye(p), np.full((p, p), value))

    def matrix(self) -> Array:
        V = self.root @ self.core @ self.root.T
        V = (V + V.T) / 2
        # A variance of 0 can round to a little less. Its covariances are then rounding error too.
        is_zero = V.diagonal() < 0
        V[is_zero] = 0.0
        V[:, is_zero] = 0.0
        return V

    def se(self, X: Array | None = None) -> Array:
        """Standard errors of the coefficients, or of the combinations in the rows of X."""
        out = np.empty(len(self.root if X is None else X))
        for part in blocks(len(out), len(self.root), least=256):
            if X is None:
                rows = self.root[part]
            else:
                rows = X[part] @ self.root
            size = np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)  # squares must not overflow
            rows = rows / size
            out[part] = size[:, 0] * np.sqrt(np.maximum(((rows @ self.core) * rows).sum(axis=1), 0.0))
        return out

    def wald(self, beta: Array, columns: Array) -> float:
        """b' V^-1 b for the coefficients at ``columns``."""
        if not np.isfinite(self.core).all():
            return np.nan
        directions, triangle = np.linalg.qr(self.root[columns].T)
        b = np.linalg.solve(triangle.T, beta[columns])
        variances, axes = np.linalg.eigh(directions.T @ self.core @ directions)
        return float(np.sum(ratio((b @ axes) ** 2, np.maximum(variances, 0.0))))


@stored("linear estimate")
@dataclass(frozen=True)
class LinearEstimate:
    """A fitted linear model. ``beta`` and ``covariance`` cover the columns in ``kept`` only."""

    kept: Array
    beta: Array
    residuals: Array
    weights: Array | None
    scale: float
    covariance: Covariance
    converged: bool = True
    iterations: int = 0
    exact: bool = False


def ratio(estimate: Array, se: Array) -> Array:
    """A test statistic. In an exact fit it is infinite, or 0 for a coefficient that is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((se == 0) & (estimate == 0), 0.0, estimate / se)


def exact_estimate(basis: Basis, theta: Array, on_fit: Array | None = None) -> LinearEstimate:
    """A fit that passes through every row, or through those marked ``on_fit``."""
    on_fit = np.ones(basis.n, bool) if on_fit is None else on_fit
    residuals = np.where(on_fit, 0.0, basis.residuals(theta))
    zero = Covariance.filled(basis.p, 0.0)
    return LinearEstimate(basis.kept, basis.exact_beta(theta), residuals, 1.0 * on_fit, 0.0, zero, exact=True)


def out_of_range(owner: str = "The response") -> ValueError:
    return ValueError(
        f"{owner} is too large or too small to be squared in double precision (beyond about 1e±140). "
        "Rescale it, or remove sentinel values."
    )


def length(values: Array, owner: str = "The response") -> float:
    """The 2-norm. Refuses values so large or small that their squares are not doubles."""
    with np.errstate(over="ignore"):
        total = float(values @ values)
    if not np.isfinite(total) or (total < 1e-280 and np.abs(values).max() > 1e-300):
        raise out_of_range(owner)
    return float(np.sqrt(total))


def ordinary_least_squares(basis: Basis) -> LinearEstimate:
    theta = basis.least_squares()
    residuals = basis.residuals(theta)
    if (size := length(residuals)) <= basis.noise(theta):
        return exact_estimate(basis, theta)
    scale = size / np.sqrt(basis.n - basis.p)
    covariance = Covariance(scale * basis.R_inv, np.eye(basis.p))
    return LinearEstimate(basis.kept, basis.beta(theta), residuals, None, float(scale), covariance)


def sums_of_squares(
    y: Array, residuals: Array, weights: Array | None, centred: bool = True
) -> tuple[float, float]:
    """The total and the residual sum of squares. Rows without weight do not enter, however wild."""
    if weights is not None:
        used = weights > 0
        y = y[used]
        residuals = residuals[used]
        weights = weights[used]
    if (unit := np.abs(y).max()) > 1e145:  # only their ratio can be had
        y = y / unit
        residuals = residuals / unit
    if centred:
        y = y - y[0]  # so that a constant response gives exactly 0
        y = y - np.average(y, weights=weights)
    w = 1.0 if weights is None else weights
    return float((w * y) @ y), float((w * residuals) @ residuals)


def explained(total: float, residual: float, inflation: float = 1.0) -> float:
    """R², with robustbase's consistency factor if given. A perfect fit has 1, even of a constant."""
    if residual == 0 or total == 0:
        return float(residual == 0)
    return (total - residual) / (total + (inflation - 1) * residual)
