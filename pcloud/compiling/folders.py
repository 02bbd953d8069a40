"""Where compiled kernels are kept."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


@functools.cache
def cache_folders() -> list[Path]:
    """All are read, and the first that can be written is written. So an image may hold kernels that are read-only."""
    own = f"pcloud-{hashlib.sha256(os.fsencode(PACKAGE)).hexdigest()[:12]}"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    folders = [Path(chosen).absolute() / own if chosen else PACKAGE / "__pycache__" / "kernels"]
    with contextlib.suppress(RuntimeError):  # A user without a home.
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "numba" / own)
    return folders


@functools.cache
def writable_folder() -> Path | None:
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


@contextlib.contextmanager
def turn_at(name: str) -> Iterator[None]:
    """Wait until no other process on this cache works under this name. Without locks, all simply do the work."""
    import filelock

    with contextlib.ExitStack() as stack:
        if (folder := writable_folder()) is not None:
            with contextlib.suppress(OSError, NotImplementedError):
                stack.enter_context(filelock.FileLock(folder / f"{name}.lock"))
        yield
