"""Names for the array types that signatures use, and small helpers on arrays."""

import functools
import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]

#: An (n, d) array-like, a depth image, a data frame, a PointCloud, or a trimesh or Open3D geometry.
CloudLike: TypeAlias = Any

_CACHE_LINE = 64


def read_only(array: Array) -> Array:
    """A view for handing a caller's array to a kernel, which would otherwise compile for both kinds."""
    view = array.view()
    view.flags.writeable = False
    return view


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.generic] = np.float64) -> Array:
    """They start on a cache line, so that no load of lanes spans two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)


def mutable_record(**fields: float) -> Any:
    """Named numbers that kernels can change in place, as they cannot those of a named tuple."""
    dtype = _record_type(tuple((name, isinstance(value, int)) for name, value in fields.items()))
    return np.array([tuple(fields.values())], dtype=dtype)[0]


@functools.cache
def _record_type(fields: tuple[tuple[str, bool], ...]) -> np.dtype[Any]:
    return np.dtype((np.record, [(name, np.int64 if is_whole else np.float64) for name, is_whole in fields]))


def unit_rows(vectors: Floats) -> Floats:
    """NaN for a row of zeros. Scaling first keeps the squares from overflowing."""
    with np.errstate(all="ignore"):
        vectors = vectors / np.abs(vectors).max(axis=1, keepdims=True)
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
