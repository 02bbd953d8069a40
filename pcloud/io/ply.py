"""PLY: text or binary in, little-endian binary out, with every element and property."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from pcloud.base.arrays import Array, Ints
from pcloud.base.errors import FormatError, PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.core.polygons import Ragged, ranges, row_count, take_rows
from pcloud.core.subset import Subset
from pcloud.io.blocks import bytes_left, join
from pcloud.io.columns import Selection, from_columns, pack_records, to_columns
from pcloud.io.lines import BLOCK_BYTES, LineReader, open_utf8
from pcloud.io.losses import Losses, exactly_as, safe_comments, safe_word
from pcloud.io.ply_elements import Table, binary_blocks, join_tables, text_blocks
from pcloud.io.ply_header import TYPE_NAMES, Header, parse_header
from pcloud.io.polygons import attach_polygons, check_indices, polygons_of

_CORNER_LISTS = ("vertex_indices", "vertex_index")
_EDGE_ENDS = ("vertex1", "vertex2")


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
        if name in _CORNER_LISTS and isinstance(column, Ragged):
            rows, owners = new_rows(column.values), np.repeat(np.arange(len(stays)), column.sizes)
            sizes = np.bincount(owners[rows >= 0], minlength=len(stays))
            table[name] = Ragged(sizes, rows[rows >= 0].astype(np.int32))
        elif name in (*_CORNER_LISTS, *_EDGE_ENDS) and isinstance(column, np.ndarray):
            table[name] = rows = new_rows(column).astype(np.int32)
            stays &= rows >= 0
    return {name: take_rows(column, stays) for name, column in table.items()}


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud]:
    """The vertices in blocks; or, without a size, the whole file as one."""
    vertices, others = [], dict[str, list[Table]]()
    for header, name, table in _tables(path, size):
        if name == "vertex":
            columns = {key: values.rows() if isinstance(values, Ragged) else values for key, values in table.items()}
            vertices.append(from_columns(columns, selection, metadata=header.notes))
            if (colors := vertices[-1].colors) is not None and colors.dtype.kind == "f":
                vertices[-1].metadata["float_colors"] = True
            if size:
                yield vertices.pop()
        elif not size:
            others.setdefault(name, []).append(table)
    if not size:
        cloud = join(vertices)
        _attach_elements(cloud, {name: join_tables(tables) for name, tables in others.items()})
        _attach_grid(cloud)
        yield cloud


def _tables(path: Path, size: int | None) -> Iterator[tuple[Header, str, Table]]:
    with open_utf8(path) as stream:
        start = stream.read(BLOCK_BYTES)
        header = parse_header(start)
        reader = LineReader(stream, start[header.length :], header.lines)
        if not header.is_text:
            if not stream.seekable():
                raise FormatError("this binary PLY file was damaged by being saved as UTF-16 text")
            stream.seek(header.length - len(start), 1)
        for element in (element for element in header.elements if element.properties):
            for table in text_blocks(reader, element) if header.is_text else binary_blocks(stream, element, size):
                yield header, element.name, table
        if reader.peek() if header.is_text else bytes_left(stream) > 2:
            warnings.warn(f"{path}: there is more data than the header declares; it is left out", PcloudWarning, 2)


def _attach_elements(cloud: PointCloud, elements: dict[str, Table]) -> None:
    elements = {name: table for name, table in elements.items() if row_count(next(iter(table.values())))}
    for name in ("face", "tristrips"):
        table = elements.get(name, {})
        corners = next((key for key in _CORNER_LISTS if isinstance(table.get(key), Ragged)), None)
        if corners and cloud.faces is None:
            polygons: Any = elements.pop(name).pop(corners)
            if name == "tristrips":
                polygons = Ragged.of(_unstrip(polygons))
            attach_polygons(cloud, polygons, table)
    edges: Any = elements.get("edge", {})
    if all(isinstance(edges.get(end), np.ndarray) for end in _EDGE_ENDS):
        ends = np.column_stack([edges[end] for end in _EDGE_ENDS])
        cloud.metadata["edges"] = check_indices(ends, len(cloud), "edge")
        if len(edges) == 2:
            del elements["edge"]
    if elements:
        cloud.metadata["ply_elements"] = Elements(elements)


def _unstrip(strips: Ragged) -> Ints:
    """Triangles from strips, which -1 restarts and whose winding alternates."""
    corners = np.insert(strips.values.astype(np.int64), np.cumsum(strips.sizes), -1)
    places = np.arange(len(corners))
    odd = (places - np.maximum.accumulate(np.where(corners == -1, places + 1, 0)))[:-2] % 2 == 1
    first, second, third = corners[:-2], corners[1:-1], corners[2:]
    triangles = np.column_stack([np.where(odd, second, first), np.where(odd, first, second), third])
    return triangles[(triangles != -1).all(axis=1) & (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]


def _attach_grid(cloud: PointCloud) -> None:
    """PCL and range scanners give an organised scan's size as obj_info."""
    lines = cloud.metadata.get("obj_info", [])
    sizes = {found[1]: found for line in lines if (found := re.fullmatch(r"num_(cols|rows)\s+([0-9]{1,12})", line))}
    if len(sizes) == 2 and int(sizes["cols"][2]) * int(sizes["rows"][2]) == len(cloud) and int(sizes["rows"][2]) > 1:
        cloud.metadata |= {"width": int(sizes["cols"][2]), "height": int(sizes["rows"][2])}
        cloud.metadata["obj_info"] = [line for line in lines if line not in (sizes["cols"][0], sizes["rows"][0])]
        if not cloud.metadata["obj_info"]:
            del cloud.metadata["obj_info"]


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses) -> None:
    # Open3D divides any colour by 255, so floats stay only where a PLY file had them.
    if cloud.colors is not None and cloud.colors.dtype.kind == "f" and not cloud.metadata.get("float_colors"):
        cloud = cloud.replace(colors=losses.colors_as(cloud.colors, np.uint8))
    elements = fit_elements(cloud, losses)
    stream.write(encode_header(cloud, elements, len(cloud)))
    for table in elements.values():
        stream.write(encode(table).data)


def encode_header(cloud: PointCloud, elements: dict[str, Table], vertex_count: int) -> bytes:
    grid = cloud.grid
    notes = [*cloud.metadata.get("obj_info", []), *([f"num_cols {grid[0]}", f"num_rows {grid[1]}"] if grid else [])]
    header = ["ply", "format binary_little_endian 1.0"]
    header += [f"comment {line}" for line in safe_comments(cloud.metadata.get("comments", []))]
    header += [f"obj_info {line}" for line in safe_comments(notes)]
    for name, table in elements.items():
        count = vertex_count if name == "vertex" else row_count(next(iter(table.values())))
        header.append(f"element {safe_word(name)} {count}")
        header += [f"property {_type_name(column)} {key}" for key, column in table.items()]
    return "\n".join([*header, "end_header\n"]).encode()


def fit_elements(cloud: PointCloud, losses: Losses) -> dict[str, Table]:
    kept = ("comments", "obj_info", "polygons", "face_attributes", "edges", "ply_elements")
    losses.keep_only(cloud, "normals", "colors", "faces", "attributes", *kept, "height" if cloud.grid else "")
    if cloud.colors is not None and cloud.colors.dtype.str[1:] not in TYPE_NAMES:
        cloud = cloud.replace(colors=cloud.colors.astype(np.float64))
    vertex = Table(to_columns(cloud))
    elements = {"vertex": vertex | losses.fit_columns(cloud.attributes, vertex, _storable)}
    polygons, attributes = polygons_of(cloud)
    if len(polygons.sizes):
        corners = Ragged(polygons.sizes, polygons.values.astype(np.int32))
        elements["face"] = {_CORNER_LISTS[0]: corners, **losses.fit_columns(attributes, _CORNER_LISTS, _storable)}
    for name, table in cloud.metadata.get("ply_elements", {}).items():
        if fitted := losses.fit_columns(table, (), _storable):
            elements.setdefault(name, fitted)
    if "edges" in cloud.metadata:
        ends = np.asarray(cloud.metadata["edges"], dtype=np.int32).T
        others = {key: column for key, column in elements.get("edge", {}).items() if row_count(column) == ends.shape[1]}
        elements["edge"] = others | dict(zip(_EDGE_ENDS, ends, strict=True))
    return elements


def _storable(column: Array | Ragged) -> Array | Ragged | None:
    if isinstance(column, np.ndarray):
        if column.ndim == 1 and not (column.dtype == object and all(isinstance(row, np.ndarray) for row in column)):
            return exactly_as(column, "u1 i1 i2 u2 i4 u4 f4 f8")
        column = Ragged.of(column)
    values = exactly_as(column.values, "u1 i1 i2 u2 i4 u4 f4 f8")
    return None if values is None else Ragged(column.sizes, values)


def _size_type(column: Ragged) -> np.dtype[np.generic]:
    return np.dtype("u1" if column.sizes.max(initial=0) < 256 else "<u4")


def _type_name(column: Array | Ragged) -> str:
    if isinstance(column, Ragged):
        return f"list {TYPE_NAMES[_size_type(column).str[1:]]} {TYPE_NAMES[column.values.dtype.str[1:]]}"
    return TYPE_NAMES[column.dtype.str[1:]]


def encode(table: Table) -> Array:
    parts: list[Array | Ragged] = []
    for column in table.values():
        if isinstance(column, Ragged):
            even = not len(column.sizes) or column.sizes.min() == column.sizes.max()
            parts += [column.sizes.astype(_size_type(column)), column.rows() if even else column]
        else:
            parts.append(column)
    if not any(isinstance(part, Ragged) for part in parts):
        return pack_records({str(number): np.asarray(part) for number, part in enumerate(parts)}).view(np.uint8)
    lists = [part if isinstance(part, Ragged) else Ragged.of(part) for part in parts]
    lengths = np.column_stack([part.sizes * part.values.itemsize for part in lists])
    starts = np.cumsum(lengths).reshape(lengths.shape) - lengths
    raw = np.empty(lengths.sum(), dtype=np.uint8)
    for number, part in enumerate(lists):
        little = np.ascontiguousarray(part.values, part.values.dtype.newbyteorder("<"))
        raw[ranges(starts[:, number], lengths[:, number])] = little.view(np.uint8)
    return raw
