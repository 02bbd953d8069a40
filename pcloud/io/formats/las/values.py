"""The values of extra fields, and their raw ones. A field of floats or with a scale gives NaN for "no data"."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pcloud.base.arrays import Array
from pcloud.core.cloud import PointCloud
from pcloud.core.subset import ByRow
from pcloud.io.formats.las.extra_bytes import no_data_values

#: The entry of the metadata with each row's extra bytes, where its values alone would not give them back.
RAW_KEY = "las_extra_bytes"


def _coded_fields(header: Any) -> Iterator[tuple[Any, Array | None]]:
    blanks = no_data_values(header)
    for field in header.point_format.extra_dimensions:
        if field.is_scaled or (field.dtype.base.kind == "f" and field.name in blanks):
            yield field, blanks.get(field.name)


def _decoded(raw: Array, field: Any, blank: Array | None) -> Array:
    with np.errstate(all="ignore"):
        values = raw * field.scales + field.offsets if field.is_scaled else raw
    return values if blank is None else np.where(raw == blank, np.nan, values)


def _encoded(values: Array, field: Any, blank: Array | None) -> Array:
    with np.errstate(all="ignore"):
        steps = (values - field.offsets) / field.scales if field.is_scaled else values
        raw = (steps if field.dtype.base.kind == "f" else steps.round()).astype(field.dtype.base)
    return raw if blank is None else np.where(np.isnan(values), blank, raw)


def decode_fields(records: Array, header: Any) -> tuple[dict[str, Array], dict[str, Any]]:
    """The values of the fields that are not just their raw ones, and entries for the metadata."""
    table, is_exact = {}, True
    for field, blank in _coded_fields(header):
        table[field.name] = values = _decoded(raw := records[field.name], field, blank)
        is_exact = is_exact and _encoded(values, field, blank).tobytes() == raw.tobytes()
    if is_exact:
        return table, {}
    rows = np.ascontiguousarray(records).view(np.uint8).reshape(len(records), -1)
    return table, {RAW_KEY: rows[:, header.point_format.num_standard_bytes :].copy().view(ByRow)}


def without_blanks(values: Array, field: Any, header: Any) -> Array:
    """With some value that fits in place of each NaN, if the field can hold those."""
    if values.dtype.kind != "f" or not field.is_scaled or field.name not in no_data_values(header):
        return values
    return np.where(np.isnan(values), field.offsets, values) if values.shape[1:] == field.dtype.shape else values


def encode_fields(table: dict[str, Array], cloud: PointCloud, header: Any) -> dict[str, Array]:
    """The raw values of those fields. One that has not changed is the one that was read."""
    found, before = {}, _as_read(cloud)
    for field, blank in _coded_fields(header):
        found[field.name] = _encoded(values := table[field.name], field, blank)
        if (raw := before.get(field.name)) is not None and (raw.dtype, raw.shape[1:]) == (
            field.dtype.base,
            field.dtype.shape,
        ):
            old = _decoded(raw, field, blank)
            found[field.name] = np.where((old == values) | (np.isnan(old) & np.isnan(values)), raw, found[field.name])
    return found


def _as_read(cloud: PointCloud) -> dict[str, Array]:
    if RAW_KEY not in cloud.metadata or "las_header" not in cloud.metadata:
        return {}
    dtype = np.dtype([(one.name, one.dtype) for one in cloud.metadata["las_header"].point_format.extra_dimensions])
    rows = np.ascontiguousarray(np.asarray(cloud.metadata[RAW_KEY]))
    if rows.shape != (len(cloud), dtype.itemsize):
        return {}
    return {name: rows.view(dtype)[name][:, 0] for name in dtype.names or ()}
