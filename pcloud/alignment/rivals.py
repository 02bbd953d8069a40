"""Choosing among the poses that a search has left, and saying why the choice is a guess."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from pcloud.alignment.motions import RIGID, WITH_SCALE, Freedom
from pcloud.alignment.scans import Scan
from pcloud.alignment.search import DISTINCT, LEAST_SCORE, RIVAL, Candidates, Pairing
from pcloud.alignment.sliding import LEAST_GRIP, grip_of
from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.core.transforms import factor_of, inverse, moved_points, similarity

NO_OVERLAP = "the two do not seem to overlap, or too little"
SLIDES = "the shape of their overlap lets the pose slide, as on a plane, a pipe or in a corridor"
HAS_RIVAL = "another pose fits about as well, as for a symmetric part"

#: A fit is clean if this share of the nodes that lie over the other scan fit it.
_CLEAN = 0.7
#: A rival is beaten if it leaves this many times the points off the surface, and this share more.
_BEATEN, _MARGIN = 3.0, 0.015
#: Weak scores scatter, so the best needs this lead too.
_LEAD = 0.005
#: With less than this share fitting, another scale and the mirror image are tried. They win by this factor.
_SPOTLESS, _MUCH_BETTER = 0.8, 1.5
_SETTLING = (6, 4, 3, 2, 1.5, 1, 1)


class Choice(NamedTuple):
    pose: Floats
    doubt: str  # empty if there is none


class Trials(NamedTuple):
    """Fine fits from several poses."""

    poses: Floats
    is_off: Bools  # (poses, points) those that stay off the surface
    is_held: Bools  # (poses,) whether a mesh's faces stop the pose from sliding


def doubt_of(pairing: Pairing, found: Candidates, freedom: Freedom) -> str:
    """Of the first pose by itself."""
    score, fitting, facing = (values[0] for values in found.contact)
    if grip_of(pairing, found.poses[0], freedom) < LEAST_GRIP:
        return SLIDES if fitting > max(0.5 * facing, 0.1) else NO_OVERLAP
    return NO_OVERLAP if score < LEAST_SCORE * (0.3 if fitting > max(_CLEAN * facing, 0.3) else 1) else ""


def choose(
    source: Scan,
    target: Scan,
    pairing: Pairing,
    found: Candidates,
    freedom: Freedom,
    try_finely: Callable[[Floats], Trials],
) -> Choice:
    unmoved = inverse(target.to_own_frame) @ similarity(pairing.factor * np.eye(3)) @ source.to_own_frame
    found = found.joined(pairing.settle(_nearby_poses(pairing, unmoved), _SETTLING, RIGID._replace(is_held=True)))
    (scores, fitting, facing), doubt = found.contact, doubt_of(pairing, found, freedom)
    cleanness = fitting / (facing + 1e-9)

    def least_moved(poses: Floats) -> Floats:
        return poses[np.square(moved_points(poses - unmoved, source.sample[:200])).sum(axis=(1, 2)).argmin()]

    if doubt == SLIDES:
        if source.mesh is not None or target.mesh is not None:  # A thin plate is held by its rim.
            trials = try_finely(np.vstack([found.poses[:6], _on_axes(pairing)]))
            if trials.is_held[trials.is_off.mean(axis=1).argmin()]:
                return _by_misfit(pairing, trials, least_moved)
        # How much of the two overlaps is no sign of the right pose here.
        return Choice(
            least_moved(found.poses[(fitting >= 0.5 * fitting[0]) & (cleanness >= 0.9 * cleanness[0])]), doubt
        )
    is_rival = scores >= min(RIVAL * scores[0], max(scores[0] - _LEAD, 0.3 * scores[0]))
    rivals = _distinct(pairing, found.poses, np.flatnonzero(is_rival))
    if doubt or len(rivals) == 1 or cleanness[0] < _CLEAN:
        return Choice(found.poses[0], doubt or HAS_RIVAL * (len(rivals) > 1))
    return _by_misfit(pairing, try_finely(found.poses[rivals]), least_moved)


def _by_misfit(pairing: Pairing, trials: Trials, least_moved: Callable[[Floats], Floats]) -> Choice:
    """Poses fit equally if chance explains the difference in the points that they leave off the surface."""
    shares = trials.is_off.mean(axis=1)
    disputed = (trials.is_off != trials.is_off[shares.argmin()]).mean(axis=1)
    pose = least_moved(trials.poses[shares - shares.min() <= 3 * np.sqrt(disputed / trials.is_off.shape[1]) + 0.002])
    is_rival = (shares <= _BEATEN * shares.min() + _MARGIN) & (pairing.gaps(pose, trials.poses) > DISTINCT)
    return Choice(pose, HAS_RIVAL * bool(is_rival.any()))


def other_likeness(source: Scan, target: Scan, pairing: Pairing, pose: Floats, *, mirror: bool) -> str:
    """Where much of the overlap misses, a pose may only be the best of one that is too large, or wrong-handed."""
    score, fitting, facing = (values[0] for values in pairing.settle(pose[None], ()).contact)
    if fitting > _SPOTLESS * facing:
        return ""
    grown, least = pairing.approach(pose, (3, 2, 1), WITH_SCALE), max(_MUCH_BETTER * score, 4 * LEAST_SCORE)
    if grown.contact.score[0] > least and abs(change := factor_of(grown.poses[0]) / factor_of(pose) - 1) > 0.01:
        return f"the two fit much better if the source is scaled by {1 + change:.3g}, so ask for the scale too"
    if mirror and Pairing(source.mirrored(), target, pairing.factor).search(is_quick=True).contact.score[0] > least:
        return "the source's mirror image fits much better; one of the two may have an axis reversed"
    return ""


def _on_axes(pairing: Pairing) -> Floats:
    """The four poses that lay the source's principal axes on the target's."""
    own, theirs = pairing.factor * pairing.source.points, pairing.target.points
    start, end = (axes * np.linalg.det(axes) for axes in (np.linalg.eigh(np.cov(one.T))[1] for one in (own, theirs)))
    turns = (end * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])[:, None]) @ start.T
    return similarity(pairing.factor * turns, theirs.mean(axis=0) - turns @ own.mean(axis=0))


def _distinct(pairing: Pairing, poses: Floats, numbers: Ints) -> Ints:
    kept = [numbers[0]]
    for number in numbers[1:]:
        if pairing.gaps(poses[number], poses[kept]).min() > DISTINCT:
            kept.append(number)
    return np.array(kept)


def _nearby_poses(pairing: Pairing, unmoved: Floats) -> Floats:
    """Where the source is; on the target's mean; and from there by the least turn onto its first or last axis."""
    own, theirs = pairing.factor * pairing.source.points, pairing.target.points
    axes, turns = [np.linalg.eigh(np.cov(points.T))[1].T[::2] for points in (own, theirs)], [np.eye(3)]
    for start, end in zip(*axes, strict=True):
        turns.append(Rotation.align_vectors(end * np.copysign(1, start @ end), start)[0].as_matrix())
    shifts = theirs.mean(axis=0) - np.array(turns) @ own.mean(axis=0)
    return np.concatenate([[unmoved], similarity(pairing.factor * np.array(turns), shifts)])
