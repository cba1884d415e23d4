"""The two halves of a reweighting step: kernel weights from coefficients, and coefficients from weights."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, blocks
from ...algebra.basis import Basis
from ...algebra.stack import Stack

_LARGE_CELLS = 1 << 20  # a design beyond this is too large for the cache
_DRIFT = 2e-3  # how far a weight may move before G is formed again
_LEAST_EIGENVALUE = 100 * _DRIFT  # of a G that can be reused: the drift then changes it by 1% at most


def steps_for(stack: Stack, is_damped: bool = False) -> ReweightingSteps:
    """The steps that suit fits to the stack's own rows. Damped steps go on where the weights lose rank."""
    if stack.has_effects:
        return AbsorbedSteps()
    if isinstance(stack, Basis) and stack.Z.size > _LARGE_CELLS:
        return BlockwiseSteps(stack, is_damped)
    return ReweightingSteps(is_damped)


class ReweightingSteps:
    """The two halves of a step, for any number of fits."""

    def __init__(self, is_damped: bool = False) -> None:
        self.is_damped = is_damped
        self.room = np.empty(0)  # for the weights: fresh memory can cost more than the arithmetic

    def weigh(self, stack: Stack, theta: Array, inverse: Array) -> Array:
        """The kernel weights exp(-e²/gamma²) (m, n) at theta (m, p), given the ``inverse`` (m,) of gamma."""
        if len(self.room) < len(theta):
            self.room = np.empty((len(theta), stack.n))
        u = stack.standardised(theta, inverse, out=self.room[: len(theta)])
        u *= u
        return np.exp(np.negative(u, out=u), out=u)

    def solve(self, stack: Stack, theta: Array, weights: Array) -> tuple[Array, Array]:
        """The next theta (m, p) under the weights (m, n), and marks of the fits that have full rank."""
        if not self.is_damped:
            return stack.solve(weights)
        step = stack.damped_step(stack.gram(weights), weights, stack.residuals(theta))
        return theta + step, np.ones(len(theta), bool)

    def length(self, stack: Stack, step: Array, weights: Array) -> Array:
        """The `Stack.step_length` of the latest step."""
        return stack.step_length(step, weights)


class AbsorbedSteps(ReweightingSteps):
    """The damped steps of one fit with absorbed effects. They keep what would take a pass over the rows."""

    def weigh(self, stack: Stack, theta: Array, inverse: Array) -> Array:
        self.residuals = stack.residuals(theta)
        u = self.residuals * inverse[0]
        u *= u
        return np.exp(np.negative(u, out=u), out=u)

    def solve(self, stack: Stack, theta: Array, weights: Array) -> tuple[Array, Array]:
        self.gram = stack.gram(weights)
        return theta + stack.damped_step(self.gram, weights, self.residuals), np.ones(1, bool)

    def length(self, stack: Stack, step: Array, weights: Array) -> Array:
        of_q = step[0, : stack.p]
        return np.sqrt(np.abs(of_q @ self.gram @ of_q))


class BlockwiseSteps(ReweightingSteps):
    """The reweighting steps for one large fit, whose time goes into forming G = Q'WQ.

    A step is theta + G^-1 Q'We. The gradient Q'We comes almost free while a block of rows is in the
    cache for its weights. And once no weight has moved by more than 0.002 since G was formed, the old G
    gives the step to within 1%, typically far closer, and has the very same fixed point.
    """

    def __init__(self, basis: Basis, is_damped: bool) -> None:
        super().__init__(is_damped)
        self.basis = basis
        self.formed_at: Array | None = None  # the weights of G
        self.gram = np.empty(0)
        self.gradient: Array | None = None

    def weigh(self, stack: Stack, theta: Array, inverse: Array) -> Array:
        """The kernel weights (1, n), a block of rows at a time.

        While the weights stay near those of G, this also adds up the gradient for `solve`.
        """
        Z = self.basis.Z
        row = np.append(-theta[0], 1.0) * inverse[0]
        weights = np.empty(self.basis.n)
        gradient = np.zeros(len(Z))
        reference = self.formed_at
        for part in blocks(self.basis.n, len(Z), least=1024):
            u = row @ Z[:, part]
            k = np.exp(-(u * u), out=weights[part])
            if reference is not None and np.abs(k - reference[part]).max() > _DRIFT:
                reference = None
            if reference is not None:
                gradient += Z[:, part] @ (k * u)
        if reference is None:
            self.gradient = None
        else:
            self.gradient = gradient[:-1] / inverse[0]
        return weights[None]

    def solve(self, stack: Stack, theta: Array, weights: Array) -> tuple[Array, Array]:
        """A step by the old G if `weigh` left a gradient, and else by a new one."""
        if self.gradient is not None:
            return theta + np.linalg.solve(self.gram, self.gradient), np.ones(1, bool)
        system = self.basis.gram(weights[0], with_y=True)
        self.gram = system[:, :-1]
        self.formed_at = None
        if np.linalg.eigvalsh(self.gram)[0] > _LEAST_EIGENVALUE:
            self.formed_at = weights[0]
        if self.is_damped:
            return theta + stack.damped_step(self.gram, weights, stack.residuals(theta)), np.ones(1, bool)
        new = self.basis.solve_one(weights[0], system)
        if new is None:
            return theta, np.zeros(1, bool)
        return new[None], np.ones(1, bool)
