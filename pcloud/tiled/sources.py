"""The files that a run reads, and those that it writes."""

import os
from collections.abc import Sequence
from pathlib import Path

from pcloud.base.errors import ArgumentError, FormatError
from pcloud.core.atomic import check_writable, is_among
from pcloud.io.catalog import as_path
from pcloud.io.chunk_writer import check_streamable
from pcloud.io.files import PathLike, has_ranges
from pcloud.io.sizes import estimate_size, holds_only_points
from pcloud.tiled.tiles import Source

_EXTENSIONS = (".las", ".laz", ".ply")
#: Pieces of whole chunks give a LAZ file whose chunks all have this one size.
_LAZ_CHUNK = 50_000
_SMALLEST_PIECE = 1000


def _paths(source: PathLike | Sequence[PathLike]) -> list[Path]:
    return [as_path(one) for one in ([source] if isinstance(source, str | os.PathLike) else source)]


def list_files(source: PathLike | Sequence[PathLike]) -> list[Path]:
    """A folder stands for its LAS, LAZ and PLY files, in the order of their names."""
    files = []
    for path in _paths(source):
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


def list_pieces(sources: list[Source], tile_points: int) -> list[Source]:
    """Ranges of about a tile's size, so that all workers have some; or whole files, where ranges cannot be read."""
    step = tile_points - tile_points % _LAZ_CHUNK or max(tile_points, _SMALLEST_PIECE)
    pieces = []
    for number, source in enumerate(sources):
        starts = range(0, estimate_size(source.path, source.format)[0], step)
        if len(starts) > 1 and has_ranges(source.path, source.format):
            ranges = map(slice, starts, [*starts[1:], None])
            pieces += [source._replace(file=number, rows=rows) for rows in ranges]
        else:
            pieces.append(source._replace(file=number))
    return pieces


def check_apart(source: PathLike | Sequence[PathLike], sources: list[Source], output: Path) -> None:
    """A file that joins several inputs must not be read as one of them, now or on the next run."""
    if len(sources) > 1 and is_among(output, (one.path for one in sources)):
        raise ArgumentError(f"{output} is one of the inputs; write to another folder")
    if output.suffix.lower() in _EXTENSIONS and is_among(output.parent, _paths(source)):
        raise ArgumentError(f"{output} would be taken for an input of the next run; write to another folder")


def check_spared_inputs(source: PathLike | Sequence[PathLike], output: Path, spared: list[Path]) -> None:
    """No file of the result may be one of those other inputs."""
    for target in (output, *(output / one.name for one in list_files(source))):
        if target.exists() and is_among(target, spared):
            raise ArgumentError(f"{target} is an input, which this result would destroy; write to another file")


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
