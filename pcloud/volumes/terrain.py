"""A survey as heights over a plan: a triangulated irregular network, read at the nodes of a raster."""

from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.base.errors import ArgumentError
from pcloud.core.meshes import connected_pieces, face_edges

#: A larger survey is averaged in about this many cells first.
_MOST_CORNERS = 120_000
#: A triangle spans a gap if its longest side is this many times those of the small triangles around it.
_GAP = 5.0
#: A gap counts if it reaches this many spacings from the nearest triangle that is none.
_DEEP = 1.5
#: The side of the square over which heights are smoothed, in spacings.
_SMOOTHED = 3.0
#: A cliff has this slope, and this share of the survey's size in height. A clump has under this share of the points.
_CLIFF, _FLOATING, _CLUMP = 5.0, 0.1, 0.03
_NODES = 400_000


class Raster(NamedTuple):
    corner: Floats  # (2,) the first node
    step: float
    shape: tuple[int, int]

    def nodes(self) -> Floats:
        return self.corner + self.step * np.indices(self.shape).reshape(2, -1).T


def raster_over(low: Floats, high: Floats) -> Raster:
    step = max(float(np.sqrt((high - low).prod() / _NODES)), float((high - low).max()) / _NODES * 20)
    rows, columns = np.ceil((high - low) / step).astype(int) + 2  # With a margin, so that the outside is connected.
    return Raster(low - 0.503 * step, step, (int(rows), int(columns)))


class Heights(NamedTuple):
    """At the nodes of a raster."""

    values: Floats  # NaN outside the convex hull
    is_gap: Bools  # far from any point
    is_surveyed: Bools  # within the survey's outline, which leaves out the gaps that are open to the outside


class Terrain:
    def __init__(self, points: Floats, name: str) -> None:
        hull = self._triangulate(points, name)
        self.floaters = int((is_floater := self._floaters()[self._corner_of]).sum())
        if self.floaters:
            hull = self._triangulate(points := points[~is_floater], name)
        corners = self._points[self._network.simplices]
        longest = np.linalg.norm((corners - np.roll(corners, 1, axis=1))[..., :2], axis=2).max(axis=1)
        least = np.full(len(self._points), np.inf)
        np.minimum.at(least, self._network.simplices, longest[:, None])
        usual = self._around(self._around(np.log(np.minimum(least, longest.max()))))
        self._is_gap = longest > _GAP * np.exp(usual[self._network.simplices].max(axis=1))
        #: How far the hull of random points lies inside the area that they were drawn from (Efron, 1965).
        self.inset = hull.volume * len(hull.vertices) / len(points) / hull.area * (len(points) > 100)
        self.points = points
        self.box = np.array([points[:, :2].min(axis=0), points[:, :2].max(axis=0)])
        weights = np.exp(usual).clip(max=np.exp(np.quantile(usual, 0.99)))  # A wall has many points and no area.
        self.spacing = float(np.exp(np.quantile(usual, 0.5, weights=weights, method="inverted_cdf")))

    def _triangulate(self, points: Floats, name: str) -> Any:
        """Gives the convex hull."""
        from scipy.spatial import ConvexHull, Delaunay, QhullError

        try:
            hull = ConvexHull(points[:, :2])
            self._points, self._corner_of = _averaged(points, hull)
            self._network = Delaunay(self._points[:, :2])
        except (QhullError, ValueError):
            raise ArgumentError(f"{name} covers no area as seen from above; is the way up another one?") from None
        return hull

    def _floaters(self) -> Bools:
        """The corners in small clumps that only cliffs join to the rest, far higher than the clumps are wide."""
        points, edges = self._points, face_edges(self._network.simplices.astype(np.int64))
        steps = points[edges[:, 0]] - points[edges[:, 1]]
        runs, rises = np.hypot(*steps[:, :2].T), np.abs(steps[:, 2])
        is_cliff = (rises > _CLIFF * runs) & (rises > _FLOATING * np.ptp(points[:, :2], axis=0).max())
        pieces = connected_pieces(edges[~is_cliff], len(points))
        counts, ends = np.bincount(pieces), pieces[edges[is_cliff]]
        middles = np.column_stack([np.bincount(pieces, column) / counts for column in points.T])
        widths = np.sqrt(np.bincount(pieces, np.sum((points - middles[pieces]) ** 2, axis=1)) / counts)
        drops = np.full(len(counts), np.inf)
        np.minimum.at(drops, ends, np.where(counts[ends[:, ::-1]] > counts[ends], rises[is_cliff, None], np.inf))
        return ((counts < _CLUMP * len(points)) & (drops > _CLIFF * widths) & (drops < np.inf))[pieces]

    def _around(self, values: Floats) -> Floats:
        """The mean over the triangles at each corner."""
        corners = self._network.simplices
        sums = np.bincount(corners.ravel(), values[corners].mean(axis=1).repeat(3), len(values))
        counts = np.bincount(corners.ravel(), minlength=len(values))
        return np.where(counts > 0, sums / np.maximum(counts, 1), values)

    def heights(self, raster: Raster) -> Heights:
        from scipy.ndimage import distance_transform_edt, label, maximum

        triangles = self._network.find_simplex(nodes := raster.nodes())
        maps, corners = self._network.transform[triangles], self._points[self._network.simplices[triangles], 2]
        shares = np.einsum("nij,nj->ni", maps[:, :2], nodes - maps[:, 2])
        values = corners[:, 2] + np.einsum("ni,ni->n", shares, corners[:, :2] - corners[:, 2:])
        values = np.where(triangles >= 0, values, np.nan).reshape(raster.shape)
        is_outside, is_wide = np.isnan(values), self._is_gap[triangles].reshape(raster.shape)
        gaps, count = label(is_wide & ~is_outside)
        depths = maximum(distance_transform_edt(is_wide | is_outside), gaps, np.arange(count + 1))
        is_gap = is_outside | ((gaps > 0) & (np.asarray(depths) * raster.step > _DEEP * self.spacing)[gaps])
        gaps = label(np.pad(is_gap, 1, constant_values=True))[0]
        return Heights(values, is_gap, (gaps != gaps[0, 0])[1:-1, 1:-1])


def smoothed(values: Floats, is_inside: Bools, nodes: float) -> Floats:
    """``nodes`` lie along one spacing of the points."""
    from scipy.ndimage import uniform_filter

    size = 2 * round(min(_SMOOTHED * nodes, min(values.shape) / 20) / 2) + 1
    sums, counts = (uniform_filter(np.where(is_inside, one, 0.0), size, mode="constant") for one in (values, 1.0))
    return sums / np.maximum(counts, 1e-9)


def _averaged(points: Floats, hull: Any) -> tuple[Floats, Ints]:
    """The means of the cells of a grid, with the corners of the hull, so that the outline does not shrink; and each
    point's cell.
    """
    side = np.sqrt(hull.volume / _MOST_CORNERS) * (1 if len(points) > _MOST_CORNERS else 0.02)
    cells = np.floor((points[:, :2] - points[:, :2].min(axis=0)) / side + 0.37).astype(np.int64)
    numbers = np.unique(cells[:, 0] << 32 | cells[:, 1], return_inverse=True)[1]
    counts = np.bincount(numbers)
    means = np.column_stack([np.bincount(numbers, column) / counts for column in points.T])
    corners = np.vstack([means, points[hull.vertices[counts[numbers[hull.vertices]] > 1]]])
    # Points on one line, as a wall has them, would leave triangles without area, which are very slow to search.
    return corners + np.random.default_rng(0).uniform(-1, 1, corners.shape) * [1e-3 * side, 1e-3 * side, 0], numbers
