"""LAS's classes, of which 2 is the ground."""

import numpy as np

from pcloud.base.arrays import Array, Bools, Ints
from pcloud.core.cloud import PointCloud

UNCLASSIFIED, GROUND = 1, 2
#: As in LAS 1.4, and for 8 and 12 as in earlier versions.
CLASS_NAMES = {
    **dict(enumerate(("never classified", "unclassified", "ground", "low vegetation", "medium vegetation"))),
    **dict(enumerate(("high vegetation", "building", "low noise", "key point", "water", "rail", "road"), 5)),
    **dict(enumerate(("overlap", "guard wire", "conductor", "transmission tower", "wire connector"), 12)),
    **dict(enumerate(("bridge deck", "high noise", "overhead structure", "ignored ground", "snow"), 17)),
}
#: The counts of ``classes_for``: the points off and on the ground, those that lose class 2, and then by their former
#: class those that gain it.
LOST, GAINED = 2, 3
HEIGHT = "height_above_ground"


def has_classes(cloud: PointCloud) -> bool:
    """Whether its attribute "classification" can be taken for LAS's."""
    classes = cloud.attributes.get("classification")
    return (
        classes is not None
        and classes.ndim == 1
        and classes.dtype.kind in "iuf"
        and np.isin(classes, range(256)).all().item()
    )


def classes_for(cloud: PointCloud, is_ground: Bools, took_part: Bools) -> tuple[Array, Ints]:
    """Ground becomes class 2, and what else had that class becomes 1. Other classes stay. Also gives the counts."""
    before = cloud.attributes["classification"] if has_classes(cloud) else np.full(len(cloud), UNCLASSIFIED, np.uint8)
    classes, is_lost = before.copy(), (before == GROUND) & ~is_ground & took_part
    classes[is_lost], classes[is_ground] = UNCLASSIFIED, GROUND
    gained = np.bincount(before[is_ground & (before != GROUND)].astype(np.int64), minlength=256) * has_classes(cloud)
    return classes, np.concatenate([[np.sum(~is_ground), np.sum(is_ground), np.sum(is_lost)], gained])
