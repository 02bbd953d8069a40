"""Data frames, record arrays and other named columns, as the parts of a PointCloud."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.checks import float_array
from pcloud.base.errors import ArgumentError
from pcloud.core.colors import on_their_scale
from pcloud.core.column_names import COLORS, NORMALS, by_simple_name, find_axes, is_known_attribute, unique_names


def is_table(thing: Any) -> bool:
    """Frames are known by their columns, so that pandas, Polars and Arrow need not be imported."""
    if isinstance(thing, np.ndarray):
        return thing.dtype.names is not None
    return isinstance(thing, Mapping) or hasattr(type(thing), "columns")


def parts_of_table(table: Any) -> dict[str, Any]:
    """The arguments of PointCloud. Where no columns are named as coordinates, all of them are."""
    columns = _columns_of(table)
    shapes = {values.shape[:1] for values in columns.values()}
    if len(shapes) != 1 or shapes == {()}:
        raise ArgumentError("a table needs columns of one length, such as x, y and z")
    axes = _choose_axes(columns)
    columns |= {name: float_array(f"column {name!r}", columns[name]) for name in axes}
    if wide := [name for name in axes if columns[name].ndim != 1]:
        raise ArgumentError(f"column {wide[0]!r} must hold one number for each point; name the coordinates x, y and z")
    parts = split_columns(columns, axes)
    if isinstance(table, np.ndarray) and table.ndim == 2:
        parts["metadata"] = {"height": table.shape[0], "width": table.shape[1]}
    return parts


def _columns_of(table: Any) -> dict[str, Array]:
    if isinstance(table, np.ndarray):
        return {name: table.reshape(-1)[name] for name in table.dtype.names or ()}
    if hasattr(table, "items"):
        pairs = list(table.items())
    else:
        pairs = [(name, table[name]) for name in getattr(table, "column_names", table.columns)]
    return dict(zip(unique_names(str(name) for name, _ in pairs), (_plain(one) for _, one in pairs), strict=True))


def _plain(column: Any) -> Array:
    """Frames hold text as objects, which no file could store."""
    values = np.asarray(column)
    if values.dtype == object and values.ndim == 1 and any(isinstance(value, str) for value in values):
        return np.array(
            [
                "" if value is None or (str(value) in ("nan", "<NA>") and not isinstance(value, str)) else str(value)
                for value in values
            ]
        )
    return values


def _choose_axes(columns: Mapping[str, Array]) -> list[str]:
    if not (axes := find_axes(list(columns))):
        return list(columns)
    if len(axes) > 2:
        return axes
    # Beside x and y alone, a column of unknown meaning may be the height.
    unknown = [name for name in columns if is_numeric(columns[name]) and not is_known_attribute(name)]
    return axes + [name for name in unknown if name not in axes]


def split_columns(table: dict[str, Array], axes: list[str], *, find_colors: bool = True) -> dict[str, Any]:
    """Take out coordinates, normals and colours. All other columns become attributes."""
    parts: dict[str, Any] = {"points": _stack([table.pop(name) for name in axes], np.float64)}
    plain = by_simple_name(name for name, values in table.items() if is_numeric(values))
    if names := next((names for names in NORMALS if set(names) <= plain.keys()), None):
        parts["normals"] = _stack([table.pop(plain[name]) for name in names], np.float64)
    for aliases in COLORS if find_colors else ():
        channels = [plain[name] for name in aliases if name in plain]
        if set(aliases[:3]) <= plain.keys() and all(_is_color(table[name]) for name in channels[:3]):
            alpha = table[channels[-1]]
            channels = channels if alpha.dtype == table[channels[0]].dtype and _is_color(alpha) else channels[:3]
            parts["colors"] = on_their_scale(_stack([table.pop(name) for name in channels], None))
            break
    attributes = {name: np.ascontiguousarray(values, values.dtype.newbyteorder("=")) for name, values in table.items()}
    return parts | {"attributes": attributes}


def is_numeric(values: Array) -> bool:
    return values.ndim == 1 and values.dtype.kind in "iuf"


def _is_color(values: Array) -> bool:
    return values.dtype.kind == "f" or not len(values) or 0 <= values.min() <= values.max() <= 65535


def _stack(columns: list[Array], dtype: Any) -> Array:
    result = np.empty((len(columns[0]), len(columns)), dtype or np.result_type(*columns).newbyteorder("="))
    with np.errstate(invalid="ignore"):
        for start in range(0, len(result), 1 << 14):  # In pieces that stay in the cache.
            for axis, column in enumerate(columns):
                result[start : start + (1 << 14), axis] = column[start : start + (1 << 14)]
    return result
