"""Outward signs: make neighbours agree, and then turn each connected piece as a whole."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Floats
from pcloud.core.cloud import PointCloud
from pcloud.core.distinct import distinct_points
from pcloud.core.meshes import connected_pieces, unit_faces
from pcloud.normals.cone import by_row, estimate_surface
from pcloud.normals.estimators import fit_rows
from pcloud.normals.fits import Settings
from pcloud.signs.flux import faces_inward, piece_sums, without_strays
from pcloud.signs.orientation import face_along
from pcloud.signs.propagation import agreeing_signs


class Pieces(NamedTuple):
    """Fits by row, whose normals agree within each connected piece."""

    normals: Floats
    details: Floats
    numbers: NDArray[np.int32]  # (n,) each row's piece
    areas: Floats  # (n,) roughly the surface that it stands for; 0 for a repeat, and without a normal


def fit_pieces(points: Floats, settings: Settings, *, details: bool = False) -> Pieces:
    """The cone method finds the links between points on its way; the others take their signs from a pass of that."""
    if settings.method != "cone":
        fits, guide = fit_rows(points, None, settings, details=details), fit_pieces(points, as_guide(settings))
        face_along(fits.normals, guide.normals)
        return Pieces(*fits, guide.numbers, np.where(np.isnan(fits.normals[:, 0]), 0, guide.areas))
    distinct = distinct_points(points)
    surface = estimate_surface(distinct.points, None, settings, curvature=details, links=True)
    tree, normals = surface.tree, surface.verdicts.normals
    rows, numbers, areas = tree.rows[: tree.size], np.zeros(tree.size + 1, np.int32), np.zeros(len(points))
    numbers[rows], signs = agreeing_signs(tree, normals, surface.links.ends)
    normals *= signs[:, None]
    areas[rows if distinct.rows is None else distinct.rows[rows]] = np.nan_to_num(
        surface.links.areas * surface.radii**2
    )
    numbers = numbers[:-1] if distinct.of_row is None else numbers[distinct.of_row]
    fits = by_row(surface, None, details, settings.workers)
    return Pieces(distinct.expand(fits.normals), distinct.expand(fits.details), numbers, areas)


def as_guide(settings: Settings) -> Settings:
    """For a fit that only lends its signs."""
    return settings._replace(method="cone", quality="fast")


def fit_outward(points: Floats, settings: Settings, *, details: bool = False) -> Pieces:
    pieces = fit_pieces(points, settings, details=details)
    if len(points):
        normals, _, numbers, areas = pieces
        inward = faces_inward(piece_sums(points, normals, without_strays(areas), numbers, points[areas.argmax()]))
        normals *= np.where(inward, -1.0, 1.0).take(numbers)[:, None]
        normals += 0.0  # No negative zeros.
    return pieces


def outward_windings(mesh: PointCloud) -> Floats:
    """For each vertex, 1 if the faces of its piece are wound outward, and else -1."""
    (faces, normals, areas), pieces = unit_faces(mesh), connected_pieces(mesh)
    centres, signs = mesh.points[faces].mean(axis=1), np.ones(len(mesh))
    if len(faces):
        signs[np.flatnonzero(faces_inward(piece_sums(centres, normals, areas, pieces[faces[:, 0]], centres[0])))] = -1
    return signs[pieces]
