"""Writing PLY: little-endian binary, in the forms that other programs look for."""

import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from pcloud.base.arrays import Array
from pcloud.core.cloud import PointCloud
from pcloud.core.polygons import Ragged, ranges, row_count
from pcloud.io.columns import pack_records, to_columns
from pcloud.io.formats.ply import CORNER_LISTS, EDGE_ENDS, TWIN_PREFIX, WIDE_CHANNELS
from pcloud.io.formats.ply.elements import Table
from pcloud.io.formats.ply.header import TYPE_NAMES, Comments
from pcloud.io.links import Links
from pcloud.io.losses import Losses, exactly_as, safe_comments, safe_word
from pcloud.io.polygons import polygons_of

_TEXTURE_FILE = re.compile(r"(\s*TextureFile\s+)(.*\S)", re.IGNORECASE)
_TEXTURE_PAIRS = ({"s", "t"}, {"u", "v"}, {"texture_u", "texture_v"})


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses, *, links: Links, scalar_fields: bool | None) -> None:
    elements = fit_elements(cloud, losses, scalar_fields, is_chunk=False)
    stream.write(encode_header(cloud, elements, len(cloud), links))
    for table in elements.values():
        stream.write(encode(table).data)


def _comment_lines(comments: list[str], links: Links | None) -> Iterator[str]:
    """Some readers take only ASCII, so other letters are escaped unless they name a file, or a PLY file had them."""
    for line in safe_comments(comments):
        if found := _TEXTURE_FILE.match(line):
            yield found[1] + links.carry(getattr(comments, "folder", None), found[2]) if links else line
        else:
            yield line if isinstance(comments, Comments) else line.encode("ascii", "backslashreplace").decode()


def encode_header(
    cloud: PointCloud, elements: dict[str, Table], vertex_count: int, links: Links | None = None
) -> bytes:
    grid = cloud.grid
    notes = [*cloud.metadata.get("obj_info", []), *([f"num_cols {grid[0]}", f"num_rows {grid[1]}"] if grid else [])]
    header = ["ply", "format binary_little_endian 1.0"]
    header += [f"comment {line}" for line in _comment_lines(cloud.metadata.get("comments", []), links)]
    header += [f"obj_info {line}" for line in safe_comments(notes)]
    for name, table in elements.items():
        count = vertex_count if name == "vertex" else row_count(next(iter(table.values())))
        header.append(f"element {safe_word(name)} {count}")
        header += [f"property {_type_name(column)} {key}" for key, column in table.items()]
    return "\n".join([*header, "end_header\n"]).encode(errors="surrogateescape")


def fit_elements(cloud: PointCloud, losses: Losses, scalar_fields: bool | None, *, is_chunk: bool) -> dict[str, Table]:
    kept = ("comments", "obj_info", "polygons", "face_attributes", "edges", "ply_elements")
    losses.keep_only(cloud, "normals", "colors", "faces", "attributes", *kept, "height" if cloud.grid else "")
    colors, wide = _fit_colors(cloud, losses, is_chunk)
    vertex = Table(to_columns(cloud.replace(colors=colors, faces=None))) | wide
    fields = losses.fit_columns(cloud.attributes, vertex, _storable)
    polygons, attributes = polygons_of(cloud, losses)
    texture = {name for pair in _TEXTURE_PAIRS if pair <= fields.keys() and len(polygons.sizes) for name in pair}
    vertex |= {name: _as_texture(column, losses) if name in texture else column for name, column in fields.items()}
    plain = {*texture, *(cloud.metadata.get("ply_plain_names", ()) if scalar_fields is None else ())}
    for name, column in fields.items() if scalar_fields is not False else ():
        if isinstance(column, np.ndarray) and name not in plain and not name.lower().startswith("scalar"):
            vertex.setdefault(TWIN_PREFIX + name, column)
    elements = {"vertex": vertex}
    if len(polygons.sizes):
        corners = Ragged(polygons.sizes, polygons.values.astype(np.int32))
        attributes |= {name: _as_texture(attributes[name], losses) for name in ("texcoord",) if name in attributes}
        elements["face"] = {CORNER_LISTS[0]: corners, **losses.fit_columns(attributes, CORNER_LISTS, _storable)}
    for name, table in cloud.metadata.get("ply_elements", {}).items():
        if fitted := losses.fit_columns(table, (), _storable):
            if name in elements:
                losses.add(f"the second element {name!r}")
            elements.setdefault(name, fitted)
    if "edges" in cloud.metadata:
        ends = np.asarray(cloud.metadata["edges"], dtype=np.int32).T
        others = {key: column for key, column in elements.get("edge", {}).items() if row_count(column) == ends.shape[1]}
        elements["edge"] = others | dict(zip(EDGE_ENDS, ends, strict=True))
    return elements


def _fit_colors(cloud: PointCloud, losses: Losses, is_chunk: bool) -> tuple[Array | None, Table]:
    """Bytes, which are all that most programs take, and any 16 bits beside them. Floats stay if a PLY file had them."""
    colors = cloud.colors
    if colors is None or colors.dtype == np.uint8:
        return colors, {}
    if colors.dtype.kind == "f":
        if not cloud.metadata.get("float_colors"):
            return losses.colors_as(colors, np.uint8), {}
        return colors if colors.dtype.str[1:] in TYPE_NAMES else colors.astype(np.float64), {}
    if colors.max(initial=0) <= 255:  # Many LAS files hold bytes in their 16 bits.
        colors = colors * np.uint16(257)
    is_needed = is_chunk or (colors % 257).any()  # A chunk cannot know what later ones hold.
    return (colors >> 8).astype(np.uint8), dict(zip(WIDE_CHANNELS, colors.T, strict=False)) if is_needed else {}


def _as_texture(column: Array | Ragged, losses: Losses) -> Array | Ragged:
    """MeshLab reads texture coordinates only as float32, which is good to a 200th of a pixel in an image of 65,536."""
    if isinstance(column, Ragged):
        return Ragged(column.sizes, np.asarray(_as_texture(column.values, losses)))
    if column.dtype != np.float64:
        return column
    with np.errstate(all="ignore"):
        narrow = column.astype(np.float32)
        is_close = np.allclose(narrow, column, rtol=0, atol=1e-6, equal_nan=True)
    if not is_close:
        losses.add("the texture coordinates' precision beyond 32 bits")
    return narrow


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
