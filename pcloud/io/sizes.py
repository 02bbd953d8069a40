"""How large a file would be in memory, from its header or its length."""

import struct
from pathlib import Path
from typing import Any

from pcloud.io.catalog import find_format

#: Without a count in a header, a point is taken to be this many bytes of the file.
_USUAL_RECORD = 20


def estimate_size(path: Path, format: str | None = None) -> tuple[int, int]:
    """About how many points, and how many bytes of all their values. A false header cannot inflate it much."""
    module, length = find_format(path, format).module_name, path.stat().st_size
    if module == "ply" and length:
        count = next(one.size for one in _ply_elements(path) if one.name == "vertex")
        return min(count, length // 6), length
    if module == "las":
        with path.open("rb") as stream:
            start = stream.read(255).ljust(255, b"\0")
        record, count = struct.unpack_from("<HI", start, 105)
        count = min(count or struct.unpack_from("<Q", start, 247)[0] * (start[25] >= 4), 2 * length)
        return count, count * min(record + 10, 500)
    return length // _USUAL_RECORD, length


def holds_only_points(path: Path, format: str | None = None) -> bool:
    """Whether its chunks are all that a file holds."""
    module = find_format(path, format).module_name
    if module != "ply":
        return module not in ("obj", "off", "stl", "gltf", "npz", "step")
    return all(one.name == "vertex" or not one.size for one in _ply_elements(path))


def _ply_elements(path: Path) -> Any:
    from pcloud.io.cells.lines import BLOCK_BYTES, open_utf8  # Here, so that other formats do not wait for them.
    from pcloud.io.formats.ply.header import parse_header

    with open_utf8(path) as stream:
        return parse_header(stream.read(BLOCK_BYTES)).elements
