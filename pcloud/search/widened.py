"""The one kd-tree over things that have an extent: built on their middles, with its boxes then widened to hold them."""

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.search.kdtree import LEAF_SIZE, KdTree, fill_inner_nodes


def widened(tree: KdTree, lows: Floats, highs: Floats, rows: Ints) -> KdTree:
    """By position: the (d, size) corners of each thing's box, and the row that names it."""
    low, high, lowest_row = tree.low.copy(), tree.high.copy(), tree.lowest_row.copy()
    leaves = slice(tree.first_leaf, 2 * tree.first_leaf)
    for table, values, pick in ((low, lows, np.minimum), (high, highs, np.maximum), (lowest_row, rows, np.minimum)):
        table[..., leaves] = pick.reduceat(values, tree.start[leaves], axis=-1) if len(rows) else 0
        fill_inner_nodes(table, tree.first_leaf, pick)
    rounding = 1e-15 * np.maximum(np.abs(low), np.abs(high)).max(axis=0)
    return tree._replace(
        low=low - rounding, high=high + rounding, lowest_row=lowest_row, rows=np.pad(rows, (0, LEAF_SIZE))
    )
