"""Timing, memory, tables and simulated data."""

import importlib
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from tabulate import tabulate

R_TIMER = """
once <- function(turn) {{
  set.seed(1)
  start <- Sys.time()
  work()
  as.numeric(Sys.time() - start, units = "secs")
}}
cat(min(sapply(seq_len({repeats}), once)))
"""


def seconds(*functions, repeats=5):
    """The best time of each function. They take turns, so that a busy moment hits all alike."""
    best = [np.inf] * len(functions)
    for _ in range(repeats):
        for k, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[k] = min(best[k], time.perf_counter() - start)
    return best[0] if len(best) == 1 else best


def r_numbers(code, data):
    """The numbers that R's ``code`` prints. It finds the data in ``d``. None without R or its packages."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "peer.R")
        table = Path(folder, "data.csv")
        script.write_text("d <- read.csv(commandArgs(TRUE)[1])\n" + code)
        data.to_csv(table, index=False)
        run = subprocess.run(["Rscript", script, table], capture_output=True, text=True)
    return np.array(run.stdout.split(), dtype=float) if run.returncode == 0 else None


def r_seconds(definitions, data, repeats):
    """The best time of the R function ``work``. None without R."""
    printed = r_numbers(definitions + R_TIMER.format(repeats=repeats), data)
    return None if printed is None else float(printed[0])


def peak_bytes(function):
    """The most memory that Python and NumPy hold during the call, beyond what they held before it."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def isolated_peak_megabytes(code):
    """The peak resident memory of a fresh Python that runs ``code``, imports included (Linux only)."""
    report = "\nprint([line for line in open('/proc/self/status') if 'VmHWM' in line][0].split()[1])"
    run = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code + report], capture_output=True, text=True
    )
    return float(run.stdout.split()[-1]) * 1024 / 1e6 if run.returncode == 0 else np.nan


def peer(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        print(f"\n{module} is not installed, so it is skipped; the extra [bench] has it.")
        return None


def show(title, header, rows):
    cells = [[float(f"{cell:.3g}") if isinstance(cell, float) else cell for cell in row] for row in rows]
    print(f"\n## {title}\n\n" + tabulate(cells, header, "github", missingval="-"), flush=True)


def contaminated(n, p, seed=0):
    """p standard normal predictors with slopes 1, unit noise, and 10% of y shifted by 20."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({f"x{j + 1}": rng.normal(size=n) for j in range(p)})
    return data.assign(y=1 + data.to_numpy().sum(axis=1) + rng.normal(size=n) + 20 * (rng.random(n) < 0.1))


def arrays(data, response="y"):
    return np.column_stack([np.ones(len(data)), data.drop(columns=response)]), data[response].to_numpy()


def million_rows_in_clusters():
    """A formula of ten predictors, and its data, whose column "site" has 50,000 clusters."""
    data = contaminated(10**6, 10)
    formula = "y ~ " + " + ".join(data.columns[:-1])
    data["site"] = np.random.default_rng(1).integers(0, 50_000, len(data))
    return formula, data


def tidied(function, *args, **options):
    return function(*args, **options).tidy()
