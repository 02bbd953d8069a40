import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from pcloud import estimate_normals, fit_surface
from tests.support import TILT, UTM, brute_nearest, clouds, degrees_off, grid, sphere, torus

PLANE = grid(40, step=0.05) @ TILT.T
methods = pytest.mark.parametrize("method", ["cone", "pca"])


@methods
@pytest.mark.parametrize(
    "points", [PLANE, PLANE + UTM, PLANE * 1e-6, PLANE * 1e6], ids=["plain", "utm", "tiny", "huge"]
)
def test_a_tilted_grid_gives_its_plane(points, method):
    assert degrees_off(estimate_normals(points, method=method), TILT[:, 2]).max() < 0.01


def test_repeats_count_once():
    assert degrees_off(estimate_normals(PLANE.repeat(40, axis=0)), TILT[:, 2]).max() < 0.01


@methods
def test_rows_with_nan_get_nan_and_the_input_is_left_alone(method):
    points, blank = PLANE.copy(), np.arange(len(PLANE)) % 10 == 0
    points[blank] = np.nan
    points.flags.writeable = False
    fit = fit_surface(points, method=method)
    assert all(np.isnan(field[blank]).all() and np.isfinite(field[~blank]).all() for field in fit)
    assert degrees_off(fit.normals[~blank], TILT[:, 2]).max() < 0.01


@methods
@pytest.mark.parametrize("orient", ["auto", "up"])
@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (2, 0, 1)])
def test_flat_grids_give_their_axis_with_one_sign(axes, orient, method):
    normals = estimate_normals(grid(25, step=0.1)[:, axes] + 3.3, orient=orient, method=method)
    assert_allclose(normals, np.tile(np.eye(3)[axes.index(2)], (625, 1)), atol=1e-12)


@methods
@pytest.mark.parametrize("offset", [0, UTM])
def test_a_line_has_no_normals(method, offset):
    assert np.isnan(estimate_normals(np.outer(np.arange(500) * 0.01, TILT[0]) + offset, method=method)).all()


@methods
@pytest.mark.parametrize("orient", ["auto", "up", "none"])
@pytest.mark.parametrize(
    "points", [np.empty((0, 3)), np.eye(3)[:1], np.eye(3)[:2], np.ones((99, 3)), np.full((5, 3), np.nan)]
)
def test_too_few_points_give_nan(points, orient, method):
    fit = fit_surface(points, orient=orient, method=method)
    assert fit.normals.shape == points.shape
    assert np.isnan(fit.normals).all()
    assert np.isnan(estimate_normals(points, at=[[0, 0, 0]], orient=orient, method=method)).all()


@methods
def test_three_points_give_their_plane(method):
    assert degrees_off(estimate_normals(np.eye(3), method=method), np.ones(3)).max() < 1e-6


@pytest.mark.parametrize("turn", [np.eye(3), TILT])
def test_scan_lines_do_not_fool_the_default(rng, turn):
    lines = grid(500, 11) * [0.01, 0.5, 0] + rng.normal(0, 0.002, (5500, 1)) * [0, 0, 1]
    errors = degrees_off(estimate_normals(lines @ turn.T), turn[:, 2])
    assert np.median(errors) < 1
    assert errors.max() < 5
    plain = np.nan_to_num(degrees_off(estimate_normals(lines @ turn.T, method="pca"), turn[:, 2]), nan=90)
    assert np.median(plain) > 80


@given(clouds(dims=(3,), sizes=(7, 33, 150, 700), kinds=("uniform", "surface", "lattice", "clustered")))
def test_pca_is_the_plane_through_the_k_nearest(case):
    points, rng = case
    k = min(int(rng.choice([5, 12, 30, 100])), len(points))
    patches = points[brute_nearest(points, points, k)[1]] - points[:, None]
    patches -= patches.mean(axis=1, keepdims=True)
    spreads, axes = np.linalg.eigh(patches.transpose(0, 2, 1) @ patches)
    clear = spreads[:, 1] - spreads[:, 0] > 0.02 * spreads[:, 2]
    assert (degrees_off(estimate_normals(points, method="pca", k=k, orient="none"), axes[:, :, 0])[clear] < 1e-3).all()


@given(clouds(dims=(3,), sizes=(2, 7, 33, 150, 700)))
def test_any_cloud_gives_unit_vectors_or_nan(case):
    lengths = np.linalg.norm(estimate_normals(case[0]), axis=1)
    assert (np.isnan(lengths) | (np.abs(lengths - 1) < 1e-12)).all()


def test_workers_units_and_row_order_do_not_matter(rng):
    points = torus(20_000, rng)[0] + rng.normal(0, 0.004, (20_000, 3))
    normals, order = estimate_normals(points, workers=1), rng.permutation(len(points))
    assert_array_equal(estimate_normals(points, workers=3), normals)
    assert_allclose(estimate_normals(points * 1024), normals, atol=1e-9)
    assert_allclose(estimate_normals(points[order]), normals[order], atol=1e-6)


@methods
def test_normals_at_other_places(rng, method):
    places = np.vstack([1.02 * sphere(200, rng), [np.nan] * 3])
    normals = estimate_normals(sphere(8000, rng), at=places, method=method)
    assert np.sum(normals * places / 1.02, axis=1)[:-1].min() > np.cos(np.radians(4))
    assert np.isnan(normals[-1]).all()


@methods
def test_max_radius_keeps_far_points_out(method):
    points = np.vstack([grid(10, step=0.1), [[0.5, 0.5, 0.5]]])
    fit = fit_surface(points, max_radius=0.3, method=method)
    assert_array_equal(fit.normals[:-1], np.tile([0, 0, 1], (100, 1)))
    assert np.isnan(fit.normals[-1]).all()
    assert np.nanmax(fit.radius) <= 0.3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"cloud": np.zeros((5, 2))}, "3 dimensions"),
        ({"cloud": "scan.ply"}, "pcloud.read"),
        ({"k": 10}, "method='pca'"),
        ({"method": "pca", "k": 2}, "at least 3"),
        ({"method": "jet"}, "'cone', 'pca'"),
        ({"orient": "viewpoint"}, "needs a viewpoint"),
        ({"orient": "up", "viewpoint": [0, 0, 1]}, "no effect"),
        ({"viewpoint": [0, 0]}, "shape"),
        ({"max_radius": 0}, "above 0"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        estimate_normals(**{"cloud": PLANE, **arguments})
