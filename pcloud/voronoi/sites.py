"""What all diagrams of point sites share: their distinct sites, and the shape of a query."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats, Ints, read_only
from pcloud.base.checks import finite_rows
from pcloud.base.errors import ArgumentError, ArgumentTypeError
from pcloud.compiling.threads import run_blocks
from pcloud.core.cloud import points_of
from pcloud.core.cones import Cone, SimplicialCone
from pcloud.core.distinct import distinct_points
from pcloud.search.cone_index import check_cone
from pcloud.search.kdtree import build_tree

_BLOCK = 1 << 14


class Sites(NamedTuple):
    """Distinct finite points, with neighbours in space close in memory."""

    points: Floats
    rows: Ints  # of each one's first copy; and then one more, the index that means "no neighbour"


def sites_of(cloud: CloudLike, workers: int) -> Sites:
    distinct = distinct_points(points_of(cloud))
    order = build_tree(distinct.points, workers).rows[: len(distinct.points)]
    rows = order if distinct.rows is None else distinct.rows[order]
    return Sites(distinct.points[order], np.append(rows, distinct.row_count))


def check_one_cone(cone: Cone | SimplicialCone, dim: int) -> None:
    if not isinstance(cone, Cone | SimplicialCone):
        raise ArgumentTypeError(f"cone must be a Cone or a SimplicialCone, not {type(cone).__name__}")
    if cone.rays.ndim > 2 if isinstance(cone, SimplicialCone) else cone.axis.ndim > 1 or np.ndim(cone.half_angle):
        raise ArgumentError("a diagram is for one fixed cone, not one for each query")
    check_cone(cone, dim, 1)


def answer_queries(
    x: ArrayLike, dim: int, missing: int, locate: Callable[[Floats, Floats, Ints], object], workers: int
) -> tuple[Floats, Ints]:
    """``locate`` writes the distances and indices for a block of finite places."""
    places = points_of(x, "x", dim)
    finite = finite_rows(places)
    places = read_only(places if finite is None else np.where(finite[:, None], places, 0.0))
    distances, rows = np.empty(len(places)), np.empty(len(places), dtype=np.int64)
    run_blocks(lambda a, b: locate(places[a:b], distances[a:b], rows[a:b]), len(places), _BLOCK, workers, "Locating")
    if finite is not None:
        distances[~finite], rows[~finite] = np.inf, missing
    return distances, rows
