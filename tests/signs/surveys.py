"""Scans of rooms, towns and tunnels, made in other ways than those that the networks learned from."""

import numpy as np
from scipy.spatial.transform import Rotation

from tests.support import grid, sphere

ROOM = np.array([[-3, -2.2, 0], [3, 2.2, 2.7]])
FURNITURE = np.array(
    [
        [[2.4, -2.2, 0], [3, 0.4, 0.9]],
        [[2.65, -2.2, 1.5], [3, 0.2, 2.2]],
        [[2.3, 1.0, 0], [3, 1.8, 1.9]],
        [[0.6, -0.5, 0.7], [1.6, 1.0, 0.75]],
        [[1.0, 0.15, 0], [1.2, 0.35, 0.7]],
        [[0.9, 0.4, 0.75], [1.15, 0.7, 1.0]],
        [[2.6, -1.0, 0.9], [2.9, -0.6, 1.2]],
        [[-3, -1, 0], [-2.2, 1, 0.6]],
        [[-1.5, 1.8, 0], [0, 2.2, 2]],
    ]
)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def cast(eye, rays, room, boxes):
    """The points that rays reach within a room, and the normals that face the eye."""
    with np.errstate(divide="ignore"):
        exits = ((room[:, None] - eye) / rays).max(axis=0)
        ranges, axes = exits.min(axis=1), exits.argmin(axis=1)
        for box in boxes:
            entries, exits = np.sort((box[:, None] - eye) / rays, axis=0)
            near = entries.max(axis=1)
            is_hit = (near > 0) & (near < exits.min(axis=1)) & (near < ranges)
            ranges, axes = np.where(is_hit, near, ranges), np.where(is_hit, entries.argmax(axis=1), axes)
    return eye + rays * ranges[:, None], -np.sign(rays) * np.eye(3)[axes]


def in_voxels(points, truth, size):
    cells = np.unique(np.floor(points / size), axis=0, return_inverse=True)[1].ravel()
    means = np.column_stack([np.bincount(cells, one) for one in (*points.T, *truth.T)]) / np.bincount(cells)[:, None]
    return means[:, :3], means[:, 3:]


def depth_frame(rng, shift=(0, 0, 0), yaw=0.0, lens=0.0):
    """160 by 120 pixels of a kitchen, in the axes of an unshifted camera that looks along +z."""
    rays = (grid(160, 120) - [79.5, 59.5, -140]) / 140
    rays[:, :2] *= 1 + lens * np.sum(rays[:, :2] ** 2, axis=1, keepdims=True)
    axes = np.array([[0, -1, 0], [0, 0, -1], [1, 0, 0]]) @ Rotation.from_euler("y", 0.3).as_matrix().T
    eye = np.array([-0.6, 0.1, 1.5])
    points, truth = cast(eye + shift, Rotation.from_euler("z", yaw + 0.1).apply(rays @ axes), ROOM, FURNITURE)
    points += (points - eye - shift) * rng.normal(0, 5e-4, (len(points), 1))
    return tuple(Rotation.from_euler("z", -0.1).apply(table) @ axes.T for table in (points - eye, truth))


def fragment(rng):
    frames = [depth_frame(rng, (0, 0.2 * step, 0), -0.2 * step) for step in range(3)]
    return in_voxels(*map(np.vstack, zip(*frames, strict=True)), 0.04)


def merged_room(rng):
    eyes = np.array([[-1.5, -1, 1.5], [0, 1.2, 1.4], [1.8, -1.3, 1.6], [-1.6, 0.9, 1.2]])
    scans = [cast(eye, sphere(25_000, rng), ROOM, FURNITURE) for eye in eyes]
    points, truth = in_voxels(*map(np.vstack, zip(*scans, strict=True)), 0.07)
    return rng.normal(points, 0.002), truth


def nodding_scan(rng):
    """Half a dome, from half a metre above the origin."""
    rays = sphere(40_000, rng)
    rays = rays[(rays[:, 0] > 0) & (rays[:, 2] > -0.6)]
    points, truth = cast(np.array([0, 0, 0.5]), rays, np.array([[-1, -5, 0], [18, 4, 7]]), [])
    return rng.normal(points, 0.005), truth


def tunnel(rng):
    """An arch over a floor, merged from three stations, each of which sees less of what is far."""
    turns, along = rng.uniform(-np.pi, np.pi, 90_000), rng.uniform(0, 30, 90_000)
    ring = np.column_stack([0 * turns, np.cos(turns), np.sin(turns)])
    is_floor = ring[:, 2] < -0.5
    points = 2.5 * np.where(is_floor[:, None], ring * [1, 1, 0] - [0, 0, 0.5], ring) + np.outer(along, [1, 0, 0])
    is_kept = rng.random(len(along)) < np.max(1 / (1 + (along[:, None] - [4, 15, 26]) ** 2 / 6), axis=1) ** 1.5 / 2
    return rng.normal(points, 0.005)[is_kept], np.where(is_floor[:, None], [0, 0, 1], -ring)[is_kept]


def underside(rng):
    """A bridge's girders and piers, and the ground, from beneath it."""
    girders = [[[-20, y, 5], [20, y + 0.5, 6]] for y in (-4, -1.5, 1, 3.5)]
    piers = [[[x, -3, -1], [x + 1, 3, 5]] for x in (-9, 8)]
    boxes = np.array([[[-20, -5, 6], [20, 5, 6.5]], *girders, *piers])
    points, truth = cast(np.array([1, 0.3, 1.6]), sphere(60_000, rng), np.array([[-99, -99, 0], [99, 99, 99]]), boxes)
    is_near = np.abs(points).max(axis=1) < 15
    return in_voxels(rng.normal(points, 0.004)[is_near], truth[is_near], 0.15)


def town(rng):
    """Houses on level ground, sampled evenly as by photogrammetry."""
    plan = rng.uniform(0, 40, (16_000, 2))
    heights, walls, truth = np.zeros(len(plan)), [], []
    for low, high, height in (((4, 6), (14, 14), 7), ((22, 20), (33, 30), 10), ((6, 26), (12, 34), 4)):
        heights[((plan > low) & (plan < high)).all(axis=1)] = height
        for axis, (side, place) in ((axis, end) for axis in (0, 1) for end in ((-1, low), (1, high))):
            walls.append(rng.uniform([*low, 0], [*high, height], (90 * height, 3)))
            walls[-1][:, axis] = place[axis]
            truth.append(np.tile(side * np.eye(3)[axis], (90 * height, 1)))
    points = np.vstack([*walls, np.column_stack([plan, heights])])
    return rng.normal(points, 0.01), np.vstack([*truth, np.tile([0, 0, 1], (len(plan), 1))])


def stems(rng):
    """The near halves of five poles, and nothing else."""
    turns = rng.uniform(-1.3, 1.3, 10_000)
    around = np.column_stack([np.sin(turns), -np.cos(turns), 0 * turns])
    feet = np.column_stack([np.arange(5) * 1.1, rng.uniform(0, 2, 5), np.zeros(5)])[np.arange(10_000) % 5]
    return rng.normal(feet + 0.2 * around + np.outer(rng.uniform(0, 3, 10_000), [0, 0, 1]), 0.002), around


def posed(points, truth, pose, rng):
    turn = {
        "y up": Rotation.from_euler("x", -90, degrees=True),
        "upside down": Rotation.from_euler("x", 180, degrees=True),
        "at random": Rotation.from_quat(rng.normal(size=4)),
    }[pose]
    return turn.apply(points) + rng.normal(0, 9, 3) * points.std(axis=0).max(), turn.apply(truth)
