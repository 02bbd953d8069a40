"""The eigenvalues and the plane of the points in a ball around each point."""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.errors import LimitError
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.lanes import WIDTH, load, multiply_add, splat, total
from pcloud.core.vectors import Vector, dot, scaled
from pcloud.normals.plane import COLLINEAR, NOWHERE, decompose
from pcloud.search.ball import Ball, BallSearch, fill_ball, new_ball_search
from pcloud.search.batches import BLOCK, Batch, for_each_batch
from pcloud.search.kdtree import KdTree, positions_by_row
from pcloud.search.walk import aim

#: More pairs of neighbours would take over a quarter of an hour.
_MOST_PAIRS = 3e11


class Covariances(NamedTuple):
    """Each is NaN where it is not defined."""

    counts: Floats  # (n,) with the point itself
    eigenvalues: Floats  # (3, n) of the sample covariance, largest first
    normals: Floats  # (3, n) of either sign
    roughness: Floats  # (n,) the point's distance from the plane of the others


def covariances_within(tree: KdTree, places: Floats | None, radii: Floats, workers: int) -> Covariances:
    """At some of the tree's points, or at all with None; with a radius for each."""
    table, positions = np.full((len(radii), 8), np.nan), positions_by_row(tree)

    def work(batch: Batch) -> None:
        done, capacity = 0, BLOCK
        while done < len(batch.rows):
            search = new_ball_search(tree, positions, 1, math.inf, capacity)
            done, capacity = _measure_batch(search, batch, done, radii, table), 4 * capacity

    for_each_batch(tree, places, work, workers, size=BLOCK // 2, label="Measuring features")
    table = np.ascontiguousarray(table.T)
    return Covariances(table[0], table[1:4], table[4:7], table[7])


def check_work(tree: KdTree, radius: float, workers: int) -> None:
    if tree.size**2 > _MOST_PAIRS:
        places = tree.coords[:, : tree.size : tree.size // 16].T.copy()
        usual = covariances_within(tree, places, np.full(len(places), radius), workers).counts.mean()
        if usual * tree.size > _MOST_PAIRS:
            raise LimitError(
                f"a radius of {radius:g} holds about {usual:,.0f} points; take a smaller one, or thin first"
            )


@kernel
def _measure_batch(search: BallSearch, batch: Batch, first: int, radii: Floats, table: Floats) -> int:
    """Stops at a ball that is too large for the search, and gives its number."""
    for query in range(first, len(batch.rows)):
        row = batch.rows[query]
        aim(search.probe, search.tree, batch.places, query)
        search.state.home = batch.homes[query]
        if not fill_ball(search, radii[row] ** 2):
            return query
        table[row, 0] = count = search.ball.state.count
        sums, squares, products = _moments(search.ball)
        if count >= 3:
            normal, eigenvalues = _principal(sums, squares, products, count)
            table[row, 3], table[row, 2], table[row, 1] = eigenvalues
            table[row, 4], table[row, 5], table[row, 6] = normal
        if count >= 4:  # The point itself is the origin, and adds nothing to the sums.
            table[row, 7] = abs(dot(_principal(sums, squares, products, count - 1)[0], sums)) / (count - 1)
    return len(batch.rows)


@inline
def _moments(ball: Ball) -> tuple[Vector, Vector, Vector]:
    sum_x = sum_y = sum_z = xx = yy = zz = xy = xz = yz = splat(0.0)
    for start in range(0, ball.state.count, WIDTH):
        x, y, z = load(ball.offsets, (0, start)), load(ball.offsets, (1, start)), load(ball.offsets, (2, start))
        sum_x, sum_y, sum_z = sum_x + x, sum_y + y, sum_z + z
        xx, yy, zz = multiply_add(x, x, xx), multiply_add(y, y, yy), multiply_add(z, z, zz)
        xy, xz, yz = multiply_add(x, y, xy), multiply_add(x, z, xz), multiply_add(y, z, yz)
    sums = total(sum_x), total(sum_y), total(sum_z)
    return sums, (total(xx), total(yy), total(zz)), (total(xy), total(xz), total(yz))


@inline
def _principal(sums: Vector, squares: Vector, products: Vector, count: int) -> tuple[Vector, Vector]:
    (x, y, z), (u, v, w) = sums, scaled(sums, 1 / count)
    diagonal = squares[0] - x * u, squares[1] - y * v, squares[2] - z * w
    normal, eigenvalues = decompose(diagonal, (products[0] - x * v, products[1] - x * w, products[2] - y * w))
    return (normal if eigenvalues[1] > COLLINEAR * eigenvalues[2] else NOWHERE), scaled(eigenvalues, 1 / (count - 1))
