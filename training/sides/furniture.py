"""Things that stand in a scene, as (n, 3, 3) triangles in metres, on the plane z = 0 and around the z axis."""

import functools
import math

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation
from trimesh import Trimesh, creation

from training import shapes
from training.shapes import between

NOTHING = np.empty((0, 3, 3))
_CUBE = np.array(creation.box().triangles) + np.array([0, 0, 0.5])
_BALL = np.array(creation.icosphere(2).triangles)
_STOCK = 300


def join(*parts: np.ndarray) -> np.ndarray:
    return np.concatenate([NOTHING, *parts])


def as_mesh(triangles: np.ndarray) -> Trimesh:
    return Trimesh(triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3), process=False)


def put(triangles: np.ndarray, place: ArrayLike, yaw: float = 0.0) -> np.ndarray:
    cosine, sine = math.cos(yaw), math.sin(yaw)
    return triangles @ np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]) + place


def box(size: ArrayLike, place: ArrayLike = (0, 0, 0)) -> np.ndarray:
    return _CUBE * size + place


def quads(nodes: np.ndarray) -> np.ndarray:
    """The triangles of a (rows, columns, 3) grid."""
    a, b, c, d = nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)


def lathe(radii: ArrayLike, heights: ArrayLike) -> np.ndarray:
    turns, radii = np.linspace(0, 2 * np.pi, 21), np.asarray(radii)[:, None]
    return quads(np.stack(np.broadcast_arrays(radii * np.cos(turns), radii * np.sin(turns), np.c_[heights]), axis=-1))


def rod(radius: float, start: ArrayLike, step: ArrayLike) -> np.ndarray:
    length = np.linalg.norm(step)
    turn = Rotation.align_vectors([step], [[0, 0, 1]])[0].as_matrix()
    return lathe([0, radius, radius, 0], [0, 0, length, length]) @ turn.T + start


def cushion(rng: Generator, size: ArrayLike, place: ArrayLike = (0, 0, 0)) -> np.ndarray:
    """Between a box and an ellipsoid."""
    rounded = np.sign(_BALL) * np.abs(_BALL) ** rng.uniform(0.2, 1)
    return (rounded + np.array([0, 0, 1])) / 2 * size + place


@functools.cache
def _stock_shape(number: int) -> np.ndarray:
    rng = np.random.default_rng([77, number])
    mesh = shapes.figure(rng, 1500) if number % 2 else shapes.part(rng)
    while len(mesh.faces) > 4000:
        mesh = shapes.part(rng)
    triangles = np.array(shapes.placed(mesh, np.eye(3), 1).triangles)
    return triangles - [0, 0, triangles[..., 2].min()]


def thing(rng: Generator, size: float) -> np.ndarray:
    """A carton, a bottle, a bowl, a bag, a screen or a sculpture."""
    match rng.integers(8):
        case 0 | 1 | 2:
            return box(size * rng.uniform(0.15, 0.9, 3))
        case 3:
            radii = size * rng.uniform(0.1, 0.35) * np.array([1, 1, *rng.choice([1, 0.4, 1.5], 1).repeat(2), 0])
            return lathe(radii, size * np.array([0, 0.5, 0.65, 0.9, rng.choice([0.9, 0.1])]))
        case 4:
            return cushion(rng, size * rng.uniform(0.3, 0.9, 3))
        case 5:
            return join(
                box(size * np.array([1.2, 0.06, 0.8]), [0, 0, size / 4]), box(size * np.array([0.15, 0.1, 0.3]))
            )
    return 1.4 * size * _stock_shape(int(rng.integers(_STOCK)))


def strewn(rng: Generator, width: float, depth: float, height: float, most: int, size: float = 0.45) -> np.ndarray:
    """Things on a level surface."""
    places = rng.uniform(-0.45, 0.45, (rng.integers(most + 1), 3)) * [width, depth, 0] + [0, 0, height]
    return join(*(put(thing(rng, between(rng, size / 4, size)), place, rng.uniform(0, 7)) for place in places))


def _legs(width: float, depth: float, height: float, side: float) -> np.ndarray:
    return join(*(box([side, side, height], [x * width, y * depth, 0]) for x in (-0.45, 0.45) for y in (-0.45, 0.45)))


def chair(rng: Generator) -> np.ndarray:
    back, thickness = rng.uniform(0.15, 0.55), between(rng, 0.02, 0.1)
    rest = [0.45, thickness, back], [0, 0.22, 1 - back]
    seat = box([0.45, 0.45, thickness], [0, 0, 0.43])
    return join(_legs(0.45, 0.45, 0.45, 0.035), seat, box(*rest) if rng.random() < 0.5 else cushion(rng, *rest))


def table(rng: Generator) -> np.ndarray:
    width, depth, height = rng.uniform([0.7, 0.6, 0.45], [2.4, 1.2, 0.95])
    top = box([width, depth, 0.04], [0, 0, height])
    if rng.random() < 0.2:
        top = lathe([0, width / 2, width / 2, 0], height + np.array([0, 0, 0.04, 0.04]))
    sides = rng.choice([-1, 1], rng.choice([0, 0, 1, 2, 4]))
    places = np.column_stack([rng.uniform(-0.5, 0.5, len(sides)) * width, sides * (depth / 2 + 0.1), 0 * sides])
    chairs = (put(chair(rng), one, rng.normal(np.pi * (one[1] < 0), 0.3)) for one in places)
    return join(top, _legs(width, depth, height, 0.06), strewn(rng, width, depth, height + 0.04, 7), *chairs)


def wall_unit(rng: Generator) -> np.ndarray:
    """Its back is at y = 0, and it faces -y."""
    width, depth, height = between(rng, 0.5, 3.5), rng.uniform(0.3, 0.7), rng.uniform(0.6, 2.2)
    match rng.integers(8):
        case 0 | 1:  # A counter, often with cupboards above.
            parts = [box([width, depth - 0.07, 0.1]), box([width, depth, 0.8], [0, 0, 0.1])]
            parts += [strewn(rng, width, depth, 0.9, 6)]
            parts += [box([width, 0.33, rng.uniform(0.4, 0.9)], [0, depth / 2 - 0.16, 1.4])] * rng.integers(2)
        case 2:  # Shelves.
            levels = np.arange(0.05, height, rng.uniform(0.3, 0.5))
            parts = [box([0.03, depth, height], [side * width / 2, 0, 0]) for side in (-1, 1)]
            parts += [join(box([width, depth, 0.03], [0, 0, z]), strewn(rng, width, 0.1, z, 5, 0.35)) for z in levels]
        case 3:  # A sofa or a bed.
            depth = rng.uniform(0.8, 2)
            parts = [cushion(rng, [width, depth, 0.5]), cushion(rng, [width, 0.3, 0.95], [0, depth / 2 - 0.15, 0])]
            parts += [cushion(rng, [0.22, depth, 0.7], [side * width / 2, 0, 0]) for side in (-1, 1) if depth < 1.3]
        case 4:
            return put(table(rng), [0, -0.5, 0])
        case 5:  # A picture, a radiator or a ledge.
            depth = between(rng, 0.02, 0.3)
            parts = [box([width / 2, depth, between(rng, 0.05, 1.2)], [0, 0, rng.uniform(0.1, 1.6)])]
        case _:
            parts = [box([width / 2, depth, height]), strewn(rng, width / 2, depth, height, 2)]
    return put(join(*parts), [0, -depth / 2, 0])


def stairs(rng: Generator) -> np.ndarray:
    width, count = rng.uniform(0.9, 2.5), rng.integers(3, 15)
    return join(*(box([width, 0.28, 0.17 * (step + 1)], [0, 0.28 * step, 0]) for step in range(count)))


def machine(rng: Generator) -> np.ndarray:
    """Tanks, blocks and pipes."""
    parts = [put(thing(rng, rng.uniform(0.6, 2)), rng.normal(0, [0.5, 0.5, 0])) for _ in range(rng.integers(1, 4))]
    for _ in range(rng.integers(1, 7)):
        start, step = rng.uniform([-1, -1, 0], [1, 1, 2]), np.eye(3)[rng.integers(3)] * rng.uniform(0.5, 4)
        parts.append(rod(between(rng, 0.03, 0.4), start - step / 2, step))
    return join(*parts)


def foliage(rng: Generator, radii: ArrayLike, centre: ArrayLike, taper: float = 0.0) -> np.ndarray:
    """Loose leaves, most of them near the outside."""
    places = rng.normal(size=(int(between(rng, 150, 700)), 3))
    places *= rng.random((len(places), 1)) ** between(rng, 0.1, 0.5) / np.linalg.norm(places, axis=1, keepdims=True)
    places[:, :2] *= 1 - taper * places[:, 2:]
    return (places * radii + centre)[:, None] + rng.normal(0, np.min(radii) / rng.uniform(6, 12), (len(places), 3, 3))


def tree(rng: Generator, height: float) -> np.ndarray:
    radius, crown = height * between(rng, 0.005, 0.025), height * rng.uniform([0.1, 0.15], [0.35, 0.42])
    top = np.append(rng.normal(0, 0.03 * height, 2), height - crown[1])
    leaves = foliage(rng, crown[[0, 0, 1]], top, rng.choice([0, 0.8]))
    return join(rod(radius, [0, 0, -1], top + np.array([0, 0, 1])), leaves)


def car(rng: Generator) -> np.ndarray:
    length, height = rng.uniform(3.6, 5.5), rng.uniform(1.4, 2.3)
    wheels = (rod(0.32, [x * length, -0.9, 0.3], [0, 1.8, 0]) for x in (-0.3, 0.3))
    body, cabin = cushion(rng, [length, 1.8, 0.8], [0, 0, 0.2]), [rng.uniform(0.5, 0.9) * length, 1.6, height - 0.5]
    return join(body, cushion(rng, cabin, [0, 0, 0.5]), *wheels)


def house(rng: Generator, size: np.ndarray) -> np.ndarray:
    """With a flat or a pitched roof, and with ledges, balconies or recessed windows."""
    width, depth, height = size
    parts = [box([width, depth, height + 3], [0, 0, -3])]
    if rng.random() < 0.55:
        rise, eaves = rng.uniform(0.15, 0.6) * depth, rng.choice([0, 0.5])
        roof = box([width + eaves, depth + eaves, rise], [0, 0, height])
        roof[roof[..., 2] > height + rise / 2] *= [rng.choice([1, 0.5]), 0, 1]
        parts.append(roof)
    for _ in range(rng.choice([0, 1, 4])):  # Annexes and chimneys.
        extent = np.append(size[:2] * between(rng, 0.08, 0.6), height * rng.uniform(0.4, 1.3))
        parts.append(box(extent, rng.uniform(-0.5, 0.5, 3) * size * [1, 1, 0]))
    if rng.random() < 0.5:
        relief, wide = between(rng, 0.2, 2), rng.uniform(0.3, 2.2)
        parts += [box([width, depth + relief, rng.uniform(0.2, 1.2)], [0, 0, z]) for z in np.arange(2.6, height, 3)]
        parts += [box([wide, depth + relief, height], [x, 0, 0]) for x in np.arange(0, width - 1, 3.2) - width / 2 + 1]
    return join(*parts)
