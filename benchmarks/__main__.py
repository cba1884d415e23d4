"""Run every benchmark, or those named, on one BLAS thread, and print Markdown tables."""

import argparse
import contextlib
import importlib
import io
import os
import platform
import time
import warnings

from . import RESULTS

PACKAGES = ("numpy", "scipy", "pandas")
NAMES = (
    "bootstrap",
    "fit",
    "design",
    "lmrob",
    "kreg",
    "krls",
    "clusters",
    "many",
    "costs",
    "smoothers",
    "accuracy",
    "calibration",
    "placebo",
    "panels",
    "effects",
    "series",
    "advice",
    "sensitivity",
    "wide",
)


def run(name):
    versions = [f"{package} {importlib.import_module(package).__version__}" for package in PACKAGES]
    print(f"# {name}\n\nPython {platform.python_version()}, {', '.join(versions)}, {platform.machine()}")
    start = time.perf_counter()
    importlib.import_module(f"benchmarks.{name}").main()
    print(f"\nThis took {(time.perf_counter() - start) / 60:.1f} minutes.")


def save(name):
    """The old results stay until the new ones are whole."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        run(name)
    (RESULTS / f"{name}.md").write_text(output.getvalue(), encoding="utf-8")
    print(output.getvalue(), end="")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(NAMES))
    parser.add_argument("--save", action="store_true", help="also write the tables to benchmarks/results")
    options = parser.parse_args()
    names = options.names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(NAMES)}")

    # These are read when NumPy is first imported, here and in the processes started from here.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    os.environ.update(
        VECLIB_MAXIMUM_THREADS="1", RAYON_NUM_THREADS="1", NUMBA_NUM_THREADS="1", MPLBACKEND="agg"
    )
    warnings.simplefilter("ignore")

    for name in names:
        if options.save:
            save(name)
        else:
            run(name)
        print()


if __name__ == "__main__":
    main()
