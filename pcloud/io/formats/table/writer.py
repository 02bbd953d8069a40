"""Writing tables of text."""

import csv
import io
from collections.abc import Mapping
from typing import IO

import numpy as np

from pcloud.base.arrays import Array
from pcloud.core.cloud import PointCloud
from pcloud.core.colors import convert_colors
from pcloud.core.column_names import CHANNELS, NORMALS, unique_name
from pcloud.io.cells.formulas import as_text
from pcloud.io.cells.rows import write_rows
from pcloud.io.columns import to_columns
from pcloud.io.losses import Losses, safe_comments


def write(
    stream: IO[bytes],
    cloud: PointCloud,
    losses: Losses,
    *,
    delimiter: str = " ",
    header_mark: str = "",
    colors_first: bool = False,
) -> None:
    """Numbers are written in full. With a header mark, what the extension implies goes without a header."""
    has_comments = header_mark == "# "
    losses.keep_only(cloud, "normals", "colors", "attributes", "comments" if has_comments else "")
    table = _with_colors_first(cloud, losses) if colors_first else to_columns(cloud)
    for name, values in _flat_attributes(cloud.attributes, losses).items():
        safe = unique_name(" ".join(name.split()) or "unnamed", table)
        if safe != name:
            losses.add(f"the name {name!r} (now {safe!r})")
        table[safe] = values
    text = io.TextIOWrapper(stream, "utf-8", "backslashreplace", newline="", write_through=True)
    text.writelines(f"# {line}\n" for line in safe_comments(cloud.metadata.get("comments", []) if has_comments else []))
    if not header_mark or not _needs_no_header(cloud, list(table), colors_first):
        text.write(header_mark)
        csv.writer(text, delimiter=delimiter, lineterminator="\n").writerow(map(as_text, table))
    text.detach()
    write_rows(stream, list(table.values()), delimiter)


def _with_colors_first(cloud: PointCloud, losses: Losses) -> dict[str, Array]:
    """Open3D takes the three numbers after the coordinates for a colour from 0 to 1, whatever they are."""
    colors = cloud.colors
    if colors is None and (cloud.normals is not None or cloud.attributes):
        losses.mention("the points have no colors, so they are written as white")
        colors = np.ones((len(cloud), 3))
    painted = PointCloud(cloud.points, colors=None if colors is None else convert_colors(colors, np.float64))
    return to_columns(painted) | to_columns(PointCloud(cloud.points, cloud.normals))


def _needs_no_header(cloud: PointCloud, names: list[str], colors_first: bool) -> bool:
    """Whether the columns would be guessed right without a header, which some readers cannot skip."""
    if not len(cloud) or "comments" in cloud.metadata:
        return False
    if names == [*"xyz", *(CHANNELS[:3] if colors_first else NORMALS[0])]:
        return cloud.normals is None or not (np.abs(np.linalg.norm(cloud.normals, axis=1) - 1) > 0.01).any()
    return names == list("xyz")


def _flat_attributes(attributes: Mapping[str, Array], losses: Losses) -> dict[str, Array]:
    flat = {}
    for name, values in attributes.items():
        if values.dtype.kind not in "biufUSO" or (
            values.dtype == object and not all(isinstance(value, str) for value in values.flat)
        ):
            losses.add(f"attribute {name!r}")
        elif values.ndim == 1:
            flat[name] = values
        else:
            columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
            flat |= {unique_name(f"{name}_{number}", attributes): column for number, column in enumerate(columns)}
            losses.add(f"the shape of {name!r} (now a column for each part)")
    return flat
