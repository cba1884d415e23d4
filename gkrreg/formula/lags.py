"""Terms, such as a lag, whose value in a row comes from the rows of another group or cluster."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from ..errors import DataWarning, warn
from .foreign import PythonCall
from .values import Column, group_codes, same_values


class PythonTerm(NamedTuple):
    """A call of a Python function in a formula, with its value in every row."""

    text: str
    call: PythonCall
    result: Column
    is_grouped: bool  # the user has chosen its groups, with groupby

    def changes_on(self, rows: Array, index: pd.Index) -> bool:
        """Whether these rows get other values if the function sees only them, in this order."""
        if isinstance(self.call.function, np.ufunc) or self.call.is_stateful:
            return False
        try:
            again = self.call.take(rows).rows(index[rows])
        except Exception:  # the user's function may fail in any way on other rows
            return True
        return not same_values(again, self.result[rows])


def warn_if_across_groups(terms: list[PythonTerm], index: pd.Index, groups: list[Array]) -> None:
    """Warn of terms that are not what a fit to one group would compute. ``groups`` holds the rows of some."""
    for term in terms:
        if any(term.changes_on(rows, index) for rows in groups):
            warn(
                f"{term.text} is computed on the whole table, so its value in a row depends on the "
                "rows of other groups. For a lag or the like within each, write x.groupby(g).shift(1), where "
                "g is the column of by.",
                DataWarning,
            )


def warn_if_across_clusters(terms: list[PythonTerm], index: pd.Index, clusters: list[Column]) -> None:
    """Warn of terms that run on from one cluster into the next, for each of the variables ``clusters``.

    Such a term changes when whole clusters trade places, as a lag does. A rank or a centred column does not.
    """
    terms = [term for term in terms if not term.is_grouped]
    if not terms or not clusters:
        return
    reversals = [np.argsort(-group_codes(column), kind="stable") for column in clusters]
    for term in terms:
        if all(term.changes_on(rows, index) for rows in reversals):
            warn(
                f"{term.text} runs down the whole table, so some rows take their value from another cluster "
                "or absorbed level. For a lag or the like within each, write x.groupby(g).shift(1), where g "
                "is that column. If it should cross them, compute it as a column of data.",
                DataWarning,
            )
