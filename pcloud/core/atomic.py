"""Writing a file beside its target and renaming it, so that a failure leaves the old file whole."""

import contextlib
import errno
import glob
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from pcloud.base.errors import os_error

#: An empty draft that is younger than this may not have its lock yet.
_SECONDS_TO_LOCK = 0.1


def check_writable(path: Path) -> None:
    """Raise now what writing would raise later, so that no work is wasted."""
    target = path.resolve()
    if not target.parent.is_dir():
        raise os_error(errno.ENOENT, path.parent)
    if target.is_dir():
        raise os_error(errno.EISDIR, path)
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise os_error(errno.EACCES, path)
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "Not a regular file", str(path))


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Whether writing to the path would replace one of the others, by whatever name."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def close_durably(stream: IO[bytes]) -> None:
    if not stream.closed:
        stream.flush()
        os.fsync(stream.fileno())
        stream.close()


def remove_stale_drafts(path: Path) -> None:
    """Those of runs that were killed. A live one is locked, or on Windows open, which keeps it."""
    target = path.resolve()
    for draft in target.parent.glob(f".{glob.escape(target.name[:60])}.{'[0-9a-f]' * 8}.part"):
        with contextlib.suppress(OSError):
            with draft.open("rb") as stream, _locked(stream) as is_ours:
                status = draft.stat()
            if is_ours and (status.st_size or time.time() - status.st_mtime > _SECONDS_TO_LOCK):
                draft.unlink()


@contextlib.contextmanager
def _locked(stream: IO[bytes]) -> Iterator[bool]:
    """False if another holds the lock, or the file system has none. It outlasts the stream."""
    if sys.platform == "win32":
        yield True
        return
    import fcntl

    with open(os.dup(stream.fileno()), "rb", buffering=0) as copy:
        is_ours = False
        with contextlib.suppress(OSError):
            fcntl.flock(copy, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_ours = True
        yield is_ours


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A stream that becomes ``path`` once the block ends well. Links are followed, and permissions kept."""
    check_writable(path)
    target = path.resolve()
    draft = target.with_name(f".{target.name[:60]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("x+b") as stream, _locked(stream):
            yield stream
            close_durably(stream)
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        draft.unlink(missing_ok=True)
