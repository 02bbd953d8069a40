"""Files that a mesh names, such as materials and textures, and keeping them within reach of where it is written.

They are copied beside the new file, since many programs refuse a link that leaves its folder. Nothing is overwritten,
and nothing outside the mesh's own folder is copied: such a link is pointed at the original instead.
"""

import filecmp
import os
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

from pcloud.core.atomic import replacing


def find_linked(folder: Path, name: str) -> str | None:
    """The name as this system spells it, if there is such a file. It may come from Windows, or its code page."""
    raw = name.encode(errors="surrogateescape")
    for spelling in (name, raw.decode("cp1252", "replace"), os.fsdecode(name.encode("cp1252", "replace"))):
        for path in (spelling, spelling.replace("\\", "/")):
            if os.path.isfile(folder / path):  # Unlike pathlib, it takes an impossible name for a missing file.
                return path
    return None


def is_inside(folder: Path, name: str) -> bool:
    """Also once links are followed."""
    is_relative = not os.path.isabs(name) and ".." not in Path(os.path.normpath(name)).parts
    return is_relative and (folder / name).resolve().is_relative_to(folder.resolve())


class Links:
    """Of one file that is being written."""

    def __init__(self, target: Path) -> None:
        self._target, self._copies = target.resolve(), dict[Path, Path]()

    def carry(self, folder: Path | None, name: str, needs: Callable[[Path], Iterable[str]] = lambda _: ()) -> str:
        """The name to write for a file that was named from ``folder``. ``needs`` lists what that file names in turn."""
        if folder is None or (found := find_linked(folder, name)) is None:
            return name
        if folder == self._target.parent or os.path.isabs(found):
            return found
        beside = Path(found).parent
        names = [found, *(str(beside / one) for one in needs(folder / found) if not os.path.isabs(one))]
        if all(is_inside(folder, one) and self._has_room(folder / one, one) for one in names):
            self._copies |= {self._target.parent / os.path.normpath(one): folder / one for one in names}
            return found
        return Path(os.path.relpath(folder / found, self._target.parent)).as_posix()

    def _has_room(self, source: Path, name: str) -> bool:
        copy = self._target.parent / name
        if copy == self._target or not is_inside(self._target.parent, name):
            return False
        if os.path.lexists(copy):
            return copy.is_file() and filecmp.cmp(source, copy, shallow=False)
        return not any(parent.is_file() for parent in copy.parents)

    def copy_files(self) -> None:
        for copy, source in self._copies.items():
            if not copy.exists():
                copy.parent.mkdir(parents=True, exist_ok=True)
                with source.open("rb") as original, replacing(copy) as stream:
                    shutil.copyfileobj(original, stream)
