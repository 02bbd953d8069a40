"""Choosing the side of every sheet, from the best evidence that there is."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats
from pcloud.signs.ground import Pins, pin_to_ground, sides_of_things
from pcloud.signs.orientation import Evidence
from pcloud.signs.propagation import ACROSS, BENT, SMALL, Merger, Votes, joined_votes, merge_patches
from pcloud.signs.scanner import Sampling, locate_scanner
from pcloud.signs.sheets import ROLES, Sheets
from pcloud.signs.sums import (
    AGREEMENT,
    AREA,
    COUNT,
    Shapes,
    is_level,
    is_open_ground,
    merged_sums,
    outward_signs,
    shapes_of,
)
from pcloud.signs.thin_walls import are_thin_walls

#: A cloud's own normals are believed if this much more of them agree with their piece than disagree.
_CONSISTENT = 0.5
#: The weight of a pin that only advises, in roots of a sheet's points: less than a clean crease along one side.
_ADVICE, _BINDING = 0.1, 1e12
#: The two faces of a thin wall have centres and radii within this share of their radius.
_TWINS = 0.25
#: What else lies side by side was scanned twice, if nothing else tells. This weight is in roots of the points too.
_LAST_RESORT = 0.05
#: A lone wall has a mean normal this long, and this little z. A lone piece whose mean z passes that faces up.
_FLAT, _STEEP = 0.9, 0.25
#: The side is a guess if open pieces, whose mean normal is longer than this, hold this share of the area.
_OPEN, _MUCH = 0.35, 0.25


class Clues(NamedTuple):
    """What "auto" knows beside the sheets."""

    has_normals: bool  # whose agreement is among the sums
    is_scanner: bool  # at the origin
    sampling: Sampling | None


def choose_sides(sheets: Sheets, kind: str, clues: Clues, origin: Floats) -> tuple[Floats, Evidence]:
    """For each label, 1 or -1. Under "scanner" they mean nothing, since each point faces that by itself."""
    shapes = shapes_of(sheets.sums)
    is_wall = are_thin_walls(sheets.sums, shapes, may_be_ground=kind == "auto")
    signs, evidence = _sheet_signs(sheets, shapes, is_wall, kind, clues, origin)
    by_role = signs[:, None].repeat(ROLES, axis=1)
    if evidence.kind != "normals":
        by_role[is_wall, :2] = 1, -1
    if evidence.kind == "ground":  # Foliage has no surface to agree on, and was seen from the sky.
        by_role[:, 2:] = 1, -1
    return by_role.ravel(), evidence


def _sheet_signs(
    sheets: Sheets, shapes: Shapes, is_wall: Bools, kind: str, clues: Clues, origin: Floats
) -> tuple[Floats, Evidence]:
    votes = _judge_layers(sheets, shapes)
    pieces, sums = _pieces(sheets, votes)
    if kind == "auto" and clues.has_normals and _is_consistent(sums):
        advised = sheets.sums[:, AGREEMENT] / np.maximum(sheets.sums[:, COUNT], 1)
        return _pinned_signs(sheets, votes, Pins(np.zeros_like(advised), advised, None)), Evidence("normals")
    if kind == "auto" and clues.is_scanner:
        return np.ones(len(sheets.sums)), Evidence("scanner")
    if kind == "auto":
        scanner = None if (place := locate_scanner(clues.sampling)) is None else place - origin
        if (pins := pin_to_ground(sheets, shapes, is_wall, scanner)) is not None:
            return _pinned_signs(sheets, votes, _advise_things(sheets, votes, pins)), Evidence("ground")
    wholes = shapes_of(sums)
    signs = _inward_signs(wholes, sums) if kind == "inward" else outward_signs(wholes)
    is_open = (np.linalg.norm(wholes.normals, axis=1) > _OPEN) & ~is_level(wholes)
    is_open[pieces.wholes[is_wall]] = False
    is_guess = sums[is_open, AREA].sum() > _MUCH * sums[:, AREA].sum()
    return signs[pieces.wholes] * pieces.signs, Evidence("inward" if kind == "inward" else "outward", bool(is_guess))


def _judge_layers(sheets: Sheets, shapes: Shapes) -> Votes:
    """Two layers face away from each other if they are the faces of one wall, and the same way if they only overlap."""
    votes, (first, second) = sheets.votes, sheets.votes.ends.T
    apart = np.linalg.norm(shapes.centres[first] - shapes.centres[second], axis=1)
    smaller, larger = np.sort(shapes.radii[votes.ends], axis=1).T
    are_twins = (apart < _TWINS * larger) & (smaller > (1 - _TWINS) * larger)
    points = sheets.sums[votes.ends, COUNT].min(axis=1, initial=np.inf)
    only_overlap = (votes.kinds == ACROSS) & ~are_twins & (points >= SMALL)
    weakened = -np.sign(votes.values) * np.minimum(np.abs(votes.values), _LAST_RESORT * np.sqrt(points))
    return votes._replace(values=np.where(only_overlap, weakened, votes.values).astype(np.float32))


def _pieces(sheets: Sheets, votes: Votes) -> tuple[Merger, Floats]:
    merger = merge_patches(joined_votes([votes]), sheets.sums[:, COUNT].copy(), into_sheets=False)[0]
    return merger, merged_sums(sheets.sums, *merger)


def _advise_things(sheets: Sheets, votes: Votes, pins: Pins) -> Pins:
    """Join what is not pinned into things, and judge those by their shape. Their links to the ground may be few."""
    is_loose = ~pins.binding[votes.ends].any(axis=1)
    things, sums = _pieces(sheets, Votes(votes.ends[is_loose], votes.values[is_loose], votes.kinds[is_loose]))
    by_shape = sides_of_things(shapes_of(sums))[things.wholes] * things.signs
    return pins._replace(advised=np.where(pins.advised, pins.advised, by_shape))


def _is_consistent(sums: Floats) -> bool:
    """Random signs would agree with a piece by about the root of its points."""
    by_chance = np.sqrt(sums[:, COUNT])
    return bool(np.sum(np.abs(sums[:, AGREEMENT]) - by_chance) > _CONSISTENT * np.sum(sums[:, COUNT] - by_chance))


def _pinned_signs(sheets: Sheets, votes: Votes, pins: Pins) -> Floats:
    """The pins are votes with one more patch, whose side is known. Pieces that do not reach it go by their shape.

    In a scene, such a piece faces up if it can, and a lone wall faces the middle.
    """
    sizes = np.append(sheets.sums[:, COUNT], 0)
    weights = np.where(pins.binding, _BINDING * pins.binding, _ADVICE * pins.advised * np.sqrt(sizes[:-1]))
    pinned = np.flatnonzero(weights)
    ends = np.column_stack([pinned, np.full_like(pinned, len(weights))]).astype(np.int32)
    to_known = Votes(ends, weights[pinned].astype(np.float32), np.full(len(pinned), BENT, np.int8))
    wholes, signs, count = merge_patches(joined_votes([votes, to_known]), sizes, into_sheets=False)[0]
    shapes = shapes_of(merged_sums(sheets.sums, wholes[:-1], signs[:-1], count))
    sides, ups = outward_signs(shapes), shapes.normals[:, 2]
    if pins.middle is not None:
        is_wall = (np.linalg.norm(shapes.normals, axis=1) > _FLAT) & (np.abs(ups) <= _STEEP)
        sides = np.select(
            [is_wall, np.abs(ups) > _STEEP], [np.copysign(1, shapes.facing(pins.middle)), np.sign(ups)], sides
        )
    sides[wholes[-1]] = signs[-1]
    return (sides[wholes] * signs)[:-1]


def _inward_signs(shapes: Shapes, sums: Floats) -> Floats:
    """Into each piece. Open ground still faces up, and what stands within a far larger piece faces out into it."""
    if not len(sums):
        return np.empty(0)
    room = sums[:, AREA].argmax()
    apart = np.linalg.norm(shapes.centres - shapes.centres[room], axis=1)
    is_furniture = (apart < 1.2 * shapes.radii[room]) & (shapes.radii < 0.5 * shapes.radii[room])
    return outward_signs(shapes) * np.where(is_open_ground(shapes) | is_furniture, 1, -1)
