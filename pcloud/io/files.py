"""read, read_chunks and write."""

from __future__ import annotations

import contextlib
import errno
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from pcloud.base.arrays import CloudLike
from pcloud.base.checks import whole_number
from pcloud.base.errors import ArgumentError, FormatError, PcloudWarning, os_error
from pcloud.core.atomic import remove_stale_drafts, replacing
from pcloud.core.cloud import PointCloud
from pcloud.core.memory import require_memory
from pcloud.core.withheld import using_withheld
from pcloud.io.blocks import join, rechunk, with_unread
from pcloud.io.catalog import as_path, find_format
from pcloud.io.columns import check_selection, warn_if_flat
from pcloud.io.links import Links
from pcloud.io.losses import Losses
from pcloud.io.sizes import estimate_size

PathLike = str | os.PathLike[str]
_POINT_BYTES = 24


def read(
    path: PathLike,
    *,
    format: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    use_withheld: bool = False,
) -> PointCloud:
    """Read a point cloud or mesh, with its rows in the file's order and everything attached to them.

    Args:
        path: The extension, in any letter case, gives the format.
        format: The format's name, such as "ply", where the extension does not give it.
        columns: For tables: the coordinates, by name or by number from 0 ("E,N,H" or [1, 2, 3]);
            or a name for each column in turn ("id,x,y,z"); or "all".
        use_withheld: Let the points that a LAS file marks as withheld or as noise take part in later results.

    Raises:
        FormatError: The file is cut off, damaged or ambiguous; the message says where and why.
        LimitError: It would pass the memory limit; ``read_chunks`` takes it in parts.
        OSError: It cannot be opened.
    """
    blocks = _blocks(source := as_path(path), format, columns, None)
    with contextlib.suppress(FormatError):  # Reading it will say what is wrong.
        count, size = estimate_size(source, format)
        require_memory(_POINT_BYTES * count + size, f"{source}, read whole,", "read it in chunks, or work in tiles")
    cloud = join(list(blocks))
    return using_withheld(cloud) if use_withheld else cloud


def read_chunks(
    path: PathLike,
    size: int = 1_000_000,
    *,
    format: str | None = None,
    columns: str | Sequence[str | int] | None = None,
) -> Iterator[PointCloud]:
    """Read the rows of ``read`` in chunks of ``size``, without faces.

    Memory does not grow with the file, except for compressed PCD, NPZ and the mesh formats.
    Damage late in a file may come to light only after earlier chunks have been given.
    """
    size = whole_number("size", size)
    return rechunk(_blocks(as_path(path), format, columns, size), size)


def read_start(path: Path, format: str | None, columns: str | None) -> PointCloud:
    """A file's first rows. Unlike a chunk, they come with the metadata of the whole."""
    return next((block for block in _blocks(path, format, columns, 1000) if len(block)), PointCloud(np.empty((0, 3))))


def has_ranges(path: Path, format: str | None) -> bool:
    """Whether ``read_range`` can read this file."""
    reader = find_format(path, format).part("reader")
    with _naming(path):
        return hasattr(reader, "has_ranges") and reader.has_ranges(path)


def read_range(path: Path, rows: slice, size: int, format: str | None, columns: str | None) -> Iterator[PointCloud]:
    """As ``read_chunks``, without reading the rows before these."""
    return rechunk(_blocks(path, format, columns, size, rows=rows), size)


def _blocks(
    path: Path, name: str | None, columns: str | Sequence[str | int] | None, size: int | None, **part: slice
) -> Iterator[PointCloud]:
    """Check all that can be checked at once, before the first block is asked for."""
    length = path.stat().st_size
    if path.is_dir():
        raise os_error(errno.EISDIR, path)
    entry, selection = find_format(path, name), check_selection(columns)
    if selection is not None and not entry.has_columns:
        raise ArgumentError(f"{path}: columns does not apply to this format")
    if not length:
        raise FormatError(f"{path}: the file is empty" if path.is_file() else f"{path}: not a regular file")

    def generate() -> Iterator[PointCloud]:
        count = 0
        with _naming(path):
            for block in with_unread(entry.part("reader").blocks(path, selection, size, **entry.read_options, **part)):
                if not count and selection is None and entry.has_columns:
                    warn_if_flat(block, path)
                count += len(block)
                yield block
        if not count:
            warnings.warn(f"{path}: the file holds no points", PcloudWarning, stacklevel=3)

    return generate()


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (FormatError, ArgumentError) as error:
        raise type(error)(f"{path}: {error}") from error.__cause__


def write(path: PathLike, cloud: CloudLike, *, format: str | None = None, scalar_fields: bool | None = None) -> None:
    """Write a cloud or mesh. Whatever the format cannot hold is named in a PcloudWarning.

    The file is written beside its target and then renamed, so a failure leaves an existing file whole.
    Coordinates go out as float32 only where that changes no value. The materials and textures that an OBJ
    or PLY file names are copied into the new file's folder, if they are not there.

    Args:
        path: The extension gives the format, unless ``format`` does.
        cloud: Anything with points.
        scalar_fields: In PLY, whether each attribute is repeated as ``scalar_NAME``, under which CloudCompare loads it.
            Unless given, that is done for all but those that came from a PLY file without it.
    """
    write_cloud(as_path(path), cloud, format, Losses(), scalar_fields)


def write_cloud(
    target: Path, cloud: CloudLike, format: str | None, losses: Losses, scalar_fields: bool | None = None
) -> None:
    entry, links = find_format(target, format, writing=True), Links(target)
    whole = PointCloud.of(cloud).replace()  # Its parts may have been changed since it was made.
    dim, offered = whole.points.shape[1], {"links": links, "scalar_fields": scalar_fields, "target": target}
    remove_stale_drafts(target)
    with replacing(target) as stream:
        with _naming(target):
            if dim != 3 and not entry.any_dimension:
                raise ArgumentError(f"this format needs points in 3 dimensions, not {dim}; write PLY or CSV")
            asked = {name: offered[name] for name in entry.asks_for}
            entry.part("writer").write(stream, whole, losses, **entry.write_options, **asked)
        losses.report(target)
        links.copy_files()
