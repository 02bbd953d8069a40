"""Units of length, and the factors between them."""

import math
from typing import NamedTuple

METRES = {"metres": 1.0, "millimetres": 0.001, "centimetres": 0.01, "inches": 0.0254, "feet": 0.3048}


class Change(NamedTuple):
    factor: float
    old: str
    new: str


CHANGES = [Change(float(f"{METRES[old] / METRES[new]:.15g}"), old, new) for old in METRES for new in METRES]


def nearest_change(factor: float) -> Change:
    return min(CHANGES, key=lambda change: abs(math.log(change.factor / factor)))
