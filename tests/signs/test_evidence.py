import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial import ConvexHull

import pcloud
from pcloud import PointCloud, estimate_normals, orient_normals
from pcloud.signs.sample import fair_sample
from pcloud.signs.sources import _outline_fill
from tests.signs.scenes import OPEN_TO_DOUBT, SCENES, panorama, share_right, street
from tests.support import TILT, box_surface, grid, sphere, torus


@pytest.mark.parametrize("name", SCENES)
def test_auto_finds_the_side_and_says_how(name, command, rng):
    scene, evidence = SCENES[name]
    cloud, truth = scene(rng)
    pcloud.write("in.npz", cloud)
    status, out, err = command("normals", "in.npz", "-o", "out.npz", "--json")
    facts = json.loads(out)
    assert (status, len(err), evidence in facts["all_evidence"]) == (0, facts["side_is_guess"], True)
    assert name in OPEN_TO_DOUBT or not facts["side_is_guess"]
    assert share_right(pcloud.read("out.npz").normals, truth) > 0.98


@pytest.mark.parametrize("name", ["a room with normals", "a panorama", "a steep valley", "a box"])
def test_other_places_methods_and_given_normals_get_the_same_side(name, rng):
    cloud, truth = SCENES[name][0](rng)
    assert share_right(estimate_normals(cloud, at=PointCloud.of(cloud).points[:500]), truth[:500]) > 0.98
    assert share_right(estimate_normals(cloud, method="pca"), truth) > 0.98
    assert share_right(orient_normals(cloud, truth * rng.choice([-1, 1], (len(truth), 1))), truth) > 0.98


@pytest.mark.filterwarnings("ignore::pcloud.SideWarning")  # The coarsest could be an empty room.
@pytest.mark.parametrize("quality", ["fast", "standard", "best"])
def test_the_faces_of_a_box_agree_across_its_creases(quality, rng):
    for count in (1500, 4000, 10_000):
        points, truth = box_surface(count, rng, (3, 2, 1))
        assert share_right(estimate_normals(points, quality=quality), truth) > 0.98


def test_each_kind_of_evidence_outranks_the_next(rng):
    points, truth = panorama(rng)
    cloud = PointCloud(points, normals=-truth)
    assert share_right(estimate_normals(cloud), -truth) > 0.98
    cloud.metadata["viewpoint"] = [0.1, 0, 0]
    assert share_right(estimate_normals(cloud), truth) > 0.98


def test_an_explicit_outward_passes_over_all_evidence(rng):
    for points, truth in (panorama(rng), street(rng)):
        assert share_right(estimate_normals(PointCloud(points, normals=truth), orient="outward"), -truth) > 0.98


def test_a_return_at_a_recognised_scanner_is_a_missing_one(rng):
    assert np.isnan(estimate_normals(np.vstack([np.zeros(3), panorama(rng)[0]]))[0]).all()


def test_a_guess_is_called_one(command):
    pcloud.write("wall.ply", grid(30)[:, [0, 2, 1]] + 5)
    status, out, err = command("normals", "wall.ply", "-o", "out.ply")
    assert (status, len(err), "guess" in out) == (0, 1, True)
    assert "guess" in err[0]
    assert "--direction" in err[0]
    status, out, err = command("normals", "wall.ply", "-o", "out.ply", "--direction", 0, -1, 0)
    assert (status, err, "given direction" in out) == (0, [], True)
    assert (pcloud.read("out.ply").normals[:, 1] == -1).all()


@pytest.mark.parametrize(
    ("name", "header", "columns"),
    [
        ("a.csv", "z,y,x,GpsTime", [2, 1, 0, 3]),
        ("a.txt", "", [3, 0, 1, 2]),
        ("a.txt", "", [0, 1, 2, 3]),
        ("a.txt", "# stamp tx ty tz q", [3, 0, 1, 2, 1]),
    ],
)
@pytest.mark.parametrize("start", [1000, 1000.25])
def test_a_trajectory_file_in_its_usual_layouts(name, header, columns, start, command):
    points = grid(20)
    side = np.where(points[:, 1] < 10, 1, -1)
    pcloud.write("in.las", PointCloud(points, attributes={"gps_time": start + 2.0 * (side < 0)}))
    table = np.array([[9.5, 14.1, 3, start], [9.2, 9.3, 0.1, start + 1], [9.5, 4.1, -3, start + 2]])
    np.savetxt(name, table[[2, 1, 1, 0]][:, columns], "%g", "," if "," in header else " ", header=header, comments="")
    assert "facing the trajectory" in command("normals", "in.las", "-o", "out.ply", "--trajectory", name)[1]
    assert_array_equal(pcloud.read("out.ply").normals[:, 2], side)
    assert "destroy" in command("normals", "in.las", "-o", name, "--trajectory", name)[2][0]


@pytest.mark.filterwarnings("ignore::pcloud.SideWarning")  # Such noise could hide thin parts.
def test_heavy_noise_leaves_a_solid_outward(rng):
    points, truth = torus(20_000, rng)
    assert share_right(estimate_normals(rng.normal(points, 0.05)), truth) > 0.98


@pytest.mark.filterwarnings("ignore::pcloud.SideWarning")
@pytest.mark.parametrize("quality", ["fast", "standard"])
@pytest.mark.parametrize(("spacings", "least"), [(1, 0.999), (2, 0.994)])
def test_noise_of_a_few_spacings_turns_no_single_points(spacings, least, quality, rng):
    truth = sphere(80_000, rng)
    points = rng.normal(truth, spacings * np.sqrt(4 * np.pi / len(truth)))
    assert share_right(estimate_normals(points, quality=quality), truth) > least


@pytest.mark.parametrize(("noise", "least"), [(0.002, 0.95), (0.004, 0.93), (0.006, 0.88)])
def test_the_faces_of_a_noisy_thin_wall_face_apart(noise, least, rng):
    points, truth = box_surface(20_000, rng, (0.8, 0.8, 0.02))
    assert share_right(estimate_normals(rng.normal(points, noise) @ TILT.T), truth @ TILT.T) > least


@pytest.mark.parametrize("orient", ["auto", "outward"])
def test_a_face_that_rounding_splits_in_two_is_no_thin_wall(orient, rng):
    points, truth = box_surface(20_000, rng, (3.05, 2.05, 1.05))
    rounded = np.round(rng.normal(points, 0.005) / 0.05) * 0.05
    assert share_right(estimate_normals(rounded, orient=orient), truth) > 0.98


def test_a_sample_of_samples_is_that_of_the_whole(rng):
    points = sphere(130_000, rng)
    parts = np.vstack([fair_sample(part).points for part in np.array_split(rng.permutation(points), 2)])
    assert_array_equal(fair_sample(parts).points, (sample := fair_sample(points)).points)
    assert_array_equal(points[sample.rows], sample.points)
    assert np.abs(sample.points.mean(axis=0)).max() < 0.02


def test_a_link_across_a_gap_turns_no_house_over():
    """With this seed, two walls with a gap between them look like one corner."""
    points, truth = SCENES["a moved sweep"][0](np.random.default_rng(10))
    assert share_right(estimate_normals(points, quality="fast"), truth) > 0.99


@pytest.mark.parametrize("shear", [[[1, 0], [0, 1]], [[300, 0], [0, 1]], [[1, 1], [-1, 1]], [[1, 0.01], [1, 0.02]]])
def test_the_fill_of_an_outline_is_that_of_its_hull(shear, rng):
    for places in rng.random((640, 2)) @ shear, rng.normal(size=(40, 2)) @ shear:
        assert _outline_fill(places) == pytest.approx(
            ConvexHull(places).volume / np.ptp(places, axis=0).prod(), abs=4e-3
        )
    assert _outline_fill(np.outer(rng.random(9), shear[0])) == pytest.approx(0, abs=1e-9)
