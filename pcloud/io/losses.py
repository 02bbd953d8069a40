"""Keeping account of what a format cannot hold, so that the user is told."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pcloud.base.arrays import Array
from pcloud.base.errors import ArgumentError, PcloudWarning
from pcloud.core.cloud import PointCloud
from pcloud.core.colors import convert_colors, survives_as
from pcloud.core.column_names import unique_name
from pcloud.io.catalog import meaning_of

#: How to name an entry of the metadata that is lost: by some words, by a function of its value, or not at all,
#: if it only guides pcloud or goes with another entry.
Meaning: TypeAlias = str | Callable[[Any], Iterable[str]] | None


def each_named(kind: str) -> Meaning:
    return lambda tables: [f"{kind} {name!r}" for name in tables]


#: The entries that any format may have.
_SHARED: dict[str, Meaning] = {
    "viewpoint": "the scanner position",
    "height": "the grid's width and height",
    "comments": "comments",
    "polygons": "polygons (as other than triangles)",
    "edges": "edges",
    "crs": "the coordinate system",
    "face_attributes": each_named("face attribute"),
    "left_in_file": list,
    "use_withheld": None,
    "width": None,
    "from_own_frame": None,
    "normals_follow_winding": None,
    "intensity_range": None,
}


class Losses:
    """What one write leaves out or changes. ``in_place`` says that it goes over its own input."""

    def __init__(self, *, in_place: bool = False) -> None:
        self._notes: dict[str, tuple[float, Callable[[float, float], float]] | None] = {}
        self._remarks: dict[str, None] = {}
        self._in_place = in_place

    @property
    def notes(self) -> list[str]:
        return [note if amount is None else note.format(amount[0]) for note, amount in self._notes.items()]

    def add(self, note: str) -> None:
        self._notes.setdefault(note)

    def add_amount(self, template: str, amount: float, combine: Callable[[float, float], float]) -> None:
        """A note with a number in its braces. Those of several chunks are combined into one."""
        before = self._notes.get(template)
        self._notes[template] = amount if before is None else combine(before[0], amount), combine

    def moved(self, shift: float) -> None:
        self.add_amount("the coordinates' precision (they move by up to {:.2g})", shift, max)

    def merge(self, other: "Losses") -> None:
        self._remarks |= other._remarks
        for note, amount in other._notes.items():
            if amount is None:
                self.add(note)
            else:
                self.add_amount(note, *amount)

    def mention(self, remark: str) -> None:
        """Something that the user should know, though nothing of the input is lost."""
        self._remarks[remark] = None

    def report(self, target: Path) -> None:
        """Warn; or refuse, where a warning would come too late. Call this before the rename, to keep the old file."""
        notes = self.notes[:40] + [f"{len(self.notes) - 40} more"] * (len(self.notes) > 40)
        loss = f"{target} does not keep: {'; '.join(notes)}"
        if notes and self._in_place:
            raise ArgumentError(f"{loss}. It is also the input, so it is left as it was; write to another file")
        if notes or self._remarks:
            remarks = [f"{'Also,' if notes else f'{target}:'} {'; '.join(self._remarks)}"] * bool(self._remarks)
            warnings.warn(". ".join([loss] * bool(notes) + remarks), PcloudWarning, stacklevel=4)

    def keep_only(self, cloud: PointCloud, *kept: str) -> None:
        """Note every part of the cloud, and every entry of its metadata, that is not named."""
        for part in ("normals", "colors", "faces"):
            if part not in kept and getattr(cloud, part) is not None and len(getattr(cloud, part)):
                self.add(part)
        for name in () if "attributes" in kept else cloud.attributes:
            self.add(f"attribute {name!r}")
        for key, value in cloud.metadata.items():
            if key in kept or (key == "polygons" and "faces" not in kept):
                continue
            meaning = _SHARED[key] if key in _SHARED else meaning_of(key, f"metadata {key!r}")
            for note in meaning(value) if callable(meaning) else [meaning] if meaning else []:
                self.add(note)

    def colors_as(self, colors: Array, dtype: type[np.generic]) -> Array:
        if not survives_as(colors, dtype):
            self.add(f"the colors' precision beyond {8 * np.dtype(dtype).itemsize} bits")
        return convert_colors(colors, dtype)

    def float32_points(self, points: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            narrow = points.astype(np.float32)
            if (shift := np.nanmax(np.abs(narrow - points), initial=0)) > 0:
                self.moved(shift)
        return narrow

    def fit_columns(
        self,
        columns: Mapping[str, Any],
        taken: Iterable[str],
        convert: Callable[[Any], Any],
        clean: Callable[[str], str] | None = None,
    ) -> dict[str, Any]:
        """Give columns names that cannot break a header, and types by ``convert``, which gives None to refuse."""
        fitted: dict[str, Any] = {}
        for name, values in columns.items():
            if (converted := convert(values)) is None:
                self.add(f"attribute {name!r}")
                continue
            safe = unique_name((clean or safe_word)(name) or "unnamed", [*taken, *fitted])
            if safe != name:
                self.add(f"the name {name!r} (now {safe!r})")
            if isinstance(values, np.ndarray) and values.dtype != object:
                stored = converted if isinstance(converted, np.ndarray) else converted.values
                if stored.dtype.name != values.dtype.name:
                    self.add(
                        f"the type of {name!r} ({values.dtype.name} is now {stored.dtype.name}, with the same values)"
                    )
            fitted[safe] = converted
        return fitted


def safe_word(name: str) -> str:
    """Some readers search a header for its last keyword anywhere, so that must not occur either."""
    word = re.sub(r"[^!-~]", "_", name).replace("end_header", "end-header")
    return word[:200] if word.strip("_") else "unnamed"


def safe_comments(comments: Iterable[str]) -> list[str]:
    """Lines without control characters, short enough for the fixed buffers of C readers."""
    lines = (line for comment in comments for line in str(comment).splitlines() or [""])
    escaped = (re.sub(r"[\0-\x08\x0a-\x1f\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], line) for line in lines)
    texts = (line.replace("end_header", "end header") for line in escaped)
    return [text[start : start + 900] for text in texts for start in range(0, max(len(text), 1), 900)]


def exactly_as(values: Array, codes: str) -> Array | None:
    """The values in their own type if it is among the type codes, else in the first that changes none."""
    if values.dtype.kind not in "biuf":
        return None
    types = [np.dtype(code) for code in codes.split()]
    own = values.dtype.newbyteorder("=")
    roomy = [
        dtype for dtype in types if (dtype.kind == "f" or own.kind != "f") and dtype.itemsize >= min(own.itemsize, 4)
    ]
    for dtype in [own] if own in types else roomy:
        with np.errstate(all="ignore"):
            converted = values.astype(dtype, copy=False)
            if (
                np.array_equal(converted.astype(own), values, equal_nan=True)
                and ((converted < 0) == (values < 0)).all()
            ):
                return converted
    return None
