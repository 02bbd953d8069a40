"""A sequence of numbered items as a treap, for a kernel that searches it by comparisons of its own."""

import numpy as np

from pcloud.base.arrays import Ints
from pcloud.compiling.compile import inline

#: The columns of its table. Links are -1 where there is none.
LEFT, RIGHT, PARENT, PRIORITY = range(4)


def new_treap(capacity: int) -> Ints:
    """It holds item 0, which is the root and stays first."""
    table = np.full((capacity, 4), -1, dtype=np.int64)
    table[1:, PRIORITY] = np.random.default_rng(0).integers(0, 2**62, capacity - 1)
    return table


@inline
def _lift(table: Ints, item: int) -> None:
    """Rotate an item above its parent."""
    parent = table[item, PARENT]
    side = RIGHT if table[parent, RIGHT] == item else LEFT
    above = table[parent, PARENT]
    moved = table[parent, side] = table[item, 1 - side]
    if moved >= 0:
        table[moved, PARENT] = parent
    table[above, RIGHT if table[above, RIGHT] == parent else LEFT] = item
    table[item, 1 - side], table[item, PARENT], table[parent, PARENT] = parent, above, item


@inline
def insert_after(table: Ints, before: int, item: int) -> None:
    parent, side = before, RIGHT
    while table[parent, side] >= 0:
        parent, side = table[parent, side], LEFT
    table[parent, side], table[item, PARENT] = item, parent
    while table[item, PRIORITY] < table[table[item, PARENT], PRIORITY]:
        _lift(table, item)


@inline
def remove(table: Ints, item: int) -> None:
    while max(table[item, LEFT], table[item, RIGHT]) >= 0:
        left, right = table[item, LEFT], table[item, RIGHT]
        _lift(table, left if right < 0 or (left >= 0 and table[left, PRIORITY] < table[right, PRIORITY]) else right)
    parent = table[item, PARENT]
    table[parent, RIGHT if table[parent, RIGHT] == item else LEFT] = -1
