"""LZF decompression, which compressed PCD files use."""

import numpy as np
from numpy.typing import NDArray

from pcloud.base.errors import FormatError
from pcloud.compiling.compile import kernel

_Bytes = NDArray[np.uint8]
#: Three bytes of input can stand for 264 of output, and no more.
_BEST_RATIO = 88


def decompress(packed: bytes, size: int) -> _Bytes:
    if size <= _BEST_RATIO * len(packed):
        output = np.empty(size, dtype=np.uint8)
        if _expand(np.frombuffer(packed, dtype=np.uint8), output):
            return output
    raise FormatError("the compressed data is damaged, or is not LZF")


@kernel
def _expand(packed: _Bytes, output: _Bytes) -> bool:
    at = filled = 0
    while at < len(packed):
        control = int(np.int64(packed[at]))
        if control < 32:  # That many literal bytes follow, and one more.
            source, start, length, at = packed, at + 1, control + 1, at + control + 2
            if at > len(packed):
                return False
        else:  # A copy of earlier output.
            is_long = control >> 5 == 7
            if at + 1 + is_long >= len(packed):
                return False
            length = (control >> 5) + 2 + is_long * packed[at + 1]
            source = output
            start = filled - ((control & 31) << 8) - packed[at + 1 + is_long] - 1
            at += 2 + is_long
        if start < 0 or filled + length > len(output):
            return False
        for item in range(length):
            output[filled + item] = source[start + item]
        filled += length
    return filled == len(output)
