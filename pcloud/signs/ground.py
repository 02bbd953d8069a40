"""Finding the ground, and the sheets above it whose side is plain. Up is positive z.

Ground is a height field with nothing above or below it. A closed object has no such part: whatever is on its top
has its bottom underneath.
"""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats
from pcloud.signs.propagation import SMALL
from pcloud.signs.sample import nearest_in_sample
from pcloud.signs.sheets import Probes, Sheets
from pcloud.signs.sums import AREA, COUNT, Shapes

#: A sheet this upright has no overhang to speak of. One side of an object, seen at a slant, has more.
#: A sheet whose mean normal has this z may have more too, from things that stand on it.
_HEIGHT_FIELD, _MAINLY_LEVEL = 0.95, 0.7
#: The mean z of a sheet's normals, below which it is a wall.
_WALL = 0.15
#: The uprightness of a thing that was seen from above.
_TOP = 0.4
#: A floor has normals with this z, and this share of the probes.
_FLOOR, _FLOOR_SHARE = 0.97, 0.12
#: There is ground if open height fields make up this share of all that is not wall, and this share of everything.
_OF_THE_LEVEL, _OF_ALL = 0.4, 0.03
#: A sheet lies in the open if this share of it does.
_PARTLY = 0.15
#: A sheet whose mean normal is this short, and whose flux is this share of its radius, wraps around a pole or a ball.
_WRAPPED, _ROUND = 0.3, 0.1
#: The probes that make up one column.
_COLUMN = 8


class Pins(NamedTuple):
    """For each sheet, a sign or 0."""

    binding: Floats  # whatever its links say
    advised: Floats  # unless a clean crease says otherwise
    middle: Floats | None  # of the scene, which a lone wall faces


def pin_to_ground(sheets: Sheets, shapes: Shapes, is_thin: Bools, scanner: Floats | None) -> Pins | None:
    """None if there is no ground. A scanner that was located amid the points stood on ground, even under a ceiling."""
    probes, areas = sheets.probes, sheets.sums[:, AREA]
    is_large, up = (sheets.sums[:, COUNT] >= SMALL) & ~is_thin, np.sign(shapes.uprightness)
    is_field = (np.abs(shapes.uprightness) > _HEIGHT_FIELD) & (shapes.levels > _WALL)
    is_field = (is_field | (np.abs(shapes.normals[:, 2]) > _MAINLY_LEVEL)) & is_large
    has_above, has_below = _cover(probes)
    parts = True, ~has_above, ~has_below, ~has_above & ~has_below
    whole, on_top, lowest, alone = (np.bincount(probes.sheets, probes.areas * part, len(areas)) for part in parts)

    if scanner is not None and _has_floor(probes, scanner):
        toward = np.sign(shapes.facing(scanner)) * is_large
        is_below = shapes.centres[:, 2] < scanner[2]
        return Pins(up * (is_field & is_below & (lowest >= _PARTLY * whole)), toward, scanner)
    is_enough = alone[is_field].sum() > _OF_THE_LEVEL * whole.sum()
    if not (is_enough and areas @ (shapes.levels * is_field) > _OF_ALL * areas.sum()):
        return None
    binding = np.where(is_field & (on_top >= _PARTLY * whole), up, _wrapping(shapes) * is_large)
    advised = np.zeros(len(areas))
    if scanner is not None:  # Its height was misjudged, but for walls its place in plan is enough.
        advised = np.sign(shapes.facing(scanner)) * (is_large & (shapes.levels < _WALL))
    return Pins(binding, advised, np.average(shapes.centres, axis=0, weights=areas))


def sides_of_things(shapes: Shapes) -> Floats:
    """For what stands on the ground: up if it is mainly a top, as a tree's crown is; out if it wraps; else 0."""
    is_top = (np.abs(shapes.uprightness) > _TOP) & (shapes.levels > 2 * _WALL)
    return np.where(is_top, np.sign(shapes.uprightness), _wrapping(shapes))


def _wrapping(shapes: Shapes) -> Floats:
    is_closed = np.linalg.norm(shapes.normals, axis=1) < _WRAPPED
    return np.sign(shapes.fluxes) * (is_closed & (np.abs(shapes.fluxes) > _ROUND * shapes.radii))


def _has_floor(probes: Probes, scanner: Floats) -> bool:
    """Without one, an object that is merely denser at one end could pass for a room."""
    is_floor = (np.abs(probes.normals[:, 2]) > _FLOOR) & (probes.places[:, 2] < scanner[2])
    return bool(is_floor.sum() > _FLOOR_SHARE * len(is_floor))


def _cover(probes: Probes) -> tuple[Bools, Bools]:
    """Whether each probe has another surface above it, and below it, among those that are nearest in plan."""
    if len(probes.places) <= _COLUMN:
        return np.zeros(len(probes.places), dtype=bool), np.zeros(len(probes.places), dtype=bool)
    apart, rows = nearest_in_sample(probes.places[:, :2], probes.places[:, :2], _COLUMN + 1)
    heights = np.einsum(
        "nkd,nd->nk", probes.places[rows] - probes.places[:, None], probes.normals / probes.normals[:, 2:]
    )
    slack = (0.3 * probes.radii[:, None] + 0.25 * apart) / np.abs(probes.normals[:, 2:])
    return (heights > slack).any(axis=1), (heights < -slack).any(axis=1)
