import json

import numpy as np
import pytest
import trimesh

import pcloud
from pcloud import PointCloud
from tests.support import TILT, UTM, face_distances, grid, line_scan, sphere


def spiky(rng):
    """A closed mesh with sharp ridges, valleys and saddles."""
    ball = trimesh.creation.icosphere(1)
    return PointCloud(ball.vertices * rng.uniform(0.1, 2, (len(ball.vertices), 1)), faces=ball.faces)


def true_deviation(mesh, places):
    """The sign comes from the winding number, which knows nothing of nearest faces."""
    a, b, c = (mesh.points[mesh.faces][None] - places[:, None, None]).transpose(2, 0, 1, 3)
    a, b, c = (corner / np.linalg.norm(corner, axis=2, keepdims=True) for corner in (a, b, c))
    angles = np.arctan2(np.sum(a * np.cross(b, c), axis=2), 1 + np.sum(a * b + b * c + c * a, axis=2))
    return face_distances(mesh.points[mesh.faces], places).min(axis=1) * np.where(angles.sum(axis=1) > np.pi, -1, 1)


def around(mesh, rng, count=1500):
    ends = mesh.points[mesh.faces[rng.integers(len(mesh.faces), size=count), :2]]
    on_edges = ends[:, 0] + rng.choice([0, 0.3], (count, 1)) * (ends[:, 1] - ends[:, 0])
    return on_edges + rng.normal(size=(count, 3)) * 10.0 ** rng.uniform(-5, 0, (count, 1))


@pytest.mark.parametrize("kind", ["plain", "loose", "inside out", "mixed", "far", "needle"])
def test_signs_are_right_at_edges_and_corners(kind, rng):
    mesh = spiky(rng)
    if kind == "needle":
        cone = trimesh.creation.cone(0.01, 3, sections=3).apply_transform(
            trimesh.transformations.random_rotation_matrix(rng.random(3))
        )
        mesh = PointCloud.of(cone)
    places, offset = around(mesh, rng), UTM * (kind == "far")
    is_turned = {"inside out": np.ones(len(mesh.faces), bool), "mixed": rng.random(len(mesh.faces)) < 0.5}.get(
        kind, False
    )
    given = PointCloud(
        mesh.points + offset, faces=np.where(np.reshape(is_turned, (-1, 1)), mesh.faces[:, ::-1], mesh.faces)
    )
    if kind == "loose":
        given = PointCloud(mesh.points[mesh.faces.ravel()], faces=np.arange(mesh.faces.size).reshape(-1, 3))
    np.testing.assert_allclose(pcloud.deviation(places + offset, given), true_deviation(mesh, places), atol=1e-8)


def test_it_equals_libigl(rng):
    igl, mesh = pytest.importorskip("igl"), spiky(rng)
    places = around(mesh, rng)
    np.testing.assert_allclose(
        pcloud.deviation(places, mesh), igl.signed_distance(places, mesh.points, mesh.faces)[0], atol=1e-12
    )


def test_a_knife_edge_with_a_t_junction_and_faces_without_area(rng):
    corners = np.array([[0, 0, 0], [4, 0, 0], [2, 3, 0.1], [2, 3, -0.1], [1, 0, 0]]) @ TILT
    whole = PointCloud(corners, faces=[[0, 1, 2], [1, 0, 3], [0, 2, 3], [1, 3, 2]])
    split = whole.replace(faces=[[0, 4, 2], [4, 1, 2], *whole.faces[1:], [0, 0, 1]])
    places = around(split, rng)
    np.testing.assert_allclose(pcloud.deviation(places, split), true_deviation(whole, places), atol=1e-9)


@pytest.mark.parametrize("is_hole", [False, True])
def test_a_knife_edge_at_every_distance_from_a_fan_of_slivers(is_hole, rng):
    """Near their corner, many slivers pass close to the edge without meeting it."""
    tips = np.linspace([2, 3, 0.1], [3.98, 0.03, 0.001], 6)
    corners = np.vstack([[[0, 0, 0], [4, 0, 0], [2, 3, -0.1]], tips]) @ TILT
    whole = PointCloud(corners, faces=[[0, 1, 3], [1, 0, 2], [0, 3, 2], [1, 2, 3]])
    fan = [[0, 1, 8], *([0, row + 1, row] for row in range(3, 8))]
    split = whole.replace(faces=[*fan, *whole.faces[1:]])
    if is_hole:
        box = PointCloud.of(trimesh.creation.box((40, 40, 40)))
        split = PointCloud.of(trimesh.Trimesh(box.points, box.faces) + trimesh.Trimesh(corners, split.faces[:, ::-1]))
    along = 10.0 ** rng.uniform(-8, -2, 3000)
    places = np.column_stack([along, rng.uniform(-1e-3, 0, 3000), rng.normal(0, 1e-3, 3000)]) @ TILT
    expected = true_deviation(whole, places) * (-1 if is_hole else 1)
    np.testing.assert_allclose(pcloud.deviation(places, split), expected, atol=1e-9)


def test_a_cavity_is_outside_and_an_open_mesh_follows_its_winding():
    outer, inner = trimesh.creation.box((4, 4, 4)), trimesh.creation.box((2, 2, 2))
    inner.invert()
    hollow = PointCloud.of(outer + inner)
    for mesh in (hollow, hollow.replace(faces=hollow.faces[:, ::-1])):
        np.testing.assert_allclose(pcloud.deviation([[0, 0, 0], [1.25, 0, 0], [3, 0, 0]], mesh), [1, -0.25, 1])
    ceiling = PointCloud([[0, 0, 0], [0, 9, 0], [9, 0, 0]], faces=[[0, 1, 2]])
    found = pcloud.deviation([[1, 1, 2], [-3, 1, -4], [np.nan, 0, 0]], ceiling)
    np.testing.assert_allclose(found, [-2, 5, np.nan])


@pytest.mark.parametrize("lift", [0, 0.05, -0.05])
@pytest.mark.parametrize("kind", ["even", "noisy", "lines"])
def test_two_samplings_of_one_surface_read_their_true_distance(kind, lift, rng):
    noise = {"even": 0, "noisy": 0.004, "lines": 0.001}[kind]
    reference = line_scan(rng) if kind == "lines" else rng.normal(sphere(10_000, rng), noise)
    places = sphere(2000, rng)
    places = places[np.abs(places[:, 2]) < 0.9]  # The lines leave the poles bare.
    errors = pcloud.deviation((1 + lift) * places + UTM, reference + UTM) - lift
    assert abs(errors.mean()) < 3e-4
    assert errors.std() < 3e-4 + noise / 2 < pcloud.cloud_distance(places, reference).mean() / 5


def test_a_cloud_ends_at_its_rim_and_a_viewpoint_picks_its_outside():
    found = pcloud.deviation([[9.5, 9.5, 0.25], [119, 9, 0]], grid(20), viewpoint=[0, 0, -9])
    assert (found[0], abs(found[1])) == (pytest.approx(-0.25), pytest.approx(100, abs=2))


@pytest.mark.parametrize("reference", [np.empty((0, 3)), grid(9, 1), PointCloud(grid(3, 1), faces=[[0, 1, 2]])])
def test_a_reference_without_a_surface_is_refused(reference):
    with pytest.raises(pcloud.PcloudError, match=r"no surface|no area"):
        pcloud.deviation([[0, 0, 0]], reference)


@pytest.mark.parametrize("tiles", [[], ["--tile-points", 1500]], ids=["memory", "tiles"])
def test_the_command_measures_a_scan_against_its_cad_box(tiles, command, rng):
    box = PointCloud.of(trimesh.creation.box((2, 2, 2)))
    scan = box.sample(4000)
    lifts = rng.normal(0.005, 0.001, 4000)
    box.to_trimesh().export("box.stl")
    pcloud.write("scan.ply", np.vstack([scan.points + lifts[:, None] * scan.normals, [np.nan] * 3]))
    status, out, _ = command(
        "compare", "scan.ply", "box.stl", "--tolerance", 0.006, "--json", "--plot", "a.png", *tiles
    )
    figures = json.loads(out)
    assert (status, figures["points"], figures["measured"]) == (0, 4001, 4000)
    expected = lifts.mean(), np.sqrt(np.mean(lifts**2)), np.mean(lifts <= 0.006), np.percentile(lifts, 95)
    np.testing.assert_allclose(
        [figures["mean"], figures["rms"], figures["within"], figures["percentiles"]["95"]], expected, 1e-3
    )
    assert command("compare", "scan.ply", "box.stl", "-o", "box.stl", *tiles)[0] == 1
    assert "pcloud compare" in command("distance", "scan.ply", "box.stl")[2][0]


def test_a_reference_in_tiles_gives_the_values_in_memory(command, rng):
    reference = sphere(9000, rng)
    scan = sphere(3000, rng) * rng.choice([1, 1.02, 0.7, 5], (3000, 1))
    pcloud.write("reference.ply", reference)
    pcloud.write("scan.ply", scan)
    assert command("compare", "scan.ply", "reference.ply", "-o", "a.ply", "--tile-points", 2000)[0] == 0
    np.testing.assert_allclose(
        pcloud.read("a.ply").attributes["deviation"], pcloud.deviation(scan, reference), atol=1e-5
    )


def test_percentiles_of_many_parts_are_good_to_three_digits(rng):
    from pcloud.deviations.summary import PERCENTILES, Summary

    values, summary = rng.normal(1, 3, 90_000), Summary(None)
    for part in np.split(values, 3):
        summary.add(part)
    expected = np.percentile(values, PERCENTILES, method="inverted_cdf")
    np.testing.assert_allclose(list(summary.figures()["percentiles"].values()), expected, rtol=3e-4)


def test_a_long_open_tube_follows_its_winding():
    tube = PointCloud.of(trimesh.creation.revolve(np.column_stack([np.ones(200), np.arange(200)]), sections=32))
    for sign, faces in ((-1, tube.faces), (1, tube.faces[:, ::-1])):
        assert np.sign(pcloud.deviation([[0.9, 0, 5]], tube.replace(faces=faces))) == sign


@pytest.mark.parametrize("inverted", [0, 1])
def test_a_shell_in_the_hole_of_a_ring_is_no_cavity(inverted):
    shells = [trimesh.creation.icosphere(2, 0.5), trimesh.creation.torus(3, 1)]
    shells[inverted].invert()
    assert (pcloud.deviation([[0, 0, 0.1], [3, 0, 0.1]], shells[0] + shells[1]) < 0).all()


@pytest.mark.parametrize("tiles", [[], ["--tile-points", 4000]], ids=["memory", "tiles"])
def test_the_command_does_not_measure_missing_returns(tiles, command, rng):
    pcloud.write("scan.ply", np.vstack([sphere(3000, rng), np.zeros((300, 3))]))
    trimesh.creation.icosphere(4).export("ball.stl")
    figures = json.loads(command("compare", "scan.ply", "ball.stl", "--json", *tiles)[1])
    assert (figures["measured"], figures["rms"] < 0.002) == (3000, True)
