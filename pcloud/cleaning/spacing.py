"""The usual spacing of a cloud's surfaces, from a sample that is the same in any unit, offset, order and tiling."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats
from pcloud.cleaning.support import PLANE_NEIGHBOURS, on_surface
from pcloud.search.kdtree import KdTree, build_tree
from pcloud.search.nearest import nearest_rows
from pcloud.signs.sample import hashes_of

#: A point's spacing is the distance to the first neighbour after this many.
NEAR = 6
#: The usual one is that which this share of the surfaces stay below.
_USUAL_SHARE = 0.9
#: If no more than this share lies on a surface, it is this many times the median.
_FLAT_SHARE, _ROUGH = 0.25, 1.4
#: Neighbours form a curve if their variance across is less than this share of that along.
_CURVE = 0.1
#: A scan is flat if it is thinner than this share of its spacing.
_FLAT = 0.3
#: About so many points are drawn, by their cells in a grid with so many along the cloud's box.
_SAMPLED, _CELLS = 4000, 3.3e6


def is_sampled(points: Floats, box: Floats, count: int) -> Bools:
    """The (2, 3) box and the count are those of the whole cloud."""
    cells = np.floor((points - box[0]) * (_CELLS / (np.ptp(box, axis=0).max() or 1.0)) + 0.37)
    return (hashes_of(cells) < _SAMPLED / count * 2.0**63) & np.isfinite(points[:, 0])


def by_position(tree: KdTree) -> KdTree:
    return tree._replace(rows=np.arange(len(tree.rows)), lowest_row=tree.start)


def sample_spacings(tree: KdTree, sample: Floats, spacings: Floats | None, workers: int) -> Floats:
    """(m, 6) spacings, whether a surface passes there, whether a curve does, and the points. Rows are positions."""
    members = nearest_rows(tree, sample, PLANE_NEIGHBOURS + 1, workers).rows
    if spacings is None:
        involved, spacings = np.unique(members), np.empty(tree.size)
        spacings[involved] = nearest_rows(tree, tree.coords.T[involved], NEAR + 2, workers).distances[:, -1]
    own, others = members[:, 0].copy(), members[:, 1:].copy()
    offsets = (tree.coords.T[members] - sample[:, None]) / spacings[own, None, None]
    offsets -= offsets.mean(axis=1, keepdims=True)
    _, middle, most = np.linalg.eigvalsh(offsets.mT @ offsets).T
    return np.column_stack(
        [spacings[own], on_surface(tree.coords, spacings, own, others, workers), middle < _CURVE * most, sample]
    )


def tile_spacings(points: Floats, sample: Floats) -> Floats:
    """The same for distinct points that have no tree yet."""
    tree = by_position(build_tree(points, 1))
    return sample_spacings(tree, sample, None, 1) if tree.size > PLANE_NEIGHBOURS + 1 else np.empty((0, 6))


class Sampling(NamedTuple):
    """What the parts of a cloud share."""

    usual_spacing: float
    is_plane: bool  # whether it is two-dimensional, or a scan of curves in one plane of any pose


def describe_sampling(sampled: Floats, box: Floats) -> Sampling:
    (spacings, is_on_surface, is_on_curve), points = sampled.T[:3], sampled[:, 3:]
    is_plane = bool((box[0] == box[1]).any())
    if 2 * is_on_curve.sum() > len(spacings) > 3:
        thickness = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[2] / len(points) ** 0.5
        if is_plane or thickness < _FLAT * np.median(spacings):  # The surfaces of a flat scan are curves.
            return Sampling(_usual_spacing(spacings, is_on_curve), True)
    return Sampling(_usual_spacing(spacings, is_on_surface), is_plane)


def _usual_spacing(spacings: Floats, is_on_surface: Floats) -> float:
    """Strays do not count, however many they are."""
    if is_on_surface.sum() <= _FLAT_SHARE * len(spacings):  # Noise hides the surfaces, and strays pass as often.
        return _ROUGH * float(np.median(spacings)) if len(spacings) else np.inf
    return float(np.quantile(spacings[is_on_surface > 0], _USUAL_SHARE))
