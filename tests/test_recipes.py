"""The recipes of contributing.md are all that a new model or width needs."""

import re
import subprocess
import sys

from tests.helpers import ROOT


def test_a_new_model_and_a_new_width_pass_the_shared_tests():
    command = [sys.executable, "-m", "pytest", "-p", "tests.recipes", "-p", "no:cacheprovider", "-v"]
    command += ["tests", "-o", "python_files=test_*.py recipes.py"]
    run = subprocess.run(
        [*command, "-k", "lad and not ladder or nmad or expectile or right_by_default"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-3000:]
    assert "test_a_new_model_is_right_by_default PASSED" in run.stdout
    passed = re.findall(r"::(\S+)\[.*(lad|nmad|expectile).*PASSED", run.stdout)
    for new in ("lad", "nmad", "expectile"):
        for test in (
            "test_equivariance",
            "test_each_response_has_the_single_calls_result",
            "test_round_trip_and_copies",
        ):
            assert (test, new) in passed
