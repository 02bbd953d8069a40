"""Facets: regions that are flat to within the local noise, by region growing (Rabbani et al., 2006).

From the surest point outward, a neighbour in the fan joins if it lies within 3 sigma of the region's least-squares
plane and its normal agrees. Sigma follows the points' own noise slowly, so that a crease does not raise it.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.compiling.compile import helper, inline, kernel
from pcloud.compiling.threads import run_blocks
from pcloud.core.vectors import Vector, difference, dot, row_of
from pcloud.normals.first_pass import fit_planes
from pcloud.normals.plane import decompose
from pcloud.search.batches import BLOCK
from pcloud.search.kdtree import KdTree, Positions

FEWEST = 24
_SIGMAS, _CLAIM_SIGMAS = 3.0, 4.0
#: A normal agrees within this angle plus twice its expected error, and never beyond the second.
_ANGLE, _WIDEST_ANGLE = math.radians(15), math.radians(40)
#: Even exact points get this share of their fit's radius as noise.
_LEAST_NOISE = 1e-3
#: Sigma moves this share of the way to each new point's noise.
_NOISE_RATE = 0.15
#: Without the neighbours' vote, a plane would run on through another along the line where they cross.
_VOTE_WEIGHT = 2.0
#: Over the fit's radius, it stays under so many times the seed's, plus this much. Or a roof would grow into a tree.
_ROUGHER = (3.0, 0.03)
#: Nor does it pass this many times the seed's, or the region's own. Near creases a fit takes shape for noise.
_NOISIER = 1.4


class Patches(NamedTuple):
    """The first fit at each point, by position in the tree."""

    points: Floats  # (n, 3)
    normals: Floats  # (n, 3)
    errors: Floats  # of the normals, in radians
    noise: Floats
    radii: Floats
    neighbours: Positions  # (n, 24) from the fan; -1 for none


class Facets(NamedTuple):
    labels: Ints  # (n,) -1 for none
    noise: Floats  # (n,) sigma, as the region had it there


def fit_patches(tree: KdTree, workers: int) -> Patches:
    found = fit_planes(tree, math.inf, workers, curvature=False, links=False)
    fits, radii = found.planes.fits, found.planes.radii
    with np.errstate(invalid="ignore"):
        freedom = fits["support"] / np.maximum(fits["support"] - 3, 1)
        noise = radii * np.maximum(np.sqrt(fits["noise"] * freedom), _LEAST_NOISE)
    points, errors = tree.coords[:, : tree.size].T.copy(), found.estimates.errors.astype(np.float64)
    return Patches(points, found.estimates.normals, errors, noise, radii, found.planes.neighbours[:-1])


def grow_facets(patches: Patches) -> Facets:
    count = len(patches.points)
    facets = Facets(np.full(count, -1), np.zeros(count))
    seeds = np.argsort(np.round(patches.errors, 4), kind="stable")[: np.isfinite(patches.errors).sum()]
    agreement = np.cos(np.minimum(_ANGLE + 2 * patches.errors, _WIDEST_ANGLE))
    _grow_all(patches, agreement, seeds, np.zeros(count, dtype=bool), np.empty(count, dtype=np.int64), facets)
    return facets


@kernel
def _grow_all(patches: Patches, agreement: Floats, seeds: Ints, is_spent: Bools, members: Ints, facets: Facets) -> None:
    label = 0
    for seed in seeds:
        if is_spent[seed]:
            continue
        members[0], facets.labels[seed], facets.noise[seed] = seed, label, patches.noise[seed]
        count = _grow(patches, agreement, members, facets)
        for member in members[:count]:
            is_spent[member] = True
            facets.labels[member] = label if count >= FEWEST else -1
        label += count >= FEWEST


@helper
def _grow(patches: Patches, agreement: Floats, members: Ints, facets: Facets) -> int:
    """Each time the region has doubled, the plane is fitted again, and all its rim gets another try."""
    normal, centre = row_of(patches.normals, members[0]), row_of(patches.points, members[0])
    count, visited, fitted = 1, 0, 8
    roughest = _ROUGHER[0] * patches.noise[members[0]] / patches.radii[members[0]] + _ROUGHER[1]
    noisiest = least = _NOISIER * patches.noise[members[0]]
    while visited < count:
        here, visited = members[visited], visited + 1
        for there in patches.neighbours[here]:
            if there < 0 or facets.labels[there] >= 0:
                continue
            noise = facets.noise[here]
            noise += _NOISE_RATE * (
                min(patches.noise[there], 2 * noise, roughest * patches.radii[there], noisiest) - noise
            )
            is_near = abs(dot(difference(row_of(patches.points, there), centre), normal)) <= _SIGMAS * noise
            if is_near and abs(dot(row_of(patches.normals, there), normal)) >= agreement[there]:
                members[count], facets.labels[there], facets.noise[there] = there, facets.labels[here], noise
                count += 1
        if count >= (2 * fitted if visited < count else 1.2 * fitted):
            normal, centre = _fit(patches.points, members[:count], normal, centre)
            noisiest = max(least, _NOISIER * _robust_sigma(patches.points, members[:count], normal, centre, noisiest))
            visited, fitted = 0, count
    return count


@inline
def _robust_sigma(points: Floats, members: Ints, normal: Vector, centre: Vector, sigma: float) -> float:
    """From the distances to a plane, each cut off at sigma. For normal noise their mean is then 0.63 sigma."""
    stride = 1 + len(members) // 500
    for _ in range(5):
        total = 0.0
        for member in members[::stride]:
            total += min(abs(dot(difference(row_of(points, member), centre), normal)), sigma)
        sigma = total / (0.63 * len(members[::stride]))
    return sigma


@inline
def _fit(points: Floats, members: Ints, normal: Vector, origin: Vector) -> tuple[Vector, Vector]:
    """Points along one line keep the normal that they had."""
    x = y = z = xx = yy = zz = xy = xz = yz = 0.0
    for member in members:
        u, v, w = difference(row_of(points, member), origin)
        x, y, z, xx, yy, zz = x + u, y + v, z + w, xx + u * u, yy + v * v, zz + w * w
        xy, xz, yz = xy + u * v, xz + u * w, yz + v * w
    share = 1 / len(members)
    diagonal = xx - x * x * share, yy - y * y * share, zz - z * z * share
    fitted, eigenvalues = decompose(diagonal, (xy - x * y * share, xz - x * z * share, yz - y * z * share))
    centre = origin[0] + x * share, origin[1] + y * share, origin[2] + z * share
    return (fitted if eigenvalues[1] > 9 * eigenvalues[0] and abs(dot(fitted, normal)) > 0.7 else normal), centre


def claim(points: Floats, nearest: Ints, patches: Patches, facets: Facets, planes: Floats, workers: int) -> Facets:
    """Give each point to the likeliest plane among the facets around its ``nearest`` patch, if one is near enough.

    A row of ``planes`` has a facet's normal, centre and RMS.
    """
    found = Facets(np.empty(len(points), dtype=np.int64), np.empty(len(points)))

    def work(start: int, stop: int) -> None:
        part = Facets(found.labels[start:stop], found.noise[start:stop])
        _claim(points[start:stop], nearest[start:stop], patches.neighbours, facets, planes, part)

    run_blocks(work, len(points), 8 * BLOCK, workers)
    return found


@kernel
def _claim(points: Floats, nearest: Ints, neighbours: Positions, facets: Facets, planes: Floats, found: Facets) -> None:
    for row, patch in enumerate(nearest):
        least, found.labels[row], found.noise[row] = math.inf, -1, 0.0
        for slot in range(-1, neighbours.shape[1]):
            other = patch if slot < 0 else neighbours[patch, slot]
            label = facets.labels[other] if other >= 0 else -1
            if label < 0 or label == found.labels[row]:
                continue
            centre = planes[label, 3], planes[label, 4], planes[label, 5]
            distance = dot(difference(row_of(points, row), centre), row_of(planes, label))
            sigmas = abs(distance) / max(facets.noise[other], planes[label, 6])
            if sigmas <= _CLAIM_SIGMAS:
                votes = 0.5
                for voter in neighbours[patch]:
                    votes += voter >= 0 and facets.labels[voter] == label
                cost = sigmas * sigmas / 2 - _VOTE_WEIGHT * math.log(votes)
                if cost < least:
                    least, found.labels[row], found.noise[row] = cost, label, facets.noise[other]
