"""The argument ``cluster``."""

from __future__ import annotations

from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ...formula import Design, is_vector
from ...formula.missing import describe_rows
from ...formula.terms import grouping_name
from ...formula.values import Column, group_codes, missing_rows


def cluster_variables(cluster: Any) -> list[Any]:
    """The one or two names or vectors that ``cluster`` holds. Text may be R's "~ firm + year"."""
    if cluster is None:
        return []
    variables = [cluster]
    if isinstance(cluster, str) and cluster.lstrip().startswith("~"):
        variables = [name.strip() for name in cluster.lstrip()[1:].split("+")]
    elif isinstance(cluster, pd.MultiIndex):
        variables = [cluster.get_level_values(j) for j in range(cluster.nlevels)]
    elif isinstance(cluster, pd.DataFrame):
        variables = [cluster.iloc[:, j] for j in range(cluster.shape[1])]
    elif isinstance(cluster, np.ndarray) and cluster.ndim == 2:
        variables = list(cluster.T if len(cluster) > 2 else cluster)
    elif is_vector(cluster) and isinstance(cluster, Sized) and (len(cluster) <= 2 or _holds_columns(cluster)):
        variables = [str(one) if isinstance(one, str) else one for one in cluster]  # type: ignore[attr-defined]
    if not 1 <= len(variables) <= 2:
        raise ValueError(f"cluster must name one or two variables; got {len(variables)}.")
    return variables


def _holds_columns(cluster: Any) -> bool:
    """Whether a list holds whole variables, which are longer than it is, and not one value for each row."""
    return isinstance(cluster, list | tuple) and is_vector(cluster[0]) and len(cluster[0]) > len(cluster)


def cluster_codes(column: Column, labels: pd.Index) -> Array:
    """Each row's cluster (n,), numbered from 0. Refuses missing values, and a single cluster."""
    if (gaps := missing_rows(column)).any():
        raise ValueError(
            f"cluster is missing in {describe_rows(gaps, labels)}. Fill it in, or leave those rows "
            "out with subset=."
        )
    codes = group_codes(column)
    if not codes.any():
        raise ValueError("cluster has a single value in the rows used, but needs two or more. Leave it out.")
    return codes


def cluster_names(cluster: Any) -> tuple[str, ...]:
    """The names of the variables in ``cluster``; or none, if one of them is a plain vector."""
    names = [
        one if isinstance(one, str) else getattr(one, "name", None) for one in cluster_variables(cluster)
    ]
    return tuple(map(str, names)) if all(names) else ()


def cluster_phrase(design: Design) -> str:
    """Names the clusters, as in ", by firm (60 clusters)". It is empty without any."""
    if not design.clusters:
        return ""
    by = f", by {' and '.join(map(_plain_name, design.cluster_names))}" if design.cluster_names else ""
    return f"{by} ({' and '.join(f'{count:,}' for count in cluster_counts(design))} clusters)"


def _plain_name(name: str) -> str:
    """A cluster variable's `grouping_name`, unless it is a column whose name is no expression."""
    try:
        return grouping_name(name) if "(" in name or ":" in name or "^" in name else name
    except ValueError:
        return name


def cluster_counts(design: Design) -> tuple[int, ...]:
    """How many clusters each cluster variable has."""
    return tuple(int(codes.max()) + 1 for codes in design.clusters)
