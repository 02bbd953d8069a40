"""What the gate learns from: sites that got both an inherited normal and a fit of their own, and the error of each."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from pcloud.compiling.compile import kernel
from pcloud.core.vectors import row_of
from pcloud.normals.cells import CELL_POINTS, cut_into_cells
from pcloud.normals.cone import fit_coarser, fit_level
from pcloud.normals.first_pass import blank_pass
from pcloud.normals.fits import COARSE_LEVELS
from pcloud.normals.gauge import take_logarithms
from pcloud.normals.interpolation import BLENDED, FEATURE_SCALES, interpolate
from pcloud.normals.stencils import in_frame
from pcloud.normals.weights import Model
from pcloud.search.kdtree import build_tree
from training.parts import Part, angles_between, simulated_parts
from training.scanners import Sensors

#: From this support on, a fit takes longer in proportion; up to this many times.
_WIDE_FIT, _DEAREST = 80, 4
#: A scan's scale is at most this many errors of its interpolated normals, so that fits on terraces count as failures.
_INHERITED_SCALE = 3
_QUALITIES = ("fast",) * 3 + ("standard",) * 8 + ("best",)


class Trials(NamedTuple):
    features: np.ndarray  # (sites, features)
    guesses: np.ndarray  # (sites, rows) the interpolated normal and the proposals, in the stencil's frame
    truths: np.ndarray  # (sites, 3) in that frame
    fitted: np.ndarray  # (sites,) the angle by which a fit is off
    scales: np.ndarray  # (sites,) the RMS of those in the site's scan, unless its interpolated normals are far better
    costs: np.ndarray  # (sites,) of the fit, in usual ones


def hold_trials(
    sensors: Sensors, seed: tuple[int, int], scans: int, model: Model, workers: int, sites: int = 4096
) -> Trials:
    """With so many sites from each level of a scan."""

    def of_scan(number: int) -> list[Trials]:
        rng = np.random.default_rng([*seed, number, 2])
        return [_try_both(part, model, sites, rng) for part in simulated_parts(sensors, seed, number, COARSE_LEVELS)]

    with ThreadPoolExecutor(workers) as pool:
        trials = [one for some in pool.map(of_scan, range(scans)) for one in some]
    return Trials(*map(np.concatenate, zip(*trials, strict=True)))


def _try_both(part: Part, model: Model, count: int, rng: np.random.Generator) -> Trials:
    tree, task = build_tree(part.points, 1), part.task(model, str(rng.choice(_QUALITIES)))
    inherited, fitted = (blank_pass(tree.coords, tree.size, math.inf, False, False) for _ in range(2))
    cells = cut_into_cells(tree, task.grid, 1)
    descent = fit_coarser(tree, cells, part.level, np.arange(tree.size, dtype=np.int32), inherited, task)
    assert descent is not None
    sites, stencils, tables, features = interpolate(descent, 0, len(descent.nearest), inherited)
    take_logarithms(features, FEATURE_SCALES)
    fit_level(tree, COARSE_LEVELS, None, fitted, task)
    sites = sites.ravel()
    truths = part.truths[tree.rows[: tree.size][sites]]
    drawn = rng.permutation(np.flatnonzero((sites >= 0) & np.isfinite(truths[:, 0])))[:count]
    angles = np.nan_to_num(angles_between(fitted.estimates.normals[sites[drawn]], truths[drawn]), nan=1.0)
    turned = np.empty((len(drawn), 3))
    _turn(truths[drawn], stencils["normal"][drawn // CELL_POINTS], turned)
    features, tables = (table.transpose(0, 2, 1).reshape(-1, table.shape[1])[drawn] for table in (features, tables))
    inherited_angles = angles_between(tables[:, BLENDED : BLENDED + 3], turned)
    least = min(np.linalg.norm(angles), _INHERITED_SCALE * np.linalg.norm(inherited_angles))
    scales = np.full(len(drawn), least / math.sqrt(len(drawn) or 1))
    costs = np.nan_to_num(fitted.planes.fits["support"][sites[drawn]] / _WIDE_FIT).clip(1, _DEAREST)
    return Trials(
        features.astype(np.float16), *(one.astype(np.float32) for one in (tables, turned, angles, scales, costs))
    )


@kernel
def _turn(vectors: np.ndarray, normals: np.ndarray, turned: np.ndarray) -> None:
    for row in range(len(vectors)):
        turned[row, 0], turned[row, 1], turned[row, 2] = in_frame(row_of(vectors, row), row_of(normals, row))
