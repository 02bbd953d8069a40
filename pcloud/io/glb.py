"""Binary glTF, through trimesh. All instances of all meshes are placed in the scene's frame."""

import json
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import trimesh

from pcloud.base.errors import ArgumentError, FormatError
from pcloud.core.cloud import PointCloud
from pcloud.io.columns import Selection, narrowest_float
from pcloud.io.foreign import library_errors
from pcloud.io.losses import Losses, exactly_as

_COMPRESSIONS = ("KHR_draco_mesh_compression", "EXT_meshopt_compression", "KHR_meshopt_compression")


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud]:
    with library_errors("GLB"):
        outline = _read_outline(path)
        _check_decodable(outline, path.stat().st_size)
        with path.open("rb") as stream:  # Without a path, trimesh cannot follow references to other files.
            scene = trimesh.load_scene(trimesh.util.wrap_as_stream(stream.read()), file_type="glb", process=False)
        cloud = PointCloud.of(scene)
    cloud.attributes = {
        name.removeprefix("_"): values[:, 0] if values.shape[1:] == (1,) else values
        for name, values in cloud.attributes.items()
    }
    if unread := [f"glTF {part}" for part in ("textures", "animations", "skins", "cameras") if outline.get(part)]:
        cloud.metadata["left_in_file"] = unread
    yield cloud


def _read_outline(path: Path) -> Any:
    with path.open("rb") as stream:
        magic, _, length, json_length, _ = struct.unpack("<4sIII4s", stream.read(20).ljust(20, b"\0"))
        if magic != b"glTF":
            raise FormatError("this is not a GLB file: it does not begin with 'glTF'")
        if max(length, json_length + 20) > path.stat().st_size:
            raise FormatError(f"the file is cut off: it promises {length:,} bytes, but holds {path.stat().st_size:,}")
        return json.loads(stream.read(json_length))


def _check_decodable(outline: Any, file_size: int) -> None:
    """trimesh fills in zeros for data that it cannot decode."""
    for name in _COMPRESSIONS:
        if name in outline.get("extensionsRequired", []):
            raise FormatError(f"cannot decode meshes that are compressed with {name}; export them uncompressed")
    for primitive in (primitive for mesh in outline.get("meshes", []) for primitive in mesh["primitives"]):
        positions = outline["accessors"][primitive["attributes"]["POSITION"]]
        if "bufferView" not in positions or "sparse" in positions or positions.get("normalized"):
            raise FormatError(
                "cannot decode positions that are compressed, sparse or normalised; export them as plain floats"
            )
    if any(accessor["count"] > file_size for accessor in outline.get("accessors", [])):
        raise FormatError("the file is damaged: it promises more values than it has bytes")


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses) -> None:
    if not len(cloud) or not np.isfinite(cloud.points).all():
        raise ArgumentError("GLB cannot hold an empty cloud or rows with NaN; write PLY instead")
    is_mesh = cloud.faces is not None and len(cloud.faces) > 0
    losses.keep_only(cloud, "colors", *(("faces", "normals", "attributes") if is_mesh else ()))
    # Positions are 32-bit, but the node's translation is not, so a survey keeps its precision.
    far = (
        narrowest_float(cloud.points).dtype != np.float32
        and np.abs(cloud.points).max() > 16 * np.ptp(cloud.points, axis=0).max()
    )
    origin = cloud.points.mean(axis=0).round() * far
    colors = None if cloud.colors is None else losses.colors_as(cloud.colors, np.uint8)
    local = PointCloud(losses.float32_points(cloud.points - origin), colors=colors)
    if is_mesh:
        local.faces, local.attributes = cloud.faces, losses.fit_columns(cloud.attributes, (), _storable)
        if cloud.normals is not None:
            missing = ~np.isfinite(cloud.normals).all(axis=1, keepdims=True)
            local.normals = np.where(missing, [0.0, 0.0, 1.0], cloud.normals)
            if missing.any():
                losses.add(f"{missing.sum():,} missing normals (now +z)")
    scene = trimesh.Scene()
    scene.add_geometry(local.to_trimesh(), transform=trimesh.transformations.translation_matrix(origin))
    stream.write(
        trimesh.exchange.gltf.export_glb(scene, include_normals=local.normals is not None, unitize_normals=False)
    )


def _storable(values: Any) -> Any:
    """glTF wants each value aligned to four bytes, which leaves 32-bit floats."""
    return exactly_as(values, "f4") if values.shape[1:] in ((), (2,), (3,), (4,)) else None
