"""Faces that a mesh holds twice: repeated, or once for each side, as programs write them for drawing."""

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints, unit_rows
from pcloud.core.meshes import connected_pieces, face_edges
from pcloud.signs.propagation import FLAT, Votes, merge_patches

#: Two faces fold onto each other past this cosine: where they alone share an edge, and where others do too.
#: The second allows for a bent quad whose two sides were cut along different diagonals.
_FOLDED_ALONE, _FOLDED = 1 - 1e-9, 0.95
_MOST_AT_AN_EDGE = 6


def single_faces(points: Floats, faces: Ints) -> Ints:
    """The rows to keep, of welded faces that have an area. The walls between solids that touch keep both sides."""
    from_least = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    keys = face_edges(faces) @ [1 << 32, 1]
    rows = np.arange(len(faces))
    if not np.diff(np.sort(keys)).all():
        rows = np.sort(np.unique(from_least, axis=0, return_index=True)[1])
    return rows[~_second_sides(points, faces[rows])]


def _second_sides(points: Floats, faces: Ints) -> Bools:
    """Wind all faces that have a twin alike. Of each pair, one then had to be turned."""
    edges = face_edges(faces)
    _, numbers, uses = np.unique(edges.min(axis=1) << 32 | edges.max(axis=1), return_inverse=True, return_counts=True)
    order = np.argsort(numbers, kind="stable")
    pairs = np.vstack([np.column_stack([order[:-step], order[step:]]) for step in range(1, _MOST_AT_AN_EDGE)])
    first, second = pairs[numbers[pairs[:, 0]] == numbers[pairs[:, 1]]].T
    along = unit_rows(points[edges[first, 1]] - points[edges[first, 0]])
    tips = np.roll(faces, -2, axis=1).ravel()
    wings = [unit_rows(np.cross(along, points[tips[one]] - points[edges[first, 0]])) for one in (first, second)]
    is_folded = np.einsum("ij,ij->i", *wings) > np.where(uses[numbers[first]] > 2, _FOLDED, _FOLDED_ALONE)
    is_opposed, ends = edges[first, 0] != edges[second, 0], np.column_stack([first, second]) // 3
    has_twin = np.zeros(len(faces), dtype=bool)
    has_twin[ends[is_folded & is_opposed]] = True
    if not has_twin.any():
        return has_twin
    is_link = has_twin[ends].all(axis=1)
    groups = connected_pieces(ends[is_link][:, [0, 1, 1]], len(faces))
    # Without a wall, the solids around it are still closed: its edges have an even number of other faces.
    others = np.bincount(numbers, ~has_twin.repeat(3))[numbers]
    is_wall = (np.bincount(groups.repeat(3), others) > 0) & (np.bincount(groups.repeat(3), others % 2) == 0)
    agreements = np.where(is_opposed != is_folded, 1, -1).astype(np.float32)
    votes = Votes(ends[is_link].astype(np.int32), agreements[is_link], np.full(is_link.sum(), FLAT, np.int8))
    signs = merge_patches(votes, np.zeros(len(faces)), into_sheets=False)[0].signs
    leaders = np.unique(groups, return_index=True)[1]
    return has_twin & ~is_wall[groups] & (signs != signs[leaders][groups])
