"""Fitting a cloud into a LAS header and point records."""

import copy
import math
import operator
import re
from typing import Any

import laspy
import numpy as np

from pcloud.base.arrays import Array, Floats
from pcloud.core.cloud import PointCloud
from pcloud.core.colors import convert_colors
from pcloud.core.column_names import CHANNELS, simplified
from pcloud.core.tables import is_numeric
from pcloud.io.columns import narrowest_float
from pcloud.io.formats.las.extra_bytes import normal_triple, restore_descriptions, triple_unit
from pcloud.io.formats.las.values import encode_fields, without_blanks
from pcloud.io.losses import Losses, exactly_as

_NORMALS = ("NormalX", "NormalY", "NormalZ")
_LARGEST_INTEGER, _BRIGHTEST = 2**31 - 1, 65535
#: For each point format without colours, the one that adds them.
_WITH_COLORS = {0: 2, 1: 3, 4: 5, 6: 7, 9: 10}
#: The record that describes them takes 192 bytes for each, and has at most 65,535.
_MOST_EXTRAS = 341


def integers_on_grid(points: Floats, scales: Floats, offsets: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.round((points - offsets) / scales)


def to_records(cloud: PointCloud, losses: Losses, shared: tuple[Any, Any] | None = None) -> tuple[Any, Any]:
    """Keep the header that the cloud was read with, if any, and add what it has no place for as extra bytes.

    The chunks of one file have a ``shared`` grid and intensity scale.
    """
    grid, scale = shared or (None, intensity_scale(cloud))
    has_wkt = bool(re.match(r"\s*\w+\[", cloud.metadata.get("crs", "")))
    losses.keep_only(cloud, "normals", "colors", "attributes", "las_header", "crs" if has_wkt else "")
    cloud = with_coordinates(cloud, losses)
    header = _header(cloud, has_wkt, losses)
    header.scales, header.offsets = grid or grid_for(cloud.metadata.get("las_header"), cloud.points, losses)
    table = dict(zip("XYZ", _integers(cloud, header, losses).T, strict=True)) | _columns(cloud, header, scale, losses)
    records = laspy.ScaleAwarePointRecord.zeros(len(cloud), header=header)
    raw, extras = encode_fields(table, cloud, header), set(header.point_format.extra_dimension_names)
    for name, values in table.items() if len(cloud) else ():
        (records.array if name in extras else records)[name] = raw.get(name, values)
    return header, records


def with_coordinates(cloud: PointCloud, losses: Losses) -> PointCloud:
    if (finite := np.isfinite(cloud.points).all(axis=1)).all():
        return cloud
    losses.add_amount("{:,} rows without coordinates", int((~finite).sum()), operator.add)
    return cloud.take(finite)


def _header(cloud: PointCloud, has_wkt: bool, losses: Losses) -> Any:
    if "las_header" not in cloud.metadata:
        header = laspy.LasHeader(version="1.4", point_format=6 if cloud.colors is None else 7)
        header.generating_software, header.global_encoding.wkt = "pcloud", True
        if has_wkt:
            header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(cloud.metadata["crs"]))
        return header
    header = copy.deepcopy(cloud.metadata["las_header"])
    for records in (header.vlrs, header.evlrs or []):
        if any(record.user_id == "copc" for record in records):
            losses.add("the COPC index (the file is now plain LAS or LAZ)")
            records[:] = [record for record in records if record.user_id != "copc"]
    if header.version.minor == 0:  # laspy cannot write 1.0, whose points are the same.
        header.version = laspy.header.Version(1, 1)
        losses.add("the version (1.0 is now 1.1)")
    if cloud.colors is not None and header.point_format.id in _WITH_COLORS:
        colored = laspy.PointFormat(_WITH_COLORS[header.point_format.id])
        colored.dimensions.extend(header.point_format.extra_dimensions)
        header.set_version_and_point_format(max(header.version, laspy.header.Version(1, 2)), colored)
    return header


def grid_for(header: Any, points: Floats, losses: Losses) -> tuple[Floats, Floats]:
    """The scales and offsets of the header that the points came with, if they still fit."""
    if header is not None:
        if np.abs(integers_on_grid(points, header.scales, header.offsets) + 0.5).max(initial=0) <= _LARGEST_INTEGER + 9:
            return header.scales, header.offsets
        losses.add("the LAS scale and offset, which the points no longer fit")
    return _choose_grid(points) if len(points) else (np.full(3, 0.001), np.zeros(3))


def _integers(cloud: PointCloud, header: Any, losses: Losses) -> Array:
    points, kept = cloud.points, cloud.metadata.get("las_integers")
    if kept is not None and np.array_equal(kept * header.scales + header.offsets, points):
        return np.asarray(kept)
    integers = integers_on_grid(points, header.scales, header.offsets).clip(-_LARGEST_INTEGER - 1, _LARGEST_INTEGER)
    if shift := _shift(points, integers * header.scales + header.offsets):
        losses.moved(shift)
    return integers.astype(np.int32)


def _shift(points: Floats, stored: Floats) -> float:
    """The largest change, unless it is mere rounding of float64."""
    shift = float(np.abs(stored - points).max(initial=0))
    return shift if shift > 1e-15 * np.abs(points).max(initial=0) else 0.0


def _choose_grid(points: Floats) -> tuple[Floats, Floats]:
    """The coarsest power of ten, from a thousandth down, that changes no value; else the finest that fits."""
    low, high = points.min(axis=0), points.max(axis=0)
    size = float((high - low).max()) or 1.0
    finest = math.ceil(math.log10(size / _LARGEST_INTEGER))
    step = 10.0 ** math.floor(math.log10(size) - 0.5)
    offsets = np.round((low + high) / 2 / step) * step
    for power in range(-3, finest, -1):
        scales = np.full(3, 10.0**power)
        if not _shift(points, integers_on_grid(points, scales, offsets) * scales + offsets):
            return scales, offsets
    return np.full(3, 10.0**finest), offsets


def _intensity_name(cloud: PointCloud) -> str | None:
    names = (name for name, values in cloud.attributes.items() if is_numeric(values))
    return next((name for name in names if simplified(name) in ("intensity", "scalarintensity")), None)


def intensity_scale(cloud: PointCloud) -> tuple[float, float] | None:
    """The range that is spread over LAS's own field, which viewers show; None if the values fit that as they are."""
    if "las_header" in cloud.metadata or (name := _intensity_name(cloud)) is None:
        return None
    if "intensity_range" in cloud.metadata:
        return tuple(cloud.metadata["intensity_range"])
    known = cloud.attributes[name][np.isfinite(cloud.attributes[name])].astype(np.float64)
    low, high = known.min(initial=0), known.max(initial=0)
    if low == 0 and high <= _BRIGHTEST and (known == known.round()).all():
        return None if simplified(name) == "intensity" and len(known) == len(cloud) else (0, _BRIGHTEST)
    usual = [(0, 1), (0, 255), (-2048, 2047), (0, _BRIGHTEST)]
    return next((ends for ends in usual if ends[0] <= low and high <= ends[1]), (low, high))


def _columns(cloud: PointCloud, header: Any, scale: tuple[float, float] | None, losses: Losses) -> dict[str, Array]:
    """The values for each dimension but the coordinates. The header gains and loses extra bytes to match."""
    wanted, table = dict(cloud.attributes), dict[str, Array]()
    if cloud.colors is not None:
        is_raw = "las_header" in cloud.metadata and cloud.colors.dtype == np.uint16
        colors = cloud.colors if is_raw else convert_colors(cloud.colors, np.uint16)
        table |= zip(CHANNELS[:3], colors.T, strict=False)
        wanted |= zip(CHANNELS[3:], colors.T[3:], strict=False)
    if scale is not None and (name := _intensity_name(cloud)) is not None:
        shares = np.nan_to_num((wanted[name].astype(np.float64) - scale[0]) / (scale[1] - scale[0])).clip(0, 1)
        table["intensity"] = (shares * _BRIGHTEST).round()
    triple = normal_triple(header.point_format)
    if cloud.normals is not None and triple is not None and triple.name not in wanted:
        stored = cloud.normals * triple_unit(triple)
        stored = stored.round(9) if triple_unit(triple) > 1 else stored
        table |= {triple.name: stored} if _fits(stored, triple) else {}
    if cloud.normals is not None and (triple is None or triple.name not in table):
        wanted = dict(zip(_NORMALS, narrowest_float(cloud.normals).T, strict=True)) | wanted
    if "las_header" not in cloud.metadata:
        table |= {name: np.ones(len(cloud), np.uint8) for name in ("return_number", "number_of_returns")}
    standard = {simplified(name): name for name in header.point_format.standard_dimension_names}
    for name, values in list(wanted.items()):
        place = name if name in header.point_format.dimension_names else standard.get(simplified(name))
        free = place not in (None, *"XYZ", *CHANNELS[:3], *table.keys() & {"intensity"}) and (
            place == name or place not in cloud.attributes
        )
        if (
            place
            and free
            and _fits(without_blanks(values, field := header.point_format.dimension_by_name(place), header), field)
        ):
            table[place] = wanted.pop(name)
            if place != name:
                losses.add(f"the name {name!r} (now {place!r})")
    unused = [name for name in header.point_format.extra_dimension_names if name not in table]
    taken = [*header.point_format.standard_dimension_names, *table, *"xyz", *header.point_format.dtype().names]
    extras = losses.fit_columns(wanted, set(taken) - set(unused), _storable, _short_name)
    for name in list(extras)[_MOST_EXTRAS - len(list(header.point_format.extra_dimensions)) :]:
        losses.add(f"attribute {name!r}")
        del extras[name]
    if unused:
        header.remove_extra_dims(unused)
    if extras:
        kinds = {name: np.dtype((values.dtype, values.shape[1:])) for name, values in extras.items()}
        header.add_extra_dims([laspy.ExtraBytesParams(name, kind) for name, kind in kinds.items()])
    if "las_header" in cloud.metadata:
        restore_descriptions(header, cloud.metadata["las_header"], set(table))
    return {
        name: _as_dimension(values, header.point_format.dimension_by_name(name))
        for name, values in (table | extras).items()
    }


def _fits(values: Array, dimension: Any) -> bool:
    shape = () if dimension.num_elements == 1 else (dimension.num_elements,)
    if values.dtype.kind not in "biuf" or values.shape[1:] != shape:
        return False
    with np.errstate(all="ignore"):
        if dimension.dtype is None:  # A few bits of a byte.
            return bool(np.isin(values, np.arange(dimension.max + 1)).all())
        if not dimension.is_scaled:
            return np.array_equal(values.astype(dimension.dtype.base), values, equal_nan=True)
        steps = (values - dimension.offsets) / dimension.scales
        return dimension.dtype.base.kind == "f" or np.allclose(
            steps.round().astype(dimension.dtype.base), steps, 0, 1e-3
        )


def _as_dimension(values: Array, dimension: Any) -> Array:
    if dimension.is_scaled:
        return values
    return values.astype(np.uint8 if dimension.dtype is None else dimension.dtype.base, copy=False)


def _short_name(name: str) -> str:
    """At most 32 bytes; a name that is cut leaves room for a number."""
    printable = re.sub(r"[^ -~]", "_", name)
    return printable if len(printable) <= 32 else printable[:28]


def _storable(values: Array) -> Array | None:
    return exactly_as(values, "u1 i1 i2 u2 i4 u4 i8 u8 f4 f8") if values.shape[1:] in ((), (2,), (3,)) else None
