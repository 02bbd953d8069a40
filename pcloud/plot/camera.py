"""The side from which a cloud is shown: one that tells much, or the one that was asked for."""

import contextlib
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import has_surface

SIDES = {
    "top": (0, 0, 1),
    "bottom": (0, 0, -1),
    "front": (0, -1, 0),
    "back": (0, 1, 0),
    "left": (-1, 0, 0),
    "right": (1, 0, 0),
}
_SAMPLED = 50_000
#: The tangent of the widest angle from its axis at which a scanner counts as a camera.
_WIDEST = 1.3
_OVER_GROUND = (0.35, -0.82, 0.87)


class Camera(NamedTuple):
    centre: Floats
    frame: Floats  # (3, d) right, up, and toward the eye
    distance: float = np.inf  # of the eye from the centre; it is finite where a scanner's own view is shown

    def turn(self, points: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return (points - self.centre) @ self.frame.T

    def project(self, points: Floats) -> Floats:
        """NaN for what lies outside the field of view."""
        seen = self.turn(points)
        if self.distance < np.inf:
            depths = self.distance - seen[:, 2:]
            is_seen = np.linalg.norm(seen[:, :2], axis=1, keepdims=True) < 2 * _WIDEST * depths
            seen[:, :2] *= self.distance / np.where(is_seen, depths, np.nan)
        return seen

    def facing(self, points: Floats, normals: Floats) -> Floats:
        """The cosine between each unit normal and the way to the eye."""
        with np.errstate(invalid="ignore"):
            rays = self.frame[2] - (points - self.centre) / self.distance
            return np.einsum("ij,ij->i", rays, normals) / np.linalg.norm(rays, axis=1)


#: A name in SIDES, a direction toward the eye, or None for the cloud's usual view.
View: TypeAlias = str | ArrayLike | Camera | None


def shown_rows(points: Floats, most: int) -> Ints:
    """The finite rows in their order, thinned at random where they are too many."""
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    return rows if len(rows) <= most else np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def check_view(view: str | ArrayLike) -> Floats:
    """The direction toward the eye."""
    with contextlib.suppress(TypeError, ValueError):
        eye = np.array(SIDES.get(view) or view.split(",") if isinstance(view, str) else view, dtype=np.float64)
        if eye.shape == (3,) and np.isfinite(eye).all() and eye.any():
            return eye / np.abs(eye).max()
    raise ArgumentError(f"camera must be {', '.join(SIDES)}, or a direction toward the eye as X,Y,Z, not {view!r}")


def aim_camera(cloud: CloudLike, view: View = None, viewpoint: ArrayLike | None = None) -> Camera:
    """Look from the scanner if it stands outside; else down at ground, or at an object's broad side."""
    if isinstance(view, Camera):
        return view
    cloud, asked = PointCloud.of(cloud), None if view is None else check_view(view)
    dim, sample = cloud.points.shape[1], _typical_points(cloud)
    if dim < 3 or not len(sample):
        return Camera(np.zeros(dim), np.eye(3, dim))
    centre = np.median(sample, axis=0)
    offsets = (sample - centre) / (np.abs(sample - centre).max() or 1)
    axes = np.linalg.eigh(np.cov(offsets.T, bias=True))[1].T[::-1]
    if dim > 3:
        return Camera(centre, axes[:3])
    eye = np.array(_OVER_GROUND) if abs(axes[2, 2]) > 0.98 else np.eye(3)[np.abs(axes[2]).argmax()] + 0.2
    scanner = _scanner(sample, cloud.metadata.get("viewpoint") if viewpoint is None else viewpoint)
    eye = asked if asked is not None else eye if scanner is None else scanner - centre
    distance = float(np.linalg.norm(eye))
    eye, is_camera = eye / distance, asked is None and scanner is not None and _is_framed(sample, scanner)
    # A depth camera looks along z with y downward; a model seen from z has y upward.
    right = np.cross([0.0, np.sign(eye[2]), 0.0] if abs(eye[2]) > 0.8 else [0.0, 0.0, 1.0], eye)
    right /= np.linalg.norm(right)
    return Camera(centre, np.array([right, np.cross(eye, right), eye]), distance if is_camera else np.inf)


def _typical_points(cloud: PointCloud) -> Floats:
    """Without the farthest, so that strays do not turn the view."""
    points = cloud.points
    if has_surface(cloud):
        points = PointCloud(points, faces=cloud.faces).sample(_SAMPLED).points
    sample = points[shown_rows(points, _SAMPLED)]
    if len(sample) < 1000 or not sample.any():
        return sample
    sample = sample[sample.any(axis=1)]  # Missing returns lie at the origin.
    distances = np.abs(sample - np.median(sample, axis=0)).max(axis=1)
    return sample[distances <= 2 * np.quantile(distances, 0.8)]


def _scanner(sample: Floats, recorded: ArrayLike | None) -> Floats | None:
    """Its position, if it has all points before it. Without a record, only a camera at the origin counts."""
    centre = np.median(sample, axis=0)
    if recorded is None:
        axis, distance = np.abs(centre).argmax(), np.linalg.norm(centre)
        spans = np.delete(np.ptp(sample, axis=0), axis)
        # Ground that lies beside the origin would be seen edge on.
        reach = spans.max() if axis == 2 else spans.min()
        is_before = abs(centre[axis]) > 0.9 * distance and distance < 4 * reach and len(sample) > 1000
        return np.zeros(3) if is_before and _is_framed(sample, np.zeros(3)) else None
    scanner = np.asarray(recorded, dtype=np.float64).reshape(-1, 3)[0]
    return scanner if ((sample - scanner) @ (scanner - centre) < 0).mean() > 0.99 else None


def _is_framed(sample: Floats, scanner: Floats) -> bool:
    rays, axis = sample - scanner, np.median(sample, axis=0) - scanner
    return bool((np.linalg.norm(np.cross(rays, axis), axis=1) < _WIDEST * rays @ axis).mean() > 0.99)
