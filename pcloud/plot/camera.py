"""A parallel projection that shows a cloud from a telling side."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.base.errors import import_extra

_MOST_POINTS = 300_000
_LOOK_DOWN = np.radians(35)


class Camera(NamedTuple):
    centre: Floats
    frame: Floats  # (3, d) right, up, and toward the eye

    def project(self, points: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return (points - self.centre) @ self.frame.T


def new_axes(ax: Any) -> Any:
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot", "Plotting").subplots(figsize=(7, 7), layout="constrained")[1]
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def shown_rows(points: Floats) -> Ints:
    """The finite rows, thinned at random where they are more than a picture can show."""
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    return rows if len(rows) <= _MOST_POINTS else np.random.default_rng(0).choice(rows, _MOST_POINTS, replace=False)


def aim_camera(points: Floats, viewpoint: ArrayLike | None = None) -> Camera:
    """Look from the scanner if it stands outside; else down at ground, or at an object's broad side."""
    dim, sample = points.shape[1], points[shown_rows(points)]
    if dim < 3 or len(sample) < 2:
        return Camera(np.zeros(dim), np.eye(3, dim))
    centre = np.median(sample, axis=0)
    axes = np.linalg.eigh(np.cov((sample - centre).T))[1].T[::-1]
    if dim > 3:
        return Camera(centre, axes[:3])
    eye = np.eye(3)[np.abs(axes[2]).argmax()] + 0.2
    if abs(axes[2, 2]) > 0.98:
        eye = np.array([0.35, -np.cos(_LOOK_DOWN), np.sin(_LOOK_DOWN) + 0.3])
    if viewpoint is not None:
        scanner = np.asarray(viewpoint, dtype=np.float64).reshape(-1, 3)[0] - centre
        if ((sample - centre - scanner) @ scanner < 0).mean() > 0.99:
            eye = scanner
    eye = eye / np.linalg.norm(eye)
    # A depth camera looks along z with y downward; a model seen from z has y upward.
    right = np.cross([0.0, np.sign(eye[2]), 0.0] if abs(eye[2]) > 0.8 else [0.0, 0.0, 1.0], eye)
    right /= np.linalg.norm(right)
    return Camera(centre, np.array([right, np.cross(eye, right), eye]))


def scatter(ax: Any, camera: Camera, points: Floats, colors: Any, *, backs: Bools | None = None, **style: Any) -> Any:
    """Draw far points first, with dots about large enough to close a surface.

    Points marked as ``backs`` face away, and are left out where others cover them.
    """
    rows = shown_rows(points)
    seen = camera.project(points[rows])
    inches = min(ax.figure.get_size_inches() * ax.get_position().size)
    style.setdefault("s", float(np.clip(11_000 * inches**2 / max(len(rows), 1), 3.0, 8 * inches)))
    if backs is not None and len(rows) > 1000:
        front = _in_front(seen, backs[rows])
        rows, seen = rows[front], seen[front]
    order = np.argsort(seen[:, 2], kind="stable")
    if points.shape[1] > 2:
        ax.set_axis_off()
    return ax.scatter(*seen[order, :2].T, c=colors[rows[order]], linewidths=0, rasterized=True, **style)


def _in_front(seen: Floats, backs: Bools) -> Bools:
    """A coarse depth buffer, which also crops the few far points that would shrink the picture."""
    from scipy.ndimage import maximum_filter

    low, high = np.quantile(seen[:, :2], [0.02, 0.98], axis=0)
    side, cells = 1.5 * (high - low).max() or 1.0, min(int(np.sqrt(len(seen)) / 3), 90)
    across = np.floor((seen[:, :2] - (low + high) / 2) / side * cells + cells / 2)
    inside = ((across >= 0) & (across < cells)).all(axis=1)
    cell = np.where(inside, across @ [cells, 1], 0).astype(np.int64)
    nearest = np.full(cells**2, -np.inf)
    np.maximum.at(nearest, cell[inside], seen[inside, 2])
    nearest = maximum_filter(nearest.reshape(cells, cells), 3).ravel()  # Or backs would show through small gaps.
    return inside & (~backs | (seen[:, 2] > nearest[cell] - 4 * side / cells))
