"""``krls`` itself."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ... import _checks as check
from ..._progress import progress
from ..._spellings import knows_r
from ...errors import DataWarning, warn
from ...estimators.krls.estimate import krls_estimate
from ...estimators.smoothing.neighbours import Neighbours
from ...estimators.smoothing.rejection import rejected_together
from ...formula import ModelFrame, OnMissing, RowOption, build_design
from ...rng import RRandom
from ..base import refuse_offset
from ..call import Call, FitRequest, UnsetText
from ..model import Model
from ..smoothers import refuse_binary, warn_of_rejections
from . import inputs
from .krls_fit import KRLSFit, effects_text
from .options import checked_options, chosen_seeds, refuse_large, trace_level, warn_of_idle, write_out_choices
from .targets import Targets


@knows_r
def krls(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    subset: Any = None,
    sigma: Any = None,
    lambda_: float | None = None,
    derivative: bool = True,
    binary: bool = True,
    vcov: bool = True,
    weights: Any = None,
    L: float | None = None,
    U: float | None = None,
    tol: float | None = None,
    eigtrunc: float | None = None,
    lambda_method: str = "loo",
    lambda_grid: Any = None,
    nfold: int = 0,
    ncross: int | None = None,
    stratify: bool = True,
    seed_cv: int | RRandom | None = None,
    cv_1se: bool = False,
    autotune: bool = False,
    autotune_grid: Any = None,
    autotune_nthreads: int | None = None,
    autotune_speed: str = "balanced",
    autotune_warmstart: bool = True,
    varmod: str = "none",
    n_boot: int = 0,
    na_action: str = UnsetText("omit"),
    approx: str = "exact",
    nystrom_m: int | None = None,
    landmarks: Any = None,
    landmark_method: str = "random",
    landmark_seed: int | RRandom | None = None,
    nystrom_eps: float = 1e-9,
    ard: str = "none",
    ard_alpha: float | None = None,
    ard_cap: float = 100,
    ard_imp: str | None = None,
    trace: int = 0,
    nthreads: int = 0,
    r_compat: bool = False,
    verbose: bool = False,
    robust: bool = False,
) -> KRLSFit:
    """Kernel regularized least squares, with marginal effects, as ``krls`` in R's roadrunner.

    Call it as ``krls(formula, data)`` or ``krls(X, y)``. The variances take X, sigma and lambda as
    fixed and ignore shrinkage bias, so intervals can cover too rarely: take tests and intervals from
    `KRLSFit.debiased_effects`. The manual has an example, in :doc:`/krls`.

    Parameters
    ----------
    formula : str
        An R formula. Factors become 0/1 columns; there is no intercept column.
    data : DataFrame, dict of columns, or None
        None takes the variables from the caller's scope.
    X, y : table or matrix, and array_like
        In place of a formula and data, by name or position. Unnamed columns are x1, x2, ...
    subset : mask, row positions, Index of labels or str, optional
        The rows to fit, such as ``"year < 64"``.
    sigma : float or one for each column, optional
        The kernel's width on standardised columns. By default sqrt(p × the median squared distance).
    lambda_ : float, optional
        The ridge penalty. By default it is chosen by ``lambda_method``.
    derivative : bool
        Compute marginal effects. A variable that enters several columns has one effect, and a factor has one
        for each level but the first.
    binary : bool
        For a column of two values, report the change from one to the other, and not a derivative.
    vcov : bool
        Compute covariances, which all standard errors need.
    weights : str or array_like, optional
        A column, an expression as in a formula, or one positive number for each row of the data. They act as
        precisions.
    L, U, tol : float, optional
        The bracket for lambda, and the change in loss that ends the search (1e-6). R's default L often
        binds; ``L=0`` lets the search find the true minimum.
    eigtrunc : float, optional
        Keep only eigenvalues above this share of the largest.
    lambda_method : {"loo", "gcv", "cv"}
        Choose lambda by the leave-one-out error, by generalised cross-validation, or by folds.
    lambda_grid : array_like, optional
        The values of lambda that "cv" tries.
    cv_1se : bool
        Let "cv" take the largest lambda whose error is within a standard error of the best.
    nfold : int
        The number of folds. 0 means 5 for "cv", and 10 for ``autotune``.
    ncross : int, optional
        How often the rows are split into folds: 900 at most. By default 1 for "cv", and 2 for ``autotune``.
    stratify : bool
        Give each fold rows from the whole range of y.
    seed_cv : int or RRandom, optional
        For folds and bagging. A number gives R's result for that seed. None is random.
    autotune : bool
        Choose sigma, or the settings of ``ard``, by cross-validation.
    autotune_grid : array_like, optional
        The sigmas to try.
    autotune_speed : {"balanced", "fast", "quality"}
        Whether ``autotune`` uses ``ard``: "fast" never, "quality" always, "balanced" if columns are many.
    autotune_warmstart : bool
        Let "balanced" check on a subsample that ``ard`` helps.
    varmod : {"none", "const"}
        "const" estimates the residual variance, for prediction intervals.
    n_boot : int
        Bagging: the number of resamples to average predictions over; 100,000 at most. All other results are
        the main fit's.
    na_action : {"omit", "impute"}
        Drop rows with a missing predictor, and predict NaN for such rows; or put medians in, as R does.
        Medians can give an effect to a predictor that has none. Under ``r_compat``, the default is "impute".
    approx : {"exact", "nystrom"}
        An exact fit is limited to 10,000 rows. "nystrom" builds the surface from a few landmark points.
    nystrom_m : int, optional
        The number of landmarks. By default 3 sqrt(n).
    landmarks : array_like, optional
        Landmarks of your own: row positions, or a matrix of points.
    landmark_method : {"random", "kmeans"}
        Take random rows as landmarks, or the centres of clusters.
    landmark_seed : int or RRandom, optional
        For choosing them. A number gives R's result for that seed. None is random.
    nystrom_eps : float
        The eigenvalues of the landmarks' kernel are raised to this share of the largest.
    ard : {"none", "cheap"}
        Automatic relevance determination. "cheap" gives each column its own sigma, narrower where a pilot
        fit finds it important.
    ard_alpha : float, optional
        How strongly a column's importance changes its sigma. By default 1.
    ard_cap : float
        The largest factor by which a column's sigma may differ from the common one.
    ard_imp : {"avgderiv", "vsq"}, optional
        A column's importance: the size of its average effect (the default), or its mean squared effect.
    trace : int
        1 prints the effects, 2 also lambda, 3 also each search step.
    nthreads, autotune_nthreads : int
        Accepted for R's sake; they have no effect, and warn.
    r_compat : bool
        Reproduce the numbers and the summary of R, with its mistakes. The manual lists them, in
        :ref:`krls:Differences from R`.
    verbose : bool
        Show the progress of autotune and bagging.
    robust : bool
        Weigh rows down by their leave-one-out residuals, and reject those far off. Not with ``weights``,
        ``eigtrunc``, Nystrom, ARD, autotune or bagging. The effects still average over all rows.

    Returns
    -------
    KRLSFit
        Print its ``summary()``, and take tests from its ``debiased_effects()``.

    Raises
    ------
    ValueError
        If the response has a missing value, or if an exact fit has over 10,000 rows.

    Warns
    -----
    DataWarning
        If missing predictors are imputed or dropped, or if an option has no effect. With ``robust=True``, if
        the rows that were rejected may be no outliers.

    See Also
    --------
    kreg : Kernel regression, for one to three predictors.

    Notes
    -----
    The main differences from R are in :ref:`krls:Differences from R`. These remain under ``r_compat``:

    - If the kernel matrix is singular, eigenvalues at the level of rounding error are set to 0. In R they
      decide the lower end of the bracket.
    - A Nystrom fit takes ``lambda_``, and has effects, errors and intervals. Its k-means landmarks need not
      be R's.
    - Plots use weighted leverages, and the training rows have standard errors too.
    - Under "impute", the medians are kept even if the training data had no missing value.
    - A constant resample is skipped with a warning, where it stops R's bagging.
    - No global generator is reseeded.
    - ``nthreads`` and ``autotune_nthreads`` are accepted, with a warning that they have no effect.

    References
    ----------
    Hainmueller and Hazlett (2014).

    Examples
    --------
    >>> from gkrreg import krls, load_dataset
    >>> fit = krls("delivery_time ~ .", load_dataset("delivery"))
    >>> fit.avgderivatives.round(4).to_dict()
    {'n_products': 1.0659, 'distance': 0.0068}
    """
    arguments = locals()
    model = KRLS({name: arguments[name] for name in KRLS.defaults})
    if isinstance(formula, str):
        if X is not None or y is not None:
            raise TypeError("Pass either a formula and data, or X and y.")
        return model.fit(FitRequest(formula, data))
    if (formula is not None and X is not None) or (data is not None and y is not None):
        raise TypeError("Pass X and y once each, by position or by name.")
    made_up = inputs.matrix_call(X if formula is None else formula, y if data is None else data)
    return model.fit(FitRequest(*made_up, from_matrix=True))


class KRLS(Model, function=krls):
    na_actions = ("impute", "omit")
    needs_response = True

    def check_options(self) -> None:
        write_out_choices(self.options)
        if check.flag("r_compat", self.options.r_compat) and not self.given("na_action")["na_action"]:
            self.options.na_action = UnsetText("impute")
        self.has_varmod = check.choice("varmod", self.options.varmod, ("none", "const")) == "const"
        self.trace = trace_level(self.options)
        self.verbose = check.flag("verbose", self.options.verbose)
        self.seeds = chosen_seeds(self.options, self.seed)

    def sides(self) -> list[RowOption]:
        if self.options.weights is None:
            return []
        return [RowOption("weights", self.options.weights, screened=False)]

    def fit_frame(self, call: Call, frame: ModelFrame) -> KRLSFit:
        refuse_large(len(frame), self.options)
        refuse_offset(frame, "krls")
        inputs.refuse_missing_levels(frame)
        inputs.check_identifiers(frame)
        w = inputs.row_weights(frame)
        design, medians = inputs.completed(
            build_design(frame, penalised=True), self.on_missing == OnMissing.IMPUTE
        )
        options = checked_options(self.options, design, self.trace, self.seeds)
        if options.robust:
            refuse_binary(design.sample)
        if options.landmarks is None:
            centres = len(frame)
        else:
            centres = options.landmarks.size(len(frame))
        targets = Targets(frame, design, medians, options.binary, centres)
        if options.derivative and not options.r_compat:
            targets.collect()
        ones = np.ones(len(frame))
        estimate = krls_estimate(
            design.X,
            design.sample.y,
            ones if w is None else w,
            options,
            targets.found or None,
            lambda total, title: progress(self.verbose, total, title, "fit"),
        )
        if targets.found and estimate.effects is not None:
            effects = replace(estimate.effects, names=targets.names, notes=tuple(targets.notes))
            estimate = replace(estimate, effects=effects)
        if estimate.rho is not None:
            near = Neighbours.of_numbers(estimate.centres)
            together = rejected_together(near, estimate.rho == 0, estimate.residuals > 0)
            warn_of_rejections(design.sample, estimate.rho, together)
        for note in targets.notes:
            warn(f"T{note[1:]} Compare predictions at two values instead.", DataWarning)
        warn_of_idle(self.given, options, estimate.autotune)
        if skipped := options.n_boot - len(estimate.members):
            warn(
                f"{skipped} of {options.n_boot} resamples had a constant column and were left out of "
                "the bag.",
                DataWarning,
            )
        fit = KRLSFit(call, design, estimate, w, medians, self.has_varmod)
        if self.trace >= 2:
            print(f"lambda = {estimate.lam:.7g}")
        if self.trace >= 1:
            print(effects_text(fit))
        return fit
