"""What becomes of a cloud's normals, attributes and metadata when it is moved to another frame.

A format's own entry in the metadata may have a method ``stale_parts()``, which names what a motion does not reach.
"""

import copy
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.core.transforms import factor_of, moved_points, rotation_of, similarity

#: The entry that holds the matrix from the frame in which the cloud was recorded, whose origin may be its scanner.
FROM_OWN_FRAME = "from_own_frame"
_SYSTEM_RECORDS = ("LASF_Projection", "liblas")
#: Attributes that a turn or a factor would have to change, by the names that formats give them.
_TURNING = {
    "the splats' rotations": r"rot_\d",
    "the splats' colours by direction": r"f_rest_\d+",
    "the waveforms' directions": r"[xyz]_t",
    "tangents": r"(?i)tangent.*",
    "the faces' normals": r"n[xyz]|normals?",
}
_SCALING = {"the splats' sizes": r"scale_\d", "lengths in attributes": r"radius|curvature|deviation|range|distance"}


def moved_metadata(metadata: Mapping[str, Any], matrix: Floats) -> dict[str, Any]:
    moved = {key: value for key, value in without_system(metadata).items() if key != "las_integers"}
    moved[FROM_OWN_FRAME] = matrix @ metadata.get(FROM_OWN_FRAME, similarity())
    if metadata.get("viewpoint") is not None:
        places = np.asarray(metadata["viewpoint"], dtype=np.float64)
        moved["viewpoint"] = moved_points(matrix, places.reshape(-1, 3)).reshape(places.shape)
    if np.any(metadata.get("viewpoint_rotation", 0)):
        from scipy.spatial.transform import Rotation

        turn = Rotation.from_matrix(rotation_of(matrix)) * Rotation.from_quat(
            np.roll(metadata["viewpoint_rotation"], -1)
        )
        moved["viewpoint_rotation"] = tuple(np.roll(turn.as_quat(), 1).tolist())
    if "las_header" in metadata:
        _move_grid(moved["las_header"], matrix)
    return moved


def _move_grid(header: Any, matrix: Floats) -> None:
    """Turned points fall between the old grid's steps, so the new one is ten times as fine."""
    step = factor_of(matrix) * min(header.scales) / (10 if _turns(matrix) else 1)
    header.scales = np.full(3, 10.0 ** math.floor(math.log10(step) + 1e-6))
    header.mins = header.maxs = moved_points(matrix, np.array([header.mins + header.maxs]) / 2)[0]
    header.offsets = np.round(np.nan_to_num(header.mins) / (1e6 * header.scales)) * (1e6 * header.scales)


def without_system(metadata: Mapping[str, Any]) -> dict[str, Any]:
    header = {"las_header": with_system(metadata["las_header"], [])} if "las_header" in metadata else {}
    return {key: value for key, value in metadata.items() if key != "crs"} | header


def system_records(header: Any) -> list[Any]:
    """Those of a LAS header that give its coordinate system."""
    return [one for one in (*header.vlrs, *(header.evlrs or ())) if one.user_id in _SYSTEM_RECORDS] if header else []


def with_system(header: Any, records: list[Any]) -> Any:
    """A copy of a LAS header, with other records for its coordinate system."""
    header = copy.deepcopy(header)
    for own in (header.vlrs, header.evlrs or []):
        own[:] = [one for one in own if one.user_id not in _SYSTEM_RECORDS]
    header.vlrs.extend(copy.deepcopy(records))
    return header


def system_of(metadata: Mapping[str, Any]) -> tuple[Any, ...]:
    """Something to compare; empty where there is no coordinate system."""
    records = tuple(one.record_data_bytes() for one in system_records(metadata.get("las_header")))
    return records or ((metadata["crs"],) if metadata.get("crs") else ())


def in_system_of(metadata: Mapping[str, Any], other: Mapping[str, Any]) -> dict[str, Any]:
    """For a moved cloud that now lies in another's frame."""
    taken = {"crs": other["crs"]} if other.get("crs") else {}
    if "las_header" in metadata and (records := system_records(other.get("las_header"))):
        taken["las_header"] = with_system(metadata["las_header"], records)
        taken["las_header"].global_encoding.wkt = other["las_header"].global_encoding.wkt
    elif text := next((one.string for one in system_records(other.get("las_header")) if hasattr(one, "string")), ""):
        taken["crs"] = text
    return {**metadata, **taken}


def stale_parts(attributes: Mapping[str, Any], metadata: Mapping[str, Any], matrix: Floats) -> Iterator[str]:
    """What stays as it was, although the motion should change it."""
    kinds = (_TURNING if _turns(matrix) else {}) | (_SCALING if abs(factor_of(matrix) - 1) > 1e-6 else {})
    names = [*attributes, *metadata.get("face_attributes", ())]
    yield from (kind for kind, pattern in kinds.items() if any(re.fullmatch(pattern, name) for name in names))
    if "camera" in metadata.get("ply_elements", ()):
        yield "the PLY element 'camera'"
    for value in metadata.values():
        yield from value.stale_parts() if hasattr(value, "stale_parts") else ()


def _turns(matrix: Floats) -> bool:
    return not np.allclose(rotation_of(matrix), np.eye(3), rtol=0, atol=1e-9)
