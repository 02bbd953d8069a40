"""Coordinate systems, as pyproj reads them from WKT of either version or from a LAS file's GeoTIFF keys."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud
from pcloud.core.frames import system_records, without_system

#: The GeoTIFF keys that hold an EPSG code, and the code that stands for a definition of the file's own.
_MODEL, _GEOGRAPHIC_MODEL = 1024, 2
_GEOGRAPHIC, _PROJECTED, _PLAN_UNIT, _VERTICAL, _HEIGHT_UNIT = 2048, 3072, 3076, 4096, 4099
_USER_DEFINED = 32767


class Unit(NamedTuple):
    name: str
    metres: float | None  # None for an angle


_DEGREE = Unit("degree", None)


class System(NamedTuple):
    """Each part is None where the file does not say."""

    name: str
    plan: Any  # as pyproj's CRS
    vertical: Any
    plan_unit: Unit | None
    height_unit: Unit | None

    @property
    def height_factor(self) -> float:
        """From the heights' unit to that of the plan. The two kinds of foot count as one."""
        plan, height = (unit and unit.metres for unit in (self.plan_unit, self.height_unit))
        return height / plan if plan and height and abs(height / plan - 1) > 1e-5 else 1.0

    @property
    def is_in_degrees(self) -> bool:
        return self.plan_unit is not None and self.plan_unit.metres is None

    def differs_from(self, other: "System") -> bool:
        """In a part that both name."""
        parts = (self.plan, other.plan), (self.vertical, other.vertical)
        return any(own is not None and theirs is not None and not _are_alike(own, theirs) for own, theirs in parts)


def find_system(metadata: Mapping[str, Any]) -> System | None:
    """None if there is none that can be read. WKT wins over keys."""
    records = system_records(metadata.get("las_header"))
    texts = (metadata.get("crs"), *(getattr(one, "string", None) for one in records))
    for text in (one.strip("\0 \n") for one in texts if isinstance(one, str) and one.strip("\0 \n")):
        if (crs := _parsed(text)) is None and text.startswith("GEOG"):  # Even a broken one must not pass for lengths.
            return System("an unreadable geographic system", None, None, _DEGREE, None)
        if crs is not None:
            parts = [part.source_crs if part.is_bound else part for part in crs.sub_crs_list or [crs]]
            plan, vertical = (next((one for one in parts if one.is_vertical == kind), None) for kind in (False, True))
            return System(crs.name, plan, vertical, _unit_of(plan, 0), _unit_of(vertical, 0) or _unit_of(plan, 2))
    keys = (key for one in records for key in getattr(one, "geo_keys", ()))
    return _from_keys({key.id: key.value_offset for key in keys if not key.tiff_tag_location})


def _from_keys(codes: dict[int, int]) -> System | None:
    is_geographic = (
        codes.get(_MODEL, _GEOGRAPHIC_MODEL * (_GEOGRAPHIC in codes)) == _GEOGRAPHIC_MODEL and _PROJECTED not in codes
    )
    plan, vertical = (
        _parsed(f"EPSG:{code}") if 0 < (code := codes.get(key, 0)) < _USER_DEFINED else None
        for key in (_GEOGRAPHIC if is_geographic else _PROJECTED, _VERTICAL)
    )
    vertical = vertical if vertical is not None and vertical.is_vertical else None  # Old files give a datum's code.
    plan_unit = _DEGREE if is_geographic else _unit_by_code(codes.get(_PLAN_UNIT)) or _unit_of(plan, 0)
    height_unit = _unit_by_code(codes.get(_HEIGHT_UNIT)) or _unit_of(vertical, 0)
    name = " + ".join(part.name for part in (plan, vertical) if part is not None)
    return System(name or "unnamed", plan, vertical, plan_unit, height_unit) if plan_unit or height_unit else None


@functools.lru_cache(maxsize=32)
def _parsed(text: str) -> Any:
    import pyproj

    try:
        return pyproj.CRS(text)
    except pyproj.exceptions.CRSError:
        return None


def _unit_of(crs: Any, axis: int) -> Unit | None:
    if crs is None or axis >= len(crs.axis_info):
        return None
    found = crs.axis_info[axis]
    return Unit(found.unit_name, None if crs.is_geographic and axis < 2 else found.unit_conversion_factor)


def _unit_by_code(code: int | None) -> Unit | None:
    if code is None:
        return None
    from pyproj.database import get_units_map

    units = get_units_map(auth_name="EPSG", category="linear").values()
    return next((Unit(unit.name, unit.conv_factor) for unit in units if unit.code == str(code)), None)


def _are_alike(first: Any, second: Any) -> bool:
    """One system has many spellings, which share its code."""
    return bool(first.equals(second, ignore_axis_order=True) or (first.to_epsg(50) or -1) == second.to_epsg(50))


def height_factor(cloud: PointCloud) -> float:
    """What brings its heights to the unit of its plan."""
    return system.height_factor if cloud.points.shape[1] == 3 and (system := find_system(cloud.metadata)) else 1.0


def length_factors(cloud: PointCloud, purpose: str) -> list[float]:
    """What brings each axis to the unit of the plan. ``cloud`` may be the first rows of a file."""
    if (dim := cloud.points.shape[1]) != 3:
        raise ArgumentError(f"{purpose} need points in 3 dimensions, but these have {dim}")
    if (system := find_system(cloud.metadata)) and system.is_in_degrees:
        raise ArgumentError("the coordinates are longitude and latitude; project them first")
    return [1, 1, height_factor(cloud)]


def with_heights_times(cloud: PointCloud, factor: float) -> PointCloud:
    """For a computation. Its coordinate system no longer holds, and its normals are taken to be true already."""
    if factor == 1:
        return cloud
    metadata = without_system(cloud.metadata) | {"crs": ""}  # The entry still tells that z is up.
    if metadata.get("viewpoint") is not None:
        metadata["viewpoint"] = np.multiply(metadata["viewpoint"], [1, 1, factor])
    return cloud.replace(points=cloud.points * [1, 1, factor], metadata=metadata)
