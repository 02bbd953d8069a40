"""The camera of a cloud that is stored as an image, by the direct linear transform (Hartley and Zisserman, 2004).

A raster of heights is an image too, but its rays are parallel. So a camera counts as far as it explains the rows and
columns better than parallel rays do.
"""

import numpy as np

from pcloud.base.arrays import Floats, Ints

_FITTED, _FEWEST = 2000, 30
#: In widths of the image: the most that a lens may bend the rays, and what rounding does to them.
_LOOSEST_FIT, _EXACT_FIT = 0.03, 1e-5
#: The log-odds of a camera that fits only as well as parallel rays: at the origin, where cameras are, and elsewhere.
_AT_ORIGIN, _ELSEWHERE = 7.5, -2.0


def find_camera(points: Floats, rows: Ints, width: int) -> tuple[Floats, float]:
    """From a sample and its rows: the camera's position, and the log-odds that the points face it, or 0."""
    points, rows = points[:_FITTED], rows[:_FITTED]
    pixels = np.column_stack([rows % width, rows // width]) / width
    if len(points) < _FEWEST or not np.ptp(pixels, axis=0).all() or not (size := np.ptp(points, axis=0).max()):
        return np.zeros(3), 0.0
    pixels, middle = pixels - pixels.mean(axis=0), points.mean(axis=0)
    local = np.column_stack([(points - middle) / size, np.ones(len(points))])
    parallel = _misfit(local @ np.linalg.lstsq(local, pixels)[0] - pixels)

    def log_odds(prior: float, misfit: float) -> float:
        return max(prior + 3 * float(np.log(parallel / misfit)), 0.0) if misfit < _LOOSEST_FIT else 0.0

    camera, misfit, is_unique = _projection(points / np.abs(points).max(), pixels)
    if is_unique and _looks_ahead(camera) and (strength := log_odds(_AT_ORIGIN, misfit)):
        return np.zeros(3), strength
    camera, misfit, is_unique = _projection(local, pixels)
    if is_unique and _looks_ahead(camera[:, :3]):  # A single plane fits many cameras.
        return middle - size * np.linalg.solve(camera[:, :3], camera[:, 3]), log_odds(_ELSEWHERE, misfit)
    return np.zeros(3), 0.0


def _misfit(differences: Floats) -> float:
    return float(np.sqrt(np.mean(differences**2))) + _EXACT_FIT


def _projection(points: Floats, pixels: Floats) -> tuple[Floats, float, bool]:
    """The matrix that takes the points to their pixels, how well, and whether no other does nearly as well."""
    none, (u, v) = np.zeros_like(points), pixels.T[..., None]
    system = np.block([[points, none, -u * points], [none, points, -v * points]])
    values, vectors = np.linalg.eigh(system.T @ system)
    camera = vectors[:, 0].reshape(3, -1)
    images = points @ camera.T
    with np.errstate(all="ignore"):
        misfit = _misfit(images[:, :2] / images[:, 2:] - pixels)
    return camera, misfit, bool(values[1] > 10 * values[0] + 1e-12 * values[-1])


def _looks_ahead(camera: Floats) -> bool:
    """Whether its axis passes through the image, and its pixels are about square."""
    square = camera @ camera.T
    with np.errstate(all="ignore"):
        centre = square[:2, 2] / square[2, 2]
        focal = np.sqrt(np.linalg.eigvalsh(np.nan_to_num(square[:2, :2] / square[2, 2] - np.outer(centre, centre))))
        return bool(np.abs(centre).max() < 0.4 and focal[0] > 0.15 and focal[1] < min(2 * focal[0], 30))
