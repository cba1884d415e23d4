"""The kernel's weights at a block of points, and the local fits that follow from them.

Shapes: n rows, m points, q numeric predictors and r factors. With E the mean under the kernel's
weights, nw is E y. ll adds beta'(x - E x_i), where beta = C^-1 g for the weighted covariances C of
the predictors and g of them with y (Li and Racine 2004).
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._arrays import Array
from .kernels import KERNELS

if TYPE_CHECKING:
    from .local import LocalSmoother

_FLAT = 1e-12  # a direction of less weighted variance, in squared sds, is not fitted
_LEAST_LOG_WEIGHT = -300.0  # denormal weights would be slow, and add nothing
CANCELLED = 1e-4  # a variance under this share of the raw second moment has lost too many digits


class Neighbourhood:
    """The weights of some rows at some points, and the weighted moments, each computed when first needed."""

    def __init__(
        self, smoother: LocalSmoother, x: Array, codes: Array, part: slice, near: slice, leave_out: bool
    ) -> None:
        self.smoother = smoother
        self.x = x
        self.part = part
        self.near = near
        data = smoother.data
        gaussian = smoother.kernel == "gaussian"
        self.y = data.y[near]
        combine = np.add if gaussian else np.multiply
        w = None
        for piece in self._pieces(codes, gaussian):
            w = piece if w is None else combine(w, piece, out=w)
        assert w is not None
        if leave_out:
            if data.bins is None:
                alone = np.arange(len(w))
            else:
                alone = np.flatnonzero(data.bins.counts[part] == 1)
            w[alone, alone + (part.start - near.start)] = -np.inf if gaussian else 0.0
        self.log_scale: Array | float = 0.0
        # Relative to the largest, so that underflow alone never leaves a point without weight.
        if gaussian:
            self.log_scale = w.max(axis=1)
            w -= self.log_scale[:, None]
            np.exp(w.clip(_LEAST_LOG_WEIGHT, 0.0, out=w), out=w)
        if data.rho is not None:
            w *= data.rho[near]
        self.per_row = w
        if data.bins is None:
            self.w = w
        else:
            self.w = w * data.bins.counts[near]
        self.total = self.w @ np.ones(len(self.y))
        self.mean_y = self.w @ self.y / self.total

    def _pieces(self, codes: Array, gaussian: bool) -> Iterator[Array]:
        """Each predictor's factor in the weight, over its peak; as a logarithm if ``gaussian``."""
        data = self.smoother.data
        for points, rows, h in zip(self.x, data.x[:, self.near], self.smoother.h):
            # The differences as a matrix product, which is exact here, and faster than broadcasting.
            u = np.array([points, np.ones(len(points))]).T @ np.array([np.ones(len(rows)), -rows])
            u *= u
            if gaussian:
                u *= -0.5 / h / h
                yield u
            else:
                u *= -0.2 / h / h
                yield np.add(u, 1.0, out=u).clip(0.0, 1.0, out=u)
        for points, rows, table in zip(codes, data.codes[:, self.near], self.smoother.tables):
            yield table[points].take(rows, axis=1)

    def _within(self, name: str) -> Array | float:
        """The weighted total of one of the bins' inner sums of products; 0 without bins."""
        bins = self.smoother.data.bins
        if bins is None:
            return 0.0
        return self.per_row @ getattr(bins, name)[self.near]

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array]:
        """The weighted moments at each point x, as three arrays.

        They are x less the predictors' weighted mean (m, q), the predictors' covariances g with y (m, q), and
        their covariance matrix C (m, q, q).
        """
        rows = self.smoother.data.x[:, self.near]
        # Raw moments about the block's middle take one product, and serve unless they cancel.
        if len(rows) == 1:
            middle = self.x[0, self.x.shape[1] // 2]
            d = rows[0] - middle
            mean, square, with_y = np.array([d, d * d, d * self.y]) @ self.w.T / self.total
            if (square - mean * mean > CANCELLED * square).all():
                g = with_y - mean * self.mean_y + self._within("xy") / self.total
                C = square - mean * mean + self._within("xx") / self.total
                return (self.x - middle - mean).T, g[:, None], C[:, None, None]
        means = self.w @ rows.T / self.total[:, None]
        centred = [row - mean[:, None] for row, mean in zip(rows, means.T)]
        q = len(rows)
        y_and_one = np.column_stack([self.y, np.ones(len(self.y))])
        g = np.empty_like(means)
        C = np.zeros((len(means), q, q))
        for j in range(q):
            weighted = self.w * centred[j]
            with_y, alone = (weighted @ y_and_one).T
            g[:, j] = (with_y - self.mean_y * alone + self._within("xy")) / self.total
            if not self.smoother.linear:
                continue
            for k in range(j + 1):
                C[:, j, k] = C[:, k, j] = (
                    np.einsum("mn,mn->m", weighted, centred[k]) + self._within("xx")
                ) / self.total
        return self.x.T - means, g, C

    @cached_property
    def _inverse(self) -> Array:
        """The pseudo-inverse (m, q, q) of C, without the directions in which the rows do not vary."""
        sd = self.smoother.data.sd
        C = self._moments[2] / (sd[:, None] * sd)
        if len(sd) == 1:
            return np.where(C >= _FLAT, 1 / C, 0.0) / sd**2
        values, vectors = np.linalg.eigh(np.nan_to_num(C))
        vectors = vectors / sd[:, None]
        return (vectors * np.where(values >= _FLAT, 1 / values, 0.0)[:, None]) @ vectors.transpose(0, 2, 1)

    @property
    def _has_slope(self) -> bool:
        return self.smoother.linear and len(self.x) > 0

    @cached_property
    def gradient(self) -> Array:
        """The gradient (q, m): the local slopes for ll, and the exact derivative for nw."""
        h = self.smoother.h
        if not len(h):
            return np.empty(self.x.shape)
        if self._has_slope:
            return np.einsum("mjk,mk->jm", self._inverse, self._moments[1])
        # dw/dx = w (x_i - x)/h².
        if self.smoother.kernel == "gaussian":
            return (self._moments[1] / h**2).T
        slopes = []
        for points, rows, width in zip(self.x, self.smoother.data.x[:, self.near], h):
            u = (rows - points[:, None]) / width
            change = np.where(self.w > 0, self.w * u / np.maximum(2.5 - 0.5 * u * u, 1e-300), 0.0) / width
            slopes.append((change @ self.y - self.mean_y * change.sum(axis=1)) / self.total)
        return np.array(slopes)

    @cached_property
    def fit(self) -> Array:
        if self._has_slope:
            return self.mean_y + np.einsum("jm,mj->m", self.gradient, self._moments[0])
        return self.mean_y

    @property
    def mass(self) -> Array:
        """N(x), the sum of the unscaled weights. It underflows far from the data."""
        return self.total * np.exp(self.log_scale) * KERNELS[self.smoother.kernel].peak ** len(self.x)

    @property
    def variance(self) -> Array:
        gaps = self.y - self.mean_y[:, None]
        variance = (np.einsum("mn,mn->m", self.w * gaps, gaps) + self._within("yy")) / self.total
        return np.where(self.mass > 0, variance, np.nan)

    @property
    def squared_shares(self) -> Array:
        """The squares l_i(x)² (m, rows), where the fit is sum l_i(x) y_i; for a bin, their sum over its rows.

        l_i = w_i/N for nw. For ll it is that times 1 + (x - mean)' C^-1 (x_i - mean).
        """
        bins = self.smoother.data.bins
        shares = self.per_row / self.total[:, None]
        counts = 1.0 if bins is None else bins.counts[self.near]
        if bins is not None and bins.unevenness is not None:
            counts = counts * bins.unevenness[self.near]
        if not self._has_slope:
            return shares * shares * counts
        offset = self._moments[0]
        tilt = np.einsum("mjk,mk->mj", self._inverse, offset)
        lever = np.ones(shares.shape)
        for j, rows in enumerate(self.smoother.data.x[:, self.near]):
            lever += tilt[:, j, None] * (rows - self.x[j, :, None] + offset[:, j, None])
        squares = (shares * lever) ** 2 * counts
        if bins is not None:
            squares += (shares * tilt) ** 2 * bins.xx[self.near]
        return squares

    def variance_of_fit(self, noise: Array) -> Array:
        """sum l_i(x)² v_i (m,), for the variances v of all rows."""
        return self.squared_shares @ noise[self.near]

    @property
    def _own_weights(self) -> Array:
        each = np.arange(len(self.total))
        return self.per_row[each, each + (self.part.start - self.near.start)]

    # The rest holds where the points are the rows themselves.

    @property
    def counts(self) -> Array:
        bins = self.smoother.data.bins
        if bins is None:
            return np.ones(len(self.total))
        return bins.counts[self.part]

    @property
    def squared_errors(self) -> Array:
        """(y - fit)², summed over each bin's rows with the curve taken as straight there."""
        data = self.smoother.data
        part = self.part
        errors = (data.y[part] - self.fit) ** 2
        if (bins := data.bins) is None:
            return errors
        slope = self.gradient[0]
        return self.counts * errors + bins.yy[part] - slope * (2 * bins.xy[part] - slope * bins.xx[part])

    @property
    def own(self) -> Array:
        """Each row's leverage l_i(x_i), its weight in its own fitted value."""
        share = self._own_weights / self.total
        if not self._has_slope:
            return share
        offset = self._moments[0]
        return share * (1 + np.einsum("mj,mjk,mk->m", offset, self._inverse, offset))
