"""Writing PLY, LAS or LAZ in parts: each is a whole file, written chunk by chunk, and then they are joined."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud
from pcloud.core.polygons import take_rows
from pcloud.io.catalog import find_format
from pcloud.io.cells.lines import BLOCK_BYTES
from pcloud.io.exemplars import Exemplars, merge_exemplars, padded
from pcloud.io.formats.ply import writer as ply
from pcloud.io.formats.ply.header import parse_header
from pcloud.io.joining import MISMATCH, Joined, Span
from pcloud.io.losses import Losses


class Outline(NamedTuple):
    """What a header must know before the first chunk."""

    rows: int  # at most
    fits_float32: bool
    sample: Floats  # of finite points, with the corners of their box
    exemplars: Exemplars


class Plan(NamedTuple):
    """What all parts of one file have to agree on."""

    target: Path
    fits_float32: bool
    exemplars: Exemplars
    las_scales: tuple[Any, Any] | None  # the grid and the intensity's range; None for PLY


def merge_outlines(outlines: list[Outline]) -> Outline:
    rows, exact, samples, exemplars = zip(*outlines, strict=True)
    return Outline(sum(rows), all(exact), np.vstack(samples), merge_exemplars(exemplars))


def check_streamable(path: Path) -> None:
    if find_format(path, None, writing=True).module_name not in ("ply", "las"):
        raise FormatError(f"{path}: tiles can be written only as PLY, LAS or LAZ")


def plan_file(target: Path, chunks: Iterator[PointCloud], outline: Outline, losses: Losses) -> Plan:
    """At most the first of the chunks is read."""
    if find_format(target, None, writing=True).module_name == "ply":
        return Plan(target, outline.fits_float32, outline.exemplars, None)
    from pcloud.io.formats.las.records import grid_for, intensity_scale
    from pcloud.io.formats.las.writer import note_waveform_file

    note_waveform_file(first := next(chunks), target, losses)
    grid = grid_for(first.metadata.get("las_header"), outline.sample, losses)
    return Plan(
        target, outline.fits_float32, outline.exemplars, (grid, intensity_scale(padded(first, outline.exemplars)))
    )


def write_part(stream: IO[bytes], plan: Plan, chunks: Iterator[PointCloud], losses: Losses) -> None:
    """There must be at least one chunk."""
    (_write_ply if plan.las_scales is None else _write_las)(stream, plan, chunks, losses)


def join_parts(plan: Plan, paths: list[Path], losses: Losses) -> Joined:
    if plan.las_scales is not None:
        from pcloud.io.formats.las.joining import join_files

        return join_files(paths, losses)
    heads, spans, rows = [], [], 0
    for path in paths:
        with path.open("rb") as stream:
            header = parse_header(start := stream.read(BLOCK_BYTES))
        if header.elements[0].size or (path == paths[-1] and not rows):
            heads.append(start[: header.length])
            spans.append(Span(path, header.length, path.stat().st_size - header.length))
            rows += header.elements[0].size
    if any(_properties(head) != _properties(heads[0]) for head in heads):
        raise FormatError(MISMATCH)
    return Joined(_with_count(heads[0], b"%d" % rows), spans, b"")


def _with_exemplars(chunks: Iterator[PointCloud], exemplars: Exemplars) -> Iterator[tuple[PointCloud, int]]:
    """Each chunk that has rows, with those of ``exemplars`` after them, and its own count; or else one empty chunk."""
    has_rows = False
    for chunk in chunks:
        if len(chunk):
            has_rows = True
            yield padded(chunk, exemplars), len(chunk)
    if not has_rows:
        yield chunk, 0


def _write_ply(stream: IO[bytes], plan: Plan, chunks: Iterator[PointCloud], losses: Losses) -> None:
    header, rows = b"", 0
    for chunk, count in _with_exemplars(chunks, plan.exemplars):
        rows += count
        elements = ply.fit_elements(chunk, losses, None, is_chunk=True)
        elements["vertex"] |= zip("xyz", chunk.points.astype("f4" if plan.fits_float32 else "f8").T, strict=False)
        if not header:
            stream.write(_with_count(header := ply.encode_header(chunk, elements, 0), b"%020d" % 0))
        elif _properties(header) != _properties(ply.encode_header(chunk, elements, 0)):
            raise FormatError(MISMATCH)
        is_own = np.arange(len(chunk)) < count
        own = {
            name: column[:count] if isinstance(column, np.ndarray) else take_rows(column, is_own)
            for name, column in elements["vertex"].items()
        }
        stream.write(ply.encode(own).data)
    stream.seek(0)
    stream.write(_with_count(header, b"%-20d" % rows))


def _with_count(header: bytes, count: bytes) -> bytes:
    return re.sub(rb"(?<=\nelement vertex )[^\n]*", count, header, count=1)


def _properties(header: bytes) -> list[bytes]:
    return [line for line in header.splitlines() if line.startswith(b"property")]


def _write_las(stream: IO[bytes], plan: Plan, chunks: Iterator[PointCloud], losses: Losses) -> None:
    from pcloud.io.formats.las.records import to_records, with_coordinates
    from pcloud.io.formats.las.writer import write_records

    finite = _with_exemplars((with_coordinates(chunk, losses) for chunk in chunks), plan.exemplars)
    converted = ((*to_records(chunk, losses, plan.las_scales), count) for chunk, count in finite)
    header = (first := next(converted))[0]

    def records() -> Iterator[object]:
        for own, packed, count in itertools.chain([first], converted):
            if own.point_format != header.point_format:
                raise FormatError(MISMATCH)
            yield packed[:count]

    compress = find_format(plan.target, None, writing=True).write_options.get("compress", False)
    write_records(stream, header, records(), compress, losses)
