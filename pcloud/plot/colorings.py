"""What a cloud can be coloured by, and a still picture of any of those."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Array, Floats, unit_rows
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud
from pcloud.core.colors import convert_colors
from pcloud.core.meshes import has_surface
from pcloud.plot import points
from pcloud.plot.camera import Camera
from pcloud.plot.canvas import draw_colored, new_axes
from pcloud.plot.deviations import deviation_map
from pcloud.plot.palettes import FRONT, LABEL_COLORS, Scale, label_colors, plain_scale, scale_between, signed_scale
from pcloud.terrain.classes import CLASS_NAMES

#: The attributes that the commands write, which are shown unasked.
_RESULTS = ("deviation", "distance", "cluster", "plane", "dimension", "clean")
_LABELS = ("cluster", "plane", "dimension", "clean", "classification")
_CLEAN_WORDS = ("kept", "stray", "missing return", "NaN", "thinned", "withheld")
_MOST_COLUMNS = 4


class Coloring(NamedTuple):
    kind: str  # "numbers", "labels", "colors", "normals" or "shading"
    values: Any  # by row; None for the normals of a mesh that has only its faces'
    words: dict[int, str] | None = None  # for labels that are not just their numbers
    is_signed: bool = False
    tolerance: float | None = None
    limits: tuple[float, float] | None = None

    @property
    def scale(self) -> Scale:
        usual = signed_scale(self.values, self.tolerance) if self.is_signed else plain_scale(self.values)
        if self.limits is None:
            return usual
        is_centred = self.limits[0] == -self.limits[1]  # Or the neutral colour would stand for a deviation.
        return scale_between(usual.colormap if is_centred else "viridis", self.values, *self.limits)

    def colors(self) -> Floats:
        """(n, 3); or for shading, the one colour that is to be lit."""
        if self.kind == "numbers":
            return self.scale.colors(self.values)
        if self.kind == "labels":
            return label_colors(self.values)
        if self.kind == "colors":
            return convert_colors(self.values[:, :3], np.float64)
        if self.kind == "normals":
            return np.nan_to_num(0.5 + 0.5 * unit_rows(self.values))
        return np.array(FRONT)


def list_colorings(cloud: PointCloud) -> dict[str, Coloring]:
    """By name. An attribute wins over a built-in one of the same name."""
    found, dim = {}, cloud.points.shape[1]
    if cloud.colors is not None:
        found["colors"] = Coloring("colors", cloud.colors)
    if dim == 3 and (cloud.normals is not None or has_surface(cloud)):
        found |= {kind: Coloring(kind, cloud.normals) for kind in ("shading", "normals")}
    found["height"] = Coloring("numbers", cloud.points[:, min(dim, 3) - 1])
    for name, values in cloud.attributes.items():
        found |= of_attribute(name, values)
    if ("las_header" in cloud.metadata or "withheld" in cloud.attributes) and _are_classes(
        cloud.attributes.get("classification")
    ):
        codes, labels = np.unique(cloud.attributes["classification"].astype(np.int64), return_inverse=True)
        words = [f"{code} {CLASS_NAMES.get(code, '')}".strip() if code >= 0 else "none" for code in codes.tolist()]
        found["classification"] = Coloring("labels", labels, dict(enumerate(words)))
    return found


def _are_classes(values: Array | None) -> bool:
    return values is not None and values.ndim == 1 and values.dtype.kind in "iu"


def within(coloring: Coloring, name: str, limits: tuple[float, float] | None) -> Coloring:
    """With these ends of its scale."""
    if limits is None:
        return coloring
    if np.shape(limits) != (2,) or not -np.inf < limits[0] < limits[1] < np.inf:
        raise ArgumentError(f"a range is a low and then a high number, not {limits}")
    if coloring.kind != "numbers":
        raise ArgumentError(
            f"a range is for a colour scale, and {name!r} is shown without one; choose another with color= or --color"
        )
    return coloring._replace(limits=limits)


def of_attribute(name: str, values: Array) -> Iterator[tuple[str, Coloring]]:
    if values.ndim == 2 and values.shape[1] <= _MOST_COLUMNS:
        for number, column in enumerate(values.T):
            yield from of_attribute(f"{name}[{number}]", column)
    elif values.ndim == 1 and values.dtype.kind in "US":
        words, labels = np.unique(values, return_inverse=True)
        yield name, Coloring("labels", labels, dict(enumerate(map(str, words))))
    elif values.ndim == 1 and values.dtype.kind in "biuf":
        kinds = np.unique(values) if values.dtype.kind != "f" else None
        if kinds is None or (len(kinds) > LABEL_COLORS and name not in _LABELS):
            yield name, Coloring("numbers", values.astype(np.float64), is_signed=name == "deviation")
        elif name == "clean" and set(kinds.tolist()) <= set(range(len(_CLEAN_WORDS))):
            labels = np.where(values == 0, -1, values.astype(np.int64))
            yield name, Coloring("labels", labels, dict(enumerate(_CLEAN_WORDS)) | {-1: _CLEAN_WORDS[0]})
        elif (kinds.max(initial=0) < LABEL_COLORS and kinds.min(initial=0) >= -1) or len(kinds) > LABEL_COLORS:
            yield name, Coloring("labels", values.astype(np.int64))
        else:  # Numbered anew, so that no two share a colour.
            yield name, Coloring("labels", np.searchsorted(kinds, values), dict(enumerate(map(str, kinds.tolist()))))


def choose_coloring(found: dict[str, Coloring], name: str | None) -> str:
    if name is None:
        is_blank = "colors" in found and not np.ptp(found["colors"].values, axis=0).any()
        return next(one for one in (*_RESULTS, *["colors"] * (not is_blank), "shading", "height") if one in found)
    name = "colors" if name in ("colours", "rgb") and name not in found else name
    if name not in found:
        raise ArgumentError(f"color must be one of {', '.join(map(repr, found))}, not {name!r}")
    return name


def draw_coloring(
    cloud: PointCloud, name: str | None, camera: Camera, ax: Any, limits: tuple[float, float] | None = None
) -> None:
    found = list_colorings(cloud)
    name = choose_coloring(found, name)
    kind, values, words, is_signed, *_ = coloring = within(found[name], name, limits)
    if limits is not None:
        draw_colored(new_axes(ax), camera, cloud, values, coloring.scale.colors)
        coloring.scale.add_bar(ax, name)
    elif kind in ("normals", "shading"):
        (points.normals if kind == "normals" else points.shaded)(cloud, camera=camera, ax=ax)
    elif kind == "colors":
        draw_colored(new_axes(ax), camera, cloud, coloring.colors(), lambda colors: colors)
    elif is_signed:
        deviation_map(cloud, values, camera=camera, ax=ax)
    else:
        names = words and [word for label, word in words.items() if label >= 0]
        points.values(cloud, values, label=name, names=names or None, camera=camera, ax=ax)
