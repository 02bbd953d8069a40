"""Simulated surveys of whole scenes and objects, with the side of each point that was seen."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation
from trimesh import Trimesh

from benchmarks.samplings import profiles
from pcloud import PointCloud
from training import shapes
from training.scanners import cast, grain, maybe, pixel_rays
from training.shapes import between, random_turn
from training.sides import furniture, worlds
from training.sides.worlds import World


class Survey(NamedTuple):
    points: np.ndarray
    sides: np.ndarray  # toward the open air; NaN for a stray
    station: np.ndarray | None = None  # where the first scanner stood
    axes: np.ndarray | None = None  # a camera's right, down and forward, by rows

    def only(self, rows: np.ndarray) -> "Survey":
        return self._replace(points=self.points[rows], sides=self.sides[rows])


def _scan(
    rng: Generator,
    triangles: np.ndarray,
    eyes: np.ndarray,
    rays: np.ndarray,
    far: float,
    noise: float,
    has_holes: bool = True,
) -> Survey:
    """From (views, rows, columns, 3) rays. Glass, dark paint and grazing rays give no return."""
    rays = rays / np.linalg.norm(rays, axis=-1, keepdims=True)
    ranges, normals = cast(furniture.as_mesh(triangles), eyes, rays)
    slants = np.sum(normals * rays, axis=-1)
    is_seen = (ranges < far) & (np.abs(slants) > maybe(rng, 0.7, 0.02, 0.3))
    if has_holes:
        is_seen &= grain(rng, ranges.shape, (0, *[rng.uniform(2, 8)] * 2)) < rng.uniform(0.8, 5)
    ranges += noise * np.nan_to_num(ranges) * grain(rng, ranges.shape, (0, *[rng.uniform(0.2, 1.5)] * 2))
    sides = -normals * np.sign(slants)[..., None] - 0.3 * rays
    return Survey((eyes + rays * ranges[..., None])[is_seen], sides[is_seen], eyes.reshape(-1, 3)[0])


def _looking(rng: Generator, forward: np.ndarray) -> np.ndarray:
    forward = forward / np.linalg.norm(forward)
    right = np.cross(forward, rng.normal([0, 0, 1], 0.05))
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(forward, right), forward])


def _frames(rng: Generator, world: World, eyes: np.ndarray, ways: np.ndarray, far: float, noise: float) -> Survey:
    columns, axes = int(200 / len(eyes) ** 0.4), np.array([_looking(rng, way) for way in ways])
    rays = pixel_rays(columns, int(columns * rng.uniform(0.56, 0.85)), rng.uniform(0.7, 1.6) / columns)
    survey = _scan(rng, world.triangles, eyes[:, None, None], rays @ axes[:, None], far, noise)
    return survey._replace(axes=axes[0])


def _panoramas(rng: Generator, world: World, count: int, far: float) -> Survey:
    """From a tripod, a nodding scanner or a spinning lidar."""
    low, high, rows = rng.uniform(-70, -30), rng.uniform(45, 89), int(130 / count**0.35)
    if rng.random() < 0.4:
        low, high, rows = rng.uniform(-31, -15), rng.uniform(2, 22), rng.choice([16, 32, 64])
    around = rng.choice([2 * np.pi, rng.uniform(1.2, 4)], p=[0.75, 0.25])
    yaws = np.linspace(0, around, int(32_000 / count**0.7 / rows), endpoint=False) + rng.uniform(0, 7)
    pitch, yaw = np.meshgrid(np.radians(np.linspace(low, high, rows)), yaws, indexing="ij")
    rays = np.stack([np.cos(pitch) * np.cos(yaw), np.cos(pitch) * np.sin(yaw), np.sin(pitch)], axis=-1)
    turns = Rotation.from_rotvec(rng.normal(0, 0.015, (count, 3))).as_matrix()
    eyes = world.stations[:count, None, None]
    return _scan(rng, world.triangles, eyes, rays @ turns[:, None], far, between(rng, 1e-4, 3e-3))


def _views(rng: Generator) -> int:
    return int(rng.choice([1, 1, 2, 4, 8, 12]))


def depth_frames(rng: Generator) -> Survey:
    """One frame, or a fragment that was fused from a few."""
    world, count = worlds.room(rng), rng.choice([1, 1, 3, 6])
    yaw = rng.normal(math.atan2(*-world.stations[0, 1::-1]), 1.1)  # People seldom stand facing the nearest wall.
    steps, way = np.arange(count)[:, None] / count, [math.cos(yaw), math.sin(yaw), rng.normal(-0.4, 0.35)]
    eyes = world.stations[0] * [1, 1, 0.6] + [0, 0, 0.7] + steps * rng.normal(0, [0.3, 0.3, 0.1])
    return _frames(
        rng, world, eyes, way + steps * rng.normal(0, 0.45, 3), between(rng, 2.8, 8), between(rng, 3e-4, 5e-3)
    )


def fragments(rng: Generator) -> Survey:
    """A crowded room as fusion leaves it: near surfaces only, with no grazing ones, and ragged at every edge."""
    world, count = worlds.room(rng, is_crowded=True), rng.choice([1, 3, 5])
    steps = np.arange(count)[:, None] / count
    eyes = world.stations[0] * [1, 1, 0.4] + [0, 0, 1] + steps * rng.normal(0, [0.3, 0.3, 0.1])
    way = rng.normal(-world.stations[0], 1) * [1, 1, 0]
    way = way / np.linalg.norm(way) + [0, 0, rng.normal(-0.4, 0.3)]
    survey = _frames(
        rng, world, eyes, way + steps * rng.normal(0, 0.35, 3), rng.uniform(2.6, 5), between(rng, 1e-3, 8e-3)
    )
    rays = eyes[0] - survey.points
    slants = np.sum(rays * survey.sides, axis=1) / np.linalg.norm(rays, axis=1) - 0.3
    is_kept = slants > rng.uniform(-0.1, 0.45) * (1 + 2 * shapes.relief(rng, survey.points, 2, 0.3))
    is_kept &= shapes.relief(rng, survey.points, 1.5, 0.3) < rng.uniform(0.05, 0.5)
    waves = np.column_stack([shapes.relief(rng, survey.points, 3, 0.15) for _ in range(3)])
    return survey._replace(points=survey.points + between(rng, 0.01, 0.1) * waves).only(is_kept)


def open_shapes(rng: Generator) -> Survey:
    """Evenly sampled things that could pass for rooms or tunnels: tubes, thin plates, and solids with holes."""
    kind, size = rng.integers(4), int(between(rng, 1500, 20_000))
    if kind == 0:
        mesh = shapes.creation.cylinder(between(rng, 0.04, 0.5), 1, sections=rng.choice([64, 64, 64, 4]))
    else:
        mesh = shapes.creation.box([1, rng.uniform(0.3, 1), between(rng, 0.005, 0.1)]) if kind == 1 else _solid(rng)
    cloud = PointCloud(mesh.vertices, faces=mesh.faces).sample(size, int(rng.integers(1 << 31)))
    points = rng.normal(cloud.points, math.sqrt(mesh.area / size) * maybe(rng, 0.6, 0.05, 0.8))
    is_kept = np.abs(cloud.normals[:, 2]) < (0.5 if kind == 0 else 2)
    for _ in range(rng.integers(1, 5) * (kind > 1)):
        is_kept &= np.linalg.norm(points - points[rng.integers(size)], axis=1) > rng.uniform(0.05, 0.3)
    return Survey(points, cloud.normals).only(is_kept)


def close_up(rng: Generator) -> Survey:
    world = worlds.desk(rng)
    eyes = world.stations[: rng.choice([1, 1, 1, 3, 12])]
    return _frames(rng, world, eyes, rng.normal(-eyes, 0.1), between(rng, 1.7, 6), between(rng, 3e-4, 3e-3))


def indoors(rng: Generator) -> Survey:
    return _panoramas(rng, worlds.room(rng), _views(rng), between(rng, 8, 60))


def streets(rng: Generator) -> Survey:
    return _panoramas(rng, worlds.street(rng), _views(rng), between(rng, 15, 80))


def stems(rng: Generator) -> Survey:
    survey = _panoramas(rng, worlds.forest(rng), _views(rng), 40)
    return survey.only(np.abs(survey.points[:, :2]).max(axis=1) < rng.uniform(7, 20))


def tunnels(rng: Generator) -> Survey:
    return _panoramas(rng, worlds.tunnel(rng), rng.choice([1, 3, 6, 12]), 60)


def overhangs(rng: Generator) -> Survey:
    return _panoramas(rng, (worlds.bridge if rng.random() < 0.5 else worlds.cliff)(rng), _views(rng), 50)


def airborne(rng: Generator) -> Survey:
    """Lidar or a raster from nearly straight above, or photographs from all sides."""
    world, count = worlds.town(rng), rng.choice([1, 1, 2, 6])
    size, side = np.abs(world.stations[:, :2]).max() * 2, int(170 / count**0.45)
    ways = np.column_stack(
        [rng.normal(0, 0.7 if count > 2 else maybe(rng, 0.8, 0.05, 0.3), (count, 2)), -np.ones(count)]
    )
    places = pixel_rays(side, side, size / side, between(rng, 1, 1.4)) * [1, 1, 0]
    places = rng.normal(places, maybe(rng, 0.75, 0.05, 1) * size / side * np.array([1, 1, 0]), (count, *places.shape))
    rays = np.broadcast_to(ways[:, None, None], places.shape)
    survey = _scan(rng, world.triangles, places - 3 * size * rays, rays, np.inf, between(rng, 1e-5, 3e-4))
    return survey._replace(station=None)


def _solid(rng: Generator) -> Trimesh:
    kind = rng.random()
    if kind < 0.2:  # The plainest shapes, which only habit tells from empty rooms.
        plain = [shapes.creation.box(), shapes.creation.icosphere(3), shapes.creation.cylinder(0.5, 1)][rng.integers(3)]
        mesh = Trimesh(plain.vertices * np.exp(rng.normal(0, rng.choice([0, 0.5, 1]), 3)), plain.faces, process=False)
    else:
        mesh = shapes.figure(rng, 5000) if kind < 0.6 else shapes.part(rng)
    return shapes.placed(mesh, np.eye(3), 1)


def object_views(rng: Generator) -> Survey:
    """Range scans of an object, a piece of furniture, a house or some pipes."""
    makers = furniture.chair, furniture.table, furniture.machine, furniture.car
    match rng.integers(10):
        case 0:
            triangles = makers[rng.integers(4)](rng)
        case 1:
            triangles = np.array(shapes.pipes(rng).triangles) * [*[between(rng, 1, 5)] * 2, 1]
        case 2:
            triangles = furniture.house(rng, rng.uniform(5, 20, 3))
        case _:
            triangles = np.array(_solid(rng).triangles)
    corners = triangles.reshape(-1, 3)
    triangles = (triangles - (corners.min(axis=0) + corners.max(axis=0)) / 2) / np.linalg.norm(np.ptp(corners, axis=0))
    count, distance = rng.choice([1, 1, 1, 2, 3, 8]), between(rng, 1.2, 6)
    axes, side = (
        np.array([_looking(rng, way) for way in rng.normal([0, 0, -0.3], 1, (count, 3))]),
        int(240 / count**0.4),
    )
    rays = pixel_rays(side, side, rng.uniform(0.5, 0.9) / distance / side) @ axes[:, None]
    survey = _scan(rng, triangles, -distance * axes[:, 2, None, None], rays, 99, between(rng, 1e-4, 3e-3) / distance)
    return survey._replace(axes=axes[0])


def whole_objects(rng: Generator) -> Survey:
    """One or a few, sampled all over: at random or in lines, and from clean to coarse and noisy."""
    count = rng.choice([1, 1, 1, 1, 1, 2, 4])
    solids = (shapes.placed(_solid(rng), np.eye(3), between(rng, 0.4, 1), [one, 0, 0]) for one in range(count))
    mesh, size = shapes.util.concatenate(list(solids)), int(between(rng, 1000, 25_000))
    spacing, density = math.sqrt(mesh.area / size), between(rng, 2, 15)
    if rng.random() < 0.15 and mesh.extents[2] > 12 * spacing * math.sqrt(density):
        cloud = profiles(mesh, spacing * math.sqrt(density), density)
    else:
        cloud = PointCloud(mesh.vertices, faces=mesh.faces).sample(size, int(rng.integers(1 << 31)))
    survey = Survey(rng.normal(cloud.points, spacing * maybe(rng, 0.65, 0.05, 1.5)), cloud.normals)
    along = survey.points @ random_turn(rng)[0]
    chances = [1, np.exp((along - along.max()) * 3), 0.1 + (np.sin(40 * along) > 0)][rng.choice(3, p=[0.8, 0.1, 0.1])]
    return survey.only(rng.random(len(along)) < chances)


def bare_ground(rng: Generator) -> Survey:
    """A plane, a slope, hills, a pit or a heap, with nothing on it."""
    side = int(between(rng, 15, 120))
    places = pixel_rays(side, side, 2 / side, between(rng, 0.7, 1.4)).reshape(-1, 3) * [1, 1, 0]
    places = places if rng.random() < 0.4 else rng.uniform(places.min(axis=0), places.max(axis=0), places.shape)
    steps = places + 1e-3 * np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]])[:, None]
    heights = maybe(rng, 0.6, 0.02, 0.7) * shapes.relief(rng, steps.reshape(-1, 3), 4, between(rng, 0.3, 3)).reshape(
        3, -1
    )
    heights += maybe(rng, 0.4, 0.02, 2.2) * steps @ random_turn(rng)[0]
    hollow = np.linalg.norm(steps * [1, rng.integers(2), 0], axis=2) ** rng.choice([1, 2])
    heights += maybe(rng, 0.35, 0.1, 2.2) * rng.choice([-1, 1]) * hollow
    places[:, 2] = rng.normal(heights[0], maybe(rng, 0.6, 0.01, 0.5) / side)
    return Survey(places, np.column_stack([*(heights[0] - heights[1:]) / 1e-3, np.ones(len(places))]))


def earthworks(rng: Generator) -> Survey:
    """Terraces, quarries, dykes and gullies from above. Much of it would pass for a thing's outside if turned over."""
    side = int(between(rng, 50, 140))
    places = pixel_rays(side, side, 2 / side, between(rng, 0.7, 1.4)).reshape(-1, 3) * [1, 1, 0]
    places[:, :2] += rng.normal(0, maybe(rng, 0.8, 0.3, 3) / side, (len(places), 2))
    steps = places + 1e-3 * np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]])[:, None]
    hills, gullies, rough = (
        shapes.relief(rng, steps.reshape(-1, 3), *waves) for waves in ((6, 1), (3, 0.5), (0.5, 0.06))
    )
    levels = (hills + steps.reshape(-1, 3) @ rng.normal(0, 0.3, 3)) * (count := between(rng, 1.5, 12))
    terraces = (np.floor(levels) + np.minimum(levels % 1 * between(rng, 1, 12), 1)) / count
    heights = between(rng, 0.1, 1) * terraces + maybe(rng, 0.7, 0.02, 0.3) * rough
    heights += rng.choice([-1, 0, 1]) * rng.uniform(0.3, 2) * np.minimum(np.abs(gullies), between(rng, 0.01, 0.2))
    heights = heights.reshape(3, -1)
    places[:, 2] = rng.normal(heights[0], maybe(rng, 0.8, 0.02, 0.4) / side)
    return Survey(places, np.column_stack([*(heights[0] - heights[1:]) / 1e-3, np.ones(len(places))]))


def plain_solids(rng: Generator) -> Survey:
    """Boxes and parts, sampled at random, and often amid many strays."""
    mesh = shapes.creation.box(np.exp(rng.normal(0, 0.5, 3))) if rng.random() < 0.5 else _solid(rng)
    size = int(between(rng, 1000, 14_000))
    cloud = PointCloud(mesh.vertices, faces=mesh.faces).sample(size, int(rng.integers(1 << 31)))
    points = rng.normal(cloud.points, math.sqrt(mesh.area / size) * maybe(rng, 0.7, 0.03, 1))
    reach = mesh.extents * between(rng, 0.55, 3)
    strays = rng.uniform(-reach, reach, (int(size * maybe(rng, 0.5, 0.03, 0.3)), 3))
    return Survey(np.vstack([points, strays]), np.vstack([cloud.normals, strays * np.nan]))


def uneven_solids(rng: Generator) -> Survey:
    """With a density that varies as much as a scanner's would in a room, or in a few dense lines."""
    ring = shapes.creation.annulus(rng.uniform(0.2, 0.7), 1, rng.uniform(0.3, 1.5), sections=rng.integers(5, 40))
    mesh = shapes.placed(ring if rng.random() < 0.15 else _solid(rng), random_turn(rng), 1)
    if rng.random() < 0.35:
        density = between(rng, 25, 200)
        cloud = profiles(mesh, min(math.sqrt(mesh.area * density / 45_000), mesh.extents[2] / 12), density)
        return Survey(cloud.points, cloud.normals)
    cloud = PointCloud(mesh.vertices, faces=mesh.faces).sample(int(between(rng, 10_000, 40_000)), int(rng.integers(99)))
    along = (cloud.points[:, 0] - mesh.bounds[0, 0]) / mesh.extents[0]
    points = rng.normal(cloud.points, maybe(rng, 0.4, 2e-4, 3e-3))
    return Survey(points, cloud.normals).only(
        rng.random(len(along)) < between(rng, 0.01, 0.1) + along ** rng.uniform(1, 3)
    )


def bare_rooms(rng: Generator) -> Survey:
    """One scan of an empty room, which only its density tells from a box."""
    size = rng.uniform([3, 2.5, 2.3], [10, 7, 3.5])
    station, rays = rng.uniform([-0.3, -0.3, 0.3], [0.3, 0.3, 0.65]) * size, rng.normal(size=(1, 100, 100, 3))
    return _scan(rng, furniture.box(size), station, rays, 99, maybe(rng, 0.6, 1e-4, 2e-3), has_holes=False)


def modelled(rng: Generator) -> Survey:
    """Evenly sampled from a model of a yard, a street or a furnished room, with what no scanner would reach."""
    size, is_indoors = np.array([1, between(rng, 0.3, 1), rng.uniform(0.15, 0.5)]), rng.random() < 0.4
    shell = furniture.box(size)[:, ::-1]
    facing = np.cross(shell[:, 1] - shell[:, 0], shell[:, 2] - shell[:, 0])
    is_kept = (facing[:, 2] > 0) | ((facing[:, 1] != 0) & (rng.random() < 0.3))
    parts = [shell[is_kept | (is_indoors & ((facing[:, 2] == 0) | (rng.random() < 0.8)))]]
    for place in rng.uniform(-0.35, 0.35, (rng.integers(1, 7), 3)) * size * [1, 1, 0]:
        solid = (
            furniture.box([1, 1, 1]) if rng.random() < 0.7 else np.array(_solid(rng).triangles) + np.array([0, 0, 0.2])
        )
        parts.append(furniture.put(solid * rng.uniform(0.05, 0.3, 3) * [1, size[1], 3 * size[2]], place))
    mesh = PointCloud.of(furniture.as_mesh(furniture.join(*parts)))
    cloud = mesh.sample(int(between(rng, 8000, 30_000)), int(rng.integers(1 << 31)))
    is_open = cloud.points[:, 2] > 1e-9
    is_open |= cloud.normals[:, 2] > 0
    if rng.random() < 0.7:  # The ground does not go on beneath the things.
        for solid in parts[1:]:
            low, high = solid.min(axis=(0, 1))[:2], solid.max(axis=(0, 1))[:2]
            is_open &= ~((cloud.points[:, :2] > low) & (cloud.points[:, :2] < high)).all(axis=1) | (
                cloud.points[:, 2] > 1e-9
            )
    return Survey(rng.normal(cloud.points, maybe(rng, 0.7, 1e-4, 2e-3)), cloud.normals).only(
        is_open & (cloud.points[:, 2] > -1e-9)
    )


Kinds = dict[Callable[[Generator], Survey], int]

#: Each kind of survey, and how many of a hundred it makes.
USUAL: Kinds = {
    depth_frames: 20,
    close_up: 6,
    indoors: 13,
    streets: 9,
    stems: 3,
    tunnels: 5,
    overhangs: 3,
    airborne: 11,
    object_views: 10,
    whole_objects: 12,
    bare_ground: 4,
    modelled: 4,
}
#: Those that a network gets wrong if it has seen only the usual ones.
HARD: Kinds = {fragments: 76, open_shapes: 16, tunnels: 8}
PLAIN: Kinds = {plain_solids: 36, whole_objects: 12, earthworks: 28, bare_ground: 24}
UNEVEN: Kinds = {uneven_solids: 100}
BARE: Kinds = {bare_rooms: 50, bare_ground: 50}
_EVEN = bare_rooms, uneven_solids, earthworks, plain_solids, open_shapes, whole_objects, bare_ground, modelled
_FEWEST_POINTS = 200


def _in_voxels(rng: Generator, survey: Survey) -> Survey:
    size = np.linalg.norm(survey.points - np.median(survey.points, axis=0), axis=1).mean() / between(rng, 14, 60)
    cells = np.unique(np.floor(survey.points / size) @ [1, 1e5, 1e10], return_inverse=True)[1]
    sums = np.column_stack([np.bincount(cells, column) for column in (*survey.points.T, *survey.sides.T)])
    means = sums / np.bincount(cells)[:, None]
    return survey._replace(points=means[:, :3], sides=means[:, 3:])


def simulate(kinds: Kinds, seed: tuple[int, int], number: int) -> tuple[str, Survey]:
    """The survey of this number in a seed's series, with the name of its kind. Many are filtered or cropped."""
    rng = np.random.default_rng([*seed, number])
    turns = [kind for kind, share in kinds.items() for _ in range(share)]
    kind = turns[number * 37 % len(turns)]
    while True:
        survey = kind(rng)
        if len(survey.points) < (_FEWEST_POINTS if kind in _EVEN else 15 * _FEWEST_POINTS):
            continue
        if rng.random() < 0.2:
            along = survey.points @ (np.eye(3) if rng.random() < 0.6 else random_turn(rng))[rng.integers(3)]
            survey = survey.only(
                along <= np.quantile(along, rng.uniform(0.4, 0.95)) + 1e-9
                if rng.random() < 0.6
                else along >= np.quantile(along, rng.uniform(0.05, 0.5)) - 1e-9
            )
        survey = _in_voxels(rng, survey) if kind not in _EVEN and rng.random() < 0.55 else survey
        if len(survey.points) >= _FEWEST_POINTS and np.ptp(survey.points, axis=0).max() > 0.3:
            break
    low, high = np.quantile(survey.points, [0.01, 0.99], axis=0)
    count, reach = int(len(survey.points) * maybe(rng, 0.12, 0.002, 0.25)), between(rng, 0.5, 2.5)
    strays = (low + high) / 2 + (high - low) * rng.uniform(-reach, reach, (count, 3))
    points, sides = np.vstack([survey.points, strays]), np.vstack([survey.sides, strays * np.nan])
    return kind.__name__, survey._replace(points=points, sides=sides)
