"""Marginal effects. Each is Gc for an (n, centres) matrix G that is never formed.

Its average is a'c, with a = G'w/n, and the average's variance a'Ca. All is in standard units here.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._storage import stored
from .kernel import Standardisation, kernel, kernel_blocks

_DIVISIBLE = 1e-100  # a factor of the kernel that can be divided out again without loss


@stored("krls effects")
@dataclass(frozen=True)
class MarginalEffects:
    """A fit's e marginal effects, in the data's units."""

    pointwise: Array  # (n, e)
    average: Array
    variance: Array
    is_difference: Array
    names: list[str] | None = None  # None if the entries are the design's columns
    notes: tuple[str, ...] = ()  # why an entry is NaN
    # For `debiased`, where it can serve the fit: a (centres, e), and each entry's `on_columns` (p, e).
    loadings: Array | None = None
    on_columns: Array | None = None


# What an effect is taken of. Arrays are in the data's units, and cover the design's ``columns`` only.


class ColumnTarget(NamedTuple):
    """A column that can move alone."""

    column: int


class NumericTarget(NamedTuple):
    """A variable that moves several columns, at the rates J (n, columns). NaN if it has no derivative."""

    columns: Array
    J: Array


class FactorTarget(NamedTuple):
    """A variable set to each of its ``levels`` in turn, against the first.

    ``at(level)`` gives the columns there: (n, columns), or one row if it is the same for all.
    """

    columns: Array
    levels: int
    at: Callable[[int], Array]

    def z_at(self, units: Standardisation, level: int) -> Array:
        return (self.at(level) - units.mean[self.columns]) / units.sd[self.columns]


Target = ColumnTarget | NumericTarget | FactorTarget


class StandardisedEffects(NamedTuple):
    """e marginal effects in standard units: their values by row, and the a of their averages a'c."""

    pointwise: Array  # (n, e): Gc
    a: Array  # (centres, e)


@dataclass(frozen=True)
class FittedSurface:
    """The fit sum_j c_j k(z, centres_j) at the rows z (n, p), which are averaged with the weights w."""

    z: Array
    centres: Array
    sigma: Array
    c: Array
    w: Array

    def products(self, right: Array, left: Array, sigma: Array | None = None) -> tuple[Array, Array]:
        """The products K ``right`` and K' ``left`` / n, in one pass over the kernel matrix K."""
        by_row = np.empty((len(self.z), right.shape[1]))
        by_centre = np.zeros((len(self.centres), left.shape[1]))
        for part, K in kernel_blocks(self.z, self.centres, self.sigma if sigma is None else sigma):
            by_row[part] = K @ right
            by_centre += K.T @ left[part]
        return by_row, by_centre / len(self.z)

    def derivatives(self) -> StandardisedEffects:
        """The derivative in every column k: G_ij = -2 (z_ik - u_jk) K_ij / sigma_k, for the centres u."""
        z = self.z
        u = self.centres
        c = self.c[:, None]
        w = self.w[:, None]
        by_row, by_centre = self.products(np.hstack([c, u * c]), np.hstack([w, z * w]))
        return StandardisedEffects(
            -2 / self.sigma * (z * by_row[:, :1] - by_row[:, 1:]),
            -2 / self.sigma * (by_centre[:, 1:] - u * by_centre[:, :1]),
        )

    def along(self, columns: Array, J: Array) -> StandardisedEffects:
        """The derivative in a variable that moves several ``columns`` at the rates J (n, columns).

        By the chain rule, G_ij = -2 K_ij sum_k J_ik (z_ik - u_jk) / sigma_k.
        """
        z = self.z[:, columns]
        u = self.centres[:, columns]
        c = self.c[:, None]
        w = self.w[:, None]
        rates = -2 * J / self.sigma[columns]
        at_row = (rates * z).sum(axis=1, keepdims=True)
        by_row, by_centre = self.products(np.hstack([c, u * c]), np.hstack([at_row * w, rates * w]))
        return StandardisedEffects(
            at_row * by_row[:, :1] - (rates * by_row[:, 1:]).sum(axis=1, keepdims=True),
            by_centre[:, :1] - (u * by_centre[:, 1:]).sum(axis=1, keepdims=True),
        )

    def between(self, columns: Array, settings: Array) -> StandardisedEffects:
        """The change in the fit as the ``columns`` go from the first of the ``settings`` to each other one.

        The settings are (levels, columns), and the same in every row.

        The kernel is a product over columns, so that of the other columns serves for all levels.
        """
        own = kernel(settings, self.centres[:, columns], self.sigma[columns])
        change = (own[1:] - own[0]).T
        without = self.sigma.copy()
        without[columns] = np.inf
        by_row, by_centre = self.products(change * self.c[:, None], self.w[:, None], without)
        return StandardisedEffects(by_row, by_centre * change)

    def moved(self, columns: Array, values: Array) -> StandardisedEffects:
        """The fit itself, with the columns at ``values`` (n, columns): G = k(z(b), centres)."""
        z = self.z.copy()
        z[:, columns] = values
        there = FittedSurface(z, self.centres, self.sigma, self.c, self.w)
        return StandardisedEffects(*there.products(self.c[:, None], self.w[:, None]))

    def first_differences(self, columns: Array) -> StandardisedEffects:
        """The change in the fit as each of these binary columns goes from its lower value to its higher.

        A row's kernel holds the factor of its own value, so dividing that out gives all columns in one pass.
        """
        z = self.z[:, columns]
        u = self.centres[:, columns]
        low, high = (
            np.exp(-((end - u) ** 2) / self.sigma[columns]) for end in (z.min(axis=0), z.max(axis=0))
        )
        divisible = np.minimum(low, high).min(axis=0) > _DIVISIBLE
        ratios = np.hstack([(high - low) / np.maximum(own, _DIVISIBLE) for own in (low, high)])
        is_high = z == z.max(axis=0)
        is_own = np.hstack([~is_high, is_high])
        by_row, by_centre = self.products(ratios * self.c[:, None], is_own * self.w[:, None])
        pointwise = np.add(*np.hsplit(by_row * is_own, 2))
        a = np.add(*np.hsplit(by_centre * ratios, 2))
        for k in np.flatnonzero(~divisible):
            ends = np.array([[z[:, k].min()], [z[:, k].max()]])
            pointwise[:, k, None], a[:, k, None] = self.between(columns[k, None], ends)
        return StandardisedEffects(pointwise, a)


def column_effects(
    surface: FittedSurface, units: Standardisation, binary: bool
) -> tuple[StandardisedEffects, Array]:
    """Each column's effect per unit of the data, and marks of those that are first differences."""
    z = surface.z
    pointwise, a = (part / units.sd for part in surface.derivatives())
    is_difference = binary & ((z == z.min(axis=0)) | (z == z.max(axis=0))).all(axis=0)
    if is_difference.any():
        pointwise[:, is_difference], a[:, is_difference] = surface.first_differences(
            np.flatnonzero(is_difference)
        )
    return StandardisedEffects(pointwise, a), is_difference


def target_effects(
    surface: FittedSurface, units: Standardisation, binary: bool, targets: list[Target]
) -> tuple[StandardisedEffects, Array]:
    """The effects of the targets, and which are first differences. A factor has one for each later level."""
    effects = []
    is_difference = []
    if any(isinstance(target, ColumnTarget) for target in targets):
        of_columns, has_two_values = column_effects(surface, units, binary)
    for target in targets:
        if isinstance(target, ColumnTarget):
            k = target.column
            effects.append(StandardisedEffects(of_columns.pointwise[:, k, None], of_columns.a[:, k, None]))
            is_difference.append(has_two_values[k])
        elif isinstance(target, NumericTarget):
            effects.append(surface.along(target.columns, target.J / units.sd[target.columns]))
            is_difference.append(False)
        else:
            effects += _level_effects(surface, units, target)
            is_difference += [True] * (target.levels - 1)
    return StandardisedEffects(*(np.hstack(parts) for parts in zip(*effects))), np.array(is_difference)


def _level_effects(
    surface: FittedSurface, units: Standardisation, target: FactorTarget
) -> Iterator[StandardisedEffects]:
    """G = k(z(b), centres) - k(z(first), centres), for each level b but the first."""
    columns = target.columns
    z_at = partial(target.z_at, units)
    first = z_at(0)
    if len(first) == 1:
        yield surface.between(columns, np.vstack([z_at(level) for level in range(target.levels)]))
        return
    baseline = surface.moved(columns, first)
    for level in range(1, target.levels):
        there = surface.moved(columns, z_at(level))
        yield StandardisedEffects(there.pointwise - baseline.pointwise, there.a - baseline.a)


def on_columns(
    z: Array, w: Array, units: Standardisation, targets: list[Target], is_difference: Array
) -> Array:
    """How far each effect moves each column of z (n, p), on average under the weights w, as (p, e)."""
    entries: list[tuple[Array | int, Array | float]] = []

    def mean(values: Array) -> Array:
        return values[0] if len(values) == 1 else w @ values / len(w)

    for target in targets:
        if isinstance(target, ColumnTarget):
            k = target.column
            entries.append((k, np.ptp(z[:, k]) if is_difference[len(entries)] else 1 / units.sd[k]))
        elif isinstance(target, NumericTarget):
            entries.append((target.columns, mean(target.J) / units.sd[target.columns]))
        else:
            first = mean(target.z_at(units, 0))
            for level in range(1, target.levels):
                entries.append((target.columns, mean(target.z_at(units, level)) - first))
    effects = np.zeros((z.shape[1], len(entries)))
    for entry, (columns, values) in enumerate(entries):
        effects[columns, entry] = values
    return effects
