"""From the named columns of a file to a PointCloud, and back."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import ArgumentError, ArgumentTypeError, FormatError, PcloudWarning
from pcloud.core.cloud import PointCloud

#: The ``columns`` argument once checked: names or numbers, "all", or nothing.
Selection: TypeAlias = tuple[str | int, ...] | None

ADVICE = "say which are the coordinates with columns= or --columns, as names or as numbers from 0, such as {}"
CHANNELS = ("red", "green", "blue", "alpha")

_AXES = (
    ("x", "easting", "east", "eastings", "e", "longitude", "lon", "long", "lng", "rechtswert"),
    ("y", "northing", "north", "northings", "n", "latitude", "lat", "hochwert"),
    ("z", "elevation", "elev", "height", "altitude", "alt", "h", "el", "höhe", "hoehe", "level", "rl"),
)
_AXIS_WITH_WORD = r"(pos|position|point|coord|coordinate|cartesian|global)?{}(pos|position|coord|coordinate)?"
_NORMALS = (("nx", "ny", "nz"), ("normalx", "normaly", "normalz"))
_COLORS = (
    CHANNELS,
    ("r", "g", "b", "a"),
    ("diffusered", "diffusegreen", "diffuseblue", "diffusealpha"),
    ("rf", "gf", "bf", "af"),
)


def check_selection(columns: str | Sequence[str | int] | None) -> Selection:
    if columns is None:
        return None
    if isinstance(columns, str):
        columns = [part.strip() for part in columns.split(",")] if "," in columns else columns.split()
        columns = [int(part) if re.fullmatch(r"\d{1,9}", str(part), re.ASCII) else part for part in columns]
    if not isinstance(columns, Iterable) or not all(isinstance(item, str | int | np.integer) for item in columns):
        raise ArgumentTypeError(
            f"columns must be names or numbers from 0, such as 'x,y,z' or [1, 2, 3], not {columns!r}"
        )
    if not len(columns):
        raise ArgumentError("columns is empty; name the coordinates, such as 'x,y,z'")
    return tuple(item if isinstance(item, str) else int(item) for item in columns)


def simplified(name: str) -> str:
    """Lower case, without a unit in brackets and without punctuation."""
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*[)\]]|[_ ](m|mm|ft|deg)$", "", name.lower()))


def unique_name(name: str, taken: Iterable[str]) -> str:
    used, result, number = set(taken), name, 1
    while result in used:
        number += 1
        result = f"{name}_{number}"
    return result


def unique_names(names: Iterable[str]) -> list[str]:
    result: dict[str, None] = {}
    for number, name in enumerate(names):
        name = name or f"column_{number}"
        result[unique_name(name, result) if name in result else name] = None
    return list(result)


def find_axes(names: Sequence[str]) -> list[str] | None:
    """The names of the coordinates: x0, x1, ... in any dimension, or x, y and perhaps z under any usual name."""
    plain = _by_simple_name(names)
    if "x" not in plain and {"x1", "x2"} <= plain.keys() | {"x2"} and "y1" not in plain:
        first = 0 if "x0" in plain else 1
        numbered = [plain.get(f"x{axis}") for axis in range(first, first + len(names) + 1)]
        return [str(name) for name in numbered[: numbered.index(None)]]
    if list(plain) == ["x"]:
        return list(names[:1])
    found = []
    for aliases in _AXES:
        spelled = (simple for simple in plain if re.fullmatch(_AXIS_WITH_WORD.format(aliases[0]), simple))
        simple = (
            aliases[0] if aliases[0] in plain else next(spelled, None) or next((a for a in aliases if a in plain), None)
        )
        found.append(aliases[0] if aliases[0] in names else plain.get(simple or ""))
    return None if None in found[:2] else [name for name in found if name is not None]


def _by_simple_name(names: Iterable[str]) -> dict[str, str]:
    plain: dict[str, str] = {}
    for name in names:
        if simple := simplified(name):
            plain.setdefault(simple, name)
    return plain


def resolve(names: Sequence[str], selection: Selection) -> tuple[list[str], list[str]]:
    """Give the names of all columns, which the selection may replace, and those of the coordinates."""
    if selection is None:
        if not (axes := find_axes(names)):
            raise FormatError(f"no x and y among the columns {listed(names)}; {ADVICE.format('0,1,2')}")
        return list(names), axes
    if selection == ("all",):
        return list(names), list(names)
    plain = _by_simple_name(names)
    known: dict[str | int, str | None] = {
        **{item: plain.get(simplified(item)) for item in selection if isinstance(item, str)},
        **dict(enumerate(names)),
    }
    chosen = [item if item in names else known.get(item) for item in selection]
    labels = [item for item in selection if isinstance(item, str)]
    is_layout = len(labels) == len(selection) <= len(names) and find_axes(labels)
    if None not in chosen and not (is_layout and len(labels) == len(names) > 3):
        if len(set(chosen)) < len(chosen):
            raise ArgumentError("columns names the same column twice")
        return list(names), [str(name) for name in chosen]
    if is_layout and (len(labels) == len(names) or names[0] == "column_0"):
        renamed = unique_names([*("" if label == "_" else label for label in labels), *names[len(labels) :]])
        return renamed, find_axes(renamed) or []
    raise ArgumentError(
        f"there is no column {selection[chosen.index(None)]!r}; the {len(names)} columns are {listed(names)}"
    )


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:30]) for name in names[:12]) + (", ..." if len(names) > 12 else "") or "(none)"


def from_columns(table: Mapping[str, Array], selection: Selection = None, **parts: Any) -> PointCloud:
    """Pick out coordinates, normals and colours. All other columns become attributes."""
    names, axes = resolve(list(table), selection)
    return assemble(dict(zip(names, table.values(), strict=True)), axes, **parts)


def assemble(table: dict[str, Array], axes: list[str], **parts: Any) -> PointCloud:
    for name in axes:
        if not _is_numeric(table[name]):
            raise FormatError(f"column {name!r} does not hold one number for each point, so it cannot be a coordinate")
    points = _stack([table.pop(name) for name in axes], np.float64)
    plain = _by_simple_name(name for name, values in table.items() if _is_numeric(values))
    if names := next((names for names in _NORMALS if set(names) <= plain.keys()), None):
        parts["normals"] = _stack([table.pop(plain[name]) for name in names], np.float64)
    for aliases in _COLORS if "colors" not in parts else ():
        channels = [plain[name] for name in aliases if name in plain]
        if set(aliases[:3]) <= plain.keys() and all(_is_color(table[name]) for name in channels[:3]):
            channels = [
                name for name in channels if table[name].dtype == table[channels[0]].dtype or name in channels[:3]
            ]
            channels = channels if _is_color(table[channels[-1]]) else channels[:3]
            parts["colors"] = _stack([table.pop(name) for name in channels], None)
            break
    attributes = {name: np.ascontiguousarray(values, values.dtype.newbyteorder("=")) for name, values in table.items()}
    return PointCloud(points, attributes=attributes, **parts)


def _is_numeric(values: Array) -> bool:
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


def narrowest_float(values: Array) -> Array:
    """float32 where that changes no value, else float64."""
    with np.errstate(over="ignore", invalid="ignore"):
        narrow = values.astype(np.float32)
    return narrow if ((narrow == values) | (values != values)).all() else values.astype(np.float64, copy=False)


def axis_names(dim: int) -> list[str]:
    return list("xyz"[:dim]) if dim in (2, 3) else ["x"] if dim == 1 else [f"x{axis}" for axis in range(dim)]


def to_columns(cloud: PointCloud, normal_names: Sequence[str] = _NORMALS[0]) -> dict[str, Array]:
    """Coordinates, normals and colours as named columns, each in the narrowest type that is exact."""
    table = dict(zip(axis_names(cloud.points.shape[1]), narrowest_float(cloud.points).T, strict=True))
    if cloud.normals is not None:
        table |= zip(normal_names, narrowest_float(cloud.normals).T, strict=True)
    if cloud.colors is not None:
        table |= zip(CHANNELS, cloud.colors.T, strict=False)
    return table


def pack_records(table: Mapping[str, Array]) -> Array:
    """Columns as little-endian records without padding."""
    dtype = [(name, values.dtype.newbyteorder("<"), values.shape[1:]) for name, values in table.items()]
    records = np.empty(len(next(iter(table.values()))), dtype)
    for name, values in table.items():
        records[name] = values
    return records


def add_attributes(cloud: PointCloud, results: Mapping[str, Array]) -> None:
    """An attribute that is already there stays, under a numbered name."""
    for name, values in results.items():
        if name in cloud.attributes:
            kept = unique_name(name, cloud.attributes)
            cloud.attributes[kept] = cloud.attributes[name]
            warnings.warn(f"the input's attribute {name!r} is now {kept!r}", PcloudWarning, stacklevel=2)
        cloud.attributes[name] = values
