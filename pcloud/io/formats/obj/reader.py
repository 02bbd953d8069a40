"""Reading OBJ."""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud
from pcloud.core.colors import on_their_scale
from pcloud.core.polygons import Ragged
from pcloud.core.subset import ByRow
from pcloud.io.blocks import Unread
from pcloud.io.cells.lines import open_utf8
from pcloud.io.columns import Selection
from pcloud.io.encodings import decode
from pcloud.io.formats.obj import TABLES, Statements
from pcloud.io.polygons import attach_polygons, check_indices

_STATEMENTS = ("mtllib", "usemtl", "o", "g", "s")
_POLYPAINT = re.compile(r"MRGB\s+((?:[0-9a-fA-F]{8})+)")
_MOST_COMMENTS = 1000


class _Contents:
    def __init__(self) -> None:
        self.tables: dict[str, list[list[float]]] = {name: [] for name in TABLES}
        self.corners: dict[str, list[int]] = {name: [] for name in TABLES}
        self.sizes: list[int] = []
        self.edges: list[tuple[int, int]] = []
        self.statements = Statements()
        self.points: list[int] = []
        self.comments: list[str] = []
        self.polypaint: list[str] = []
        self.unknown: dict[str, None] = {}

    def add(self, line: str) -> None:
        code, is_comment, comment = line.partition("#")
        keyword, *words = code.split() or [""]
        if is_comment and keyword not in _STATEMENTS:
            paint = _POLYPAINT.fullmatch(comment := decode(comment.encode(errors="surrogateescape")).strip())
            (self.polypaint if paint else self.comments).append(paint[1] if paint else comment)
        if keyword in self.tables:
            if len(words) < (1 if keyword == "vt" else 3):
                raise ValueError("too few values")
            self.tables[keyword].append([float(word.replace(",", ".")) for word in words])
        elif keyword == "f":
            if len(words) < 3:
                raise ValueError("a face needs three corners")
            self.sizes.append(len(words))
            for word in words:
                for table, index in zip(TABLES, word.split("/"), strict=False):
                    if index or table == "v":
                        self.corners[table].append(self._index(table, index))
        elif keyword == "l":
            ends = [self._index("v", word.partition("/")[0]) for word in words]
            self.edges += itertools.pairwise(ends)
            self.unknown |= {"the texture coordinates of lines": None} if "/" in code else {}
        elif keyword == "p":
            self.points += [self._index("v", word.partition("/")[0]) for word in words]
        elif keyword in _STATEMENTS:
            self.statements.append((len(self.sizes), line.strip()))
            if self.edges or self.points:
                self.unknown["which group and material each line and point belongs to"] = None
        elif keyword.strip("\0\x1a"):
            self.unknown[f"OBJ's {keyword[:20]!r} lines"] = None

    def _index(self, table: str, word: str) -> int:
        index = int(word)
        if abs(index) > 1 << 53:
            raise ValueError(f"index {index} is out of range")
        return index - 1 if index >= 0 else index + len(self.tables[table])

    def table(self, name: str, width: int, fill: float) -> Floats:
        rows = self.tables[name]
        return np.array([row if len(row) == width else (row + [fill] * width)[:width] for row in rows]).reshape(
            -1, width
        )

    def at_corners(self, name: str, width: int) -> Floats | None:
        """Texture coordinates or normals for every corner of every face, if each has one."""
        indices = np.array(self.corners[name], dtype=np.int64)
        if (
            len(indices)
            and len(indices) == len(self.corners["v"])
            and 0 <= indices.min() <= indices.max() < len(self.tables[name])
        ):
            return self.table(name, width, 0.0)[indices]
        return None


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud | Unread]:
    contents, held = _Contents(), ""
    with open_utf8(path) as stream:
        lines = stream.read().splitlines()
    for number, raw in enumerate(lines, 1):
        line, held = held + raw.decode(errors="surrogateescape"), ""  # Names must match those in other files.
        if line.endswith("\\") and "#" not in line and number < len(lines):
            held = line[:-1] + " "
            continue
        try:
            contents.add(line)
        except ValueError as error:
            raise FormatError(f"line {number}: cannot read {line[:60]!r}: {error}") from error
    if not contents.tables["v"] and (contents.unknown or not contents.comments):
        raise FormatError("found no vertices, so this is not an OBJ file")
    contents.statements.folder = path.resolve().parent
    cloud = _vertices(contents)
    yield from _attach_faces(cloud, contents)
    yield from _attach_the_rest(cloud, contents)
    yield cloud


def _vertices(contents: _Contents) -> PointCloud:
    width = min(max(map(len, contents.tables["v"]), default=3), 7)
    table = contents.table("v", width, math.nan)
    cloud = PointCloud(table[:, :3])
    if width in (4, 5):
        cloud.attributes |= zip(("w", "column_4"), np.nan_to_num(table[:, 3:], nan=1).T.copy(), strict=False)
    if width >= 6:  # A vertex without a colour is white.
        white = 255 if np.nanmax(table[:, 3:], initial=0) > 1.5 else 1
        cloud.colors = on_their_scale(np.nan_to_num(table[:, 3:], nan=white))
    paint = np.frombuffer(bytes.fromhex("".join(contents.polypaint)), np.uint8).reshape(-1, 4)
    if len(paint) == len(cloud) > 0 and (width < 6 or np.allclose(table[:, 3:6] * 255, paint[:, 1:], atol=0.5)):
        cloud.colors, cloud.metadata["obj_polypaint"] = paint[:, 1:].copy(), True
        cloud.attributes |= {"mask": paint[:, 0].copy()} if (paint[:, 0] != 255).any() else {}
    return cloud


def _attach_faces(cloud: PointCloud, contents: _Contents) -> Iterator[Unread]:
    corners = check_indices(np.array(contents.corners["v"], dtype=np.int64), len(cloud), "face", first=1)
    sizes, attributes = np.array(contents.sizes, dtype=np.int64), dict[str, Any]()
    if (texture := contents.at_corners("vt", 3)) is not None:
        attributes["texcoord"] = Ragged(2 * sizes, texture[:, :2].ravel())
        attributes |= {"texcoord_w": Ragged(sizes, texture[:, 2].copy())} if texture[:, 2].any() else {}
        if len(set(contents.corners["vt"])) < len(contents.tables["vt"]):
            yield Unread("texture coordinates that no face uses")
    elif contents.tables["vt"]:
        yield Unread("texture coordinates that only some faces use")
    normals = contents.at_corners("vn", 3)
    if len(contents.tables["vn"]) == len(cloud) > 0 and contents.corners["vn"] in ([], contents.corners["v"]):
        cloud.normals = contents.table("vn", 3, 0.0)
    elif normals is not None:
        cloud.normals = np.full_like(cloud.points, math.nan)
        cloud.normals[corners] = normals
        if not np.array_equal(cloud.normals[corners], normals, equal_nan=True):
            cloud.normals, attributes["corner_normals"] = None, Ragged(3 * sizes, normals.ravel())
        if len(set(contents.corners["vn"])) < len(contents.tables["vn"]):
            yield Unread("normals that no face uses")
    elif contents.tables["vn"]:
        yield Unread("normals that only some faces use")
    attach_polygons(cloud, Ragged(sizes, corners), attributes)


def _attach_the_rest(cloud: PointCloud, contents: _Contents) -> Iterator[Unread]:
    if contents.edges:
        cloud.metadata["edges"] = check_indices(np.array(contents.edges), len(cloud), "line", first=1)
    if contents.points:
        rows = check_indices(np.array(contents.points), len(cloud), "point", first=1)
        cloud.metadata["obj_points"] = (np.bincount(rows, minlength=len(cloud)) > 0).view(ByRow)
    extras = {"obj_statements": contents.statements, "comments": contents.comments[:_MOST_COMMENTS]}
    cloud.metadata |= {key: value for key, value in extras.items() if value}
    yield from map(Unread, contents.unknown)
    if len(contents.comments) > _MOST_COMMENTS:
        yield Unread(f"the comments after the first {_MOST_COMMENTS:,}")
    if contents.polypaint and "obj_polypaint" not in cloud.metadata:
        yield Unread("ZBrush's colors, which do not fit the vertices")
    for name, widest in (("v", 7), ("vt", 3), ("vn", 3)):
        if max(map(len, contents.tables[name]), default=0) > widest:
            yield Unread(f"the values after the first {widest} in the {name!r} lines")
