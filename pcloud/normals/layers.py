"""The layers of a small network, for sixteen sites at a time: one site in each lane.

No lane meets another, so a site's result does not depend on which others share its group.
"""

import numpy as np

from pcloud.base.arrays import Singles, aligned_zeros
from pcloud.compiling.compile import helper, inline
from pcloud.compiling.lanes import (
    HAS_WIDE_REGISTERS,
    SINGLES_WIDTH,
    Lanes,
    load,
    maximum,
    multiply_add,
    rough_log2,
    splat,
    sqrt,
    store,
)

GROUP = SINGLES_WIDTH
#: A layer's outputs come in blocks whose sums fill eight registers, which hides the latency of an addition.
_BLOCK_OUTPUTS = 8 if HAS_WIDE_REGISTERS else 4
RECTIFIED, LINEAR = 0.0, -np.inf


def lane_table(*shape: int) -> Singles:
    """Zeros with a last axis of lanes, each on a cache line of its own."""
    return aligned_zeros((*shape, GROUP), np.float32)


@inline
def get(table: Singles, row: int) -> Lanes:
    return load(table, (row, 0))


@inline
def put(table: Singles, row: int | np.uint64, values: Lanes) -> None:
    store(table, (row, 0), values)


@inline
def zeros() -> Lanes:
    return splat(np.float32(0))


@inline
def squash(values: Lanes, scale: Lanes) -> Lanes:
    """From -1 to 1, and half way there at ``scale``."""
    return values / (abs(values) + scale)


@inline
def decades(values: Lanes, least: float, usual: float) -> Lanes:
    """A logarithm that is about 0 at the usual value, and changes by 1 over a factor of 64."""
    return rough_log2((values + least) * (1 / usual)) * (1 / 6)


@inline
def positive(values: Lanes) -> Lanes:
    """Like exp(4x) near 0, but it cannot overflow and needs no exponential."""
    size = abs(values) + sqrt(multiply_add(values, values, 1.0))
    root = maximum(1.0 / size, 2.0 * values + 1.0 / size)
    return root * root * root * root


@helper
def dense(layer: Singles, inputs: Singles, addends: Singles, least: float, outputs: Singles) -> None:
    """``outputs = max(inputs @ layer[:-1] + layer[-1] + addends, least)``, with a row of lanes for each number."""
    last = np.uint64(len(layer) - 1)
    for first in range(0, layer.shape[1], _BLOCK_OUTPUTS):
        second = first + _BLOCK_OUTPUTS - 4
        low, high = _four(addends, first), _four(addends, second)
        for row in range(last):
            values, weights = get(inputs, row), layer[row]
            low, high = _add(low, values, weights, first), _add(high, values, weights, second)
        for number in range(_BLOCK_OUTPUTS):  # In a block of four, the compiler drops the unused sums.
            column = np.uint64(first + number)
            put(outputs, column, maximum((low + high)[number] + layer[last, column], least))


@inline
def _four(table: Singles, first: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return get(table, first), get(table, first + 1), get(table, first + 2), get(table, first + 3)


@inline
def _add(sums: tuple[Lanes, ...], values: Lanes, weights: Singles, first: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    column = np.uint64(first)
    return (
        multiply_add(values, weights[column], sums[0]),
        multiply_add(values, weights[column + np.uint64(1)], sums[1]),
        multiply_add(values, weights[column + np.uint64(2)], sums[2]),
        multiply_add(values, weights[column + np.uint64(3)], sums[3]),
    )
