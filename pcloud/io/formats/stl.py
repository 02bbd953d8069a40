"""STL. Corners that are exactly equal become one vertex, in order of first use."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import ArgumentError, FormatError
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.core.distinct import distinct_points
from pcloud.io.blocks import Unread
from pcloud.io.cells.lines import open_utf8
from pcloud.io.columns import Selection
from pcloud.io.encodings import decode
from pcloud.io.foreign import library_errors
from pcloud.io.losses import Losses, Meaning
from pcloud.io.polygons import polygons_of

METADATA: dict[str, Meaning] = {"stl_title": "the STL's title"}

_TITLE_BYTES = 80
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute_bytes", "<u2")])
_KEYWORDS = ("solid", "facet", "outer", "vertex", "end", "\x1a")


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud | Unread]:
    """A binary file may begin with "solid" too; only its size tells."""
    content = path.read_bytes()
    promised = int.from_bytes(content[_TITLE_BYTES : _TITLE_BYTES + 4], "little")
    spare = len(content) - _TITLE_BYTES - 4 - promised * _FACET.itemsize
    with open_utf8(path) as stream:
        start = stream.read(1024)
        is_text = spare != 0 and re.match(rb"\s*solid", start, re.IGNORECASE) and b"\0" not in start
        text = decode(start + stream.read()).replace("\r", "\n") if is_text else ""
    if is_text:
        title, facets = text.lstrip()[5:].partition("\n")[0].strip().encode(), _text_facets(text.lower())
        yield from _beyond_the_facets(text.lower())
    elif spare < 0 or (spare > 0 and not promised):
        raise FormatError(
            f"the file is cut off or is no STL: it promises {promised:,} triangles, which its size does not fit"
        )
    else:
        title, facets = content[:_TITLE_BYTES], np.frombuffer(content, _FACET, promised, _TITLE_BYTES + 4)
        if spare:
            yield Unread(f"{spare:,} bytes after the last triangle")
    with np.errstate(all="ignore"):
        corners = facets["corners"].astype(np.float64)
        if not np.isfinite(corners).all():
            raise FormatError("a corner of a triangle is not a finite number")
        if _differ_from_winding(facets["normal"], area_vectors(corners)):
            yield Unread("facet normals that differ from the winding")
    distinct = distinct_points(corners.reshape(-1, 3))
    faces = np.arange(3 * len(corners)) if distinct.of_row is None else distinct.of_row
    cloud = PointCloud(distinct.points, faces=faces.reshape(-1, 3))
    if re.fullmatch(rb"[ -~]+", words := title.strip(b"\0 ")):
        cloud.metadata["comments"] = [words.decode()]
    elif words:  # Some programs keep a colour here.
        cloud.metadata["stl_title"] = title
    if not is_text and facets["attribute_bytes"].any():
        cloud.metadata["face_attributes"] = {"attribute_bytes": facets["attribute_bytes"].copy()}
    yield cloud


def _differ_from_winding(normals: Array, sides: Array) -> bool:
    """Zeros say nothing. Nor do slivers, whose rounded corners can face any way."""
    squares = np.einsum("ij,ij->i", sides, sides)
    along = np.einsum("ij,ij->i", normals, sides) / np.sqrt(np.einsum("ij,ij->i", normals, normals) * squares)
    return bool(((along < 0.9) & (squares > 1e-6 * squares.sum() / max(len(squares), 1))).any())


def _text_facets(text: str) -> Array:
    if not re.search(r"^[ \t]*end\s*solid", text[max(text.rfind("endfacet"), 0) :], re.MULTILINE):
        raise FormatError("the file is cut off: it does not end with 'endsolid'")
    three, text = r"[ \t]+(\S+)[ \t]+(\S+)[ \t]+(\S+)", text.replace(",", ".")
    words = re.findall(r"^\s*vertex" + three, text, re.MULTILINE)
    if len(words) != 3 * len(re.findall(r"\bend\s*facet\b", text)):
        raise FormatError("the file is damaged: not every facet has three vertices")
    facets = np.zeros(len(words) // 3, [("normal", "f8", 3), ("corners", "f8", (3, 3))])
    with library_errors("STL"):
        facets["corners"] = np.array(words, dtype=np.float64).reshape(-1, 3, 3)
    try:
        facets["normal"] = np.array(re.findall(r"facet[ \t]+normal" + three, text), dtype=np.float64)
    except ValueError:  # Some writers leave them out, or print NaN in their own way.
        facets["normal"] = 0
    return facets


def _beyond_the_facets(text: str) -> Iterator[Unread]:
    if (solids := len(re.findall(r"^[ \t]*solid", text, re.MULTILINE))) > 1:
        yield Unread(f"the division into {solids:,} solids")
    for word in dict.fromkeys(re.findall(rf"\n[ \t]*(?!{'|'.join(_KEYWORDS)})(\S{{1,20}})", text)[:9]):
        yield Unread(f"STL's {word!r} lines")


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses) -> None:
    if cloud.faces is None:
        raise ArgumentError("STL holds only triangles, and this cloud has no faces; write PLY instead")
    facets, attributes = np.zeros(len(cloud.faces), _FACET), polygons_of(cloud, losses)[1]
    if isinstance(attributes.get("attribute_bytes"), np.ndarray) and len(attributes["attribute_bytes"]) == len(facets):
        facets["attribute_bytes"] = attributes.pop("attribute_bytes")
    place = "stl_title" if "stl_title" in cloud.metadata else "comments"
    title = cloud.metadata.get("stl_title") or "; ".join(cloud.metadata.get("comments", [])).encode(errors="replace")
    kept = cloud.replace(metadata={**cloud.metadata, "face_attributes": attributes})
    losses.keep_only(kept, "faces", place if len(title) <= _TITLE_BYTES else "")
    first_uses = np.unique(cloud.faces, return_index=True)[1]
    if (np.diff(first_uses) < 0).any():
        losses.add("the order of the vertices")
    if unused := len(cloud) - len(first_uses):
        losses.add(f"{unused:,} vertices that are in no face")
    facets["corners"] = losses.float32_points(cloud.points)[cloud.faces]
    sides = area_vectors(facets["corners"].astype(np.float64))
    facets["normal"] = sides / np.linalg.norm(sides, axis=1, keepdims=True).clip(1e-300)
    stream.writelines([title[:_TITLE_BYTES].ljust(_TITLE_BYTES, b"\0"), len(facets).to_bytes(4, "little"), facets.data])
