"""What a mesh's faces say about its shape."""

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Floats, Ints
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.core.distinct import distinct_points


def has_faces(cloud: PointCloud) -> bool:
    return cloud.faces is not None and len(cloud.faces) > 0


def has_surface(cloud: PointCloud) -> bool:
    """Whether any face has an area, in three dimensions."""
    if cloud.faces is None or cloud.points.shape[1] != 3:
        return False
    return bool((np.abs(area_vectors(cloud.points[cloud.faces])) > 0).any())


def unit_faces(mesh: PointCloud) -> tuple[Ints, Floats, Floats]:
    """The faces that have an area, their unit normals, and those areas."""
    assert mesh.faces is not None
    sides = area_vectors(mesh.points[mesh.faces])
    sizes = np.hypot.reduce(sides, axis=1)
    return mesh.faces[sizes > 0], sides[sizes > 0] / sizes[sizes > 0, None], sizes[sizes > 0] / 2


def welded(mesh: PointCloud) -> Ints:
    """For each vertex, a number that those at one place share, since files split them along creases."""
    of_row = distinct_points(mesh.points).of_row
    return np.arange(len(mesh)) if of_row is None else np.maximum(of_row, 0)


def connected_pieces(faces: Ints, count: int) -> NDArray[np.int32]:
    """For each of so many vertices, the number of the piece that the faces, or the edges, join it to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = faces[:, :-1].ravel(), faces[:, 1:].ravel()
    graph = coo_array((np.ones(len(ends[0]), dtype=bool), ends), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def face_edges(faces: Ints) -> Ints:
    """(3m, 2) the ends of each face's edges, as it is wound. Edge i belongs to face i // 3."""
    return np.stack([faces, np.roll(faces, -1, axis=1)], axis=2).reshape(-1, 2)


def paired_edges(edges: Ints) -> tuple[Ints, Ints]:
    """The numbers of the edges that exactly two faces share, in pairs."""
    keys = edges.min(axis=1) << 32 | edges.max(axis=1)
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
    pairs = starts[:-1][np.diff(starts) == 2]
    return order[pairs], order[pairs + 1]


def open_edges(faces: Ints) -> Ints:
    """(k, 2) the edges that belong to just one face, as it is wound. A face with a repeated corner has none."""
    edges = face_edges(faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)])
    _, firsts, uses = np.unique(edges.min(axis=1) << 32 | edges.max(axis=1), return_index=True, return_counts=True)
    return edges[firsts[uses == 1]]


def signed_volume(mesh: PointCloud) -> float:
    """Of a closed mesh: positive if its faces are wound outward."""
    assert mesh.faces is not None
    corners = mesh.points[mesh.faces] - mesh.points[mesh.faces[0, 0]]
    return float(np.einsum("ij,ij", area_vectors(corners), corners[:, 0])) / 6
