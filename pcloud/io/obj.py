"""Wavefront OBJ. Mesh libraries split and reorder vertices by texture and material, so it is read here."""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from pcloud.base.arrays import Array, Floats, Ints
from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud
from pcloud.core.colors import convert_colors
from pcloud.core.polygons import Ragged
from pcloud.core.subset import Subset
from pcloud.io.columns import Selection
from pcloud.io.lines import decode, open_utf8
from pcloud.io.losses import Losses, safe_comments
from pcloud.io.polygons import attach_polygons, check_indices, polygons_of
from pcloud.io.text import write_rows

_STATEMENTS = ("mtllib", "usemtl", "o", "g", "s")
_TABLES = ("v", "vt", "vn")


class Statements(list[tuple[int, str]]):
    """The lines that name materials and groups, each with the number of the face that follows it."""

    def for_subset(self, subset: Subset) -> "Statements | None":
        if not subset.links:
            return None
        faces = np.searchsorted(subset.faces.sources, [face for face, _ in self]).tolist()
        return Statements((face, line) for face, (_, line) in zip(faces, self, strict=True))


class _Contents:
    def __init__(self) -> None:
        self.tables: dict[str, list[list[float]]] = {name: [] for name in _TABLES}
        self.corners: dict[str, list[int]] = {name: [] for name in _TABLES}
        self.sizes: list[int] = []
        self.edges: list[tuple[int, int]] = []
        self.statements = Statements()
        self.comments: list[str] = []
        self.unknown: dict[str, None] = {}

    def add(self, line: str) -> None:
        keyword, *words = line.partition("#")[0].split() or [""]
        if keyword in self.tables:
            if len(words) < (1 if keyword == "vt" else 3):
                raise ValueError("too few values")
            self.tables[keyword].append([float(word.replace(",", ".")) for word in words])
        elif keyword == "f":
            if len(words) < 3:
                raise ValueError("a face needs three corners")
            self.sizes.append(len(words))
            for word in words:
                for table, index in zip(_TABLES, word.split("/"), strict=False):
                    if index or table == "v":
                        self.corners[table].append(self._index(table, index))
        elif keyword == "l":
            ends = [self._index("v", word.partition("/")[0]) for word in words]
            self.edges += itertools.pairwise(ends)
        elif keyword in _STATEMENTS:
            self.statements.append((len(self.sizes), line.strip()))
        elif keyword and keyword != "p":
            self.unknown[keyword[:20]] = None
        elif line.lstrip().startswith("#") and not self.tables["v"]:
            self.comments.append(line.strip()[1:].strip())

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


def blocks(path: Path, selection: Selection, size: int | None) -> Iterator[PointCloud]:
    contents, held = _Contents(), ""
    with open_utf8(path) as stream:
        lines = stream.read().splitlines()
    for number, raw in enumerate(lines, 1):
        line, held = held + decode(raw), ""
        if line.endswith("\\") and "#" not in line and number < len(lines):
            held = line[:-1] + " "
            continue
        try:
            contents.add(line)
        except ValueError as error:
            raise FormatError(f"line {number}: cannot read {line[:60]!r}: {error}") from error
    if not contents.tables["v"] and (contents.unknown or not contents.comments):
        raise FormatError("found no vertices, so this is not an OBJ file")
    yield _to_cloud(contents)


def _to_cloud(contents: _Contents) -> PointCloud:
    width = min(max(map(len, contents.tables["v"]), default=3), 7)
    table = contents.table("v", width, 1.0)
    cloud = PointCloud(table[:, :3], colors=table[:, 3:].copy() if width >= 6 else None)
    if width in (4, 5):
        cloud.attributes |= zip(("w", "column_4"), table[:, 3:].T.copy(), strict=False)
    corners = check_indices(np.array(contents.corners["v"], dtype=np.int64), len(cloud), "face", first=1)
    sizes, attributes = np.array(contents.sizes, dtype=np.int64), dict[str, Any]()
    unread = [f"OBJ's {keyword!r} lines" for keyword in contents.unknown]
    if (texture := contents.at_corners("vt", 2)) is not None:
        attributes["texcoord"] = Ragged(2 * sizes, texture.ravel())
    elif contents.tables["vt"]:
        unread.append("texture coordinates that only some faces use")
    normals = contents.at_corners("vn", 3)
    if len(contents.tables["vn"]) == len(cloud) > 0 and contents.corners["vn"] in ([], contents.corners["v"]):
        cloud.normals = contents.table("vn", 3, 0.0)
    elif normals is not None:
        cloud.normals = np.full_like(cloud.points, math.nan)
        cloud.normals[corners] = normals
        if not np.array_equal(cloud.normals[corners], normals, equal_nan=True):
            cloud.normals, attributes["corner_normals"] = None, Ragged(3 * sizes, normals.ravel())
    elif contents.tables["vn"]:
        unread.append("normals that only some faces use")
    attach_polygons(cloud, Ragged(sizes, corners), attributes)
    if contents.edges:
        cloud.metadata["edges"] = check_indices(np.array(contents.edges), len(cloud), "line", first=1)
    extras = {"obj_statements": contents.statements, "comments": contents.comments, "left_in_file": unread}
    cloud.metadata |= {key: value for key, value in extras.items() if value}
    return cloud


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses) -> None:
    polygons, attributes = polygons_of(cloud)
    tables = {
        "vt": _corner_table(attributes, "texcoord", polygons, 2),
        "vn": _corner_table(attributes, "corner_normals", polygons, 3),
    }
    cloud = cloud.replace(metadata={**cloud.metadata, "face_attributes": attributes})
    losses.keep_only(cloud, "normals", "colors", "faces", "polygons", "edges", "comments", "obj_statements")
    comments = safe_comments(cloud.metadata.get("comments", [])) or ([] if len(cloud) else ["no vertices"])
    stream.write("".join(f"# {line.rstrip(chr(92))}\n" for line in comments).encode())
    statements = [(face, re.sub(r"[\r\n]|\\$", " ", line)) for face, line in cloud.metadata.get("obj_statements", [])]
    columns = list(cloud.points.T)
    if cloud.colors is not None:
        columns += list(convert_colors(cloud.colors[:, :3], np.float64).T)
        if cloud.colors.shape[1] == 4:
            losses.add("alpha")
    write_rows(stream, columns, prefix="v ")
    indices = {"v": polygons.values}
    if cloud.normals is not None:
        tables["vn"] = cloud.normals, polygons.values
    for name, table in tables.items():
        if table is not None:
            write_rows(stream, list(table[0].T), prefix=f"{name} ")
            indices[name] = table[1]
    _write_faces(stream, polygons.sizes, indices, statements)
    if "edges" in cloud.metadata:
        write_rows(stream, list(np.asarray(cloud.metadata["edges"]).T + 1), prefix="l ")


def _corner_table(attributes: dict[str, Any], name: str, polygons: Ragged, width: int) -> tuple[Array, Ints] | None:
    """Take a face attribute that has values for each corner, as its distinct rows and their numbers."""
    column = attributes.get(name)
    if not isinstance(column, Ragged) or not np.array_equal(column.sizes, width * polygons.sizes):
        return None
    rows, numbers = np.unique(attributes.pop(name).values.reshape(-1, width), axis=0, return_inverse=True)
    return rows, numbers.ravel()


def _write_faces(stream: IO[bytes], sizes: Ints, indices: dict[str, Ints], statements: list[tuple[int, str]]) -> None:
    pattern = "/".join("{}" if name in indices else "" for name in _TABLES).rstrip("/")
    corners = list(map(pattern.format, *((indices[name] + 1).tolist() for name in _TABLES if name in indices)))
    ends = np.cumsum(sizes).tolist()
    lines = ["f " + " ".join(corners[start:end]) for start, end in zip([0, *ends], ends, strict=False)] + [""]
    for face, statement in reversed(statements):
        lines[min(face, len(sizes))] = f"{statement}\n{lines[min(face, len(sizes))]}"
    stream.write("\n".join(lines).encode())
