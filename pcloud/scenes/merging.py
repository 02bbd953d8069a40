"""From facets to planes. A real wall is warped by more than its noise, so its facets are joined again; those of a
curved surface are dropped.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.core.meshes import connected_pieces
from pcloud.scenes.facets import Facets, Patches
from pcloud.scenes.moments import Moments, moments_of

#: Regions are contiguous if the mean step at their border is under this many sigmas.
_STEP = 2.5
#: They join if contiguous within this angle, or if the smaller lies within this many RMS of the larger's plane...
_ANGLE, _ABSORBED = math.radians(5), 3.0
#: ...and if warp adds no more to their RMS than this share of their standard deviation across, nor this many sigmas.
_WARP, _MOST_WARP = 0.015, 5.0
#: Where the noise is wider than the spacing, facets lie within each other. They have this many links a point, and
#: their joint RMS is under this many sigmas.
_MINGLED, _MINGLED_WARP = 1.0, 2.0
#: A region that is this many times as noisy as another is something else.
_NOISIER = 4.0
#: A surface goes on smoothly into a contiguous region within this angle.
_SMOOTH_ANGLE, _SLACK = math.radians(30), 0.15
#: A region is part of a curved surface if that goes on for this share of its own size, and a quadric explains this
#: share of its heights' variance.
_GOES_ON, _BENT = 0.3, 0.25
#: So is one that turns by this many radians within a standard deviation, whatever lies around it.
_PLAIN_BEND = 0.09
#: The normals of a curved surface spread by more than this, over regions that differ in size by less than this factor.
_TURN, _LIKE_SIZE = math.radians(9), 4.0
#: A plane's RMS is under this share of its standard deviation across.
_THICKEST = 0.15
#: This share of a plane's links stays in it, less so much over the root of its count for the rim. Fewer do in the
#: ring of a lidar, or in a row of trees.
_COHESION, _RIM = 0.8, 1.3
#: A region that is this thin for the radii of its fits is no accident, and may lose more of its links, as to strays.
_THIN, _THIN_COHESION = 0.05, 0.55
_SAMPLED = 1500


class _Contacts(NamedTuple):
    """Pairs of adjacent regions, those with the longest border first."""

    first: Ints
    second: Ints
    angles: Floats  # less what their noise explains
    has_step: Bools
    lengths: Ints  # in links of the fan


def join_facets(patches: Patches, facets: Facets, moments: Moments) -> Ints:
    """For each facet, the number of its plane, or -1."""
    regions = np.arange(count := len(moments.counts))
    noise = np.bincount(facets.labels + 1, facets.noise**2, count + 1)[1:] / moments.counts
    noise = np.maximum(noise, moments.principal()[0][:, 0] ** 2)
    for _ in range(3):  # A joined region has a surer normal than its facets had.
        labels = np.append(regions, -1)[facets.labels]
        moments = moments_of(patches.points, labels, count)
        regions = _merge(moments, _contacts(patches, Facets(labels, facets.noise), moments), noise)[regions]
    joined = Facets(np.append(regions, -1)[facets.labels], facets.noise)
    return np.where(_is_plane(patches, joined, count)[regions], regions, -1)


def _contacts(patches: Patches, regions: Facets, moments: Moments, slack: float = 0.0) -> _Contacts:
    """``slack`` is a slope that counts as no step."""
    (deviations, axes), count = moments.principal(), len(moments.counts)
    labels, around = regions.labels, np.append(regions.labels, -1)[patches.neighbours]
    inside, slots = np.nonzero((labels[:, None] >= 0) & (around >= 0) & (around != labels[:, None]))
    own, other, outside = labels[inside], around[inside, slots], patches.neighbours[inside, slots]
    normals, others = axes[own, 0], axes[other, 0]
    between = normals + others * np.sign(np.sum(normals * others, axis=1, keepdims=True))
    steps = patches.points[outside] - patches.points[inside]
    allowed = _STEP * regions.noise[inside] + slack * np.linalg.norm(steps, axis=1)
    rises = np.sum(steps * between, axis=1) / (2 * allowed)
    pairs, numbers, lengths = np.unique(own * count + other, return_inverse=True, return_counts=True)
    order = np.argsort(-lengths, kind="stable")
    first, second = np.divmod(pairs[order], count)
    has_step = (np.abs(np.bincount(numbers, rises, len(pairs))) > lengths)[order]
    doubts = deviations[:, 0] / np.maximum(deviations[:, 1], 1e-300)
    angles = np.arccos(np.abs(np.sum(axes[first, 0] * axes[second, 0], axis=1)).clip(max=1))
    return _Contacts(first, second, angles - doubts[first] - doubts[second], has_step, lengths[order])


def _merge(moments: Moments, contacts: _Contacts, noise: Floats) -> Ints:
    """Greedy, with a union-find. Gives each region's root, and updates the variances of their ``noise``."""
    counts, means, covariances = (table.copy() for table in moments)
    deviations, axes = moments.principal()
    parents, normals, variances = list(range(len(counts))), axes[:, 0].copy(), deviations[:, 0] ** 2

    def root(region: int) -> int:
        while parents[region] != region:
            parents[region] = parents[parents[region]]
            region = parents[region]
        return region

    for first, second, angle, has_step, length in zip(*(column.tolist() for column in contacts), strict=True):
        small, large = sorted((root(first), root(second)), key=counts.__getitem__)
        if small == large or noise[small] > _NOISIER**2 * noise[large]:
            continue
        share, step, normal = (
            counts[small] / (counts[small] + counts[large]),
            means[small] - means[large],
            normals[large],
        )
        apart = normal @ covariances[small] @ normal + (step @ normal) ** 2
        if (has_step or angle > _ANGLE) and apart > _ABSORBED**2 * max(variances[large], noise[large]):
            continue
        joint = (1 - share) * (covariances[large] + share * np.outer(step, step)) + share * covariances[small]
        (least, across, _), vectors = np.linalg.eigh(joint)
        usual = (1 - share) * noise[large] + share * noise[small]
        allowed = 1.3 * usual + min(_WARP**2 * across, _MOST_WARP**2 * usual) + 1e-14 * across
        apart = vectors[:, 0] @ covariances[small] @ vectors[:, 0] + ((1 - share) * step @ vectors[:, 0]) ** 2
        is_mingled = angle < 0 and length > _MINGLED * counts[small] and least < _MINGLED_WARP**2 * usual
        if is_mingled or (least < allowed and apart < _ABSORBED**2 * allowed):
            usual = least if is_mingled and share > 0.1 else usual
            parents[small], covariances[large], noise[large] = large, joint, usual
            normals[large], variances[large] = vectors[:, 0], least
            counts[large], means[large] = counts[small] + counts[large], means[large] + share * step
    return np.array([root(region) for region in range(len(counts))], dtype=np.int64)


def _is_plane(patches: Patches, regions: Facets, count: int) -> Bools:
    labels, moments = regions.labels, moments_of(patches.points, regions.labels, count)
    (deviations, axes), contacts = moments.principal(), _contacts(patches, regions, moments, _SLACK)
    is_smooth = (contacts.angles < _SMOOTH_ANGLE) & ~contacts.has_step
    own, other, lengths = (column[is_smooth] for column in (contacts.first, contacts.second, contacts.lengths))
    goes_on = np.bincount(own, moments.counts[other], count) > _GOES_ON * moments.counts
    goes_on &= _turns(moments.counts, axes[:, 0], contacts)
    is_curved = np.zeros(count, dtype=bool)
    for label, rows in enumerate(rows_by_label(labels, count)):
        if len(rows) > 6 and deviations[label, 1] > 0:
            local = (patches.points[rows[:: 1 + len(rows) // _SAMPLED]] - moments.means[label]) @ axes[label].T
            is_curved[label] = _bend(local / deviations[label, 1]) > (0 if goes_on[label] else _PLAIN_BEND)
    for _ in range(3):  # A sliver between the facets of a curved surface, or a band along its crest, shows no bend.
        is_curved |= np.bincount(own, (moments.counts * is_curved)[other], count) > moments.counts
        is_curved |= np.bincount(own, lengths * is_curved[other], count) > moments.counts
    return (
        _is_cohesive(patches, labels, axes[:, 0], moments.counts, deviations[:, 0])
        & ~is_curved
        & ~_is_rounding(deviations[:, 0], moments.counts, regions.noise[labels >= 0])
        & (deviations[:, 0] < _THICKEST * deviations[:, 1])
    )


def _is_rounding(rms: Floats, counts: Floats, noise: Floats) -> Bools:
    """In a noisy scan, a small patch with no noise at all is one level of its rounded coordinates."""
    if not counts.sum():
        return np.zeros(len(counts), dtype=bool)
    usual = np.quantile(rms, 0.5, weights=counts, method="inverted_cdf")
    return (rms < 1e-3 * usual) & (counts < 0.01 * counts.sum()) & (usual > 0.3 * np.median(noise))


def _is_cohesive(patches: Patches, labels: Ints, normals: Floats, counts: Floats, rms: Floats) -> Bools:
    """Whether the fan's links stay in the region, or in others like it."""
    rows = np.flatnonzero(labels >= 0)
    rows = rows[(rows % 4 == 0) | (counts[labels[rows]] < _SAMPLED)]
    own, others = labels[rows], patches.neighbours[rows]
    cosines = np.einsum("ni,nki->nk", normals[own], np.vstack([normals, np.zeros(3)])[labels[others]])
    cosines *= _NOISIER * rms[labels[others]] >= rms[own, None]
    shares = ((np.abs(cosines) > math.cos(2 * _ANGLE)) & (others >= 0)).sum(axis=1) / (others >= 0).sum(axis=1).clip(1)
    means = np.bincount(own, shares, len(counts)) / np.bincount(own, minlength=len(counts)).clip(1)
    is_thin = np.bincount(own, _THIN * patches.radii[rows] - rms[own], len(counts)) > 0
    return means > np.where(is_thin, _THIN_COHESION, _COHESION - _RIM / np.sqrt(counts.clip(1)))


def _turns(counts: Floats, normals: Floats, contacts: _Contacts) -> Bools:
    """Whether the gently bending surface that a region is part of turns by more than a warped plane would."""
    is_gentle = (contacts.angles < _SMOOTH_ANGLE / 2) & ~contacts.has_step
    is_gentle &= np.abs(np.log(counts[contacts.first] / counts[contacts.second])) < math.log(_LIKE_SIZE)
    pieces = connected_pieces(np.column_stack(contacts[:2])[is_gentle], len(counts))
    tensors = np.zeros((len(counts), 3, 3))
    np.add.at(tensors, pieces, counts[:, None, None] * normals[:, :, None] * normals[:, None])
    eigenvalues = np.linalg.eigvalsh(tensors)[pieces]
    return eigenvalues[:, 2] < math.cos(_TURN) ** 2 * eigenvalues.sum(axis=1)


def _bend(local: Floats) -> float:
    """The largest second derivative of a quadric through the heights, or 0 if it explains little."""
    heights, v, u = local.T
    terms = np.column_stack([np.ones(len(u)), u, v, u * u / 2, u * v, v * v / 2])
    fitted = np.linalg.lstsq(terms, heights)[0]
    if (heights - terms @ fitted).var() / (len(u) - 6) + 1e-18 > (1 - _BENT) * heights.var() / (len(u) - 3):
        return 0.0
    uu, uv, vv = fitted[3:]
    return float(abs(uu + vv) / 2 + math.hypot((uu - vv) / 2, uv))


def rows_by_label(labels: Ints, count: int) -> list[Ints]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(count)))[1:]
