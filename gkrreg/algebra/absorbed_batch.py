"""Many small regressions with absorbed effects, which take each step of an estimator together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import TINY, Array, row_dots
from .absorbed import AbsorbedBasis
from .absorbed_stack import LEAST_WEIGHT, AbsorbedStack, sweep_scaled
from .batch import Batch
from .effects import Effects, Swept

_CLEARLY_LEFT = 1e-3  # of a column's norm; if the effects leave less, the single fit must judge it
_LARGEST = 1e100  # of a value, and the inverse of the least norm


@dataclass(frozen=True, eq=False)
class BatchLevels:
    """The absorbed factors of m fits. Fits with the same rows and levels share one `Effects`."""

    distinct: list[Effects]  # each on its fits' own rows
    which: Array  # (m,): each fit's place among those
    codes: Array  # (factors, distinct, n): their codes among all n rows, with 0 in the padding

    @classmethod
    def of(cls, codes: Sequence[Array], present: Array) -> BatchLevels:
        """From each factor's ``codes``: (n,) if all fits have all rows, or (m, n) for those ``present``."""
        if codes[0].ndim == 1:
            effects = Effects(codes)
            return cls([effects], np.zeros(len(present), np.intp), np.array(effects.codes)[:, None])
        own = np.where(present[:, None], np.stack(codes, axis=1), -1)
        places: dict[bytes, int] = {}
        which = np.array([places.setdefault(one.tobytes(), len(places)) for one in own])
        examples = np.unique(which, return_index=True)[1]
        # A fit without rows is deferred, and keeps one.
        distinct = [
            Effects(own[k][:, present[k]] if present[k].any() else own[k][:, :1] + 1)
            for k in examples.tolist()
        ]
        in_order = [own[k, effects.order] for k, effects in zip(examples, distinct)]
        return cls(distinct, which, np.maximum(np.stack(in_order, axis=1), 0))

    @cached_property
    def side_by_side(self) -> Effects:
        """The effects of all fits, as `AbsorbedStack` has them."""
        m = len(self.which)
        fits = np.arange(m, dtype=np.int64)[:, None]
        codes = [(m * one[self.which] + fits).ravel() for one in self.codes]
        return Effects(codes, [m * (int(one.max()) + 1) for one in self.codes])


@dataclass(frozen=True, eq=False, kw_only=True)
class AbsorbedBatch(AbsorbedStack, Batch):
    """Regressions that each have their own absorbed effects."""

    levels: BatchLevels
    precisions: Array | None
    of_response: Array

    @classmethod
    def swept(
        cls, X: Array | AbsorbedBasis, y: Array, present: Array, levels: BatchLevels, roots: Array | None
    ) -> AbsorbedBatch:
        """Sweep and factor the scaled designs X (m, p, n), or take the one that all fits share.

        y and the prior weights' ``roots`` are (m, n).
        """
        precisions = None if roots is None else np.where(present, roots, 1.0) ** 2
        columns = y[None] if isinstance(X, AbsorbedBasis) else np.concatenate([X.swapaxes(0, 1), y[None]])
        # One sweep serves all fits, and so each needs the same size.
        norms = np.sqrt(row_dots(columns, columns))
        is_ordinary = (norms > 1 / _LARGEST) & (norms < _LARGEST)
        columns = np.where(is_ordinary[..., None], columns / np.maximum(norms, TINY)[..., None], 0.0)
        values, effects, converged = _sweep(levels.side_by_side, columns, precisions, present)
        if isinstance(X, AbsorbedBasis):
            plain = Batch.of(X.Q, y, X.R, X.R_inv, present, None)
        else:
            designs = (values[:-1] * norms[:-1, :, None]).transpose(1, 2, 0)
            plain = Batch.of_padded(designs, y, present, has_roots=False)
            kept = np.abs(plain.R.diagonal(axis1=1, axis2=2)) / norms[:-1].T
            plain.defer_to_single_fit(~(kept.min(axis=1) > _CLEARLY_LEFT))
        of_response = effects[:, -1].reshape(-1, len(y)).T * norms[-1, :, None]
        batch = cls(**_fields_of(plain), levels=levels, precisions=precisions, of_response=of_response)
        is_left = row_dots(values[-1], values[-1]) > _CLEARLY_LEFT**4
        batch.defer_to_single_fit(~(is_ordinary.all(axis=0) & is_left & (batch.df_residual > 1) & converged))
        return batch

    @property
    def effects(self) -> Effects:  # type: ignore[override]
        return self.levels.side_by_side

    @cached_property
    def rank(self) -> Array:
        return self.p + np.array([one.rank for one in self.levels.distinct])[self.levels.which]

    @property
    def first_levels(self) -> Array:
        return self.levels.codes[0].max(axis=1)[self.levels.which] + 1

    def rank_across(self, clusters: Sequence[Array]) -> Array:
        by_fit = np.stack([np.broadcast_to(codes, self.y.shape) for codes in clusters], axis=1)
        known: dict[tuple[int, bytes], int] = {}
        ranks = []
        for k, codes, present in zip(self.levels.which.tolist(), by_fit, self.ones() > 0):
            if (key := (k, codes.tobytes())) not in known:
                known[key] = self.levels.distinct[k].rank_across(list(codes[:, present]))
            ranks.append(known[key])
        return np.array(ranks)

    def theta(self, beta: Array) -> Array:
        """With the effects of least squares, which tell how large any others are."""
        return np.hstack([super().theta(beta), self.of_response])

    def only(self, fits: Any) -> AbsorbedBatch:
        return replace(
            super().only(fits),
            levels=replace(self.levels, which=self.levels.which[fits]),
            precisions=None if self.precisions is None else self.precisions[fits],
            of_response=self.of_response[fits],
        )

    def within(self, weights: Array | None = None) -> Batch:
        plain = Batch(**_fields_of(self))
        if weights is None:
            return plain
        weights = self.masked(np.maximum(np.nan_to_num(weights), 0.0) + LEAST_WEIGHT)
        columns = np.broadcast_to(self.Q, (self.m, self.p, self.n)).swapaxes(0, 1)
        values, _, converged = _sweep(self.effects, columns, self.precisions, weights)
        self.defer_to_single_fit(np.full(self.m, not converged))
        return replace(plain, Q=values.swapaxes(0, 1), products=None)


def _fields_of(batch: Batch) -> dict[str, Any]:
    return {one.name: getattr(batch, one.name) for one in fields(Batch)}


def _sweep(effects: Effects, columns: Array, precisions: Array | None, weights: Array) -> Swept:
    """Sweep ``columns`` (k, m, n) under the ``weights`` (m, n). Their padding, of weight 0, stays 0."""
    flat = None if precisions is None else precisions.ravel()
    swept = sweep_scaled(effects, columns.reshape(len(columns), -1), flat, weights.ravel().astype(float))
    return swept._replace(values=swept.values.reshape(columns.shape) * (weights > 0))
