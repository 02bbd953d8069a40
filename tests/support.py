"""Awkward clouds, known shapes, and brute force."""

from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

ROOT = Path(__file__).parents[1]
UTM = np.array([500_000.0, 5_000_000.0, 100.0])
KINDS = ("uniform", "surface", "lattice", "collinear", "repeated", "exponential", "clustered")
TILT = Rotation.from_rotvec([0.4, -0.3, 0.2]).as_matrix()
seeds = st.integers(0, 2**32)


def make_cloud(kind, count, dim, rng):
    if kind == "uniform":
        return rng.random((count, dim))
    if kind == "surface":
        return sphere(count, rng, dim)
    if kind == "lattice":
        return rng.integers(0, 2 + int(count ** (1 / dim)), (count, dim)).astype(float)
    if kind == "collinear":
        return rng.integers(0, 4 * count + 1, (count, 1)) * rng.integers(1, 4, dim) / 8
    if kind == "repeated":
        return rng.random((1 + count // 40, dim))[rng.integers(0, 1 + count // 40, count)]
    if kind == "exponential":
        return rng.normal(size=(count, dim)) * 2.0 ** rng.integers(-40, 40, (count, 1))
    return rng.random((5, dim))[rng.integers(0, 5, count)] + rng.normal(size=(count, dim)) * 10.0 ** rng.integers(
        -7, -1
    )


@st.composite
def clouds(draw, dims=(1, 2, 3, 5), sizes=(0, 1, 2, 7, 33, 150, 700, 2500), kinds=KINDS):
    """A cloud and a generator for more."""
    rng = np.random.default_rng(draw(seeds))
    kind, size, dim = (choices[rng.integers(len(choices))] for choices in (kinds, sizes, dims))
    return make_cloud(kind, size, dim, rng), rng


def places_near(points, rng, count=24):
    """Queries at points, between them, around them and far away."""
    if not len(points):
        return rng.normal(size=(count, points.shape[1]))
    first, second = points[rng.integers(0, len(points), (2, count))]
    noise = rng.normal(size=first.shape) * (np.ptp(points) + 1e-3)
    choices = np.array([first, (first + second) / 2, first + noise / 10, first + 50 * noise])
    return choices[np.arange(count) % 4, np.arange(count)]


def squared_distances(first, second):
    squares = np.zeros((len(first), len(second)))
    for axis in range(first.shape[1]):
        squares += (second[None, :, axis] - first[:, None, axis]) ** 2
    return squares


def distances(first, second=None):
    return np.sqrt(squared_distances(first, first if second is None else second))


def angles_between(vectors, axes):
    """Radians, accurate also when they are tiny."""
    along = np.sum(vectors * axes, axis=-1) / np.linalg.norm(axes, axis=-1)
    across = vectors - along[..., None] * axes / np.linalg.norm(axes, axis=-1, keepdims=True)
    return np.arctan2(np.linalg.norm(across, axis=-1), along)


def degrees_off(normals, truth):
    """Without regard to sign."""
    angles = np.degrees(angles_between(normals, np.broadcast_to(truth, normals.shape)))
    return np.minimum(angles, 180 - angles)


def brute_nearest(points, queries, k=1, inside=True, max_distance=np.inf):
    """The k nearest among those marked in the (m, n) mask, with ties to the lower index."""
    squares = squared_distances(queries, points)
    squares = np.where(inside & (np.sqrt(squares) <= max_distance), squares, np.inf)
    squares = np.pad(squares, ((0, 0), (0, k)), constant_values=np.inf)
    order = np.argsort(squares, axis=1, kind="stable")[:, :k]
    best = np.sqrt(np.take_along_axis(squares, order, axis=1))
    return best, np.where(np.isinf(best), len(points), order)


def in_round_cone(points, queries, cone, slack=1e-14):
    offsets = points[None] - queries[:, None]
    angles = angles_between(offsets, np.reshape(cone.axis, (-1, 1, cone.dim)))
    return offsets.any(axis=2) & (angles <= np.reshape(cone.half_angle, (-1, 1)) + slack)


def in_simplicial_cone(points, queries, cone, slack=1e-14):
    offsets = points[None] - queries[:, None]
    shares = offsets @ np.linalg.inv(cone.rays)
    return offsets.any(axis=2) & (shares >= -slack * np.linalg.norm(offsets, axis=2, keepdims=True)).all(axis=2)


def sphere(count, rng, dim=3):
    points = rng.normal(size=(count, dim))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def grid(columns, rows=None, step=1.0):
    """Points in the plane z = 0."""
    y, x = np.mgrid[: rows or columns, :columns]
    return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]) * step


def torus(count, rng, thickness=0.35):
    around, across = rng.uniform(0, 2 * np.pi, (2, count))
    ring = np.column_stack([np.cos(around), np.sin(around), np.zeros(count)])
    normals = ring * np.cos(across)[:, None] + np.outer(np.sin(across), [0, 0, 1])
    return ring + thickness * normals, normals


def box_surface(count, rng, size):
    """Points spread evenly over a box around the origin, and their outward normals."""
    areas = np.prod(size) / np.asarray(size)
    normals = np.eye(3)[rng.choice(3, count, p=areas / areas.sum())] * rng.choice([-1, 1], (count, 1))
    return np.where(normals, normals / 2, rng.random((count, 3)) - 0.5) * size, normals


def prim_lengths(points):
    """The sorted edge lengths of a minimum spanning tree."""
    between, lengths = distances(points), []
    nearest = np.where(np.arange(len(points)), np.inf, 0)
    outside = np.ones(len(points), dtype=bool)
    while outside.any():
        row = np.where(outside, nearest, np.inf).argmin()
        lengths.append(nearest[row])
        nearest, outside[row] = np.minimum(nearest, between[row]), False
    return np.sort(lengths[1:])


def true_stretch(points, edges, removed=()):
    """Over all pairs that remain, by Floyd and Warshall."""
    between = distances(points)
    paths = np.where(np.eye(len(points)), 0, np.inf)
    for ends in (tuple(edges.T), tuple(edges.T[::-1])):
        paths[ends] = between[ends]
    kept = np.ix_(*[np.setdiff1d(np.arange(len(points)), removed)] * 2)
    paths, between = paths[kept], between[kept]
    for row in range(len(paths)):
        np.minimum(paths, paths[row] + paths[row, :, None], out=paths)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nanmax(paths / between, initial=1)


ARRANGEMENTS = ("random", "parallel", "nearly touching", "griddle")


def make_segments(kind, count, dim, rng):
    """Disjoint segments in a random pose. In the plane a griddle's two sets lie side by side."""
    segments, numbers = np.zeros((count, 2, 3)), np.arange(count)[:, None]
    if kind == "random":
        segments = 0.9 * rng.random((count, 2, 3)) + np.column_stack([*divmod(numbers, 3), 0 * numbers])[:, None]
    elif kind == "parallel":
        segments[..., 0], segments[..., 1] = [0, 1] + 0.1 * rng.random((count, 2)), 0.003 * numbers
    elif kind == "nearly touching":
        segments[..., 0], segments[..., 1] = numbers + np.array([0, 1 - 1e-4]), (numbers + np.arange(2)) % 2
    else:
        segments[..., 0], segments[..., 1] = numbers // 2, [0, count // 2]
        segments[1::2] = segments[1::2, :, [1, 0, 2]] + ([0, 0, 0.1] if dim == 3 else [count / 2, 0, 0])
    return segments[..., :dim] @ np.linalg.qr(rng.normal(size=(dim, dim)))[0]


def segment_distances(segments, places):
    offsets, steps = places[:, None] - segments[:, 0], segments[:, 1] - segments[:, 0]
    shares = (np.sum(offsets * steps, axis=2) / np.maximum(np.sum(steps**2, axis=1), 1e-300)).clip(0, 1)
    return np.linalg.norm(offsets - shares[..., None] * steps, axis=2)


def face_distances(corners, places):
    """(m, n) from places to (n, 3, 3) triangles: the least of their sides and, over the inside, their planes."""
    sides = [segment_distances(corners[:, ends], places) for ends in ([0, 1], [1, 2], [2, 0])]
    exact = corners.astype(np.longdouble)
    edges, offsets = np.roll(exact, -1, axis=1) - exact, places[:, None, None] - exact
    normals = np.cross(edges[:, 0], edges[:, 1])
    sizes = np.linalg.norm(normals, axis=1)
    has_area = sizes > 1e-15 * np.sum(edges**2, axis=2).max(axis=1)
    is_over = (np.sum(np.cross(edges, offsets) * normals[:, None], axis=3) > 0).all(axis=2) & has_area
    heights = np.abs(np.sum(offsets[:, :, 0] * normals, axis=2)) / np.where(has_area, sizes, 1)
    return np.minimum(np.min(sides, axis=0), np.where(is_over, heights, np.inf).astype(float))


def line_scan(rng, gap=0.06, step=0.006, noise=0.001):
    """Level cuts through the unit sphere."""
    rings = []
    for height in np.arange(-1 + gap / 2, 1, gap):
        radius = np.sqrt(1 - height**2)
        turns = np.arange(0, 2 * np.pi, step / radius) + rng.random()
        rings.append(np.column_stack([radius * np.cos(turns), radius * np.sin(turns), np.full(len(turns), height)]))
    return rng.normal(np.vstack(rings), noise)
