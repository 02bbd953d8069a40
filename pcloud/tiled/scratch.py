"""The folder in which a run keeps its tiles, and from which it resumes. A file there is either whole or absent."""

import errno
import json
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Array
from pcloud.core.atomic import replacing
from pcloud.core.memory import format_size

#: Tiles of another version are not resumed, but computed again.
_VERSION = 3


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


def require_space(needs: dict[Path, int]) -> None:
    """Folders on one device share its free space."""
    for folder in needs:
        wanted = sum(size for other, size in needs.items() if other.stat().st_dev == folder.stat().st_dev)
        if wanted > (free := shutil.disk_usage(folder).free):
            problem = f"about {format_size(wanted)} is needed, but {format_size(free)} is free; see --scratch"
            raise OSError(errno.ENOSPC, problem, str(folder))
