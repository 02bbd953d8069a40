"""NumPy's NPZ: named arrays. What pcloud writes carries a version, and keeps the plain metadata too."""

import json
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud
from pcloud.core.column_names import find_axes
from pcloud.core.memory import require_memory
from pcloud.core.polygons import Ragged
from pcloud.core.subset import Subset
from pcloud.io.blocks import Unread
from pcloud.io.columns import Selection, from_columns, listed, narrowest_float
from pcloud.io.foreign import library_errors
from pcloud.io.formats.npy import array_to_cloud, read_header, storable
from pcloud.io.losses import Losses, Meaning, each_named
from pcloud.io.polygons import attach_polygons, check_indices

METADATA: dict[str, Meaning] = {"arrays": each_named("array")}
VERSION = 1
_POINTS = ("points", "xyz", "vertices", "positions", "pos", "coords", "coord", "pts", "verts", "arr_0")
_OWN = "pcloud_"
_AS_ARRAYS = ("viewpoint", "edges")
_AS_JSON = ("width", "height", "comments", "obj_info", "crs", "viewpoint_rotation")
_RESERVED = ("points", "normals", "colors", "faces", *(_OWN + key for key in ("version", "metadata", *_AS_ARRAYS)))


class OfTheWhole(dict[str, Array]):
    """Arrays that have no row for each point, such as a pose. Chunks do not repeat them."""

    def for_subset(self, subset: Subset) -> "OfTheWhole | None":
        if not subset.links or subset.is_whole:
            return self if subset.links else None
        stale = [
            name for name, one in self.items() if one.ndim and (one.dtype.kind in "iu" or one.size >= subset.count)
        ]
        subset.lost += [f"array {name!r}, which may refer to rows that are gone" for name in stale]
        return OfTheWhole({name: one for name, one in self.items() if name not in stale}) or None


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud | Unread]:
    arrays, unread = _read_arrays(path)
    yield from unread
    if (version := arrays.pop(_OWN + "version", np.array(VERSION))).tolist() != VERSION:
        raise FormatError(f"the file has version {version} of pcloud's NPZ layout; a newer pcloud is needed")
    own = {key: arrays.pop(_OWN + key) for key in (*_AS_ARRAYS, "metadata") if _OWN + key in arrays}
    cloud = _take_points(arrays, selection)
    _take_parts(arrays, cloud)
    with library_errors("NPZ"):
        cloud.metadata |= json.loads(str(own.pop("metadata", "{}"))) | own
    if "edges" in own:
        check_indices(own["edges"], len(cloud), "edge")
    cloud.attributes |= {name: array for name, array in arrays.items() if array.shape[:1] == (len(cloud),)}
    if others := {name: array for name, array in arrays.items() if name not in cloud.attributes}:
        cloud.metadata["arrays"] = OfTheWhole(others)
    yield cloud


def _read_arrays(path: Path) -> tuple[dict[str, Array], list[Unread]]:
    arrays, unread = {}, []
    with library_errors("NPZ"):
        archive = zipfile.ZipFile(path)
    with archive:
        require_memory(sum(member.file_size for member in archive.filelist), "its arrays", "save them as NPY")
        unread += [Unread("the archive's comment")] * bool(archive.comment)
        for member in archive.filelist:
            if not member.filename.endswith(".npy") or member.filename.removesuffix(".npy") in arrays:
                unread += [Unread(f"the archive's member {member.filename[:60]!r}")] * (not member.is_dir())
                continue
            with library_errors("NPZ"), archive.open(member) as stream:
                header = read_header(stream)
                if header.size > member.file_size or len(data := stream.read()) < header.size:
                    raise FormatError(f"the file is cut off: {member.filename!r} promises {header.size:,} bytes")
                values = np.frombuffer(data[: header.size], header.dtype).copy()
                arrays[member.filename.removesuffix(".npy")] = values.reshape(
                    header.shape, order="F" if header.by_column else "C"
                )
    return arrays, unread


def _take_points(arrays: dict[str, Array], selection: Selection) -> PointCloud:
    tables = {name.lower(): name for name, array in arrays.items() if array.ndim > 1 or array.dtype.names}
    if selection is not None and len(selection) == 1 and selection[0] in tables.values():
        return array_to_cloud(arrays.pop(str(selection[0])), None)
    columns = [name for name in arrays if name not in tables.values() and arrays[name].ndim == 1]
    axes = find_axes(columns) if selection is None else [name for name in columns if name in selection]
    known = next((tables[name] for name in _POINTS if name in tables), None)
    if axes and (known is None or selection):
        count = len(arrays[axes[0]])
        return from_columns({name: arrays.pop(name) for name in columns if len(arrays[name]) == count}, selection)
    if known is None and len(tables) != 1:
        raise FormatError(
            f"cannot tell which of {listed(list(arrays))} holds the points; name it with columns= or --columns"
        )
    return array_to_cloud(arrays.pop(known or next(iter(tables.values()))), selection)


def _take_parts(arrays: dict[str, Array], cloud: PointCloud) -> None:
    """An array with a usual name but an unusual shape or type stays an attribute."""
    for part, shapes in (("normals", [(3,)]), ("colors", [(3,), (4,)])):
        array = arrays.get(part, np.empty(0))
        is_usable = array.dtype.kind == "f" or (part == "colors" and array.dtype in (np.uint8, np.uint16))
        if is_usable and array.shape[1:] in shapes and len(array) == len(cloud):
            setattr(cloud, part, getattr(cloud.replace(**{part: arrays.pop(part)}), part))
    for name in ("faces", "triangles"):
        if name in arrays and arrays[name].ndim == 2 and arrays[name].dtype.kind in "iu" and cloud.faces is None:
            attach_polygons(cloud, Ragged.of(arrays.pop(name)))


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses) -> None:
    losses.keep_only(cloud, "normals", "colors", "faces", "attributes", "arrays", *_AS_ARRAYS, *_AS_JSON)
    parts = {
        "points": narrowest_float(cloud.points),
        "normals": cloud.normals,
        "colors": cloud.colors,
        "faces": cloud.faces,
    }
    arrays = {name: array for name, array in parts.items() if array is not None}
    arrays |= losses.fit_columns(
        cloud.metadata.get("arrays", {}) | cloud.attributes, _RESERVED, storable, clean=_member
    )
    arrays |= {_OWN + key: np.asarray(cloud.metadata[key]) for key in _AS_ARRAYS if key in cloud.metadata}
    if plain := {key: np.asarray(cloud.metadata[key]).tolist() for key in _AS_JSON if key in cloud.metadata}:
        arrays[_OWN + "metadata"] = np.array(json.dumps(plain))
    arrays[_OWN + "version"] = np.array(VERSION)
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _member(name: str) -> str:
    return name.translate(dict.fromkeys(b"\0/\\", "_"))
