import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

from pcloud import Cone, ConeIndex, FormatError, LimitError, SimplicialCone
from pcloud.voronoi import ApproxConicVoronoi, ConicRangeTree, ConicVoronoi, ConicVoronoiFamily
from tests.support import (
    KINDS,
    angles_between,
    brute_nearest,
    clouds,
    in_round_cone,
    in_simplicial_cone,
    places_near,
    sphere,
)

ANGLES = [1, 10, 30, 45, 60, 89, 90, 120, 170]
UP = Cone([0, 1], 0.5)


def some_cone(dim, rng, angles=ANGLES, simplicial=False):
    if simplicial or rng.random() < 0.3:
        return SimplicialCone(
            np.eye(dim) + rng.choice([0, 0, 1]) + rng.choice([0, 0.3]) * rng.uniform(-1, 1, (dim, dim))
        )
    return Cone(rng.normal(size=dim) if rng.random() < 0.5 else np.eye(dim)[0], np.radians(rng.choice(angles)))


def hard_places(points, cone, rng):
    """At sites, just beside them, with a site on the cone's boundary, and far away."""
    if not len(points):
        return places_near(points, rng)
    sites, dim = points[rng.integers(len(points), size=40)], cone.dim
    steps = 10.0 ** rng.integers(-9, 2, (40, 1)) * np.abs(sites).max(axis=1, keepdims=True)
    if isinstance(cone, Cone):
        across = sphere(40, rng, dim) @ (np.eye(dim) - np.outer(cone.axis, cone.axis))
        across /= np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-300)
        edges = cone.axis * math.cos(cone.half_angle) + across * math.sin(cone.half_angle)
    else:
        edges = cone.rays[rng.integers(dim, size=40)]
    far = 10.0 ** rng.integers(2, 9) * np.abs(points).max() * sphere(40, rng, dim)
    return np.vstack([places_near(points, rng, 120), sites + steps * sphere(40, rng, dim), sites - steps * edges, far])


def true_distances(points, places, cone, slack=1e-14):
    inside = (in_round_cone if isinstance(cone, Cone) else in_simplicial_cone)(points, places, cone, slack)
    return brute_nearest(points, places, 1, inside)[0][:, 0]


def angles_outside(vectors, cone):
    if isinstance(cone, Cone):
        return angles_between(vectors, np.broadcast_to(cone.axis, vectors.shape)) - cone.half_angle
    return np.arcsin([min(nnls(cone.rays.T, vector / np.linalg.norm(vector))[1], 1) for vector in vectors])


def assert_promise(answers, points, places, cone, eps, angle, slack=1e-14):
    found, rows = answers
    vectors = points[rows[rows < len(points)]] - places[rows < len(points)]
    assert (found <= (1 + eps) * true_distances(points, places, cone, slack)).all()
    assert_allclose(found[rows < len(points)], np.linalg.norm(vectors, axis=1))
    assert np.isinf(found[rows == len(points)]).all()
    assert vectors.any(axis=1).all()
    assert (angles_outside(vectors, cone) <= angle).all()


@settings(max_examples=150)
@given(clouds(dims=(2, 2, 3, 4), sizes=(0, 1, 2, 7, 33, 120)))
def test_the_approximate_diagram_keeps_its_promise_everywhere(case):
    points, rng = case
    dim = points.shape[1]
    points = points[: 400 // dim**2]
    cone = some_cone(dim, rng)
    eps = rng.choice({2: [0.02, 0.25, 2], 3: [0.3, 1], 4: [0.8]}[dim])
    diagram = ApproxConicVoronoi(points, cone, eps)
    cells = diagram.cells()
    assert len(cells.sides) + 1 == diagram.leaf_count
    places = np.vstack([hard_places(points, cone, rng), cells.corners[rng.integers(len(cells.sides), size=100)]])
    assert_promise(diagram.query(places), points, places, cone, eps, eps)


def test_the_listed_cells_partition_their_box_and_hold_the_answers(rng):
    points = np.vstack([rng.random((20, 2)), 0.3 + 1e-7 * rng.random((20, 2))])
    diagram = ApproxConicVoronoi(points, UP, 0.25)
    places = np.vstack([points, rng.random((200, 2))])
    cells = diagram.cells()
    inside, in_hole = (
        ((low <= places[:, None]) & (places[:, None] < low + sides[:, None])).all(axis=2)
        for low, sides in (cells[:2], cells[2:4])
    )
    assert in_hole.any()
    assert ((inside & ~in_hole).sum(axis=1) == 1).all()
    leaf, rows = (inside & ~in_hole).argmax(axis=1), diagram.query(places)[1]
    assert ((rows == cells.far[leaf]) | (rows == cells.close[leaf])).all()


def test_neither_size_nor_depth_follows_the_spread(rng):
    cluster, others = rng.random((50, 2)), rng.random((50, 2)) - 0.5
    sizes = [ApproxConicVoronoi(np.vstack([cluster * width, others]), UP, 0.25).leaf_count for width in (1e-7, 1e-100)]
    assert sizes[1] < 1.2 * sizes[0]
    points = sphere(400, rng, 2) * 0.5 ** np.arange(400)[:, None]
    diagram, places = ApproxConicVoronoi(points, UP, 0.25), points * 1.1
    assert diagram.depth < 3 * math.log2(diagram.leaf_count)
    assert_promise(diagram.query(places), points, places, UP, 0.25, 0.25)


@pytest.mark.parametrize("cone", [UP, SimplicialCone([[1, 0], [1, 1]])])
def test_a_diagram_is_saved_and_loaded(cone, tmp_path, rng):
    points = np.vstack([rng.random((99, 2)), [np.nan] * 2])
    path = tmp_path / "diagram.npz"
    (diagram := ApproxConicVoronoi(points, cone, 0.2)).save(path)
    assert_array_equal(ApproxConicVoronoi.load(path).query(points), diagram.query(points))
    arrays = dict(np.load(path))
    for change, cause in (({"cells": arrays["cells"][:-40]}, "out of range"), ({"pcloud_version": 2}, "newer pcloud")):
        np.savez(path, **arrays | change)
        with pytest.raises(FormatError, match=cause):
            ApproxConicVoronoi.load(path)


def test_too_large_a_diagram_is_refused_with_an_eps_that_fits(rng, monkeypatch):
    monkeypatch.setenv("PCLOUD_MEMORY_LIMIT", "4MB")
    with pytest.raises(LimitError, match="would take about") as refusal:
        ApproxConicVoronoi(points := rng.random((3000, 2)), UP, 0.001)
    assert ApproxConicVoronoi(points, UP, float(re.findall(r"eps=(\S+)", str(refusal.value))[0])).nbytes < 4 << 20


@pytest.mark.parametrize("dim", [2, 3])
def test_a_family_answers_any_cone_under_its_memory_limit(dim, rng):
    points, places = rng.random((2, 30, dim))
    cone = Cone(rng.normal(size=(30, dim)), rng.uniform(0, 3.1, 30))
    family = ConicVoronoiFamily(points, 0.5, memory=10 ** (dim + 2) * 4)
    found, rows = family.query(places, cone)
    assert (found <= 1.5 * true_distances(points, places, cone)).all()
    assert (angles_between(points[rows % 30] - places, cone.axis) <= cone.half_angle + 0.5)[rows < 30].all()
    assert 0 < family.diagram_count < 30
    assert family.nbytes <= 10 ** (dim + 2) * 4


@settings(max_examples=300)
@given(clouds(dims=(2,), sizes=(0, 1, 2, 7, 33, 400)))
def test_the_exact_diagram_agrees_with_the_index(case):
    points, rng = case
    cone = some_cone(2, rng, ANGLES[:6])
    diagram, places = ConicVoronoi(points, cone), hard_places(points, cone, rng)
    assert_allclose(diagram.query(places)[0], ConeIndex(points).query(places, cone)[0][:, 0], rtol=1e-12)
    assert diagram.edge_count <= 5 * len(points)


@given(clouds(dims=(2,), sizes=(1, 2, 7, 60), kinds=[kind for kind in KINDS if kind != "exponential"]), st.booleans())
def test_exact_cells_cover_just_the_places_with_a_neighbour_and_do_not_overlap(case, clip):
    points, rng = case
    cone = some_cone(2, rng, ANGLES[:6])
    margin = 1 if clip else 3 * np.ptp(points, axis=0).max() or 1  # Unclipped cells end at 1,000 cloud sizes.
    box = [points.min(axis=0) - margin, points.max(axis=0) + margin]
    cells = ConicVoronoi(points, cone).cells(box if clip else None)
    places = rng.uniform(*box, (1500, 2))
    inside = np.array([Path(cell).contains_points(places) & (len(cell) > 2) for cell in cells])
    assert_array_equal(inside, np.arange(len(points))[:, None] == ConeIndex(points).query(places, cone)[1].T)
    assert all(
        np.sum(cell[:, 0] * np.roll(cell[:, 1], -1) - cell[:, 1] * np.roll(cell[:, 0], -1)) > -1e-9 for cell in cells
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ConicVoronoi(np.eye(2), Cone([0, 1], 2)), "between 0 and 90"),
        (lambda: ConicVoronoi(np.eye(3), UP), r"shape \(n, 2\)"),
        (lambda: ApproxConicVoronoi(np.eye(2), Cone(np.eye(2), 1), 0.1), "one fixed cone"),
        (lambda: ApproxConicVoronoi(np.eye(2), UP, 0), "above 0"),
        (lambda: ConicRangeTree(np.eye(2), UP, 0.1), "SimplicialCone"),
    ],
)
def test_what_a_structure_cannot_do_is_refused(make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        make()


@given(clouds(dims=(1, 2, 3, 4), sizes=(0, 1, 2, 7, 150)), st.sampled_from([0.05, 0.5]))
def test_range_trees_never_leave_the_cone(case, eps):
    points, rng = case
    cone = some_cone(points.shape[1], rng, simplicial=True)
    places = np.vstack([places_near(points, rng, 40), points[:9] - 2e-16 * np.abs(points[:9])])
    assert_promise(ConicRangeTree(points, cone, eps).query(places), points, places, cone, eps, 1e-7)


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_a_site_on_an_edge_or_face_of_a_simplicial_cone_is_found(dim, rng):
    for _ in range(20):
        cone = SimplicialCone(np.eye(dim) + 0.3 * rng.uniform(-1, 1, (dim, dim)))
        site = rng.normal(size=(1, dim))
        weights = rng.random((100, dim)) * (np.eye(dim)[rng.integers(dim, size=(2, 100))].sum(axis=0))
        assert (ApproxConicVoronoi(site, cone, 0.8).query(site - weights @ cone.rays)[1] == 0).all()
