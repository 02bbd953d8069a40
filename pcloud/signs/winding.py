"""Winding a mesh's faces one way, so that their normals can be averaged."""

import numpy as np

from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import face_edges, paired_edges, unit_faces, welded
from pcloud.signs.propagation import FLAT, Votes, merge_patches
from pcloud.signs.sums import frame_of, outward_signs, part_sums, shapes_of


def rewound(mesh: PointCloud, kind: str) -> PointCloud:
    """Each connected piece faces "outward" or "inward"; for any other kind, as most of its area did."""
    faces, normals, areas = unit_faces(mesh)
    edges = face_edges(welded(mesh)[faces])
    first, second = paired_edges(edges)
    agreements = np.where(edges[first, 0] == edges[second, 0], -1, 1).astype(np.float32)
    votes = Votes(
        np.column_stack([first // 3, second // 3]).astype(np.int32), agreements, np.full(len(first), FLAT, np.int8)
    )
    (pieces, signs, count), _ = merge_patches(votes, np.zeros(len(faces)), into_sheets=False)
    areas /= areas.max()
    if kind in ("outward", "inward"):
        centres = mesh.points[faces].mean(axis=1)
        sums = part_sums(centres.T, normals * signs[:, None], areas, pieces, frame_of(centres).origin)
        sides = outward_signs(shapes_of(sums)) * (1 if kind == "outward" else -1)
    else:
        sides = np.copysign(1, np.bincount(pieces, areas * signs, count))
    return PointCloud(mesh.points, faces=np.where((sides[pieces] * signs)[:, None] > 0, faces, faces[:, ::-1]))
