import json

import numpy as np
import pyproj
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import pcloud
from pcloud import PcloudWarning, PointCloud
from tests.support import TILT, UTM

UP = {"direction": [0, 0, 1]}
CUBE = [-1, -1, -1], [1, 1, 1]
METRES_AND_FEET = pyproj.CRS("EPSG:2991+6360")


def ground(rng, count=20_000, start=0, noise=0.01):
    x, y = rng.uniform([[start], [0]], [[start + 20], [20]], (2, count))
    return np.column_stack(
        [x, y, rng.normal(0.5 * np.sin(x / 3) * np.cos(y / 4), noise(x) if callable(noise) else noise)]
    )


def test_a_step_is_detected_and_a_rough_patch_raises_no_false_alarm(rng):
    before, after = (ground(rng, 60_000, noise=lambda x: np.where(x < 5, 0.05, 0.01)) for _ in range(2))
    is_step, is_rough = after[:, 0] > 14, after[:, 0] < 5
    after[is_step, 2] += 0.04
    found = pcloud.compare(after @ TILT + UTM, before @ TILT + UTM, direction=TILT[2])
    has_changed = np.abs(found.deviation) > found.detection_limit
    assert has_changed[is_step].mean() > 0.9
    assert 0.03 < has_changed[~is_step].mean() < 0.07
    assert has_changed[is_rough].mean() < 0.08


def test_what_lies_beyond_a_rim_or_over_a_hole_is_not_covered(rng):
    before, after = ground(rng), ground(rng, start=3)
    before = before[np.hypot(*(before[:, :2] - 10).T) > 3]
    found = pcloud.compare(np.vstack([after, [np.nan] * 3]), before, **UP)
    beyond = np.append(np.maximum(after[:, 0] - 20, 3 - np.hypot(*(after[:, :2] - 10).T)), np.inf)
    assert not found.is_covered[beyond > 1.1].any()
    assert found.is_covered[beyond > 0.4].mean() < 0.03
    assert found.is_covered[beyond < -0.1].mean() > 0.995
    assert_array_equal(np.isnan([found.deviation, found.detection_limit]), [~found.is_covered] * 2)
    is_covered = found.is_covered[:-1]
    assert_allclose(found.deviation[found.is_covered], pcloud.deviation(after, before, **UP)[is_covered])
    assert np.nanstd(found.deviation) < 0.012


@pytest.mark.filterwarnings("ignore:half of the scan")
def test_the_edges_of_a_solid_cover_and_those_of_a_sheet_do_not(rng):
    places, box = rng.uniform(-2, 2, (4000, 3)), PointCloud.of(trimesh.creation.box(bounds=CUBE))
    assert pcloud.compare(places, box).is_covered.all()
    assert pcloud.compare(places, box.sample(20_000).points, orient="outward").is_covered.mean() > 0.98
    sheet = PointCloud([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]], faces=[[0, 1, 2], [0, 2, 3]])
    found, aside = pcloud.compare(places, sheet, max_distance=1), np.abs(places[:, :2]).max(axis=1)
    assert_array_equal(found.is_covered[aside < 1], np.abs(places[aside < 1, 2]) <= 1)
    assert not found.is_covered[aside > 1.2].any()


@pytest.mark.parametrize("height", [-2, 0.25, 2])
def test_the_height_over_grass(height, rng):
    grass = rng.normal(rng.uniform(0, 6, (20_000, 3)) * [1, 1, 0], [0, 0, 0.06])
    places = rng.uniform([2, 2, height], [4, 4, height], (3000, 3))
    assert_allclose(pcloud.deviation(places, grass, up=[0, 0, 1]), height, atol=0.1)


def compounds():
    box = trimesh.creation.box(bounds=CUBE)
    quads = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
    quads = np.vstack([quads, quads[:, ::-1]])
    yield "both sides", box.vertices, np.vstack([box.faces, box.faces[:, ::-1]]), CUBE
    yield "both sides of some", box.vertices, np.vstack([box.faces[:5, ::-1], box.faces]), CUBE
    yield "both sides of quads", box.vertices, np.vstack([quads[:, :3], quads[:, [0, 2, 3]]]), CUBE
    yield "repeated", box.vertices, np.vstack([box.faces, box.faces[:7]]), CUBE
    for name, other in {
        "side by side": ([1, -1, -1], [1.8, 1, 1]),
        "on top": ([-0.3, -0.3, 1], [0.4, 0.4, 1.7]),
        "overlapping": ([0.9, -0.5, -0.5], [1.7, 0.5, 1.5]),
        "along an edge": ([1, 1, -1], [1.9, 1.9, 1]),
    }.items():
        both = box + trimesh.creation.box(bounds=other)
        yield name, both.vertices, both.faces, other


@pytest.mark.parametrize("case", list(compounds()), ids=lambda case: case[0])
def test_signs_at_doubled_faces_and_solids_that_touch(case, rng):
    places = rng.uniform(-2, 2, (3000, 3))
    is_inside = np.any([((places > low) & (places < high)).all(axis=1) for low, high in (CUBE, case[3])], axis=0)
    for turn, shift in ((np.eye(3), 0), (TILT, UTM)):
        mesh = PointCloud(np.float32(case[1] @ turn) + np.float64(shift), faces=rng.permutation(case[2]))
        assert_array_equal(pcloud.deviation(places @ turn + shift, mesh) < 0, is_inside)


def test_an_open_sheet_with_both_sides_has_no_outside():
    with pytest.warns(pcloud.SideWarning, match="both sides"):
        pcloud.deviation([[0.2, 0.2, 1]], PointCloud(np.eye(3), faces=[[0, 1, 2], [2, 1, 0]]))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda points: 1.1 * points / 1000, "differ by 1,000, as for a scan in metres"),
        (lambda points: points / 25.4, r"differ by 25\.4, as for a scan in inches"),
        (lambda points: points * 25.4, r"differ by 25\.4"),
        (lambda points: points + 300, r"different frames.*--align"),
        (lambda points: points @ TILT + 30, r"different frames.*--align"),
    ],
)
def test_sizes_and_places_that_disagree_are_told(change, words):
    model = PointCloud.of(trimesh.creation.box(bounds=[[0, 0, 0], [120, 60, 30]]))
    with pytest.warns(PcloudWarning, match=words):
        pcloud.compare(change(model.sample(3000).points), model)


def test_a_small_patch_of_the_reference_is_no_other_unit(rng):
    after = ground(rng, 60_000)
    assert pcloud.compare(after[np.hypot(*(after[:, :2] - 9).T) < 0.8], ground(rng), **UP).is_covered.all()


def test_coordinate_systems_are_read_and_not_just_spelled_alike(rng):
    def survey(system, version):
        return PointCloud(ground(rng, 3000), metadata={"crs": pyproj.CRS(system).to_wkt(version)})

    assert pcloud.compare(survey(25832, "WKT1_ESRI"), survey(25832, "WKT2_2019"), **UP).is_covered.any()
    with pytest.warns(PcloudWarning, match="systems differ.*33N.*32N"):
        pcloud.compare(survey(25833, "WKT1_GDAL"), survey(25832, "WKT2_2019"), **UP)


@pytest.mark.parametrize("tile_points", [None, 3000, 30_000], ids=["memory", "both in tiles", "scan in tiles"])
def test_the_command_counts_what_it_leaves_out(tile_points, command, rng):
    before, after = ground(rng, 10_000), ground(rng, 10_000, start=4)
    after[:, 2] += np.select([after[:, 0] < 6, after[:, 0] < 10], [1, 0.1], 0)
    for name, points in (("before.laz", before), ("after.laz", after)):
        pcloud.write(
            name, PointCloud(np.round(points / [1, 1, 0.3048] + UTM, 4), metadata={"crs": METRES_AND_FEET.to_wkt()})
        )
    words = ["after.laz", "before.laz", "-o", "out.laz", "--max-distance", 0.5, "--plot", "map.png", "--json"]
    status, out, err = command("compare", *words, *["--tile-points", tile_points] * bool(tile_points))
    found, written = json.loads(out), pcloud.read("out.laz").attributes
    assert (status, sum("the unit of z is the US survey foot" in line for line in err)) == (0, 1)
    assert [found["not_covered"], found["too_far"], found["measured"]] == pytest.approx([1900, 1000, 7100], abs=200)
    assert (found["changed"], found["percentiles"]["95"]) == pytest.approx((4 / 14, 0.11), abs=0.03)
    expected = pcloud.compare(after, before, max_distance=0.5, **UP)
    for name in ("deviation", "detection_limit"):
        assert np.isclose(written[name], getattr(expected, name), atol=0.004, equal_nan=True).mean() > 0.96
