"""What a caller's arguments, and all that a cloud records, say about the side that its normals should face."""

import copy
import hashlib
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats
from pcloud.base.checks import float_array, one_of
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import has_faces
from pcloud.core.withheld import usable_points
from pcloud.normals.missing import without_missing_returns
from pcloud.signs.facing import at_nearest
from pcloud.signs.trajectory import Trajectory

ORIENTATIONS = ("auto", "viewpoint", "outward", "inward", "up", "none")


class Request(NamedTuple):
    """The caller's arguments. At most one of viewpoint, direction and trajectory is given."""

    orient: str
    viewpoint: Floats | None
    direction: Floats | None
    trajectory: Trajectory | None
    up: Floats | None
    flip: bool

    def with_heights_times(self, factor: float) -> "Request":
        """Its places are in the cloud's coordinates, and its directions are true ones."""
        if factor == 1:
            return self
        if (path := copy.copy(self.trajectory)) is not None:
            path.positions = path.positions * [1, 1, factor]
        is_place = self.viewpoint is not None and self.viewpoint.shape[-1:] == (3,)
        viewpoint = np.asarray(self.viewpoint) * [1, 1, factor] if is_place else self.viewpoint
        return self._replace(viewpoint=viewpoint, trajectory=path)

    def fingerprint(self) -> str:
        """Tells it from any other request, for a run that is resumed."""
        path = None if self.trajectory is None else self.trajectory.positions
        tables = [None if one is None else one.tobytes() for one in (self.viewpoint, self.direction, path, self.up)]
        return hashlib.sha256(repr((self.orient, self.flip, tables)).encode()).hexdigest()


class Orientation(NamedTuple):
    """What they come to for one cloud. "auto" here means that the points themselves have to tell."""

    kind: str  # "viewpoint", "trajectory", "direction", "winding", "auto", "outward", "inward", "up" or "none"
    viewpoint: Floats | None = None  # (3,), or a row for each normal
    direction: Floats | None = None


def check_request(
    orient: str = "auto",
    viewpoint: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    trajectory: CloudLike | None = None,
    up: ArrayLike | None = None,
    flip: bool = False,
) -> Request:
    one_of("orient", orient, ORIENTATIONS)
    arguments = {"viewpoint": viewpoint, "direction": direction, "trajectory": trajectory}
    given = [name for name, value in arguments.items() if value is not None]
    if len(given) > 1:
        raise ArgumentError(f"a {given[0]} and a {given[1]} would both choose the signs; leave out one of the two")
    if given and orient != "auto" and (orient != "viewpoint" or direction is not None):
        raise ArgumentError(f"a {given[0]} has no effect with orient={orient!r}; leave out one of the two")
    return Request(
        orient,
        None if viewpoint is None else float_array("viewpoint", viewpoint),
        None if direction is None else _check_direction("direction", direction),
        None if trajectory is None else Trajectory(trajectory),
        None if up is None else check_up(up),
        flip,
    )


def check_up(up: ArrayLike) -> Floats:
    return _check_direction("up", _axis(up) if isinstance(up, str) else up)


def choose_orientation(cloud: PointCloud, request: Request, at: Floats | None = None) -> Orientation:
    if request.viewpoint is not None:
        return Orientation("viewpoint", _check_viewpoint(request.viewpoint, cloud.points if at is None else at))
    if request.direction is not None:
        return Orientation("direction", direction=request.direction)
    if request.orient not in ("auto", "viewpoint"):
        return Orientation(request.orient)
    if request.trajectory is not None:
        kind, scanner = "trajectory", request.trajectory.positions_for(cloud)
    elif cloud.metadata.get("viewpoint") is not None:
        kind, scanner = "viewpoint", _check_viewpoint(cloud.metadata["viewpoint"], cloud.points)
    elif request.orient == "viewpoint":
        raise ArgumentError("orient='viewpoint' needs a viewpoint, and the cloud records no scanner position")
    else:
        is_sample = cloud.normals is not None and cloud.metadata.get("normals_follow_winding")
        return Orientation("winding" if has_faces(cloud) or is_sample else "auto")
    return Orientation(kind, scanner if at is None or scanner.ndim == 1 else at_nearest(cloud.points, scanner, at, -1))


def returns_of(request: Request, cloud: PointCloud) -> Floats:
    """The cloud's points, with NaN for those that are withheld, or lie where their scanner is known to have stood."""
    places = request.viewpoint, cloud.metadata.get("viewpoint")
    known, shapes = (
        (np.asarray(one, np.float64) for one in places if one is not None),
        ((3,), (1, 3), cloud.points.shape),
    )
    scanners = [one.reshape(3) if one.size == 3 else one for one in known if one.shape in shapes]
    points = without_missing_returns(usable_points(cloud), scanners)
    return points if request.trajectory is None else request.trajectory.without_missing_returns(points)


def _check_viewpoint(viewpoint: ArrayLike, places: Floats) -> Floats:
    array = float_array("viewpoint", viewpoint)
    if array.shape not in ((3,), (1, 3), places.shape):
        raise ArgumentError(f"viewpoint must have shape (3,) or {places.shape}, not {array.shape}")
    if not np.isfinite(array).all() and (np.isfinite(places).all(axis=1) & ~np.isfinite(array).all(axis=-1)).any():
        raise ArgumentError("viewpoint must be finite")
    return array[0] if array.shape == (1, 3) else array


def _axis(name: str) -> Floats:
    if not re.fullmatch(r"[-+]?[xyz]", name.lower()):
        raise ArgumentError(f"up must be three numbers, or an axis such as y or -z, not {name!r}")
    return np.eye(3)["xyz".index(name[-1].lower())] * (-1 if name[0] == "-" else 1)


def _check_direction(name: str, direction: ArrayLike) -> Floats:
    array = float_array(name, direction)
    if array.shape != (3,) or not np.isfinite(array).all() or not array.any():
        raise ArgumentError(f"{name} must be three finite numbers that are not all 0, such as 0,0,-1")
    array = array / np.abs(array).max()
    return array / np.linalg.norm(array)
