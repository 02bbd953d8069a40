import json

import numpy as np
import pytest

import pcloud
from data.simulate import lidar_sweep, tabletop
from tests.support import ROOT, TILT, UTM, box_surface, degrees_off, grid, sphere, torus


@pytest.mark.parametrize(("count", "noise"), [(6000, 0), (30_000, 0.003), (30_000, 0.02), (250_000, 0.003)])
def test_the_six_walls_of_a_room(count, noise, rng):
    points, normals = box_surface(count, rng, (5, 4, 2.5))
    found = pcloud.planes(rng.normal(points, noise) @ TILT + UTM)
    assert len(found.equations) == 6
    np.testing.assert_allclose(found.areas, [20, 20, 12.5, 12.5, 10, 10], rtol=0.08)
    np.testing.assert_allclose(found.rms, noise, rtol=0.2, atol=1e-4)
    is_right = np.abs(np.sum(found.equations[found.labels, :3] * (normals @ TILT), axis=1)) > 0.9999
    assert np.mean(is_right & (found.labels >= 0)) > 0.97
    misses = (
        np.sum((points @ TILT + UTM) * found.equations[found.labels, :3], axis=1) + found.equations[found.labels, 3]
    )
    assert np.abs(misses[is_right & (found.labels >= 0)]).max() < 1e-6 + noise / 3


def test_unit_offset_and_workers_change_nothing(rng):
    points = tabletop(int(rng.integers(99))).points
    labels = pcloud.planes(points).labels
    assert (pcloud.planes(points + UTM, workers=1).labels == labels).mean() > 0.9999
    assert (pcloud.planes(1024 * points).labels == labels).all()


@pytest.mark.parametrize(
    "height",
    [
        lambda x: np.tan(np.radians(8)) * np.maximum(x, 0),
        lambda x: 0.02 * (x > 0),
        lambda x: np.where(abs(x) < 0.2, np.nan, 0),
    ],
    ids=["crease", "step", "gap"],
)
def test_a_plane_ends_at_a_shallow_crease_a_low_step_and_a_gap(height, rng):
    x, y = rng.uniform(-1, 1, (2, 20_000))
    found = pcloud.planes(np.column_stack([x, y, height(x) + rng.normal(0, 0.002, len(x))]))
    sides = [found.labels[side * x > 0.21] for side in (-1, 1)]
    assert {np.median(side) for side in sides} == {0, 1}
    assert all(np.mean(side == np.median(side)) > 0.99 for side in sides)


def test_a_warped_wall_is_one_plane_and_its_window_has_no_area(rng):
    x, y = rng.uniform(-2, 2, (2, 60_000))
    points = np.column_stack([x, y, rng.normal(0.004 * np.sin(2 * x) * np.cos(y), 0.001)])[
        np.maximum(abs(x), abs(y)) > 1
    ]
    found = pcloud.planes(points)
    assert np.mean(found.labels == 0) > 0.98
    assert found.areas[0] == pytest.approx(12, rel=0.03)


@pytest.mark.parametrize("noise", [0, 0.001, 0.004])
def test_curved_surfaces_and_solids_have_no_planes(noise, rng):
    pipe = np.column_stack([sphere(30_000, rng, 2), rng.uniform(0, 3, 30_000)])
    for points in (sphere(30_000, rng), sphere(1500, rng), torus(30_000, rng)[0], pipe, rng.random((10_000, 3))):
        assert np.mean(pcloud.planes(rng.normal(points, noise)).labels >= 0) < 0.05


@pytest.mark.parametrize("jitter", [0, 1e-4])
@pytest.mark.parametrize(("distance", "tilt"), [(1.5, 0.35), (3.5, 0.05), (3.5, 0.12), (3.5, 0.6)])
def test_the_depth_steps_of_a_wall_are_one_plane(distance, tilt, jitter, rng):
    rays = (grid(240, 180) + np.array([-120, -90, 580])) / 580
    normal = np.array([0.8 * np.sin(tilt), 0.6 * np.sin(tilt), np.cos(tilt)])
    depths = 348 / np.round(348 * (rays @ normal) / (distance * normal[2]))
    found = pcloud.planes(rays * rng.normal(depths, jitter)[:, None] @ TILT)
    assert np.mean(found.labels == 0) > 0.95
    assert degrees_off(found.equations[:1, :3], normal[None] @ TILT) < 1


@pytest.mark.parametrize("beams", [16, 32])
def test_the_rings_of_a_lidar_are_not_planes(beams, rng):
    sweep = lidar_sweep(beams, int(rng.integers(99)))
    found = pcloud.planes(sweep.points)
    np.testing.assert_allclose(found.equations[0], [0, 0, 1, 1.8], atol=0.005)
    rows = found.labels >= 0
    assert rows.mean() > 0.8
    assert np.mean(degrees_off(found.equations[found.labels[rows], :3], sweep.normals[rows]) > 10) < 0.03


def test_few_repeated_and_missing_points():
    for points in (np.empty((0, 3)), np.eye(3), np.ones((99, 3)), np.outer(np.arange(500), [1, 2, 3])):
        found = pcloud.planes(points)
        assert (found.equations.shape, set(found.labels) | {-1}) == ((0, 4), {-1})
    labels = pcloud.planes(np.vstack([grid(20) + 1, grid(20) + 1, [np.nan] * 3])).labels
    assert labels.tolist() == [0] * 800 + [-1]


def test_a_normal_faces_the_recorded_scanner():
    cloud = pcloud.PointCloud(grid(20), metadata={"viewpoint": np.array([3.0, 3, -5])})
    np.testing.assert_allclose(pcloud.planes(cloud).equations, [[0, 0, -1, 0]], atol=1e-12)


def test_the_objects_on_a_table_are_measured_by_two_commands(command):
    facts = json.loads(command("planes", ROOT / "data/table.ply", "--drop", 1, "-o", "objects.ply", "--json")[1])
    truth = pcloud.read("objects.ply").attributes["truth"]
    assert np.mean(truth == 0) < 0.01
    assert facts["dropped"] == facts["sizes"][0] == facts["points"] - len(truth)
    words = "cluster", "objects.ply", "--gap", 0.02, "--min-points", 100, "--up", "z"
    sizes = sorted(box["extents"] for box in json.loads(command(*words, "--json")[1])["boxes"].values())
    np.testing.assert_allclose(sizes, [[0.1, 0.06, 0.18], [0.12, 0.12, 0.12], [0.2, 0.12, 0.08]], atol=0.005)
    assert len(command(*words)[1].splitlines()) == 5
    assert command("planes", "objects.ply", "--drop", 1, "-o", "objects.ply")[0] == 1


@pytest.mark.parametrize(("density", "noise"), [(10_000, 0.007), (2500, 0.002)])
def test_treads_do_not_take_in_their_risers(density, noise, rng):
    along, across = rng.uniform(0, [[4.6], [1.2]], (2, int(5.52 * density)))
    step, within = np.divmod(along, 0.46)
    points = np.column_stack(
        [0.28 * step + np.maximum(within - 0.18, 0), across, 0.18 * step + np.minimum(within, 0.18)]
    )
    found = pcloud.planes(rng.normal(points, noise))
    assert np.abs(found.equations[:, :3]).max(axis=1).min() > np.cos(np.radians(4))
    assert np.sum(found.equations[:, 2] > 0.9) == 10
    assert found.rms.max() < 1.6 * noise


def test_strays_make_no_planes(rng):
    walls, strays = box_surface(40_000, rng, (5, 4, 2.5))[0], rng.uniform(-0.5, 0.5, (10_000, 3)) * [5, 4, 2.5]
    np.testing.assert_array_less(pcloud.planes(rng.normal(np.vstack([walls, strays]), 0.003)).rms, [0.005] * 6)


def test_a_gently_domed_ceiling_is_kept_though_it_comes_in_parts(rng):
    x, y = rng.uniform(-2, 2, (2, 60_000))
    found = pcloud.planes(np.column_stack([x, y, rng.normal(0.012 * (x * x + y * y), 0.0005)]))
    assert np.mean(found.labels >= 0) > 0.9


def test_a_patch_without_noise_in_a_noisy_scan_is_rounding(rng):
    floor = rng.normal(rng.uniform(0, 2, (30_000, 3)) * [1, 1, 0], 0.002)
    assert len(pcloud.planes(np.vstack([floor, grid(12, step=0.01) + 1])).rms) == 1


def test_heights_in_feet_give_true_areas_and_equations_in_the_files_coordinates(rng):
    x, y = rng.uniform(0, 10, (2, 5000))
    points = np.column_stack([x, y, 0.75 * x / 0.3048]) + UTM
    found = pcloud.planes(cloud := pcloud.PointCloud(points, metadata={"crs": "EPSG:26910+8228"}))
    assert found.areas[0] == pytest.approx(125, rel=0.03)
    np.testing.assert_allclose(points @ found.equations[0, :3] + found.equations[0, 3], 0, atol=1e-5)
    np.testing.assert_allclose(pcloud.features(cloud)["slope"], np.degrees(np.arctan(0.75)), atol=1e-3)
