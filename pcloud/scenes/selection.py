"""Choosing rows by place or by value. A condition is parsed, and never evaluated as code."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcloud.base.arrays import Array, Bools, Floats
from pcloud.base.errors import ArgumentError
from pcloud.core.cloud import PointCloud

Test = Callable[[PointCloud], Bools]

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_CONDITION = re.compile(r"\s*([^<>=!]*[^<>=!\s])\s*(<=|>=|==|!=|<|>|=)\s*([^<>=!\s][^<>=!]*?)\s*")
_COLUMNS = {"points": ("x", "y", "z"), "normals": ("nx", "ny", "nz"), "colors": ("red", "green", "blue")}


def in_box(corners: Floats) -> Test:
    """(2, d) low and high corner. With fewer axes than the cloud's, the others are free."""
    if not (corners[0] <= corners[1]).all():
        raise ArgumentError("a box is its low corner and then its high one: XMIN,YMIN,ZMIN,XMAX,YMAX,ZMAX")

    def test(cloud: PointCloud) -> Bools:
        points = _first_axes(cloud, corners.shape[1], "this box")
        sides = zip(points.T, *corners.tolist(), strict=True)
        return np.all([_meets(values, ">=", low) & _meets(values, "<=", high) for values, low, high in sides], axis=0)

    return test


def in_polygon(corners: Floats) -> Test:
    """In plan, by the even-odd rule. Polygons that share an edge share no point."""
    if len(corners) < 3 or not np.isfinite(corners).all():
        raise ArgumentError("a polygon needs at least three corners, each with a finite x and y")

    def test(cloud: PointCloud) -> Bools:
        plan, is_inside = _first_axes(cloud, 2, "a polygon"), np.zeros(len(cloud), dtype=bool)
        rows = np.flatnonzero(((plan >= corners.min(axis=0)) & (plan <= corners.max(axis=0))).all(axis=1))
        rows = rows[np.argsort(plan[rows, 1])]
        x, y = plan[rows].T.copy()
        for ends in zip(corners, np.roll(corners, 1, axis=0), strict=True):
            low, high = sorted(ends, key=operator.itemgetter(1))
            level = slice(*np.searchsorted(y, [low[1], high[1]]))
            is_inside[rows[level]] ^= (x[level] - low[0]) * (high[1] - low[1]) < (y[level] - low[1]) * (
                high[0] - low[0]
            )
        return is_inside

    return test


def in_slab(plane: Floats, low: float, high: float) -> Test:
    """Between two signed distances from the plane ax + by + cz + d = 0."""
    if not (np.isfinite(plane).all() and plane[:3].any() and low <= high):
        raise ArgumentError("a slab is a plane, and then the least and the greatest distance from it: A,B,C,D,LOW,HIGH")
    plane = plane / np.linalg.norm(plane[:3])

    def test(cloud: PointCloud) -> Bools:
        with np.errstate(invalid="ignore"):
            distances = _first_axes(cloud, 3, "a slab") @ plane[:3] + plane[3]
        return (distances >= low) & (distances <= high)

    return test


@dataclass(frozen=True)
class Condition:
    """Such as ``classification=2,9`` or ``z<1.5``. A value that is NaN meets none."""

    name: str
    comparison: str
    words: list[str]

    def __call__(self, cloud: PointCloud, /) -> Bools:
        values = _column(cloud, self.name)
        wanted = [self._value(word, values) for word in self.words]
        if self.comparison in _COMPARISONS:
            return _meets(values, self.comparison, wanted[0])
        is_equal = np.any([_equals(values, one) for one in wanted], axis=0)
        return ~is_equal & (values == values) if self.comparison == "!=" else is_equal

    def _value(self, word: str, values: Array) -> Any:
        """A Python number takes the column's precision, so that 0.1 equals a float32 of 0.1."""
        if values.dtype.kind in "US":
            return word.encode() if values.dtype.kind == "S" else word
        word = {"true": "1", "false": "0"}.get(word.lower(), word)
        try:
            return int(word) if re.fullmatch(r"[-+]?\d{1,19}", word) and values.dtype.kind != "b" else float(word)
        except ValueError:
            raise ArgumentError(f"{self.name} holds numbers, and {word!r} is none") from None


def parse_condition(text: str) -> Condition:
    found = _CONDITION.fullmatch(text)
    if not found or (found[2] in _COMPARISONS and "," in found[3]):
        forms = "NAME=A, NAME=A,B, NAME!=A, or NAME<A with any of < <= > >="
        raise ArgumentError(f"a condition is {forms}, not {text!r}; for several, repeat --where")
    return Condition(found[1], found[2], [word.strip() for word in found[3].split(",")])


def _equals(values: Array, wanted: Any) -> Bools:
    """As written in decimals: 0.3 is also a float32 of 0.3 that was widened, and a LAS file's 3 times 0.1."""
    if values.dtype != np.float64 or not abs(wanted) < 1e38:
        return values == wanted
    single = float(np.float32(wanted)) if float(str(np.float32(wanted))) == wanted else wanted
    return (np.abs(values - wanted) <= 1e-15 * abs(wanted)) | (values == single)


def _meets(values: Array, comparison: str, limit: Any) -> Bools:
    return np.where(_equals(values, limit), "=" in comparison, _COMPARISONS[comparison](values, limit))


def _column(cloud: PointCloud, name: str) -> Array:
    columns: dict[str, Array] = {}
    for field, names in _COLUMNS.items():
        table = getattr(cloud, field)
        columns |= {} if table is None else dict(zip(names, table.T, strict=False))
    for attribute, values in cloud.attributes.items():
        parts = enumerate(values.T) if values.ndim == 2 else ()
        columns |= {attribute: values} if values.ndim == 1 else {f"{attribute}[{at}]": one for at, one in parts}
    if name not in columns:
        raise ArgumentError(f"there is no {name!r} to select by; there are {', '.join(columns)}")
    return columns[name]


def _first_axes(cloud: PointCloud, count: int, purpose: str) -> Floats:
    if (dim := cloud.points.shape[1]) < count:
        raise ArgumentError(f"{purpose} needs points in {count} dimensions, but these have {dim}")
    return cloud.points[:, :count]
