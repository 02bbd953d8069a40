"""A Dask client: of a local cluster on loopback, or of the user's scheduler."""

import contextlib
import logging
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from pcloud.base.errors import PcloudError, import_extra
from pcloud.compiling.threads import report_progress

Result = TypeVar("Result")
_LOOPBACK = "127.0.0.1"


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
            cluster = distributed.LocalCluster(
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
        try:
            client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
        except (OSError, ValueError) as error:
            raise PcloudError(f"the scheduler at {scheduler} does not answer: {error}") from error
        try:
            client.wait_for_workers(1, timeout=dask.config.get("distributed.comm.timeouts.connect"))
        except TimeoutError as error:
            raise PcloudError(f"the scheduler at {scheduler} has no workers") from error
        yield client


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


def _close_at_once(cluster: Any) -> None:
    """Dask would wait for the tiles in hand. The workers hold nothing that is not in a file or can be done again."""
    for nanny in cluster.workers.values():
        with contextlib.suppress(Exception):
            nanny.status = type(nanny.status).closing_gracefully  # Or it would start another worker.
            os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    cluster.close()


def run_tasks(
    client: Any, label: str, task: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]
) -> list[Result]:
    """Dask runs a task again if its worker dies, so tasks must be safe to repeat."""
    import distributed

    name = f"{label.lower().replace(' ', '_')}-{os.urandom(6).hex()}"
    futures = [client.submit(task, *given, key=f"{name}-{number}") for number, given in enumerate(arguments)]
    try:
        report_progress(label, 0, len(futures))
        for done, future in enumerate(distributed.as_completed(futures, loop=client.loop), start=1):
            future.result()
            report_progress(label, done, len(futures))
        return [future.result() for future in futures]
    except distributed.KilledWorker as error:
        raise PcloudError("workers keep dying, most likely for lack of memory; use smaller tiles") from error
    except (distributed.CancelledError, distributed.comm.CommClosedError) as error:
        raise PcloudError("the scheduler was lost; run the same command again to resume") from error
    finally:
        with contextlib.suppress(Exception):  # The scheduler may be gone.
            client.cancel(futures)
