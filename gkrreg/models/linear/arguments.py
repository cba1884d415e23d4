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
from ...formula import Design, Factor, Frame, OnMissing, Side, is_vector
from ...formula.gaps import where
from ...formula.values import Column, missing_rows
from ..call import Arguments
from .prior import PriorWeights, with_weights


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

    def completed(self, design: Design, frame: Frame, as_counts: bool = False) -> Design:
        """The design with the weights and clusters that the frame carried."""
        for column in frame.sides.get("weights", ()):
            design = with_weights(design, column, as_counts)
        if self.cluster is not None:
            used = PriorWeights(design).used_frame(frame)
            clusters = tuple(_cluster_codes(column, used.labels) for column in used.sides["cluster"])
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


def _cluster_codes(column: Column, labels: pd.Index) -> Array:
    if (gaps := missing_rows(column)).any():
        raise ValueError(
            f"cluster is missing in {where(gaps, labels)}. Fill it in, or leave those rows out with subset=."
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
