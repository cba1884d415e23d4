"""The ordinary fit of one group, which holds the rows of that group and no others."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from ..formula import EstimationSample, Factor, ModelFrame, Table
from ..formula.columns import kind_of
from ..models.call import Call, private_copy
from ..models.refit import is_by_row, refit


class GroupFits:
    """Makes the ordinary fit of any one group, for ``fits[key]``. ``codes`` numbers each row's group.

    The formula is evaluated once on all rows, as it was for the tables.
    """

    def __init__(self, call: Call, sample: EstimationSample, codes: Array) -> None:
        self.call = call
        self.model, request = refit(call, sample, None, None, {})
        self.frame = self.model.evaluate(request, quiet=True)[1]
        self.codes = codes
        self.order = np.argsort(codes, kind="stable")
        self.edges = codes[self.order].searchsorted(np.arange(codes.max() + 2))

    def fit(self, k: int) -> Any:
        rows = self.order[self.edges[k] : self.edges[k + 1]]
        frame = self.frame.take(rows)
        options = dict(self.call.options)
        for name, columns in frame.sides.items():
            if is_by_row(options[name]):
                values = [column.to_pandas() if isinstance(column, Factor) else column for column in columns]
                options[name] = private_copy(values if len(values) > 1 else values[0], {})
        if (selected := self.call.selected) is not None:
            frame = replace(frame, selected=rows.searchsorted(selected[self.codes[selected] == k]))
            if is_by_row(options["subset"]):
                options["subset"] = frame.selected
        data = None if self._data is None else self._data.iloc[rows]
        within = (len(self.codes), rows)
        if self.call.within is not None:
            within = (self.call.within[0], self.call.within[1][rows])
        call = replace(
            self.call, options=options, selected=frame.selected, data=data, within=within, n_rows=len(rows)
        )
        model = type(self.model)(options, self.call.drawn_seed)
        return model.fit_frame(call, _with_own_text(model.screened(frame)))

    @cached_property
    def _data(self) -> pd.DataFrame | None:
        """The user's data as a DataFrame, for an update() with other columns; None if they make no table."""
        if self.call.data is None or isinstance(self.call.data, pd.DataFrame):
            return self.call.data
        try:
            return Table(self.call.data).to_pandas()
        except ValueError:
            return None


def _with_own_text(frame: ModelFrame) -> ModelFrame:
    """The frame with only its own values as the levels of its text columns.

    The levels would otherwise carry the other groups' text into this fit and its pickle.
    """
    columns = dict(frame.columns)
    kinds = dict(frame.recipe.learnt.columns)
    for name, column in columns.items():
        if isinstance(column, Factor) and column.kind == "text":
            columns[name] = column.recoded(column.used_levels())
            if name in kinds:
                kinds[name] = kind_of(columns[name])
    learnt = replace(frame.recipe.learnt, columns=kinds)
    return replace(frame, columns=columns, recipe=replace(frame.recipe, learnt=learnt))
