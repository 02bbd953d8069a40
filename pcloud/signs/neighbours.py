"""Fitting a cloud so that neighbours agree on their side, and comparing that with its own normals."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.core.cloud import PointCloud
from pcloud.core.distinct import distinct_points
from pcloud.normals.cone import by_row, estimate_surface
from pcloud.normals.estimators import fit_rows
from pcloud.normals.fits import Fits, Settings
from pcloud.signs.facing import face_along
from pcloud.signs.propagation import Ids
from pcloud.signs.sheets import ROLES, Sheets, cut_into_sheets
from pcloud.signs.sums import AGREEMENT, COUNT, DOUBTED, Frame

#: A cloud's own normal that is more nearly at right angles to ours than this cosine does not say which side it means.
_DECISIVE = 0.1


class SheetFits(NamedTuple):
    """Fits by row, whose normals agree within each sheet."""

    fits: Fits
    sheets: Sheets
    labels: Ids  # (n,) as from cut_into_sheets; 0 for a row that is not finite


def as_guide(settings: Settings) -> Settings:
    """For a fit that only lends its signs."""
    return settings._replace(method="cone", quality="fast")


def fit_sheets(
    points: Floats, settings: Settings, details: bool, frame: Frame, is_own: Bools | None = None
) -> SheetFits:
    """The points are a tile of a cloud, or all of it.

    The cone method finds the links between points on its way; the others take their signs from a pass of that.
    """
    if settings.method != "cone":
        guide = fit_sheets(points, as_guide(settings), False, frame, is_own)
        fits = fit_rows(points, None, settings, details=details)
        face_along(fits.normals, guide.fits.normals)
        return guide._replace(fits=fits)
    distinct = distinct_points(points)
    surface = estimate_surface(distinct.points, None, settings, curvature=details, links=True)
    rows = surface.tree.rows[: surface.tree.size]
    owned = None if is_own is None else is_own[rows if distinct.rows is None else distinct.rows[rows]]
    sheets, by_position = cut_into_sheets(surface, frame, owned)
    labels = np.zeros(len(rows) + 1, np.int32)
    labels[rows] = by_position
    fits = Fits(*map(distinct.expand, by_row(surface, None, details, settings.workers)))
    return SheetFits(fits, sheets, labels[:-1] if distinct.of_row is None else labels[distinct.of_row])


def own_agreement(normals: Floats, cloud: PointCloud, labels: Ids | Ints, count: int) -> Floats:
    """For each sheet: how many more of a cloud's own normals agree than disagree, how many tell, and their doubt."""
    own, stated = np.asarray(cloud.normals), cloud.attributes.get("side_confidence", np.ones(len(cloud)))
    with np.errstate(invalid="ignore", over="ignore"):
        products = np.einsum("ij,ij->i", normals, own)
        tells = np.abs(products) > _DECISIVE * np.sqrt(np.einsum("ij,ij->i", own, own))
    is_number = stated.ndim == 1 and stated.dtype.kind in "iuf"
    doubts = 1 - np.nan_to_num(stated[tells], nan=1).clip(0, 1) if is_number else np.zeros(tells.sum())
    columns = np.sign(products[tells]), None, doubts
    return np.column_stack([np.bincount(labels[tells] // ROLES, weights, count) for weights in columns])


def record_agreement(sums: Floats, agreement: Floats) -> None:
    """As a share of the sheet's points, so that repeated points and missing normals do not dilute it."""
    sums[:, [AGREEMENT, DOUBTED]] = sums[:, [COUNT]] * agreement[:, ::2] / np.maximum(agreement[:, [1]], 1)
