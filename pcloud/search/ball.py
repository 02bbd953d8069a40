"""The neighbours of one place, as short flat arrays that vectorised loops can pass over many times.

A ball is cut from the patch around the place's leaf: no heap and no sort. All radii are squared.
"""

from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, aligned_zeros, mutable_record
from pcloud.compiling.compile import helper, inline
from pcloud.compiling.lanes import (
    WIDTH,
    bits,
    count_bits,
    largest,
    load,
    maximum,
    minimum,
    smallest,
    splat,
    store,
    where,
)
from pcloud.search.kdtree import KdTree, Positions, dimension
from pcloud.search.nearest import NearestRule
from pcloud.search.patch import Patch, append_marked, cover, measure, new_patch
from pcloud.search.regions import OutsideSlab
from pcloud.search.shortlist import Shortlists, clear, new_shortlists
from pcloud.search.walk import Probe, new_probe, walk


class Ball(NamedTuple):
    """Points in no special order. The eight places after the last are at distance inf."""

    offsets: Floats  # (d, capacity and padding) from the apex
    squares: Floats
    positions: Ints
    state: Any  # count; radius, within which no point is missing


class BallSearch(NamedTuple):
    """One thread's means of filling its ball."""

    ball: Ball
    tree: KdTree
    positions: Positions  # by row
    probe: Probe
    patch: Patch
    nearest: Shortlists
    no_slab: OutsideSlab  # all points lie outside it; a walk of another kind would take a second more to compile
    state: Any  # home, the leaf near the apex; usual_radius, a running mean of the k-th distance; last_extension


def new_ball_search(
    tree: KdTree, positions: Positions, k: int, max_distance: float, capacity: int, spare: int = 0
) -> BallSearch:
    """A search for balls of k to ``capacity`` points, with room to append ``spare`` more."""
    padded = capacity + spare + 2 * WIDTH
    offsets, members = aligned_zeros((len(tree.coords), padded)), aligned_zeros((padded,), np.int64)
    ball = Ball(offsets, aligned_zeros((padded,)), members, mutable_record(count=0, radius=0.0))
    nearest = new_shortlists(1, k, tree.row_count, max_distance=max_distance)
    state = mutable_record(home=0, usual_radius=0.0, last_extension=0.0)
    no_slab = OutsideSlab(np.zeros(len(tree.coords)), np.inf, np.inf)
    return BallSearch(ball, tree, positions, new_probe(tree), new_patch(tree, capacity), nearest, no_slab, state)


@helper
def fill_ball(search: BallSearch, radius: float) -> bool:
    """Take all points within the radius. If they are more than the capacity, change nothing."""
    if not cover(search.patch, search.tree, search.probe, search.state.home, radius):
        return False
    search.ball.state.count = search.patch.state.is_measured = 0
    _add_shell(search, -1.0, radius)
    return True


@helper
def grow_ball(search: BallSearch, radius: float) -> bool:
    """As ``fill_ball``, for a ball that is already around this apex: it only adds the points farther out."""
    ball = search.ball
    if not cover(search.patch, search.tree, search.probe, search.state.home, radius):
        return False
    if count_within(ball, ball.state.radius) < ball.state.count:  # A walk left some points beyond its radius.
        ball.state.count, ball.state.radius = 0, -1.0
    _add_shell(search, ball.state.radius, radius)
    return True


@inline
def _add_shell(search: BallSearch, inner: float, outer: float) -> None:
    """Append the points of the patch beyond one radius and within another."""
    ball, tree, patch, apex = search.ball, search.tree, search.patch, search.probe.apex
    count = kept = ball.state.count
    is_measured, patch.state.is_measured = patch.state.is_measured, 1
    for start in range(0, patch.state.count, WIDTH):
        squares = load(patch.squares, start) if is_measured else measure(patch, tree, apex, start)
        count = append_marked(ball.positions, count, start, (squares > inner) & (squares <= outer))
    for item in range(np.uint64(kept), np.uint64(count)):
        source = np.uint64(ball.positions[item])
        for axis in range(dimension(tree)):
            ball.offsets[axis, item] = patch.coords[axis, source] - apex[axis]
        ball.squares[item], ball.positions[item] = patch.squares[source], patch.positions[source]
    _pad(ball, tree, count)
    ball.state.radius = outer


@inline
def _pad(ball: Ball, tree: KdTree, count: int) -> None:
    for axis in range(dimension(tree)):
        store(ball.offsets, (axis, count), splat(0.0))
    store(ball.squares, count, splat(np.inf))
    ball.state.count = count


@inline
def fill_nearest(search: BallSearch) -> float:
    """Take the k nearest points, and perhaps a few more; return the k-th's squared distance.

    With fewer than k points in reach, it takes those and returns the limit of the reach.
    """
    ball = search.ball
    state = search.state
    k = search.nearest.rows.shape[1]
    limit = search.nearest.limit
    radius, filled = 1.35 * state.usual_radius, False
    for _ in range(3):
        radius = min(radius, limit)
        if radius == 0 or not fill_ball(search, radius):
            break
        filled = ball.state.count >= k or radius == limit
        if filled:
            break
        radius *= 1.8
    if not filled:
        _fill_by_walk(search)
    if ball.state.count < k:
        state.usual_radius = limit if limit < 1e300 else 0.0
        return float(limit)
    radius = kth_square(ball, k, ball.state.radius)
    state.usual_radius = 0.5 * (radius + min(state.usual_radius, 2 * radius)) if filled else radius
    return radius


@helper
def walk_outside(search: BallSearch, slab: OutsideSlab, lists: Shortlists) -> None:
    """Offer the points outside a slab to the lists."""
    walk(NearestRule(slab, lists), search.tree, search.probe, search.state.home)


@inline
def _fill_by_walk(search: BallSearch) -> None:
    clear(search.nearest)
    walk_outside(search, search.no_slab, search.nearest)
    search.ball.state.count = search.patch.state.is_measured = 0
    append_shortlists(search, search.nearest, np.inf)
    # Points that tie with the k-th may be missing.
    search.ball.state.radius = np.nextafter(search.nearest.distances[0, 0], -np.inf)


@inline
def append_shortlists(search: BallSearch, lists: Shortlists, radius: float) -> None:
    """Add to the ball what a walk has found within the radius."""
    ball, count = search.ball, search.ball.state.count
    for cone in range(len(lists.rows)):
        for place, row in enumerate(lists.rows[cone]):
            if row != lists.missing and lists.distances[cone, place] <= radius:
                position = ball.positions[count] = search.positions[row]
                ball.squares[count] = 0.0
                for axis in range(dimension(search.tree)):
                    offset = ball.offsets[axis, count] = search.tree.coords[axis, position] - search.probe.apex[axis]
                    ball.squares[count] += offset * offset
                count += 1
    _pad(ball, search.tree, count)


@inline
def count_within(ball: Ball, radius: float) -> int:
    count = 0
    for start in range(0, ball.state.count, WIDTH):
        count += count_bits(bits(load(ball.squares, start) <= radius))
    return count


@inline
def square_range(ball: Ball, radius: float) -> tuple[float, float]:
    """The least squared distance in the ball, and the greatest up to the radius."""
    least, greatest = splat(np.inf), splat(0.0)
    for start in range(0, ball.state.count, WIDTH):
        squares = load(ball.squares, start)
        least = minimum(least, squares)
        greatest = maximum(greatest, where(squares <= radius, squares, 0.0))
    return smallest(least), largest(greatest)


@inline
def kth_square(ball: Ball, k: int, radius: float) -> float:
    """The k-th least squared distance in a ball of at least k points and about this radius.

    Each counting pass narrows a bracket to values that occur, so the loop ends even among ties.
    """
    low = 0.0
    high = np.nextafter(max(radius, 0.0), np.inf)
    below_low = 0
    up_to_high = ball.state.count
    passes = 0
    while low < high:
        # On a surface the count grows as the squared radius. Halving guards against all else.
        share = (k - below_low) / (up_to_high - below_low + 1) if passes < 8 else 0.5
        guess = low + (high - low) * share
        guess = guess if guess < high else low
        count, under, over = 0, splat(0.0), splat(np.inf)
        for start in range(0, ball.state.count, WIDTH):
            squares = load(ball.squares, start)
            count += count_bits(bits(squares <= guess))
            under = maximum(under, where(squares <= guess, squares, 0.0))
            over = minimum(over, where(squares <= guess, np.inf, squares))
        if count == k:
            return float(largest(under))
        if count == k - 1:
            return float(smallest(over))
        if count > k:
            high, up_to_high = largest(under), count
        else:
            low, below_low = smallest(over), count
        passes += 1
    return low
