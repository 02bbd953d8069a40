"""Compiling what a job needs before it starts, side by side in several processes.

Whatever they fail at is compiled on first use.
"""

import contextlib
import json
import queue
import subprocess
import sys
import threading

from pcloud.base.processes import can_start_python, start_python
from pcloud.compiling.fallbacks import or_without, why_stock
from pcloud.compiling.folders import turn_at, writable_folder
from pcloud.compiling.signatures import Entry, entries
from pcloud.compiling.threads import COMPILING, report_progress, thread_count

#: A process takes a second to start, so it needs this many seconds of work to be worth it.
_WORTH_A_PROCESS = 2.0
_MOST_PROCESSES = 8
#: Compiling makes millions of objects, which the collector would scan again and again.
_SERVE = f"import gc; gc.disable(); from {__name__} import _serve; _serve()"
_BLAS = "scipy.linalg.cython_blas"
_prepared: set[str] = set()


def prepare(*jobs: str, dim: int = 3) -> None:
    """See that the cache holds the usual kernels of these jobs. Of several processes that ask, one does the work."""
    if _prepared.issuperset(jobs) or dim != 3:  # Each dimension has kernels of its own.
        return
    wanted = [entry for entry in entries() if set(entry.jobs).intersection(jobs)]
    if sum(entry.seconds for entry in missing(wanted)) >= 2 * _WORTH_A_PROCESS and writable_folder():
        report_progress(COMPILING, 0, 1)
        with turn_at("job"):
            compile_apart(missing(wanted), -1)
    _prepared.update(jobs)


def missing(wanted: list[Entry]) -> list[Entry]:
    """Those that our cache lacks; none, if Numba's own is in use."""

    def is_missing(entry: Entry) -> bool:
        with or_without("compiling ahead"):
            dispatcher, signature = entry.resolve()
            return hasattr(dispatcher, "is_cached") and not dispatcher.is_cached(signature)
        return False

    return [] if why_stock() else list(filter(is_missing, wanted))


def compile_apart(wanted: list[Entry], workers: int) -> None:
    """The caller only waits, so Ctrl-C ends this at once."""
    if not wanted or not can_start_python():
        return
    waiting, total = sorted(wanted, key=lambda entry: entry.seconds), sum(entry.seconds for entry in wanted)
    most = thread_count(workers) if workers > 0 else min(thread_count(workers), _MOST_PROCESSES)
    count = max(1, min(most, len(wanted), int(total / _WORTH_A_PROCESS), 1 + round(total / waiting[-1].seconds)))
    finished: queue.SimpleQueue[Entry | None] = queue.SimpleQueue()
    with contextlib.ExitStack() as stack:
        started, done = 0, 0.0
        with contextlib.suppress(OSError):
            for _ in range(count):
                process = start_python(_SERVE, subprocess.DEVNULL, is_detached=True, OPENBLAS_NUM_THREADS="1")
                stack.callback(process.wait)
                stack.callback(process.kill)
                threading.Thread(target=_feed, args=(process, waiting, finished), daemon=True).start()
                started += 1
        while started:
            report_progress(COMPILING, round(10 * done), round(10 * total))
            entry = finished.get()
            started, done = (started - 1, done) if entry is None else (started, done + entry.seconds)


def _feed(process: subprocess.Popen[bytes], waiting: list[Entry], finished: queue.SimpleQueue[Entry | None]) -> None:
    assert process.stdin is not None
    assert process.stdout is not None
    with contextlib.suppress(IndexError, OSError), process.stdin, process.stdout:
        while True:
            process.stdin.write(f"{json.dumps(entry := waiting.pop())}\n".encode())
            process.stdin.flush()
            if not process.stdout.readline():
                break
            finished.put(entry)
    finished.put(None)


def _serve() -> None:
    import numba

    sys.modules[_BLAS] = None  # type: ignore[assignment]
    numba.njit(lambda: 0)()  # Its first compilation would import SciPy, for linear algebra that no kernel uses.
    del sys.modules[_BLAS]
    answers, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        with or_without("compiling ahead"):
            dispatcher, signature = Entry(*json.loads(line)).resolve()
            dispatcher.compile(signature)
        print(file=answers, flush=True)
