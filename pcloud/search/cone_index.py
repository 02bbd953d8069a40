"""ConeIndex: nearest neighbours in any cone, from any place."""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import float_array, real_number, whole_number
from pcloud.base.errors import ArgumentError, ArgumentTypeError
from pcloud.core.cloud import points_of
from pcloud.core.cones import Cone, SimplicialCone
from pcloud.core.fan import ConeFan
from pcloud.core.memory import require_memory
from pcloud.search.batches import Answers, Batch, answer_in_batches
from pcloud.search.fans import search_fan
from pcloud.search.kdtree import KdTree, build_tree
from pcloud.search.nearest import find_nearest
from pcloud.search.regions import regions_of, select_regions
from pcloud.search.shortlist import new_shortlists
from pcloud.search.walk import new_probe
from pcloud.search.within import find_within

Search = Callable[[KdTree, Batch, Answers], None]


class ConeQueries(abc.ABC):
    """The queries that the static and the dynamic index share."""

    @property
    @abc.abstractmethod
    def dim(self) -> int:
        """The dimension of the space."""

    @abc.abstractmethod
    def _answer(self, queries: Floats, cones: int, k: int, search: Search, workers: int) -> Answers: ...

    @abc.abstractmethod
    def _trees(self) -> list[KdTree]: ...

    def query(
        self,
        x: ArrayLike,
        cone: Cone | SimplicialCone | None = None,
        k: int = 1,
        *,
        eps: float = 0,
        max_distance: float = math.inf,
        workers: int = -1,
    ) -> tuple[Floats, Ints]:
        """Find the k nearest points inside a cone whose apex is at each query.

        Args:
            x: (m, dim) places, or one place. A row with NaN or inf has no neighbours.
            cone: One cone, or one for each query. A point at the apex is in no cone.
                With None this is the plain search, which does find such a point.
            k: How many neighbours.
            eps: The j-th answer may be up to 1+eps times as far as the true j-th. It is
                still inside the cone, and it is missing only if the true one is.
            max_distance: Points farther than this are not found.
            workers: Threads; -1 uses all cores.

        Returns:
            Distances and indices, each (m, k), nearest first; ties go to the lower index.
            A missing neighbour has distance inf and the index after the last.
        """
        queries = points_of(x, "x", self.dim)
        k, eps, max_distance = check_search(len(queries), k, eps, max_distance)
        check_cone(cone, self.dim, len(queries))
        regions = regions_of(cone)

        def search(tree: KdTree, batch: Batch, found: Answers) -> None:
            lists = new_shortlists(1, k, tree.row_count, eps, max_distance)
            find_nearest(tree, select_regions(regions, batch.rows), lists, new_probe(tree), batch, found)

        distances, rows = self._answer(queries, 1, k, search, workers)
        return distances, rows

    def query_fan(
        self,
        x: ArrayLike,
        fan: ConeFan,
        k: int = 1,
        *,
        eps: float = 0,
        max_distance: float = math.inf,
        workers: int = -1,
    ) -> tuple[Floats, Ints]:
        """Find the k nearest points in every cone of a fan, as ``fan.classify`` assigns them.

        One search fills up to 56 cones together. The other arguments are those of ``query``.

        Returns:
            Distances and indices, each (m, len(fan), k).
        """
        queries = points_of(x, "x", self.dim)
        check_fan(fan, self.dim)
        k, eps, max_distance = check_search(len(queries) * len(fan), k, eps, max_distance)

        def search(tree: KdTree, batch: Batch, found: Answers) -> None:
            search_fan(tree, fan, batch, found, eps=eps, max_distance=max_distance)

        distances, rows = self._answer(queries, len(fan), k, search, workers)
        return distances.reshape(-1, len(fan), k), rows.reshape(-1, len(fan), k)

    def query_radius(
        self, x: ArrayLike, radius: ArrayLike, cone: Cone | SimplicialCone | None = None, *, workers: int = -1
    ) -> tuple[Ints, Floats, Ints]:
        """Find all points within a radius of each query, and inside a cone if one is given.

        Args:
            x, cone, workers: As for ``query``.
            radius: One for all queries, or (m,). A point at just this distance is found.

        Returns:
            Offsets (m + 1,), distances and indices, packed as the rows of a CSR matrix: the answer to query i
            is ``indices[offsets[i]:offsets[i + 1]]``, nearest first, with ties to the lower index.

        Raises:
            LimitError: The answer would pass the memory limit. The message gives its size.

        Examples:
            >>> ConeIndex([[0, 0], [1, 0], [0, 2]]).query_radius([[1, 0], [0, 3]], 1)
            (array([0, 2, 3]), array([0., 1., 1.]), array([1, 0, 2]))
        """
        queries = points_of(x, "x", self.dim)
        check_cone(cone, self.dim, len(queries))
        return find_within(self._trees(), queries, _check_radii(radius, len(queries)), regions_of(cone), workers)


class ConeIndex(ConeQueries):
    """An index of a cloud, in any dimension, for the nearest points in a given direction.

    The points are copied. Rows with NaN or inf keep their numbers and are never found.
    Queries may run from several threads at once.

    Examples:
        >>> index = ConeIndex([[0, 0], [1, 0], [0, 2], [-3, 0]])
        >>> index.query([[0, 0]], Cone([0, 1], math.radians(30)))
        (array([[2.]]), array([[2]]))
        >>> index.query_fan([[0, 0]], ConeFan(2, 4))[1][0, :, 0]
        array([1, 2, 3, 4])
    """

    def __init__(self, cloud: CloudLike, *, workers: int = -1) -> None:
        self._tree = build_tree(points_of(cloud), workers)

    def __len__(self) -> int:
        """The number of rows, which is also the index that means "no neighbour"."""
        return self._tree.row_count

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return len(self._tree.coords)

    def _answer(self, queries: Floats, cones: int, k: int, search: Search, workers: int) -> Answers:
        return answer_from(self._tree, queries, cones * k, search, workers)

    def _trees(self) -> list[KdTree]:
        return [self._tree]


def _check_radii(radius: ArrayLike, queries: int) -> Floats:
    if not (radii := float_array("radius", radius)).ndim:
        return np.full(queries, real_number("radius", radii.item(), infinite=True))
    if radii.shape != (queries,) or not (radii >= 0).all():
        raise ArgumentError(f"radius must be one number from 0 up, or one for each of the {queries:,} queries")
    return radii


def answer_from(tree: KdTree, queries: Floats, columns: int, search: Search, workers: int) -> Answers:
    return answer_in_batches(tree, queries, columns, functools.partial(search, tree), workers)


def check_search(searches: int, k: int, eps: float, max_distance: float) -> tuple[int, float, float]:
    k = whole_number("k", k)
    require_memory(16 * searches * k, "the answer", "ask for fewer neighbours, or query in parts")
    return k, real_number("eps", eps), real_number("max_distance", max_distance, infinite=True)


def check_cone(cone: Cone | SimplicialCone | None, dim: int, queries: int) -> None:
    if cone is None:
        return
    if not isinstance(cone, Cone | SimplicialCone):
        hint = "; use query_fan for a fan" if isinstance(cone, ConeFan) else "; k is the third argument"
        raise ArgumentTypeError(f"cone must be a Cone, a SimplicialCone or None, not {type(cone).__name__}{hint}")
    if cone.dim != dim:
        raise ArgumentError(f"the cone has {cone.dim} dimensions, but the cloud has {dim}")
    shapes = [cone.axis.shape[:-1], np.shape(cone.half_angle)] if isinstance(cone, Cone) else [cone.rays.shape[:-2]]
    for shape in shapes:
        if shape not in ((), (1,), (queries,)):
            raise ArgumentError(f"there are {shape[0]} cones for {queries} queries; give one, or one for each")


def check_fan(fan: ConeFan, dim: int) -> None:
    if not isinstance(fan, ConeFan):
        raise ArgumentTypeError(f"fan must be a ConeFan, such as ConeFan({dim}, 20), not {type(fan).__name__}")
    if fan.dim != dim:
        raise ArgumentError(f"the fan has {fan.dim} dimensions, but the cloud has {dim}")
