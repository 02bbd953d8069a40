"""STL, through trimesh. Corners that are exactly equal become one vertex, in order of first use."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import trimesh

from pcloud.base.arrays import Floats
from pcloud.base.errors import ArgumentError, FormatError
from pcloud.core.cloud import PointCloud
from pcloud.core.distinct import distinct_points
from pcloud.io.columns import Selection
from pcloud.io.foreign import library_errors
from pcloud.io.lines import decode, open_utf8
from pcloud.io.losses import Losses

_HEADER_BYTES, _FACET_BYTES = 84, 50


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud]:
    corners, attributes = _read_corners(path)
    if not np.isfinite(corners).all():
        raise FormatError("a corner of a triangle is not a finite number")
    distinct = distinct_points(corners)
    faces = np.arange(len(corners)) if distinct.of_row is None else distinct.of_row
    metadata = {"face_attributes": {"attribute_bytes": attributes}} if attributes.any() else {}
    yield PointCloud(distinct.points, faces=faces.reshape(-1, 3), metadata=metadata)


def _read_corners(path: Path) -> tuple[Floats, np.typing.NDArray[np.uint16]]:
    """A binary file may begin with "solid" too; only its size tells. trimesh reads a cut-off one as empty."""
    with path.open("rb") as stream:
        start = stream.read(1024)
        promised = int.from_bytes(start[80:_HEADER_BYTES], "little")
        spare = path.stat().st_size - _HEADER_BYTES - promised * _FACET_BYTES
    with open_utf8(path) as stream:
        content = stream.read()
    if spare != 0 and re.match(rb"\s*solid", content, re.IGNORECASE) and b"\0" not in content[:1024]:
        return _text_corners(decode(content).lower()), np.empty(0, np.uint16)
    if spare < 0 or (spare > 0 and not promised):
        raise FormatError(
            f"the file is cut off or is no STL: it promises {promised:,} triangles, which its size does not fit"
        )
    with library_errors("STL"):
        whole = path.read_bytes()[: _HEADER_BYTES + promised * _FACET_BYTES]
        loaded = trimesh.exchange.stl.load_stl_binary(trimesh.util.wrap_as_stream(whole))
    attributes = loaded.get("face_attributes", {}).get("stl", np.empty(0, np.uint16))
    with np.errstate(invalid="ignore"):
        return np.array(loaded.get("vertices", []), dtype=np.float64).reshape(-1, 3), np.array(attributes)


def _text_corners(text: str) -> Floats:
    if not re.search(r"end\s*solid[^\r\n]*\s*\Z", text[-4096:].rstrip("\x1a")):
        raise FormatError("the file is cut off: it does not end with 'endsolid'")
    words = re.findall(
        r"^\s*vertex[ \t]+(\S+)[ \t]+(\S+)[ \t]+(\S+)", text.replace("\r", "\n").replace(",", "."), re.MULTILINE
    )
    if len(words) != 3 * len(re.findall(r"\bend\s*facet\b", text)):
        raise FormatError("the file is damaged: not every facet has three vertices")
    with library_errors("STL"):
        return np.array(words, dtype=np.float64).reshape(-1, 3)


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses) -> None:
    if cloud.faces is None:
        raise ArgumentError("STL holds only triangles, and this cloud has no faces; write PLY instead")
    losses.keep_only(cloud, "faces")
    if not np.array_equal(
        np.sort(np.unique(cloud.faces, return_index=True)[1]), np.unique(cloud.faces, return_index=True)[1]
    ):
        losses.add("the order of the vertices")
    if unused := len(cloud) - len(np.unique(cloud.faces)):
        losses.add(f"{unused:,} vertices that are in no face")
    stream.write(
        trimesh.exchange.stl.export_stl(
            trimesh.Trimesh(losses.float32_points(cloud.points), cloud.faces, process=False)
        )
    )
