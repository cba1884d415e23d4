"""The plot methods of the linear models."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..._arrays import Array
from ...errors import warn_if_idle
from ..base import Fit, panel_numbers
from . import profiles
from .core import LinearCore

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LinearPlots(LinearCore):
    _PANELS: ClassVar[tuple[int, ...]] = (1, 2, 3, 4, 5, 6)

    def _weight_curve(self) -> Callable[[Array], Array] | None:
        """The weight as a function of residual / scale."""
        return None

    def _sixth_panel(self) -> dict[str, Any]:
        return {"leverages": self._leverages()}

    def plot(self, which: Any = None, n_id: int = 3, ask: Any = None, ax: Any = None) -> Figure:
        """Diagnostic panels. Points run from small and blue (weight 1) to large and red (weight 0).

        Parameters
        ----------
        which : int or sequence of int, optional
            1 residuals against fitted; 2 observed against fitted; 3 weight against residual; 4 weight
            by observation; 5 normal Q-Q; 6 the objective by iteration for `gkrr`, and residuals
            against leverage for the others. By default 1 to 5. `lm` has, and shows, 1, 2, 5 and 6.
        n_id : int
            How many rows to label by the data's index: those of lowest weight, or largest residual.
        ask : optional
            Accepted for R's sake. All panels share one figure, so ``ask=True`` only warns.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each panel.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> len(gkrr("calls ~ year", load_dataset("belgium_calls")).plot(which=[1, 3]).axes)
        2
        """
        from ...report.plots import diagnostics

        warn_if_idle(True, "here: all panels share one figure", ask=bool(ask))
        numbers = panel_numbers(self._PANELS[:5] if which is None else which, self._PANELS)
        marked, labels = self._marked(
            np.abs(self._residuals), n_id, "n_id"
        )  # weights fall with |e|, but tie at 0
        view = diagnostics.Diagnostics(
            self._sample.recipe.response,
            self._sample.y,
            self._fitted,
            self._residuals,
            self._linear.weights,
            marked,
            labels,
            self._weight_curve(),
            self._linear.scale,
            **(self._sixth_panel() if 6 in numbers else {}),
        )
        return diagnostics.draw(view, numbers, ax)

    def plot_fit(
        self,
        *others: Fit,
        x: str | None = None,
        level: float = 0.95,
        labels: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Figure:
        """The data, the fitted curve and its confidence band along one predictor.

        Other predictors are held at their middle value or commonest level, and the points are moved
        there along the fit (partial residuals).

        Parameters
        ----------
        *others : fits
            Fits of the same response to lay over it, as with R's ``abline``.
        x : str, optional
            The column on the x axis; needed when several are numeric.
        level : float
            The band's pointwise coverage.
        labels : sequence of str, optional
            Legend entries for this fit and the others.
        ax : Axes, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from gkrreg import gkrr, lm, load_dataset
        >>> calls = load_dataset("belgium_calls")
        >>> len(gkrr("calls ~ year", calls).plot_fit(lm("calls ~ year", calls)).axes[0].lines)
        2
        """
        from ...report.plots import curves

        sample = self._sample
        response = self._sample.recipe.response
        for other in others:
            if not isinstance(other, Fit):
                raise TypeError(
                    f"plot_fit takes other fits by position, and a column as x=; got {type(other).__name__}."
                )
            if other._sample.recipe.response != response:
                raise ValueError(
                    f"Cannot lay a fit of {other._sample.recipe.response} over one of {response}."
                )
        fits = (self, *others)
        if labels is not None and (isinstance(labels, str) or len(labels) != len(fits)):
            raise ValueError(f"labels must be a list of {len(fits)} texts, one for each fit.")
        name = profiles.chosen_input(sample, x)
        positions, grid, column, levels = profiles.sweep(sample, name)
        typical = profiles.held(sample, len(grid))
        band = self.predict({**typical, name: column}, interval="confidence", level=level)
        lines = [band.fit]
        lines += [
            fit.predict({**profiles.held(fit._sample, len(grid)), **typical, name: column}) for fit in others
        ]
        y = sample.y
        if len(typical) > 1:
            moved = {**profiles.held(sample, self.nobs), name: profiles.column_of(sample, name)}
            y = self.predict(moved).to_numpy() + self._residuals
            response = f"{response}, adjusted"
        named = [
            (str(label), line.to_numpy()) for label, line in zip(labels or [f._label for f in fits], lines)
        ]
        profile = curves.Profile(
            name, positions, y, grid, (band.lwr.to_numpy(), band.upr.to_numpy()), named, levels
        )
        return curves.draw([profile], response, f"{100 * level:g}% band", self._linear.weights, ax)
