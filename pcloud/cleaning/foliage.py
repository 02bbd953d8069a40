"""Telling sparse foliage from strays: leaves and twigs cluster, and strays fall at random (Clark and Evans, 1954)."""

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.search.kdtree import KdTree
from pcloud.search.nearest import nearest_rows

_NEIGHBOURS, _FEWEST_PEERS = 32, 12
#: A peer's spacing is at least this share of the point's own.
_PEER = 0.5
#: Among random points in space: the mean of log(spacing / distance to the nearest), which is (1 + 1/2 + ... + 1/6) / 3,
#: and the deviation of log(spacing).
_RANDOM_PAIRING, _RANDOM_SPREAD = 0.817, 0.13
#: Foliage passes the first by so much, with this many times its excess of the second added.
_CLUSTERED, _SPREAD_WEIGHT = 0.45, 1.5


def in_foliage(tree: KdTree, spacings: Floats, chosen: Ints, is_cable: Bools, workers: int) -> Bools:
    """For some positions of a tree whose rows are its positions. The points of a cable are nobody's peers."""
    if tree.size <= _NEIGHBOURS:
        return np.zeros(len(chosen), dtype=bool)
    members = nearest_rows(tree, tree.coords.T[chosen], _NEIGHBOURS + 1, workers).rows
    logs = np.log(spacings[members] / spacings[chosen, None])
    is_peer, gaps = (logs >= np.log(_PEER)) & ~is_cable[members], np.ones(tree.size)
    peers, counts = np.unique(members[is_peer]), is_peer.sum(axis=1)
    gaps[peers] = nearest_rows(tree, tree.coords.T[peers], 2, workers).distances[:, 1] / spacings[peers]
    pairing = -np.log(gaps[members].clip(0.02)).mean(axis=1, where=is_peer) - _RANDOM_PAIRING
    spread = logs.std(axis=1, where=is_peer) - _RANDOM_SPREAD
    return (counts >= _FEWEST_PEERS) & (pairing + _SPREAD_WEIGHT * spread > _CLUSTERED)
