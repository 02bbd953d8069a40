"""``merge``: several clouds as one, each with the side that it had in its own frame."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from pcloud.base.arrays import Array, CloudLike
from pcloud.base.errors import ArgumentError, PcloudWarning
from pcloud.core.cloud import PointCloud, several_clouds
from pcloud.core.colors import convert_colors, on_their_scale
from pcloud.core.frames import FROM_OWN_FRAME, in_system_of, system_of
from pcloud.core.meshes import has_faces
from pcloud.core.transforms import inverse, moved_points, similarity, turned_vectors
from pcloud.normals.fits import check_settings
from pcloud.signs.evidence import warn_of_guess
from pcloud.signs.orientation import check_request
from pcloud.signs.oriented import fit_oriented

SCAN = "scan"
#: Entries of the metadata that are joined below, or that only tell how one file was laid out.
_NO_LOSS = {
    *("viewpoint", "edges", "comments", "left_in_file", "crs", "intensity_range", "width", "height", FROM_OWN_FRAME),
    *("normals_follow_winding", "ply_plain_names", "float_colors", "double_normals", "las_integers", "obj_info"),
    *("las_extra_bytes", "step_tolerance", "use_withheld"),
}


def merge(clouds: Iterable[CloudLike], *, workers: int = -1) -> PointCloud:
    """Join clouds or meshes that lie in one frame, row after row. The attribute "scan" numbers them from 0.

    All attributes and colours are kept. Where a cloud lacks one, its rows get NaN, 0 or grey, with a warning.

    Each scan keeps the side that it had in its own frame, from which ``PointCloud.transformed`` may have moved it.
    Unless all are meshes or record their scanner, those without normals are therefore given them, with the attribute
    "side_confidence". ``estimate_normals`` and ``reconstruct`` then follow those.

    Examples:
        >>> first, second = (PointCloud([[0, 0, z], [1, 0, z], [0, 1, z]], faces=[[0, 1, 2]]) for z in (0, 1))
        >>> both = merge([first, second])
        >>> both.attributes["scan"].tolist(), both.faces.tolist()
        ([0, 0, 0, 1, 1, 1], [[0, 1, 2], [3, 4, 5]])
    """
    return merge_named({f"scan {number}": cloud for number, cloud in enumerate(several_clouds(clouds))}, workers)


def merge_named(named: dict[str, PointCloud], workers: int) -> PointCloud:
    clouds, notes = list(named.values()), list[str]()
    if len(dims := {cloud.points.shape[1] for cloud in clouds}) > 1:
        raise ArgumentError(f"the clouds have points in {' and '.join(map(str, sorted(dims)))} dimensions")
    has_scanners = all(cloud.metadata.get("viewpoint") is not None for cloud in clouds)
    shows_sides = dims != {3} or has_scanners or all(map(has_faces, clouds))
    if not shows_sides or any(cloud.normals is not None for cloud in clouds):
        clouds = [_with_normals(cloud, name, workers) for name, cloud in named.items()]
    firsts = np.cumsum([0, *map(len, clouds)])
    faces = [cloud.faces + first for cloud, first in zip(clouds, firsts, strict=False) if cloud.faces is not None]
    merged = PointCloud(
        np.vstack([cloud.points for cloud in clouds]),
        None if clouds[0].normals is None else np.vstack([np.asarray(cloud.normals) for cloud in clouds]),
        _colors(clouds, notes),
        np.vstack(faces) if faces else None,
        _attributes(clouds, notes),
        _metadata(clouds, firsts, has_scanners, notes),
    )
    for note in notes:
        warnings.warn(note, PcloudWarning, stacklevel=3)
    return merged


def _with_normals(cloud: PointCloud, name: str, workers: int) -> PointCloud:
    if cloud.normals is not None:
        return cloud
    matrix, own = cloud.metadata.get(FROM_OWN_FRAME, similarity()), cloud
    if FROM_OWN_FRAME in cloud.metadata and cloud.metadata.get("viewpoint") is None:
        points = moved_points(inverse(matrix), cloud.points)
        points[(cloud.points == matrix[:3, 3]).all(axis=1)] = 0  # Missing returns are told by being exact.
        own = cloud.replace(points=points)
    found = fit_oriented(own, None, check_request(), check_settings("cone", "standard", None, None, workers), False)
    warn_of_guess(found.evidence, f"{name}'s")
    normals = found.fits.normals if own is cloud else turned_vectors(matrix, found.fits.normals)
    return cloud.replace(
        normals=normals, attributes=cloud.attributes | {"side_confidence": found.side_confidence.astype("f4")}
    )


def _colors(clouds: list[PointCloud], notes: list[str]) -> Array | None:
    given = [None if cloud.colors is None else on_their_scale(cloud.colors) for cloud in clouds]
    if not (present := [colors for colors in given if colors is not None]):
        return None
    dtype, width = np.result_type(*present), max(colors.shape[1] for colors in present)
    notes += ["some of the clouds have no colours, and are now grey"] * (len(present) < len(given))
    parts = [
        convert_colors(np.tile(np.array([128, 128, 128, 255], np.uint8)[:width], (len(one), 1)), dtype)
        for one in clouds
    ]
    for part, colors in zip(parts, given, strict=True):
        if colors is not None:
            part[:, : colors.shape[1]] = convert_colors(colors, dtype)
    return np.vstack(parts)


def _attributes(clouds: list[PointCloud], notes: list[str]) -> dict[str, Array]:
    """Values that cannot share one array, and a "scan" that is no numbering, go on under a name of their own."""
    columns: dict[str, dict[int, Array]] = {}
    scans, first = [], 0
    for number, cloud in enumerate(clouds):
        own = dict(cloud.attributes)
        is_numbered = SCAN in own and own[SCAN].ndim == 1 and own[SCAN].dtype.kind in "iu"
        parts = np.unique(own.pop(SCAN), return_inverse=True)[1] if is_numbered else np.zeros(len(cloud), np.int64)
        scans.append(first + parts)
        first += parts.max(initial=0) + 1
        for given, values in own.items():
            name = given
            while name == SCAN or not all(_are_alike(values, other) for other in columns.get(name, {}).values()):
                name += "_"
            notes += [f"the attribute {given!r} of scan {number} is of another kind, and is now {name!r}"] * (
                name != given
            )
            columns.setdefault(name, {})[number] = values
    if partial := [name for name, parts in columns.items() if len(parts) < len(clouds) and name != "side_confidence"]:
        notes.append(f"some of the clouds lack {', '.join(map(repr, partial))}; their rows hold NaN or 0 there")
    return {name: _joined(parts, clouds) for name, parts in columns.items()} | {
        SCAN: np.concatenate(scans).astype("i4")
    }


def _are_alike(first: Array, second: Array) -> bool:
    kinds = {first.dtype.kind, second.dtype.kind}
    is_exact = kinds <= set("biuf") and (
        len(kinds) == 1 or all(one.dtype.itemsize < 8 or one.dtype.kind == "f" for one in (first, second))
    )
    return first.shape[1:] == second.shape[1:] and (is_exact or first.dtype == second.dtype or kinds in ({"U"}, {"S"}))


def _joined(parts: dict[int, Array], clouds: list[PointCloud]) -> Array:
    dtype, shape = np.result_type(*parts.values()), next(iter(parts.values())).shape[1:]
    blank = np.full(shape, np.nan, dtype) if dtype.kind == "f" else np.zeros(shape, dtype)
    return np.concatenate(
        [parts.get(number, np.broadcast_to(blank, (len(one), *shape))) for number, one in enumerate(clouds)]
    )


def _metadata(clouds: list[PointCloud], firsts: Array, has_scanners: bool, notes: list[str]) -> dict[str, Any]:
    given = [cloud.metadata for cloud in clouds]
    joined: dict[str, Any] = {}
    if has_scanners:
        joined["viewpoint"] = np.vstack([np.broadcast_to(one.metadata["viewpoint"], (len(one), 3)) for one in clouds])
    if edges := [np.asarray(one["edges"]) + first for one, first in zip(given, firsts, strict=False) if "edges" in one]:
        joined["edges"] = np.vstack(edges)
    for key in ("comments", "left_in_file"):
        if lines := list(dict.fromkeys(line for one in given for line in one.get(key, ()))):
            joined[key] = lines
    if len(ranges := {tuple(one.get("intensity_range", ())) for one in given}) > 1:
        notes.append("the clouds' intensities are on different scales, and are joined as they are")
    elif scale := ranges.pop():
        joined["intensity_range"] = scale
    joined |= _system_and_header(given, notes)
    lost = {key for one in given for key in one} - _NO_LOSS - joined.keys()
    lost |= {"viewpoint"} if not has_scanners and any("viewpoint" in one for one in given) else set()
    return joined | (
        {"left_in_file": [*joined.get("left_in_file", ()), *(f"the scans' metadata {key!r}" for key in sorted(lost))]}
        if lost
        else {}
    )


def _records_of(header: Any) -> set[tuple[Any, ...]]:
    """Without the coordinate system and the ranges of extra fields, which are dealt with apart."""
    found: set[tuple[Any, ...]] = set()
    for record in (*header.vlrs, *(header.evlrs or ())):
        if hasattr(record, "extra_bytes_structs"):
            fields = (one for one in record.extra_bytes_structs if one.data_type and one.no_data is not None)
            found |= {(one.name, one.no_data.tobytes()) for one in fields}
        elif record.user_id not in ("LASF_Projection", "liblas", "copc"):
            found.add((record.user_id, record.record_id, bytes(record.record_data_bytes())))
    return found


def _system_and_header(given: list[dict[str, Any]], notes: list[str]) -> dict[str, Any]:
    """Those of the first cloud that has a coordinate system. LAS headers need one point format to be joined."""
    if len({system for system in map(system_of, given) if system}) > 1:
        notes.append("the clouds name different coordinate systems; nothing is reprojected, and the first is kept")
    leader = next(filter(system_of, given), given[0])
    headers: list[Any] = [one.get("las_header") for one in given]
    if len({header.global_encoding.gps_time_type for header in headers if header}) > 1:
        notes.append("some clouds have GPS week times and others standard times, which are joined as they are")
    if not all(header and header.point_format.id == headers[0].point_format.id for header in headers):
        return in_system_of({}, leader)
    if not all(_records_of(one) <= _records_of(leader["las_header"]) for one in headers):
        notes.append("the LAS records differ; only those of one cloud are kept, with its no-data values")
    header = copy.deepcopy(leader["las_header"])
    header.scales = np.min([one.scales for one in headers], axis=0)
    return {"las_header": header}
