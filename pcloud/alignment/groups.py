"""Joining scans into groups by the poses of their pairs. A doubtful link counts once a loop confirms it."""

import itertools
from typing import NamedTuple

import numpy as np

from pcloud.alignment.motions import RIGID
from pcloud.alignment.rivals import doubt_of
from pcloud.alignment.scans import Scan
from pcloud.alignment.search import LEAST_SCORE, RIVAL, Candidates, Pairing
from pcloud.base.arrays import Floats
from pcloud.compiling.threads import progress_listener, report_progress
from pcloud.core.transforms import inverse

#: Links agree if they put a scan within this many spacings.
_AGREEING = 3.0
#: Of each pair, this many poses are links.
_LINKS_A_PAIR = 4


class Link(NamedTuple):
    source: int
    target: int
    pose: Floats
    score: float
    is_firm: bool  # it overlaps enough, and does not slide


class Groups:
    """Each scan has a pose in the frame of its group's first scan, whose number is the group's label."""

    def __init__(self, scans: list[Scan]) -> None:
        self.labels, self.poses = np.arange(len(scans)), np.tile(np.eye(4), (len(scans), 1, 1))
        self._scans, self._pairings, self._links = (
            scans,
            dict[tuple[int, int], Pairing](),
            dict[tuple[int, int], list[Link]](),
        )

    def join_all(self) -> None:
        """A quick search of all pairs, and then a thorough one of those that are still apart."""
        pairs = list(itertools.combinations(range(len(self._scans)), 2))
        for is_quick, label in ((True, "Matching scans"), (False, "Matching the rest")):
            pairs = [pair for pair in pairs if self.labels[pair[0]] != self.labels[pair[1]]]
            for done, (target, source) in enumerate(pairs):
                report_progress(label, done, len(pairs))
                token = progress_listener.set(None)
                try:
                    self._search(source, target, is_quick)
                finally:
                    progress_listener.reset(token)
            while self._join_best():
                pass

    def _search(self, source: int, target: int, is_quick: bool) -> None:
        pairing = self._pairings[source, target] = Pairing(self._scans[source], self._scans[target], 1.0)
        found = pairing.search(RIGID, is_quick)
        self._links[source, target] = [
            Link(source, target, one.poses[0], one.contact.score[0], not doubt_of(pairing, one, RIGID))
            for one in map(found.only, range(min(len(found.poses), _LINKS_A_PAIR)))
        ]

    def _join_best(self) -> bool:
        between: dict[tuple[int, int], list[Link]] = {}
        for link in itertools.chain(*self._links.values()):
            first, second = sorted(self.labels[[link.source, link.target]])
            if first != second:
                between.setdefault((first, second), []).append(link)
        offers = [(*self._best_offer(links, second), first, second) for (first, second), links in between.items()]
        support, motion, first, second = max(offers, key=lambda offer: offer[0], default=(0.0, np.eye(4), 0, 0))
        if support:
            is_moved = self.labels == second
            self.labels[is_moved], self.poses[is_moved] = first, motion @ self.poses[is_moved]
        return bool(support)

    def _best_offer(self, links: list[Link], moved: int) -> tuple[float, Floats]:
        """The motion of one group onto another that most links support, and their scores' sum; 0 if it is not sure."""
        motions = np.array([self._motion(link, moved) for link in links])
        agrees = np.array([self._gaps(link, motions, moved) < _AGREEING for link in links]).T
        supports = agrees @ (scores := np.array([link.score for link in links]))
        best = int(supports.argmax())
        backers = list(itertools.compress(links, agrees[best]))
        closes_loop = len({link[:2] for link in backers}) > 1 and supports[best] > LEAST_SCORE
        has_rival = (agrees @ (scores * ~agrees[best])).max() >= RIVAL * supports[best]
        is_sure = (any(link.is_firm for link in backers) or closes_loop) and not has_rival
        # A weak link between strong ones has the most support, but its own pose may be some spacings off.
        return float(supports[best]) * is_sure, motions[(scores * agrees[best]).argmax()]

    def _motion(self, link: Link, moved: int) -> Floats:
        motion = self.poses[link.target] @ link.pose @ inverse(self.poses[link.source])
        return motion if self.labels[link.source] == moved else inverse(motion)

    def _gaps(self, link: Link, motions: Floats, moved: int) -> Floats:
        motions = motions if self.labels[link.source] == moved else inverse(motions)
        implied = inverse(self.poses[link.target]) @ motions @ self.poses[link.source]
        return self._pairings[link.source, link.target].gaps(link.pose, implied)

    def contacts(self, members: list[int]) -> dict[tuple[int, int], float]:
        """The pairs of one group that touch as they lie now, with the spacing of their sketches."""
        touching = {}
        for target, source in itertools.combinations(members, 2):
            pairing = self._pairings[source, target]
            found: Candidates = pairing.settle((inverse(self.poses[target]) @ self.poses[source])[None], ())
            if found.contact.facing[0] > 0.03:
                touching[source, target] = pairing.target.spacing
        return touching
