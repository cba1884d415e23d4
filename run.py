#!/usr/bin/env python3
"""Set up .venv if need be, then run a task in it. Needs nothing but Python 3.11 or later.

python3 run.py quickstart        the Belgian calls summary, and a saved plot
python3 run.py test [options]    the tests; options go to pytest
python3 run.py lint              ruff and mypy
python3 run.py manual            rewrite the manual's output, figures and measured tables
python3 run.py site              the manual and API reference, as build/site/index.html
python3 run.py bench [names]     the benchmarks
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

# Each task's extra, and its commands. The user's options go to the last one.
TASKS = {
    "quickstart": ("", [["vignettes/quickstart.py"]]),
    "test": ("test", [["-m", "pytest", "--numprocesses=auto", "--maxprocesses=4"]]),
    "lint": ("lint", [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]]),
    "manual": ("test", [["-m", "benchmarks.manual"], ["vignettes/build.py"]]),
    "site": ("site", [["-m", "sphinx", "--fail-on-warning", "--fresh-env", "vignettes", "build/site"]]),
    "bench": ("bench", [["-m", "benchmarks"]]),
}


def call(*command, advice=None):
    if code := subprocess.call([str(part) for part in command], cwd=ROOT):
        sys.exit(advice or code)


def set_up(extra):
    """Install once for each extra, and again when pyproject.toml changes."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()[:12]
    stamp = VENV / f"installed-{extra}-{digest}"
    if stamp.exists():
        return
    if not any(VENV.glob("installed-*")):
        advice = "Could not make .venv. On Debian or Ubuntu, install the package python3-venv."
        call(sys.executable, "-m", "venv", VENV, advice=advice)
    print("Installing into .venv ...", flush=True)
    call(PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]" if extra else ".")
    stamp.touch()


def main(task="", *options):
    if task not in TASKS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("gkrreg needs Python 3.11 or later; this is " + sys.version.split()[0])
    extra, commands = TASKS[task]
    set_up(extra)
    for command in commands:
        call(PYTHON, *command, *(options if command is commands[-1] else ()))


if __name__ == "__main__":
    main(*sys.argv[1:])
