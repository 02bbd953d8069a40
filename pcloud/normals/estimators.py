"""Normals for the rows of a cloud, or for other places, by any of the methods."""

from pcloud.base.arrays import Floats
from pcloud.core.distinct import distinct_points
from pcloud.normals.cone import by_row, estimate_surface
from pcloud.normals.fits import Fits, Settings
from pcloud.normals.pca import fit_pca
from pcloud.normals.triangle import fit_triangles


def fit_rows(points: Floats, at: Floats | None, settings: Settings, *, details: bool = False) -> Fits:
    """The cone method counts a repeated point once."""
    if settings.method != "cone":
        return (fit_pca if settings.method == "pca" else fit_triangles)(points, at, settings, details)
    distinct = distinct_points(points)
    surface = estimate_surface(distinct.points, at, settings, curvature=details, links=False)
    fits = by_row(surface, at, details, settings.workers)
    return fits if at is not None else Fits(distinct.expand(fits.normals), distinct.expand(fits.details))
