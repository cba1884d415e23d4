"""``kreg``: nonparametric kernel regression."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ..._progress import progress
from ..._spellings import knows_r
from ...algebra.stack import checked_norm
from ...errors import warn_if_idle
from ...estimators.kreg.curve import METHODS, fitted_curve
from ...estimators.kreg.data import KRegData
from ...estimators.kreg.kernels import KERNELS, largest_lambda
from ...estimators.kreg.noise import neighbours_of
from ...estimators.kreg.robust import kreg_weights
from ...estimators.kreg.search import BandwidthSearch
from ...estimators.smoothing.rejection import rejected_together
from ...formula import EstimationSample, Factor, ModelFrame
from ..base import refuse_offset
from ..call import Call
from ..model import Model
from ..smoothers import refuse_binary, warn_of_rejections
from .kreg_fit import KRegFit, predictor_arrays, warn_of_gaps

BIN_ABOVE = 3_000  # rows
SEARCH_LIMITS = {
    True: 20_000,
    False: 10_000,
}  # rows of an exact search, by whether there is just one predictor
EXACT_LIMIT = 100_000  # rows of an exact fit
MAX_LEVELS = 2_000
MAX_SEARCHED = 100  # predictors; the search's time grows with their square
_LONG = 1e9  # kernel evaluations, a few seconds' worth


@knows_r
def kreg(
    formula: str,
    data: Any = None,
    method: str = "nw",
    bandwidth: Any = "cv",
    kernel: str = "gaussian",
    *,
    subset: Any = None,
    na_action: str = "omit",
    binned: bool | None = None,
    verbose: bool | None = None,
    se_method: str = "residual",
    robust: bool = False,
) -> KRegFit:
    """Kernel regression: estimate the mean of y given x without assuming its shape.

    "nw" and "ll" give the estimates of ``npreg`` in R's np package. The manual has an example, in
    :doc:`/kreg`.

    Parameters
    ----------
    formula : str
        An R formula in which each term is one predictor: numeric, ordered, or unordered (text, logical or
        categorical). Predictors interact by themselves, so ``:`` and ``*`` are refused.
    data : DataFrame, dict of columns, or None
        None takes the variables from the caller's scope.
    method : {"nw", "ll", "pc", "gm"}
        Nadaraya-Watson, local linear (less biased at the edges), Priestley-Chao or Gasser-Mueller. The
        last two take one numeric predictor. The weights of "pc" do not sum to 1: it sinks towards 0 at
        the ends of the data, and is poor on uneven designs.
    bandwidth : {"cv", "aicc"}, number, list or dict
        Minimise the leave-one-out error or the corrected AIC; or one value for each predictor, in the
        formula's order or by name; or one number for all, if all are numeric. A numeric predictor takes
        h > 0, an ordered one 0 to 1, and an unordered one of c levels 0 to (c - 1)/c.
    kernel : {"gaussian", "epanechnikov"}
        How a row's weight falls with its distance. Both have variance 1, so a bandwidth means about the
        same for each.
    subset : mask, row positions, Index of labels or str, optional
        The rows to fit, such as ``"year < 64"``.
    na_action : {"omit", "fail"}
        Drop rows with a missing value, counting them in the summary, or refuse them.
    binned : bool, optional
        Approximate by bins much narrower than the bandwidth; for "nw" and "ll" with one numeric
        predictor. By default, above 3,000 rows.
    verbose : bool, optional
        Show progress. By default, when the work is long.
    se_method : {"residual", "np"}
        Standard errors from the residuals of nearby rows, or by np's asymptotic formula, which is far
        off where the data are sparse.
    robust : bool
        Weigh rows down by their leave-one-out residuals, and reject those far off.

    Returns
    -------
    KRegFit
        Call its ``plot()``, or print its ``summary()``.

    Raises
    ------
    ValueError
        If the formula has an interaction or an offset, or if the rows are too many for an exact search.

    Warns
    -----
    DataWarning
        If a result is NaN because no row is near enough. With ``robust=True``, if the rows that were
        rejected may be no outliers.

    See Also
    --------
    krls : A flexible fit for more predictors, with average effects.

    Examples
    --------
    >>> from gkrreg import kreg, load_dataset
    >>> cloud = load_dataset("cloud_point")
    >>> fit = kreg("cloud_point ~ percentage_i8", cloud, "ll", bandwidth=1.5)
    >>> fit.predict({"percentage_i8": [5]}).round(1).tolist()
    [29.0]
    """
    return KReg.fit_call(locals())


class KReg(Model, function=kreg):
    def check_options(self) -> None:
        options = self.options
        self.method = check.choice("method", options.method, METHODS)
        self.kernel = check.choice("kernel", options.kernel, KERNELS)
        self.se_method = check.choice("se_method", options.se_method, ("residual", "np"))
        self.rule: Any = None  # by which the bandwidth is searched for
        if isinstance(options.bandwidth, str):
            self.rule = check.choice("bandwidth, if not numbers,", options.bandwidth, ("cv", "aicc"))

    def fit_frame(self, call: Call, frame: ModelFrame) -> KRegFit:
        method = self.method
        kernel = self.kernel
        rule = self.rule
        verbose = self.options.verbose
        labels = _predictors(frame)
        x, codes, places = predictor_arrays(frame, labels)
        sample = EstimationSample.of(frame)
        # pc is not shift-equivariant, so its response is not centred.
        if method == "pc":
            level = 0.0
        else:
            level = float(np.median(sample.y[:: len(frame) // 1000 + 1]))
        rows, order = _rows(frame, labels, x, codes, sample.y - level)
        if method in ("pc", "gm") and not rows.is_line:
            raise ValueError(
                f'method="{method}" takes one numeric predictor, not {check.listing(labels)}. '
                'Use "nw" or "ll".'
            )
        warn_if_idle(not len(x), "without a numeric predictor", **self.given("kernel"))
        if rule is not None and len(labels) > MAX_SEARCHED:
            raise ValueError(
                f"The bandwidth search has a limit of {MAX_SEARCHED} predictors; there are {len(labels):,}. "
                "Drop some, give bandwidth as numbers, or use krls."
            )
        binned = _use_bins(self.options.binned, rows, method, rule is not None)
        work = 0 if binned else len(frame) ** 2 * len(labels)
        given = _given_widths(self.options.bandwidth, labels, rows, places) if rule is None else None
        is_shown = rule is not None and _shown(verbose, work * (50 if rows.is_line else 500))
        with progress(is_shown, None, "Bandwidth", " tries") as advance:

            def tuned(some: KRegData, how: str) -> tuple[Array, float | None]:
                if given is not None:
                    return given, None
                if some is not rows:
                    _refuse_constant(some, labels, places)
                return BandwidthSearch(some, how, kernel, rule, binned, advance).best()

            rho = None
            if check.flag("robust", self.options.robust):
                refuse_binary(sample)
                rho = kreg_weights(rows, kernel, binned, lambda some: tuned(some, "ll")[0])
            widths, criterion = tuned(rows if rho is None else rows.only(rho > 0), method)
        curve = fitted_curve(rows, level, method, kernel, widths, binned, self.se_method == "residual", rho)
        with progress(_shown(verbose, 3 * work) and not binned, len(frame), "Fit", "row") as advance:
            smooth = curve.at(x, codes, advance, order)
            gradients = np.vstack([smooth.gradient, curve.level_differences(x, codes, smooth.fit)])[places]
        warn_of_gaps(curve, smooth.fit, smooth.se, gradients)
        if rho is not None:
            place = np.arange(len(rho)) if order is None else order
            together = rejected_together(neighbours_of(rows), rho == 0, (sample.y > smooth.fit)[place])
            rho[place] = rho.copy()
            warn_of_rejections(sample, rho, place[together])
        return KRegFit(
            call, sample, curve, x, codes, places, smooth.fit, smooth.se, gradients, rule, criterion, rho
        )


def _refuse_constant(kept: KRegData, labels: list[str], places: Array) -> None:
    for label, place in zip(labels, places):
        if place < len(kept.x) and np.ptp(kept.x[place]) == 0:
            raise ValueError(
                f"robust=True rejected every row in which {label} differs, so it has no bandwidth. Drop it, "
                "or use robust=False."
            )


def _shown(verbose: Any, work: float) -> bool:
    if verbose is None:
        return work > _LONG
    return check.flag("verbose", verbose)


def _predictors(frame: ModelFrame) -> list[str]:
    refuse_offset(frame, "kreg")
    terms = frame.recipe.terms
    if not terms:
        raise ValueError("kreg needs at least one predictor in the formula.")
    if len(frame) < 3:
        raise ValueError(f"Too few rows: kreg needs at least 3, but has {len(frame)}.")
    for term in terms:
        if len(term) > 1:
            raise ValueError(
                f"kreg takes no interaction term ({':'.join(term)}): its predictors all interact. Use +."
            )
        value = frame.variables[term[0]]
        if isinstance(value, Factor):
            if len(value.levels) > MAX_LEVELS:
                raise ValueError(
                    f"{term[0]} has {len(value.levels):,} levels, past the limit of {MAX_LEVELS:,}. Drop it."
                )
        elif value.ndim > 1:
            raise ValueError(
                f"{term[0]} makes several columns, but each term of kreg is one predictor. Use it plain."
            )
        elif value.min() == value.max():
            raise ValueError(f"The predictor {term[0]} is constant. Drop it from the formula.")
        else:
            checked_norm(value - value[0], f"The predictor {term[0]}")
    return [term[0] for term in terms]


def _rows(
    frame: ModelFrame, labels: list[str], x: Array, codes: Array, y: Array
) -> tuple[KRegData, Array | None]:
    """The smoother's data; and with a single numeric predictor, the order by which they were sorted."""
    checked_norm(y)
    scores = []
    ordered = []
    for label in labels:
        if isinstance(factor := frame.variables[label], Factor):
            ordered.append(factor.kind == "ordered")
            if ordered[-1] and all(level.removeprefix("-").isdecimal() for level in factor.levels):
                scores.append(np.array([float(level) for level in factor.levels]))
            else:
                scores.append(
                    np.array([frame.declared[label].index(level) for level in factor.levels], dtype=float)
                )
    rows = KRegData(x, codes, y, x.std(axis=1, ddof=1), scores, ordered)
    if not rows.is_line:
        return rows, None
    order = np.argsort(x[0])
    return replace(rows, x=x[:, order], y=y[order]), order


def _use_bins(binned: Any, rows: KRegData, method: str, searching: bool) -> bool:
    possible = rows.is_line and method in ("nw", "ll")
    if binned is None:
        binned = possible and rows.n > BIN_ABOVE
    elif check.flag("binned", binned) and not possible:
        raise ValueError('binned=True needs one numeric predictor and method "nw" or "ll".')
    if searching:
        limit = SEARCH_LIMITS[rows.is_line]
    else:
        limit = EXACT_LIMIT
    if not binned and rows.n > limit:
        work = "fit"
        other = "Fit a random subset="
        if searching:
            work = "bandwidth search"
            other = "Choose the bandwidth on a random subset= and pass it as numbers"
        raise ValueError(
            f"An exact {work} takes time in the square of the rows and is limited to {limit:,}; there are "
            f'{rows.n:,}. {other}, or use "nw" or "ll" with one numeric predictor, which can be binned.'
        )
    return bool(binned)


def _given_widths(bandwidth: Any, labels: list[str], rows: KRegData, places: Array) -> Array:
    """The bandwidths, checked, with the numeric predictors first."""
    q = len(rows.x)
    if check.is_number(bandwidth) and q == len(labels):
        bandwidth = [bandwidth] * q
    if bandwidth is None or isinstance(bandwidth, bool):
        raise TypeError(f'bandwidth must be "cv", "aicc" or numbers; got {bandwidth!r}.')
    widths = np.empty(len(labels))
    widths[places] = check.named_vector("bandwidth", bandwidth, labels)
    for label, place in zip(labels, places):
        name = f"The bandwidth of {label}"
        if place < q:
            check.number(name, widths[place], above=0)
            check.number(f"{name}, over its sd,", widths[place] / rows.sd[place], least=1e-100, most=1e100)
        else:
            top = largest_lambda(len(rows.scores[place - q]), rows.ordered[place - q])
            check.number(name, top if abs(widths[place] - top) < 1e-12 else widths[place], least=0, most=top)
    return widths
