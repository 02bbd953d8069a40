"""How many independent directions a point's neighbours occupy, at scale after scale.

Between directions that are spread evenly over d dimensions, the mean squared cosine is 1/d. That holds
in a half-space too, and whatever the density along each direction, and it needs no fan of cones.
A larger scale is reached by thinning the cloud at random, which also dissolves its sampling pattern.

With moments M = sum w u u' of the unit directions u, the estimate is ((sum w)² - sum w²) / (|M|² - sum w²).
Diaz, Quiroz and Velasco (2019) also estimate dimension from angles.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.lanes import WIDTH, load, multiply_add, splat, store, total, where
from pcloud.search.ball import Ball, BallSearch, fill_nearest, kth_square, new_ball_search
from pcloud.search.batches import BLOCK, Batch, for_each_batch, scatter
from pcloud.search.kdtree import build_tree, positions_by_row
from pcloud.search.walk import aim

NEIGHBOURS = 32
THINNING = 4


class Spread(NamedTuple):
    """At each place, among the nearer half of its neighbours and among all. NaN with fewer than two."""

    dimensions: Floats  # (m, 2)
    radii: Floats  # (m, 2)


def thinned(points: Floats) -> Iterator[Floats]:
    """The cloud, and then ever smaller random parts of it, while they still fill a neighbourhood."""
    yield points
    random = np.random.default_rng(0)
    while len(points) >= THINNING * NEIGHBOURS // 2:
        points = points[np.sort(random.choice(len(points), len(points) // THINNING, replace=False))]
        yield points


def measure_spread(points: Floats, places: Floats, workers: int, max_distance: float = math.inf) -> Spread:
    tree, results = build_tree(points, workers), np.empty((len(places), 4))

    positions = positions_by_row(tree)

    def work(batch: Batch) -> None:
        search = new_ball_search(tree, positions, min(NEIGHBOURS + 1, tree.size), max_distance, BLOCK)
        found = np.empty((len(batch.rows), 4))
        _measure_batch(search, np.empty_like(search.ball.squares), batch, found)
        scatter(found, batch.rows, results)

    for_each_batch(tree, places, work, workers, label="Measuring dimension")
    return Spread(results[:, :2], results[:, 2:])


@kernel
def _measure_batch(search: BallSearch, weights: Floats, batch: Batch, found: Floats) -> None:
    ball, half = search.ball, NEIGHBOURS // 2 + 1
    for query in range(len(batch.rows)):
        aim(search.probe, search.tree, batch.places, query)
        search.state.home = batch.homes[query]
        outer = fill_nearest(search)
        inner = kth_square(ball, half, outer) if ball.state.count > half else outer
        for column, radius in enumerate((inner, outer)):
            found[query, column], found[query, column + 2] = _occupied(ball, weights, radius), math.sqrt(radius)


@inline
def _occupied(ball: Ball, weights: Floats, radius: float) -> float:
    """One over the mean squared cosine of all pairs of neighbours, by way of their moment matrix.

    The nearest count less, since noise decides their directions.
    """
    mass, own = splat(0.0), splat(0.0)
    for start in range(0, ball.state.count, WIDTH):
        squares = load(ball.squares, start)
        inside = (squares > 0.0) & (squares <= radius)
        scale = where(inside, 1.0 / (squares + radius), 0.0)
        store(weights, start, scale)
        weight = where(inside, squares * scale, 0.0)
        mass, own = mass + weight, own + weight * weight
    cosines = -total(own)
    for first in range(len(ball.offsets)):
        for second in range(first + 1):
            moment = splat(0.0)
            for start in range(0, ball.state.count, WIDTH):
                weighted = load(weights, start) * load(ball.offsets, (first, start))
                moment = multiply_add(weighted, load(ball.offsets, (second, start)), moment)
            cosines += total(moment) ** 2 * (1 if first == second else 2)
    pairs = total(mass) ** 2 - total(own)
    return min(pairs / max(cosines, 1e-300), len(ball.offsets)) if pairs > 1e-12 else math.nan
