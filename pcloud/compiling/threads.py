"""Blocks of work on a plain thread pool, with progress reports.

Numba's own ``parallel=True`` can abort when callers use threads of their own, so it is not used.
"""

import os
import threading
from collections.abc import Callable
from contextvars import ContextVar

from pcloud.base.checks import whole_number
from pcloud.base.errors import ArgumentError

#: Called with a task's label, the amount done and the total. The command line sets it.
progress_listener: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("progress", default=None)
COMPILING = "Compiling for this machine; later runs skip this"


def report_progress(label: str, done: int, total: int) -> None:
    if listener := progress_listener.get():
        listener(label, done, total)


def thread_count(workers: int) -> int:
    """Resolve a ``workers`` argument, in which -1 means every core that this process may use."""
    workers = whole_number("workers", workers, least=None)
    if workers == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if workers < 1:
        raise ArgumentError(f"workers must be at least 1, or -1 for all cores, not {workers}")
    return workers


def even_blocks(total: int, largest: int) -> int:
    """A size of block at which a small task, too, keeps two to eight threads busy until its end."""
    return min(max(total // 8 + 1, largest // 8), largest)


def run_blocks(work: Callable[[int, int], object], total: int, size: int, workers: int, label: str = "") -> None:
    """Call ``work(start, stop)`` on consecutive blocks of ``range(total)``.

    The blocks do not depend on the number of workers, so neither do the results. The first error,
    or Ctrl-C, stops all threads after their current block.
    """
    blocks = range(0, total, size)
    starts, lock = iter(blocks), threading.Lock()
    listener = progress_listener.get() if label else None
    errors: list[BaseException] = []

    def drain() -> None:
        try:
            while not errors:
                with lock:
                    start = next(starts, total)
                    if listener:
                        listener(label, start, total)
                if start == total:
                    return
                work(start, min(start + size, total))
        except BaseException as error:
            errors.append(error)

    others = [threading.Thread(target=drain) for _ in range(min(thread_count(workers), len(blocks)) - 1)]
    for thread in others:
        thread.start()
    drain()
    for thread in others:
        thread.join()
    if errors:
        raise errors[0]
