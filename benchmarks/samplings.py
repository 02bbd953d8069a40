"""Twelve ways to sample a surface, each with the true normals. Meshes are scaled to a diagonal of 1."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

from benchmarks.shapes import shipped_mesh
from data.simulate import gourd_mesh, lidar_sweep
from pcloud import PointCloud

COUNT = 100_000


def meshes(more: list[str]) -> list[trimesh.Trimesh]:
    """A smooth scan, a ribbed solid and one with sharp edges; or those at the given paths."""
    if more:
        return [trimesh.load_mesh(Path(path)) for path in more]
    ring = trimesh.creation.annulus(0.4, 1, 0.7, sections=9)
    return [trimesh.load_mesh(shipped_mesh("bunny.obj")), gourd_mesh(120, 252).to_trimesh(), ring]


def profiles(mesh: trimesh.Trimesh, gap: float, density: int) -> PointCloud:
    """Level cuts ``gap`` apart, with points ``density`` times closer along them."""
    points, faces = [], []
    for height in np.arange(*mesh.bounds[:, 2], gap)[1:]:
        pieces, owners = trimesh.intersections.mesh_plane(mesh, (0, 0, 1), (0, 0, height), return_faces=True)
        marks = np.append(0, np.linalg.norm(np.diff(pieces, axis=1)[:, 0], axis=1).cumsum())
        share, piece = np.modf(np.interp(np.arange(0, marks[-1], gap / density), marks, np.arange(len(marks))))
        start, end = pieces[piece.astype(int)].transpose(1, 0, 2)
        points.append(start + share[:, None] * (end - start))
        faces.append(owners[piece.astype(int)])
    return PointCloud(np.vstack(points), mesh.face_normals[np.concatenate(faces)])


def samplings(mesh: trimesh.Trimesh, seed: int) -> Iterator[tuple[str, PointCloud]]:
    rng = np.random.default_rng(seed)
    turn = Rotation.from_quat(rng.normal(size=4)).apply
    mesh = trimesh.Trimesh(turn(np.array(mesh.vertices)) / np.linalg.norm(mesh.extents), mesh.faces)
    dense = PointCloud(mesh.vertices, faces=mesh.faces).sample(6 * COUNT, seed)
    lines = profiles(mesh, 0.01, 30)
    along = (dense.points[:, 0] - mesh.bounds[0, 0]) / mesh.extents[0]

    def drawn(chances: np.ndarray) -> PointCloud:
        rows = np.argsort(rng.exponential(1 / chances))[:COUNT]
        return PointCloud(dense.points[rows], dense.normals[rows])

    def noisy(cloud: PointCloud, deviation: float) -> PointCloud:
        return PointCloud(rng.normal(cloud.points, deviation), cloud.normals)

    yield "clean", (clean := drawn(np.ones(len(dense))))
    yield from ((f"noise-{percent}%", noisy(clean, percent / 100)) for percent in (0.12, 0.6, 1.2))
    yield "striped", drawn(np.where(np.floor(16 * along) % 2, 0.05, 1))
    yield "gradient", drawn(0.02 + along**2)
    yield from (("lines-10", profiles(mesh, 0.006, 10)), ("lines-30", lines), ("lines-30-noisy", noisy(lines, 0.0004)))
    yield "lines-200", profiles(mesh, 0.02, 200)
    for beams in (16, 64):
        sweep = lidar_sweep(beams=beams, seed=seed)
        yield f"lidar-{beams}", PointCloud(turn(sweep.points), turn(sweep.normals))
