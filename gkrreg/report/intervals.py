"""What a plot of estimates and their intervals shows. Results keep it, and so can be plotted when stored."""

from __future__ import annotations

from dataclasses import dataclass

from .._arrays import Array
from .._storage import stored


@stored("interval series")
@dataclass(frozen=True)
class Series:
    """The estimates of one colour."""

    label: str
    numbers: Array  # (k, 3): each estimate with its limits; NaN where there is none


@stored("intervals")
@dataclass(frozen=True)
class Intervals:
    """Several series of the same k things."""

    names: list[str]
    series: list[Series]
    title: str
    axis_name: str  # of what the names are values of
    caption: str = ""
    no_effect: float | None = None  # where a line is drawn
    positions: Array | None = None  # (k,): if the names are numbers on a scale
    baseline: float | None = None  # the position that the others are compared with
    is_curve: bool = False  # the positions are values of a continuous column


@stored("dropping path")
@dataclass(frozen=True)
class DroppingPath:
    """One coefficient at k steps of a search that drops rows or clusters."""

    counts: Array  # (k,): how many are out
    numbers: Array  # (k, 3): the estimate with its limits
    names: list[str]  # of the first that were dropped
    is_reached: bool


@stored("term paths")
@dataclass(frozen=True)
class TermPaths:
    """The searches for one coefficient."""

    term: str
    unit: str  # "row" or "cluster"
    level: float
    paths: list[DroppingPath]  # for the significance and for the sign; none if it has no test
    resistant: float | None  # the estimate of the resistant fit, if there is one
