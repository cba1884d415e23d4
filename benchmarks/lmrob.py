"""lmrob against robustbase in R (skipped when absent) and pylmrob, each from a data frame."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from gkrreg import lmrob

from .common import contaminated, peer, seconds, show

R_SCRIPT = """
suppressMessages(library(robustbase)); a <- commandArgs(TRUE); d <- read.csv(a[1])
once <- function(i) {
  set.seed(1); t <- Sys.time(); lmrob(y ~ ., d); as.numeric(Sys.time() - t, units = "secs")
}
cat(min(sapply(seq_len(as.integer(a[2])), once)))
"""


def robustbase_seconds(data, repeats):
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "time.R"), Path(folder, "data.csv")
        script.write_text(R_SCRIPT)
        data.to_csv(table, index=False)
        run = subprocess.run(["Rscript", script, table, str(repeats)], capture_output=True, text=True)
    return float(run.stdout) if run.returncode == 0 else None


def main():
    pylmrob, rows = peer("pylmrob"), []
    for n, p, repeats, target in ((100, 3, 100, 1), (1000, 5, 30, 0.5), (100_000, 10, 3, 0.15)):
        data = contaminated(n, p)
        formula = "y ~ " + " + ".join(data.columns[:-1])
        r, ours = robustbase_seconds(data, repeats), seconds(partial(lmrob, formula, data), repeats=repeats)
        other = pylmrob and seconds(partial(pylmrob.lmrob, formula, data, seed=1), repeats=repeats)
        rows.append([f"{n:,}", p, r and 1e3 * r, other and 1e3 * other, 1e3 * ours, r and ours / r, target])
    show(
        ["rows", "predictors", "robustbase, ms", "pylmrob, ms", "gkrreg, ms", "share of R's time", "target"],
        rows,
    )
