"""The exact conic Voronoi diagram in the plane."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import box_corners
from pcloud.base.errors import ArgumentError
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.lanes import highest_bit
from pcloud.core.cloud import points_of
from pcloud.core.cones import Cone, SimplicialCone
from pcloud.core.memory import require_memory
from pcloud.search.cone_index import ConeIndex
from pcloud.voronoi.polygons import clipped, outlines
from pcloud.voronoi.sites import answer_queries, check_one_cone, sites_of
from pcloud.voronoi.sweep import NO_SITE, SLOPE, START, STOP, Subdivision, X, Z, sweep, x_at

_ON_BORDER = -2
_ROUNDING = 1e-12


class _Chains(NamedTuple):
    """Lee and Preparata's separating chains: a border is kept at the highest split between its two faces."""

    face_sites: Ints
    firsts: Ints  # by split, where its borders start; they are sorted by z
    starts: Floats
    sides: Ints
    lines: Floats


class ConicVoronoi:
    """For each site, the region of the plane from which it is the nearest in one fixed cone.

    It has linear size, is built in O(n log n), and locates a point in O(log² n). Queries give what
    ConeIndex gives, which also decides those that lie within rounding of a border.

    Args:
        cloud: (n, 2) sites.
        cone: A simplicial cone, or a round one with a half-angle between 0 and 90 degrees.
        workers: Threads for ordering the sites; the sweep runs on one.

    Examples:
        >>> diagram = ConicVoronoi([[1, 1], [3, 3]], SimplicialCone([[1, 0], [0, 1]]))
        >>> diagram.query([[0, 0], [2, 0], [4, 0]])[1]
        array([0, 1, 2])
    """

    def __init__(self, cloud: CloudLike, cone: Cone | SimplicialCone, *, workers: int = -1) -> None:
        all_points = points_of(cloud, dim=2)
        points, rows = sites_of(all_points, workers)
        check_one_cone(cone, 2)
        require_memory(900 * len(points), "this diagram", "use fewer sites")
        axis, half_angle = _axis_and_half_angle(cone)
        self.cone = cone
        self._index = ConeIndex(all_points, workers=workers)
        self._frame = np.array([[axis[1], -axis[0]], -axis]).T
        self._origin = np.zeros(2).clip(points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros(2)
        order = np.argsort(self._turned(points)[:, 1], kind="stable")
        self._points = np.vstack([points[order], [np.inf] * 2])
        self._rows = np.append(rows[order], rows[-1])
        self._diagram, self._chains = _chained(sweep(self._turned(points[order]), math.tan(half_angle)))

    def _turned(self, points: Floats) -> Floats:
        offsets = points - self._origin
        return offsets[:, :1] * self._frame[0] + offsets[:, 1:] * self._frame[1]

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return 2

    @property
    def edge_count(self) -> int:
        """The number of borders, each of one or two straight pieces. It is at most 5n."""
        return len(self._diagram.lines)

    def query(self, x: ArrayLike, *, workers: int = -1) -> tuple[Floats, Ints]:
        """Give (m,) distances and indices for (m, 2) places; inf and n where the cone holds no site."""

        def locate(places: Floats, distances: Floats, rows: Ints) -> None:
            _locate(self._chains, self._turned(places), rows)
            unsure = np.flatnonzero(rows == _ON_BORDER)
            rows[unsure] = NO_SITE
            distances[:], rows[:] = np.sqrt(np.sum((self._points[rows] - places) ** 2, axis=1)), self._rows[rows]
            if len(unsure):
                distances[unsure, None], rows[unsure, None] = self._index.query(places[unsure], self.cone, workers=1)

        return answer_queries(x, 2, self._rows[-1], locate, workers)

    def cells(self, box: ArrayLike | None = None) -> list[Floats]:
        """For each row, the (k, 2) corners of its cell, counter-clockwise. Repeats and NaN rows have none.

        ``box`` is the low and the high corner of a rectangle to clip to. Without it, unbounded cells
        are cut off a thousand times the cloud's size away.
        """
        sites = self._turned(self._points[:-1])
        bounds = None if box is None else box_corners("box", box, 2)
        size = np.abs(sites).max(initial=0) or 1.0
        depth = 1000 * size if bounds is None else 2 * size + 2 * np.abs(bounds - self._origin).max()
        cells = [np.empty((0, 2))] * self._rows[-1]
        for row, outline in zip(self._rows, outlines(self._diagram, sites, depth), strict=False):
            corners = outline @ self._frame.T + self._origin
            cells[row] = corners if bounds is None else clipped(corners, bounds)
        return cells


def _chained(diagram: Subdivision) -> tuple[Subdivision, _Chains]:
    """Sort the borders by their split, and list where each split's borders start."""
    face_sites, sides, lines = diagram
    unit = 1 << (np.frexp(sides[:, 0] ^ sides[:, 1])[1].astype(np.int64) - 1)
    splits = sides[:, 1] // unit * unit
    order = np.lexsort((lines[:, START], splits))
    firsts = np.append(0, np.bincount(splits, minlength=len(face_sites)).cumsum())
    sides, lines = sides[order], lines[order]
    return Subdivision(face_sites, sides, lines), _Chains(face_sites, firsts, lines[:, START].copy(), sides, lines)


def _axis_and_half_angle(cone: Cone | SimplicialCone) -> tuple[Floats, float]:
    if isinstance(cone, SimplicialCone):
        middle, gap = cone.rays.sum(axis=0), math.dist(*cone.rays)
        return middle / np.linalg.norm(middle), math.atan2(gap, np.linalg.norm(middle))
    if not 1e-6 < cone.half_angle < math.pi / 2 - 1e-6:
        raise ArgumentError(
            "the exact diagram needs a half-angle between 0 and 90 degrees; ApproxConicVoronoi takes any"
        )
    return cone.axis, float(cone.half_angle)


@kernel
def _locate(chains: _Chains, places: Floats, sites: Ints) -> None:
    for query in range(len(places)):
        x, z = places[query]
        low, high, unsure = 0, len(chains.face_sites) - 1, False
        while low < high:
            unit = 1 << highest_bit(low ^ high)
            split = high // unit * unit
            border = _border_at(chains, split, z)
            if border < 0:  # No face from the split on is on the sweep line at this z.
                high = split - 1
                continue
            line = chains.lines[border]
            gap = x - x_at(line, z)
            unsure |= abs(gap) <= _ROUNDING * (abs(x) + abs(line[X]) + (1 + abs(line[SLOPE])) * (abs(z) + abs(line[Z])))
            low, high = (chains.sides[border, 1], high) if gap >= 0 else (low, chains.sides[border, 0])
        sites[query] = _ON_BORDER if unsure or low > high else chains.face_sites[low]


@inline
def _border_at(chains: _Chains, split: int, z: float) -> int:
    first, stop = chains.firsts[split], chains.firsts[split + 1]
    while first < stop:
        middle = (first + stop) // 2
        first, stop = (middle + 1, stop) if chains.starts[middle] <= z else (first, middle)
    return first - 1 if first > chains.firsts[split] and z < chains.lines[first - 1, STOP] else -1
