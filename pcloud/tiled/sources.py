"""The files that a run reads, and those that it writes."""

import os
from collections.abc import Sequence
from pathlib import Path

from pcloud.core.atomic import check_writable
from pcloud.core.errors import ArgumentError, FormatError
from pcloud.io.chunk_writer import check_streamable
from pcloud.io.files import PathLike
from pcloud.io.formats import as_path
from pcloud.io.sizes import holds_only_points
from pcloud.tiled.tiles import Source

_EXTENSIONS = (".las", ".laz", ".ply")


def list_files(source: PathLike | Sequence[PathLike]) -> list[Path]:
    """A folder stands for its LAS, LAZ and PLY files, in the order of their names."""
    files = []
    for path in map(as_path, [source] if isinstance(source, str | os.PathLike) else source):
        if path.is_dir():
            files += sorted(one for one in path.iterdir() if one.suffix.lower() in _EXTENSIONS and one.name[0] != ".")
        else:
            files.append(path)
    if not files:
        raise ArgumentError(f"{source}: there are no LAS, LAZ or PLY files in it")
    return files


def list_sources(source: PathLike | Sequence[PathLike], format: str | None, columns: str | None) -> list[Source]:
    sources = [Source(path.resolve(), format, columns) for path in list_files(source)]
    for one in sources:
        one.chunks()  # This checks the path and the format, and reads nothing yet.
        if not holds_only_points(one.path, format):
            raise FormatError(f"{one.path}: tiles would lose its faces or other parts; it has to fit in memory")
    return sources


def list_targets(sources: list[Source], output: Path) -> list[Path]:
    """One file; or, if the output is a folder or has no extension, one in it for each source."""
    is_folder = output.is_dir() or not output.suffix
    targets = [output / one.path.name for one in sources] if is_folder else [output]
    if len(set(targets)) < len(targets):
        raise ArgumentError("two inputs have the same name, so they cannot be written to one folder")
    for target in targets:
        check_streamable(target)
        check_writable(target if target.parent.is_dir() or not is_folder else output)
    return targets
