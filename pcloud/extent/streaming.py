"""Kernel and diameter of a stream, in one pass and bounded memory (after Arya and Chan, 2014, sections 6 and 7)."""

from __future__ import annotations

import math
import os
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import finite_rows, point_array, whole_number
from pcloud.base.errors import ArgumentError, ArgumentTypeError
from pcloud.compiling.threads import thread_count
from pcloud.core.archive import open_archive, save_archive
from pcloud.core.cloud import points_of
from pcloud.core.graph import Pair
from pcloud.extent.diameters import diameter
from pcloud.extent.extremes import MOST_DIRECTIONS, extreme_rows, net_size
from pcloud.extent.kernels import Kernel, absorb, check_kernel_eps, empty_kernel, sphere_kernel_size, tidied
from pcloud.extent.sieve import LAST_DIMENSION

_WAITING_ROOM = 2048
#: The shares of log(1 + eps) for the first tier and for the final thinning. Later tiers divide the rest.
_FIRST_SHARE, _FINAL_SHARE = 0.45, 0.3
#: That of the net of directions. Kernel tiers cost half their share at each end of a diameter. One end may come from
#: all tiers of a stream saved in format 1, and the other from the net, or from the first tier and then the net.
_NET_SHARE, _NET_SHARE_AFTER_TIER = 0.64, 0.42


class _Stream:
    """Points wait until they are many, and then enter the first of a few tiers of kernels.

    Merging unites each tier with its like, which adds no error. A tier that grows too large is
    emptied into the next, which has a share of eps of its own.
    """

    _VERSION = 1

    def __init__(self, dim: int, eps: float, *, workers: int = -1) -> None:
        self.dim = whole_number("dim", dim)
        self.eps = check_kernel_eps(eps, self.dim)
        self.count, self.skipped = 0, 0
        self._workers = thread_count(workers)
        self._waiting = empty_kernel(dim, 0)
        self._tiers = [self._new_tier(0)]

    def _new_tier(self, number: int) -> Kernel:
        share = (1 - _FIRST_SHARE - _FINAL_SHARE) / (number * (number + 1)) if number else _FIRST_SHARE
        return empty_kernel(self.dim, math.expm1(share * math.log1p(self.eps)))

    def update(self, points: CloudLike) -> Self:
        """Take in (n, dim) points, or one. Rows are numbered on from those before."""
        chunk = points_of(points, "points", self.dim)
        first = self.count + self.skipped
        tiers = list(self._tiers)
        if len(chunk) < _WAITING_ROOM:
            finite = finite_rows(chunk)
            rows = np.arange(len(chunk)) if finite is None else np.flatnonzero(finite)
            waiting = _united(self._waiting, Kernel(chunk[rows], first + rows, 0))
            skipped = len(chunk) - len(rows)
        else:
            waiting, tiers[0], skipped = self._take_chunk(chunk, first)
        self._settle(waiting, tiers)
        self.count, self.skipped = self.count + len(chunk) - skipped, self.skipped + skipped
        return self

    def _take_chunk(self, chunk: Floats, first: int) -> tuple[Kernel, Kernel, int]:
        """The new waiting points and first tier, and the rows that were skipped."""
        return self._waiting, *absorb(self._tiers[0], chunk, first, self._workers)

    def _relieve(self, waiting: Kernel, tier: Kernel) -> tuple[Kernel, Kernel]:
        if len(waiting.ids) < _WAITING_ROOM:
            return waiting, tier
        return empty_kernel(self.dim, 0), absorb(tier, waiting.points, waiting.ids, self._workers)[0]

    def merge(self, other: Self) -> Self:
        """Take in another stream of the same dim and eps, as if its rows came next. The bound stays eps."""
        if not isinstance(other, type(self)):
            raise ArgumentTypeError(f"can only merge another {type(self).__name__}, not {type(other).__name__}")
        if (other.dim, other.eps) != (self.dim, self.eps):
            raise ArgumentError(f"cannot merge dim={other.dim}, eps={other.eps} into dim={self.dim}, eps={self.eps}")
        first, tiers = self.count + self.skipped, list(self._tiers)
        tiers += [self._new_tier(number) for number in range(len(tiers), len(other._tiers))]
        for number, tier in enumerate(other._tiers):
            tiers[number] = _united(tiers[number], tier, first)
        self._settle(_united(self._waiting, other._waiting, first), tiers)
        self.count, self.skipped = self.count + other.count, self.skipped + other.skipped
        return self

    def _room(self, tier: Kernel) -> float:
        return _WAITING_ROOM + 4 * sphere_kernel_size(self.dim, tier.eps)

    def _settle(self, waiting: Kernel, tiers: list[Kernel]) -> None:
        waiting, tiers[0] = self._relieve(waiting, tiers[0])
        for number, tier in enumerate(tiers):
            room = self._room(tier)
            if len(tier.ids) > room:
                tier = tiers[number] = tidied(tier)
                if len(tier.ids) > 0.75 * room:
                    if number + 1 == len(tiers):
                        tiers.append(self._new_tier(number + 1))
                    tiers[number + 1] = absorb(tiers[number + 1], tier.points, tier.ids, self._workers)[0]
                    tiers[number] = self._new_tier(number)
        self._waiting, self._tiers = waiting, tiers

    def _held(self) -> Kernel:
        points, ids = (np.concatenate([part[field] for part in (self._waiting, *self._tiers)]) for field in (0, 1))
        return Kernel(points[np.argsort(ids)], np.sort(ids), math.expm1(_FINAL_SHARE * math.log1p(self.eps)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to a file, from which ``load`` resumes."""
        parts = [self._waiting, *self._tiers]
        arrays = {"points": np.vstack([part.points for part in parts]), "ids": np.hstack([part.ids for part in parts])}
        sizes = {"sizes": [len(part.ids) for part in parts], "eps": self.eps, "counts": [self.count, self.skipped]}
        save_archive(path, type(self).__name__, self._VERSION, arrays | sizes)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, workers: int = -1) -> Self:
        """Resume from a file that ``save`` wrote."""
        with open_archive(path, cls.__name__, cls._VERSION) as arrays:
            points = point_array("points", arrays["points"])
            ids = arrays["ids"].astype(np.int64)
            sizes = arrays["sizes"]
            is_whole = ids.shape == (len(points),) and sizes.sum() == len(ids) and len(sizes) > 1
            if not is_whole or finite_rows(points) is not None:
                raise ValueError("its tables do not fit together")
            stream = cls(points.shape[1], float(arrays["eps"]), workers=workers)
            stream.count, stream.skipped = map(int, arrays["counts"])
            blanks = [stream._waiting, *map(stream._new_tier, range(len(sizes) - 1))]
            parts = zip(blanks, np.split(np.arange(len(ids)), sizes.cumsum()[:-1]), strict=True)
            stream._waiting, *stream._tiers = (
                blank._replace(points=points[rows], ids=ids[rows]) for blank, rows in parts
            )
        return stream


def _united(kernel: Kernel, other: Kernel, offset: int = 0) -> Kernel:
    return kernel._replace(
        points=np.vstack([kernel.points, other.points]), ids=np.hstack([kernel.ids, other.ids + offset])
    )


class StreamingKernel(_Stream):
    """An eps-kernel of all points so far, whatever their order, bounds and chunks.

    Attributes:
        count: The finite points so far.
        skipped: The rows so far with NaN or inf.

    Examples:
        >>> stream = StreamingKernel(2, eps=0.1)
        >>> stream.update([[0, 0], [1, 1]]).update([[3, 3], [2, np.nan]]).points.tolist(), stream.skipped
        ([[0.0, 0.0], [3.0, 3.0]], 1)
    """

    def _thinned(self) -> Kernel:
        held = self._held()
        return tidied(absorb(empty_kernel(self.dim, held.eps), held.points, held.ids, self._workers)[0])

    @property
    def points(self) -> Floats:
        """(m, dim) points whose width in every direction, times 1+eps, is at least the stream's."""
        return self._thinned().points

    @property
    def indices(self) -> Ints:
        """(m,) the rows of ``points`` in the stream."""
        return self._thinned().ids


class StreamingDiameter(_Stream):
    """The diameter of all points so far: ``value`` is a true distance, and the diameter is at most 1+eps times it.

    It keeps the points that reach farthest along a net of directions, so its size and its time for each point depend
    on eps and the dimension alone. Where that net would pass a million directions, it keeps a kernel instead.

    Attributes:
        count: The finite points so far.
        skipped: The rows so far with NaN or inf.

    Examples:
        >>> StreamingDiameter(2, eps=0.01).update([[0, 0], [1, 1]]).update([3, 4]).pair
        Pair(distance=5.0, first=0, second=2)
    """

    _VERSION = 2  # The waiting points of version 1 had never been thinned. Its tiers stay as they are.

    @property
    def _has_sieve(self) -> bool:
        """Whether large chunks pass the first tier, whose sieve discards most points of a scan at a glance."""
        return self.dim <= LAST_DIMENSION

    @property
    def _net_eps(self) -> float | None:
        eps = math.expm1((_NET_SHARE_AFTER_TIER if self._has_sieve else _NET_SHARE) * math.log1p(self.eps))
        return eps if net_size(self.dim, eps) <= MOST_DIRECTIONS else None

    def _take_chunk(self, chunk: Floats, first: int) -> tuple[Kernel, Kernel, int]:
        if self._net_eps is None or self._has_sieve:
            return super()._take_chunk(chunk, first)
        rows, skipped = extreme_rows(chunk, self._net_eps)
        waiting = _united(self._waiting, Kernel(chunk[rows], first + rows, 0))
        return waiting if len(self._waiting.ids) else waiting._replace(tidy_size=len(rows)), self._tiers[0], skipped

    def _relieve(self, waiting: Kernel, tier: Kernel) -> tuple[Kernel, Kernel]:
        if self._net_eps is None:
            return super()._relieve(waiting, tier)
        if self._has_sieve and len(tier.ids) > self._room(tier):
            waiting, tier = _united(waiting, tier), self._new_tier(0)
        if len(waiting.ids) < _WAITING_ROOM + 2 * waiting.tidy_size:
            return waiting, tier
        rows = extreme_rows(waiting.points, self._net_eps)[0]
        return Kernel(waiting.points[rows], waiting.ids[rows], 0, tidy_size=len(rows)), tier

    def _farthest_pair(self) -> tuple[Pair, Floats]:
        held = self._held()
        distance, *ends = diameter(held.points, workers=self._workers)
        if not len(held.ids):
            return Pair(distance, *[self.skipped] * 2), np.full((2, self.dim), np.nan)
        return Pair(distance, *held.ids[ends].tolist()), held.points[ends]

    @property
    def value(self) -> float:
        """The distance of ``pair``; 0 without points."""
        return self.pair.distance

    @property
    def pair(self) -> Pair:
        """The farthest pair found, as rows of the stream."""
        return self._farthest_pair()[0]

    @property
    def endpoints(self) -> Floats:
        """(2, dim) the points of ``pair``."""
        return self._farthest_pair()[1]

    def farthest(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """For (m, dim) places, give (m,) distances and (m, dim) points such that none is 1+eps times farther.

        Both are NaN for a place that is not finite, or if there are no points.
        """
        from scipy.spatial.distance import cdist

        places, held = points_of(x, "x", self.dim), self._held().points
        found = np.full_like(places, np.nan)
        rows = np.flatnonzero(np.isfinite(places).all(axis=1) & (len(held) > 0))
        for part in np.array_split(rows, 1 + len(rows) * len(held) // 2**22) if len(rows) else ():
            found[part] = held[cdist(places[part], held, "sqeuclidean").argmax(axis=1)]
        return np.linalg.norm(found - places, axis=1), found
