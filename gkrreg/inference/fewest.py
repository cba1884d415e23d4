"""The search for the fewest units, rows or clusters, without which a coefficient's conclusion changes.

It is greedy (Kuschnig, Zens and Crespo Cuaresma 2021): rank the units by their `Forecast`, leave out the
first, refit, and rank again. The forecasts only choose what to try, and each `Outcome` is a real refit. So a
count is an upper bound on the fewest.

Once many units are out, it leaves out growing blocks, and then looks for the place in the last block at which
the conclusion changed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array, largest
from .deletion import Forecast

_LEAST_GROWTH = 0.25  # a block has this share of the units that are out already, or on large data more
_ROWS_PER_GROWTH = 10_000  # at ten times as many rows, a block is ten times what is out
_MOST_FAILURES = 30  # refits without a test, after which a search gives up
_MOST_SECANTS = 6  # steps within a block, before it is halved instead
_SLACK = 0.01  # a count over _EXACT_UP_TO may pass the place of the change by this share of the excess
_EXACT_UP_TO = 1_000
_ROUNDING = 1e-9  # a smaller t has no sign


class Outcome(NamedTuple):
    """One coefficient's test, without some units."""

    dropped: Array  # the units' numbers, in the order of their dropping
    estimate: float
    se: float
    p_value: float
    critical: float  # the t at which the test becomes significant

    @property
    def t(self) -> float:
        return self.estimate / self.se

    @property
    def is_significant(self) -> bool:
        return abs(self.estimate) > self.critical * self.se


class Trial(NamedTuple):
    """A step from which the search can go on."""

    step: Outcome
    forecast: Callable[[], tuple[Array, Forecast]]  # the numbers of the units that are left, and theirs


Refit = Callable[[Array], Trial | None]  # without these units; None if that leaves the coefficient no test


class Goal(NamedTuple):
    """To move ``sign`` times t ``towards`` -1 or +1, past the critical value or past 0."""

    sign: float
    towards: float
    is_of_significance: bool

    @classmethod
    def both(cls, start: Outcome) -> dict[str, Goal]:
        sign = -1.0 if start.estimate < 0 else 1.0
        towards = -1.0 if start.is_significant else 1.0
        return {"significance": cls(sign, towards, True), "sign": cls(sign, -1.0, False)}

    def distance(self, step: Outcome) -> float:
        """What is left to go, in t or in the estimate. It is negative once the goal is reached."""
        if self.is_of_significance:
            return self.towards * (step.critical - self.sign * step.t)
        return self.sign * step.estimate + _ROUNDING * step.se

    def shortest(self, paths: list[list[Outcome]]) -> list[Outcome] | None:
        """Of all the paths' beginnings that reach the goal, the first with the fewest units."""
        reaching = [path[: k + 1] for path in paths for k, step in enumerate(path) if self.distance(step) < 0]
        return min(reaching, key=lambda path: len(path[-1].dropped), default=None)

    def gains(self, step: Outcome, forecast: Forecast) -> Array:
        """By how much of that each unit is forecast to bring the goal nearer."""
        if not self.is_of_significance:
            return self.sign * forecast.fall
        t = (step.estimate - forecast.fall) / (step.se * forecast.se_ratio)
        return self.towards * self.sign * (t - step.t)


@dataclass
class Search:
    """The searches for one coefficient."""

    refit: Refit
    start: Trial
    most: int  # units that may be left out
    rows: int  # of the fit, on which the cost of a refit depends
    rivals: int = 1  # for a step of one unit, this many of the first are refitted, and the best is taken

    def farthest_single(self) -> Outcome | None:
        """The step without the one unit that moves the estimate most."""
        units, forecast = self.start.forecast()
        ranked = units[largest(np.abs(forecast.fall), self.rivals + _MOST_FAILURES)]
        steps = [trial.step for trial in self._singles(self.start.step, ranked, [])]
        return max(steps, key=lambda step: abs(step.estimate - self.start.step.estimate), default=None)

    def path(self, goal: Goal) -> list[Outcome]:
        """The steps from the start to the first that reaches the goal, or as far as the search got."""
        trial = self.start
        steps = [trial.step]
        barred: list[int] = []  # units without which there was no test
        growth = max(_LEAST_GROWTH, self.rows / _ROWS_PER_GROWTH)
        while (count := len(trial.step.dropped)) < self.most and len(barred) < _MOST_FAILURES:
            units, forecast = trial.forecast()
            gains = np.nan_to_num(goal.gains(trial.step, forecast), nan=-np.inf)
            gains[np.isin(units, barred)] = -np.inf
            size = int(np.clip(growth * max(count, growth), 1, self.most - count))
            order = largest(gains, size + self.rivals + _MOST_FAILURES)
            if (ahead := self._next(trial.step, goal, units[order], size, barred)) is None:
                break
            if goal.distance(ahead.step) < 0:
                return [*steps, self._first_to_reach(goal, trial.step, ahead.step, gains[order])]
            trial = ahead
            steps.append(trial.step)
        return steps

    def _next(self, step: Outcome, goal: Goal, ranked: Array, size: int, barred: list[int]) -> Trial | None:
        """Leave out the first ``size`` of the ``ranked`` units, or fewer if that leaves no test."""
        while size > 1:
            if trial := self.refit(np.append(step.dropped, ranked[:size])):
                return trial
            size //= 2
        trials = self._singles(step, ranked, barred)
        return min(trials, key=lambda trial: goal.distance(trial.step), default=None)

    def _singles(self, step: Outcome, ranked: Array, barred: list[int]) -> list[Trial]:
        """The trials without one more unit each. Units that leave no test are added to those ``barred``."""
        trials: list[Trial] = []
        for unit in ranked.tolist():
            if len(trials) == self.rivals or len(barred) >= _MOST_FAILURES:
                break
            if trial := self.refit(np.append(step.dropped, unit)):
                trials.append(trial)
            else:
                barred.append(unit)
        return trials

    def _first_to_reach(self, goal: Goal, before: Outcome, after: Outcome, gains: Array) -> Outcome:
        """The step within a block that reaches the goal, while one unit fewer, or `_SLACK`, does not.

        The distance is nearly linear in the sum of the block's ``gains``, so secants need few refits.
        """
        first = len(before.dropped)
        low, high = 0, len(after.dropped) - first
        sums = np.append(0.0, np.cumsum(np.maximum(gains[:high], 0.0)))
        known = [(sums[low], goal.distance(before)), (sums[high], goal.distance(after))]
        secants = 0
        while high - low > 1:
            (x0, y0), (x1, y1) = known[-2:]
            middle = (low + high) // 2
            if secants < _MOST_SECANTS and y0 != y1:
                secants += 1
                root = sums.searchsorted(x1 - y1 * (x1 - x0) / (y1 - y0))
                slack = int(_SLACK * max(first + root - _EXACT_UP_TO, 0))
                if abs(high - root) < slack:
                    break
                middle = int(np.clip(root + slack // 2, low + 1, high - 1))
            trial = self.refit(after.dropped[: first + middle])
            if trial:
                known.append((sums[middle], goal.distance(trial.step)))
            if trial and goal.distance(trial.step) < 0:
                high, after = middle, trial.step
            else:
                low = middle
        return after
