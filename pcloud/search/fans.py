"""Searching all cones of a fan: leaf by leaf where that pays, and else query by query."""

import math

import numpy as np

from pcloud.core.fan import ConeFan, groups_of
from pcloud.search.batches import Answers, Batch
from pcloud.search.fan_packets import search_packets
from pcloud.search.fan_search import PLANE_BITS, fill_group, new_fan_rule
from pcloud.search.kdtree import KdTree
from pcloud.search.shortlist import new_shortlists
from pcloud.search.walk import new_probe

_FEWEST_QUERIES = 16


def search_fan(
    tree: KdTree,
    fan: ConeFan,
    batch: Batch,
    found: Answers,
    *,
    eps: float = 0.0,
    max_distance: float = math.inf,
    along_axes: bool = False,
) -> None:
    """Fill every cone, group by group. ``along_axes`` ranks as a Theta graph does."""
    # No point of a cone is farther than its height along the gauge, so boxes can still be pruned by distance.
    cosine = math.cos(fan.diameter / 2) if fan.dim <= 2 else max(math.cos(fan.diameter), fan.dim**-0.5)
    for group in groups_of(fan):
        lists = new_shortlists(group.size, found.rows.shape[1] // len(fan), tree.row_count, eps, max_distance)
        gauges = fan.axes[group.first :][: group.size] * (1.000001 / cosine) if along_axes else None
        rule, probe = new_fan_rule(group, lists, gauges), new_probe(tree)
        is_plain = lists.rows.shape[1] == 1 and not along_axes and len(group.planes) <= PLANE_BITS
        if not is_plain or fan.dim not in (2, 3) or len(batch.rows) < _FEWEST_QUERIES:
            fill_group(tree, rule, probe, batch, found)
        elif len(left := np.flatnonzero(search_packets(tree, group, probe, lists.limit, batch, found))):
            rest = Answers(found.distances[left], found.rows[left])
            fill_group(tree, rule, probe, Batch(batch.rows[left], batch.places[left], batch.homes[left]), rest)
            found.distances[left], found.rows[left] = rest
