"""From the named columns of a file to a PointCloud, and back."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import ArgumentError, ArgumentTypeError, FormatError, PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.core.column_names import (
    CHANNELS,
    NORMALS,
    by_simple_name,
    find_axes,
    is_known_attribute,
    simplified,
    unique_name,
    unique_names,
)
from pcloud.core.tables import is_numeric, split_columns

#: The ``columns`` argument once checked: names or numbers, "all", or nothing.
Selection: TypeAlias = tuple[str | int, ...] | None

ADVICE = "say which are the coordinates with columns= or --columns, as names or as numbers from 0, such as {}"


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


def resolve(names: Sequence[str], selection: Selection) -> tuple[list[str], list[str]]:
    """Give the names of all columns, which the selection may replace, and those of the coordinates."""
    if selection is None:
        if not (axes := find_axes(names)):
            raise FormatError(f"no x and y among the columns {listed(names)}; {ADVICE.format('0,1,2')}")
        return list(names), axes
    if selection == ("all",):
        return list(names), list(names)
    plain = by_simple_name(names)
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


def warn_if_flat(cloud: PointCloud, path: object) -> None:
    """A column of numbers beside x and y may be the height under a name that is not known."""
    numeric = (name for name, values in cloud.attributes.items() if is_numeric(values) or _starts_with_numbers(values))
    if cloud.points.shape[1] == 2 and (others := [name for name in numeric if not is_known_attribute(name)]):
        advice = "if the height is among them, name all three coordinates with columns= or --columns"
        message = f"{path}: the points are read in 2 dimensions, with {listed(others)} as attributes; {advice}"
        warnings.warn(message, PcloudWarning, stacklevel=3)


def _starts_with_numbers(values: Array) -> bool:
    words = values[:50].ravel().tolist() if values.dtype.kind == "U" else []
    return 2 * sum(bool(re.match(r"\W{0,2}\d+([.,]\d|\W*[^\d\s])", word)) for word in words) > len(words)


def assemble(table: dict[str, Array], axes: list[str], **parts: Any) -> PointCloud:
    for name in axes:
        if not is_numeric(table[name]):
            raise FormatError(f"column {name!r} does not hold one number for each point, so it cannot be a coordinate")
    return PointCloud(**split_columns(table, axes, find_colors="colors" not in parts) | parts)


def narrowest_float(values: Array) -> Array:
    """float32 where that changes no value, else float64."""
    with np.errstate(over="ignore", invalid="ignore"):
        narrow = values.astype(np.float32)
    return narrow if ((narrow == values) | (values != values)).all() else values.astype(np.float64, copy=False)


def axis_names(dim: int) -> list[str]:
    return list("xyz"[:dim]) if dim in (2, 3) else ["x"] if dim == 1 else [f"x{axis}" for axis in range(dim)]


def to_columns(cloud: PointCloud, normal_names: Sequence[str] = NORMALS[0]) -> dict[str, Array]:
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
        if name in (plain := cloud.metadata.get("ply_plain_names", ())):  # The new values are what is worth showing.
            cloud.metadata["ply_plain_names"] = [other for other in plain if other != name]
