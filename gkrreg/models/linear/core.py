"""The coefficients of a linear model, and the inference and predictions that follow from their covariance."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from ... import _checks as check
from ..._arrays import Array
from ...errors import InferenceWarning, warn, warn_if_idle
from ...estimators.basis import orthonormalise
from ...estimators.linear import LinearEstimate, ratio
from ...estimators.support import Aliases
from ...formula.gaps import where
from ..base import DesignFit, prediction


@dataclass(eq=False, repr=False)
class LinearCore(DesignFit):
    _caveats: list[str] = field(default_factory=list, kw_only=True)  # warned of, and repeated in the summary

    _USES_T: ClassVar[bool] = True  # Student's t on n - p degrees of freedom, rather than the normal

    @property
    @abstractmethod
    def _linear(self) -> LinearEstimate: ...

    @property
    def _residuals(self) -> Array:
        return self._linear.residuals

    @property
    def _fitted(self) -> Array:
        """y - e is as exact as the basis, but a sentinel in y would swallow its row's fitted value."""
        fitted = self._sample.y - self._residuals
        y = self._sample.y
        far = np.flatnonzero(np.abs(y) > 1e3 * np.abs(fitted))
        if self._design.offset is None:
            offset = 0.0
        else:
            offset = self._design.offset[far]
        fitted[far] = self._kept(self._design.X[far]) @ self._linear.beta + offset
        return fitted

    def _kept(self, X: Array) -> Array:
        if len(self._linear.kept) == X.shape[1]:
            return X
        return X[:, self._linear.kept]

    def _spread(self, values: Array) -> Array:
        """Values of the kept columns among all columns, NaN at the aliased ones."""
        out = np.full(len(self._names), np.nan)
        out[self._linear.kept] = values
        return out

    @cached_property
    def _term_index(self) -> pd.Index:
        return pd.Index(self._names)

    def _critical(self, level: float) -> float:
        tail = (1 + level) / 2
        return float(special.stdtrit(self.df_residual, tail) if self._USES_T else special.ndtri(tail))

    def _wald(self, level: float) -> Array:
        """Columns of estimates, standard errors, statistics, two-sided p-values, lower and upper limits."""
        beta = self._spread(self._linear.beta)
        se = self._spread(self._linear.covariance.se())
        statistic = ratio(beta, se)
        margin = self._critical(level) * se
        lower = -np.abs(statistic)
        if self._USES_T:
            tail = special.stdtr(self.df_residual, lower)
        else:
            tail = special.ndtr(lower)
        return np.array([beta, se, statistic, 2 * tail, beta - margin, beta + margin]).T

    def _table(self, level: float) -> Array:
        """The same columns, by the inference that the summary shows."""
        return self._wald(level)

    def _tests(self) -> Array:
        return self._table(0.95)[:, :4]

    def _level(self, name: str, level: float | None) -> float:
        if level is None:
            return 0.95
        return check.probability(name, level)

    def _leverages(self) -> Array:
        return orthonormalise(self._kept(self._design.X), self._sample.y).leverages(np.ones(self.nobs))

    @property
    def coefficients(self) -> pd.Series:
        """The estimates, by term."""
        return pd.Series(self._spread(self._linear.beta), self._term_index.view(), name="coefficients")

    @property
    def df_residual(self) -> int:
        """The rows less the coefficients estimated."""
        return self.nobs - len(self._linear.beta)

    def coef(self) -> pd.Series:
        """R's ``coef(fit)``: the same as `coefficients`.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").coef().round(4).to_dict()
        {'(Intercept)': -6.5764, 'year': 0.1351}
        """
        return self.coefficients

    def vcov(self) -> pd.DataFrame:
        """The covariance of the coefficients. For `gkrr` it is the sandwich, with or without a bootstrap.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").vcov().round(4)
                     (Intercept)    year
        (Intercept)       1.2422 -0.0225
        year             -0.0225  0.0004
        """
        V = np.full((len(self._names),) * 2, np.nan)
        V[np.ix_(self._linear.kept, self._linear.kept)] = self._linear.covariance.matrix()
        return pd.DataFrame(V, self._names, self._names)

    def confint(self, level: float | None = None) -> pd.DataFrame:
        """Confidence intervals, one row for each coefficient.

        `lm` and `lmrob` use Student's t, and `rlm` the normal. `gkrr` gives the intervals of its
        summary: the bootstrap's if one is stored, and else the sandwich's.

        Parameters
        ----------
        level : float, optional
            0.95 by default; for `gkrr`, the level of its summary.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").confint().round(4)
                      2.5 %  97.5 %
        (Intercept) -8.7609 -4.3920
        year         0.0954  0.1748
        """
        level = self._level("level", level)
        return pd.DataFrame(
            self._table(level)[:, 4:], self._names, [f"{50 + side * level:.6g} %" for side in (-50, 50)]
        )

    def predict(
        self, newdata: Any = None, *, se_fit: bool = False, interval: str | None = "none", level: float = 0.95
    ) -> Any:
        """The fitted mean at new rows.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Needs the predictors only. A row with a missing value gives NaN. By default, the rows fitted.
        se_fit : bool
            Add the standard error of the fitted mean, from `vcov`.
        interval : {"none", "confidence"}
            Add the limits of a confidence interval for the mean.
        level : float
            Its coverage.

        Returns
        -------
        Series or DataFrame
            By the index of ``newdata``. With ``se_fit`` or an interval, a DataFrame of ``fit`` and
            ``se_fit``, and with an interval ``lwr`` and ``upr``.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3")
        >>> fit.predict({"year": [74]}, interval="confidence").round(2)
            fit  se_fit   lwr   upr
        0  3.42    0.39  2.66  4.18
        """
        with_limits = check.choice("interval", interval or "none", ("none", "confidence")) != "none"
        with_se = check.flag("se_fit", se_fit) or with_limits
        level = check.probability("level", level)
        warn_if_idle(not with_limits, "without an interval", level=level != 0.95)
        if newdata is None:
            X = self._design.X
            fit = self._fitted
            index = self._sample.index
        else:
            X, offset, index = self._design.new_rows(newdata)
            fit = self._kept(X) @ self._linear.beta + offset
            self._warn_if_inestimable(X, index)
        if with_se:
            se = self._linear.covariance.se(self._kept(X))
        else:
            se = None
        return prediction(
            index, fit, se, self._critical(level) * se if se is not None and with_limits else None
        )

    @cached_property
    def _aliases(self) -> Aliases:
        return Aliases.of(self._design.X, self._linear.kept)

    def _warn_if_inestimable(self, X: Array, index: pd.Index) -> None:
        if len(self._linear.kept) < X.shape[1] and (rows := self._aliases.inestimable(X)).any():
            names = check.listing(self._names[j] for j in self._aliases.aliased)
            warn(
                f"The fit cannot estimate the mean in {where(rows, index)} of newdata: no rows like those "
                f"were fitted, as in an empty cell. The values given take the aliased {names} to be 0, and "
                "may be far off. Drop those rows, or simplify the model.",
                InferenceWarning,
            )

    def _warn_of_inner_terms(self) -> None:
        """Contrasts that sum to 0 make the test one of the average over levels, which has no baseline."""
        terms = self._sample.recipe.terms
        contrasts = self._design.coding.contrasts
        averaged = {
            label for label, c in contrasts.items() if c is not None and np.allclose(c.sum(axis=0), 0)
        }
        crossed = [set(term) for term in terms if len(term) > 1]
        inner = [
            ":".join(term)
            for term in terms
            if any(set(term) < outer and not outer - set(term) <= averaged for outer in crossed)
        ]
        if inner:
            warn(
                f"The test of {check.listing(inner)} depends on the baseline: a term inside an interaction "
                "is tested where the other variables are at their first level, or at 0. For main effects, "
                "use C(g, contr.sum) and centred numbers.",
                InferenceWarning,
            )

    def anova(self) -> pd.DataFrame:
        """A Wald test, from `vcov`, that all the coefficients of a term are 0, given every other term.

        Unlike R's ``anova(lm)``, the tests are not sequential, so the order of terms does not matter.

        Returns
        -------
        DataFrame
            ``df``, ``statistic`` and ``p_value`` by term. The statistic is F for `lm` and `lmrob`,
            and chi-squared for `gkrr` and `rlm`. A term that is wholly aliased has ``df`` 0 and NaN.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> lm("calls ~ poly(year, 2)", load_dataset("belgium_calls")).anova().round(3)
                       df  statistic  p_value
        poly(year, 2)   2      5.218    0.014
        """
        self._warn_of_inner_terms()
        assign = np.array(self._design.coding.assign)[self._linear.kept]
        columns = [np.flatnonzero(assign == k) for k in range(1, len(self.terms) + 1)]
        df = np.array([len(group) for group in columns], dtype=int)
        wald = np.array(
            [self._linear.covariance.wald(self._linear.beta, c) if len(c) else np.nan for c in columns]
        )
        statistic = wald / np.maximum(df, 1) if self._USES_T else wald
        if self._USES_T:
            p = special.fdtrc(df, self.df_residual, statistic)
        else:
            p = special.chdtrc(df, statistic)
        return pd.DataFrame({"df": df, "statistic": statistic, "p_value": p}, self.terms)
