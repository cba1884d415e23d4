"""Each fit's message: what its single call would raise or warn, and what its summary would find."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..checks.findings import Finding, unused_input
from ..errors import GKRRWarning
from ..formula.values import group_codes
from ..report.findings import FitWording, warning_of
from .batches import BatchOutcome
from .results import ResultTable


class Messages:
    """Fills in the messages of the ``results``. ``idle`` are the sentences that all fits share."""

    def __init__(self, results: ResultTable, idle: Sequence[str], wording: FitWording) -> None:
        self.results = results
        self.shared = unused_input(idle)
        self.wording = wording  # of a batch's fits, which have all columns of the whole design
        self.categories: set[type[GKRRWarning]] = set()  # of the warnings among them
        self.places = {"": 0}  # of each distinct text

    def record(self, fits: int | Sequence[int] | Array, findings: Sequence[Finding], error: str = "") -> None:
        """Give some fits these worded findings, or in their place an ``error``."""
        said = [(error, GKRRWarning)] if error else [warning_of(one) for one in [*self.shared, *findings]]
        categories = {category for _, category in said if category is not None}
        self.categories |= categories
        text = " ".join(dict.fromkeys(message for message, _ in said))
        if text not in self.places:
            self.places[text] = len(self.places)
            self.results.messages.append(text)
        self.results.message[fits] = self.places[text]
        self.results.is_warned[fits] = bool(categories)

    def record_batch(self, outcome: BatchOutcome, fits: Array, rows_of: Callable[[int], Array]) -> None:
        """Word the findings of a batch of these ``fits``. ``rows_of`` gives the j-th one's rows."""
        assert self.wording.frame is not None
        of_frame = unused_input(self.wording.frame.messages)
        self.record(fits[outcome.is_finished], of_frame)
        by_fit: dict[int, list[Finding]] = defaultdict(list)
        for finding, places in outcome.findings.items():
            for j in places:
                by_fit[j].append(finding)
        # Responses often share their findings and their rows, and then their words.
        alike: dict[tuple[tuple[Finding, ...], Hashable], list[int]] = defaultdict(list)
        for j, findings in by_fit.items():
            if outcome.is_finished[j]:
                names_rows = any(one.units for one in findings)
                alike[tuple(findings), names_rows and _own_rows(outcome, rows_of, j).tobytes()].append(j)
        for (found, _), places in alike.items():
            rows = _own_rows(outcome, rows_of, places[0])
            if columns := [column[rows] for column in self.wording.frame.sides.get("cluster", ())]:
                design = replace(self.wording.design, clusters=tuple(map(group_codes, columns)))
                wording = replace(self.wording, design=design, cluster_columns=columns)
            else:
                found = tuple(_on_rows(one, rows_of(places[0])) for one in found)
                wording = replace(self.wording, rows=rows)
            self.record(fits[places], [*of_frame, *wording.in_order(found)])


def _on_rows(finding: Finding, rows: Array) -> Finding:
    """The finding with its units, which are rows of a batch, as those ``rows`` of the frame."""
    return replace(finding, units=tuple(tuple(rows[list(own)].tolist()) for own in finding.units))


def _own_rows(outcome: BatchOutcome, rows_of: Callable[[int], Array], j: int) -> Array:
    return rows_of(j) if outcome.present is None else rows_of(j)[np.flatnonzero(outcome.present[j])]
