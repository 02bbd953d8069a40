"""The stages of normals with their signs: plan, fit, weigh the evidence, turn.

A cloud in memory is the case of one tile. Only ``fit_tile`` and ``turn`` see the points, and both work on any part.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.normals.estimators import fit_rows
from pcloud.normals.fits import Fits, Settings
from pcloud.normals.missing import missing_zeros
from pcloud.signs.facing import face_along
from pcloud.signs.neighbours import NO_CLUES, fit_sheets
from pcloud.signs.orientation import Evidence, Orientation
from pcloud.signs.propagation import Ids
from pcloud.signs.sheets import Sheets
from pcloud.signs.sides import Clues, choose_sides
from pcloud.signs.sums import Frame


class Plan(NamedTuple):
    """What is known of the whole cloud before any point is fitted."""

    kind: str  # of the orientation
    clues: Clues
    frame: Frame | None  # of the sheets' sums; None if each normal finds its side by itself
    total: int  # rows


class TileFits(NamedTuple):
    """Fits by row. If there are sheets, the normals agree within each."""

    fits: Fits
    sheets: Sheets | None
    labels: Ids | None


class Sides(NamedTuple):
    signs: Floats | None  # by label; None if each normal finds its side by itself
    evidence: Evidence


def plan_signs(how: Orientation, total: int, clues_of: Callable[[], Clues], frame_of: Callable[[], Frame]) -> Plan:
    clues = clues_of() if how.kind == "auto" else NO_CLUES
    needs_sheets = how.needs_neighbours and (clues.has_normals or not clues.is_scanner)
    return Plan(how.kind, clues, frame_of() if needs_sheets else None, total)


def fit_tile(points: Floats, plan: Plan, settings: Settings, details: bool, is_own: Bools | None = None) -> TileFits:
    if plan.frame is None:
        return TileFits(fit_rows(points, None, settings, details=details), None, None)
    return TileFits(*fit_sheets(points, settings, details, plan.frame, plan.total, is_own))


def weigh_evidence(sheets: Sheets | None, plan: Plan) -> Sides:
    if sheets is None or plan.frame is None:
        return Sides(None, Evidence("scanner" if plan.clues.is_scanner else plan.kind))
    signs, evidence = choose_sides(sheets, plan.kind, plan.clues, plan.frame.origin)
    return Sides(None if evidence.kind == "scanner" else np.append(signs, 1), evidence)


def turn(normals: Floats, places: Floats, labels: Ids | Ints | None, sides: Sides, how: Orientation) -> None:
    """In place. Fitted normals already face up."""
    if sides.signs is not None and labels is not None:
        normals *= sides.signs.take(labels)[:, None]
        normals += 0.0  # No negative zeros.
    face_as_told(normals, places, facing(sides, how))


def facing(sides: Sides, how: Orientation) -> Orientation:
    return how._replace(viewpoint=np.zeros(3)) if sides.evidence.kind == "scanner" else how


def face_as_told(normals: Floats, places: Floats, how: Orientation) -> None:
    """Toward a viewpoint or along a direction, if there is one."""
    if how.viewpoint is not None:
        with np.errstate(invalid="ignore"):
            face_along(normals, how.viewpoint - places)
    elif how.direction is not None:
        face_along(normals, np.broadcast_to(how.direction, normals.shape))


def blank_missing_zeros(tables: tuple[Floats, ...], points: Floats, max_radius: float, is_scanner: bool) -> None:
    zeros = missing_zeros(points, max_radius, is_scanner)
    for table in tables:
        table[zeros] = np.nan
