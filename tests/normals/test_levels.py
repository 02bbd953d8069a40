"""The coarser levels: their cells against brute force, and what must not depend on them."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from pcloud import estimate_normals, fit_surface
from pcloud.normals import cone, first_pass, sharing
from pcloud.normals.cells import CELL_POINTS, cut_into_cells, new_grid
from pcloud.normals.estimators import fit_rows
from pcloud.normals.fits import check_settings
from pcloud.search.kdtree import build_tree
from tests.support import TILT, UTM, box_surface, clouds, degrees_off, grid, sphere, torus

pytestmark = pytest.mark.filterwarnings("ignore::pcloud.SideWarning")
qualities = pytest.mark.parametrize("quality", ["fast", "standard", "best"])


def box_of(points):
    return np.array([points.min(axis=0), points.max(axis=0)])


def cells_by_row(points, box=None, widest=math.inf):
    tree = build_tree(points)
    cells = cut_into_cells(tree, new_grid(box_of(points) if box is None else box, widest), 2)
    return cells, [tree.rows[cell["members"][: cell["count"]]] for cell in cells]


def rough_ground(rng, side=170):
    points = rng.uniform(0, side, (side * side, 3))
    points[:, 2] = rng.normal(4 * np.sin(points[:, 0] / 15) + 3 * (points[:, 1] > 0.6 * side), 0.3)
    return points


@pytest.fixture
def fitted(monkeypatch):
    """The numbers of sites that got fits of their own, the finest level last."""
    counts, fit_shared = [], cone.fit_shared

    def counted(*given):
        found, followers = fit_shared(*given)
        counts.append(len(found.slots) - len(followers.sites))
        return found, followers

    monkeypatch.setattr(cone, "fit_shared", counted)
    return counts


@given(clouds(dims=(3,), sizes=(1, 7, 33, 700)))
def test_cells_share_out_the_points_and_know_their_moments(case):
    points = np.unique(case[0][np.isfinite(case[0]).all(axis=1)], axis=0)
    if not len(points):
        return
    widest = np.linalg.norm(np.ptp(points, axis=0)) * case[1].choice([0.1, 0.5, 2])
    cells, members = cells_by_row(points, widest=widest)
    assert_array_equal(np.sort(np.concatenate(members)), np.arange(len(points)))
    for cell, rows in zip(cells, members, strict=True):
        offsets = points[rows] - points[rows[0]]
        assert len(rows) <= CELL_POINTS
        assert np.linalg.norm(offsets, axis=1).max() <= widest
        assert_allclose(cell["mean"], points[rows].mean(axis=0), atol=1e-12 * np.abs(points).max())
        if len(rows) > 1:
            moments = np.cov(offsets.T, bias=True)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
            assert_allclose(cell["covariance"], moments / cell["trace"], atol=1e-5)


@pytest.mark.parametrize("step", [0, 0.5])
def test_cells_are_the_same_in_any_unit_offset_and_order(step, rng):
    points = rough_ground(rng, 70)
    points = np.unique(np.round(points / step) * step, axis=0) if step else points
    expected, order = {(rows[0], *sorted(rows)) for rows in cells_by_row(points)[1]}, rng.permutation(len(points))
    for moved in (points, points * 0.3048, points * 1e-6, points + UTM):
        found = {(order[rows[0]], *sorted(order[rows])) for rows in cells_by_row(moved[order])[1]}
        assert len(found & expected) > 0.98 * len(expected)


def test_a_dense_noisy_surface_takes_few_fits_and_loses_nothing(fitted, rng):
    points, truth = torus(60_000, rng)
    points, settings = rng.normal(points, 0.008), check_settings("cone", "standard", None, None, -1)
    error = degrees_off(estimate_normals(points, orient="none"), truth).mean()
    assert sum(fitted) < 0.6 * len(points)
    assert error < 1.05 * degrees_off(fit_rows(points, None, settings._replace(levels=0)).normals, truth).mean()


@qualities
@pytest.mark.parametrize("radius", [50, 110])
def test_a_part_with_its_halo_gives_the_normals_of_the_whole(quality, radius, fitted, rng):
    points = rough_ground(rng, 200)
    settings = check_settings("cone", quality, None, radius, -1)._replace(box=box_of(points))
    whole = np.hstack(fit_rows(points, None, settings, details=True))
    assert quality == "best" or fitted[-1] < 0.9 * len(points)
    is_own, is_near = points[:, 0] < 30, points[:, 0] < 30 + radius
    part = np.hstack(fit_rows(points[is_near], None, settings, details=True))
    assert_allclose(part[is_own[is_near]], whole[is_own], atol=1e-4)


@pytest.mark.parametrize("radius", [40, 70])
def test_points_beyond_max_radius_only_set_the_box(radius, rng):
    points = np.vstack([rough_ground(rng), [[-1, -1, -20], [171, 171, 20]]])
    whole = np.column_stack(fit_surface(points, max_radius=radius, orient="up"))
    for row in range(8):
        is_kept = (np.linalg.norm(points - points[row], axis=1) <= radius) | (np.abs(points[:, 2]) == 20)
        fit = fit_surface(points[is_kept], at=points[row], max_radius=radius, orient="up")
        assert_allclose(np.column_stack(fit)[0], whole[row], atol=1e-4)


@qualities
def test_the_faces_of_a_dense_box_keep_their_exact_normals(quality, rng):
    points, truth = box_surface(60_000, rng, (3, 2, 1))
    low, high = box_of(points)
    to_edge = np.sort(np.minimum(points - low, high - points), axis=1)[:, 1]
    errors = degrees_off(estimate_normals(points @ TILT.T, quality=quality), truth @ TILT.T)
    assert np.quantile(errors[to_edge > 0.1], 0.99) < 3e-5
    assert np.quantile(errors[to_edge > 0.02], 0.99) < 2


@qualities
@pytest.mark.parametrize("jitter", [1e-4, 5e-4])
@pytest.mark.parametrize("tilt", [12, 20, 35, 55])
def test_steps_of_depth_with_jitter_do_not_make_terraces(tilt, jitter, quality, rng):
    lean = np.radians(tilt)
    normal = np.array([0.8 * np.sin(lean), 0.6 * np.sin(lean), np.cos(lean)])
    rays = (grid(150, 100) - [75, 50, -580]) / 580
    points = rays * rng.normal(348 / np.round(232 * (rays @ normal) / normal[2]), jitter)[:, None]
    fit = fit_surface(points @ TILT.T, orient="none", quality=quality)
    errors = degrees_off(fit.normals, TILT @ normal)
    assert np.median(errors) < 5
    assert np.mean((errors > 10) & (fit.confidence > 0.8)) < {"fast": 0.1, "standard": 0.05, "best": 0.05}[quality]


@pytest.mark.parametrize("quality", ["fast", "standard"])
def test_a_small_bump_on_a_wide_noisy_plane_is_kept(quality, rng):
    x, y = (grid(150)[:, :2] + rng.uniform(-0.3, 0.3, (22_500, 2)) - rng.uniform(45, 105, 2)).T
    z = 6 * np.exp(-(x * x + y * y) / 18)
    truth = np.column_stack([x * z / 9, y * z / 9, np.ones_like(z)])
    normals = estimate_normals(np.column_stack([x, y, rng.normal(z, 0.3)]), quality=quality, orient="none")
    assert np.median(degrees_off(normals, truth)[np.hypot(*truth[:, :2].T) > 0.3]) < 15


def share_fooled(fit, errors):
    return np.mean((errors > 15) & (fit.confidence > 0.8))


@qualities
@pytest.mark.parametrize(("period", "across", "noise"), [(10, 0, 0), (14, 1, 0), (14, 0, 0.2), (22, 0.5, 0.1)])
def test_corrugations_are_not_taken_for_noise(period, across, noise, quality, rng):
    places, rates = rng.uniform(0, 200, (40_000, 2)), np.array([1, across]) * math.tau / period
    phases, height = places * rates, period / 10
    points = np.column_stack([places, height * np.cos(phases).prod(axis=1)])
    truth = np.column_stack([height * rates * np.sin(phases) * np.cos(phases[:, ::-1]), np.ones(len(places))])
    fit = fit_surface(rng.normal(points, noise) @ TILT.T, orient="none", quality=quality)
    errors = degrees_off(fit.normals, truth @ TILT.T / np.linalg.norm(truth, axis=1, keepdims=True))
    assert np.median(errors) < 6  # A flat plane would be about 22 degrees off.
    assert share_fooled(fit, errors) < 0.01


@qualities
@pytest.mark.parametrize(("tread", "riser", "noise"), [(12, 4, 0), (15, 4, 0.3), (11, 7, 0.3)])
def test_a_long_flight_of_stairs_is_no_ramp(tread, riser, noise, quality, rng):
    along, across = rng.uniform(0, 200, (2, 40_000))
    stair, rest = np.divmod(along, tread + riser)
    points = np.column_stack([tread * stair + rest.clip(0, tread), across, riser * stair + (rest - tread).clip(0)])
    fit = fit_surface(rng.normal(points, noise) @ TILT.T, orient="none", quality=quality)
    errors = degrees_off(fit.normals, TILT.T[np.where(rest < tread, 2, 0)])
    assert np.median(errors) < 10
    assert share_fooled(fit, errors) < 0.01


@pytest.mark.parametrize("way", [(1, 0, 0), (1, 2, 0), (0.3, 0.7, 0.11)])
def test_a_cell_on_a_line_has_no_axis_whatever_the_rounding(way):
    cells, _ = cells_by_row(np.outer(np.arange(500), way) + 0.1)
    assert not cells["axis"].any()


def terraced_room(rng, side=150):
    """The corner of two walls, as a depth camera rounds it; and the true normals."""
    rays = (grid(side) - [rng.uniform(0.45, 0.55) * side, side / 2, -580]) / 580
    walls = Rotation.from_euler("z", rng.uniform(0, 6)).apply([[0.5, 0.1, 0.86], [-0.6, 0.1, 0.79]])
    walls /= np.linalg.norm(walls, axis=1, keepdims=True)
    depths = 2.2 * walls[:, 2] / (rays @ walls.T)
    return rays * (348 / np.round(348 / depths.min(axis=1))).round(3)[:, None], walls[depths.argmin(axis=1)]


@pytest.mark.parametrize("quality", ["fast", "standard"])
def test_terraces_take_few_fits_and_lose_little(quality, fitted, monkeypatch, rng):
    points, truth = terraced_room(rng)
    shared = degrees_off(estimate_normals(points @ TILT.T, quality=quality, orient="none"), truth @ TILT.T)
    monkeypatch.setattr(sharing, "_NEAR", 0.0)
    alone = degrees_off(estimate_normals(points @ TILT.T, quality=quality, orient="none"), truth @ TILT.T)
    assert fitted[len(fitted) // 2 - 1] < 0.4 * fitted[-1]
    assert shared.mean() < 1.15 * alone.mean() + 0.1


@pytest.mark.parametrize("radius", [0.05, 0.12, 0.3])
def test_terraces_depend_on_no_point_beyond_max_radius(radius, rng):
    points = terraced_room(rng)[0]
    settings = check_settings("cone", "standard", None, radius, -1)._replace(box=box_of(points))
    whole, edge = np.hstack(fit_rows(points, None, settings, details=True)), np.quantile(points[:, 0], 0.2)
    is_own, is_near = points[:, 0] < edge, points[:, 0] < edge + radius
    part = np.hstack(fit_rows(points[is_near], None, settings, details=True))
    assert_allclose(part[is_own[is_near]], whole[is_own], atol=1e-4)


@pytest.mark.parametrize("radius", [0.08, 0.12, 0.2])
@pytest.mark.parametrize("step", [0.006, 0.008, 0.011])
def test_terraces_are_seen_under_a_moderate_max_radius(step, radius, rng):
    normal = Rotation.from_euler("z", rng.uniform(0, 6)).apply([0.3, 0, 0.954])
    rays = (grid(150) - [75, 75, -525]) / 525
    points = rays * step * np.round(2.1 / (rays @ normal) / step)[:, None]
    fit = fit_surface(points, max_radius=radius, orient="none")
    assert share_fooled(fit, degrees_off(fit.normals, normal)) < 0.005


@pytest.mark.parametrize("unit", [1, 1000])
def test_sparse_ground_is_not_sure_of_the_normal_of_a_dense_wall(unit, rng):
    ground, wall = rng.uniform([-5, 0.1, 0], [5, 10, 0], (600, 3)), rng.uniform([-4, 0, 0], [4, 0, 1], (75_000, 3))
    fit = fit_surface(unit * rng.normal(np.vstack([ground, wall]), 0.005) @ TILT.T, orient="none")
    assert np.sum((degrees_off(fit.normals[:600], TILT[:, 2]) > 15) & (fit.confidence[:600] > 0.8)) < 4


def test_a_few_places_on_terraces_get_what_they_get_among_many(rng):
    points = terraced_room(rng)[0]
    places = rng.normal(points[rng.choice(len(points), 100)], 1e-3)
    many = estimate_normals(points, at=places, orient="none")
    assert_allclose(estimate_normals(points, at=places[:12], orient="none"), many[:12], atol=1e-5)
    own = estimate_normals(points, orient="none")
    for step in (1, 601):
        assert_allclose(estimate_normals(points, at=points[::step], orient="none"), own[::step], atol=1e-5)


def test_terraces_give_the_same_in_any_unit_offset_order_and_on_any_workers(rng):
    points, order = terraced_room(rng)[0], rng.permutation(150 * 150)
    expected = estimate_normals(points, orient="none", workers=1)
    assert_array_equal(estimate_normals(points, orient="none", workers=3), expected)
    for moved in (points, points * 1000, points / 0.3048, points + np.array([300.0, -20, 7])):
        assert np.mean(degrees_off(estimate_normals(moved[order], orient="none"), expected[order]) > 0.5) < 0.02


def test_a_second_round_smooths_wavy_terraces(monkeypatch, rng):
    rays, normal = (grid(150) - [75, 75, -580]) / 580, np.array([0.36, 0.48, 0.8])
    waves = gaussian_filter(rng.normal(size=(6, 150, 150)), (0, 6, 6)).reshape(6, -1)
    frames = rays * (348 / np.round(348 * (rays @ normal) / 3.2 + 0.4 * waves / waves.std()))[..., None] @ TILT.T

    def mean_error():
        return np.mean([degrees_off(estimate_normals(frame, orient="none"), TILT @ normal) for frame in frames])

    twice = mean_error()
    monkeypatch.setitem(cone.EFFORTS, "standard", cone.EFFORTS["standard"]._replace(rounds_on_terraces=1))
    assert twice < 0.98 * mean_error()


def test_a_few_places_need_not_be_finite(monkeypatch, rng):
    def full_of_junk(shape, dtype=float, **others):
        return np.full(shape, 2**30, dtype) if dtype is np.int32 else empty(shape, dtype, **others)

    points, empty = rough_ground(rng), np.empty
    monkeypatch.setattr(first_pass.np, "empty", full_of_junk)
    normals = estimate_normals(points, at=np.vstack([points[:5], [np.nan] * 3]), orient="none")
    assert_array_equal(np.isnan(normals[:, 0]), [False] * 5 + [True])


def test_flat_terraces_are_fitted_wider_than_curved_ones(rng):
    flat = grid(140) - [70, 70, 0] + rng.uniform(-0.2, 0.2, (19_600, 3)) * [1, 1, 0]
    radii = []
    for bend in (0, 0.008):
        heights = 2 * np.round((0.5 * flat[:, 0] + bend * np.sum(flat**2, axis=1)) / 2)
        fit = fit_surface(flat + np.outer(heights, [0, 0, 1]), orient="none")
        radii.append(fit.radius[np.abs(flat).max(axis=1) < 40].mean())
    assert radii[0] > 1.2 * radii[1]


@pytest.mark.parametrize("way", [(1, 0, 0), (1, 1, 0), (1, 1.0003, 0), (1, 1, 1), (0.3, -1, 0.02)])
def test_the_fan_beyond_a_line_opens_few_boxes_whatever_its_slope(way, monkeypatch):
    searches, new_search = [], first_pass.new_ball_search
    monkeypatch.setattr(
        first_pass, "new_ball_search", lambda *given: searches.append(new_search(*given)) or searches[-1]
    )
    line = np.outer(np.linspace(0, 1, 60_000), way)
    tree = build_tree(np.vstack([line, line[::50] - [0.05, -0.1, 0.4]]))
    slots = np.flatnonzero(tree.rows[: tree.size] < len(line))[::600].astype(np.int32)
    found = first_pass.fit_sites(tree, slots, first_pass.blank_pass(tree.coords, tree.size, math.inf, False, False), 1)
    assert degrees_off(found.estimates.normals[slots], np.cross(way, [0.05, -0.1, 0.4])).max() < 0.1
    assert sum(search.probe.effort.nodes for search in searches) < 0.25 * tree.first_leaf * len(slots)


def test_nothing_is_interpolated_where_max_radius_leaves_no_room_for_a_stencil(monkeypatch, rng):
    monkeypatch.setattr(cone, "settle", mock.Mock(side_effect=AssertionError))
    points = rng.normal(grid(120), [0.3, 0.3, 0.02])
    assert np.median(degrees_off(estimate_normals(points, orient="none", max_radius=12), [0, 0, 1])) < 1


@pytest.mark.parametrize("gap", [200, 5000])
@pytest.mark.parametrize(("count", "most"), [(60, 45), (100, 15), (200, 5), (1000, 2)])
def test_a_small_ball_far_from_the_rest_takes_nothing_from_there(count, most, gap, rng):
    ball = sphere(count, rng)
    fit = fit_surface(np.vstack([0.3 * ball + gap * TILT[0], 3 * sphere(5000, rng)]), orient="none")
    errors = degrees_off(fit.normals[:count], ball)
    assert np.sqrt(np.mean(errors**2)) < most
    assert np.mean((errors > 10) & (fit.confidence[:count] > 0.8)) < 0.1
