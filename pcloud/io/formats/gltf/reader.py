"""Reading glTF."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pcloud.base.arrays import Array, Floats, Ints, unit_rows
from pcloud.base.errors import FormatError, PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.core.colors import convert_colors
from pcloud.core.memory import require_memory
from pcloud.io.blocks import Unread, join
from pcloud.io.columns import Selection
from pcloud.io.foreign import library_errors
from pcloud.io.formats.gltf.accessors import read_primitive
from pcloud.io.formats.gltf.colors import from_stored
from pcloud.io.formats.gltf.document import Document, read_document
from pcloud.io.formats.gltf.extensions import all_instances, has_gpu_instances, not_applied
from pcloud.io.formats.gltf.scene import Piece, Source, is_read, parts_beyond_the_cloud
from pcloud.io.polygons import check_indices, unstrip

POINTS, LINES, LINE_LOOP, LINE_STRIP, TRIANGLES, TRIANGLE_STRIP, TRIANGLE_FAN = range(7)
_UNDECODABLE = ("EXT_meshopt_compression", "KHR_meshopt_compression")


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud | Unread]:
    with library_errors("glTF"):
        document, spare = read_document(path)
        for name in set(_UNDECODABLE).intersection(document.tree.get("extensionsRequired", [])):
            raise FormatError(f"cannot decode meshes that are compressed with {name}; export them uncompressed")
        cloud = place_all(document)[0]
        cloud.metadata["gltf"] = Source(
            parts_beyond_the_cloud(document), None if has_gpu_instances(document.tree) else document
        )
        ignored = ", ".join(not_applied(document.tree))
    if ignored:
        message = f"{path}: the geometry may be out of place or shape, since this is not applied: {ignored}"
        warnings.warn(message, PcloudWarning, stacklevel=2)
    yield cloud
    if spare:
        yield Unread(f"{spare:,} bytes after the end of the GLB")


def place_all(document: Document) -> tuple[PointCloud, list[Piece]]:
    shapes: dict[tuple[int, int], PointCloud] = {}
    pieces, count = [], 0
    for instance in all_instances(document):
        for number, primitive in enumerate(document.tree["meshes"][instance.mesh]["primitives"]):
            if "POSITION" in primitive["attributes"]:
                if (instance.mesh, number) not in shapes:
                    shapes[instance.mesh, number] = _shape_of(document, primitive)
                pieces.append(
                    Piece(instance, number, slice(count, count := count + len(shapes[instance.mesh, number])))
                )
                require_memory(200 * count, "its instances", "export fewer of them")
    placed = [_placed(shapes[piece.instance.mesh, piece.primitive], piece.instance.pose) for piece in pieces]
    return _joined(placed, pieces) if placed else PointCloud(np.empty((0, 3))), pieces


def _shape_of(document: Document, primitive: dict[str, Any]) -> PointCloud:
    tables, indices = read_primitive(document, primitive, list(filter(is_read, primitive["attributes"])))
    cloud = PointCloud(tables.pop("POSITION"), tables.pop("NORMAL", None), tables.pop("COLOR_0", None))
    cloud.colors = None if cloud.colors is None else from_stored(cloud.colors, document.tree)
    if (texture := tables.pop("TEXCOORD_0", None)) is not None:  # Other formats count t from the bottom.
        cloud.attributes |= {"s": texture[:, 0].astype(np.float64), "t": 1 - texture[:, 1].astype(np.float64)}
    for name, values in tables.items():
        cloud.attributes[name if name[1:] in cloud.attributes else name[1:]] = (
            values[:, 0] if values.shape[1] == 1 else values
        )
    order = np.arange(len(cloud)) if indices is None else check_indices(indices, len(cloud), "a primitive's")
    mode = primitive.get("mode", TRIANGLES)
    if mode in (LINES, LINE_LOOP, LINE_STRIP):
        cloud.metadata["edges"] = _edges(mode, order)
    elif mode != POINTS:
        cloud.faces = _faces(mode, order)
    return cloud.replace()


def _edges(mode: int, order: Ints) -> Ints:
    if mode == LINES:
        return order[: len(order) // 2 * 2].reshape(-1, 2)
    order = np.append(order, order[:1]) if mode == LINE_LOOP else order
    return np.column_stack([order[:-1], order[1:]])


def _faces(mode: int, order: Ints) -> Ints:
    if mode == TRIANGLES:
        return order[: len(order) // 3 * 3].reshape(-1, 3)
    if mode == TRIANGLE_STRIP:
        return unstrip(order)
    if mode == TRIANGLE_FAN:
        return np.column_stack([order[:1].repeat(len(order[2:])), order[1:-1], order[2:]])
    raise FormatError(f"the file is damaged: there is no primitive mode {mode!r}")


def _placed(shape: PointCloud, pose: Floats) -> PointCloud:
    if np.array_equal(pose, np.eye(4)):
        return shape.replace()
    with np.errstate(all="ignore"):
        placed = shape.replace(points=shape.points @ pose[:3, :3].T + pose[:3, 3])
    if shape.normals is not None:
        placed.normals = unit_rows(shape.normals @ np.linalg.pinv(pose[:3, :3]))
    if shape.faces is not None and np.linalg.det(pose[:3, :3]) < 0:
        placed.faces = shape.faces[:, ::-1]
    return placed


def _joined(placed: list[PointCloud], pieces: list[Piece]) -> PointCloud:
    """A primitive without colours is white, as glTF shows it."""
    colored = [one.colors for one in placed if one.colors is not None]
    if colored:
        dtype = np.result_type(*colored)
        tables = [np.full((len(one), 4), 255, np.uint8) if one.colors is None else one.colors for one in placed]
        is_opaque = all((with_alpha(table)[:, 3] == _opaque(table)).all() for table in tables)
        for one, table in zip(placed, tables, strict=True):
            one.colors = convert_colors(with_alpha(table), dtype)[:, : 3 if is_opaque else 4]
    faces = [one.faces + piece.rows.start for one, piece in zip(placed, pieces, strict=True) if one.faces is not None]
    edges = [
        one.metadata.pop("edges") + piece.rows.start for one, piece in zip(placed, pieces, strict=True) if one.metadata
    ]
    return join(placed).replace(
        faces=np.concatenate(faces) if faces else None, metadata={"edges": np.concatenate(edges)} if edges else {}
    )


def _opaque(colors: Array) -> int:
    return 1 if colors.dtype.kind == "f" else int(np.iinfo(colors.dtype).max)


def with_alpha(colors: Array) -> Array:
    return np.pad(colors, ((0, 0), (0, 4 - colors.shape[1])), constant_values=_opaque(colors))
