"""The fine fit: point-to-plane steps on the scans' own points, with Tukey's weights (Beaton and Tukey, 1974)."""

from typing import NamedTuple

import numpy as np

from pcloud.alignment.motions import RIGID, Freedom, gauss_newton_step, jacobians, moments_of
from pcloud.alignment.scans import Scan, shuffled
from pcloud.base.arrays import Floats, Ints
from pcloud.core.cloud import area_vectors
from pcloud.core.transforms import moved_points
from pcloud.normals.estimators import fit_rows
from pcloud.normals.fits import Settings
from pcloud.search.cone_index import ConeIndex
from pcloud.search.kdtree import build_tree
from pcloud.search.mesh_index import MeshIndex

#: More points than this are neither moved nor searched. A random sample stands for them.
MOST_MOVED, _MOST_FIXED = 500_000, 2_000_000
#: Most steps are taken on this many.
FEW = 4000
#: A pair has no weight from this many deviations on.
_CUTOFF = 4.5
#: Even without noise, a plane is this uncertain for the distance along it.
_LEAST_SLOPE = 0.03
#: A pair has a quarter of its weight at this many cutoffs apart, since the surface may bend between them, or end.
_ASIDE = 1.0
_DAMPING, _MOST_STEPS, _LAST_STEPS = 1e-5, 40, 8
#: The steps end when they move the points by less than this share of a deviation.
_SETTLED = 0.01
#: The points in a patch, at two sizes, and the cutoff for its mean. It is tighter, since a dent has a shallow rim.
_PATCHES, _PATCH_CUTOFF = (24, 192), 3.2


class Touch(NamedTuple):
    """The points that lie over a surface."""

    rows: Ints
    normals: Floats
    heights: Floats
    asides: Floats  # from the nearest point of the surface, along it
    deviation: float  # of the heights, if most are noise; inf without any


class Surface:
    """A scan that stays where it is: its faces, or its points with their normals."""

    def __init__(self, scan: Scan, *, whole: bool = True) -> None:
        """Unless ``whole``, a large cloud's sample stands for it, which takes less memory."""
        self._workers = scan.workers
        self._index: ConeIndex | MeshIndex
        if scan.mesh is not None and scan.mesh.faces is not None:
            self._index, sides = (
                MeshIndex(scan.mesh, workers=scan.workers),
                area_vectors(scan.mesh.points[scan.mesh.faces]),
            )
            self._normals = sides / np.maximum(np.linalg.norm(sides, axis=1, keepdims=True), 1e-300)
            return
        points = scan.sample if scan.is_sample_whole or not whole else shuffled(scan.points, _MOST_FIXED)
        self._points, self._index = points, ConeIndex(points, workers=scan.workers)
        self._normals = fit_rows(points, None, Settings("cone", "fast", 0, np.inf, scan.workers)).normals

    def touch(self, points: Floats, reach: float) -> Touch:
        if isinstance(self._index, MeshIndex):
            distances, nearest, feet = self._index.query(points, max_distance=reach, workers=self._workers)
        else:
            distances, nearest = self._index.query(points, max_distance=reach, workers=self._workers)
            distances, nearest = distances[:, 0], nearest[:, 0]
            feet = self._points.take(nearest, axis=0, mode="clip")
        normals = self._normals.take(nearest, axis=0, mode="clip")
        heights = np.einsum("ij,ij->i", points - feet, normals)
        aside = np.sqrt(np.abs(distances**2 - heights**2))
        rows = np.flatnonzero(aside < 0.6 * reach)
        some, deviation = rows[:: 1 + len(rows) // 10_000], np.inf
        if len(rows):
            deviation = max(
                1.48 * np.median(np.abs(heights[some])), _LEAST_SLOPE * np.median(aside[some]), 1e-9 * reach
            )
        return Touch(rows, normals.take(rows, axis=0), heights[rows], aside[rows], float(deviation))


class Refined(NamedTuple):
    pose: Floats
    deviation: float
    rms: float  # of the heights of the pairs that count


def in_patches(points: Floats, workers: int) -> Floats:
    """Sorted so that each run of a few lies close together."""
    tree = build_tree(points, workers)
    return points.take(tree.rows[: tree.size], axis=0)


def weights_of(touch: Touch, cutoff: float, by_patch: bool) -> Floats:
    """A dent that is no deeper than the noise still shows in the mean of a patch, for points from ``in_patches``."""
    weights = _tukey(touch.heights / cutoff) / (1 + (touch.asides / (_ASIDE * cutoff)) ** 2) ** 2
    for size in _PATCHES if by_patch and len(weights) else ():
        patches = touch.rows // size
        counts = np.bincount(patches)
        surprises = np.bincount(patches, touch.heights.clip(-cutoff, cutoff)) / np.sqrt(np.maximum(counts, 1))
        usual = max(1.48 * np.median(np.abs(surprises[counts > 0])), touch.deviation)
        weights *= _tukey(surprises / (_PATCH_CUTOFF * usual + 1e-300))[patches]
    return weights


def _tukey(ratios: Floats) -> Floats:
    return np.maximum(1 - ratios * ratios, 0) ** 2


def cutoff_for(deviation: float, earlier: float) -> float:
    """It falls by steps, so that pairs which are still on their way keep pulling."""
    return max(min(_CUTOFF * deviation, earlier), 0.5 * earlier)


def is_tight(deviation: float, cutoff: float) -> bool:
    return cutoff <= 1.2 * _CUTOFF * deviation


def normal_equations(placed: Floats, touch: Touch, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The Hessian, the gradient, and the moments of the points."""
    points, some = placed.take(touch.rows, axis=0), slice(None, None, 1 + len(weights) // FEW)
    slopes = jacobians(points, touch.normals)
    weighted = slopes.T * weights
    return weighted @ slopes, weighted @ touch.heights, moments_of(points[some], weights[some] * some.step)


def refine(
    moving: Scan, surface: Surface, pose: Floats, spacing: float, freedom: Freedom = RIGID, *, fully: bool
) -> Refined:
    """From a pose that is right to within about a spacing of the sketches."""
    few = _descend(moving.sample[:FEW], surface, pose, spacing, spacing, freedom, False)
    if not fully or not np.isfinite(few.deviation):
        return few
    points = in_patches(
        moving.sample if moving.is_sample_whole else shuffled(moving.points, MOST_MOVED), moving.workers
    )
    return _descend(points, surface, few.pose, spacing, min(2 * _CUTOFF * few.deviation, spacing), freedom, True)


def _descend(
    points: Floats, surface: Surface, pose: Floats, spacing: float, cutoff: float, freedom: Freedom, is_last: bool
) -> Refined:
    some = points[:: 1 + len(points) // 200]
    for _ in range(_LAST_STEPS if is_last else _MOST_STEPS):
        touch = surface.touch(placed := moved_points(pose, points), 1.5 * spacing)
        weights = weights_of(touch, cutoff := cutoff_for(touch.deviation, cutoff), is_last)
        if np.count_nonzero(weights) < freedom.motions:
            return Refined(pose, np.inf, np.nan)
        before, pose = pose, gauss_newton_step(*normal_equations(placed, touch, weights), freedom, _DAMPING) @ pose
        moved = np.linalg.norm(moved_points(pose - before, some), axis=1).mean()
        if moved < _SETTLED * touch.deviation * (1 if is_last else 4) and is_tight(touch.deviation, cutoff):
            break
    return Refined(pose, touch.deviation, float(np.sqrt(np.mean(touch.heights[np.abs(touch.heights) <= cutoff] ** 2))))
