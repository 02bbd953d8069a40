"""``volume``."""

from __future__ import annotations

import numbers
import warnings

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats
from pcloud.base.checks import finite_points
from pcloud.base.errors import ArgumentError, PcloudWarning
from pcloud.cleaning.returns import returns_only
from pcloud.cleaning.strays import find_strays
from pcloud.core.cloud import PointCloud, points_of
from pcloud.core.meshes import has_surface
from pcloud.core.systems import with_heights_times
from pcloud.deviations.agreement import extent_of, height_factors, warn_of_misfit
from pcloud.signs.orientation import check_request
from pcloud.signs.up import Y, choose_up
from pcloud.volumes.earthworks import Earthworks, measure_earthworks
from pcloud.volumes.enclosed import enclosed_volume, is_solid
from pcloud.volumes.terrain import Terrain

_FROM_MESH = 100_000


def volume(
    cloud: CloudLike, base: CloudLike | float | None = None, *, up: ArrayLike | None = None, workers: int = -1
) -> float:
    """Give the volume of a heap above its base, the net change between two surveys, or the volume within a mesh.

    What lies below the base counts as negative. Strays are dropped first. A PcloudWarning tells of gaps in the data,
    of a rim that is no plane, and of a cloud with several layers, which has no one height.

    Args:
        cloud: A survey, as points or an open mesh. Or a closed mesh, which takes no base.
        base: An earlier survey, or a height. Unless given, it is the plane of the cloud's rim.
        up: Toward the sky; +z unless given, and +y for a glTF file.
        workers: Threads; -1 uses all cores.

    Examples:
        >>> x, y = np.random.default_rng(0).uniform(-2, 2, (2, 20_000))
        >>> cone = np.column_stack([x, y, 0.1 * x + np.maximum(1 - np.hypot(x, y), 0)])
        >>> round(volume(cone) / (np.pi / 3), 2)
        1.0
    """
    found = measure_volume(PointCloud.of(cloud), base, up, workers)
    return found.fill - found.cut if isinstance(found, Earthworks) else found


def measure_volume(
    cloud: PointCloud, base: CloudLike | float | None, up: ArrayLike | None, workers: int
) -> Earthworks | float:
    """A number for a solid."""
    points_of(cloud, dim=3)
    if isinstance(base, numbers.Real) and not np.isfinite(float(base)):
        raise ArgumentError(f"base must be a finite height, not {base}")
    other = None if base is None or isinstance(base, numbers.Real) else PointCloud.of(base)
    own_factor, factor = height_factors(cloud.metadata, {} if other is None else other.metadata)
    cloud = with_heights_times(cloud.replace(points=returns_only(cloud)), own_factor)
    if is_solid(cloud):
        if base is not None:
            raise ArgumentError("the mesh is a solid with a volume of its own, so a base has no meaning")
        return enclosed_volume(cloud, workers)
    direction = choose_up(check_request(up=up).up, cloud).direction
    points = _surface_points(cloud, "the cloud", workers)
    middle, axes = _frame(points, direction / np.linalg.norm(direction))
    below: Terrain | float | None = None
    if other is not None:
        points_of(other, "base", 3)
        other = with_heights_times(other.replace(points=returns_only(other)), factor)
        below = Terrain((_surface_points(other, "the base", workers) - middle) @ axes.T, "the base")
    elif isinstance(base, numbers.Real):
        below = float(base) * own_factor - float(middle @ axes[2])
    found = measure_earthworks(Terrain((points - middle) @ axes.T, "the cloud"), below)
    if other is not None:  # Around a heap or a pit, the two surveys should meet.
        warn_of_misfit(extent_of(cloud), extent_of(other), found.depths[found.is_rim])
    for doubt in found.doubts:
        warnings.warn(doubt, PcloudWarning, stacklevel=3)
    return found._replace(places=found.places @ axes + middle)


def _surface_points(cloud: PointCloud, name: str, workers: int) -> Floats:
    if has_surface(cloud):
        assert cloud.faces is not None
        return finite_points(np.vstack([cloud.points[np.unique(cloud.faces)], cloud.sample(_FROM_MESH).points]))
    if len(points := finite_points(cloud.points)) < 3:
        raise ArgumentError(f"{name} has {len(points)} finite points; a volume needs at least 3")
    return points[~find_strays(points, None, workers)]


def _frame(points: Floats, up: Floats) -> tuple[Floats, Floats]:
    """The middle, and the axes in rows: along the survey, so that a slanted corridor fills the raster; across; up."""
    middle, east = points.mean(axis=0), np.cross(Y if abs(up[1]) < 0.9 else np.roll(Y, 1), up)
    plan = np.array([east, np.cross(up, east)]) / np.linalg.norm(east)
    along = np.linalg.eigh(np.cov(plan @ (points - middle).T))[1][:, 1] @ plan
    return middle, np.array([along, np.cross(up, along), up])
