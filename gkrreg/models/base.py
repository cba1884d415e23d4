"""What every fitted model has."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._spellings import KnowsRFields
from .._storage import Storable
from ..formula import EstimationSample, ModelFrame
from ..postfit.fit_plot import FitIdentity
from ..report.document import Block, as_text
from .call import Call
from .refit import refit


@dataclass(eq=False, repr=False)
class Fit(Storable, KnowsRFields):
    """The base of every result that a model function returns, such as `LMFit` or `KRegFit`.

    A subclass adds its own fields and the abstract methods, and has ``summary`` and ``plot``.
    """

    _call: Call

    @property
    @abstractmethod
    def _sample(self) -> EstimationSample: ...

    @property
    @abstractmethod
    def _residuals(self) -> Array: ...

    @abstractmethod
    def _text(self) -> list[Block]: ...

    @abstractmethod
    def predict(self, newdata: Any = None) -> Any: ...

    @property
    def _fitted(self) -> Array:
        return self._sample.y - self._residuals

    @property
    def _label(self) -> str:
        """The fit's name in a legend."""
        return self._call.function

    def _plotted(self, newdata: Any) -> Array:
        """The predictions that a plot draws."""
        return self.predict(newdata).to_numpy()

    @property
    def _identity(self) -> FitIdentity:
        return FitIdentity(
            self._call.function, self._label, self._call.arguments, self._sample, self._plotted
        )

    def __repr__(self) -> str:
        return as_text(self._text())

    def _by_row(self, values: Array, name: str) -> pd.Series:
        """Values of the rows fitted as a Series with the data's index, and NaN at any excluded row."""
        return pd.Series(
            self._sample.padded(values), self._sample.as_shown.index.copy(), name=name, copy=True
        )

    @property
    def call(self) -> str:
        """The call that made the fit, as Python."""
        return str(self._call)

    @property
    def formula(self) -> str:
        """The formula, with ``.`` and every crossing written out."""
        return self._sample.recipe.formula

    @property
    def terms(self) -> list[str]:
        """The terms in R's order, without the intercept."""
        return [":".join(term) for term in self._sample.recipe.terms]

    @property
    def model(self) -> pd.DataFrame:
        """The columns that the formula uses, on the rows that were fitted."""
        return self._sample.table()

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return len(self._sample.y)

    @property
    def fitted_values(self) -> pd.Series:
        """The fitted values, by the data's index."""
        return self._by_row(self._fitted, "fitted_values")

    @property
    def residuals(self) -> pd.Series:
        """The response less the fitted values, by the data's index."""
        return self._by_row(self._residuals, "residuals")

    def fitted(self) -> pd.Series:
        """R's ``fitted(fit)``: the same as `fitted_values`.

        Returns
        -------
        Series
            The fitted values, by the data's index.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("newgate ~ libby", load_dataset("kootenay")).fitted().index[:2].tolist()
        [1931, 1932]
        """
        return self.fitted_values

    def update(self, formula: str | None = None, data: Any = None, **options: Any) -> Self:
        """Fit the model again with some things changed. This fit stays as it is.

        What is not changed is as it was at the time of the fit: the data, the formula's constants, and the
        seed. There is one exception, to save memory: the unused columns of a dict or a pandas 2 table of over
        2 million cells are not copied. Adding such a column reads its current values, and is refused if the
        fitted columns have changed.

        Parameters
        ----------
        formula : str, optional
            As in R, ``.`` stands for that side of the present formula: ``". ~ . + z"``.
        data : DataFrame or dict of columns, optional
            Other data. A fit that was pickled or deep-copied holds only the columns of its own
            formula, so it needs ``data`` to add a variable.
        **options
            Any argument of the function that made the fit.

        Returns
        -------
        fit
            A new fit of the same class.

        Raises
        ------
        ValueError
            If ``data`` is new, but ``weights`` or ``subset`` holds values for the old data's rows.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> fit = gkrr("delivery_time ~ n_products", load_dataset("delivery"), "adaptive")
        >>> fit.update(". ~ . + distance", sigma_method="s3").terms
        ['n_products', 'distance']
        """
        model, request = refit(self._call, self._sample, formula, data, options)
        return model.fit(request)


def identity_of(fit: Fit) -> FitIdentity:
    return fit._identity


def summary_options(digits: Any, signif_stars: Any = True) -> tuple[int, bool]:
    return check.integer("digits", digits, 1, 15), check.flag("signif_stars", signif_stars)


def refuse_offset(frame: ModelFrame, function: str) -> None:
    if frame.recipe.offsets:
        raise ValueError(
            f"{function} does not support {frame.recipe.offsets[0]}. Subtract it from the response."
        )
