"""A Dask client: of a local cluster on loopback, or of the user's scheduler."""

import contextlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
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
            yield stack.enter_context(distributed.Client(stack.enter_context(cluster), set_as_default=False))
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
