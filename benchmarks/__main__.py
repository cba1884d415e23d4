"""Run every benchmark, or those named, on one BLAS thread, and print Markdown tables."""

import argparse
import importlib
import os
import platform
import warnings

NAMES = (
    "bootstrap",
    "fit",
    "design",
    "lmrob",
    "kreg",
    "krls",
    "clusters",
    "many",
    "smoothers",
    "accuracy",
    "calibration",
)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(NAMES)}")

    # These are read when NumPy is first imported, here and in the processes started from here.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    os.environ.update(VECLIB_MAXIMUM_THREADS="1", RAYON_NUM_THREADS="1", MPLBACKEND="agg")
    warnings.simplefilter("ignore")

    versions = (
        f"{name} {importlib.import_module(name).__version__}" for name in ("numpy", "scipy", "pandas")
    )
    print(f"Python {platform.python_version()}, {', '.join(versions)}, {platform.machine()}")
    for name in names:
        print(f"\n## {name}")
        importlib.import_module(f"benchmarks.{name}").main()


if __name__ == "__main__":
    main()
