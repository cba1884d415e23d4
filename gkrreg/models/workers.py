"""The options of long computations: ``n_jobs``, ``executor`` and ``verbose``."""

from __future__ import annotations

import os
from concurrent.futures import Executor
from typing import Any

from .. import _checks as check
from .._parallel import Workers


def chosen_workers(n_jobs: Any, executor: Any) -> Workers:
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor; for Dask, pass client.get_executor()."
        )
    jobs = 1 if n_jobs is None else check.integer("n_jobs", n_jobs, -1, 1024)
    if jobs == 0:
        raise ValueError("n_jobs must be a number of threads, or -1 for one on each processor; got 0.")
    if jobs == -1:
        # A scheduler or container may allow fewer than the machine has.
        jobs = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return Workers(jobs, executor)
