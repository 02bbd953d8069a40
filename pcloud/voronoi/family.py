"""Diagrams for every direction and angle: the corollary in Funke, Malamatos, Matijevic and Wolpert (2014)."""

from __future__ import annotations

import math
import threading

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import real_number
from pcloud.base.errors import ArgumentTypeError
from pcloud.core.cloud import points_of
from pcloud.core.cones import Cone
from pcloud.core.memory import memory_limit, parse_size
from pcloud.search.cone_index import check_cone
from pcloud.voronoi.approximate import ApproxConicVoronoi, check_size
from pcloud.voronoi.sites import sites_of


class ConicVoronoiFamily:
    """The promise of ApproxConicVoronoi for any round cone, from diagrams that are built when first needed.

    A cone is rounded outward to one of a fixed set, which costs half of eps; its diagram gets the other half.
    Past ``memory`` (bytes, or as "4GB"), the diagrams that were used longest ago are dropped.

    Examples:
        >>> family = ConicVoronoiFamily([[0, 3], [4, 0]], eps=0.2)
        >>> family.query([[0, 0], [0, 0]], Cone([[0, 1], [1, 0]], 0.3))[1], family.diagram_count
        (array([0, 1]), 2)
    """

    def __init__(self, cloud: CloudLike, eps: float, *, memory: int | str | None = None, workers: int = -1) -> None:
        self._sites = sites_of(cloud, workers)
        self.eps = real_number("eps", eps, positive=True)
        self._limit = memory_limit() if memory is None else parse_size(str(memory))
        check_size(self._sites, self.eps / 2, self._limit)
        self._diagrams: dict[tuple[float, ...], ApproxConicVoronoi] = {}
        self._lock = threading.Lock()

    @property
    def dim(self) -> int:
        """The dimension of the space."""
        return int(self._sites.points.shape[1])

    @property
    def diagram_count(self) -> int:
        """The number of diagrams that are held."""
        return len(self._diagrams)

    @property
    def nbytes(self) -> int:
        """The memory that they hold."""
        return sum(diagram.nbytes for diagram in self._diagrams.values())

    def query(self, x: ArrayLike, cone: Cone, *, workers: int = -1) -> tuple[Floats, Ints]:
        """Give (m,) distances and indices, for one cone or one for each query."""
        dim, step = self.dim, min(self.eps, 1) / 6
        places = points_of(x, "x", dim)
        if not isinstance(cone, Cone):
            raise ArgumentTypeError(f"a family answers round cones, not {type(cone).__name__}")
        check_cone(cone, dim, len(places))
        nodes = math.ceil(math.sqrt(dim) / (2 * step))  # On a cube's face; the nearest is under one step away.
        keys = np.empty((len(places), dim + 1))
        keys[:, :dim] = np.round(cone.axis * nodes / np.abs(cone.axis).max(axis=-1, keepdims=True)) + 0.0
        keys[:, dim] = np.minimum((np.ceil(cone.half_angle / step) + 1) * step, np.pi)
        keys, groups, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        distances, rows = np.empty(len(places)), np.empty(len(places), dtype=np.int64)
        for key, chosen in zip(keys, np.split(np.argsort(groups.ravel()), sizes.cumsum()), strict=False):
            distances[chosen], rows[chosen] = self._diagram(tuple(key)).query(places[chosen], workers=workers)
        return distances, rows

    def _diagram(self, key: tuple[float, ...]) -> ApproxConicVoronoi:
        with self._lock:
            if (diagram := self._diagrams.pop(key, None)) is None:
                blank = ApproxConicVoronoi.__new__(ApproxConicVoronoi)
                diagram = blank._build(self._sites, Cone(key[:-1], key[-1]), self.eps / 2, self._limit)
            self._diagrams[key] = diagram
            while self.nbytes > self._limit:
                del self._diagrams[next(iter(self._diagrams))]
            return diagram
