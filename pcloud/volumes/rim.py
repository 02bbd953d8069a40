"""The plane on which a heap stands, from the rim of its survey."""

import numpy as np

from pcloud.base.arrays import Bools, Floats
from pcloud.base.errors import ArgumentError
from pcloud.volumes.terrain import Heights, Raster, Terrain, smoothed

#: The narrowest band along the rim, in spacings. It doubles while the fit stays within this many times as close.
_BAND, _AS_CLOSE = 3.0, 1.15
#: The rim is a wall if its points reach this many widths of the band below their middle, and this many times the noise.
_STEEP, _BEYOND_NOISE, _SECTORS = 1.0, 12.0, 48
#: A slope at the rim is the ground's own, and not the heap's side, if it would reach only this share of the top.
_GROUND = 0.5


def rim_plane(terrain: Terrain, heights: Heights, raster: Raster) -> tuple[Floats, float]:
    """Its heights at the raster's nodes, and the mean distance of the rim from it.

    A band along the rim is fitted with a term for the way inward, so that the slope of a heap with no ground around it
    does not lift the plane.
    """
    from scipy.ndimage import distance_transform_edt

    nodes, inward = terrain.spacing / raster.step, distance_transform_edt(heights.is_surveyed) - 0.5
    if not heights.is_surveyed.any():
        raise ArgumentError("the points are too few to show a rim")
    terms = np.stack([np.ones(raster.shape), *np.indices(raster.shape), inward + terrain.inset / raster.step], axis=-1)

    def fit_band(width: float) -> tuple[Floats, float]:
        in_band = heights.is_surveyed & (inward < width)
        fit = _robust_fit(terms[in_band], heights.values[in_band])
        return fit, float(np.abs(smoothed(heights.values - terms @ fit, in_band, 4 * nodes)[in_band]).mean())

    fit, misfit = fit_band(width := max(min(_BAND * nodes, inward.max() / 4), 3))
    noise = np.median(
        np.abs(heights.values - smoothed(heights.values, heights.is_surveyed, nodes))[heights.is_surveyed]
    )
    feet, drop = _lowest_points(terrain.points, raster, inward < width, fit)
    if drop > max(_STEEP * width * raster.step, _BEYOND_NOISE * noise):
        fit = _robust_fit(feet[:, :3], feet[:, 3])
        return terms[..., :3] @ fit, float(np.abs(feet[:, 3] - feet[:, :3] @ fit).mean())
    while (width := 2 * width) < inward.max() / 2 and (wider := fit_band(width))[1] < _AS_CLOSE * misfit:
        fit, misfit = wider
    plane, rise = terms[..., :3] @ fit[:3], abs(fit[3]) * inward.max()
    if rise < _GROUND * np.abs(heights.values - plane)[heights.is_surveyed].max():
        misfit = max(misfit, rise / 3)  # The mean height of a cone.
    return plane, misfit


def _lowest_points(points: Floats, raster: Raster, in_band: Bools, fit: Floats) -> tuple[Floats, float]:
    """The lowest of each sector of the band, as (1, row, column, height); and how far below its middle that lies."""
    places = np.column_stack([np.ones(len(points)), (points[:, :2] - raster.corner) / raster.step, points[:, 2]])
    places = places[in_band[*places[:, 1:3].round().astype(int).clip(0, np.subtract(raster.shape, 1)).T]]
    across, over = places[:, 1:3] - places[:, 1:3].mean(axis=0), places[:, 3] - places[:, :3] @ fit[:3]
    sectors = np.floor(np.arctan2(*across.T) / (2 * np.pi) * _SECTORS)
    order = np.lexsort((over, sectors))
    _, starts, counts = np.unique(sectors[order], return_index=True, return_counts=True)
    return places[order[starts]], float(np.median(over[order[starts + counts // 2]] - over[order[starts]]))


def _robust_fit(terms: Floats, values: Floats) -> Floats:
    """With Cauchy's weights, for whatever else stands on the rim."""
    terms, values = terms[:: 1 + len(values) // 20_000], values[:: 1 + len(values) // 20_000]
    weights = np.ones(len(values))
    for _ in range(12):
        fit = np.linalg.lstsq(terms * weights[:, None], values * weights)[0]
        misses = np.abs(values - terms @ fit)
        weights = 1 / np.hypot(1, misses / max(3.5 * np.median(misses), 1e-9 * misses.max(), 1e-300))
    return np.asarray(fit, np.float64)
