"""Writing PLY, LAS or LAZ chunk by chunk."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud
from pcloud.io.catalog import find_format
from pcloud.io.formats.ply import writer as ply
from pcloud.io.losses import Losses

_MISMATCH = "the inputs differ in their attributes or records, so they cannot share one file; write to a folder"


class Outline(NamedTuple):
    """What a header must know before the first chunk."""

    rows: int  # at most
    fits_float32: bool
    sample: Floats  # of finite points, with the corners of their box


def check_streamable(path: Path) -> None:
    if find_format(path, None, writing=True).module_name not in ("ply", "las"):
        raise FormatError(f"{path}: tiles can be written only as PLY, LAS or LAZ")


def write_chunks(stream: IO[bytes], path: Path, chunks: Iterator[PointCloud], outline: Outline, losses: Losses) -> None:
    """``path`` gives the format. There must be at least one chunk."""
    entry = find_format(path, None, writing=True)
    if entry.module_name == "ply":
        _write_ply(stream, chunks, outline, losses)
    else:
        _write_las(stream, path, chunks, outline, losses, **entry.write_options)


def _write_ply(stream: IO[bytes], chunks: Iterator[PointCloud], outline: Outline, losses: Losses) -> None:
    header, rows = None, 0
    for chunk in chunks:
        rows += len(chunk)
        elements = ply.fit_elements(chunk, losses, None, is_chunk=True)
        elements["vertex"] |= zip("xyz", chunk.points.astype("f4" if outline.fits_float32 else "f8").T, strict=False)
        if header is None:
            stream.write(header := ply.encode_header(chunk, elements, outline.rows))
        elif _properties(header) != _properties(ply.encode_header(chunk, elements, outline.rows)):
            raise FormatError(_MISMATCH)
        stream.write(ply.encode(elements["vertex"]).data)
    if header is not None and rows < outline.rows:  # Spaces after the count keep the header's length.
        line = b"\nelement vertex %d"
        stream.seek(header.index(line % outline.rows))
        stream.write((line % rows).ljust(len(line % outline.rows)))


def _properties(header: bytes) -> list[bytes]:
    return [line for line in header.splitlines() if line.startswith(b"property")]


def _write_las(
    stream: IO[bytes],
    path: Path,
    chunks: Iterator[PointCloud],
    outline: Outline,
    losses: Losses,
    compress: bool = False,
) -> None:
    from pcloud.io.formats.las.records import grid_for, intensity_scale, to_records
    from pcloud.io.formats.las.writer import note_waveform_file, write_records

    first = next(chunks)
    while not len(first) and (following := next(chunks, None)) is not None:
        first = following
    note_waveform_file(first, path, losses)
    scale = intensity_scale(first)
    grid = grid_for(first.metadata.get("las_header"), outline.sample, losses)
    header = to_records(first.take(slice(1)), losses, (grid, scale))[0]

    def records() -> Iterator[object]:
        for chunk in itertools.chain([first], chunks):
            own, packed = to_records(chunk, losses, (grid, scale))
            if len(chunk) and own.point_format != header.point_format:
                raise FormatError(_MISMATCH)
            if [record.record_data_bytes() for record in own.vlrs if record.user_id == "LASF_Projection"] != projection:
                losses.add("the coordinate systems of all inputs but the first")
            yield packed

    projection = [record.record_data_bytes() for record in header.vlrs if record.user_id == "LASF_Projection"]
    write_records(stream, header, records(), compress)


def merge_outlines(outlines: list[Outline]) -> Outline:
    rows, exact, samples = zip(*outlines, strict=True)
    return Outline(sum(rows), all(exact), np.vstack(samples))
