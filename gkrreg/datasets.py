"""The six example data sets."""

from __future__ import annotations

from importlib import resources
from pathlib import Path

import pandas as pd

from . import _checks as check

_NAMES = ("belgium_calls", "cloud_point", "delivery", "kootenay", "mammals", "stars_cyg")


def list_datasets() -> list[str]:
    """The names that `load_dataset` accepts.

    Returns
    -------
    list of str
        In alphabetical order.

    Examples
    --------
    >>> from gkrreg import list_datasets
    >>> list_datasets()
    ['belgium_calls', 'cloud_point', 'delivery', 'kootenay', 'mammals', 'stars_cyg']
    """
    return list(_NAMES)


def load_dataset(name: str) -> pd.DataFrame:
    """Read an example data set into a fresh DataFrame.

    The values are those distributed with the R packages robustbase and MASS. Rows below are index
    labels, which start at 0. The width "s3" suits the calls, the cloud points, the deliveries and the
    mammals, and "s1" the Kootenay. The stars need "adaptive" or "robust".

    Parameters
    ----------
    name : str
        ``"belgium_calls"``
            24 rows. International ``calls`` from Belgium (tens of millions) by ``year``, 50 to 73.
            Rows 14 to 19 were recorded in minutes. Rousseeuw and Leroy (1987).
        ``"cloud_point"``
            19 rows. ``cloud_point`` of a liquid (°C) by ``percentage_i8``. Rows 0, 9 and 15 are
            leverage points. Draper and Smith (1998).
        ``"delivery"``
            25 rows. ``delivery_time`` (minutes to service a vending machine) by ``n_products``
            (cases) and ``distance`` (feet walked). Row 8 is a leverage point.
            Montgomery and Peck (1992).
        ``"kootenay"``
            13 rows, indexed by ``year``, 1931 to 1943. River flow at ``libby`` and ``newgate``.
            1934 is an outlier in ``libby``. Neter et al. (1996).
        ``"mammals"``
            62 rows. ``species``, ``body_mass`` (kg), ``brain_mass`` (g), and their natural logs
            ``log_body`` and ``log_brain``. Elephants and some primates stand out.
            Allison and Cicchetti (1976).
        ``"stars_cyg"``
            47 rows. ``log_temp`` and ``log_light`` (base 10) of the star cluster CYG OB1. Rows 10,
            19, 29 and 33 are giants. Humphreys (1978).

    Returns
    -------
    DataFrame
        A copy of your own.

    See Also
    --------
    list_datasets : Their names.

    Examples
    --------
    >>> from gkrreg import load_dataset
    >>> load_dataset("belgium_calls").head(2)
       year  calls
    0    50   0.44
    1    51   0.47
    """
    file = check.exact_choice("name", name, _NAMES) + ".csv"
    source = resources.files("gkrreg") / "data" / file
    if not source.is_file():  # a checkout keeps data/ beside the package, a wheel inside it
        source = Path(__file__).resolve().parent.parent / "data" / file
    with source.open("rb") as stream:
        table = pd.read_csv(stream, dtype=object)
    for column in table.columns.difference(
        ["species"]
    ):  # Python's float reads every digit; pandas 2 does not
        table[column] = table[column].astype(int if table[column].str.isdigit().all() else float)
    return table.set_index("year") if name == "kootenay" else table.infer_objects()
