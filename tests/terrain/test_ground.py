import json

import numpy as np
import pyproj
import pytest

import pcloud
from data.simulate import hill_height, hillside, lidar_sweep
from pcloud.search.kdtree import build_tree
from pcloud.terrain.classes import classes_for
from pcloud.terrain.growing import _grow, _is_spill
from pcloud.terrain.slope_filter import has_empty_cone
from pcloud.tiled import ground as tiled_ground
from tests.support import TILT, UTM, grid


def survey(rng, count=24_000):
    cloud = hillside(count, int(rng.integers(2**31)))
    return cloud.points, cloud.attributes["truth"]


def field(rng, height, side=100, count=15_000, noise=0.02):
    x, y = rng.uniform(0, side, (2, count))
    return np.column_stack([x, y, rng.normal(height(x, y), noise)])


@pytest.mark.parametrize("count", [6000, 24_000, 150_000])
def test_a_steep_hill_with_trees_and_houses(count, rng):
    points, truth = survey(rng, count)
    assert np.mean(pcloud.ground(points) != (truth == 0)) < 0.01
    assert np.quantile(np.abs(pcloud.height_above_ground(points) - truth), 0.98) < 0.3


@pytest.mark.parametrize(
    "height",
    [
        lambda x, y: 1.2 * x,
        lambda x, y: 40 - 0.7 * np.hypot(x - 50, 3),
        lambda x, y: 0.8 * np.abs(y - 50),
        lambda x, y: 12.0 * (x + 0.3 * y > 60),
    ],
    ids=["slope", "ridge", "valley", "cliff"],
)
def test_bare_terrain_is_all_ground(height, rng):
    assert pcloud.ground(field(rng, height)).mean() > 0.97


def test_a_roof_wider_than_the_cone_is_no_ground(rng):
    points = field(rng, lambda x, y: 7.0 * (np.maximum(abs(x - 100), abs(y - 100)) < 60), 200, 40_000)
    assert np.mean(pcloud.ground(points) != (points[:, 2] < 3)) < 0.005


def test_a_ramp_does_not_lead_the_ground_onto_a_deck(rng):
    def height(x, y):
        return np.where(abs(x - 50) < 2, (0.15 * y).clip(0, 6) * (y < 45), 0) + 6 * (np.hypot(x - 50, y - 57) < 14)

    points = field(rng, lambda x, y: height(x, y).clip(0, 6), count=30_000)
    assert pcloud.ground(points)[points[:, 2] > 5.8].mean() < 0.1


@pytest.mark.parametrize(("count", "share"), [(24_000, 0.01), (300_000, 0.005)])
def test_low_strays_do_not_fool_it(count, share, rng):
    points, truth = survey(rng, count)
    strays = points[: int(share * count)].copy()
    strays[:, 2] = hill_height(*strays[:, :2].T) - rng.uniform(3, 30, len(strays))
    found = pcloud.ground(np.vstack([points, strays]))
    assert np.mean(found[:count] != (truth == 0)) < 0.02
    assert found[count:].mean() < 0.1


def test_the_road_of_a_lidar_sweep(rng):
    sweep = lidar_sweep(32, int(rng.integers(99))).points
    found, heights = pcloud.ground(sweep), sweep[:, 2] + 1.8
    assert found[heights < 0.03].mean() > 0.98
    assert found[heights > 0.5].mean() < 0.03


def test_a_seed_is_a_point_with_an_empty_half_cone():
    x, y = np.indices((70, 70)).reshape(2, -1)
    is_inner = (np.minimum(x, y) > 20) & (np.maximum(x, y) < 50)
    assert has_empty_cone(np.column_stack([x, y, 0.9 * x]), 1)[is_inner].all()
    assert not has_empty_cone(np.column_stack([x, y, 5.0 * (abs(x - 35) < 4)]), 1)[is_inner & (abs(x - 35) < 4)].any()


def test_offset_workers_unit_and_up_change_nothing(rng):
    points, _ = survey(rng)
    found, heights = pcloud.ground(points), pcloud.height_above_ground(points)
    assert (pcloud.ground(points + UTM, workers=1) == found).all()
    assert (pcloud.ground(1000 * points, unit="mm") == found).all()
    np.testing.assert_allclose(pcloud.height_above_ground(1000 * points, unit="mm"), 1000 * heights, atol=1e-3)
    assert np.mean(pcloud.ground(points @ TILT, up=TILT[2]) != found) < 0.01
    feet = pcloud.PointCloud(points / [1, 1, 0.3048], metadata={"crs": pyproj.CRS("EPSG:26910+8228").to_wkt()})
    np.testing.assert_allclose(pcloud.height_above_ground(feet), heights / 0.3048, atol=1e-3)


def test_a_wrong_unit_or_way_up_is_told(rng):
    points, _ = survey(rng)
    for wrong, words in ((1000 * points, "give unit="), (points / 100, "wide"), (points[:, [0, 2, 1]], "give up=")):
        with pytest.warns(pcloud.PcloudWarning, match=f"is a guess.*{words}"):
            pcloud.ground(wrong)
    with pytest.raises(ValueError, match="longitude"):
        pcloud.ground(pcloud.PointCloud(points, metadata={"crs": "EPSG:4326"}))
    with pytest.raises(ValueError, match="3 dimensions"):
        pcloud.ground(points[:, :2])
    assert pcloud.ground(np.empty((0, 3))).shape == (0,)
    assert np.isnan(pcloud.height_above_ground(np.vstack([points, [np.nan, 0, 0]]))[-1])


@pytest.mark.parametrize("tiles", [[], ["--tile-points", 5000]], ids=["memory", "tiles"])
def test_the_command_writes_class_2_and_says_what_it_replaced(tiles, command, rng):
    points, truth = survey(rng)
    before = rng.choice(np.uint8([0, 2, 6, 7]), len(points), p=[0.5, 0.25, 0.24, 0.01])
    pcloud.write("in.laz", pcloud.PointCloud(points + UTM, attributes={"classification": before}))
    status, out, _ = command("ground", "in.laz", "-o", "out.laz", "--height", "--json", *tiles)
    source, result, facts = pcloud.read("in.laz"), pcloud.read("out.laz").attributes, json.loads(out)
    found = pcloud.ground(source)
    assert (result["classification"] == np.where(found, 2, np.where(before == 2, 1, before))).all()
    assert not found[before == 7].any()
    np.testing.assert_allclose(result["height_above_ground"], pcloud.height_above_ground(source), atol=1e-4)
    assert facts["was_class"] == {str(one): np.sum(found & (before == one)) for one in (0, 6)}
    assert (status, facts["no_longer_ground"]) == (0, np.sum(~found & (before == 2)))
    assert np.mean(found != (truth == 0)) < 0.03


def test_a_survey_of_several_blocks(tmp_path, rng):
    points = field(rng, lambda x, y: 20 * np.sin(x / 90) + 8 * ((x % 100 < 20) & (y % 100 > 70)), 900, 60_000)
    pcloud.write(tmp_path / "in.ply", points)
    tiled_ground(tmp_path / "in.ply", tmp_path / "out.ply", tiling=pcloud.tiled.Tiling(20_000))
    assert (
        np.mean((pcloud.read(tmp_path / "out.ply").attributes["classification"] == 2) != pcloud.ground(points)) < 2e-3
    )


def test_growth_that_ends_on_walls_is_taken_back():
    """Two grown chains touch the seed 0. One stands on walls."""
    links = np.array([[1, 0], [1, 2], [2, 3], [3, 6], [4, 0], [4, 5]])
    assert _is_spill(links, np.isin(np.arange(7), [1, 2, 3, 6]), np.arange(7) == 0).tolist() == [0, 1, 1, 1, 0, 0, 1]


def test_growth_up_a_broad_ramp_does_not_flood_a_deck(rng):
    points = field(rng, lambda x, y: (0.15 * (y - 10)).clip(0, 9) * (abs(x - 60) < 8) * (y < 115), 130, 50_000)
    assert pcloud.ground(points)[points[:, 2] > 8.8].mean() < 0.1


def test_a_withheld_point_keeps_its_class():
    cloud = pcloud.PointCloud(np.eye(3), attributes={"classification": np.uint8([2, 2, 5])})
    assert classes_for(cloud, np.array([False, False, True]), np.array([False, True, True]))[0].tolist() == [2, 1, 2]


def test_the_ground_does_not_grow_from_rough_neighbours():
    lowest = np.column_stack([grid(9), np.ones(81)])
    lowest[:, 2] = np.where(lowest[:, :2].sum(axis=1) % 2, 1.0, -1.0) * (np.arange(81) != 40) - 1.0 * (
        np.arange(81) == 40
    )
    for height, joins in ((1.0, False), (0.1, True)):
        is_ground = np.arange(81) != 40
        _grow(lowest * [1, 1, height, 1], build_tree(lowest[:, :2]), is_ground, np.ones(81, dtype=bool), 1)
        assert is_ground[40] == joins
