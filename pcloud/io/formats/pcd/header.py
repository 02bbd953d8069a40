"""The header of a PCD file, in any version."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.errors import FormatError
from pcloud.core.column_names import unique_name
from pcloud.io.cells.lines import count_lines
from pcloud.io.encodings import decode

NO_VIEWPOINT = (0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)
_TYPES = {f"{kind}{size}" for kind in "IU" for size in (1, 2, 4, 8)} | {"F2", "F4", "F8"}
_KEYWORDS = ("VERSION", "FIELDS", "COLUMNS", "SIZE", "TYPE", "COUNT", "WIDTH", "HEIGHT", "VIEWPOINT", "POINTS", "DATA")
_LONGEST_RECORD = 1 << 24


class Header(NamedTuple):
    record: np.dtype[np.void]
    fields: list[str]  # without the padding
    points: int
    encoding: str
    metadata: dict[str, Any]
    length: int
    lines: int


def parse_header(start: bytes) -> Header:
    """Parse the header with which these bytes begin."""
    if not (end := re.search(rb"^[ \t]*DATA[ \t]+\S+[ \t]*(\r?\n|\Z)", start, re.MULTILINE | re.IGNORECASE)):
        raise FormatError("the file is cut off, or is not PCD: it has no DATA line")
    entries, comments = dict[str, list[str]](), []
    for number, raw in enumerate(start[: end.end()].splitlines(), 1):
        line = decode(raw).strip()
        keyword, *words = line.split() or ["#"]
        if keyword.upper() in _KEYWORDS:
            entries[keyword.upper().replace("COLUMNS", "FIELDS")] = words
        elif not keyword.startswith("#"):
            raise FormatError(f"line {number}: cannot understand the header line {line[:60]!r}")
        elif line and not re.match(r"#\s*\.?PCD\b", line):
            comments.append(line[1:].strip())
    if (encoding := entries["DATA"][0].lower()) not in ("ascii", "binary", "binary_compressed"):
        raise FormatError(f"cannot decode PCD data of the kind {encoding[:40]!r}")
    points, metadata = _grid(entries)
    metadata |= _viewpoint(entries) | ({"comments": comments} if comments else {})
    return Header(*_record(entries), points, encoding, metadata, end.end(), count_lines(start[: end.end()]))


def _counts(entries: dict[str, list[str]], keyword: str, default: list[int]) -> list[int]:
    words = entries.get(keyword)
    if words is not None and (len(words) != len(default) or not all(re.fullmatch(r"[0-9]{1,18}", w) for w in words)):
        raise FormatError(f"the header's {keyword} line must hold {len(default)} whole numbers")
    return default if words is None else [int(word) for word in words]


def _record(entries: dict[str, list[str]]) -> tuple[np.dtype[np.void], list[str]]:
    if not (names := entries.get("FIELDS")):
        raise FormatError("the header names no FIELDS")
    sizes = _counts(entries, "SIZE", [4] * len(names))
    counts = _counts(entries, "COUNT", [1] * len(names))
    kinds = [kind.upper() for kind in entries.get("TYPE", "F" * len(names))]
    if len(kinds) != len(names) or not all(f"{kind}{size}" in _TYPES for kind, size in zip(kinds, sizes, strict=True)):
        raise FormatError("the header's TYPE and SIZE lines do not give a known type for each field")
    if not 0 < sum(size * count for size, count in zip(sizes, counts, strict=True)) <= _LONGEST_RECORD:
        raise FormatError("the header's COUNT line gives a point no values, or more than 16 MB")
    layout: dict[str, Any] = {}
    for name, kind, size, count in zip(names, kinds, sizes, counts, strict=True):
        key = f" {len(layout)}" if name == "_" or not count else unique_name(name, layout)
        layout[key] = (f"<{kind.lower()}{size}", () if count == 1 else (count,))
    return np.dtype([(key, *kind) for key, kind in layout.items()]), [key for key in layout if key[0] != " "]


def _grid(entries: dict[str, list[str]]) -> tuple[int, dict[str, Any]]:
    if "WIDTH" not in entries and "POINTS" not in entries:
        raise FormatError("the header gives neither POINTS nor WIDTH")
    (width,) = _counts(entries, "WIDTH", [0])
    (height,) = _counts(entries, "HEIGHT", [1])
    (points,) = _counts(entries, "POINTS", [width * height])
    if width * height not in (0, points):
        raise FormatError(f"the header promises {points:,} points, but a grid of {width:,} by {height:,}")
    return points, {"width": width, "height": height} if height > 1 and width else {}


def _viewpoint(entries: dict[str, list[str]]) -> dict[str, Any]:
    try:
        pose = tuple(float(word) for word in entries.get("VIEWPOINT", NO_VIEWPOINT))
    except ValueError:
        pose = ()
    if len(pose) != len(NO_VIEWPOINT) or not all(map(math.isfinite, pose)):
        raise FormatError("the header's VIEWPOINT line must hold 7 numbers")
    return {} if pose == NO_VIEWPOINT else {"viewpoint": np.array(pose[:3]), "viewpoint_rotation": list(pose[3:])}
