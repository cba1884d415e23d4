"""What ``fit_many`` needs to know of the model and its options, and the single fits that it falls back on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ...errors import DataWarning, GKRRWarning, Warned, recorded
from ...estimators.covariance import SandwichRule
from ...estimators.gkr.widths import S1, S2, S3, Fixed
from ...estimators.many import estimates
from ...estimators.many.stacks import Stack
from ...formula import Design, Frame
from ...rng import RRandom, check_seed
from ..call import Call, Request
from ..gkrr.function import GKRRArguments, fit_gkrr, gkrr, gkrr_method
from ..linear import LinearArguments, LinearFit
from ..lm import fit_lm, lm
from ..lmrob import LMRobArguments, fit_lmrob, lmrob, lmrob_method
from ..rlm import RLMArguments, fit_rlm, rlm, rlm_method

# By name: the function, its arguments, and what fits them.
FUNCTIONS: dict[str, tuple[Callable[..., Any], Any, Callable[..., Any]]] = {
    "gkrr": (gkrr, GKRRArguments, fit_gkrr),
    "lm": (lm, LinearArguments, fit_lm),
    "lmrob": (lmrob, LMRobArguments, fit_lmrob),
    "rlm": (rlm, RLMArguments, fit_rlm),
}


@dataclass(frozen=True)
class Model:
    name: str
    arguments: Any
    seed: int
    level: float = 0.95
    batch: Callable[[Stack], estimates.Batch] | None = None  # None if the options allow no batches
    has_sandwich: bool = True

    @classmethod
    def of(cls, name: str, arguments: Any, request: Request) -> Model:
        """Checks the options. Their warnings are left to the fits."""
        seed = getattr(arguments, "seed", 1)
        auto_args = check.option_dict("auto_args", getattr(arguments, "auto_args", None), ("B", "seed"))
        if isinstance(seed, RRandom) or isinstance(auto_args.get("seed"), RRandom):
            raise ValueError(
                "fit_many gives every fit the same seed, so it must be a number, not an RRandom."
            )
        model = cls(name, arguments, check_seed("seed", request.seed(seed)))
        arguments.on_missing()
        cov_type = arguments.chosen_cov_type("HC0")
        with recorded():
            if name == "gkrr":
                model = model._for_gkrr(cov_type)
            elif name == "lmrob":
                lmrob_method(arguments)
            else:
                model = model._as_in_r(None if cov_type is None else SandwichRule(cov_type, as_in_r=True))
        if arguments.cluster is not None:
            model = replace(model, batch=None)
        # What is given row by row travels with the rows.
        by_row = {key: key for key in ("weights", "cluster") if getattr(arguments, key) is not None}
        return replace(model, arguments=replace(arguments, subset=None, **by_row))

    def _for_gkrr(self, cov_type: str | None) -> Model:
        if self.arguments.boot is not False:
            raise ValueError(
                "fit_many has no bootstrap. Leave boot out, and call fits[key].boot() where needed."
            )
        method = gkrr_method(self.arguments)
        model = replace(self, level=check.probability("conf", self.arguments.conf))
        # Under prior weights, S2 measures y from an origin of each fit's own.
        is_plain = isinstance(method.width, S1 | S3 | Fixed) or (
            isinstance(method.width, S2) and self.arguments.weights is None
        )
        if method.init != "ols" or not is_plain:
            return model
        rule = SandwichRule(cov_type or "HC0")
        return replace(model, batch=partial(estimates.kernel_fits, method=method, seed=self.seed, rule=rule))

    def _as_in_r(self, rule: SandwichRule | None) -> Model:
        model = replace(self, has_sandwich=rule is not None)
        if self.name == "lm":
            return replace(model, batch=partial(estimates.least_squares, rule=rule))
        method = rlm_method(self.arguments)
        if method.method == "MM" or method.has_start or method.by_case:
            return model
        return replace(model, batch=partial(estimates.m_estimates, iteration=method.iteration, rule=rule))


class Single(NamedTuple):
    """The result of one fit, by the coefficients of the whole design. It has no numbers if the fit raised."""

    warned: list[Warned]
    table: Array | None = None  # (3, p): estimates, standard errors and degrees of freedom
    nobs: int = 0
    scale: float = np.nan
    converged: bool = False
    low_share: float = np.nan


def single_fits(
    model: Model,
    call: Call,
    samples: Sequence[Frame],
    names: list[str],
    levels: dict[str, tuple[str, ...]],
) -> list[Single]:
    """The single call on each sample. ``names`` and ``levels`` are those of the whole design."""
    requests = [Request(call.formula, None, drawn_seed=model.seed, opened=(one, call)) for one in samples]
    results = []
    for request in requests:
        with recorded() as record:
            try:
                fit = FUNCTIONS[model.name][2](request, model.arguments)
            except (ValueError, np.linalg.LinAlgError) as error:
                results.append(Single([(str(error), GKRRWarning)]))
                continue
        results.append(_numbers(fit, names, [*record, *_other_baselines(fit._design, levels)]))
    return results


def _other_baselines(design: Design, levels: dict[str, tuple[str, ...]]) -> list[Warned]:
    """A factor that lacks its first level, or under other contrasts any, is compared with something else."""
    warned: list[Warned] = []
    for label, contrast in design.coding.contrasts.items():
        own = design.sample.recipe.levels[label]
        absent = [level for level in levels.get(label, ()) if level not in own]
        if absent and (contrast is not None or absent[0] == levels[label][0]):
            text = (
                f"No row has the level {absent[0]!r} of {label}, so the coefficients have another baseline, "
                "and cannot be compared with those of the other fits."
            )
            warned.append((text, DataWarning))
    return warned


def _numbers(fit: LinearFit, names: list[str], warned: list[Warned]) -> Single:
    estimate = fit._estimate
    covariance = estimate.covariance
    values = np.array(np.broadcast_arrays(estimate.beta, covariance.se(), covariance.df_of()))
    table = np.full((3, len(names)), np.nan)
    places = {name: j for j, name in enumerate(names)}
    for column, j in zip(values.T, estimate.kept):
        if fit._names[j] in places:
            table[:, places[fit._names[j]]] = column
    low = 0.0
    if estimate.weights is not None:
        low = np.count_nonzero(estimate.weights < estimates.LOW_WEIGHT) / fit.nobs
    return Single(warned, table, fit.nobs, getattr(fit, "gamma2", estimate.scale), estimate.converged, low)
