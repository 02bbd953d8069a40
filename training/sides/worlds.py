"""Whole scenes in metres, with z up, and places in their open air where a scanner could stand."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from training.scanners import cast
from training.shapes import between, relief
from training.sides import furniture
from training.sides.furniture import box, join, put, quads, rod


class World(NamedTuple):
    triangles: np.ndarray
    stations: np.ndarray  # (m, 3)


class _Land:
    def __init__(self, rng: Generator, size: float, slope: float) -> None:
        self._axis = axis = np.linspace(-size / 2, size / 2, 61)
        self._nodes = nodes = np.stack([*np.meshgrid(axis, axis, indexing="ij"), np.zeros((61, 61))], axis=-1)
        heights = relief(rng, nodes.reshape(-1, 3), size, size / rng.uniform(4, 25), rng.choice([0, 0.4]))
        nodes[..., 2] = slope * (heights.reshape(61, 61) + nodes[..., :2] @ rng.normal(0, rng.choice([0, 1]), 2))
        self.triangles = quads(nodes)

    def at(self, x: float, y: float, height: float = 0.0) -> np.ndarray:
        row, column = (np.abs(self._axis - one).argmin() for one in (x, y))
        return np.array([x, y, self._nodes[row, column, 2] + height])


def _wall(rng: Generator, length: float, height: float) -> np.ndarray:
    """Along x, with its inner face at y = 0, and perhaps with a door or a window."""
    thickness = rng.uniform(0.1, 0.4)
    if rng.random() < 0.45:
        return box([length + 1, thickness, height], [0, thickness / 2, 0])
    gap, sill = min(rng.uniform(0.8, 2.5), length / 2), rng.choice([0, 0.9])
    middle = rng.uniform(-0.2, 0.2) * length
    sides = (box([length, thickness, height], [middle + side * (length + gap) / 2, 0, 0]) for side in (-1, 1))
    lintel = box([gap, thickness, height - 2.05], [middle, 0, 2.05])
    return put(join(*sides, lintel, box([gap, thickness, sill], [middle, 0, 0])), [0, thickness / 2, 0])


def room(rng: Generator, is_crowded: bool = False) -> World:
    """A room, a corridor or a hall, from bare to crowded, with more rooms behind its doors."""
    size = np.array([between(rng, 3, 12), between(rng, 2.2, 8), rng.uniform(2.3, 3.6)])
    size *= rng.choice([[1, 1, 1], [3, 0.6, 1], [2.5, 2.5, 2]], p=[0.7, 0.15, 0.15])
    crowding, outer = (
        rng.choice([0.1, 0.5, 1, 1.5], p=[0.1, 0.25, 0.4, 0.25]),
        size + np.append(rng.uniform(3, 9, 2), 0),
    )
    if is_crowded:
        size[:2], crowding = rng.uniform([3.5, 3], [7, 5.5]), rng.uniform(1.5, 3)
        outer = size + np.array([4, 4, 0])
    parts = [box(outer)]
    for side in range(4):
        length, distance = size[side % 2], size[1 - side % 2] / 2
        along = rng.uniform(-0.5, 0.5, min(rng.poisson(0.55 * crowding * length), 8)) * length
        units = (put(furniture.wall_unit(rng), [x, 0, 0]) for x in along)
        pillars = (box([0.4, rng.uniform(0.2, 1), size[2]], [x, 0, 0]) for x in along[: rng.choice([0, 0, 2])])
        wall = put(join(_wall(rng, length, size[2]), *units, *pillars), [0, distance, 0])
        parts.append(put(wall, [0, 0, 0], side * np.pi / 2))
    makers = [furniture.table] * 4 + [furniture.chair, furniture.machine, lambda rng: furniture.thing(rng, 1.2)]
    makers = [furniture.machine] if rng.random() < 0.15 else [*makers, furniture.stairs] if size[0] > 8 else makers
    for _ in range(min(rng.poisson(crowding * size[0] * size[1] / 7), 12)):
        place, yaw = rng.uniform(-0.4, 0.4, 3) * size * [1, 1, 0], rng.choice([0, np.pi / 2, rng.uniform(0, 7)])
        parts.append(put(makers[rng.integers(len(makers))](rng), place, yaw))
    for x in rng.uniform(-0.5, 0.5, rng.choice([0, 0, 2, 5])) * size[0]:  # Beams, lamps and ducts.
        extent = [rng.uniform(0.15, 0.6), rng.choice([1.2, size[1]]), rng.uniform(0.1, 0.4)]
        parts.append(box(extent, [x, 0, size[2] - rng.uniform(0.3, 0.5)]))
    stations = rng.uniform([-0.42, -0.42, 0.5], [0.42, 0.42, 1.9], (12, 3)) * [*size[:2], 1]
    if rng.random() < 0.3:
        stations[6:, 0] = rng.choice([-1, 1], 6) * (size[0] + outer[0]) / 4
    return World(triangles := join(*parts), _in_the_open(rng, triangles, stations))


def _in_the_open(rng: Generator, triangles: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """The stations, with those that stand in or against the furniture replaced by others."""
    rays = rng.normal(size=(48, 3))
    ranges = cast(furniture.as_mesh(triangles), stations[:, None], rays / np.linalg.norm(rays, axis=1, keepdims=True))[
        0
    ]
    clearance = np.quantile(np.nan_to_num(ranges, nan=9), 0.5, axis=1)
    return np.resize(stations[clearance >= min(clearance.max(), 1)], stations.shape)


def desk(rng: Generator) -> World:
    """Things on a table or a floor, to be seen from close by."""
    width, depth = rng.uniform([0.8, 0.6], [2.5, 2])
    things = join(*(furniture.strewn(rng, 0.7, 0.6, 0, rng.choice([1, 4]), rng.uniform(0.2, 0.6)) for _ in range(2)))
    parts = [box([width, depth, 0.04], [0, 0, -0.04]), furniture.thing(rng, between(rng, 0.1, 0.7)), things]
    parts += [box([9, 9, 4], [0, rng.uniform(-4, -2), -0.75])] * rng.integers(2)
    turns, rises = rng.uniform(0, 7, 12), rng.uniform(0.25, 1.3, 12)
    ways = np.column_stack([np.cos(turns) * np.cos(rises), np.sin(turns) * np.cos(rises), np.sin(rises)])
    return World(join(*parts), ways * rng.uniform(0.7, 1.5))


def street(rng: Generator) -> World:
    """With houses, cars, trees, poles and hedges, and perhaps a bridge across it. The stations lie along it."""
    land = _Land(rng, 160, rng.choice([0, between(rng, 0.002, 0.05)]))
    parts, skew, greenery = [land.triangles], rng.choice([0, 0.05, 0.4]), rng.choice([0, 4, 14])
    for side in (-1, 1):
        gap, along = between(rng, 4, 18), -60.0
        parts += [box([160, 20, 1.15], land.at(0, side * (10 + 0.6 * gap), -1))] * rng.integers(2)
        while along < 60:
            size = rng.uniform([6, 8, 3], [25, 16, 16])
            place = land.at(along + size[0] / 2, side * (gap + rng.uniform(0, 4) + size[1] / 2))
            parts.append(put(furniture.house(rng, size), place, rng.normal(0, skew)))
            along += size[0] + between(rng, 0.5, 25)
        spots = [land.at(rng.uniform(-35, 35), side * rng.uniform(2.5, gap)) for _ in range(36)]
        parts += [put(furniture.car(rng), spot, rng.normal(0, skew)) for spot in spots[: rng.integers(9)]]
        parts += [
            rod(between(rng, 0.04, 0.25), spot, [0, 0, rng.uniform(2, 9)]) for spot in spots[9 : rng.integers(15)]
        ]
        parts += [box([rng.uniform(3, 20), 0.3, rng.uniform(0.6, 2.2)], spot) for spot in spots[15 : rng.integers(19)]]
        parts += [put(furniture.tree(rng, between(rng, 1.5, 16)), spot) for spot in spots[20 : 20 + greenery]]
    if rng.random() < 0.2:
        parts.append(put(bridge(rng).triangles, land.at(rng.uniform(-10, 10), 0)))
    steps = np.arange(12) * between(rng, 0.3, 6)
    return World(join(*parts), np.array([land.at(x, rng.normal(0, 0.4), rng.uniform(1.5, 2.2)) for x in steps]))


def bridge(rng: Generator) -> World:
    """A deck with girders on piers, along y, without the ground."""
    width, height, span = rng.uniform([5, 4, 12], [18, 9, 30])
    parts, girder = [box([width, 90, 0.5], [0, 0, height + 1])], rng.uniform([0.3, 0.3], [1.2, 1.5])
    for x in np.linspace(-0.45, 0.45, rng.integers(2, 8)) * width:
        parts.append(box([girder[0], 90, girder[1]], [x, 0, height + 1 - girder[1]]))
    for y in np.array([-1.5, -0.5, 0.5, 1.5]) * span:
        piers = [rod(0.6, [x * width, y, -2], [0, 0, height + 2]) for x in (-0.35, 0, 0.35)]
        parts += piers if width > 12 else [box([0.8 * width, 1.2, height + 3], [0, y, -2])]
    return World(join(*parts), rng.uniform([-width, -span / 2.5, 1.2], [width, span / 2.5, 2], (12, 3)))


def town(rng: Generator) -> World:
    """Hills with fields, woods and houses. The stations are high above it."""
    size, slope = between(rng, 40, 400), between(rng, 0.003, 0.5)
    land, yaw = _Land(rng, 1.3 * size, slope), rng.uniform(0, 7)
    parts, room_for = [land.triangles], (size / 25) ** 2

    def spots(share: float, most: int) -> list[np.ndarray]:
        middles = rng.uniform(-size / 2, size / 2, (rng.integers(2, 30), 2))
        places = rng.normal(rng.choice(middles, min(rng.poisson(share * room_for), most)), size / 9)
        return [land.at(*place) for place in places]

    for spot in spots(rng.choice([0, 0.2, 0.6, 1.2]), 60):
        extent = rng.uniform([6, 6, 3], [18, 14, 12]) * rng.choice([1, 1, 1, 2.5])
        parts.append(put(furniture.house(rng, extent), spot, yaw + rng.normal(0, 0.15)))
    parts += [put(furniture.tree(rng, between(rng, 4, 28)), spot) for spot in spots(rng.choice([0, 0.5, 3]), 110)]
    parts += [put(furniture.car(rng), spot, yaw) for spot in spots(rng.choice([0, 1]), 12)]
    if rng.random() < 0.15:
        parts.append(put(bridge(rng).triangles, land.at(0, 0), yaw))
    return World(join(*parts), np.column_stack([rng.uniform(-0.5, 0.5, (12, 2)), np.full(12, 1 + 2 * slope)]) * size)


def forest(rng: Generator) -> World:
    """Stems and undergrowth; or bare poles."""
    land, height = _Land(rng, 60, between(rng, 0.02, 0.25)), rng.uniform(8, 25)
    spots = [land.at(*rng.uniform(-14, 14, 2)) for _ in range(int(between(rng, 4, 70)))]
    trees = [put(furniture.tree(rng, height * rng.uniform(0.6, 1.1)), spot) for spot in spots]
    poles = [rod(between(rng, 0.1, 0.5), spot - [0, 0, 1], rng.normal([0, 0, height / 2], 0.3)) for spot in spots[:15]]
    bushes = [furniture.foliage(rng, rng.uniform(0.4, 1.2, 3), one + rng.normal(0, [2, 2, 0])) for one in spots[::4]]
    stations = np.array([land.at(*rng.uniform(-9, 9, 2), 1.7) for _ in range(12)])
    return World(join(land.triangles, *(poles if rng.random() < 0.25 else trees + bushes)), stations)


def tunnel(rng: Generator) -> World:
    """Bored, arched or square, and smooth or hewn; or a winding cave with boulders."""
    length, radius, is_cave = between(rng, 12, 70), rng.uniform(1.5, 5), rng.random() < 0.45
    x, turns = np.meshgrid(np.linspace(-length / 2, length / 2, 90), np.linspace(0, 2 * np.pi, 49), indexing="ij")
    ring = np.stack([0 * x, np.cos(turns), np.sin(turns)], axis=-1)
    ring = np.sign(ring) * np.abs(ring) ** rng.choice([1, 1, rng.uniform(0.2, 1)]) * [1, between(rng, 0.7, 1.6), 1]
    axis = np.stack([x, rng.normal(0, 0.2) * x * x / length, 0 * x], axis=-1)
    if is_cave:
        axis[..., 1:] += rng.normal(0, [2, 0.7]) * np.sin(x * rng.uniform(0.1, 0.3) + rng.uniform(0, 7))[..., None]
        ring *= (1 - np.abs(2 * x[..., None] / length) ** rng.choice([2, 8, 99])) ** 0.5
    roughness = between(rng, 0.2, 0.7) if is_cave else rng.choice([0, between(rng, 0.03, 0.3)])
    bumps = relief(rng, (axis + radius * ring).reshape(-1, 3), 5 * radius, 0.3 * radius, rng.choice([0, 0.5]))
    ring *= np.maximum(radius + roughness * bumps, 0.4 * radius).reshape(*x.shape, 1)
    floor = -radius * rng.choice([rng.uniform(0.1, 0.8), 2], p=[0.85, 0.15])
    ring[..., 2] = np.maximum(ring[..., 2], floor + is_cave * 0.15 * (ring[..., 2] - floor))
    floor = max(floor, -radius)
    spots = axis[rng.integers(90, size=rng.choice([0, 3, 12])), 0] + [0, 0, floor]
    parts = [put(furniture.thing(rng, between(rng, 0.4, 2)), one + rng.normal(0, [0, radius / 2, 0])) for one in spots]
    for turn in rng.uniform(-0.3, 3.4, 0 if is_cave else rng.choice([0, 1, 4])):  # Pipes along the wall.
        start = [-length / 2, 0.85 * radius * np.cos(turn), 0.85 * radius * np.sin(turn)]
        parts.append(rod(between(rng, 0.04, 0.4), start, [length, 0, 0]))
    stations = axis[rng.permutation(np.arange(10, 80, 6)), 0] + rng.normal(0, 0.1 * radius, (12, 3))
    return World(join(quads(axis + ring), *parts), stations + np.array([0, 0, max(floor + 1.5, -0.3 * radius)]))


def cliff(rng: Generator) -> World:
    """A rock face, often overhanging, with or without the ground at its foot."""
    x, z = np.meshgrid(np.linspace(-20, 20, 70), np.linspace(-1, rng.uniform(8, 30), 60), indexing="ij")
    nodes = np.stack([x, 8 + rng.normal(0, 0.3) * z, z], axis=-1)
    nodes[..., 1] += between(rng, 0.05, 0.8) * relief(rng, nodes.reshape(-1, 3), 25, 2, 0.4).reshape(x.shape)
    ground = [_Land(rng, 40, 0.05).triangles] * (rng.random() < 0.6)
    return World(join(quads(nodes), *ground), rng.uniform([-12, -18, 2], [12, -6, 4], (12, 3)))
