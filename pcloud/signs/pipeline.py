"""The stages of normals with their signs: plan, fit and drop missing returns, weigh the evidence, turn.

A cloud in memory is the case of one tile. Only ``fit_tile`` and ``turn`` see the points, and both work on any part.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import has_faces
from pcloud.normals.estimators import fit_rows
from pcloud.normals.fits import Fits, Settings
from pcloud.normals.missing import missing_zeros
from pcloud.signs.evidence import Evidence
from pcloud.signs.facing import face_along, face_up
from pcloud.signs.neighbours import fit_sheets
from pcloud.signs.orientation import Orientation, Request
from pcloud.signs.propagation import Ids
from pcloud.signs.sample import Sample
from pcloud.signs.scanner import NO_SCANNER, find_scanner, image_width
from pcloud.signs.sheets import Sheets
from pcloud.signs.sides import Priors, Sides, choose_sides, facing_scanner
from pcloud.signs.sums import Frame, frame_of
from pcloud.signs.up import choose_up


class Plan(NamedTuple):
    """What is known of the whole cloud before any point is fitted."""

    kind: str  # of the orientation
    flip: bool
    priors: Priors
    frame: Frame | None  # None if each normal finds its side by itself, and no sheets are needed
    is_mesh: bool  # whose vertices are never missing returns


class TileFits(NamedTuple):
    """Fits by row. If there are sheets, the normals agree within each."""

    fits: Fits
    sheets: Sheets | None
    labels: Ids | None


def plan_signs(
    request: Request, kind: str, starts: Sequence[PointCloud], box: Callable[[], Floats], sample: Callable[[], Sample]
) -> Plan:
    """``starts`` are the first rows of each input. The box and the sample of all of them are made only if needed."""
    is_mesh = has_faces(starts[0])
    if kind not in ("auto", "outward", "inward"):
        return Plan(kind, request.flip, Priors(False, NO_SCANNER, choose_up(request.up, starts[0])), None, is_mesh)
    up, has_normals, scanner = choose_up(request.up, starts[0], corners := box()), False, NO_SCANNER
    drawn = sample()
    if kind == "auto":
        has_normals = any(one.normals is not None and one.normals.shape == one.points.shape for one in starts)
        scanner = find_scanner(drawn, image_width(starts[0]) if len(starts) == 1 else 0)
    frame = None if scanner.is_decisive and not has_normals else frame_of(drawn.points, corners[0], up.direction)
    return Plan(kind, request.flip, Priors(has_normals, scanner, up), frame, is_mesh)


def fit_tile(points: Floats, plan: Plan, settings: Settings, details: bool, is_own: Bools | None = None) -> TileFits:
    if plan.frame is None:
        found = TileFits(fit_rows(points, None, settings, details=details), None, None)
    else:
        found = TileFits(*fit_sheets(points, settings, details, plan.frame, is_own))
    zeros = missing_returns(points, plan, settings)
    found.fits.normals[zeros], found.fits.details[zeros] = np.nan, np.nan
    return found


def missing_returns(points: Floats, plan: Plan, settings: Settings) -> Ints:
    """The rows of those that no recorded scanner accounts for."""
    if plan.is_mesh:
        return np.empty(0, np.int64)
    return missing_zeros(points, settings.max_radius, plan.priors.scanner.is_at_origin)


def weigh_evidence(sheets: Sheets | None, plan: Plan) -> Sides:
    if sheets is not None and plan.frame is not None:
        return choose_sides(sheets, plan.kind, plan.priors, plan.frame)
    if plan.priors.scanner.is_decisive:
        return facing_scanner(plan.priors.scanner)
    return Sides(None, Evidence((plan.kind,), float(plan.kind != "none")))


def turn(
    normals: Floats, places: Floats, labels: Ids | Ints | None, sides: Sides, plan: Plan, how: Orientation
) -> Floats:
    """Choose the signs in place, and give each one's confidence."""
    confidence = np.broadcast_to(sides.evidence.confidence, len(normals))
    viewpoint = how.viewpoint if sides.evidence.scanner is None else sides.evidence.scanner
    if sides.log_odds is not None and labels is not None:
        normals *= np.copysign(1, sides.log_odds).take(labels)[:, None]
        confidence = np.tanh(np.abs(sides.log_odds) / 2).take(labels)
    elif viewpoint is not None:
        with np.errstate(invalid="ignore"):
            face_along(normals, viewpoint - places)
    elif how.direction is not None:
        face_along(normals, np.broadcast_to(how.direction, normals.shape))
    elif plan.kind == "up":
        face_up(normals, plan.priors.up.direction)
    if plan.flip:
        normals *= -1
    if plan.flip or labels is not None:
        normals += 0.0  # No negative zeros.
    return confidence
