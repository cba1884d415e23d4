"""Comparisons within families of rows, and their adjustment for being many."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as check
from .._arrays import Array
from ..inference.tukey import StudentisedRange
from ..inference.wald import CoefficientTests, critical_value, holm

MOST_ROWS = 2_000  # of a result; Tukey's method then takes a second or two


def check_count(count: int) -> None:
    if count > MOST_ROWS:
        raise ValueError(
            f"That would make {count:,} rows, and a result may have {MOST_ROWS:,}. Choose some values with "
            'at=, use fewer columns in by, or compare with the first value alone, by compare="first".'
        )


class Comparisons(NamedTuple):
    """Which of k values are compared, within each family, and how the tests are adjusted."""

    k: int
    later: Array
    earlier: Array
    adjust: str

    @classmethod
    def of(cls, compare: Any, adjust: Any, k: int, families: int, subject: str) -> Comparisons | None:
        """Check the arguments. None without ``compare``. ``subject`` names what has the k values."""
        if compare is None:
            if adjust is not None:
                raise ValueError(
                    'adjust is for comparisons. Add compare="pairs" or "first", or leave it out.'
                )
            check_count(k * families)
            return None
        in_pairs = check.choice("compare", compare, ("pairs", "first")) == "pairs"
        if adjust is None:
            adjust = "tukey" if in_pairs else "holm"
        adjust = check.choice("adjust", adjust, ("tukey", "holm", "none"))
        if k < 2:
            raise ValueError(f"compare needs two or more values of {subject}. Give them in at=.")
        check_count(families * (k * (k - 1) // 2 if in_pairs else k - 1))
        pairs = itertools.combinations(range(k), 2) if in_pairs else ((0, j) for j in range(1, k))
        earlier, later = np.array(list(pairs)).T
        return cls(k, later, earlier, adjust)

    def differences(self, rows: Array) -> Array:
        """The differences (families × pairs, width) of the ``rows`` (families × k, width)."""
        by_family = rows.reshape(-1, self.k, rows.shape[1])
        return (by_family[:, self.later] - by_family[:, self.earlier]).reshape(-1, rows.shape[1])

    def names(self, texts: list[str], sign: str = "-") -> list[str]:
        """The name of each comparison of one family, from those of its k values."""
        texts = [f"({text})" if any(mark in text for mark in "-/,") else text for text in texts]
        return [f"{texts[b]} {sign} {texts[a]}" for b, a in zip(self.later, self.earlier)]

    def adjusted(self, tests: CoefficientTests, level: float) -> tuple[CoefficientTests, Array]:
        """The tests with intervals that hold together within each family, and their adjusted p-values.

        A family is those of its comparisons that have a test.
        """
        assert tests.df is not None
        p_values = tests.p_value.copy()
        if self.adjust == "none":
            return tests, p_values
        is_tested = ~np.isnan(p_values).reshape(-1, len(self.later))
        if self.adjust == "holm":
            p_values = np.concatenate([holm(own) for own in p_values.reshape(is_tested.shape)])
            sizes = is_tested.sum(axis=1)
        else:
            sizes = np.array([len({*self.later[own], *self.earlier[own]}) for own in is_tested])
        critical = np.full(len(p_values), np.nan)
        for size in set(sizes.tolist()) - {0}:
            rows = np.flatnonzero(is_tested & (sizes == size)[:, None])
            if self.adjust == "holm":
                critical[rows] = critical_value(tests.df[rows], 1 - (1 - level) / size)
            else:
                ranges = StudentisedRange(size)
                p_values[rows] = ranges.p_values(tests.statistic[rows], tests.df[rows])
                critical[rows] = ranges.critical_values(tests.df[rows], level)
        margin = critical * tests.se
        return replace(tests, lower=tests.estimate - margin, upper=tests.estimate + margin), p_values

    def text(self, within: list[str], p_values: Array) -> str:
        """The sentence that says how the tests were adjusted."""
        if self.adjust == "none":
            return "Not adjusted for the number of comparisons."
        sizes = np.count_nonzero(~np.isnan(p_values).reshape(-1, len(self.later)), axis=1)
        family = check.counted(int(sizes.max()), "comparison")
        if sizes.min() < len(self.later):
            family = f"the {'up to ' * bool(np.ptp(sizes))}{family} with a test"
        if within:
            family += f" within each {', '.join(within)}"
        if self.adjust == "tukey":
            return f"P-values and intervals are adjusted by Tukey's method, for {family}."
        return f"P-values are adjusted by Holm's method and intervals by Bonferroni's, for {family}."
