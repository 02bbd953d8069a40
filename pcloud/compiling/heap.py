"""A binary min-heap for kernels."""

from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, mutable_record
from pcloud.compiling.compile import inline


class Heap(NamedTuple):
    keys: Floats
    items: Ints
    state: Any  # count


def new_heap(capacity: int) -> Heap:
    return Heap(np.empty(capacity), np.empty(capacity, dtype=np.int64), mutable_record(count=0))


@inline
def push(heap: Heap, key: float, item: int) -> None:
    place = heap.state.count
    heap.state.count += 1
    while place and heap.keys[(place - 1) >> 1] > key:
        parent = (place - 1) >> 1
        heap.keys[place], heap.items[place], place = heap.keys[parent], heap.items[parent], parent
    heap.keys[place], heap.items[place] = key, item


@inline
def pop(heap: Heap) -> tuple[float, int]:
    least, size = (heap.keys[0], heap.items[0]), heap.state.count - 1
    heap.state.count = size
    key, item, place, child = heap.keys[size], heap.items[size], 0, 1
    while child < size:
        child += heap.keys[child + 1] < heap.keys[child]
        if heap.keys[child] >= key:
            break
        heap.keys[place], heap.items[place] = heap.keys[child], heap.items[child]
        place, child = child, 2 * child + 1
    heap.keys[place], heap.items[place] = key, item
    return least
