"""Cells of text that holds nothing but ordinary numbers and blanks, read by NumPy alone.

It is ten times slower than the compiled pass, but a small file is done before Numba has even been imported.
"""

import numpy as np
from numpy.typing import NDArray

from pcloud.base.arrays import Bools, Floats, Ints

_PLAIN = b"0123456789+-.eE \t\r\n"
_SPACE, _ZERO = b" 0"


def split_plain(text: bytes) -> tuple[Floats, Bools, NDArray[np.int32], Ints] | None:
    """The values, which of them are decimal, their spans and the lines' bounds; None if anything is unusual."""
    if text.translate(None, _PLAIN):
        return None
    try:
        values = np.array(text.split(), dtype=np.float64)
    except ValueError:
        return None
    letters = np.frombuffer(text, dtype=np.uint8)
    spans = np.flatnonzero(np.diff(letters > _SPACE, prepend=False)).reshape(-1, 2).astype(np.int32)
    starts, stops = spans.T
    is_decimal = np.zeros(len(values), dtype=bool)
    is_decimal[np.searchsorted(stops, np.flatnonzero((letters == ord(".")) | (letters > ord("9"))), "right")] = True
    first_digits = starts + (letters[starts] < _ZERO)
    digits = stops - first_digits
    is_label = ~is_decimal & ((digits > 15) | ((digits > 1) & (letters[first_digits] == _ZERO)))
    if is_label.any() or not np.isfinite(values).all():
        return None
    ends = np.searchsorted(starts, np.flatnonzero((letters == ord("\n")) | (letters == ord("\r"))))
    return values, is_decimal, spans, np.append(0, ends[np.diff(ends, prepend=0) > 0])
