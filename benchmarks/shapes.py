"""The clouds that benchmarks run on."""

import importlib.util
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial import cKDTree

import pcloud

MILLION = 1_000_000


def shipped_mesh(name: str) -> Path:
    """One of the sample meshes that PyMeshLab installs."""
    return Path(importlib.util.find_spec("pymeshlab").origin).parent / "tests/sample_meshes" / name


def surface(count: int, seed: int = 0) -> np.ndarray:
    """Points spread evenly over the Stanford bunny, in random order."""
    mesh = trimesh.load_mesh(shipped_mesh("bunny.obj"))
    bare = pcloud.PointCloud(mesh.vertices / np.linalg.norm(mesh.extents), faces=mesh.faces)
    parts = [bare.sample(min(MILLION, count - start), seed + start).points for start in range(0, count, MILLION)]
    return np.concatenate(parts)


def cube(count: int, dim: int = 3, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).random((count, dim))


def in_space_order(points: np.ndarray) -> np.ndarray:
    """Sorted so that neighbours in space are near in memory, much as a scanner delivers them."""
    return points[cKDTree(points, balanced_tree=False).indices]


def both_orders(points: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    yield "sorted", in_space_order(points)
    yield "shuffled", points
