"""The ways in which sensors record a surface must not show in its normals."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from data.simulate import lidar_sweep
from pcloud import PointCloud, estimate_normals, fit_surface
from tests.support import TILT, UTM, box_surface, degrees_off, grid, sphere, torus

#: These tests are about directions, and many of their shapes have no side to find.
pytestmark = pytest.mark.filterwarnings("ignore::pcloud.SideWarning")
qualities = pytest.mark.parametrize("quality", ["fast", "standard"])
ROUNDINGS = {
    "millimetres": (900, 0.5, lambda depths: depths.round(3)),
    "near disparity": (580, 1.5, lambda depths: (348 / np.round(348 / depths)).round(3)),
    "far disparity": (580, 3.5, lambda depths: (348 / np.round(348 / depths)).round(3)),
}


def depth_frame(rounding, tilt):
    """A wall, and its normal."""
    focal, distance, rounded = ROUNDINGS[rounding]
    lean = np.radians(tilt)
    normal = np.array([0.8 * np.sin(lean), 0.6 * np.sin(lean), np.cos(lean)])
    rays = (grid(120, 90) - [60, 45, -focal]) / focal
    return rays * rounded(distance * normal[2] / (rays @ normal))[:, None], normal


@qualities
@pytest.mark.parametrize("tilt", [15, 30, 50, 70])
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_steps_of_depth_do_not_make_terraces(rounding, tilt, quality):
    points, normal = depth_frame(rounding, tilt)
    fit = fit_surface(points, orient="none", quality=quality)
    errors = degrees_off(fit.normals, normal)
    assert np.median(errors) < 3
    assert np.mean((errors > 15) & (fit.confidence > 0.8)) < 0.03


@qualities
@pytest.mark.parametrize(("tilt", "share"), [(20, 0.002), (30, 0.005), (40, 0.01)])
def test_a_few_points_off_the_steps_do_not_hide_them(tilt, share, quality, rng):
    points, normal = depth_frame("far disparity", tilt)
    is_stray = rng.random(len(points)) < share
    points[is_stray] *= rng.normal(1, 0.01, (is_stray.sum(), 1))
    fit = fit_surface(points @ TILT.T, orient="none", quality=quality)
    assert np.mean(((degrees_off(fit.normals, TILT @ normal) > 10) & (fit.confidence > 0.8))[~is_stray]) < 0.03


@qualities
@pytest.mark.parametrize("tilt", [11, 12, 13])
def test_terraces_of_two_or_three_pixels_along_the_rows_are_seen(tilt, quality):
    normal, rays = (
        np.array([np.sin(np.radians(tilt)), 0, np.cos(np.radians(tilt))]),
        grid(240, 60) - [119.5, 29.5, -525],
    )
    points = rays / 525 * (525 * normal[2] / (rays @ normal)).round(3)[:, None]
    fit = fit_surface(points, orient="none", quality=quality)
    assert np.mean((degrees_off(fit.normals, normal) > 10) & (fit.confidence > 0.8)) < 5e-4


@pytest.mark.parametrize("radii", [1.5, 2, 3, 5])
def test_a_tight_max_radius_does_not_spoil_terraces(radii):
    points, normal = depth_frame("far disparity", 30)
    max_radius = radii * np.median(fit_surface(points, orient="none").radius)
    assert np.mean(degrees_off(estimate_normals(points, orient="none", max_radius=max_radius), normal) > 15) < 0.01


@qualities
@pytest.mark.parametrize("step", [3, 5, 8])
def test_a_ball_with_rounded_heights_is_round(step, quality, rng):
    truth = sphere(45_000, rng)
    points = 60 * truth
    points[:, 2] = step * np.round(points[:, 2] / step)
    assert np.mean(degrees_off(estimate_normals(points, orient="none", quality=quality), truth) > 15) < 0.02


@qualities
@pytest.mark.parametrize(("plates", "gap"), [(3, 6), (6, 10), (5, 4)])
def test_evenly_spaced_plates_are_no_terraces(plates, gap, quality, rng):
    points = rng.uniform(0, 60, (3600 * plates, 3))
    points[:, 2] = gap * rng.integers(plates, size=len(points))
    errors = degrees_off(estimate_normals(points @ TILT.T, orient="none", quality=quality), TILT[:, 2])
    assert np.quantile(errors, 0.95) < 0.01


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_steps_of_depth_are_seen_in_any_pose_and_unit(rounding):
    points, normal = depth_frame(rounding, 30)
    for moved in (np.float32(points @ TILT.T + 2), points @ TILT.T + UTM, 1000 * points @ TILT.T):
        assert np.median(degrees_off(estimate_normals(moved, orient="none"), TILT @ normal)) < 2


@qualities
@pytest.mark.parametrize("slope", [0.15, 0.4])
@pytest.mark.parametrize("steps", [(0.25, 0.25, 0.25), (1e-9, 1e-9, 1)], ids=["grid", "heights"])
def test_rounded_coordinates_keep_their_slope(steps, slope, quality, rng):
    points = rng.uniform(0, 30, (20_000, 3))
    points[:, 2] = slope * points[:, :2] @ [0.8, 0.6]
    normals = estimate_normals(np.round(points / steps) * steps + UTM, quality=quality)
    assert np.median(degrees_off(normals, np.array([-0.8 * slope, -0.6 * slope, 1]))) < (
        4 if quality == "fast" else 1.5
    )


@qualities
def test_a_ball_of_voxels_is_round(quality, rng):
    voxels = np.unique(np.round(30 * sphere(200_000, rng)), axis=0)
    assert np.quantile(degrees_off(estimate_normals(voxels, quality=quality), voxels), 0.9) < 6


@qualities
@pytest.mark.parametrize(("copies", "spread"), [(8, 0.02), (30, 0.001), (100, 0.02), (100, (0.005, 0.005, 0.02))])
def test_a_surface_recorded_many_times_over(copies, spread, quality, rng):
    points = rng.normal(grid(10).repeat(copies, axis=0), spread) @ TILT.T
    assert np.median(degrees_off(estimate_normals(points, quality=quality), TILT[:, 2])) < 2


@qualities
@pytest.mark.parametrize("height", [2, 5, 12])
def test_one_real_step_stays_sharp(height, quality):
    points = grid(60)
    points[:, 2] = height * (points[:, 0] >= 30)
    assert degrees_off(estimate_normals(points @ TILT.T, quality=quality), TILT[:, 2]).max() < 1


@qualities
@pytest.mark.parametrize("on_grid", [True, False])
def test_a_staircase_stays_sharp(on_grid, quality, rng):
    along, across = (grid(120, 40) + 0.5).T[:2] if on_grid else rng.uniform(0, [120, 40], (4800, 2)).T
    stair, rest = np.divmod(along, 20)
    points = np.column_stack([12 * stair + np.minimum(rest, 12), across, 8 * stair + np.maximum(rest - 12, 0)])
    truth = np.eye(3)[np.where(rest < 12, 2, 0)]
    assert np.quantile(degrees_off(estimate_normals(points, quality=quality), truth), 0.9) < 2


def test_a_lattice_with_no_thinnest_way_spoils_no_neighbour():
    fit = fit_surface(np.indices((9, 9, 9)).reshape(3, -1).T)
    assert_array_equal(np.isnan(fit.normals[:, 0]), np.isnan(fit.radius))
    assert_array_equal(np.isnan(fit.confidence), np.isnan(fit.radius))


@pytest.mark.parametrize("method", ["cone", "pca", "fan"])
@pytest.mark.parametrize("how", ["given", "recorded", "for each point"])
def test_a_return_at_the_scanner_is_a_missing_one(how, method):
    points = lidar_sweep(8).points + np.array([3.1, 0.7, 1.8])
    scanner = np.array([3.1, 0.7, 1.8]) + (np.outer(np.arange(len(points)), [1e-4, 0, 0]) if "each" in how else 0)
    missed = (np.arange(len(points)) % 7 == 0)[:, None]
    cloud = PointCloud(
        np.where(missed, np.float32(scanner), points), metadata={"viewpoint": scanner} if how == "recorded" else {}
    )
    fit = fit_surface(cloud, viewpoint=None if how == "recorded" else scanner, method=method)
    expected = fit_surface(np.where(missed, np.nan, points), viewpoint=scanner, method=method)
    assert_array_equal(np.column_stack(fit), np.column_stack(expected))
    assert np.isfinite(cloud.points).all()


def test_repeated_zeros_are_missing_returns_unless_a_surface_passes_there():
    sweep = np.vstack([np.zeros((50, 3)), lidar_sweep(8).points])
    assert np.isnan(estimate_normals(sweep)[:50]).all()
    assert np.isfinite(estimate_normals(np.vstack([np.zeros((50, 3)), grid(9) - [4, 4, 0]]))).all()
    spokes = np.outer(np.linspace(0, 1, 20), np.exp(2j * np.pi * np.arange(64) / 64)).ravel()
    assert np.isfinite(estimate_normals(np.column_stack([spokes.real, spokes.imag, 0.3 * np.abs(spokes) ** 2]))).all()


NEAR_THE_SCANNER = {
    "three hits": lambda rng: rng.normal(0, 0.6, (3, 3)),
    "a hand": lambda rng: rng.normal([0.3, 0.1, -0.1], 0.02, (400, 3)),
    "dust": lambda rng: rng.normal(0, 0.3, (200, 3)),
    "a roof": lambda rng: rng.uniform([-1, -0.7, -0.2], [1, 0.7, -0.2], (2000, 3)),
    "a mast": lambda rng: rng.normal(np.linspace([0.2, 0, -1], [0.2, 0, 1], 300), 0.002),
}


@pytest.mark.parametrize("near", NEAR_THE_SCANNER)
@pytest.mark.parametrize("unit", [1, 1000])
def test_missing_returns_are_found_whatever_lies_near_the_scanner(near, unit, rng):
    points = np.vstack([np.zeros((300, 3)), lidar_sweep(8).points, NEAR_THE_SCANNER[near](rng)])
    normals = estimate_normals(unit * points @ TILT.T, orient="up", quality="fast")
    assert np.isnan(normals[:300]).all()


def test_a_corner_that_three_faces_share_at_the_origin_is_no_missing_return():
    faces = np.vstack([np.roll(grid(12), turn, axis=1) for turn in range(3)])
    assert np.isfinite(estimate_normals(faces, orient="up")).all()


@qualities
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("gap", [5, 12])
def test_rings_far_apart_allow_two_readings(gap, noise, quality, rng):
    turns = np.tile(np.arange(80) * np.pi / 40, 12)
    points = np.column_stack([np.cos(turns), np.sin(turns), np.arange(len(turns)) // 80 * gap])
    confidence = fit_surface(rng.normal(points, noise) @ TILT.T, quality=quality).confidence
    assert (np.quantile(confidence, [0.5, 0.75]) < [0.3, 0.7]).all()


@pytest.mark.parametrize("quality", ["fast", "standard", "best"])
def test_the_confidence_says_how_far_off_the_normals_are(quality, rng):
    """It errs on the cautious side here, since these shapes hide less detail in their noise than most."""
    sweep, errors, expected = lidar_sweep(16), [], []
    shapes = [(sweep.points, sweep.normals)]
    for noise in (0.002, 0.01, 0.04):
        shapes += [
            (rng.normal(points, noise), truth)
            for points, truth in (torus(8000, rng), box_surface(8000, rng, (3, 2, 1)))
        ]
    for points, truth in shapes:
        fit = fit_surface(points, orient="none", quality=quality)
        errors.append(degrees_off(fit.normals, truth))
        expected.append(5 * np.sqrt(1 / fit.confidence - 1))
    errors, expected = np.concatenate(errors), np.concatenate(expected)
    for low, high in ((1, 2.5), (2.5, 5), (5, 10), (10, 30)):
        chosen = (expected > low) & (expected <= high)
        assert 0.35 < errors[chosen].mean() / expected[chosen].mean() < 1.7


@pytest.mark.parametrize("spread", [0.005, 0.02])
def test_a_fit_grows_out_of_its_clump_where_max_radius_leaves_no_room_for_means(spread, rng):
    points = rng.normal(grid(20).repeat(30, axis=0), spread) @ TILT.T
    errors = degrees_off(estimate_normals(points, orient="none", max_radius=6), TILT[:, 2])
    assert np.quantile(errors, 0.95) < 8


@pytest.mark.parametrize("quality", ["fast", "standard"])
def test_row_order_decides_no_tie_between_terraces(quality, rng):
    points, order = grid(200) / 2.8, rng.permutation(200**2)
    x, y, _ = points.T
    points[:, 2] = np.round(3 * np.sin(x / 11) * np.cos(y / 14) + 0.4 * np.sin(x / 2 + y / 3), 1)
    first, second = (estimate_normals(cloud, orient="none", quality=quality) for cloud in (points, points[order]))
    assert degrees_off(first[order], second).max() < 0.1
