"""The cells of the exact conic diagram as polygons. Each is star-shaped about its site."""

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.voronoi.sweep import BREAK, LATER_SLOPE, NO_SITE, SLOPE, START, STOP, Subdivision, X, Z


def outlines(diagram: Subdivision, sites: Floats, depth: float) -> list[Floats]:
    """For each site, the corners of its cell up to z = depth: itself, and then its borders in order of angle."""
    lines = np.tile(diagram.lines, (2, 1))
    owners = np.tile(diagram.face_sites[diagram.sides], (2, 1))
    bends = diagram.lines[:, BREAK].clip(diagram.lines[:, START], diagram.lines[:, STOP])
    z = np.minimum(
        np.column_stack([np.append(diagram.lines[:, START], bends), np.append(bends, diagram.lines[:, STOP])]), depth
    )
    bend = np.minimum(z, lines[:, BREAK, None])
    x = (
        lines[:, X, None]
        + lines[:, SLOPE, None] * (bend - lines[:, Z, None])
        + lines[:, LATER_SLOPE, None] * (z - bend)
    )
    pieces = np.stack([x, z], axis=-1)
    pieces, owners = np.concatenate([pieces[:, ::-1], pieces]), owners.T.ravel()
    kept = (owners != NO_SITE) & (pieces[:, 0, 1] != pieces[:, 1, 1])
    pieces, owners = pieces[kept], owners[kept]
    starts, ends = (pieces - sites[owners, None]).transpose(1, 0, 2)
    # Pieces of the site's own cone point at it. Only the far end of an unbounded one is needed.
    turn = np.abs(starts[:, 0] * ends[:, 1] - starts[:, 1] * ends[:, 0])
    radial = turn <= 1e-14 * np.abs(ends + starts).max(axis=1) * np.abs(pieces).max(axis=(1, 2))
    pieces[radial] = pieces[radial, pieces[radial, :, 1].argmax(axis=1)][:, None]
    kept = np.flatnonzero(~radial | (pieces[:, 0, 1] == depth))
    kept = kept[np.lexsort((np.arctan2(*(starts + ends)[kept].T), owners[kept]))]
    parts = np.split(pieces[kept], np.bincount(owners[kept], minlength=len(sites)).cumsum())[:-1]
    return [_without_repeats(np.vstack([site, part.reshape(-1, 2)])) for site, part in zip(sites, parts, strict=True)]


def _without_repeats(corners: Floats) -> Floats:
    steps = np.abs(corners - np.roll(corners, 1, axis=0)).max(axis=1, initial=0)
    return corners[steps > 1e-14 * np.abs(corners).max(axis=1, initial=0)]


def clipped(corners: Floats, box: Floats) -> Floats:
    """Sutherland and Hodgman. A cell that the box cuts in two stays joined along the box's side."""
    for bound, sign in zip(box, (1, -1), strict=True):
        for axis in range(2):
            inside = sign * (corners[:, axis] - bound[axis]) >= 0
            if not inside.all():
                following = np.roll(corners, -1, axis=0)
                near, far = np.where(inside[:, None], [corners, following], [following, corners])
                with np.errstate(divide="ignore", invalid="ignore"):
                    crossings = near + (far - near) * ((bound[axis] - near[:, axis]) / (far - near)[:, axis])[:, None]
                corners = np.stack([corners, crossings], axis=1)[
                    np.column_stack([inside, inside != np.roll(inside, -1)])
                ]
    return corners
