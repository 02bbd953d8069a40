"""ASTM E57, through pye57's binding of libE57Format. All scans are placed in the file's frame."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pcloud.base.arrays import Array, Floats
from pcloud.base.errors import FormatError, import_extra
from pcloud.core.cloud import PointCloud
from pcloud.io.blocks import Unread
from pcloud.io.columns import Selection
from pcloud.io.foreign import library_errors

_POINTS_AT_ONCE = 1 << 18
_CARTESIAN = ("cartesianX", "cartesianY", "cartesianZ")
_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
_COLORS = ("colorRed", "colorGreen", "colorBlue")
_NORMALS = ("nor:normalX", "nor:normalY", "nor:normalZ")
#: What is read, or counts among the descriptions.
_ROOT_PARTS = (
    """formatName guid versionMajor versionMinor e57LibraryVersion coordinateMetadata creationDateTime data3D"""
)
_SCAN_PARTS = """guid points pose name description originalGuids acquisitionStart acquisitionEnd indexBounds
    cartesianBounds sphericalBounds intensityLimits colorLimits sensorVendor sensorModel sensorSerialNumber
    sensorHardwareVersion sensorSoftwareVersion sensorFirmwareVersion temperature
    relativeHumidity atmosphericPressure"""
_INTEGER_TYPES = (np.uint8, np.int8, np.uint16, np.int16, np.int32, np.uint32, np.int64)


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud | Unread]:
    library = import_extra("pye57", "e57", "Reading E57").libe57
    with library_errors("E57"):
        file = library.ImageFile(str(path), "r")
        try:
            yield from _scans(library, file, path.stat().st_size)
        finally:
            file.close()


def _scans(library: Any, file: Any, file_size: int) -> Iterator[PointCloud | Unread]:
    root = file.root()
    scans = [root["data3D"][number] for number in range(len(root["data3D"]))] if root.isDefined("data3D") else []
    yield from _beyond_the_points(library, root, scans)
    metadata = _intensity_range(library, scans)
    limits = [_color_limits(library, scan) for scan in scans]
    color_type = _color_type([ends for ends in limits if ends is not None])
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
            cloud = _to_cloud(table)
            cloud.colors = _scaled_colors(cloud.colors, limits[number], color_type)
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
    from scipy.spatial.transform import Rotation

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


def _to_cloud(table: dict[str, Array]) -> PointCloud:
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
    normals, colors = take(_NORMALS), take(_COLORS)
    return PointCloud(points, normals, None if colors is None else colors.astype(np.float64), attributes=table)


def _limits(library: Any, scan: Any, group: str, name: str) -> tuple[float, float] | None:
    """Those that the scan declares for a field; else those of the field's type, if it is a whole number."""
    if (field := _fields(library, scan).get(name)) is None:
        return None
    if scan.isDefined(group) and all(scan[group].isDefined(name + end) for end in ("Minimum", "Maximum")):
        low, high = (_number(scan[group][name + end]) for end in ("Minimum", "Maximum"))
        if high > low:
            return low, high
    is_whole = isinstance(field, library.IntegerNode) and 0 < field.maximum() - field.minimum() <= 65535
    return (field.minimum(), field.maximum()) if is_whole else None


def _color_limits(library: Any, scan: Any) -> Floats | None:
    """(2, 3). Floats without limits span 0 to 1."""
    if not _fields(library, scan).keys() >= set(_COLORS):
        return None
    return np.array([_limits(library, scan, "colorLimits", name) or (0, 1) for name in _COLORS], dtype=np.float64).T


def _color_type(limits: list[Floats]) -> type[np.generic]:
    """The narrowest that holds the colours of all scans exactly."""
    ends = {(low, high) for one in limits for low, high in one.T}
    return np.uint8 if ends <= {(0, 255)} else np.uint16 if ends <= {(0, 255), (0, 65535)} else np.float64


def _scaled_colors(colors: Array | None, limits: Floats | None, dtype: type[np.generic]) -> Array | None:
    if colors is None or limits is None:
        return colors
    shares = (colors - limits[0]) / (limits[1] - limits[0])
    if dtype is np.float64:
        return shares / 255 if np.nanmax(shares, initial=0) > 1.5 else shares
    return (np.nan_to_num(shares).clip(0, 1) * np.iinfo(np.dtype(dtype).str).max).round().astype(dtype)


def _intensity_range(library: Any, scans: list[Any]) -> dict[str, Any]:
    """Unless the values are whole numbers that LAS holds as they are."""
    found = [ends for scan in scans if (ends := _limits(library, scan, "intensityLimits", "intensity"))]
    fields = [field for scan in scans if (field := _fields(library, scan).get("intensity")) is not None]
    if not found or all(_own_type(library, field) in (np.uint8, np.uint16) for field in fields):
        return {}
    return {"intensity_range": (min(low for low, _ in found), max(high for _, high in found))}


def _beyond_the_points(library: Any, root: Any, scans: list[Any]) -> Iterator[Unread]:
    yield Unread("the names, dates and other descriptions of the E57 scans")
    for owner, known in [(root, _ROOT_PARTS), *((scan, _SCAN_PARTS) for scan in scans)]:
        for node in (owner[number] for number in range(owner.childCount())):
            name = node.elementName()
            if name not in known.split() and not (name == "images2D" and not len(node)):
                yield Unread("the E57 images" if name == "images2D" else f"E57's {name[:60]!r}")
    for scan in scans:
        prototype = library.StructureNode(scan["points"].prototype())
        names = (prototype[number].elementName() for number in range(prototype.childCount()))
        yield from (Unread(f"the points' field {name[:60]!r}") for name in names if name not in _fields(library, scan))
