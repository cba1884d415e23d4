"""The ladders of the width "adaptive" for many small samples, climbed together."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ...rng import RRandom
from ..basis import Basis
from ..gkr import ladder
from ..gkr.equations import kernel_weights
from ..gkr.method import Descent, Method, Prepared
from ..gkr.widths.adaptive import Adaptive, checked_start
from ..mm.s_estimate import Stage
from .stacks import OwnDesigns


def prepared_together(bases: list[Basis], method: Method, starts: list[Stage]) -> list[Prepared | None]:
    """`Adaptive.prepare` for bases of one p and 2,000 rows at most; None where that is left to it."""
    width = method.width
    assert isinstance(width, Adaptive)
    with np.errstate(all="ignore"):
        # So few rows take no draws.
        checked = [checked_start(basis, start, RRandom(1)) for basis, start in zip(bases, starts)]
        thetas = np.array([start.theta for start, _ in checked])
        scales = np.array([start.scale for start, _ in checked])
        rungs = [ladder.rungs_from(basis, start) for basis, (start, _) in zip(bases, checked)]
        stack = OwnDesigns.of_bases(bases)
        sound = scales > 0
        fits: list[dict[int, Descent]] = [{} for _ in bases]
        for rung in (ladder.LOWEST_RUNG, *ladder.RUNGS):
            climbing = np.flatnonzero(sound & [rung in own for own in rungs])
            thetas[climbing], sound[climbing] = _descended(
                stack.only(climbing), thetas[climbing], scales[climbing], rung, width.stopping.maxit
            )
            for k in climbing.tolist():
                # No table of many fits shows the objective's history.
                fits[k][rung] = Descent(thetas[k].copy(), rung * float(scales[k]) ** 2, [np.nan], True)
        return [
            width.prepared(basis, method, *start, *ladder.chosen(basis, own)) if is_sound else None
            for basis, start, own, is_sound in zip(bases, checked, fits, sound)
        ]


def _descended(stack: OwnDesigns, thetas: Array, scales: Array, rung: int, maxit: int) -> tuple[Array, Array]:
    """`ladder.descend` from thetas (m, p), with marks of the fits that settled, well conditioned."""
    limits = np.maximum(ladder.SETTLED * scales, stack.noise(thetas))
    settled = np.zeros(len(thetas), bool)
    running = np.arange(len(thetas))
    for _ in range(maxit - 1):
        if not len(running):
            break
        residuals = stack.residuals(thetas[running])
        weights = stack.masked(kernel_weights(residuals / scales[running, None], rung))
        steps, ok = stack.solve(weights, residuals)
        thetas[running] += steps
        settled[running] = ok & (np.linalg.norm(steps, axis=1) < limits[running])
        going = np.flatnonzero(ok & ~settled[running])
        if len(going) < len(running):
            stack, running = stack.only(going), running[going]
    return thetas, settled
