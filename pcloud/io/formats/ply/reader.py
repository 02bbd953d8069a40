"""Reading PLY."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from pcloud.base.arrays import Array, Ints
from pcloud.base.errors import FormatError, PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.core.polygons import Ragged, row_count, take_rows
from pcloud.core.subset import Subset
from pcloud.io.blocks import Unread, bytes_left, join
from pcloud.io.cells.lines import BLOCK_BYTES, LineReader, open_utf8
from pcloud.io.columns import Selection, from_columns
from pcloud.io.formats.ply import CORNER_LISTS, EDGE_ENDS, TWIN_PREFIX, WIDE_CHANNELS
from pcloud.io.formats.ply.elements import Table, binary_blocks, join_tables, text_blocks
from pcloud.io.formats.ply.header import Comments, Header, parse_header
from pcloud.io.polygons import attach_polygons, check_indices, unstrip

_TWIN_ROWS = 1 << 16


class Elements(dict[str, Table]):
    """The elements other than vertices and faces. Some name vertices, as a range scanner's grid does."""

    def for_subset(self, subset: Subset) -> "Elements | None":
        if not subset.links:
            return None
        return Elements({name: _renumbered(table, subset) for name, table in self.items()})


def _renumbered(table: Table, subset: Subset) -> Table:
    """An edge goes with either of its ends; a list only loses the vertices that are gone."""
    table = dict(table)

    def new_rows(rows: Array) -> Ints:
        return np.append(subset.new_rows, -1)[np.where((rows >= 0) & (rows < subset.count), rows, -1).astype(np.int64)]

    stays = np.ones(row_count(next(iter(table.values()))), dtype=bool)
    for name, column in table.items():
        if name in CORNER_LISTS and isinstance(column, Ragged):
            rows, owners = new_rows(column.values), np.repeat(np.arange(len(stays)), column.sizes)
            sizes = np.bincount(owners[rows >= 0], minlength=len(stays))
            table[name] = Ragged(sizes, rows[rows >= 0].astype(np.int32))
        elif name in (*CORNER_LISTS, *EDGE_ENDS) and isinstance(column, np.ndarray):
            table[name] = rows = new_rows(column).astype(np.int32)
            stays &= rows >= 0
    return {name: take_rows(column, stays) for name, column in table.items()}


def blocks(
    path: Path, selection: Selection, size: int | None, rows: slice | None = None
) -> Iterator[PointCloud | Unread]:
    """The vertices in blocks; or, without a size, the whole file as one."""
    vertices, others, twins = [], dict[str, list[Table]](), None
    if rows is not None:  # All ranges must take the same attributes for twins.
        start = next(item for item in _range_tables(path, _TWIN_ROWS, slice(_TWIN_ROWS)) if isinstance(item, tuple))
        twins = _find_twins(_to_cloud(start[2], selection, start[0], path))
    for item in _tables(path, size) if rows is None else _range_tables(path, size, rows):
        if isinstance(item, Unread):
            yield item
        elif item[1] == "vertex":
            vertices.append(_to_cloud(item[2], selection, item[0], path))
            if size:
                twins = _find_twins(vertices[0]) if twins is None else twins
                yield from _without_twins(vertices.pop(), twins)
        elif not size:
            others.setdefault(item[1], []).append(item[2])
    if not size:
        cloud = join(vertices)
        _attach_grid(cloud)
        yield from _attach_elements(cloud, {name: join_tables(tables) for name, tables in others.items()})
        yield from _without_twins(cloud, _find_twins(cloud))


def _to_cloud(table: Table, selection: Selection, header: Header, path: Path) -> PointCloud:
    columns = {key: values.rows() if isinstance(values, Ragged) else values for key, values in table.items()}
    cloud = from_columns(columns, selection, metadata=header.notes)
    if "comments" in cloud.metadata:
        cloud.metadata["comments"] = Comments(cloud.metadata["comments"], path.resolve().parent)
    if cloud.colors is not None and cloud.colors.dtype.kind == "f":
        cloud.metadata["float_colors"] = True
    elif cloud.colors is not None and set(names := WIDE_CHANNELS[: cloud.colors.shape[1]]) <= cloud.attributes.keys():
        wide = np.column_stack([cloud.attributes[name] for name in names])
        if wide.dtype == np.uint16 and np.array_equal(wide >> 8, cloud.colors):  # Or another program has repainted it.
            cloud.colors, cloud.attributes = (
                wide,
                {key: one for key, one in cloud.attributes.items() if key not in names},
            )
    return cloud


def _is_repeated(cloud: PointCloud, name: str) -> bool:
    values, twin = cloud.attributes[name], cloud.attributes.get(TWIN_PREFIX + name)
    return twin is not None and twin.dtype == values.dtype != object and np.array_equal(values, twin, equal_nan=True)


def _find_twins(cloud: PointCloud) -> list[str]:
    """The attributes that are repeated for CloudCompare."""
    return [name for name in cloud.attributes if _is_repeated(cloud, name)]


def _without_twins(cloud: PointCloud, twins: list[str]) -> Iterator[PointCloud | Unread]:
    for name in twins:
        if not _is_repeated(cloud, name):
            yield Unread(f"attribute {TWIN_PREFIX + name!r}, which only begins as a copy of {name!r}")
    cloud.attributes = {
        key: one for key, one in cloud.attributes.items() if key not in [TWIN_PREFIX + name for name in twins]
    }
    if plain := [name for name, values in cloud.attributes.items() if name not in twins and values.ndim == 1]:
        cloud.metadata["ply_plain_names"] = plain
    yield cloud


def _tables(path: Path, size: int | None) -> Iterator[tuple[Header, str, Table] | Unread]:
    with open_utf8(path) as stream:
        start = stream.read(BLOCK_BYTES)
        header = parse_header(start)
        reader = LineReader(stream, start[header.length :], header.lines)
        if not header.is_text:
            if not stream.seekable():
                raise FormatError("this binary PLY file was damaged by being saved as UTF-16 text")
            stream.seek(header.length - len(start), 1)
        for element in header.elements:
            if element.size and not element.properties:
                yield Unread(f"element {element.name!r}, which has no properties")
            elif element.properties:
                for table in text_blocks(reader, element) if header.is_text else binary_blocks(stream, element, size):
                    yield header, element.name, table
        if not header.is_text:
            yield from _after_the_end(stream, path)
            return
        if reader.peek():
            _warn_of_more(path)
        yield from reader.leftovers()


def _warn_of_more(path: Path) -> None:
    warnings.warn(f"{path}: there is more data than the header declares; it is left out", PcloudWarning, 3)


def _after_the_end(stream: IO[bytes], path: Path) -> Iterator[Unread]:
    if bytes_left(stream) > 2 or stream.read().strip():
        _warn_of_more(path)
        yield Unread("the bytes after those that the header declares")


def has_ranges(path: Path) -> bool:
    """Whether rows can be read without those before them: all records are vertices, of one length."""
    with path.open("rb") as stream:
        if not (start := stream.read(BLOCK_BYTES)).startswith(b"ply"):
            return False
    header = parse_header(start)
    filled = [element for element in header.elements if element.size]
    if header.is_text or [element.name for element in filled] != ["vertex"] or not filled[0].properties:
        return False
    properties = filled[0].properties
    if any(
        kind.dtype.kind == "f" and name.lower().endswith(("red", "green", "blue")) for name, kind in properties.items()
    ):
        return False  # The scale of such colours shows only in their values, and a range may be dark.
    return all(kind.size_dtype is None for kind in properties.values())


def _range_tables(path: Path, size: int | None, rows: slice) -> Iterator[tuple[Header, str, Table] | Unread]:
    with path.open("rb") as stream:
        header = parse_header(stream.read(BLOCK_BYTES))
        element = next(element for element in header.elements if element.size)
        wanted, length = range(element.size)[rows], sum(kind.dtype.itemsize for kind in element.properties.values())
        if (held := (path.stat().st_size - header.length) // length) < element.size:
            raise FormatError(f"the file is cut off: it promises {element.size:,} vertex rows, but holds {held:,}")
        stream.seek(header.length + wanted.start * length)
        for table in binary_blocks(stream, element._replace(size=len(wanted)), size):
            yield header, element.name, table
        if wanted.stop == element.size:
            yield from _after_the_end(stream, path)


def _attach_elements(cloud: PointCloud, elements: dict[str, Table]) -> Iterator[Unread]:
    elements = {name: table for name, table in elements.items() if row_count(next(iter(table.values())))}
    for name in ("face", "tristrips"):
        table = elements.get(name, {})
        corners = next((key for key in CORNER_LISTS if isinstance(table.get(key), Ragged)), None)
        if corners and cloud.faces is None:
            polygons: Any = elements.pop(name).pop(corners)
            if name == "tristrips":
                polygons = Ragged.of(unstrip(np.insert(polygons.values.astype(np.int64), polygons.sizes.cumsum(), -1)))
                yield from (Unread(f"the strips' property {key!r}") for key in table)
                table = {}
            attach_polygons(cloud, polygons, table)
    edges: Any = elements.get("edge", {})
    if all(isinstance(edges.get(end), np.ndarray) for end in EDGE_ENDS):
        ends = np.column_stack([edges[end] for end in EDGE_ENDS])
        cloud.metadata["edges"] = check_indices(ends, len(cloud), "edge")
        if len(edges) == 2:
            del elements["edge"]
    if elements:
        cloud.metadata["ply_elements"] = Elements(elements)


def _attach_grid(cloud: PointCloud) -> None:
    """PCL and range scanners give an organised scan's size as obj_info."""
    lines = cloud.metadata.get("obj_info", [])
    sizes = {found[1]: found for line in lines if (found := re.fullmatch(r"num_(cols|rows)\s+([0-9]{1,12})", line))}
    if len(sizes) == 2 and int(sizes["cols"][2]) * int(sizes["rows"][2]) == len(cloud) and int(sizes["rows"][2]) > 1:
        cloud.metadata |= {"width": int(sizes["cols"][2]), "height": int(sizes["rows"][2])}
        cloud.metadata["obj_info"] = [line for line in lines if line not in (sizes["cols"][0], sizes["rows"][0])]
        if not cloud.metadata["obj_info"]:
            del cloud.metadata["obj_info"]
