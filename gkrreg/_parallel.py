"""Run tasks in this thread, on threads, or on any executor, with results in order."""

from __future__ import annotations

import operator
import threading
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")

# On an executor of unknown size, this many tasks are under way, or as many as fit in this memory.
_EXECUTOR_WINDOW = 32
_EXECUTOR_BYTES = 1 << 28
_TASKS_PER_WORKER = 8
_TASK_BYTES = 1 << 24
_POLL = 0.1  # seconds; on Windows, Ctrl-C cannot interrupt a wait without a timeout

_IS_ABANDONED: ContextVar[threading.Event | None] = ContextVar("is_abandoned", default=None)


def stop_if_abandoned() -> None:
    """End this thread's task if nobody waits for it any more, as after Ctrl-C. Long loops call it."""
    if (is_abandoned := _IS_ABANDONED.get()) is not None and is_abandoned.is_set():
        raise CancelledError


def _run_until(is_abandoned: threading.Event, task: Callable[[], T]) -> T:
    token = _IS_ABANDONED.set(is_abandoned)
    try:
        return task()
    finally:
        _IS_ABANDONED.reset(token)


class Task:
    """A call for a worker. A plain class, because Dask would take a dataclass or a partial apart."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function = function
        self.arguments = arguments

    def __call__(self) -> Any:
        return self.function(*self.arguments)

    def __dask_tokenize__(self) -> str:
        """Dask would otherwise name the task by a hash of all its data."""
        return uuid.uuid4().hex


@dataclass(frozen=True)
class Workers:
    """Where tasks run: on ``count`` threads, or on an ``executor`` that has that many workers, if known."""

    count: int = 1
    executor: Executor | None = None

    def batches_per_task(self, batches: float, batch_bytes: int) -> int:
        """How many of the ``batches`` to put in one task.

        Each task for another process carries a copy of the design, so there are only as many tasks as keep
        all workers busy.
        """
        tasks = _TASKS_PER_WORKER * self.count if self.count > 1 else _EXECUTOR_WINDOW // 2
        return max(1, min(int(batches / tasks), _TASK_BYTES // batch_bytes))

    def run(self, tasks: Iterable[Callable[[], T]], task_bytes: int) -> Generator[T, None, None]:
        """Run the tasks, and yield their results in order.

        A task is taken from the iterable only when there is room for it, so memory does not grow with their
        number.
        """
        if self.executor is None and self.count == 1:
            yield from (task() for task in tasks)
            return
        pool = self.executor or ThreadPoolExecutor(self.count)
        if self.count > 1:
            window = 2 * self.count
        else:
            window = min(_EXECUTOR_WINDOW, 2 + _EXECUTOR_BYTES // task_bytes)
        pending: deque[Future[T]] = deque()
        is_abandoned = threading.Event()
        # An event cannot travel to another process.
        run: Any = (
            partial(_run_until, is_abandoned) if isinstance(pool, ThreadPoolExecutor) else operator.call
        )
        try:
            for task in tasks:
                pending.append(pool.submit(run, task))
                if len(pending) >= window:
                    yield _first_result(pending)
            while pending:
                yield _first_result(pending)
        finally:  # a failure or Ctrl-C: drop what has not begun, and wait for nothing
            is_abandoned.set()
            for future in pending:
                future.cancel()
            if self.executor is None:
                pool.shutdown(wait=False, cancel_futures=True)


def _first_result(pending: deque[Future[T]]) -> T:
    while not wait([pending[0]], timeout=_POLL).done and not pending[0].cancelled():
        pass
    return pending.popleft().result()
