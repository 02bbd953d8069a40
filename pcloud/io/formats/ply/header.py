"""The header of a PLY file (Turk, 1994)."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcloud.base.errors import FormatError
from pcloud.core.column_names import unique_name
from pcloud.io.cells.lines import count_lines
from pcloud.io.encodings import decode

TYPE_NAMES = {
    "i1": "char",
    "u1": "uchar",
    "i2": "short",
    "u2": "ushort",
    "i4": "int",
    "u4": "uint",
    "f4": "float",
    "f8": "double",
}
_TYPES = {name: code for code, name in TYPE_NAMES.items()} | {
    np.dtype(code).name: code for code in (*TYPE_NAMES, "i8", "u8", "f2")
}
_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}


class Comments(list[str]):
    """Those of a PLY file. Some name a texture, from its folder."""

    def __init__(self, lines: Iterable[str] = (), folder: Path | None = None) -> None:
        super().__init__(lines)
        self.folder = folder


class Property(NamedTuple):
    dtype: np.dtype[np.generic]
    size_dtype: np.dtype[np.generic] | None = None  # for a list


class Element(NamedTuple):
    name: str
    size: int
    properties: dict[str, Property]


class Header(NamedTuple):
    is_text: bool
    elements: list[Element]
    notes: dict[str, list[str]]  # "comments" and "obj_info"
    length: int
    lines: int


def parse_header(start: bytes) -> Header:
    """Parse the header with which these bytes begin."""
    if not (magic := re.match(rb"\s*ply[ \t]*(\r\n|\n|\r)", start, re.IGNORECASE)):
        raise FormatError("this is not a PLY file: it does not begin with 'ply'")
    # Binary data may begin with a byte that looks like half a line break.
    ending = rb"\r" if magic[1] == b"\r" else rb"\r?\n"
    if not (end := re.search(rb"[\r\n][ \t]*end_header[ \t]*(%b|\Z)" % ending, start)):
        raise FormatError("the file is cut off or damaged: the header has no 'end_header' in its first megabyte")
    order, elements, notes = None, list[Element](), dict[str, list[str]]()
    for number, raw in enumerate(start[: end.start()].splitlines(), 1):
        line = decode(raw).strip()
        match line.split():
            case [] | ["ply" | "PLY"]:
                pass
            case ["comment" | "obj_info" as keyword, *_]:
                notes.setdefault(keyword.replace("comment", "comments"), []).append(line[len(keyword) + 1 :])
            case ["format", encoding, *_]:
                if (order := _BYTE_ORDERS.get(encoding)) is None:
                    raise FormatError(f"line {number}: cannot decode PLY in the format {encoding[:40]!r}")
            case ["element", name, count] if re.fullmatch(r"\d{1,18}", count, re.ASCII):
                elements.append(Element(unique_name(name, (element.name for element in elements)), int(count), {}))
            case ["property", "list", size, kind, name] if (
                elements and order and _TYPES.get(size, "f")[0] != "f" and kind in _TYPES
            ):
                _add(elements[-1], name, Property(np.dtype(order + _TYPES[kind]), np.dtype(order + _TYPES[size])))
            case ["property", kind, *words] if elements and order and words and kind in _TYPES:
                _add(elements[-1], " ".join(words), Property(np.dtype(order + _TYPES[kind])))
            case [keyword, *_] if keyword.lower() not in ("element", "property") and not elements and order:
                notes.setdefault("comments", []).append(line)  # Some exporters leave out the keyword.
            case _:
                raise FormatError(f"line {number}: cannot understand the header line {line[:60]!r}")
    if not any(element.name == "vertex" and element.properties for element in elements):
        raise FormatError("the PLY header declares no vertex element")
    return Header(order == "=", elements, notes, end.end(), count_lines(start[: end.end()]))


def _add(element: Element, name: str, new: Property) -> None:
    element.properties[unique_name(name, element.properties) if name in element.properties else name] = new
