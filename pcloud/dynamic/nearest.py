"""Approximate nearest neighbours among changing points (Chan, Har-Peled and Jones, 2019, section 3.3)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import one_of, real_number, whole_number
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import points_of
from pcloud.dynamic.index import DynamicIndex
from pcloud.dynamic.orderings import LocalityOrderings
from pcloud.dynamic.sequences import Sequences


def choose_orderings(
    dim: int, method: str, eps: float, grid: int | None, bounds: ArrayLike | None
) -> LocalityOrderings | None:
    """None stands for the method "index"."""
    if one_of("method", method, ("index", "orderings")) == "orderings":
        return LocalityOrderings(dim, eps or None, grid=grid, bounds=(0, 1) if bounds is None else bounds)
    if grid is not None or bounds is not None:
        raise ArgumentError("grid and bounds are for method='orderings' only")
    return None


class DynamicNearest:
    """The nearest of the live points, at most 1+eps times too far.

    Args:
        dim: The dimension.
        eps: The error allowed.
        method: "index" is a DynamicIndex, which is far faster. "orderings" looks at a query's two
            neighbours in each of the LocalityOrderings; points and queries must lie within their bounds.
        grid, bounds: As for LocalityOrderings.
        workers: Threads for updates; -1 uses all cores.

    Attributes:
        eps: The error that is proven; inf if the grid is too coarse to prove any.

    Examples:
        >>> nearest = DynamicNearest(2, eps=0.5, method="orderings")
        >>> ids = nearest.insert([[0.1, 0.1], [0.5, 0.9]])
        >>> nearest.query([0.5, 0.8])[1]
        array([1])
    """

    def __init__(
        self,
        dim: int,
        eps: float = 0,
        *,
        method: str = "index",
        grid: int | None = None,
        bounds: ArrayLike | None = None,
        workers: int = -1,
    ) -> None:
        self.dim = whole_number("dim", dim)
        self.eps = real_number("eps", eps)
        orderings = choose_orderings(dim, method, min(self.eps, 0.99), grid, bounds)
        self._store = DynamicIndex(dim, workers=workers) if orderings is None else Sequences(orderings, 0, workers)
        if orderings is not None:
            self.eps = orderings.eps if orderings.eps < 1 else np.inf

    def __len__(self) -> int:
        return len(self._store)

    @property
    def next_id(self) -> int:
        """The id that the next point will get."""
        return self._store.next_id

    def insert(self, points: CloudLike) -> Ints:
        """Add (m, dim) points, or one, and give their ids."""
        return self._store.insert(points) if isinstance(self._store, DynamicIndex) else self._store.insert(points).ids

    def remove(self, ids: ArrayLike) -> None:
        """Remove one id or many. If any is not live, nothing is removed."""
        self._store.remove(ids)

    def query(self, x: ArrayLike, *, workers: int = -1) -> tuple[Floats, Ints]:
        """Give (m,) distances and ids; without points, inf and ``next_id``."""
        if isinstance(self._store, Sequences):
            return self._store.nearest(points_of(x, "x", self.dim), workers)
        distances, ids = self._store.query(x, eps=self.eps, workers=workers)
        return distances[:, 0], ids[:, 0]
