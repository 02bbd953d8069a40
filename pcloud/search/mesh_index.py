"""MeshIndex: the nearest point on a mesh's faces."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import finite_rows, real_number
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud, points_of
from pcloud.search.batches import Batch, for_each_batch, scatter
from pcloud.search.face_tree import build_face_tree, nearest_faces


class MeshIndex:
    """An index of a mesh's triangles, in three dimensions. They may cross, be very long, or have no area.

    Args:
        mesh: A PointCloud with faces, or a trimesh or Open3D mesh. It is copied. A face with a corner
            that is NaN or inf keeps its number and is never found.

    Examples:
        >>> triangle = PointCloud([[0, 0, 0], [4, 0, 0], [0, 4, 0]], faces=[[0, 1, 2]])
        >>> MeshIndex(triangle).query([[1, 1, 5]])
        (array([5.]), array([0]), array([[1., 1., 0.]]))
    """

    def __init__(self, mesh: CloudLike, *, workers: int = -1) -> None:
        mesh = PointCloud.of(mesh).replace()
        if mesh.faces is None:
            raise ArgumentError("MeshIndex needs a mesh, and this cloud has no faces; ConeIndex searches points")
        points, finite = points_of(mesh, "the mesh's vertices", 3), finite_rows(mesh.points)
        usable = np.ones(len(mesh.faces), dtype=bool) if finite is None else finite[mesh.faces].all(axis=1)
        self._faces = build_face_tree(points, mesh.faces, np.flatnonzero(usable), workers)

    def __len__(self) -> int:
        """The number of faces, which is also the index that means "none"."""
        return self._faces.tree.row_count

    def query(self, x: ArrayLike, *, max_distance: float = math.inf, workers: int = -1) -> tuple[Floats, Ints, Floats]:
        """Give (m,) distances, (m,) faces and (m, 3) closest points; inf, ``len(index)`` and NaN where there is none.

        Where the closest point is on an edge or a corner, the face is any of those that share it.
        """
        places, limit = points_of(x, "x", 3), real_number("max_distance", max_distance, infinite=True)
        distances, faces = np.full((len(places), 1), np.inf), np.full((len(places), 1), len(self))
        closest = np.full_like(places, np.nan)

        def work(batch: Batch) -> None:
            found = nearest_faces(self._faces, batch, limit)
            scatter(found.distances[:, None], batch.rows, distances)
            scatter(found.faces[:, None], batch.rows, faces)
            scatter(batch.places - found.offsets, batch.rows, closest)

        for_each_batch(self._faces.middles, places, work, workers, label="Searching")
        return distances[:, 0], faces[:, 0], closest
