"""Kernels: few points that are nearly as wide as the whole cloud, in every direction.

A point is dropped only if it lies in the hull of the kept points, grown by eps/2 about a centre inside.
It then sticks out by at most eps/2 of their width in any direction. That is so for thin clouds too,
and it stays so as more points are kept, so errors do not add up along a stream.

The notion is that of Agarwal, Har-Peled and Varadarajan (2004).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import finite_rows, real_number
from pcloud.base.errors import LimitError
from pcloud.compiling.threads import run_blocks
from pcloud.core.cloud import points_of
from pcloud.extent.frame import fit_frame
from pcloud.extent.gauge import drop_inner_vertices, grow_hull, new_hull, padded
from pcloud.extent.sieve import LAST_DIMENSION, Sieve, build_sieve, passing_rows

MOST_KERNEL_POINTS = 20_000_000
_FIRST_SAMPLE, _THINNEST = 2048, 23


class Kernel(NamedTuple):
    """It is never changed in place, so a failed update leaves its owner as it was."""

    points: Floats
    ids: Ints
    eps: float
    sieve: Sieve | None = None  # It may be of an earlier, smaller hull.
    tidy_size: int = 0  # after the inner points were last dropped


def epsilon_kernel(cloud: CloudLike, eps: float, *, workers: int = -1) -> Ints:
    """Give the rows of a subset whose width in every direction, times 1+eps, is at least the cloud's.

    In d dimensions it has O(eps^-(d-1)/2) points. Thickness within rounding of the coordinates counts as none.

    Examples:
        >>> epsilon_kernel([[0, 0], [1, 1], [2, 2], [3, 3]], 0.1)
        array([0, 3])
    """
    points = points_of(cloud)
    kernel = empty_kernel(points.shape[1], check_kernel_eps(eps, points.shape[1]))
    return np.sort(tidied(absorb(kernel, points, 0, workers)[0]).ids)


def sphere_kernel_size(dim: int, eps: float) -> float:
    """About how many points the worst case takes."""
    shape = math.log(2 * dim * math.sqrt(math.pi)) + math.lgamma((dim + 1) / 2) - math.lgamma(dim / 2 + 1)
    return math.exp(min(shape - (dim - 1) / 2 * math.log(min(eps, 0.5)), 600))


def check_kernel_eps(eps: float, dim: int) -> float:
    if (size := sphere_kernel_size(dim, eps := real_number("eps", eps, positive=True))) > MOST_KERNEL_POINTS:
        raise LimitError(
            f"a kernel for eps={eps:g} in {dim} dimensions may take {size:.2g} points, "
            f"past the limit of {MOST_KERNEL_POINTS:,}; allow a larger eps"
        )
    return eps


def empty_kernel(dim: int, eps: float) -> Kernel:
    return Kernel(np.empty((0, dim)), np.empty(0, dtype=np.int64), eps)


def absorb(kernel: Kernel, points: Floats, ids: Ints | int, workers: int) -> tuple[Kernel, int]:
    """Take in points, whose ids are given or count up from a number. Also counts the rows that are not finite.

    Ever larger samples shape the hull, and its sieve then discards most of the rest.
    """

    def named(rows: Ints) -> tuple[Floats, Ints]:
        part = points.take(rows, axis=0)
        if (finite := finite_rows(part)) is not None:
            part, rows = part[finite], rows[finite]
        return part, ids + rows if isinstance(ids, int) else ids[rows]

    rows = np.arange(len(points)) if kernel.sieve is None else passing_rows(kernel.sieve, points, workers)
    sample = _FIRST_SAMPLE
    while len(rows) > sample and points.shape[1] <= LAST_DIMENSION:
        kernel = absorb(kernel, *named(rows[:: min(1 + len(rows) // sample, _THINNEST)]), workers)[0]
        if len(kernel.points):
            sieve = build_sieve(fit_frame(kernel.points), kernel.points, 1 + kernel.eps / 2)
            kernel = kernel._replace(sieve=sieve)
            rows = rows[passing_rows(sieve, points if len(rows) == len(points) else points.take(rows, axis=0), workers)]
        sample *= 2
    rest, names = named(rows)
    kernel = _grown(kernel, rest, names)
    return tidied(kernel) if len(kernel.ids) > 2 * kernel.tidy_size + 64 else kernel, len(rows) - len(rest)


def _grown(kernel: Kernel, points: Floats, ids: Ints) -> Kernel:
    if not len(points):
        return kernel
    old, union = len(kernel.points), np.vstack([kernel.points, points])
    frame = fit_frame(union)
    local = frame.localize(union)
    start = np.concatenate([frame.corners, np.arange(old)])
    hull, columns = new_hull(local[:, start], len(points)), padded(local[:, old:])
    sources = np.concatenate([start - old, np.empty(len(points), dtype=np.int64)])
    limit, total = 1 + kernel.eps / 2, len(points) * bool(frame.rank)
    run_blocks(lambda first, stop: grow_hull(hull, columns, first, stop, limit, sources), total, 4096, 1)
    kept = np.unique(sources[: hull.state.count]) + old
    return kernel._replace(points=union[kept], ids=np.concatenate([kernel.ids, ids])[kept])


def tidied(kernel: Kernel) -> Kernel:
    """Drop the points that later ones have enclosed, which leaves the hull as it is."""
    if not len(kernel.points):
        return kernel
    frame = fit_frame(kernel.points)
    sources = np.concatenate([frame.corners, np.setdiff1d(np.arange(len(kernel.points)), frame.corners)])
    local = np.ascontiguousarray(frame.localize(kernel.points[sources]))
    drop_inner_vertices(new_hull(local), local, sources)
    kept = np.sort(sources[sources >= 0])
    return kernel._replace(points=kernel.points[kept], ids=kernel.ids[kept], tidy_size=len(kept))
