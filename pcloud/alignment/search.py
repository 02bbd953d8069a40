"""The search for a pose: matching fans propose many, and rounds of ICP on ever more nodes keep ever fewer.

The steps are point-to-plane ones (Chen and Medioni, 1992), which lower the sum of ((R p + t - q) . n)².
"""

from typing import NamedTuple

import numpy as np

from pcloud.alignment.contacts import Contact, contact_of, pair_up, step
from pcloud.alignment.fans import Matcher, describe
from pcloud.alignment.motions import RIGID, Freedom
from pcloud.alignment.scans import NODES, Scan, Sketch
from pcloud.base.arrays import Floats, Ints
from pcloud.cleaning.thinning import thin
from pcloud.core.transforms import inverse, moved_points, similarity


class Round(NamedTuple):
    nodes: int
    reaches: tuple[float, ...]  # of each step, in spacings
    kept: int


_ROUNDS = (Round(120, (3, 2, 1.5), 40), Round(500, (3, 2, 1.5, 1), 10), Round(NODES, (2, 1.5, 1, 1), 10))
#: The keys of each attempt, each of which proposes this many poses. A clear result ends the search.
_ATTEMPTS, _POSES_A_KEY = (80, 320, 400), 1.5
#: The larger scan has at most this many nodes, unless that leaves the smaller fewer than so many; and so many fans.
_MOST_NODES, _FEWEST_NODES, _MOST_FANS = 30_000, 500, 10_000
#: Poses differ if they put the nodes this many spacings apart.
DISTINCT = 2.0
#: The score that a pose needs to be believed, and the share of its score from which another is a rival.
LEAST_SCORE, RIVAL = 0.008, 0.6
#: With this score, and no rival, the search ends.
_CLEAR_SCORE = 0.04
_STEPS_A_REACH = 10
#: More poses are kept while they have this share of the best score, as the turns of a gear do.
_TIED, _MOST_TIED = 0.85, 48


class Candidates(NamedTuple):
    """Distinct poses from the source's centred frame to the target's, the best first."""

    poses: Floats
    contact: Contact

    @property
    def is_clear(self) -> bool:
        scores = self.contact.score
        return bool(scores[0] > _CLEAR_SCORE and scores[1:].max(initial=0) < 0.7 * RIVAL * scores[0])

    def only(self, numbers: int | Ints | list[int]) -> "Candidates":
        rows = np.atleast_1d(numbers)
        return Candidates(self.poses[rows], Contact(*(values[rows] for values in self.contact)))

    def joined(self, others: "Candidates") -> "Candidates":
        """They need no longer be distinct."""
        contact = Contact(*map(np.append, self.contact, others.contact))
        return Candidates(np.vstack([self.poses, others.poses]), contact).only(
            np.argsort(-contact.score, kind="stable")
        )


class Pairing:
    """The sketches of two scans at one spacing. The smaller is moved onto the larger, whichever is the source."""

    def __init__(self, source: Scan, target: Scan, factor: float) -> None:
        self.is_reversed, self.factor, self.workers = target.spacing < factor * source.spacing, factor, source.workers
        least, most = sorted([factor * source.spacing, target.spacing])
        spacing = float(np.clip(most * (NODES / _MOST_NODES) ** 0.5, least, least * (NODES / _FEWEST_NODES) ** 0.5))
        self.source, self.target = source.sketch(spacing / factor), target.sketch(spacing)
        self.small, self.large = (self.target, self.source) if self.is_reversed else (self.source, self.target)
        self._order = np.random.default_rng(0).permutation(len(self.small.points))

    def own_way(self, poses: Floats) -> Floats:
        """From source to target, as from the smaller to the larger; or back."""
        return inverse(poses) if self.is_reversed else poses

    def nodes(self, count: int = NODES) -> Ints:
        return np.sort(self._order[:count])

    def search(self, freedom: Freedom = RIGID, is_quick: bool = False) -> Candidates:
        small, large, workers = self.small, self.large, self.workers
        fans = describe(large, np.arange(len(large.points)), workers)
        matcher = Matcher(fans.take(np.argsort(-fans.relief, kind="stable")[:_MOST_FANS]), workers)
        keys = describe(small, _spread_out(small, workers), workers)
        chances = np.random.default_rng(0).uniform(0.3, 1, len(keys.places))
        keys = keys.take(np.argsort(-keys.relief * chances, kind="stable"))
        keys = keys._replace(places=keys.places * (growth := large.spacing / small.spacing))
        poses, first = np.empty((0, 4, 4)), 0
        for count in _ATTEMPTS[: 1 if is_quick else None]:
            proposed = matcher.poses(keys.take(slice(first, first + count)), round(_POSES_A_KEY * count))
            proposed = proposed @ similarity(growth * np.eye(3))
            for one in _ROUNDS[:-1]:
                proposed = self._run(one, proposed, RIGID if one == _ROUNDS[0] else freedom).poses
            found, first = self._run(_ROUNDS[-1], np.concatenate([poses, proposed]), freedom), first + count
            if found.is_clear or first >= len(keys.places):
                break
            poses = found.poses
        return found._replace(poses=self.own_way(found.poses))

    def settle(self, poses: Floats, reaches: tuple[float, ...], freedom: Freedom = RIGID) -> Candidates:
        """ICP from given poses, which keep their order."""
        poses, nodes = self.own_way(poses), self.nodes()
        for reach in reaches:
            poses = step(poses, self.small, nodes, self.large, reach, freedom, self.workers)
        return Candidates(self.own_way(poses), contact_of(poses, self.small, nodes, self.large, self.workers))

    def approach(self, pose: Floats, reaches: tuple[float, ...], freedom: Freedom) -> Candidates:
        """ICP from one pose, which stays at each reach for as long as that moves it."""
        own, nodes = self.own_way(pose)[None], self.nodes(_ROUNDS[1].nodes)
        for reach in reaches:
            for _ in range(_STEPS_A_REACH):
                before, own = own, step(own, self.small, nodes, self.large, reach, freedom, self.workers)
                if self._gaps(before[0], own)[0] < 0.02 * reach:
                    break
        return self.settle(self.own_way(own), reaches[-1:], freedom)

    def covered_share(self, pose: Floats) -> float:
        """The share of the source's nodes that lie on the target."""
        nodes = np.arange(len(self.source.points))
        pairs = pair_up(pose[None], self.source, nodes, self.target, self.target.spacing, self.workers)
        return float(np.mean((pairs.nearest >= 0) & (np.abs(pairs.heights) < 0.5 * self.target.spacing)))

    def gaps(self, pose: Floats, others: Floats) -> Floats:
        """In spacings, how far apart the smaller scan's nodes land under poses from source to target."""
        return self._gaps(self.own_way(pose), self.own_way(others))

    def _gaps(self, pose: Floats, others: Floats) -> Floats:
        points = self.small.points[self._order[:30]]
        misses = np.linalg.norm(moved_points(others, points) - moved_points(pose, points), axis=-1)
        return misses.mean(axis=-1) / self.large.spacing

    def _run(self, one: Round, poses: Floats, freedom: Freedom) -> Candidates:
        nodes = self.nodes(one.nodes)
        for reach in one.reaches:
            poses = step(poses, self.small, nodes, self.large, reach, freedom, self.workers)
        contact = contact_of(poses, self.small, nodes, self.large, self.workers)
        left, kept = np.argsort(-contact.score, kind="stable"), list[int]()
        is_tied = contact.score > max(_TIED * contact.score[left[0]], _CLEAR_SCORE)
        while len(left) and len(kept) < (_MOST_TIED if is_tied[left[0]] else one.kept):
            kept.append(left[0])
            left = left[self._gaps(poses[left[0]], poses[left]) > DISTINCT]
        return Candidates(poses, contact).only(kept)


def _spread_out(sketch: Sketch, workers: int) -> Ints:
    """About a third of the nodes, or all of a small sketch."""
    return thin(sketch.points, sketch.spacing * (1.4 if len(sketch.points) > 1000 else 0.1), workers=workers)
