"""A Dask client: of a local cluster on loopback, or of the user's scheduler."""

import contextlib
import logging
import os
import pkgutil
import queue
import signal
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from multiprocessing import resource_tracker
from types import ModuleType
from typing import Any, TypeVar

from pcloud.base.errors import PcloudError, import_extra
from pcloud.compiling.threads import report_progress
from pcloud.core.version import __version__

Result = TypeVar("Result")
_LOOPBACK = "127.0.0.1"
_SCHEMES = ("tcp", "tls", "ws", "wss", "ucx", "ucxx", "inproc", "gateway")
#: A run ends once its cluster has had no workers for this many seconds.
_PATIENCE = 30
_LOST = "the scheduler was lost; run the same command again to resume"
_NO_GUARD = 'the worker processes did not start; in a script, call this under `if __name__ == "__main__":`'


@contextlib.contextmanager
def connect(scheduler: str | None, workers: int) -> Iterator[Any]:
    """How long a scheduler may take to answer is Dask's setting ``distributed.comm.timeouts.connect``."""
    distributed = import_extra("distributed", "dask", "Working in tiles")
    dask = import_extra("dask", "dask", "Working in tiles")
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            # Profiling would slow the workers, and they hold no data that Dask could spill.
            stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
            stack.enter_context(_quiet_logs())
            stack.enter_context(starting := contextlib.ExitStack())
            starting.enter_context(_deaf_children())
            cluster = _start_cluster(
                distributed,
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=0,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                worker_dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                local_directory=stack.enter_context(tempfile.TemporaryDirectory()),
            )
            stack.callback(_close_at_once, cluster)
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            starting.close()
            yield client
            return
        if "://" in scheduler and scheduler.partition("://")[0] not in _SCHEMES:
            raise PcloudError(f"{scheduler} is no scheduler's address, such as tcp://HOST:8786; is it the dashboard's?")
        try:
            client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise PcloudError(f"the scheduler at {scheduler} does not answer: {error}") from error
        try:
            client.wait_for_workers(1, timeout=dask.config.get("distributed.comm.timeouts.connect"))
        except TimeoutError as error:
            raise PcloudError(f"the scheduler at {scheduler} has no workers") from error
        _check_release("the workers", lambda *call: client.run(*call).values())
        _check_release("the scheduler", lambda *call: [client.run_on_scheduler(*call)])
        yield client


def _check_release(who: str, run: Callable[..., Iterable[object]]) -> None:
    """By a function of the standard library, since none of ours could be sent to where pcloud is missing."""
    try:
        others = set(run(pkgutil.resolve_name, "pcloud.core.version:__version__")) - {__version__}
    except (ImportError, AttributeError) as error:
        raise PcloudError(f"{who} cannot import pcloud; install pcloud-geometry {__version__} there") from error
    if others:
        raise PcloudError(f"pcloud is {others.pop()} on {who} and {__version__} here; install the same release")


def _start_cluster(distributed: ModuleType, **settings: Any) -> Any:
    try:
        return distributed.LocalCluster(**settings)
    except RuntimeError as error:
        raise PcloudError(_NO_GUARD) from error


def stop_if_imported_by_worker() -> None:
    """A new worker imports the user's script. If that starts a run, the worker ends, and the run tells why."""
    for frame, _ in traceback.walk_stack(None):
        if frame.f_code.co_name == "<module>" and frame.f_globals.get("__name__") == "__mp_main__":
            raise SystemExit(1)


@contextlib.contextmanager
def _quiet_logs() -> Iterator[None]:
    """A cluster lifts its own silence before it has closed, and would then tell of the connections that we cut."""
    levels = {handler: handler.level for handler in logging.getLogger("distributed").handlers}
    for handler in levels:
        handler.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for handler, level in levels.items():
            handler.setLevel(level)


@contextlib.contextmanager
def _deaf_children() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal. Those that start in this block never hear it, and we do after it."""
    if not hasattr(signal, "pthread_sigmask") or threading.current_thread() is not threading.main_thread():
        yield
        return
    resource_tracker.ensure_running()  # Starting it would unblock the signal.
    heard: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if heard:
        signal.raise_signal(signal.SIGINT)


@contextlib.contextmanager
def _logging_failure() -> Iterator[None]:
    """For tidying up, whose failure must not hide the run's own result."""
    try:
        yield
    except Exception:
        logging.getLogger("pcloud.tiled").info("could not tidy up", exc_info=True)


def _close_at_once(cluster: Any) -> None:
    """Dask would wait for the tiles in hand. The workers hold nothing that is not in a file or can be done again."""
    for nanny in cluster.workers.values():
        with _logging_failure():
            nanny.status = type(nanny.status).closing_gracefully  # Or it would start another worker.
            os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    cluster.close()


def _as_completed(client: Any, futures: list[Any]) -> Iterator[Any]:
    """Dask would wait for new workers for ever."""
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    waiting, last_seen = len(futures), time.monotonic()
    while waiting:
        try:
            future = finished.get(timeout=1)
        except queue.Empty:
            if client.status != "running":
                raise PcloudError(_LOST) from None
            if client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _PATIENCE:
                raise PcloudError("all workers have left the cluster; run the same command again to resume") from None
            continue
        waiting, last_seen = waiting - 1, time.monotonic()
        yield future


def run_tasks(
    client: Any, label: str, task: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]
) -> list[Result]:
    """Dask runs a task again if its worker dies, so tasks must be safe to repeat."""
    import distributed

    name = f"{label.lower().replace(' ', '_')}-{os.urandom(6).hex()}"
    futures = [client.submit(task, *given, key=f"{name}-{number}") for number, given in enumerate(arguments)]
    try:
        report_progress(label, 0, len(futures))
        for done, future in enumerate(_as_completed(client, futures), start=1):
            future.result()
            report_progress(label, done, len(futures))
        return [future.result() for future in futures]
    except distributed.KilledWorker as error:
        raise PcloudError("workers keep dying, most likely for lack of memory; use smaller tiles") from error
    except (distributed.CancelledError, distributed.comm.CommClosedError) as error:
        raise PcloudError(_LOST) from error
    finally:
        with _logging_failure():  # The scheduler may be gone.
            client.cancel(futures)
