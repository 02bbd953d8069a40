"""Outward signs: make neighbours agree, and then turn each connected piece as a whole."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Floats
from pcloud.core.distinct import distinct_points
from pcloud.normals.fitting import Settings, fit_all
from pcloud.search.kdtree import build_tree
from pcloud.signs.flux import faces_inward, piece_sums
from pcloud.signs.orientation import face_along
from pcloud.signs.propagation import agreeing_signs


class Pieces(NamedTuple):
    """Fits by row, whose normals agree within each connected piece."""

    normals: Floats
    details: Floats
    numbers: NDArray[np.int32]  # (n,) each row's piece
    areas: Floats  # (n,) roughly the surface that it stands for; 0 for a repeat, and without a normal


def fit_pieces(points: Floats, settings: Settings, *, details: bool = False) -> Pieces:
    """The cone method finds the links between points on its way; PCA takes its signs from a pass of that."""
    if settings.k is not None:
        fits = fit_all(build_tree(points, settings.workers), None, settings, details=details)
        guide = fit_pieces(points, settings._replace(k=None))
        face_along(fits.normals, guide.normals)
        return Pieces(fits.normals, fits.details, guide.numbers, np.where(np.isnan(fits.normals[:, 0]), 0, guide.areas))
    distinct = distinct_points(points)
    tree = build_tree(distinct.points, settings.workers)
    normals, found, sheet = fit_all(tree, None, settings, details=details, linked=True)
    assert sheet is not None
    rows, numbers, areas = tree.rows[: tree.size], np.zeros(tree.size + 1, np.int32), np.zeros(len(points))
    numbers[rows], signs = agreeing_signs(tree, sheet.normals, sheet.links)
    normals[rows[signs < 0]] *= -1
    areas[rows if distinct.rows is None else distinct.rows[rows]] = np.nan_to_num(sheet.areas)
    numbers = numbers[:-1] if distinct.of_row is None else numbers[distinct.of_row]
    return Pieces(distinct.expand(normals), distinct.expand(found), numbers, areas)


def fit_outward(points: Floats, settings: Settings, *, details: bool = False) -> Pieces:
    pieces = fit_pieces(points, settings, details=details)
    if len(points):
        normals, _, numbers, areas = pieces
        inward = faces_inward(piece_sums(points, normals, areas, numbers, points[areas.argmax()]))
        normals *= np.where(inward, -1.0, 1.0).take(numbers)[:, None]
        normals += 0.0  # No negative zeros.
    return pieces
