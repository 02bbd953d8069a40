"""The approximate conic Voronoi diagram of Funke, Malamatos, Matijevic and Wolpert (2014)."""

from __future__ import annotations

import math
import os
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import point_array, real_number
from pcloud.base.errors import LimitError
from pcloud.compiling.compile import kernel
from pcloud.compiling.lanes import lowest_bit
from pcloud.core.archive import open_archive, save_archive
from pcloud.core.cones import Cone, SimplicialCone
from pcloud.core.memory import format_size, memory_limit
from pcloud.voronoi.cone_angles import ConeShape, margins, shape_of
from pcloud.voronoi.quadtree import (
    Cells,
    Quadtree,
    Shortcuts,
    balanced,
    build_shortcuts,
    check_quadtree,
    list_leaves,
    step_down,
    take_shortcut,
)
from pcloud.voronoi.refinement import refine
from pcloud.voronoi.sites import Sites, answer_queries, check_one_cone, sites_of

_VERSION, _LAST_DIMENSION, _SMALLEST_EPS = 1, 6, 1e-5
#: Queries go down the tree in step, so that their waits for memory overlap.
_INTERLEAVED = 32
#: Building takes this many bytes for each cell, and a query's test of the widened cone this share of eps.
_BUILD_BYTES, _TESTED_SHARE = 24, 0.999


class Leaves(NamedTuple):
    """The cells of an approximate diagram: cubes, some with a cubic hole. A missing site is n.

    Attributes:
        corners: (m, d) the low corners.
        sides: (m,).
        hole_corners: (m, d), NaN without a hole.
        hole_sides: (m,), the same.
        far: (m,) the site that is in the widened cone from everywhere in the cell.
        close: (m,) the site that is tested at query time.
    """

    corners: Floats
    sides: Floats
    hole_corners: Floats
    hole_sides: Floats
    far: Ints
    close: Ints


class ApproxConicVoronoi:
    """A partition of space that answers one fixed cone by a point location and at most two tests.

    At every place, the answer is at most 1+eps times as far as the true conic neighbour, and at most eps
    radians outside the cone. There is one whenever the cone holds a site.

    Args:
        cloud: The sites, in up to 6 dimensions.
        cone: One round cone of any angle, or one simplicial cone.
        eps: Halving it takes about 1.7 times the cells for each dimension past the first.
        workers: Threads for ordering the sites; the cells are made on one.

    Examples:
        >>> diagram = ApproxConicVoronoi([[0, 0], [0, 3], [5, 1]], Cone([0, 1], 0.5), eps=0.1)
        >>> diagram.query([[0, 1], [0, 9]])
        (array([ 2., inf]), array([1, 3]))
    """

    def __init__(self, cloud: CloudLike, cone: Cone | SimplicialCone, eps: float, *, workers: int = -1) -> None:
        self._build(sites_of(cloud, workers), cone, eps, memory_limit())

    def _build(self, sites: Sites, cone: Cone | SimplicialCone, eps: float, limit: int) -> Self:
        check_one_cone(cone, sites.points.shape[1])
        self._sites = sites
        self.cone = cone
        self.eps = real_number("eps", eps, positive=True)
        cells = check_size(sites, self.eps, limit)
        self._shape = shape_of(cone, _TESTED_SHARE * self.eps)
        self._tree = balanced(refine(sites.points, self._shape, _TESTED_SHARE * self.eps, cells))
        self._shortcuts = build_shortcuts(self._tree, sites.points)
        return self

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return self.cone.dim

    @property
    def leaf_count(self) -> int:
        """The number of cells."""
        return self._tree.leaf_count

    @property
    def depth(self) -> int:
        """The most steps that a point location takes. It is logarithmic in the number of cells."""
        return self._tree.depth

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return sum(table.nbytes for table in (*self._sites, self._tree.cells, self._tree.boxes, self._shortcuts.cells))

    def query(self, x: ArrayLike, *, workers: int = -1) -> tuple[Floats, Ints]:
        """Give (m,) distances and indices for (m, d) places; inf and n where there is no answer."""

        def locate(places: Floats, distances: Floats, rows: Ints) -> None:
            leaves = np.empty(len(places), dtype=np.int64)
            _find_leaves(self._tree, self._shortcuts, places, np.empty((_INTERLEAVED, self.dim + 1)), leaves)
            if len(self._sites.points):
                pairs = self._tree.cells.take(leaves, axis=0)
                sites = self._sites.points.take(pairs, axis=0, mode="clip")
                _choose(self._shape, places, pairs, sites, len(self._sites.points), distances, leaves)
            else:
                distances[:], leaves[:] = np.inf, 0
            self._sites.rows.take(leaves, out=rows, mode="clip")

        return answer_queries(x, self.dim, self._sites.rows[-1], locate, workers)

    def cells(self) -> Leaves:
        """List the cells. Beyond them all lies one more, in which the whole cloud looks like one point."""
        cells, boxes, holes = list_leaves(self._tree)
        far, close = self._sites.rows[self._tree.cells[cells]].T
        return Leaves(boxes[:, :-1], boxes[:, -1], holes[:, :-1], holes[:, -1], far, close)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the diagram to a file."""
        cone, (cells, boxes, *sizes, _) = self.cone, self._tree
        shape = {"axis": cone.axis, "half_angle": cone.half_angle} if isinstance(cone, Cone) else {"rays": cone.rays}
        tables = {"cells": cells, "boxes": boxes, "sizes": sizes, "eps": self.eps, **self._sites._asdict()}
        save_archive(path, "ApproxConicVoronoi", _VERSION, shape | tables)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a file that ``save`` wrote."""
        diagram = cls.__new__(cls)
        with open_archive(path, "ApproxConicVoronoi", _VERSION) as arrays:
            cone = SimplicialCone(arrays["rays"]) if "rays" in arrays else Cone(arrays["axis"], arrays["half_angle"])
            points = point_array("points", arrays["points"], cone.dim)
            diagram._sites = Sites(points, arrays["rows"].astype(np.int64).reshape(len(points) + 1))
            diagram.cone, diagram.eps = cone, float(arrays["eps"])
            diagram._shape = shape_of(cone, _TESTED_SHARE * diagram.eps)
            cells = np.ascontiguousarray(arrays["cells"], np.int32)
            boxes = point_array("boxes", arrays["boxes"])
            depth, leaf_count = map(int, arrays["sizes"])
            diagram._tree = Quadtree(cells, boxes, depth, leaf_count, (0,) * cone.dim)
            check_quadtree(diagram._tree, len(points))
            diagram._shortcuts = build_shortcuts(diagram._tree, points)
        return diagram


def check_size(sites: Sites, eps: float, limit: int) -> int:
    """Estimate the cells, from measurements on uniform points, and refuse too many."""
    count, dim = sites.points.shape
    if dim > _LAST_DIMENSION or eps < _SMALLEST_EPS:
        raise LimitError(f"a diagram needs at most {_LAST_DIMENSION} dimensions, and an eps from {_SMALLEST_EPS:g} up")
    power, at_one = 0.8 * (dim - 1), 2 * count * 3.5 ** (dim - 1)
    cells, room = at_one / min(eps, 1) ** power, min(limit / _BUILD_BYTES, 2**30)
    if cells > room:
        advice = f"eps={1.06 * (at_one / room) ** (1 / power):.2g} would fit" if at_one < room else "use fewer sites"
        raise LimitError(
            f"this diagram would take about {format_size(cells * _BUILD_BYTES)}, past the limit of "
            f"{format_size(room * _BUILD_BYTES)} (PCLOUD_MEMORY_LIMIT); {advice}"
        )
    return int(cells)


@kernel
def _find_leaves(tree: Quadtree, shortcuts: Shortcuts, places: Floats, boxes: Floats, cells: Ints) -> None:
    for start in range(0, len(places), _INTERLEAVED):
        size, first = np.uint64(min(_INTERLEAVED, len(places) - start)), np.uint64(start)
        for item in range(size):
            cells[first + item] = take_shortcut(tree, shortcuts, places[first + item], boxes[item])
        for _ in range(tree.depth):
            waiting = 0
            for item in range(size):  # Without a branch, so that the loads overlap.
                waiting |= (tree.cells[np.uint64(cells[first + item]), 0] < 0) << np.int64(item)
            if not waiting:
                break
            while waiting:
                number, waiting = lowest_bit(waiting), waiting & (waiting - 1)
                cells[start + number] = step_down(tree, cells[start + number], places[start + number], boxes[number])


@kernel
def _choose(
    shape: ConeShape, places: Floats, pairs: Cells, sites: Floats, missing: int, distances: Floats, best: Ints
) -> None:
    """The nearer of a leaf's two sites; the close one only if it passes the test of the widened cone."""
    for query in range(len(places)):
        far = close = 0.0
        for axis in range(places.shape[1]):
            sites[query, 1, axis] -= places[query, axis]
            far = far + (sites[query, 0, axis] - places[query, axis]) ** 2
            close = close + sites[query, 1, axis] ** 2
        far = far if pairs[query, 0] < missing else np.inf
        is_close = (pairs[query, 1] < missing) & (0 < close < far) and margins(shape, sites[query, 1], close)[1] >= 0
        distances[query], best[query] = math.sqrt(close if is_close else far), pairs[query, int(is_close)]
