"""How many units the search needs in normal data that give the same test: the yardstick for a count.

A sample has one row for each unit of the fit, and is fitted by least squares on one predictor. Its slope is
set so that its t is the fit's.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .deletion import Forecast, UnitTerms
from .fewest import Goal, Outcome, Search, Trial

_SAMPLES = 19
_MOST_CELLS = 400_000  # rows of all samples; the counts of large ones hardly vary
_LEAST_SPREAD = 1e-9  # a sum of squares of x, whose values are near 1


class Yardstick(NamedTuple):
    """What the samples have in common with a fit."""

    units: int
    ones: int | None  # the units in which a dummy is 1; None for any other predictor
    draws: float  # the rows of a cluster, if the predictor varies within it; else 1
    is_sandwich: bool

    def predictor(self, rng: np.random.Generator) -> Array:
        """The values of x. A cluster weighs in by the root mean square of its rows' values."""
        if self.ones is not None:
            return 1.0 * (np.arange(self.units) < self.ones)
        x = rng.normal(size=self.units)
        if self.draws > 1:
            x = np.sign(x) * np.sqrt(rng.chisquare(self.draws, self.units) / self.draws)
        return x

    def counts(self, start: Outcome, most: int, changes: list[str]) -> dict[str, float]:
        """The median count for each of the ``changes``. It is infinite if that is over ``most``."""
        rng = np.random.default_rng(0)
        samples = min(_SAMPLES, _MOST_CELLS // self.units) | 1
        counts: dict[str, list[float]] = {change: [] for change in changes}
        for _ in range(samples if changes else 0):
            x, errors = self.predictor(rng), rng.normal(size=self.units)
            fit = partial(self._trial, start.critical, x)
            if (plain := fit(errors, start.dropped)) is None:
                continue
            refit = partial(fit, errors + (abs(start.t) * plain.step.se - plain.step.estimate) * x)
            first = refit(start.dropped)
            assert first is not None
            search, goals = Search(refit, first, most, self.units), Goal.both(first.step)
            for change, found in counts.items():
                last = search.path(goals[change])[-1]
                found.append(len(last.dropped) if goals[change].distance(last) < 0 else math.inf)
        return {change: float(np.median(found or math.inf)) for change, found in counts.items()}

    def _trial(self, critical: float, x: Array, y: Array, dropped: Array) -> Trial | None:
        """The slope without the rows ``dropped``. Its test keeps the fit's ``critical`` value."""
        rows = np.delete(np.arange(self.units), dropped)
        n = len(rows)
        x, y = x[rows], y[rows]
        x -= x.mean()
        if n <= 2 or (spread := x @ x) < _LEAST_SPREAD:
            return None
        pulls = x / spread
        slope = pulls @ y
        terms = UnitTerms(pulls, y - y.mean() - slope * x, 1.0, 1 / n + pulls * x)
        variance = terms.scores @ terms.scores / (n - 2) / spread
        if self.is_sandwich:
            if terms.leverages.max() > 1 - _LEAST_SPREAD:
                return None
            variance = np.sum((pulls * terms.scores) ** 2 / (1 - terms.leverages))

        def forecast() -> tuple[Array, Forecast]:
            return rows, terms.forecast(None if self.is_sandwich else n - 2)

        return Trial(Outcome(dropped, slope, math.sqrt(variance), math.nan, critical), forecast)
