"""Random shapes and scenes. Nothing here comes from a file."""

import math

import numpy as np
from manifold3d import Manifold
from numpy.random import Generator
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation
from trimesh import Trimesh, creation, util


def between(rng: Generator, low: float, high: float) -> float:
    """A number whose logarithm is evenly spread."""
    return low * (high / low) ** rng.random()


def random_turn(rng: Generator) -> np.ndarray:
    return Rotation.from_quat(rng.normal(size=4)).as_matrix()


def relief(rng: Generator, places: np.ndarray, longest: float, shortest: float, ridges: float = 0.0) -> np.ndarray:
    """A random field with slopes of about 1, from waves between two lengths. That share of them has sharp crests."""
    heights, waves = np.zeros(len(places)), 16
    for _ in range(waves):
        length = between(rng, shortest, longest) / (2 * math.pi)
        wave = np.sin((places @ random_turn(rng)[0] / length + rng.uniform(0, 7)).astype(np.float32))
        heights += length * (rng.choice([-1.5, 1.5]) * (np.abs(wave) - 2 / math.pi) if rng.random() < ridges else wave)
    return heights * math.sqrt(6 / waves)


def _bent(rng: Generator, points: np.ndarray, amount: float) -> np.ndarray:
    size = np.ptp(points, axis=0).max()
    return points + amount * np.column_stack([relief(rng, points, 2 * size, size / 2) for _ in range(3)])


def _ball(rng: Generator, vertices: int) -> Trimesh:
    """Its triangles are regular, as in a remeshed scan, or irregular, as in a decimated one."""
    numbers = np.arange(vertices) + 0.5
    height, turn = 1 - 2 * numbers / vertices, numbers * math.pi * (3 - math.sqrt(5))
    points = np.column_stack([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])
    points += rng.normal(0, rng.uniform(0, 1) / math.sqrt(vertices), points.shape)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    faces = ConvexHull(points).simplices
    return Trimesh(points, np.where(np.linalg.det(points[faces])[:, None] > 0, faces, faces[:, ::-1]), process=False)


def figure(rng: Generator, most_vertices: int = 60_000) -> Trimesh:
    """A body with limbs, or a ring, with folds and a skin that is smooth in some places and rough in others."""
    vertices = int(between(rng, most_vertices / 40, most_vertices))
    if rng.random() < 0.3:
        thickness = between(rng, 0.08, 0.6)
        across = max(int(math.sqrt(vertices * thickness)), 6)
        mesh = creation.torus(1, thickness, vertices // across, across)
        points = np.array(mesh.vertices)
    else:
        mesh = _ball(rng, vertices)
        points, swelling = np.array(mesh.vertices), rng.uniform(0.05, 0.4) * relief(rng, mesh.vertices, 5, 1)
        for _ in range(rng.integers(9)):
            swelling += rng.uniform(-0.3, 0.8) * np.exp((points @ random_turn(rng)[0] - 1) * between(rng, 4, 60))
        points *= np.exp(swelling)[:, None]
    mesh = Trimesh(_bent(rng, points * np.exp(rng.normal(0, 0.35, 3)), rng.uniform(0, 0.3)), mesh.faces, process=False)
    points, edge, ridges = np.array(mesh.vertices), math.sqrt(mesh.area / vertices), rng.choice([0, 0.3, 0.7])
    folds = between(rng, 0.03, 0.4) * relief(rng, points, max(1.2, 8 * edge), max(0.25, 4 * edge), ridges)
    skin = between(rng, 0.02, 0.45) * relief(rng, points, 16 * edge, 2.5 * edge, ridges)
    heights = folds + skin * np.clip(0.7 + 1.5 * relief(rng, points, 4, 1), 0, 1.5)
    sides = np.zeros_like(points)
    np.add.at(sides, mesh.faces, mesh.triangles_cross[:, None])
    return Trimesh(points + (heights / np.linalg.norm(sides, axis=1))[:, None] * sides, mesh.faces, process=False)


def _primitive(rng: Generator, sides: int) -> Manifold:
    x, y, z = np.exp(rng.normal(0, 0.5, 3))
    match rng.integers(7):
        case 0 | 1:
            return Manifold.cube((x, y, z), center=True)
        case 2:
            return Manifold.cube((1.5 * x, 1.5 * y, between(rng, 0.02, 0.2)), center=True)
        case 3 | 4:
            return Manifold.cylinder(1.3 * z, x / 2, x / 2 * rng.choice([1, 1, 0.5, 0]), sides, center=True)
        case 5:
            return Manifold.cylinder(2.5 * z, x / 12, x / 12, sides, center=True)
    return Manifold.sphere(0.55, sides).scale((x, y, z))


def part(rng: Generator) -> Trimesh:
    """Boxes, plates, cones and rods, joined and cut. Some are then bent, so that creases run between curved faces."""
    sides, is_square = int(between(rng, 10, 96)), rng.random() < 0.6
    solid = _primitive(rng, sides)
    for _ in range(int(between(rng, 2, 25))):
        angles = 90.0 * rng.integers(4, size=3) if is_square else rng.uniform(0, 360, 3)
        tool = _primitive(rng, sides).scale([between(rng, 0.15, 0.9)] * 3).rotate(angles)
        tool = tool.translate(rng.normal(0, 0.3, 3))
        changed = solid - tool if rng.random() < 0.4 else solid + tool
        solid = changed if changed.volume() > 0.02 else solid
    bend = rng.uniform(0.05, 0.3) if rng.random() < 0.35 else 0
    mesh = (solid.refine_to_length(math.sqrt(solid.surface_area()) / 70) if bend else solid).to_mesh64()
    return Trimesh(_bent(rng, np.array(mesh.vert_properties[:, :3]), bend), mesh.tri_verts.astype(int), process=False)


def pipes(rng: Generator) -> Trimesh:
    """Thin tubes, which a line scanner cuts into rings."""
    tubes = [creation.cylinder(between(rng, 0.004, 0.05), 1, sections=128) for _ in range(rng.integers(1, 7))]
    lean = rng.choice([0, 0, 0.1, 0.5])
    for tube in tubes:
        tube.vertices = Rotation.from_rotvec(rng.normal(0, lean, 3)).apply(np.array(tube.vertices))
        tube.vertices += rng.normal(0, 0.2, 3)
    return util.concatenate(tubes)


def placed(mesh: Trimesh, turn: np.ndarray, diagonal: float, centre: np.ndarray | float = 0.0) -> Trimesh:
    points = (np.array(mesh.vertices) - mesh.bounds.mean(axis=0)) * (diagonal / np.linalg.norm(mesh.extents))
    return Trimesh(points @ turn.T + centre, mesh.faces, process=False)


def any_object(rng: Generator) -> Trimesh:
    """With a diagonal of 1, in a random pose."""
    return placed(figure(rng) if rng.random() < 0.62 else part(rng), random_turn(rng), 1)


def _about_z(angle: float) -> np.ndarray:
    return Rotation.from_euler("z", angle).as_matrix()


def _block(rng: Generator, size: np.ndarray, place: np.ndarray, skew: float) -> Trimesh:
    """A box that stands on a place."""
    box = creation.box(size)
    return Trimesh(box.vertices @ _about_z(rng.normal(0, skew)) + place + [0, 0, size[2] / 2], box.faces, process=False)


def _bush(rng: Generator, radius: float, centre: np.ndarray) -> Trimesh:
    """Loose leaves, which have no common surface."""
    corners = rng.normal(centre, radius / 2, (600, 1, 3)) + rng.normal(0, radius / 14, (600, 3, 3))
    return Trimesh(corners.reshape(-1, 3), np.arange(1800).reshape(-1, 3), process=False)


def _clutter(rng: Generator, size: float, place: np.ndarray) -> Trimesh:
    centre = place + np.array([0, 0, size / 4])
    match rng.integers(8):
        case 0 | 1:
            return placed(figure(rng, 6000), random_turn(rng), size, centre)
        case 2 | 3:
            return placed(part(rng), _about_z(rng.uniform(0, 7)), size, centre)
        case 4:
            return creation.cylinder(size * between(rng, 0.015, 0.1), 3 * size).apply_translation(centre)
        case 5 if rng.random() < 0.4:
            return _bush(rng, size / 3, centre)
    return _block(rng, size * rng.uniform(0.15, 0.7, 3), place, rng.choice([0, 1]))


def _ring_place(rng: Generator, near: float, far: float) -> np.ndarray:
    return _about_z(rng.uniform(0, 7))[0] * rng.uniform(near, far)


def room(rng: Generator) -> Trimesh:
    """In metres, with the floor at 0 and free space above the origin."""
    size = np.array([between(rng, 3, 14), between(rng, 3, 9), rng.uniform(2.4, 4)])
    shift = rng.uniform(-0.25, 0.25, 3) * size * [1, 1, 0]
    things = [_block(rng, size, shift, 0)]
    for _ in range(rng.integers(0, 14)):  # Doors, beams, pillars and shelves.
        place = rng.uniform(-0.5, 0.5, 3)
        place[rng.integers(2)] = rng.choice([-0.5, 0.5])
        extent = np.array([between(rng, 0.08, 1.5), between(rng, 0.08, 1.5), between(rng, 0.1, 3)])
        things.append(_block(rng, extent, shift + place * size + [0, 0, size[2] / 3], 0))
    for _ in range(rng.integers(1, 12)):
        things.append(_clutter(rng, between(rng, 0.5, 2), _ring_place(rng, 1.2, size.max() / 2)))
    return util.concatenate(things)


def ground(rng: Generator, size: float, slope: float) -> Trimesh:
    side = 150
    points = np.column_stack([np.indices((side, side)).reshape(2, -1).T / (side - 1) - 0.5, np.zeros(side**2)]) * size
    points[:, 2] = slope * relief(rng, points, size / 2, size / 30, rng.choice([0, 0.4]))
    points[:, 2] -= points[side * (side + 1) // 2, 2]
    corner = np.arange(side**2).reshape(side, side)[:-1, :-1].reshape(-1, 1)
    return Trimesh(points, np.vstack([corner + np.array([0, side, 1]), corner + np.array([1, side, side + 1])]))


def street(rng: Generator) -> Trimesh:
    """In metres: ground through the origin, buildings on both sides, cars, kerbs and clutter."""
    things, skew = [ground(rng, 160, rng.choice([0, between(rng, 0.002, 0.04)]))], rng.choice([0, 0, 0.3])
    for side in (-1, 1):
        gap, along = between(rng, 3, 18), -60.0
        if rng.random() < 0.4:
            things.append(_block(rng, np.array([120, 20, 1.15]), np.array([0, side * (10 + 0.6 * gap), -1]), 0))
        while along < 60:
            size = np.array([rng.uniform(6, 25), rng.uniform(8, 16), rng.uniform(4, 16)])
            front = side * (gap + rng.uniform(0, 4) + size[1] / 2)
            things.append(_block(rng, size, np.array([along + size[0] / 2, front, -1]), skew))
            along += size[0] + between(rng, 0.5, 10)
    for _ in range(rng.integers(2, 18)):
        size = np.array([rng.uniform(3.5, 6), rng.uniform(1.6, 2.2), rng.uniform(1.6, 2.6)])
        place = np.array([rng.uniform(-40, 40), rng.choice([-1, 1]) * rng.uniform(2.8, 8), -0.3])
        things.append(_block(rng, size, place, skew))
    for _ in range(rng.choice([0, 4, 14])):
        things.append(_clutter(rng, between(rng, 1, 6), _ring_place(rng, 4, 25)))
    return util.concatenate(things)


def landscape(rng: Generator) -> Trimesh:
    """100 metres of hills, with flat and pitched roofs and trees."""
    land = ground(rng, 100, between(rng, 0.03, 0.6))
    things = [land]
    for place in rng.permutation(land.vertices)[: rng.choice([0, 10, 30])]:
        house = _block(rng, rng.uniform(5, 14, 3), place - [0, 0, 2], 0.5)
        ridge = house.vertices[[1, 5]] / 2 + house.vertices[[3, 7]] / 2 + [0, 0, rng.choice([0, rng.uniform(1, 5)])]
        corners = np.vstack([house.vertices, ridge])
        is_tree = rng.random() < 0.15
        things.append(
            _bush(rng, 4, place + np.array([0, 0, 5])) if is_tree else Trimesh(corners, ConvexHull(corners).simplices)
        )
    return util.concatenate(things)
