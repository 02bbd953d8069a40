"""Cutting a cloud down to what a browser turns smoothly."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.plot.camera import shown_rows

_EDGES_A_POINT = 3


class Shown(NamedTuple):
    rows: Ints
    faces: Ints  # (m, 3) among those rows
    edges: Ints  # (m, 2)
    notes: list[str]  # on what was left out


def thin_for_display(points: Floats, faces: Ints, edges: Ints, most: int) -> Shown:
    """Loose points are drawn at random. Those of faces or edges are merged cell by cell, which opens no holes."""
    rows = shown_rows(points, len(points))
    places, notes, finite = np.full(len(points), -1), [], len(rows)
    places[rows] = np.arange(finite)
    if finite > most and (len(faces) or len(edges)):
        firsts, places[rows] = _merge_by_cell(points[rows], most)
        rows = rows[firsts]
    elif finite > most:
        rows = shown_rows(points, most)
    if len(rows) < finite:
        notes.append(f"thinned to {len(rows):,} of {finite:,} points")
    faces, edges = _whole(places[faces]), _whole(places[edges])
    if len(edges) > _EDGES_A_POINT * most:
        count, edges = len(edges), edges[:: 1 + len(edges) // (_EDGES_A_POINT * most)]
        notes.append(f"thinned to {len(edges):,} of {count:,} edges")
    return Shown(rows, faces, edges, notes)


def _whole(corners: Ints) -> Ints:
    return corners[((corners >= 0) & (corners != np.roll(corners, 1, axis=1))).all(axis=1)]


def _merge_by_cell(points: Floats, most: int) -> tuple[Ints, Ints]:
    """One point of each cell, and each point's cell."""
    shares, cells = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1), 4 * np.sqrt(most)
    while True:
        keys = (shares * cells).astype(np.int64) @ (int(cells) + 1) ** np.arange(points.shape[1])
        _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
        if len(firsts) <= most:
            return firsts, inverse
        cells *= 0.85 * np.sqrt(most / len(firsts))
