"""A few values of each column that stand for all the rest.

Writers choose types and scales from the values that they see. With these appended to every chunk, each chunk
leads to the choices that the whole file would.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from pcloud.base.arrays import Array
from pcloud.core.cloud import PointCloud

#: By "normals", "colors", or an attribute's name after a dot.
Exemplars: TypeAlias = dict[str, Array]
_ROWS = 5


def _columns(cloud: PointCloud) -> dict[str, Array]:
    named = {
        "normals": cloud.normals,
        "colors": cloud.colors,
        **{f".{key}": one for key, one in cloud.attributes.items()},
    }
    return {name: values for name, values in named.items() if values is not None and values.dtype.kind in "biuf"}


def _exemplar_rows(values: Array) -> Array:
    """The least, the greatest, and the first that is not finite, not whole, and not a float32."""
    flat = values.reshape(-1)
    if flat.dtype.kind != "f":
        return values[np.resize([flat.argmin(), flat.argmax()], _ROWS) // (flat.size // len(values))]
    with np.errstate(all="ignore"):
        is_known = np.isfinite(flat)
        known = np.where(is_known, flat, flat[is_known.argmax()])
        unusual = ~is_known, known != known.round(), known != known.astype(np.float32)
    places = np.array([known.argmin(), known.argmax(), *(one.argmax() for one in unusual)])
    return values[places // (flat.size // len(values))]


def exemplars_of(cloud: PointCloud) -> Exemplars:
    return {name: _exemplar_rows(values) for name, values in _columns(cloud).items() if values.size}


def merge_exemplars(parts: Sequence[Exemplars]) -> Exemplars:
    """Values of another type or shape than a column's first are left out; such inputs cannot share a file anyway."""
    merged = Exemplars()
    for name, values in (item for part in parts for item in part.items()):
        first = merged.setdefault(name, values)
        if (first.dtype, first.shape) == (values.dtype, values.shape):
            merged[name] = _exemplar_rows(np.concatenate([first, values]))
    return merged


def with_computed(exemplars: Exemplars, attributes: Iterable[str], has_normals: bool) -> Exemplars:
    """For columns that are replaced by float32 results, which may have any value."""
    third = np.float32(1 / 3)
    normals = {"normals": np.full((_ROWS, 3), third, np.float64)} if has_normals else {}
    return exemplars | normals | {f".{name}": np.full(_ROWS, third) for name in attributes}


def padded(chunk: PointCloud, exemplars: Exemplars) -> PointCloud:
    """With some more rows, which are otherwise like the first."""
    longer = chunk.take(np.append(np.arange(len(chunk)), [0] * _ROWS))
    for name, values in _columns(longer).items():
        if name in exemplars and (exemplars[name].dtype, exemplars[name].shape) == (
            values.dtype,
            values[-_ROWS:].shape,
        ):
            values[-_ROWS:] = exemplars[name]
    return longer
