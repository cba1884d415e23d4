"""The result of ``fit_many``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._numbers import r_format
from .._storage import TRANSIENT, Storable, stored
from ..formula import EstimationSample, quoted
from ..inference.wald import benjamini_hochberg
from ..models.call import Call
from ..models.linear.linear_fit import LinearFit
from ..models.linear.linear_model import LinearModel
from ..models.model import MODELS
from ..models.refit import refit
from ..report.document import Grid, as_text, printable
from ..report.formats import QUARTILE_NAMES, note_lines
from . import screens
from .group_fits import GroupFits
from .hypotheses import FIELDS
from .responses import Responses
from .results import ResultTable, failure_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STAND_IN = ".response"  # on the left of the formula, while the design is built


@stored("many fits")
@dataclass(eq=False, repr=False)
class ManyFits(Storable, Mapping[Any, LinearFit]):
    """The result of `fit_many`.

    `tidy` has the tests of all fits, and `glance` says which ones failed or warned. It also works as a dict:
    ``fits[key]`` makes the ordinary fit of one response or group, and iteration gives the keys. That fit
    reads ``responses`` as they are then. A pickle does not hold them.

    Examples
    --------
    >>> from gkrreg import fit_many, lm, load_dataset
    >>> calls = load_dataset("belgium_calls").eval("late = year > 60")
    >>> fit_many(lm, "calls ~ year", calls, by="late")[True].nobs
    13
    """

    _call: Call
    _sample: EstimationSample
    _names: list[str]
    _keys: pd.Index
    _results: ResultTable
    _level: float
    _groups: Array | None  # each row's place among the keys, or -1; None for responses
    _responses: Responses | None = field(default=None, metadata=TRANSIENT)
    _tail_degrees: Array | None = None  # see screens.py
    _hypotheses: list[str] | None = None  # their names
    _suits_screens: bool = True  # or else it has no adjusted p-values
    _has_chosen_cov_type: bool = True

    # A mapping would compare all its values.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __stored__(self) -> ManyFits:
        """The result with the groups of those rows only that its sample stores."""
        kept = self._sample.in_pickle and self._sample.in_pickle[0]
        return self if self._groups is None or kept is None else replace(self, _groups=self._groups[kept])

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __contains__(self, key: object) -> bool:
        return key in self._keys and isinstance(self._keys.get_loc(key), int | np.integer)

    def __getitem__(self, key: Any) -> LinearFit:
        if key not in self:
            raise KeyError(
                f"There is no fit {key!r}. The keys are {check.listing(self._keys[:4], 4)} and so on."
            )
        k = self._keys.get_loc(key)
        if self._groups is not None:
            return self._single_groups.fit(k)
        if self._responses is None:
            raise ValueError(
                "A stored result of fit_many does not hold the responses, so it cannot make the single fit. "
                f"Its tables still work; for the fit, call {self._call.function} on that response."
            )
        model, request = refit(self._call, self._sample, None, None, {})
        name = response_name(self._keys[k], self._sample, self._call)
        request.data.read[name] = self._responses.column(k)
        request.formula = quoted(name) + request.formula.removeprefix(STAND_IN)
        return model.fit(request)

    @cached_property
    def _single_groups(self) -> GroupFits:
        assert self._groups is not None
        return GroupFits(self._call, self._sample, self._groups)

    @property
    def _model(self) -> type[LinearModel]:
        return cast(type[LinearModel], MODELS[self._call.function])

    def __repr__(self) -> str:
        kind = "response" if self._groups is None else "group"
        title = (
            f"{self._call.function}: {printable(self._call.formula)}, for {check.counted(len(self), kind)}"
        )
        quartiles = self.coefficients.quantile([0, 0.25, 0.5, 0.75, 1]).to_numpy().T
        rows = [r_format(row, 4) for row in quartiles]
        grid = Grid(QUARTILE_NAMES, list(zip(*rows)), self._names)
        notes = failure_summary(self._keys, self._results)
        return as_text([title, "", "Coefficients:", grid, *note_lines(notes)])

    @property
    def coefficients(self) -> pd.DataFrame:
        """The estimates, with a row for each fit and a column for each term. A fit that failed has NaN."""
        return pd.DataFrame(self._results.beta, self._keys.copy(), self._names, copy=True)

    def _adjusted(self, p_values: Array) -> Array:
        """The fits' adjusted p-values (m,) of one test. A fit that may follow one of two modes has none."""
        is_withheld = self._results.is_split | (not self._suits_screens)
        return benjamini_hochberg(np.where(is_withheld, np.nan, p_values))

    def _warn_of_adjusted(self, tests: list[screens.ScreenedTest]) -> None:
        """Give the one warning, if any, that the adjusted p-values of these tests need."""
        if not self._suits_screens:
            screens.warn_of_rs_widths()
        elif not self._has_chosen_cov_type:
            has_clusters = "cluster" in self._call.options
            screens.warn_of_few_degrees(tests if len(self) > 1 else [], has_clusters)
        elif self._tail_degrees is not None:
            screens.warn_of_tails(tests, self._tail_degrees, self._results.nobs)

    def _with_keys(self, table: pd.DataFrame, heading: str, names: Sequence[str]) -> pd.DataFrame:
        """Put the labels before a table in which each fit has a row for each of the ``names``."""
        table.insert(0, heading, pd.Index(names).take(np.tile(np.arange(len(names)), len(self))))
        for level, name in enumerate(self._keys.names):
            while name in table:
                name += "_"
            table.insert(level, name, self._keys.get_level_values(level).repeat(len(names)))
        return table

    def tidy(self, terms: str | Sequence[str] | None = None, conf_int: bool = False) -> pd.DataFrame:
        """The tests of every fit, with p-values adjusted for the number of fits.

        Parameters
        ----------
        terms : str or sequence of str, optional
            The coefficients to list; by default all.
        conf_int : bool
            Add ``conf_low`` and ``conf_high``.

        Returns
        -------
        DataFrame
            A row for each fit and term: the fit's key, and the columns of its own ``tidy()``. ``p_adjusted``
            controls the false discovery rate within each term (Benjamini and Hochberg 1995). It is NaN for
            a test that means nothing, for a fit that has jumped between two modes or rejects over 30% of its
            rows, and for R's widths of `gkrr`. ``doubtful`` marks the fits that have a message in `glance`.
            ``df`` has the degrees of freedom of CR2 and ``"adaptive"``.

        Warns
        -----
        InferenceWarning
            If ``p_adjusted`` is withheld from all fits, can find little, or may not hold under the
            ``cov_type`` that you chose. See :ref:`methods:Screening many responses` in the manual.

        Examples
        --------
        >>> from gkrreg import fit_many, lm, load_dataset
        >>> fits = fit_many(lm, "~ year", load_dataset("belgium_calls"), responses=["calls"])
        >>> fits.tidy("year")[["response", "estimate", "std_error", "p_adjusted"]].round(3)
          response  estimate  std_error  p_adjusted
        0    calls     0.504      0.181       0.016
        """
        places = range(len(self._names)) if terms is None else check.positions("terms", terms, self._names)
        terms = [self._names[place] for place in places]
        fields = {"estimate": "estimate", "std_error": "se", "statistic": "statistic", "p_value": "p_value"}
        if check.flag("conf_int", conf_int):
            fields.update(conf_low="lower", conf_high="upper")
        values = np.empty((len(fields) + 1, len(self), len(terms)))
        screened = []
        for j, place in enumerate(places):
            tests = self._results.tests(place, self._level if conf_int else None)
            for column, name in zip(values, fields.values()):
                column[:, j] = getattr(tests, name)
            values[-1, :, j] = self._adjusted(tests.p_value)
            screened.append(screens.ScreenedTest(terms[j], place, tests.p_value, self._results.df_of(place)))
        self._warn_of_adjusted(screened)
        table = pd.DataFrame(values.reshape(len(values), -1).T, columns=[*fields, "p_adjusted"], copy=False)
        table["doubtful"] = (self._results.message > 0).repeat(len(terms))
        if self._results.has_own_df:
            table["df"] = np.column_stack([self._results.df_of(place) for place in places]).ravel()
        return self._with_keys(table, "term", terms)

    def wald_tests(self) -> pd.DataFrame:
        """Every fit's tests of the ``hypotheses`` that `fit_many` was given.

        Returns
        -------
        DataFrame
            A row for each fit and hypothesis: the fit's key, and the ``hypothesis``'s name. ``statistic``,
            ``df``, ``df_denominator`` and ``p_value`` are those of the fit's ``wald_test``, or for a term of
            its ``anova()``. A single equation also has an ``estimate`` and a ``std_error``.
            ``p_adjusted``, within each name, and ``doubtful`` are as in `tidy`.

        Warns
        -----
        InferenceWarning
            About ``p_adjusted``, as in `tidy`.

        Examples
        --------
        >>> from gkrreg import fit_many, lm, load_dataset
        >>> calls = load_dataset("belgium_calls")
        >>> tests = {"a tenth": "year = 0.1"}
        >>> fits = fit_many(lm, "~ year", calls, responses=["calls"], hypotheses=tests)
        >>> fits.wald_tests().p_value.round(4).tolist()
        [0.0451]
        """
        if not self._hypotheses or self._results.wald is None:
            raise ValueError(
                'No hypotheses were tested. Pass fit_many some, as hypotheses={"name": "a = b"}.'
            )
        numbers = dict(zip(FIELDS, self._results.wald.transpose(2, 0, 1)))
        numbers["p_adjusted"] = np.column_stack([self._adjusted(own) for own in numbers["p_value"].T])
        screened = []
        for j, name in enumerate(self._hypotheses):
            q = int(np.nanmax(numbers["df"][:, j], initial=1))
            df = numbers["df_denominator"][:, j]
            screened.append(screens.ScreenedTest(name, len(self._names) + j, numbers["p_value"][:, j], df, q))
        self._warn_of_adjusted(screened)
        table = pd.DataFrame({name: values.ravel() for name, values in numbers.items()}, copy=True)
        table["doubtful"] = (self._results.message > 0).repeat(len(self._hypotheses))
        return self._with_keys(table, "hypothesis", self._hypotheses)

    def glance(self) -> pd.DataFrame:
        """One row for each fit, which says how it went.

        Returns
        -------
        DataFrame
            ``nobs``; ``sigma``, or ``gamma2`` for `gkrr`; ``converged``; ``low_weight_share``, of weights
            under 0.1; and ``message``, which is what the single call would raise or warn, and what its
            summary would find.

        Examples
        --------
        >>> from gkrreg import fit_many, gkrr, load_dataset
        >>> fits = fit_many(gkrr, "~ year", load_dataset("belgium_calls"), responses=["calls"])
        >>> fits.glance()["converged"].to_dict()
        {'calls': True}
        """
        results = self._results
        columns = {
            "nobs": results.nobs,
            self._model.scale_name: results.scale,
            "converged": results.converged,
            "low_weight_share": results.low_share,
            "message": np.array(results.messages, dtype=object)[results.message],
        }
        return pd.DataFrame(columns, self._keys.copy(), copy=True)

    def plot(self, term: str, ax: Any = None, n_id: int = 5) -> Figure:
        """One coefficient in all fits: sorted with its intervals, or from 1,000 fits on as a volcano plot.

        Fits whose ``p_adjusted`` is under 0.05 are red, and doubtful ones are crosses. The sorted plot names
        every fit if there is room, as there is for about 60 in a figure of its own.

        Parameters
        ----------
        term : str
            The coefficient's name.
        ax : Axes, optional
            Where to draw. By default, a new figure.
        n_id : int
            If not all fits are named, how many to label: those with the smallest p-values.

        Returns
        -------
        matplotlib.figure.Figure
            Call its ``savefig()``, or ``matplotlib.pyplot.show()``.

        Warns
        -----
        InferenceWarning
            About ``p_adjusted``, as in `tidy`.

        Examples
        --------
        >>> from gkrreg import fit_many, lm, load_dataset
        >>> fits = fit_many(lm, "~ log_body", load_dataset("mammals"), responses=["log_brain"])
        >>> figure = fits.plot("log_body")
        """
        from ..report.plots import many

        place = check.position("term", term, self._names)
        count = check.integer("n_id", n_id, 0)
        tests = self._results.tests(place)
        known = np.flatnonzero(np.isfinite(tests.estimate))
        if not len(known):
            raise ValueError(f"No fit has an estimate of {term!r}. See the messages in glance().")
        self._warn_of_adjusted([screens.ScreenedTest(term, place, tests.p_value, self._results.df_of(place))])
        adjusted = self._adjusted(tests.p_value)[known]
        is_doubtful = self._results.message[known] > 0
        shown = many.CoefficientAcrossFits(
            term, self._keys[known], tests.take(known), adjusted, is_doubtful, self._level
        )
        return many.draw(shown, count, ax)


def response_name(key: Any, sample: EstimationSample, call: Call) -> str:
    """The name of a response in its single fit: its key, changed if that is no text or is in other use."""
    name = key if isinstance(key, str) and key else "response"
    while name in sample.columns or name in sample.recipe.learnt.constants or name in call.constants:
        name += "_"
    return name
