"""Checks of the ids that are to be removed."""

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import Bools, Ints
from pcloud.base.errors import ArgumentError, ArgumentTypeError


def id_array(ids: ArrayLike) -> Ints:
    array = np.ravel(ids)
    if array.size and array.dtype.kind not in "iu":
        raise ArgumentTypeError(f"ids must be whole numbers, not {array.dtype}")
    return array.astype(np.int64)


def require_live(ids: Ints, live: Bools, *, once: bool = True) -> None:
    if not live.all():
        raise ArgumentError(f"id {ids[live.argmin()]} is unknown, or was already removed")
    ordered = np.sort(ids)
    if once and len(twice := ordered[1:][ordered[1:] == ordered[:-1]]):
        raise ArgumentError(f"id {twice[0]} is given twice")
