"""The options that all linear models have: prior weights, clusters, and the kind of covariance."""

from __future__ import annotations

from collections.abc import Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ...estimators.covariance import COV_TYPES
from ...formula import Design, Factor, Frame, OnMissing, Side, as_numbers, is_times, is_vector
from ...formula.gaps import where
from ...formula.values import Column, missing_rows
from ..call import Arguments


@dataclass(frozen=True)
class LinearArguments(Arguments):
    weights: Any
    cov_type: Any
    cluster: Any

    def on_missing(self) -> OnMissing:
        return OnMissing(check.choice("na_action", self.na_action, ("fail", "omit", "exclude")))

    def side_columns(self) -> list[Side]:
        """The weights, if any, and then each cluster variable.

        A gap in a cluster is refused, never dropped.
        """
        sides = [
            Side("cluster", one, screened=False, is_number=False) for one in _cluster_variables(self.cluster)
        ]
        if self.weights is not None:
            sides.insert(0, Side("weights", self.weights, screened=True))
        return sides

    def chosen_cov_type(self, with_clusters: str) -> str | None:
        """None for the model's own covariance.

        ``with_clusters`` is the model's default beside ``cluster``.
        """
        if self.cov_type is not None:
            return check.choice("cov_type", self.cov_type, COV_TYPES)
        return None if self.cluster is None else with_clusters

    def completed(self, design: Design, frame: Frame) -> Design:
        """The design with the weights and clusters that the frame carried."""
        for column in frame.sides.get("weights", ()):
            design = replace(design, weights=_prior_weights(column, design))
        if self.cluster is not None:
            clusters = tuple(_cluster_codes(column, design) for column in frame.sides["cluster"])
            design = replace(design, clusters=clusters)
        return design


def _cluster_variables(cluster: Any) -> list[Any]:
    """One or two names or vectors. Text may be R's "~ firm + year"."""
    if cluster is None:
        return []
    variables = [cluster]
    if isinstance(cluster, str) and cluster.lstrip().startswith("~"):
        variables = [name.strip() for name in cluster.lstrip()[1:].split("+")]
    elif isinstance(cluster, pd.DataFrame):
        variables = [cluster.iloc[:, j] for j in range(cluster.shape[1])]
    elif isinstance(cluster, np.ndarray) and cluster.ndim == 2:
        variables = list(cluster.T if len(cluster) > 2 else cluster)
    elif is_vector(cluster) and isinstance(cluster, Sized) and len(cluster) <= 2:
        variables = [str(one) if isinstance(one, str) else one for one in cluster]  # type: ignore[attr-defined]
    if not 1 <= len(variables) <= 2:
        raise ValueError(f"cluster must name one or two variables; got {len(variables)}.")
    return variables


def as_precisions(column: Column) -> Array:
    if is_times(column) or (isinstance(column, Factor) and column.kind != "logical"):
        raise ValueError(
            "weights must be numbers, but holds text, levels or dates. Convert it with pandas.to_numeric."
        )
    return np.array(as_numbers(column))


def _prior_weights(column: Column, design: Design) -> Array:
    weights = as_precisions(column)
    if (negative := weights < 0).any():
        raise ValueError(
            f"weights is negative in {where(negative, design.sample.index)}. A weight is a precision, 1 over "
            "the row's variance, and must be at least 0."
        )
    used, p = np.count_nonzero(weights), design.X.shape[1]
    if used <= p:
        raise ValueError(
            f"Too few rows: the model has {p:,} coefficients and needs more rows than that, but weights is "
            f"above 0 in only {used:,}."
        )
    return weights


def _cluster_codes(column: Column, design: Design) -> Array:
    column = design.on_used(column)
    if (gaps := missing_rows(column)).any():
        raise ValueError(
            f"cluster is missing in {where(gaps, design.on_used(design.sample.index))}. Fill it in, or leave "
            "those rows out with subset=."
        )
    codes, distinct = pd.factorize(_quick_to_hash(column))
    if len(distinct) < 2:
        raise ValueError("cluster has a single value in the rows used, but needs two or more. Leave it out.")
    return codes


def _quick_to_hash(column: Column) -> Any:
    """pandas hashes integers several times faster than the same numbers as floats."""
    if isinstance(column, Factor):
        return column.codes
    if isinstance(column, np.ndarray):
        with np.errstate(invalid="ignore"):
            whole = column.astype(np.int64)
        if (whole == column).all():
            return whole
    return column
