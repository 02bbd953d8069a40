"""``pcloud compile``."""

import time
from typing import Annotated

import typer

from pcloud.base.errors import PcloudError
from pcloud.cli.console import show_result
from pcloud.compiling import fallbacks
from pcloud.compiling.ahead import compile_apart, missing
from pcloud.compiling.folders import cache_folders, turn_at, writable_folder
from pcloud.compiling.signatures import entries
from pcloud.compiling.threads import report_progress, thread_count


def compile(
    workers: Annotated[int, typer.Option("--workers", metavar="N", help="Processes; -1 uses all cores, up to 8.")] = -1,
) -> None:
    """Compile everything for this machine now, so that no later command has to."""
    started, wanted = time.monotonic(), entries()
    thread_count(workers)
    if missing(wanted) and writable_folder() is None:
        raise PcloudError(f"cannot write in {cache_folders()[0]}; set NUMBA_CACHE_DIR to a folder that can be written")
    with turn_at("job"):
        compile_apart(new := missing(wanted), workers)
    for done, entry in enumerate(wanted):  # This loads each, so it also mends what is damaged or was left undone.
        report_progress("Loading", done, len(wanted))
        dispatcher, signature = entry.resolve()
        dispatcher.compile(signature)
    if missing(wanted):
        raise PcloudError(f"the kernels could not be saved in {writable_folder()}; is the disk full?")
    folders = " and ".join(str(one) for one in cache_folders() if any(one.glob("*.nbc")))
    where = f", {len(new)} of them new, in {folders}" if folders and not fallbacks.why_stock() else ""
    lines = [f"{len(wanted)} kernels are ready{where} after {time.monotonic() - started:.0f} s"]
    if reason := fallbacks.why_stock():
        lines.append(f"using Numba's stock compiler and cache, which are slower: {reason}")
    lines += [f"did without {part}: {cause}" for part, cause in fallbacks.taken.items()]
    show_result("\n".join(lines), {}, as_json=False)
