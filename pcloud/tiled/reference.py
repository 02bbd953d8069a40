"""A reference cloud that is too large for memory, in tiles of its own."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, unit_rows
from pcloud.base.errors import ArgumentError
from pcloud.deviations.measured import Measured
from pcloud.deviations.reference import NO_SURFACE, check_has_side
from pcloud.deviations.to_cloud import DISTANCE, NEAREST, CloudReference, measured_from
from pcloud.io.files import PathLike
from pcloud.normals.fits import check_settings
from pcloud.signs.evidence import Evidence
from pcloud.signs.orientation import Request
from pcloud.tiled.normals import fitted_tiles, load_by_row, save_by_row
from pcloud.tiled.overview import job_sample
from pcloud.tiled.scratch import Scratch
from pcloud.tiled.tiles import Tile, load_tile
from pcloud.tiled.tiling import Tiling


class ReferenceTiles(NamedTuple):
    scratch: Scratch
    tiles: list[Tile]
    radius: float
    factors: Floats  # (3,) which bring its heights to the unit of its plan
    to_normals: Floats  # (3,) from the true normals to those coordinates

    def measure(self, points: Floats, workers: int) -> Measured:
        """Nearer tiles first, and each only for the points to which it could be the nearest."""
        best, own = np.full((len(points), NEAREST), np.nan), np.flatnonzero(np.isfinite(points[:, 0]))
        best[own, DISTANCE] = np.inf
        low, high = points[own].min(axis=0, initial=np.inf), points[own].max(axis=0, initial=-np.inf)
        for tile in sorted(self.tiles, key=lambda one: float(self._gaps(one, low, high))):
            if self._gaps(tile, low, high) > best[own, DISTANCE].max(initial=0):
                break
            rows = np.flatnonzero(self._gaps(tile, points, points) <= best[:, DISTANCE] * (1 + 1e-9))
            if len(rows):
                found = self._load(tile).measure_with_nearest(points[rows], workers)
                # A nearest point in the halo may lack some of its neighbours, so its own tile wins a tie.
                is_own, known = self._gaps(tile, found[:, NEAREST:], found[:, NEAREST:]) == 0, best[rows, DISTANCE]
                is_better = (found[:, DISTANCE] < known) | (is_own & (found[:, DISTANCE] == known))
                best[rows[is_better]] = found[is_better, :NEAREST]
        if np.isinf(best[:, DISTANCE]).any():
            raise ArgumentError(NO_SURFACE)
        return measured_from(best)

    def _gaps(self, tile: Tile, low: Floats, high: Floats) -> Floats:
        box = tile.box * self.factors
        return np.linalg.norm(np.maximum(np.maximum(box[0] - high, low - box[1]), 0), axis=-1)

    def _load(self, tile: Tile) -> CloudReference:
        points, rows, _ = load_tile(self.scratch, tile, self.radius)
        planes = load_by_row(self.scratch, 4, rows)
        return CloudReference(points * self.factors, unit_rows(planes[:, :3] * self.to_normals), planes[:, 3], 1)


@contextlib.contextmanager
def tiled_reference(
    reference: PathLike, folder: Path, request: Request, tiling: Tiling, client: Any, factors: Floats
) -> Iterator[tuple[ReferenceTiles, Floats, Evidence]]:
    """Also gives a sample of its points."""
    check_has_side(request)
    settings = check_settings("cone", "standard", None, None, 1)._replace(levels=0, has_curvature=False)
    target, reading = folder / "reference.ply", (None, None)
    with fitted_tiles(reference, target, request, settings, ["radius"], tiling, reading, client) as fitted:
        job = fitted.job
        save_by_row(fitted, 4, "Turning the reference's normals")
        yield (
            ReferenceTiles(job.scratch, job.tiles, job.radius, factors, [1, 1, fitted.signs.factor] / factors),
            job_sample(job).points,
            fitted.signs.evidence,
        )
