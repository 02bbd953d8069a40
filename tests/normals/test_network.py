"""The kernels of the fan estimator against plain NumPy and brute force."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from data.simulate import lidar_sweep, profile_scan
from pcloud.normals import neighbourhood as rows
from pcloud.normals.first_pass import fit_planes
from pcloud.normals.gauge import take_logarithms
from pcloud.normals.network import refine, view_sites
from pcloud.normals.sites import Estimates, snapshot_of
from pcloud.normals.voting import FEATURE_SCALES, hold_vote, vote
from pcloud.normals.weights import SHIPPED, shipped_model
from pcloud.search.kdtree import build_tree
from tests.support import box_surface, degrees_off, torus

SHAPES = {
    "box": lambda rng: box_surface(3000, rng, (3, 2, 1))[0],
    "noisy": lambda rng: rng.normal(torus(4000, rng)[0], 0.03),
    "lines": lambda rng: profile_scan()[9000:18000],
    "lidar": lambda rng: lidar_sweep(12).points,
}


@pytest.fixture(params=SHAPES)
def first(request, rng):
    return fit_planes(build_tree(SHAPES[request.param](rng)), math.inf, 1, curvature=False, links=False)


def some_sites(first, rng, count=203):
    return rng.choice(first.slots[first.planes.radii > 0], count, replace=False)


def by_site(table, count):
    """From (groups, ..., lanes) to (sites, ...)."""
    return np.moveaxis(table, -1, 1).reshape(-1, *table.shape[1:-1])[:count].astype(np.float64)


def layer(weights, inputs):
    return inputs @ weights[:-1] + weights[-1]


def relu(values):
    return np.maximum(values, 0)


def positive(values):
    return np.exp(4 * np.arcsinh(values))


def plain_network(network, features, facts):
    """Normals in the sites' frames, and their expected errors."""
    hidden = relu(layer(network.second, relu(layer(network.first, features) + layer(network.own, features[:, :1]))))
    context = layer(network.context, relu(layer(network.pooled, np.hstack([hidden.mean(1), hidden.max(1)]))))
    outputs = layer(network.last, relu(layer(network.third, hidden) + context[:, None]))
    fit_weight, lift_share, bend_share, vote_weight, first_share, push, gate, error = np.split(outputs, 8, axis=2)
    spots, heights, first, _, latest, upright, lifts = np.split(facts[..., : rows.GEOMETRY], [2, 3, 5, 6, 8, 9], axis=2)
    squares = np.sum(spots**2, axis=2, keepdims=True)

    weights = positive(fit_weight) / (0.25 + squares)
    weights /= weights.sum(axis=1, keepdims=True)
    heights = heights + lift_share * lifts + bend_share * np.sum(spots * latest, axis=2, keepdims=True) / 2
    centred = spots - np.sum(weights * spots, axis=1, keepdims=True)
    moments = (weights * centred).mT @ centred
    ridge = 1e-3 * np.trace(moments, axis1=1, axis2=2) + 1e-5
    slopes = np.linalg.solve(moments + ridge[:, None, None] * np.eye(2), (weights * centred).mT @ heights)[..., 0]
    fitted = np.column_stack([-slopes, np.ones(len(slopes))])
    fitted /= np.linalg.norm(fitted, axis=1, keepdims=True)

    spread = np.linalg.norm(latest, axis=2, keepdims=True).mean(axis=1, keepdims=True)
    leans = latest + first_share * (first - latest) + spread * push * spots / np.sqrt(squares + 0.01)
    voted = np.sum(positive(vote_weight) * np.dstack([leans, upright]), axis=1) / positive(vote_weight).sum(axis=1)
    gate = 0.5 + 0.5 * gate.mean(axis=1) / (np.abs(gate.mean(axis=1)) + 0.5)
    return gate * fitted + (1 - gate) * voted, 0.1 * positive(error.mean(axis=(1, 2)))


def test_the_kernel_is_the_plain_network(first, rng):
    planes, estimates, sites = first.planes, first.estimates, some_sites(first, rng)
    vote(planes, estimates, first.slots, shipped_model().gauge, 1)
    for network in shipped_model().rounds:
        view = view_sites(planes, snapshot_of(estimates), estimates, sites)
        frames, facts, features = (by_site(table, len(sites)) for table in view[:3])
        normals, errors = plain_network(network, features, facts)
        before = estimates.normals[sites]
        refine(planes, estimates, sites, network, -1, 1)
        assert degrees_off(estimates.normals[sites], (normals[:, None] @ frames.reshape(-1, 3, 3))[:, 0]).max() < 0.05
        assert_allclose(estimates.errors[sites], errors, rtol=1e-3)
        assert degrees_off(estimates.normals[sites], before).max() > 0.1  # Twice what the check above allows.


def test_the_gauge_is_the_plain_one(first):
    gauge, copy = shipped_model().gauge, Estimates(*(table.copy() for table in first.estimates))
    features = hold_vote(first.planes, snapshot_of(copy), copy, first.slots)
    take_logarithms(features, FEATURE_SCALES)
    features = by_site(features, len(first.slots))
    errors = 0.1 * positive(layer(gauge.last, relu(layer(gauge.second, relu(layer(gauge.first, features)))))[:, 0])
    vote(first.planes, first.estimates, first.slots, gauge, 1)
    assert_allclose(first.estimates.errors, np.where(first.planes.radii > 0, errors, np.nan), rtol=1e-3)


def test_the_network_sees_the_fans_neighbours_in_the_sites_frame(first, rng):
    planes, sites = first.planes, some_sites(first, rng)
    view = view_sites(planes, snapshot_of(first.estimates), first.estimates, sites)
    frames, facts = by_site(view.frames, len(sites)).reshape(-1, 3, 3), by_site(view.facts, len(sites))[:, 1:25]
    members = planes.neighbours[sites]
    members = np.where((members >= 0) & (planes.radii[members] > 0), members, sites[:, None])
    offsets = (planes.coords.T[members] - planes.coords.T[sites, None]) / planes.radii[sites, None, None]
    assert_allclose(facts[..., rows.X : rows.X + 3] @ frames, offsets, atol=1e-5)
    assert (
        degrees_off(facts[..., rows.FIRST_X : rows.FIRST_X + 3] @ frames, first.estimates.normals[members]).max() < 1e-3
    )
    assert degrees_off(frames[:, 2], first.estimates.normals[sites]).max() < 1e-3


def test_the_fan_takes_the_nearest_point_of_each_cone(rng):
    tree = build_tree(rng.normal(torus(6000, rng)[0], 0.01))
    planes, points = fit_planes(tree, math.inf, 1, curvature=False, links=False).planes, tree.coords.T[: tree.size]
    for site in range(0, len(points), 40):
        (x, y, z), offsets = planes.fits["normal"][site].astype(float), points - points[site]
        east, north = np.eye(3)[:2] - np.outer([x, y], [x, y, 1 + z]) / (1 + z)
        cones = (np.arctan2(offsets @ north, offsets @ east) - 0.3) // (np.pi / 4) % 8
        distances = np.linalg.norm(offsets, axis=1) / planes.radii[site]
        distances[site] = np.inf
        taken = planes.neighbours[site].reshape(3, 8)
        assert len(set(taken[taken >= 0])) == np.sum(taken >= 0)
        assert_array_equal(
            np.unique(cones[distances < 0.99]), np.intersect1d(cones[taken[taken >= 0]], cones[distances < 0.99])
        )
        for outer, *others in taken.T[taken[0] >= 0]:
            found, inside = [one for one in (outer, *others) if one >= 0], distances[cones == cones[outer]]
            assert len(set(cones[found])) == 1
            assert distances[found].min() ** 2 < inside.min() ** 2 + 0.005  # The apex is a little off centre.
            if (beyond := inside[(inside > 0.751) & (inside < 0.99)]).size:
                assert 0.749**2 < distances[outer] ** 2 < beyond.min() ** 2 + 0.005


def test_the_weights_are_small():
    assert SHIPPED.stat().st_size < 200_000
