import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from data.simulate import gourd, profile_scan
from pcloud import estimate_normals, fit_surface
from tests.support import TILT, UTM, box_surface, brute_nearest, clouds, degrees_off, grid, sphere, torus

#: These tests are about directions, and many of their shapes have no side to find.
pytestmark = pytest.mark.filterwarnings("ignore::pcloud.SideWarning")
PLANE = grid(40, step=0.05) @ TILT.T
methods = pytest.mark.parametrize("method", ["cone", "pca"])
qualities = pytest.mark.parametrize("quality", ["fast", "standard", "best"])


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
    side = np.sign(normals[0, 0]) if (orient, axes[0]) == ("auto", 2) else 1  # That wall may face the origin.
    assert_allclose(normals, np.tile(side * np.eye(3)[axes.index(2)], (625, 1)), atol=1e-12)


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
    assert np.median(degrees_off(estimate_normals(lines @ turn.T, method="pca"), turn[:, 2])) > 80


def test_pca_stays_plain_on_a_noisy_line(rng):
    line = np.outer(np.arange(30), TILT[0]) + rng.normal(0, 0.05, (30, 3))
    least = np.linalg.eigh(np.cov(line.T))[1][:, 0]
    assert degrees_off(estimate_normals(line, method="pca", orient="none"), least).max() < 1e-3


def test_two_half_planes_keep_their_normal_up_to_the_step():
    half = grid(60, step=0.005)
    steps = np.vstack([half, half + np.array([0.3, 0, 0.1])]) @ TILT.T
    assert degrees_off(estimate_normals(steps), TILT[:, 2]).max() < 0.01


def test_the_default_beats_every_k_on_a_box_and_on_profiles(rng):
    lines = profile_scan()
    height = np.repeat(np.linspace(-0.98, 0.98, 50), 900)
    turn = np.tile(np.arange(900) * np.pi / 450, 50)
    sides = (gourd(height + dh, turn + dt) - gourd(height, turn) for dh, dt in ((1e-6, 0), (0, 1e-6)))
    for points, truth in (box_surface(8000, rng, (3, 2, 1)), (lines, np.cross(*sides))):

        def error(points=points, truth=truth, **settings):
            normals = estimate_normals(points, at=points[::7], orient="none", **settings)
            return np.sqrt(np.mean(np.nan_to_num(degrees_off(normals, truth[::7]), nan=90) ** 2))

        assert error() < 0.95 * min(error(method="pca", k=k) for k in (8, 16, 30, 64, 128, 256))


@pytest.mark.parametrize("noise", [0, 0.01])
def test_the_confident_half_has_under_half_the_error(noise, rng):
    points, truth = box_surface(20_000, rng, (3, 2, 1))
    fit = fit_surface(rng.normal(points, noise))
    doubtful, sure = np.split(degrees_off(fit.normals, truth)[np.argsort(fit.confidence)], 2)
    assert np.linalg.norm(sure) < 0.5 * np.linalg.norm(doubtful)
    assert 0 <= fit.confidence.min() < 0.85 < fit.confidence.max() <= 1


@methods
@pytest.mark.parametrize("radius", [0.02, 30])
def test_curvature_of_spheres_and_cylinders(radius, method, rng):
    tube = np.column_stack([sphere(8000, rng, 2), rng.uniform(-1, 1, 8000)])
    for points, expected in ((sphere(8000, rng), 1), (tube, 0.5), (grid(30), 0)):
        curvature = fit_surface(radius * points @ TILT, method=method).curvature
        assert_allclose(np.quantile(curvature * radius, [0.01, 0.99]), expected, atol=0.03)


@qualities
@pytest.mark.parametrize("every", [9, 2500])
def test_a_points_own_place_gives_its_own_normal(quality, every, rng):
    points = rng.normal(torus(20_000 if every > 9 else 5000, rng)[0], 0.005)
    own = np.column_stack(fit_surface(points, quality=quality))[::every]
    assert_allclose(np.column_stack(fit_surface(points, at=points[::every], quality=quality)), own, atol=1e-9)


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


@qualities
def test_workers_units_and_row_order_do_not_matter(quality, rng):
    points = torus(20_000, rng)[0] + rng.normal(0, 0.004, (20_000, 3))
    normals, order = estimate_normals(points, workers=1, quality=quality), rng.permutation(len(points))
    assert_array_equal(estimate_normals(points, workers=3, quality=quality), normals)
    assert_allclose(estimate_normals(points * 1024, quality=quality), normals, atol=1e-9)
    assert_allclose(estimate_normals(points[order], quality=quality), normals[order], atol=1e-6)
    for moved in (points * 1e-7, points * 3e9, points + UTM):  # Rounding may swap two neighbours that nearly tie.
        assert np.quantile(degrees_off(estimate_normals(moved, quality=quality), normals), 0.98) < 0.01


@qualities
def test_an_exact_plane_stays_exact_up_to_its_corners(quality, rng):
    for flat in (grid(40), grid(400, 5) * [0.1, 2, 0], rng.random((2000, 3)) * [1, 1, 0]):
        assert degrees_off(estimate_normals(flat @ TILT.T, quality=quality), TILT[:, 2]).max() < 1e-9


@qualities
@pytest.mark.parametrize("radius", [0.1, 0.3])
@pytest.mark.parametrize("step", [0, 0.04])
def test_no_point_beyond_max_radius_has_a_say(quality, radius, step, rng):
    points = rng.normal(torus(20_000, rng)[0], 0.003)
    points[:, 2] = np.round(points[:, 2] / step) * step if step else points[:, 2]
    whole = np.column_stack(fit_surface(points, max_radius=radius, quality=quality, orient="up"))
    for row in range(12):
        near = np.linalg.norm(points - points[row], axis=1, keepdims=True) <= radius
        changed = np.where(near, points, np.nan if row % 2 else points[row] + 1.05 * (points - points[row]))
        fit = fit_surface(changed, at=points[row], max_radius=radius, quality=quality, orient="up")
        assert_allclose(np.column_stack(fit)[0], whole[row], atol=1e-5)


def test_each_quality_is_better_than_the_one_before(rng):
    points, truth = box_surface(15_000, rng, (3, 2, 1))
    points = rng.normal(points, 0.003)
    fast, standard, best = (
        degrees_off(estimate_normals(points, quality=quality), truth).mean() for quality in ("fast", "standard", "best")
    )
    assert best < standard < 0.8 * fast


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
        ({"quality": "high"}, "'fast', 'standard', 'best'"),
        ({"method": "pca", "quality": "best"}, "method='cone'"),
        ({"method": "fan", "k": 9}, "method='pca'"),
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
