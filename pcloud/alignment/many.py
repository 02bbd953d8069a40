"""``align_all``: many scans into one frame, with all poses refined together (Lu and Milios, 1997)."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

import numpy as np

from pcloud.alignment.groups import Groups
from pcloud.alignment.motions import as_matrix, metric_of
from pcloud.alignment.pairs import Alignment, scans_of
from pcloud.alignment.refinement import Surface, Touch, cutoff_for, in_patches, is_tight, normal_equations, weights_of
from pcloud.alignment.scans import Scan
from pcloud.base.arrays import CloudLike, Floats
from pcloud.base.errors import PcloudWarning
from pcloud.compiling.threads import report_progress
from pcloud.core.cloud import several_clouds
from pcloud.core.transforms import inverse, moved_points

#: The points of each scan in the first steps, and in the last ones.
_FEW, _MANY = 4000, 40_000
_MOST_STEPS, _LAST_STEPS, _DAMPING, _SETTLED = 25, 3, 1e-5, 0.05
_RIGID = 6  # motions


def align_all(clouds: Iterable[CloudLike], *, workers: int = -1) -> list[Alignment]:
    """Bring scans of one object or place, in any order and any poses, into the frame of the first.

    Every pair is tried, so the time grows with the square of their number. They must be in one unit. A scan that
    fits nowhere is named in a ``PcloudWarning``, and left where it was. Scans that fit each other but not the first
    are brought into the frame of the earliest of them. Neither kind is certain.

    Returns:
        One for each cloud. Its ``rms`` and ``overlap`` are measured against all the others.
    """
    given = several_clouds(clouds)
    return align_named({f"scan {number}": cloud for number, cloud in enumerate(given)}, workers)


def align_named(clouds: dict[str, CloudLike], workers: int) -> list[Alignment]:
    scans = scans_of(clouds, workers)
    groups, results = (
        Groups(scans),
        [Alignment(np.eye(4), np.nan, float(len(scans) == 1), len(scans) == 1) for _ in scans],
    )
    groups.join_all()
    for label in np.unique(groups.labels):
        members = np.flatnonzero(groups.labels == label).tolist()
        names = ", ".join(scans[member].name for member in members)
        if len(members) == 1 and len(scans) > 1:
            warnings.warn(f"{names} fits no other scan for certain, and is left where it was", PcloudWarning, 3)
        elif len(members) > 1:
            if label:
                problem = (
                    f"{names} fit each other, but not {scans[0].name}; they are in the frame of {scans[label].name}"
                )
                warnings.warn(problem, PcloudWarning, 3)
            joint = _JointFit(scans, members, groups)
            for member, (rms, overlap) in zip(members, joint.solve(), strict=True):
                matrix = scans[label].to_own_frame @ joint.poses[member] @ inverse(scans[member].to_own_frame)
                results[member] = Alignment(np.eye(4) if member == label else matrix, rms, overlap, not label)
    return results


class _JointFit:
    """Point-to-plane steps for all touching pairs of a group at once, both ways. Its first scan stays."""

    def __init__(self, scans: list[Scan], members: list[int], groups: Groups) -> None:
        self._scans, self._members, self.poses = scans, members, groups.poses.copy()
        touching = groups.contacts(members)
        self._spacings = touching | {pair[::-1]: spacing for pair, spacing in touching.items()}
        self._cutoffs = {pair: 2 * spacing for pair, spacing in self._spacings.items()}
        self._surfaces = {member: Surface(scans[member], whole=False) for member in members}

    def solve(self) -> list[tuple[float, float]]:
        """Gives each member's rms and overlap."""
        for count, steps in ((_FEW, _MOST_STEPS), (_MANY, _LAST_STEPS)):
            points = {
                one: in_patches(self._scans[one].sample[:count], self._scans[one].workers) for one in self._members
            }
            for done in range(steps):
                report_progress("Refining all poses", done, steps)
                touches = {pair: self._touch(*pair, points[pair[0]]) for pair in self._spacings}
                if self._step(points, touches, count == _MANY):
                    break
        return [self._fit_of(member, len(points[member]), touches) for member in self._members]

    def _touch(self, source: int, target: int, points: Floats) -> Touch:
        placed = moved_points(inverse(self.poses[target]) @ self.poses[source], points)
        touch = self._surfaces[target].touch(placed, 1.5 * self._spacings[source, target])
        return touch._replace(normals=touch.normals @ self.poses[target, :3, :3].T)

    def _step(self, points: dict[int, Floats], touches: dict[tuple[int, int], Touch], by_patch: bool) -> bool:
        """True once the poses have settled."""
        count, place = len(self._members), {member: number for number, member in enumerate(self._members)}
        system, gradients = np.zeros((count, _RIGID, count, _RIGID)), np.zeros((count, _RIGID))
        deviations = {member: self._deviation_of(member, touches) for member in self._members}
        is_settled = True
        for (source, target), touch in touches.items():
            # Two scans that face each other across a thin wall must not be granted that as their noise.
            deviation = min(touch.deviation, 2 * max(deviations[source], deviations[target]))
            cutoff = self._cutoffs[source, target] = cutoff_for(deviation, self._cutoffs[source, target])
            weights, is_settled = weights_of(touch, cutoff, by_patch), is_settled and is_tight(deviation, cutoff)
            hessian, gradient, moments = normal_equations(
                moved_points(self.poses[source], points[source]), touch, weights
            )
            block = (hessian + _DAMPING * metric_of(moments))[:_RIGID, :_RIGID]
            for first, sign in ((place[source], 1), (place[target], -1)):
                gradients[first] += sign * gradient[:_RIGID]
                system[first, :, place[source]] += sign * block
                system[first, :, place[target]] -= sign * block
        system = system.reshape(count * _RIGID, -1)[_RIGID:, _RIGID:]
        sizes = np.sqrt(np.diag(system)) + 1e-150
        motions = np.linalg.solve(
            system / sizes / sizes[:, None] + 1e-10 * np.eye(len(sizes)), -gradients[1:].ravel() / sizes
        )
        for member, motion in zip(self._members[1:], (motions / sizes).reshape(-1, _RIGID), strict=True):
            before = self.poses[member].copy()
            self.poses[member] = as_matrix(motion, before[:3, 3]) @ before
            moved = np.linalg.norm(moved_points(self.poses[member] - before, points[member][::20]), axis=1).mean()
            is_settled = is_settled and moved <= _SETTLED * deviations[member]
        return is_settled

    def _deviation_of(self, member: int, touches: dict[tuple[int, int], Touch]) -> float:
        """Against the scan that it overlaps most."""
        own = (touch for pair, touch in touches.items() if pair[0] == member)
        return max(own, key=lambda touch: len(touch.rows)).deviation

    def _fit_of(self, member: int, count: int, touches: dict[tuple[int, int], Touch]) -> tuple[float, float]:
        heights = np.full(count, np.inf)
        for pair, touch in touches.items():
            if pair[0] == member:
                kept = np.abs(touch.heights) <= self._cutoffs[pair]
                rows = touch.rows[kept]
                heights[rows] = np.where(np.isinf(heights[rows]), touch.heights[kept], heights[rows])
        found = heights[np.isfinite(heights)]
        return float(np.sqrt(np.mean(found**2))) if len(found) else np.nan, len(found) / count
