"""Discrete upper envelopes and Voronoi diagrams (Arya and Chan, 2014, section 2).

Sites that agree in all coordinates but the last are lines over the grid's last axis. Their envelope
leaves one site for each value there, in one dimension fewer; and so on by induction (Theorem 2.1).
With few sites it is cheaper to treat only the first k axes so, once for each subgrid (Corollary 2.2).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import float_array
from pcloud.base.errors import ArgumentError
from pcloud.compiling.compile import inline, kernel
from pcloud.core.cloud import points_of
from pcloud.core.memory import require_memory

_CELLS_AT_ONCE = 1 << 20


def discrete_upper_envelope(cloud: CloudLike, weights: ArrayLike, grid: Sequence[ArrayLike]) -> Ints:
    """For each node x of a grid, give the row of the site p with the largest p.x + weight.

    It is exact for any sites, and fastest for those that lie on a grid themselves.

    Args:
        cloud: (n, d) sites. Rows with NaN or inf take no part; with no others, the answer is n.
        weights: (n,).
        grid: For each axis, the nodes' coordinates in increasing order.

    Returns:
        An array with the grid's shape. Ties go to the lower row.

    Examples:
        >>> discrete_upper_envelope([[-1], [0], [1]], [0, 1, 0], [[-2, 0, 2]])
        array([0, 1, 2])
    """
    sites, heights = points_of(cloud), float_array("weights", weights)
    axes = _check_grid(grid, sites.shape[1])
    if heights.shape != (len(sites),):
        raise ArgumentError(f"weights must have shape ({len(sites)},), not {heights.shape}")
    return _winners(sites, heights, axes, by_distance=False)


def _winners(sites: Floats, heights: Floats, axes: list[Floats], *, by_distance: bool) -> Ints:
    """By distance, each axis adds -(p - x)² in place of p x. That has the same winners, and nothing large cancels."""
    shape = [len(axis) for axis in axes]
    rows = np.flatnonzero(np.isfinite(sites).all(axis=1) & np.isfinite(heights))
    require_memory(24 * math.prod(shape), "this grid", "use a coarser one")
    if not len(rows):
        return np.full(shape, len(sites))
    rows = rows[np.lexsort(sites[rows].T[::-1])]
    sites, heights = sites[rows], heights[rows]
    changes = np.logical_or.accumulate(np.diff(sites, axis=0, prepend=np.nan) != 0, axis=1)
    starts = [np.zeros(1, dtype=np.int64), *map(np.flatnonzero, changes.T)]  # of runs that share 0, 1, ... coordinates
    inducted = min(
        range(len(axes) + 1), key=lambda count: _cost(count, [len(runs) for runs in starts], shape, len(rows))
    )
    fixed = np.array(np.meshgrid(*axes[inducted:], [0.0], indexing="ij")).reshape(len(axes) - inducted + 1, -1)[:-1]
    widest = max(len(starts[count]) * math.prod(shape[count:inducted]) for count in range(inducted + 1))
    parts = []
    for subgrids in np.array_split(fixed, min(1 + widest * fixed.shape[1] // _CELLS_AT_ONCE, fixed.shape[1]), axis=1):
        values, winners = _blank(len(starts[inducted]), subgrids.shape[1])
        slopes, bounds = sites[:, inducted:].copy(), np.append(starts[inducted], len(rows))
        _best_of_runs(slopes, heights, rows, bounds, subgrids.copy(), by_distance, (values, winners))
        for axis in reversed(range(inducted)):
            values, winners = _sweep(
                sites[starts[axis + 1], axis], values, winners, starts[axis : axis + 2], axes[axis], by_distance
            )
        parts.append(winners.reshape(-1, subgrids.shape[1]))
    return np.hstack(parts).reshape(shape)


def discrete_voronoi(cloud: CloudLike, grid: Sequence[ArrayLike]) -> Ints:
    """For each node of a grid, give the row of the nearest site. See ``discrete_upper_envelope``.

    Examples:
        >>> discrete_voronoi([[0, 0], [3, 1]], [[0, 1, 2], [0, 1]]).tolist()
        [[0, 0], [0, 0], [1, 1]]
    """
    sites = points_of(cloud)
    return _winners(sites, np.zeros(len(sites)), _check_grid(grid, sites.shape[1]), by_distance=True)


def _check_grid(grid: Sequence[ArrayLike], dim: int) -> list[Floats]:
    axes = [float_array("grid", axis).copy() for axis in grid]
    if len(axes) != dim or not all(
        a.ndim == 1 and len(a) and np.isfinite(a).all() and (np.diff(a) > 0).all() for a in axes
    ):
        raise ArgumentError(f"grid must be {dim} lists of finite coordinates, each in increasing order")
    return axes


def _cost(inducted: int, runs: list[int], shape: list[int], count: int) -> float:
    sweeps = ((runs[axis + 1] + runs[axis] * shape[axis]) * math.prod(shape[axis + 1 :]) for axis in range(inducted))
    return count * math.prod(shape[inducted:]) + 4 * sum(sweeps)


def _blank(runs: int, columns: int) -> tuple[Floats, Ints]:
    return np.full((runs, columns), -np.inf), np.zeros((runs, columns), dtype=np.int64)


def _sweep(
    slopes: Floats, values: Floats, winners: Ints, starts: list[Ints], nodes: Floats, by_distance: bool
) -> tuple[Floats, Ints]:
    bounds = np.append(np.searchsorted(starts[1], starts[0]), len(slopes))
    result = _blank(len(starts[0]), len(nodes) * values.shape[1])
    _envelopes(slopes, (values, winners), bounds, nodes, np.empty(len(nodes), dtype=np.int64), by_distance, result)
    return result


@inline
def _term(site: float, node: float, by_distance: bool) -> float:
    return -(site - node) * (site - node) if by_distance else site * node


@kernel
def _best_of_runs(
    slopes: Floats,
    heights: Floats,
    rows: Ints,
    bounds: Ints,
    nodes: Floats,
    by_distance: bool,
    result: tuple[Floats, Ints],
) -> None:
    values, winners = result
    for run in range(len(values)):
        for site in range(bounds[run], bounds[run + 1]):
            for node in range(nodes.shape[1]):
                value = heights[site]
                for axis in range(len(nodes)):
                    value += _term(slopes[site, axis], nodes[axis, node], by_distance)
                if value > values[run, node] or (value == values[run, node] and rows[site] < winners[run, node]):
                    values[run, node], winners[run, node] = value, rows[site]


@kernel
def _envelopes(
    slopes: Floats,
    lines: tuple[Floats, Ints],
    bounds: Ints,
    nodes: Floats,
    top: Ints,
    by_distance: bool,
    result: tuple[Floats, Ints],
) -> None:
    """The winning slope never falls along the axis, so each node looks only between its neighbours' winners."""
    (heights, rows), (values, winners), columns = lines, result, lines[0].shape[1]
    for run in range(len(values)):
        for column in range(columns):
            stride = 1
            while 2 * stride <= len(nodes):
                stride *= 2
            while stride:
                for node in range(stride - 1, len(nodes), 2 * stride):
                    first = top[node - stride] if node >= stride else bounds[run]
                    last = top[node + stride] if node + stride < len(nodes) else bounds[run + 1] - 1
                    best, at = first, nodes[node]
                    for line in range(first + 1, last + 1):
                        # As a difference, or a far node would misjudge close sites, and mislead the nodes near them.
                        rate = (at - slopes[line]) + (at - slopes[best]) if by_distance else at
                        gain = heights[line, column] - heights[best, column] + (slopes[line] - slopes[best]) * rate
                        best = line if gain > 0 or (gain == 0 and rows[line, column] < rows[best, column]) else best
                    cell, top[node] = node * columns + column, best
                    values[run, cell] = heights[best, column] + _term(slopes[best], at, by_distance)
                    winners[run, cell] = rows[best, column]
                stride //= 2
