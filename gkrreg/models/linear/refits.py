"""A linear fit made again on fewer rows, as by ``update(subset=...)``, from one evaluation of its formula."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ...formula.absorbed import AbsorbedTerm
from ...inference.cluster_choice import BY_ROW
from ...inference.sandwich import COV_TYPES
from ...postfit.regression import FittedRegression, Refitted
from ..call import Call
from ..model import MODELS
from ..refit import refit

_SAME = 1e-3  # of a standard error, what a refit of all rows may differ by


class Refits:
    """The refits of one fit. They never warn, and keep any clusters that it chose.

    ``held`` are options that fix what else the fit has drawn, such as a random width.
    """

    def __init__(self, call: Call, regression: FittedRegression, held: dict[str, Any]) -> None:
        model, request = refit(call, regression.sample, None, None, held)
        self.model: Any = model
        self.call, frame = model.evaluate(request, quiet=True)
        self.frame = replace(frame, confine=None)
        self.regression = regression
        design = regression.design
        self.choice = BY_ROW
        if design.clusters and "cluster" not in call.options:
            self.choice = [term.label for term in design.absorbed].index(design.cluster_names[0])

    def whole(self) -> Refitted:
        """The refit of all rows, which has the equations that a finished fit lacks."""
        again = self._fit(self.model, self.frame.selected)
        old, new = self.regression.estimate, again.regression.estimate
        if not np.array_equal(old.kept, new.kept) or np.any(
            np.abs(new.beta - old.beta)
            > _SAME * np.nan_to_num(old.covariance.se(), nan=np.inf) + _SAME**3 * np.abs(old.beta)
        ):
            raise ValueError(
                "Fitting the same rows again gives other estimates, as when a function in the formula has "
                "changed. Call this on the result of update()."
            )
        return again

    def on_rows(self, rows: Array) -> Refitted:
        """The refit of these positions in the data."""
        return self._fit(self.model, rows)

    def resistant(self) -> FittedRegression | None:
        """The fit of "adaptive" to all rows, with the same covariance; None if the model is resistant too."""
        if self.model.rejects_rows:
            return None
        if self.model.weights_are_counts:
            raise ValueError("gkrr has no case weights. Repeat each row by its count instead.")
        options = {name: getattr(self.model.options, name) for name in ("na_action", "weights", "cluster")}
        options["cov_type"] = self.regression.cov_type if self.regression.cov_type in COV_TYPES else "own"
        model = MODELS["gkrr"]({"sigma_method": "adaptive", **options})
        return self._fit(model, self.frame.selected).regression

    def cluster_labels(self) -> pd.Index:
        """For each row used, the value of its cluster. Of two cluster variables, the first counts."""
        prior = self.regression.prior
        if self.choice != BY_ROW:
            term = self.regression.design.absorbed[self.choice]
            return term.levels.take(prior.on_used(term.codes))
        column = self.frame.sides["cluster"][0][self.regression.positions]
        term = AbsorbedTerm.of(["cluster"], {"cluster": column})
        return term.levels.take(term.codes)

    def _fit(self, model: Any, rows: Array | None) -> Refitted:
        frame = replace(self.frame, selected=rows).screened(model.on_missing)
        problem = replace(model.set_up(self.call, frame), kept_choice=self.choice)
        # An RRandom that the user gave would run on from one refit to the next.
        inputs = problem.inputs._replace(stream=copy.deepcopy(problem.inputs.stream))
        estimates = model.estimates(problem.basis, inputs)
        regression, _ = model.finish(problem, estimates)
        return Refitted(regression, problem.basis, estimates.equations)
