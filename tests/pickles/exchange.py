"""Store fits under one set of dependencies and open them under another.

python -m tests.pickles.exchange write FILE
python -m tests.pickles.exchange read FILE
"""

import datetime
import pickle
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import stats

from gkrreg import lm
from tests.helpers import EVERY_KIND, sample

DAYS = pd.date_range("2020-03-01", periods=60)


def arrow(values, kind):
    return pd.Index(pd.arrays.ArrowExtensionArray(pa.array(values).cast(kind)))


def periods(offset):
    return pd.period_range("1960-01-01", periods=60, freq=offset)


INDEXES = {
    "days": DAYS,
    "zoned": DAYS.tz_localize("Europe/Brussels").rename("when"),
    "fixed offset": pd.to_datetime([f"2020-01-01T00:{i:02}:00+02:00" for i in range(60)]),
    "durations": DAYS - DAYS[0],
    "years": periods(pd.offsets.YearEnd()),
    "fiscal years": periods(pd.offsets.YearEnd(2, month=6)),
    "quarters": periods(pd.offsets.QuarterEnd(startingMonth=12)),
    "months": periods(pd.offsets.MonthEnd()),
    "weeks": periods(pd.offsets.Week(weekday=6)),
    "daily periods": DAYS.to_period("D"),
    "hours": periods(pd.offsets.Hour()),
    "quarter hours": periods(pd.offsets.Minute(15)),
    "seconds": periods(pd.offsets.Second()),
    "milliseconds": periods(pd.offsets.Milli()),
    "arrow times": arrow(DAYS, pa.timestamp("ns")),
    "arrow zoned times": arrow(DAYS.tz_localize("UTC"), pa.timestamp("us", "Europe/Brussels")),
    "arrow dates": arrow(DAYS.date, pa.date32()),
    "arrow durations": arrow(DAYS - DAYS[0], pa.duration("s")),
    "arrow clock": arrow([datetime.time(1, i) for i in range(60)], pa.time64("us")),
    "arrow integers": arrow(range(60), pa.int32()),
    "two levels": pd.MultiIndex.from_product([["a", "b"], periods("D")[:30]], names=["site", None]),
    "categories": pd.CategoricalIndex(["b", "a"] * 30, ["b", "a"], ordered=True),
    "intervals": pd.interval_range(0, 60),
    "nullable": pd.Index([None, *range(59)], dtype="Int64"),
    "text with a gap": pd.Index([None, *map(str, range(59))]),
    "tuples": pd.Index([(day, "t") for day in DAYS], tupleize_cols=False),
    "mixed": pd.Index(["total", DAYS[0], *periods(pd.offsets.YearEnd())[:58]]),
    "floats": pd.Index(np.linspace(0, 1, 60)),
    "range": pd.RangeIndex(120, 0, -2),
}


def fits():
    """Each fit with its data."""
    data = sample()
    keep, scores, cdf = {"a", "b"}, {"a": 1, "b": 2, "c": 5}, stats.norm.cdf  # noqa: F841
    clipped, shrunk = partial(np.clip, a_min=-0.5, a_max=0.2), partial(np.minimum, 0.3)  # noqa: F841
    found = {name: (model("y ~ scale(x) + g", data), data) for name, model in EVERY_KIND.items()}
    for term in (
        "g.isin(keep)",
        "g.map(scores.get)",
        "cdf(x)",
        "stats.norm.cdf(x)",
        "clipped(x)",
        "shrunk(x)",
    ):
        found[term] = lm(f"y ~ {term}", data), data
    for name, index in INDEXES.items():
        found[name] = lm("y ~ x", data.set_axis(index)), data.set_axis(index)
    return found


def labels(index):
    """A gap in text is None under pandas 2 and NaN under pandas 3; a pickle keeps the one it had."""
    return [None if pd.isna(label) is True else str(label) for label in index]


def check(loaded):
    for name, (fresh, data) in fits().items():
        fit = loaded[name]
        assert labels(fit.residuals.index) == labels(data.index), name
        assert type(fit.residuals.index) is type(data.index), name
        np.testing.assert_allclose(fit.predict(data), fresh.predict(data), rtol=1e-5, err_msg=name)
        np.testing.assert_allclose(fit.update().residuals, fresh.residuals, atol=1e-4, err_msg=name)
        assert str(fit.summary()), name


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    task, file = sys.argv[1], Path(sys.argv[2])
    if task == "write":
        file.write_bytes(pickle.dumps({name: fit for name, (fit, _) in fits().items()}, protocol=5))
    else:
        check(pickle.loads(file.read_bytes()))
        print(f"They open under pandas {pd.__version__}.")
