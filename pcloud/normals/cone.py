"""The default estimator, step by step. docs/estimator.md gives the reasons."""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.ahead import prepare
from pcloud.compiling.threads import run_blocks
from pcloud.normals.first_pass import fit_planes, fit_planes_at
from pcloud.normals.fits import DETAILS, Fits, Settings, confidence_of
from pcloud.normals.links import Links
from pcloud.normals.neighbourhood import HOPS
from pcloud.normals.network import refine
from pcloud.normals.sites import Verdicts
from pcloud.normals.voting import vote
from pcloud.normals.weights import shipped_model
from pcloud.search.batches import BLOCK, scatter
from pcloud.search.kdtree import KdTree, build_tree


class Effort(NamedTuple):
    rounds: int  # of the network
    certain: float  # a normal that is expected to be off by less, in radians, is left as it is


EFFORTS = {"fast": Effort(0, 0.0), "standard": Effort(1, math.radians(2.5)), "best": Effort(3, math.radians(0.5))}


class Surface(NamedTuple):
    """The result by site: first the tree's points by position, then any other places."""

    tree: KdTree
    verdicts: Verdicts
    radii: Floats
    curvatures: Floats
    links: Links


def estimate_surface(points: Floats, at: Floats | None, settings: Settings, *, curvature: bool, links: bool) -> Surface:
    """The points are distinct. Only a fit at all of them has links."""
    (rounds, certain), model, workers = EFFORTS[settings.quality], shipped_model(), settings.workers
    prepare("normals")
    tree = build_tree(points, workers)
    if at is None:
        first = fit_planes(tree, settings.max_radius, workers, curvature=curvature, links=links)
    else:
        first = fit_planes_at(tree, at, 1 + rounds * HOPS, settings.max_radius, workers, curvature=curvature)
    vote(first.planes, first.verdicts, first.slots, model.gauge, workers)
    for network in model.rounds[:rounds]:
        refine(first.planes, first.verdicts, first.slots, network, certain, workers)
    if links:  # The heights were taken along the first normals, which may point the other way.
        first.links.heights[np.einsum("ij,ij->i", first.planes.fits["normal"], first.verdicts.normals) < 0] *= -1
    return Surface(tree, first.verdicts, first.planes.radii, first.curvatures, first.links)


def by_row(surface: Surface, at: Floats | None, details: bool, workers: int) -> Fits:
    tree = surface.tree
    first, rows = (0, tree.rows[: tree.size]) if at is None else (tree.size, np.arange(len(at)))
    fits = Fits(np.empty((len(rows), 3)), np.empty((len(rows), len(DETAILS) * details)))

    def collect(start: int, stop: int) -> None:
        sites = slice(first + start, first + stop)
        scatter(surface.verdicts.normals[sites], rows[start:stop], fits.normals)
        if details:
            confidence = confidence_of(surface.verdicts.errors[sites].astype(np.float64))
            columns = surface.curvatures[sites], surface.radii[sites], confidence
            scatter(np.column_stack(columns), rows[start:stop], fits.details)

    run_blocks(collect, len(rows), 4 * BLOCK, workers)
    return fits
