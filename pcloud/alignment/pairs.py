"""``align``: one scan onto another."""

from __future__ import annotations

import dataclasses
import warnings

import numpy as np
from numpy.typing import ArrayLike

from pcloud.alignment.factors import nearby_change, search_factors
from pcloud.alignment.motions import RIGID, WITH_SCALE, Freedom
from pcloud.alignment.refinement import FEW, Refined, Surface, refine
from pcloud.alignment.rivals import SLIDES, Choice, Trials, choose, doubt_of, other_likeness
from pcloud.alignment.scans import Scan
from pcloud.alignment.search import Pairing
from pcloud.alignment.sliding import LEAST_GRIP, grip_on_faces
from pcloud.base.arrays import CloudLike, Floats
from pcloud.base.errors import PcloudWarning
from pcloud.compiling.ahead import prepare
from pcloud.compiling.threads import run_blocks, thread_count
from pcloud.core.cloud import PointCloud
from pcloud.core.transforms import check_similarity, exact_similarity, factor_of, inverse, moved_points, similarity

#: The reaches, in spacings, of the steps from a given pose.
_FROM_INITIAL = (8, 6, 4, 3, 2, 1.5, 1)
#: A change of unit is taken for the factor if it fits within this many times as loosely.
_AS_TIGHT = 1.05
_OTHER_FACTOR = "another scale fits about as well"


@dataclasses.dataclass(frozen=True, eq=False)
class Alignment:
    """Where a scan belongs.

    Attributes:
        matrix: (4, 4) from the source's frame to the target's, for ``PointCloud.transformed``.
        rms: The distance between the two surfaces where they agree, in the target's unit. NaN if they nowhere do.
        overlap: The share of the source that lies on the target, from 0 to 1.
        is_certain: False if the pose is a guess, in which case a warning has said why.
    """

    matrix: Floats
    rms: float
    overlap: float
    is_certain: bool


def align(
    source: CloudLike, target: CloudLike, *, initial: ArrayLike | None = None, scale: bool = False, workers: int = -1
) -> Alignment:
    """Find the pose that lays one cloud or mesh on another, from any start. There is nothing to tune.

    The two may overlap only in part, and one may be a part within a larger scene. Strays, dents and changed areas do
    not pull the fit. A ``PcloudWarning`` tells why a pose is not certain: the two do not overlap, another pose fits as
    well, or the shape lets the pose slide. Of poses that fit equally, the one that moves the source least is taken.

    Args:
        source: What is to be moved. It needs at least 20 distinct points, not all on one line.
        target: What stays.
        initial: A (4, 4) pose that is roughly right. It is only refined, and no other is sought.
        scale: Also find one factor for all axes: a change of unit among mm, cm, m, inch and foot, or any
            other where both show the whole object.
        workers: Threads; -1 uses all cores. The result does not depend on it.

    Examples:
        >>> x, y = np.random.default_rng(0).random((2, 5000))
        >>> hills = np.column_stack([x, y, 0.2 * np.sin(7 * x * x) * np.cos(5 * y + x)])
        >>> found = align(hills[:, [1, 2, 0]] + 10, hills)
        >>> found.is_certain, found.matrix[0].round(3) + 0
        (True, array([  0.,   0.,   1., -10.]))
    """
    found, doubt = align_scans(*scans_of({"source": source, "target": target}, workers), initial=initial, scale=scale)
    if doubt:
        warnings.warn(f"the pose is a guess: {doubt}", PcloudWarning, stacklevel=2)
    return found


def scans_of(clouds: dict[str, CloudLike], workers: int) -> list[Scan]:
    prepare("align")
    names, scans = list(clouds), dict[int, Scan]()

    def make(number: int, _: int) -> None:
        scans[number] = Scan(PointCloud.of(clouds[names[number]]), names[number], thread_count(workers))

    run_blocks(make, len(names), 1, workers)  # Side by side, since much of the work on each takes one thread.
    return [scans[number] for number in range(len(names))]


def align_scans(source: Scan, target: Scan, *, initial: ArrayLike | None, scale: bool) -> tuple[Alignment, str]:
    freedom, has_other_factor = WITH_SCALE if scale else RIGID, False
    if initial is not None:
        pairing, choice = _from_initial(source, target, check_similarity("initial", initial), freedom)
        fit = _FineFit(source, target, pairing)
    else:
        if scale:
            pairing, found, has_other_factor = search_factors(source, target)
        else:
            found = (pairing := Pairing(source, target, 1.0)).search()
        fit = _FineFit(source, target, pairing)
        choice = choose(source, target, pairing, found, freedom, fit.try_all)
    freedom = freedom._replace(is_held=choice.doubt == SLIDES)
    refined = fit.with_scale(choice.pose, freedom) if scale else fit.refine(choice.pose, freedom)
    doubt = (
        other_likeness(source, target, pairing, choice.pose, mirror=initial is None) if choice.doubt != SLIDES else ""
    )
    doubt, matrix = doubt or choice.doubt or _OTHER_FACTOR * has_other_factor, target.to_own_frame @ refined.pose
    overlap = pairing.covered_share(refined.pose)
    return Alignment(matrix @ inverse(source.to_own_frame), refined.rms, overlap, not doubt), doubt


def _from_initial(source: Scan, target: Scan, initial: Floats, freedom: Freedom) -> tuple[Pairing, Choice]:
    pose = exact_similarity(inverse(target.to_own_frame) @ initial @ source.to_own_frame)
    pairing = Pairing(source, target, factor_of(pose))
    found = pairing.approach(pose, _FROM_INITIAL, freedom)
    if (doubt := doubt_of(pairing, found, freedom)) == SLIDES:
        found = pairing.approach(pose, _FROM_INITIAL, freedom._replace(is_held=True))
    return pairing, Choice(found.poses[0], doubt)


class _FineFit:
    """The better surface stays, whichever is the target: a mesh, or else the denser cloud. Poses are the source's."""

    def __init__(self, source: Scan, target: Scan, pairing: Pairing) -> None:
        self._is_reversed = source.density / pairing.factor**2 > 2 * target.density
        self._moving, fixed = (target, source) if self._is_reversed else (source, target)
        self._is_mesh = fixed.mesh is not None
        self._surface, self._spacing = Surface(fixed), (pairing.source if self._is_reversed else pairing.target).spacing

    def refine(self, pose: Floats, freedom: Freedom) -> Refined:
        start = inverse(pose) if self._is_reversed else pose
        found = refine(self._moving, self._surface, start, self._spacing, freedom, fully=True)
        if not self._is_reversed:
            return found
        factor = factor_of(pose := inverse(found.pose))
        return Refined(pose, factor * found.deviation, factor * found.rms)

    def with_scale(self, pose: Floats, freedom: Freedom) -> Refined:
        free = self.refine(pose, freedom)
        if change := nearby_change(factor := factor_of(free.pose)):
            rigid = self.refine(
                free.pose @ similarity(change / factor * np.eye(3)), freedom._replace(motions=RIGID.motions)
            )
            if rigid.deviation <= _AS_TIGHT * free.deviation + 1e-6 * self._spacing:
                return rigid
        return free

    def try_all(self, poses: Floats) -> Trials:
        starts, points = inverse(poses) if self._is_reversed else poses, self._moving.sample[:FEW]
        fits = [refine(self._moving, self._surface, start, self._spacing, fully=False) for start in starts]
        tolerance = 3 * min(fit.deviation for fit in fits) + 1e-6 * self._spacing
        is_off, is_held = np.ones((len(fits), len(points)), dtype=bool), np.zeros(len(fits), dtype=bool)
        for number, fit in enumerate(fits):
            touch = self._surface.touch(placed := moved_points(fit.pose, points), 1.5 * self._spacing)
            is_on = np.abs(touch.heights) <= tolerance
            is_off[number, touch.rows], rows = ~is_on, touch.rows[is_on]
            is_held[number] = self._is_mesh and grip_on_faces(placed[rows], touch.normals[is_on]) > LEAST_GRIP / 2
        ends = np.array([fit.pose for fit in fits])
        return Trials(inverse(ends) if self._is_reversed else ends, is_off, is_held)
