"""The folder in which a run keeps its tiles, and from which it resumes. A file there is either whole or absent."""

import contextlib
import errno
import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import PcloudError, os_error
from pcloud.core.atomic import replacing
from pcloud.core.memory import format_size

#: Tiles of another version are not resumed, but computed again.
_VERSION = 4


class Scratch(NamedTuple):
    folder: Path

    def path(self, kind: str, number: int = 0) -> Path:
        return self.folder / f"{kind}-{number}"

    def has(self, kind: str, number: int = 0) -> bool:
        return self.path(kind, number).exists()

    def save(self, kind: str, number: int, **arrays: Any) -> None:
        with replacing(self.path(kind, number)) as stream:
            np.savez(stream, **arrays)

    def load(self, kind: str, number: int = 0) -> dict[str, Array]:
        with np.load(self.path(kind, number)) as archive:
            return dict(archive)

    @contextlib.contextmanager
    def owned(self) -> Iterator[None]:
        """For one run at a time. The system lifts the lock of a run that dies."""
        import filelock

        lock = filelock.FileLock(path := self.folder.with_name(f"{self.folder.name}.lock"), timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise PcloudError(f"another run is writing the same output, with its tiles in {self.folder}") from None
        try:
            yield
        finally:
            lock.release()
            with contextlib.suppress(OSError):
                path.unlink()

    def begin(self, description: dict[str, Any]) -> bool:
        """Keep what is there only if it is of the very same run. Says whether another run's was discarded."""
        manifest = self.folder / "run.json"
        text = json.dumps({"version": _VERSION, **description}, default=str)
        if manifest.exists() and manifest.read_text() == text:
            for draft in self.folder.glob(".*.part"):
                draft.unlink()
            return False
        is_stale = manifest.exists()
        self.clear()
        self.folder.mkdir()
        manifest.write_text(text)
        return is_stale

    def used_bytes(self) -> int:
        return sum(path.stat().st_size for path in self.folder.rglob("*"))

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def scratch_for(output: Path, folder: Path) -> Scratch:
    """Outputs of one name in different places can share a folder."""
    if not folder.is_dir():
        raise os_error(errno.ENOENT, folder)
    mark = "" if folder == output.parent else f".{hashlib.sha256(os.fsencode(output)).hexdigest()[:8]}"
    return Scratch(folder / f".{output.name}{mark}.tiles")


def require_space(needs: dict[Path, int]) -> None:
    """Folders on one device share its free space."""
    for folder in needs:
        wanted = sum(size for other, size in needs.items() if other.stat().st_dev == folder.stat().st_dev)
        if wanted > (free := shutil.disk_usage(folder).free):
            problem = f"about {format_size(wanted)} is needed, but {format_size(free)} is free; see --scratch"
            raise OSError(errno.ENOSPC, problem, str(folder))
