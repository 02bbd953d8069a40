import json

import numpy as np
import pytest
import trimesh

import pcloud
from pcloud import PcloudWarning, PointCloud
from tests.support import TILT, UTM, sphere

CONE = np.pi * 8**2 * 4 / 3


def survey(rng, count=12_000, height=4, waves=0.0):
    """A cone of radius 8 on a slope."""
    x, y = rng.uniform(-15, 15, (2, count))
    ground = 0.15 * x - 0.05 * y + waves * np.sin(x / 3) * np.cos(y / 4)
    return np.column_stack([x, y, rng.normal(ground + height * np.maximum(1 - np.hypot(x, y) / 8, 0), 0.02)])


@pytest.mark.parametrize("radius", [8, 30], ids=["alone", "with ground"])
def test_a_cone_on_a_slope(radius, rng):
    points = survey(rng)
    points = np.vstack([points[np.hypot(*points[:, :2].T) < radius], rng.uniform([-5, -5, 9], [5, 5, 40], (20, 3))])
    assert pcloud.volume(points + UTM) == pytest.approx(CONE, rel=0.02)
    assert pcloud.volume(1000 * points @ TILT, up=TILT[2]) == pytest.approx(1e9 * CONE, rel=0.02)


def test_a_level_base_and_a_heap_with_steep_sides(rng):
    assert pcloud.volume(survey(rng) + UTM, UTM[2] - 10) == pytest.approx(9000 + CONE, rel=0.01)
    ball = sphere(20_000, rng)
    assert pcloud.volume(rng.normal(ball[ball[:, 2] > 0], 0.003)) == pytest.approx(2 / 3 * np.pi, rel=0.02)


def test_cut_and_fill_between_two_surveys(command, rng):
    before, after = survey(rng, height=0, waves=0.4), survey(rng, height=0, waves=0.4)
    for centre, height in ((-7, 2), (7, -1)):
        after[:, 2] += height * np.maximum(1 - np.hypot(after[:, 0] - centre, after[:, 1]) / 6, 0)
    pcloud.write("before.ply", before + UTM)
    pcloud.write("after.ply", after + UTM)
    status, out, err = command("volume", "after.ply", "before.ply", "--json", "--plot", "map.png")
    found = json.loads(out)
    assert (status, err, found["gap_area"]) == (0, [], 0)
    assert [found["fill"], found["cut"]] == pytest.approx([24 * np.pi, 12 * np.pi], abs=3)
    assert [found["volume"], found["area"]] == pytest.approx([12 * np.pi, 900], rel=0.03)


def on_a_knoll(points):
    return points - np.outer(np.sum(points[:, :2] ** 2, axis=1), [0, 0, 0.002])


@pytest.mark.parametrize(("count", "height"), [(15, 40), (100, -30)])
def test_a_floating_clump_is_left_out(count, height, rng):
    with pytest.warns(PcloudWarning, match="clumps far above or below"):
        found = pcloud.volume(np.vstack([survey(rng), rng.normal([3, 2, height], 0.15, (count, 3))]))
    assert found == pytest.approx(CONE, rel=0.02)


def test_solids_that_are_wound_against_each_other():
    box = trimesh.creation.box()
    at_edge, at_face = (
        PointCloud(box.vertices + shift, faces=box.faces[:, ::-1]).to_trimesh() for shift in ([1, 1, 0], [1, 0, 0])
    )
    assert pcloud.volume(box + at_edge) == pytest.approx(2)
    with pytest.warns(pcloud.SideWarning, match="not wound alike"):
        pcloud.volume(box + at_face)


DOUBTS = {
    "interpolated": lambda points, _: [points[np.hypot(points[:, 0] - 3, points[:, 1]) > 2.5]],
    "gaps at the rim": lambda points, rng: [
        points[(points[:, 0] < 2) | (np.abs(points[:, 1]) > 2)],
        survey(rng, height=0),
    ],
    "off a plane": lambda _, rng: [survey(rng, waves=0.4)],
    "in volume; give a base": lambda points, _: [on_a_knoll(points[np.hypot(*points[:, :2].T) < 15])],
    "differ by 3.281": lambda points, _: [points, points / 0.3048],
    "does not cover 3": lambda points, rng: [points, survey(rng, height=0) + np.array([10, 0, 1.5])],
    "several layers": lambda _, rng: [sphere(8000, rng), -1.0],
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_what_the_data_leave_open_is_told(doubt, rng):
    with pytest.warns(PcloudWarning) as seen:
        pcloud.volume(*DOUBTS[doubt](survey(rng), rng))
    assert any(doubt in str(one.message) for one in seen)


def test_the_volume_within_a_mesh():
    ball, box = trimesh.creation.icosphere(3), trimesh.creation.box()
    for faces in (ball.faces[:, ::-1], np.vstack([ball.faces, ball.faces[:, ::-1]])):
        assert pcloud.volume(PointCloud(ball.vertices + UTM, faces=faces)) == pytest.approx(ball.volume)
    cavity = PointCloud(box.vertices, faces=box.faces[:, ::-1]).to_trimesh()
    assert pcloud.volume(ball + cavity) == pytest.approx(ball.volume - 1)
    assert pcloud.volume(box + box.copy().apply_translation([1, 0, 0])) == pytest.approx(2)
    with pytest.warns(PcloudWarning, match="counts twice"):
        pcloud.volume(box + box.copy().apply_translation([0.5, 0.1, 0.1]))
    with pytest.warns(PcloudWarning, match="not closed"):
        assert pcloud.volume(PointCloud(ball.vertices, faces=ball.faces[16:])) == pytest.approx(ball.volume, rel=0.01)


def test_bad_input_is_named(rng):
    points = survey(rng, 500)
    for given, cause in (
        ([np.empty((0, 3))], "0 finite points"),
        ([np.outer(np.arange(50), [1, 2, 3])], "covers no area"),
        ([points, points + 100], "do not overlap"),
        ([points, np.nan], "finite height"),
        ([trimesh.creation.box(), 0], "a base has no meaning"),
        ([points[:, :2]], "3"),
    ):
        with pytest.raises(pcloud.PcloudError, match=cause):
            pcloud.volume(*given)
