import io
import itertools
import json

import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from scipy.spatial import ConvexHull

import pcloud
from pcloud import diameter, enclosing_ball, oriented_box, width
from tests.extent.shapes import SHAPES, make_shape
from tests.support import TILT, UTM, clouds, distances, seeds, sphere


@given(clouds(dims=(1, 2, 3, 6), sizes=(1, 2, 7, 150, 1200)), st.sampled_from([0, 0, 0.01, 0.5]))
def test_the_diameter_equals_brute_force(case, eps):
    between, (distance, first, second) = distances(case[0]), diameter(case[0], eps=eps)
    assert distance == between[first, second] >= between.max() / (1 + eps)
    assert eps or first * len(between) + second == between.argmax()


@given(clouds(dims=(1, 2, 3, 6), sizes=(1, 2, 7, 150, 9000)))
def test_the_ball_holds_all_and_its_centre_is_a_mix_of_those_on_it(case):
    centre, radius = enclosing_ball(case[0])
    offsets = (case[0] - centre) / (radius or 1)
    lengths = np.linalg.norm(offsets, axis=1)
    touching = offsets[lengths >= lengths.max() - 1e-7]
    assert lengths.max() <= 1 + 1e-12
    assert nnls(np.vstack([touching.T, np.ones(len(touching))]), np.eye(len(centre) + 1)[-1])[1] < 1e-6


@given(seeds, st.sampled_from([2, 3, 4]), st.sampled_from([0.001, 0.1]), st.sampled_from([1, 1e-5]))
def test_the_width_is_within_eps_of_the_nearest_facet_of_all_differences(seed, dim, eps, thickness):
    rng = np.random.default_rng(seed)
    points = (
        sphere(25, rng, dim) * np.append(np.ones(dim - 1), thickness) @ np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    )
    exact = -ConvexHull((points[:, None] - points).reshape(-1, dim)).equations[:, -1].max()
    value, direction = width(points, eps=eps)
    assert value == pytest.approx(np.ptp(points @ direction))
    assert exact * (1 - 1e-8) <= value <= exact * (1 + eps)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_box_holds_its_points_and_beats_the_pose_they_were_made_in(shape, dim, rng):
    points, axes = make_shape(shape, 3000, dim, rng)
    box, rounding = oriented_box(points), 1e-14 * np.abs(points).max()
    assert_allclose(box.axes @ box.axes.T, np.eye(dim), atol=1e-12)
    assert (np.abs((points - box.center) @ box.axes.T) <= box.extents / 2 + rounding).all()
    assert box.volume <= 1.01 * np.ptp((points - points[0]) @ axes.T, axis=0).prod()
    assert width(points).value <= 1.01 * box.extents[-1] + rounding


@pytest.mark.parametrize("count", [5, 12, 60, 2000])
def test_a_box_is_as_small_as_trimeshs(count, rng):
    for _ in range(3):
        points = rng.random((count, 3)) @ rng.normal(size=(3, 3))
        assert oriented_box(points).volume <= 1.01 * trimesh.bounds.oriented_bounds(points)[1].prod()


def test_a_rectangle_is_the_least_over_all_pairs(rng):
    points = rng.normal(size=(40, 2))
    sides = np.array([(b - a) / np.linalg.norm(b - a) for a, b in itertools.combinations(points, 2)])
    least = (np.ptp(sides @ points.T, axis=1) * np.ptp(sides[:, ::-1] * [1, -1] @ points.T, axis=1)).min()
    assert oriented_box(points, eps=1e-6).volume == pytest.approx(least)


@pytest.mark.parametrize("offset", [0, UTM])
@pytest.mark.parametrize(
    ("points", "extents"),
    [
        ([[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0], [1, 0.5, 0]], (2, 1, 0)),
        ([[0, 0, 0], [1, 0, 0], [3, 0, 0]], (3, 0, 0)),
        ([[1, 2, 3]], (0, 0, 0)),
        ([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], (2, 2, 2)),
    ],
)
def test_known_boxes(points, extents, offset):
    box = oriented_box(np.vstack([points @ TILT + offset, [np.nan] * 3]))
    assert_allclose(box.extents, extents, rtol=1e-8)
    assert_allclose(box.axes @ box.axes.T, np.eye(3), atol=1e-12)
    assert box.volume == pytest.approx(np.prod(extents))


def test_no_points():
    nothing = np.full((2, 3), np.nan)
    assert (diameter(nothing), width(nothing).value, oriented_box(nothing).volume) == ((0, 2, 2), 0, 0)
    assert np.isnan(enclosing_ball(nothing).radius)


def test_the_command_streams_files_and_standard_input(command, monkeypatch, rng):
    pcloud.write("a.ply", rng.random((5000, 3)) * [4, 2, 1])
    corners = "".join(f"{x},{y},{z}\n" for x, y, z in itertools.product((0, 4), (0, 2), (0, 1))) + "nan,0,0\n"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(corners.encode())))
    facts = json.loads(command("extent", "a.ply", "-", "--json", "-o", "kernel.ply")[1])
    assert (facts["count"], facts["skipped"], len(pcloud.read("kernel.ply"))) == (5008, 1, facts["kernel_size"])
    assert facts["diameter_bounds"][0] <= np.sqrt(21) <= facts["diameter_bounds"][1]
    assert facts["width_bounds"][0] <= 1 <= facts["width_bounds"][1]
    assert_allclose(facts["box"]["extents"], [4, 2, 1], rtol=0.01)
    assert "at most" in command("extent", "a.ply")[1]
