"""Shapes and poses for the tests of alignment."""

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

from pcloud import PointCloud


def pose_of(turn=(0, 0, 0), shift=(0, 0, 0), factor=1.0):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = factor * Rotation.from_rotvec(turn).as_matrix(), shift
    return matrix


def random_pose(rng, offset=0, factor=1.0):
    return pose_of(Rotation.from_quat(rng.normal(size=4)).as_rotvec(), rng.normal(offset, 1, 3), factor)


def moved(matrix, points):
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def miss(matrix, points, truth):
    """The RMS distance from where the points land to where they belong."""
    return np.sqrt(np.mean(np.sum((moved(matrix, points) - truth) ** 2, axis=1)))


def bracket():
    """A machined part 0.12 m long: an outline with a slanted side, and a boss. Its walls are flat."""
    outline = np.array([[0, 0], [0.12, 0], [0.12, 0.02], [0.05, 0.03], [0.03, 0.08], [0, 0.07]])
    body = trimesh.creation.extrude_triangulation(outline, [[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 5]], 0.04)
    boss = trimesh.creation.cylinder(0.01, 0.02, transform=pose_of(shift=(0.022, 0.03, 0.05)))
    return PointCloud.of(trimesh.util.concatenate([body, boss]))


def part_of(points, share, rng):
    along = points @ rng.normal(size=3)
    return points[along <= np.quantile(along, share)]
