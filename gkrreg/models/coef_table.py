"""``coef_table``: fits side by side."""

from __future__ import annotations

from collections.abc import Sequence

from ..report.document import Summary
from ..report.side_by_side import side_by_side
from .base import origin, summary_options
from .linear.linear_fit import LinearFit, table_column


def coef_table(
    *fits: LinearFit, labels: Sequence[str] | None = None, digits: int = 3, signif_stars: bool = True
) -> Summary:
    """The coefficients of several fits, with standard errors, stars and the number of rows.

    Each fit has the inference of its own summary, so a stored bootstrap counts.

    Parameters
    ----------
    *fits : results of `gkrr`, `lm`, `lmrob` or `rlm`
    labels : sequence of str, optional
        The columns' headings.
    digits : int
        Decimals; a value that they would round to 0 gets that many significant digits.
    signif_stars : bool
        Whether to mark small p-values.

    Returns
    -------
    Summary
        It prints as text, and has ``to_html``, ``to_markdown`` and ``to_latex``.

    Examples
    --------
    >>> from gkrreg import coef_table, lm, lmrob, load_dataset
    >>> calls = load_dataset("belgium_calls")
    >>> coef_table(lm("calls ~ year", calls), lmrob("calls ~ year", calls), signif_stars=False)
                  (1) lm  (2) lmrob
    (Intercept)  -26.006     -5.242
                (10.261)    (0.248)
    year           0.504      0.110
                 (0.166)    (0.004)
    n                 24         24
    Standard errors in parentheses.
    """
    digits, signif_stars = summary_options(digits, signif_stars)
    if not fits:
        raise ValueError("coef_table needs at least one fit.")
    for fit in fits:
        if not isinstance(fit, LinearFit):
            raise TypeError(
                "coef_table takes fits of gkrr, lm, lmrob and rlm, each as an argument of its own (*fits for "
                f"a list); got {type(fit).__name__}."
            )
    if labels is None:
        labels = [f"({k}) {origin(fit).label}" for k, fit in enumerate(fits, 1)]
    elif isinstance(labels, str) or len(labels) != len(fits):
        raise ValueError(f"labels must be a list of {len(fits)} texts, one for each fit.")
    columns = [table_column(fit, str(label)) for fit, label in zip(fits, labels)]
    return Summary(side_by_side(columns, digits, signif_stars))
