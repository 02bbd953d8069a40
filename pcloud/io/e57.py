"""ASTM E57, through pye57's binding of libE57Format. All scans are placed in the file's frame."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from pcloud.base.arrays import Array, Floats
from pcloud.base.errors import FormatError, import_extra
from pcloud.core.cloud import PointCloud
from pcloud.io.columns import Selection
from pcloud.io.foreign import library_errors

_POINTS_AT_ONCE = 1 << 18
_CARTESIAN = ("cartesianX", "cartesianY", "cartesianZ")
_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
_COLORS = ("colorRed", "colorGreen", "colorBlue")
_NORMALS = ("nor:normalX", "nor:normalY", "nor:normalZ")
_INTEGER_TYPES = (np.uint8, np.int8, np.uint16, np.int16, np.int32, np.uint32, np.int64)


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud]:
    library = import_extra("pye57", "e57", "Reading E57").libe57
    with library_errors("E57"):
        file = library.ImageFile(str(path), "r")
        try:
            yield from _scans(library, file, path.stat().st_size)
        finally:
            file.close()


def _scans(library: Any, file: Any, file_size: int) -> Iterator[PointCloud]:
    root = file.root()
    scans = [root["data3D"][number] for number in range(len(root["data3D"]))] if root.isDefined("data3D") else []
    metadata: dict[str, Any] = {"left_in_file": ["the names, dates and other descriptions of the E57 scans"]}
    if root.isDefined("images2D") and len(root["images2D"]):
        metadata["left_in_file"].append("the E57 images")
    if root.isDefined("coordinateMetadata") and root["coordinateMetadata"].value():
        metadata["crs"] = root["coordinateMetadata"].value()
    # An unstructured cloud without a pose was exported from elsewhere, and its origin is no scanner.
    has_scanners = any(_is_from_scanner(library, scan) for scan in scans)
    for number, scan in enumerate(scans):
        if scan["points"].childCount() > 8 * file_size:
            raise FormatError(f"the file is damaged: a scan promises {scan['points'].childCount():,} points")
        rotation, position = _pose(scan)
        metadata |= {"viewpoint": position} if has_scanners else {}
        for table in _tables(library, file, scan):
            cloud = _to_cloud(table, scan)
            with np.errstate(invalid="ignore"):
                cloud.points = cloud.points @ rotation.T + position
                cloud.normals = None if cloud.normals is None else cloud.normals @ rotation.T
            cloud.metadata = dict(metadata)
            cloud.attributes |= {"scan": np.full(len(cloud), number, dtype=np.int32)} if len(scans) > 1 else {}
            yield cloud
    if not any(scan["points"].childCount() for scan in scans):
        yield PointCloud(np.empty((0, 3)))


def _fields(library: Any, scan: Any) -> dict[str, Any]:
    prototype = library.StructureNode(scan["points"].prototype())
    nodes = (prototype[number] for number in range(prototype.childCount()))
    numeric = (library.FloatNode, library.IntegerNode, library.ScaledIntegerNode)
    return {node.elementName(): node for node in nodes if isinstance(node, numeric)}


def _is_from_scanner(library: Any, scan: Any) -> bool:
    rotation, position = _pose(scan)
    is_structured = bool({"rowIndex", _SPHERICAL[0]} & _fields(library, scan).keys())
    return is_structured or bool(position.any()) or not np.array_equal(rotation, np.eye(3))


def _number(node: Any) -> float:
    return float(node.scaledValue() if hasattr(node, "scaledValue") else node.value())


def _pose(scan: Any) -> tuple[Floats, Floats]:
    def numbers(group: str, names: str) -> Floats:
        node = scan["pose"][group] if scan.isDefined("pose") and scan["pose"].isDefined(group) else None
        return np.array([0.0 if node is None else _number(node[name]) for name in names])

    quaternion = numbers("rotation", "xyzw")
    return Rotation.from_quat(quaternion).as_matrix() if quaternion.any() else np.eye(3), numbers("translation", "xyz")


def _own_type(library: Any, node: Any) -> type[np.generic]:
    if isinstance(node, library.IntegerNode):
        ranges = ((kind, np.iinfo(kind)) for kind in _INTEGER_TYPES)
        return next(kind for kind, limits in ranges if limits.min <= node.minimum() and node.maximum() <= limits.max)
    is_single = isinstance(node, library.FloatNode) and node.precision() == library.E57_SINGLE
    return np.float32 if is_single else np.float64


def _tables(library: Any, file: Any, scan: Any) -> Iterator[dict[str, Array]]:
    promised, found = scan["points"].childCount(), 0
    if not promised:
        return
    kinds = {name: _own_type(library, node) for name, node in _fields(library, scan).items()}
    size, buffers = min(promised, _POINTS_AT_ONCE), library.VectorSourceDestBuffer()
    arrays = {name: np.empty(size, "q" if kind is np.int64 else "d") for name, kind in kinds.items()}
    for name, array in arrays.items():
        buffers.append(library.SourceDestBuffer(file, name, array, size, True, True))
    reader = scan["points"].reader(buffers)
    try:
        while count := reader.read():
            found += count
            yield {name: array[:count].astype(kinds[name]) for name, array in arrays.items()}
    finally:
        reader.close()
    if found < promised:
        raise FormatError(f"the file is cut off: a scan promises {promised:,} points, but holds {found:,}")


def _to_cloud(table: dict[str, Array], scan: Any) -> PointCloud:
    def take(names: tuple[str, ...]) -> Array | None:
        return np.column_stack([table.pop(name) for name in names]) if table.keys() >= set(names) else None

    points, state = take(_CARTESIAN), "cartesianInvalidState"
    if points is None:
        if (spherical := take(_SPHERICAL)) is None:
            raise FormatError("a scan has neither Cartesian nor spherical coordinates")
        reach, azimuth, elevation = spherical.T.astype(np.float64)
        state = "sphericalInvalidState"
        level = reach * np.cos(elevation)
        points = np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), reach * np.sin(elevation)])
    if state in table:
        points = np.where(table[state][:, None] == 0, points, np.nan)
    return PointCloud(points, take(_NORMALS), _scaled_colors(take(_COLORS), scan), attributes=table)


def _scaled_colors(colors: Array | None, scan: Any) -> Array | None:
    """Colours span the scan's own limits; those of 8 and 16 bits stay whole numbers."""
    if colors is None or not scan.isDefined("colorLimits"):
        return colors
    low, high = (
        np.array([_number(scan["colorLimits"][name + end]) for name in _COLORS]) for end in ("Minimum", "Maximum")
    )
    if not (high > low).all() or (colors.dtype.kind != "f" and not low.any() and high.max() in (255, 65535)):
        return colors
    return np.asarray((colors - low) / (high - low))
