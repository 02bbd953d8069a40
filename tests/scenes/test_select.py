import numpy as np
import pytest
from hypothesis import given
from matplotlib.path import Path

import pcloud
from pcloud.cleaning.thinning import _without_surplus
from pcloud.scenes.selection import in_box, in_polygon, parse_condition
from tests.support import TILT, UTM, box_surface, clouds, distances, torus


@pytest.fixture
def scan(command, rng):
    attributes = {"classification": rng.integers(0, 9, 5000).astype(np.uint8), "gain": np.float32([0.1, np.nan] * 2500)}
    pcloud.write("in.ply", cloud := pcloud.PointCloud(rng.uniform(-1, 1, (5000, 3)), attributes=attributes))
    return cloud


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ("--box -0.5,0,-1,1,0.5,0", lambda x, y, z, _: (x >= -0.5) & (y >= 0) & (y <= 0.5) & (z <= 0)),
        ("--box 0,0,1,1 --invert", lambda x, y, z, _: (x < 0) | (y < 0)),
        ("--polygon -1,-1,1,-1,1,1", lambda x, y, z, _: y < x),
        ("--slab 0,3,4,-1,0,0.2", lambda x, y, z, _: abs(0.6 * y + 0.8 * z - 0.3) < 0.1),
        ("--where classification=2,8 --where z>=0.5", lambda x, y, z, kind: np.isin(kind, [2, 8]) & (z >= 0.5)),
        ("--where classification!=300", lambda x, y, z, kind: kind < 9),
        ("--where gain=0.1", lambda x, y, z, _: np.arange(5000) % 2 == 0),
        ("--where gain!=7", lambda x, y, z, _: np.arange(5000) % 2 == 0),
    ],
)
def test_a_selection_keeps_just_its_rows_with_their_attributes(options, wanted, is_large, scan, command, monkeypatch):
    monkeypatch.setattr("pcloud.cli.select.is_too_large", lambda *_: is_large)
    monkeypatch.setattr("pcloud.tiled.moving._chunks", lambda path, *_: pcloud.read_chunks(path, 700))
    rows = wanted(*scan.points.T, scan.attributes["classification"])
    assert f" {rows.sum():,} selected" in command("select", "in.ply", "-o", "out.ply", *options.split())[1]
    assert (pcloud.read("out.ply").points == scan.points[rows]).all()
    assert (pcloud.read("out.ply").attributes["classification"] == scan.attributes["classification"][rows]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--where", "__import__('os').getpid()>0"], "there is no"),
        (["--where", "z<1 and x>0"], "repeat --where"),
        (["--where", "z<1+1"], "holds numbers"),
        (["--where", "z>5"], "nothing was written"),
        (["--box", "1,1,0,0"], "low corner"),
        (["--box", "1,2,3"], "4 or 6"),
        (["--slab", "0,0,0,1,0,1"], "a slab is"),
        ([], "say what to keep"),
        (["--where", "z>0", "-o", "in.ply"], "would be lost"),
    ],
)
def test_a_bad_selection_is_refused(options, words, scan, command, tmp_path):
    status, _, errors = command("select", "in.ply", "-o", "out.ply", *options)
    assert (status, [path.name for path in tmp_path.iterdir()]) == (1, ["in.ply"])
    assert words in errors[0]


def test_a_polygon_agrees_with_matplotlib(rng):
    corners, points = rng.random((15, 2)), rng.random((3000, 3))
    assert (
        in_polygon(corners + UTM[:2])(pcloud.PointCloud(points + UTM)) == Path(corners).contains_points(points[:, :2])
    ).all()


@given(clouds(sizes=(0, 1, 7, 150, 700)))
def test_thinning_to_a_count_gives_so_many_distinct_rows(drawn):
    points, rng = drawn
    rows = pcloud.thin(points, count=(count := int(rng.integers(1, len(points) + 3))))
    assert len(rows) == min(count, len(points))
    assert (np.diff(rows) > 0).all()


def test_thinning_to_a_count_is_even(rng):
    points = np.vstack([torus(8000, rng)[0], rng.normal([1.35, 0, 0], 0.01, (8000, 3))])
    kept = points[pcloud.thin(points, count=500)]
    assert np.sort(distances(kept), axis=1)[:, 1].min() > 0.45 * distances(points, kept).min(axis=1).max()
    with pytest.raises(TypeError, match="either"):
        pcloud.thin(points, 0.1, count=5)


def test_an_upright_box_has_its_height_last(rng):
    turn = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]]) @ TILT
    box = pcloud.oriented_box(box_surface(4000, rng, (1, 2, 5))[0] @ turn + UTM, up=TILT[2])
    np.testing.assert_allclose(box.extents, [2, 1, 5], rtol=0.01)
    np.testing.assert_allclose([*box.axes[2], np.linalg.det(box.axes)], [*TILT[2], 1], atol=1e-12)
    np.testing.assert_allclose(box.center, UTM, rtol=0, atol=0.01)


@pytest.mark.parametrize("values", [np.float32([0.1, 0.3, 0.5]), np.array([1, 3, 5]) * 0.1])
def test_a_limit_is_met_by_the_number_that_was_written_so(values):
    cloud = pcloud.PointCloud(np.column_stack([values] * 3))
    found = [parse_condition(f"x{sign}0.3")(cloud).sum() for sign in ("=", "<=", "<", ">", "!=")]
    assert found == [1, 2, 1, 1, 2]
    assert in_box(np.array([[0.1] * 3, [0.3] * 3]))(cloud).sum() == 2
    assert not parse_condition("x>=5000000.1")(pcloud.PointCloud([[5e6, 0, 0]])).any()


def test_the_surplus_that_goes_is_one_of_each_closest_pair():
    points = np.array([[0.0], [1], [1.1], [5], [5.2], [20]])
    assert sorted(points[_without_surplus(points, np.arange(6), 4, 1), 0].round()) == [0, 1, 5, 20]
