"""``fit_many`` itself."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks as check
from .._caller import caller_scope
from .._progress import progress
from ..errors import GKRRWarning, warn
from ..formula import OnMissing
from ..formula.limits import LimitError
from ..formula.prior_weights import as_precisions
from ..formula.syntax import parse_formula
from ..formula.table import frozen_copy
from ..formula.variables import as_table
from ..models.call import FitRequest, name_of
from ..models.linear.linear_model import LinearModel
from ..models.model import MODELS
from ..models.workers import chosen_workers
from . import screens
from .by_group import fit_groups
from .by_response import fit_responses
from .grouping import read_groups
from .hypotheses import no_tests, read_named_hypotheses
from .many_fits import STAND_IN, ManyFits, response_name
from .responses import read_responses
from .results import ResultTable, failure_summary
from .scheduler import FitScheduler


def fit_many(
    model: Callable[..., Any],
    formula: str,
    data: Any = None,
    *,
    responses: Any = None,
    by: str | list[str] | None = None,
    hypotheses: Mapping[str, str | Sequence[str]] | None = None,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    verbose: bool = False,
    **options: Any,
) -> ManyFits:
    """Fit one model to each of many responses, or to each of many groups of rows.

    Each result is that of the single call with the same options and seed, but ``cov_type`` is "CR2" by
    default, so that very small p-values hold. One bad fit never stops the
    rest: what it would raise or warn is recorded, and one warning counts such fits. The manual has examples
    in :doc:`/many`, and says which model to use in :ref:`methods:Screening many responses`.

    Parameters
    ----------
    model : {gkrr, lm, lmrob, rlm}
        The function itself.
    formula : str
        With ``responses`` it has no left side: ``"~ age + smoker"``.
    data : DataFrame or dict of columns
        The predictors; with ``by``, also the response and the groups.
    responses : list of column names, table or 2-D array, optional
        A row for each row of ``data``, and a column for each response. It is read in pieces and never
        copied, so it may be float32, sparse, a ``numpy.memmap``, or an array of Dask, h5py or zarr.
    by : str or list of str, optional
        The columns that define the groups. Terms such as ``scale(x)`` learn from all rows. Give either
        ``responses`` or ``by``.
    hypotheses : dict, optional
        Tests to make in every fit, which ``wald_tests()`` then lists. Each has a name, and either a text for
        ``wald_test`` or a term, as for ``anova``: ``{"any": "dose", "3 - 2": "dose3 = dose2"}``.
    n_jobs : int, optional
        The number of threads; -1 for one on each processor. With ``executor``, how many workers it has.
    executor : concurrent.futures.Executor, optional
        Runs the fits, for example in other processes. Results never depend on it, or on ``n_jobs``.
    verbose : bool
        Show a progress bar.
    **options
        Those of ``model``, except ``boot`` and an `RRandom` as ``seed``. ``cov_type="own"`` gives the
        standard errors of a plain single call.

    Returns
    -------
    ManyFits
        Its ``tidy()`` has every fit's tests, and its ``glance()`` every fit's message.

    Raises
    ------
    ValueError
        Unless exactly one of ``responses`` and ``by`` is given, or if the row labels of ``responses`` are
        not the data's.

    Warns
    -----
    GKRRWarning
        Once, if any fit failed or warned. It counts them and quotes the first.

    See Also
    --------
    rlm : The model for screening many responses.

    Examples
    --------
    Two responses on the same predictor:

    >>> from gkrreg import fit_many, lm, load_dataset, rlm
    >>> data = load_dataset("delivery")
    >>> fits = fit_many(rlm, "~ distance", data, responses=["delivery_time", "n_products"])
    >>> fits.coefficients["distance"].round(3).to_dict()
    {'delivery_time': 0.04, 'n_products': 0.017}

    A line for each group:

    >>> data["far"] = data.distance > 400
    >>> fits = fit_many(lm, "delivery_time ~ n_products", data, by="far")
    >>> fits.coefficients["n_products"].round(2).to_dict()
    {False: 1.37, True: 2.18}
    """
    description = _description(model)
    if (responses is None) == (by is None):
        raise ValueError("Give exactly one of responses= and by=.")
    workers = chosen_workers(n_jobs, executor)
    verbose = check.flag("verbose", verbose)
    method = description(options)
    method = description(options | method.default_for_many, method.drawn_seed)
    method.check_for_many()
    has_chosen = options.get("cov_type") is not None
    table = as_table(data)
    request = FitRequest(formula, table)
    groups = columns = None
    if by is not None:
        groups = read_groups(by, table)
        table.groups = groups.examples()
    elif parse_formula(formula)[0] is None:
        columns = read_responses(responses, table)
        request = FitRequest(f"{STAND_IN} {formula}", table, written=formula)
        table.read[STAND_IN] = np.zeros(columns.rows)
    else:
        raise ValueError('With responses, the formula has no left side. Write it as "~ x + z".')

    # The whole design. What is doubtful about it, each fit that is affected says for itself.
    with _limit_explained(by):
        call, evaluated = method.evaluate(request)
        whole = evaluated
        codes = None
        if groups is not None:
            keys, codes = groups.among(evaluated.selected)
            gaps, others = evaluated.flaws()
            for weights in evaluated.sides.get("weights", ()):
                others |= as_precisions(weights) < 0
            rows = np.arange(len(codes)) if evaluated.selected is None else evaluated.selected
            whole = replace(evaluated, selected=rows[((codes >= 0) & ~gaps & ~others)[rows]])
        elif columns is not None:
            keys = columns.keys
        frame = replace(whole, confine=None).screened(method.on_missing)
        design = method.weighted_design(frame)
    call = replace(
        call,
        formula=formula,
        data_name=name_of(data, caller_scope().maps),
        data=frozen_copy(data),
        is_cov_type_implied=not has_chosen,
    )

    names = design.coding.names
    tested = read_named_hypotheses(hypotheses, design)
    results = ResultTable.empty(len(keys), len(names))
    if tested:
        results.wald = no_tests(len(keys), len(tested))
    with progress(verbose, len(keys), "Fitting", "fit") as advance:
        run = FitScheduler(method, call, evaluated, frame, design, workers, advance, results, tested)
        if columns is not None:
            fit_responses(run, columns, lambda k: response_name(keys[k], design.sample, call))
        elif codes is not None:
            fit_groups(run, codes, others | gaps if method.on_missing == OnMissing.FAIL else others)
    for message in failure_summary(keys, results):
        [category] = run.messages.categories if len(run.messages.categories) == 1 else [GKRRWarning]
        warn(message, category)
    degrees = None
    if has_chosen:
        degrees = screens.tail_degrees(
            method.tail_df_factor, run.factoring, frame, codes, [one.L for one in tested]
        )
    return ManyFits(
        call,
        design.sample.to_be_stored(evaluated),
        names,
        keys,
        results,
        method.level,
        codes,
        columns,
        degrees,
        [one.name for one in tested],
        method.suits_screens,
        has_chosen,
    )


@contextmanager
def _limit_explained(by: Any) -> Iterator[None]:
    try:
        yield
    except LimitError as error:
        if by is None:
            raise
        raise ValueError(
            f"{error} With by=, the levels of all groups are counted together. If each group has levels of "
            'its own, number them within it: data.groupby(by)["g"].transform(lambda g: g.factorize()[0]) '
            "gives a column to use in factor()."
        ) from None


def _description(function: Any) -> type[LinearModel]:
    """The `LinearModel` class that describes a public function."""
    linear = {name: model for name, model in MODELS.items() if issubclass(model, LinearModel)}
    for model in linear.values():
        if model.function is function:
            return model
    *names, last = sorted(linear)
    raise TypeError(f"model must be one of the functions {', '.join(names)} and {last}; got {function!r}.")
