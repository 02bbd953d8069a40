"""Which closed pieces of a mesh are inside out."""

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.core.cloud import area_vectors
from pcloud.core.meshes import connected_pieces, open_edges

#: A rim is only a crack, as at a T-junction, if the area within it is less than this share of its length squared.
_CRACK = 1e-5
#: Past this many solid angles in all, a shell counts as inside another if its box is.
_MOST_ANGLES = 20_000_000


def inverted_shells(points: Floats, faces: Ints, pieces: Ints) -> Bools:
    """A closed piece of negative volume that lies in no other is inside out, and so is all that lies in it.

    The faces are welded and wound alike within each piece, and ``pieces`` numbers them from 0.
    """
    corners = points[faces] - points[faces[0, 0]]
    is_hollow = np.bincount(pieces, np.einsum("ij,ij->i", area_vectors(corners), corners[:, 0])) < 0
    is_inverted = np.zeros_like(is_hollow)
    if not is_hollow.any():
        return is_inverted
    is_closed, budget = _closed_pieces(points, faces, pieces), _MOST_ANGLES
    shells = np.split(corners[np.argsort(pieces, kind="stable")], np.bincount(pieces).cumsum()[:-1])
    low, high = (np.array([pick(shell, axis=(0, 1)) for shell in shells]) for pick in (np.min, np.max))

    def holds(outer: int, inner: int) -> bool:
        nonlocal budget
        budget -= len(shells[outer])
        return outer != inner and (
            budget < 0 or abs(_winding_number(shells[outer], shells[inner][0].mean(axis=0))) > 0.5
        )

    for piece in np.flatnonzero(is_hollow & is_closed).tolist():
        around = np.flatnonzero(is_closed & (low <= low[piece]).all(axis=1) & (high >= high[piece]).all(axis=1))
        if not any(holds(other, piece) for other in around.tolist()):
            within = np.flatnonzero((low >= low[piece]).all(axis=1) & (high <= high[piece]).all(axis=1))
            is_inverted[[piece, *(other for other in within.tolist() if holds(piece, other))]] = True
    return is_inverted


def _closed_pieces(points: Floats, faces: Ints, pieces: Ints) -> Bools:
    is_closed, piece_of = np.ones(pieces.max() + 1, dtype=bool), np.zeros(len(points), dtype=np.int64)
    if len(edges := open_edges(faces)):
        _, firsts, rims = np.unique(
            connected_pieces(edges[:, [0, 1, 1]], len(points))[edges[:, 0]], return_index=True, return_inverse=True
        )
        starts, stops = (points[ends] - points[edges[firsts[rims], 0]] for ends in edges.T)
        areas = np.linalg.norm([np.bincount(rims, part) for part in np.cross(starts, stops).T], axis=0) / 2
        piece_of[faces] = pieces[:, None]
        is_hole = areas > _CRACK * np.bincount(rims, np.linalg.norm(stops - starts, axis=1)) ** 2
        is_closed[piece_of[edges[firsts[is_hole], 0]]] = False
    return is_closed


def _winding_number(corners: Floats, place: Floats) -> float:
    """By the solid angles of van Oosterom and Strackee (1983)."""
    rays = corners - place
    a, b, c = (rays / np.linalg.norm(rays, axis=2, keepdims=True).clip(1e-300)).transpose(1, 0, 2)
    halves = np.arctan2(np.sum(a * np.cross(b, c), axis=1), 1 + np.sum(a * b + b * c + c * a, axis=1))
    return float(halves.sum() / (2 * np.pi))
