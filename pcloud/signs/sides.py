"""The side of every sheet and its confidence: as asked for, as stored, or as the evidence has it."""

import warnings
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats
from pcloud.base.errors import PcloudWarning
from pcloud.signs.evidence import Evidence
from pcloud.signs.pooling import TIE, add_votes
from pcloud.signs.propagation import ACROSS, SMALL, Votes, joined_votes, merge_patches
from pcloud.signs.scanner import DECISIVE, Scanner
from pcloud.signs.sheets import ROLES, Sheets
from pcloud.signs.sums import (
    AGREEMENT,
    AREA,
    COUNT,
    DOUBTED,
    TRUSTED,
    Frame,
    Shapes,
    is_level,
    is_open_ground,
    merged_sums,
    outward_signs,
    shapes_of,
)
from pcloud.signs.thin_walls import are_thin_walls, lie_in_walls, thicknesses, with_loose_faces
from pcloud.signs.up import Up
from pcloud.signs.votes import Vote, cast_votes

#: A cloud's own normals are believed if this much more of them agree with their piece than disagree.
_CONSISTENT = 0.5
#: The two faces of a thin wall have centres and radii within this share of their radius.
_TWINS = 0.25
#: What else lies side by side was scanned twice, if nothing else tells. This weight is in roots of the points.
_LAST_RESORT = 0.05
#: A piece is open if its mean normal is longer than this.
_OPEN = 0.35
#: An open piece still has an inside if its flux is this share of its radius.
_CURVED = 0.1
#: If it is closed this well, which the nodes are too few to see, it is a solid by these log-odds more.
#: That is left out where the shape suggests a room by half as much.
_SEALED, _SOLID = 0.1, 2.0
#: The log-odds of a point in a thin wall, and the most for one in foliage.
_IN_THIN_WALL, _IN_FOLIAGE = 2.7, 1.5
#: The two faces of a flat thin wall cancel. A flat sheet on which shape has a stronger opinion than this has one side.
#: A curved wall, such as a pipe's, looks like a solid either way.
_TWO_FACED = 2.5
#: Noise hides thin parts, whose two faces then share a sheet. That lowers the confidence by up to the first, and by
#: half as much in a sheet whose noise is the second's share of the cloud's radius.
_HIDDEN_FACES, _COARSE_NOISE = 0.3, 0.025
#: Evidence is named if it adds these log-odds on average, and shape alone would leave less than the second.
_WORTH_NAMING, _ENOUGH = 0.5, 3.5


class Sides(NamedTuple):
    log_odds: Floats | None  # by label, and last for a row without one; None if each normal finds its side by itself
    evidence: Evidence


class Priors(NamedTuple):
    """What is known beside the sheets."""

    has_normals: bool  # whose agreement is among the sums
    scanner: Scanner
    up: Up


class _Layout(NamedTuple):
    """How the sheets hang together as connected pieces. The arrays are by sheet."""

    shapes: Shapes
    links: Votes
    piece_sums: Floats  # by piece
    pieces: Shapes  # of each sheet's piece
    enclosing: Floats  # the sign that faces out of that piece, or into it if that was asked for
    is_wall: Bools

    @property
    def openness(self) -> Floats:
        return np.linalg.norm(self.pieces.normals, axis=1)


def choose_sides(sheets: Sheets, kind: str, priors: Priors, frame: Frame) -> Sides:
    layout = _lay_out(sheets, kind == "inward", frame.up)
    if kind != "auto":
        return _follow_enclosure(sheets, layout, kind, frame.up)
    if (
        priors.has_normals
        and _is_consistent(layout.piece_sums)
        and (stored := _follow_stored(sheets, layout, priors.up))
    ):
        return stored
    return (
        facing_scanner(priors.scanner) if priors.scanner.is_decisive else _follow_votes(sheets, layout, priors, frame)
    )


def _lay_out(sheets: Sheets, is_inward: bool, up: Floats) -> _Layout:
    links = _judge_layers(sheets, shapes := shapes_of(sheets.sums))
    merger = merge_patches(joined_votes([links]), sheets.sums[:, COUNT].copy(), into_sheets=False)[0]
    pieces = shapes_of(sums := merged_sums(sheets.sums, *merger))
    enclosing = _by_enclosure(pieces, sums[:, AREA], is_inward, up)[merger.components] * merger.signs
    by_sheet = Shapes._make(table[merger.components] for table in pieces)
    is_wall = with_loose_faces(are_thin_walls(sheets.sums, shapes), sheets.sums, links.ends)
    return _Layout(shapes, links, sums, by_sheet, enclosing, is_wall)


def _follow_enclosure(sheets: Sheets, layout: _Layout, kind: str, up: Floats) -> Sides:
    has_inside = (layout.openness <= _OPEN) | (np.abs(layout.pieces.fluxes) > _CURVED * layout.pieces.radii)
    log_odds = np.select([layout.is_wall, has_inside | is_level(layout.pieces, up)], [_IN_THIN_WALL, DECISIVE], TIE)
    evidence = Evidence((kind,), _mean(np.tanh(log_odds / 2), sheets.sums[:, TRUSTED]))
    return Sides(_by_label(log_odds * layout.enclosing, layout.is_wall, has_sky=False), evidence)


def _follow_votes(sheets: Sheets, layout: _Layout, priors: Priors, frame: Frame) -> Sides:
    votes, outward = cast_votes(sheets, layout.shapes, frame, priors.up, priors.scanner), layout.enclosing
    totals, weights = votes["shape"]
    is_solid = (layout.openness <= _SEALED) & (totals * outward > -0.5 * _SOLID * weights)
    votes["shape"] = Vote(totals + _SOLID * outward * weights * is_solid, weights)
    log_odds, trusted = add_votes(votes.values(), layout.links, outward), sheets.sums[:, TRUSTED]

    is_flown_twice = is_level(layout.shapes, frame.up) & priors.up.is_survey
    flatness = np.sum(layout.shapes.normals**2, axis=1)
    is_wall = layout.is_wall & (flatness * np.abs(votes["shape"].log_odds) < _TWO_FACED) & ~is_flown_twice
    is_wall = with_loose_faces(is_wall, sheets.sums, layout.links.ends)
    confidence = np.tanh(np.abs(log_odds) / 2) * (1 - _hidden_share(sheets.sums))
    confidence[is_wall] = np.tanh(_IN_THIN_WALL / 2)
    is_outward = is_wall | ((layout.openness <= _OPEN) & (log_odds * outward > 0))
    names = _names(votes, log_odds * ~is_wall, trusted, is_outward)
    by_label = _by_label(_as_log_odds(confidence, log_odds), is_wall, "ground" in names)
    return Sides(by_label, Evidence(names, _mean(confidence, trusted)))


def _follow_stored(sheets: Sheets, layout: _Layout, up: Up) -> Sides | None:
    """A side that was stored as a guess is still one. Only then does a given up overrule it, which gives None."""
    counts, trusted = np.maximum(sheets.sums[:, COUNT], 1), sheets.sums[:, TRUSTED]
    log_odds = add_votes([Vote(2 * DECISIVE * sheets.sums[:, AGREEMENT], counts)], layout.links, layout.enclosing)
    confidence = np.minimum(np.tanh(np.abs(log_odds) / 2), 1 - sheets.sums[:, DOUBTED] / counts)
    evidence = Evidence(("normals",), _mean(confidence, trusted))
    if up.basis == "given" and evidence.is_guess:
        return None
    if up.basis == "given" and _mean(layout.shapes.normals @ up.direction * np.sign(log_odds), trusted) < -_OPEN:
        message = (
            "the cloud's own normals chose the side, and mostly face down; orient='up' or direction= overrules them"
        )
        warnings.warn(message, PcloudWarning, stacklevel=2)
    return Sides(np.append(_as_log_odds(confidence, log_odds).repeat(ROLES), 0), evidence)


def _as_log_odds(confidence: Floats, signs: Floats) -> Floats:
    return np.copysign(2 * np.arctanh(confidence.clip(0, 1 - 1e-9)), signs)


def facing_scanner(scanner: Scanner) -> Sides:
    return Sides(
        None, Evidence(("scanner" if scanner.is_at_origin else "grid",), float(np.tanh(DECISIVE / 2)), scanner.place)
    )


def _hidden_share(sums: Floats) -> Floats:
    radius = shapes_of(sums.sum(axis=0, keepdims=True)).radii[0]
    coarseness = (thicknesses(sums) / (_COARSE_NOISE * radius or 1.0)).clip(max=1e3) ** 2
    return _HIDDEN_FACES * coarseness / (1 + coarseness)


def _mean(values: Floats | Bools, weights: Floats) -> float:
    return float(values @ weights / weights.sum()) if weights.any() else 1.0


def _names(votes: dict[str, Vote], log_odds: Floats, weights: Floats, is_outward: Bools) -> tuple[str, ...]:
    """The evidence that was needed, the strongest first. Shape that only says "out of a solid" is called "outward"."""
    support = {name: _mean(vote.log_odds * np.sign(log_odds), weights) for name, vote in votes.items()}
    names = sorted((name for name in support if support[name] > _WORTH_NAMING), key=support.__getitem__, reverse=True)
    names = ["shape"] if support["shape"] > _ENOUGH or not names else names
    return tuple("outward" if name == "shape" and _mean(is_outward, weights) > 0.75 else name for name in names)


def _by_label(log_odds: Floats, is_wall: Bools, has_sky: bool) -> Floats:
    table = log_odds[:, None].repeat(ROLES, axis=1)
    foliage = np.repeat([_IN_FOLIAGE, -_IN_FOLIAGE], 2)
    table[:, 2:] = foliage if has_sky else table[:, 2:].clip(-_IN_FOLIAGE, _IN_FOLIAGE)
    table[is_wall] = np.abs(table[is_wall]) * np.resize([1, -1], ROLES)
    return np.append(table, 0)


def _judge_layers(sheets: Sheets, shapes: Shapes) -> Votes:
    """Two layers face away from each other if they are the faces of one wall, and the same way if they only overlap."""
    votes, (first, second) = sheets.votes, sheets.votes.ends.T
    apart = np.linalg.norm(shapes.centres[first] - shapes.centres[second], axis=1)
    smaller, larger = np.sort(shapes.radii[votes.ends], axis=1).T
    are_twins = (apart < _TWINS * larger) & (smaller > (1 - _TWINS) * larger)
    are_twins |= lie_in_walls(sheets.sums, shapes)[votes.ends].all(axis=1)  # One may have grown around the rim.
    points = sheets.sums[votes.ends, COUNT].min(axis=1, initial=np.inf)
    only_overlap = (votes.kinds == ACROSS) & ~are_twins & (points >= SMALL)
    weakened = -np.sign(votes.values) * np.minimum(np.abs(votes.values), _LAST_RESORT * np.sqrt(points))
    return votes._replace(values=np.where(only_overlap, weakened, votes.values).astype(np.float32))


def _is_consistent(sums: Floats) -> bool:
    """Random signs would agree with a piece by about the root of its points."""
    by_chance = np.sqrt(sums[:, COUNT])
    return bool(np.sum(np.abs(sums[:, AGREEMENT]) - by_chance) > _CONSISTENT * np.sum(sums[:, COUNT] - by_chance))


def _by_enclosure(pieces: Shapes, areas: Floats, is_inward: bool, up: Floats) -> Floats:
    """The sign that turns each piece out of itself, or into itself.

    Open ground faces up either way, and what stands within a far larger piece faces out into that.
    """
    if not (is_inward and len(areas)):
        return outward_signs(pieces, up)
    room = areas.argmax()
    apart = np.linalg.norm(pieces.centres - pieces.centres[room], axis=1)
    is_furniture = (apart < 1.2 * pieces.radii[room]) & (pieces.radii < 0.5 * pieces.radii[room])
    return outward_signs(pieces, up) * np.where(is_open_ground(pieces, up) | is_furniture, 1, -1)
