import json

import numpy as np
import pytest

import pcloud
from data.simulate import lidar_sweep, profile_scan
from pcloud import estimate_dimension
from pcloud.dimension.foliage import is_foliage
from tests.support import ROOT, TILT, UTM, grid, sphere, torus


def ball(count, rng, dim=3):
    return sphere(count, rng, dim) * rng.random((count, 1)) ** (1 / dim)


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: profile_scan(),
        lambda rng: lidar_sweep(16).points,
        lambda rng: grid(500, 11) * [0.01, 0.5, 0],
        lambda rng: rng.normal(torus(20_000, rng)[0], 0.01),
        lambda rng: rng.normal(torus(20_000, rng)[0], 0.02),
    ],
    ids=["profiles", "lidar", "lines", "noise", "heavy noise"],
)
def test_scan_lines_and_noise_leave_a_surface_a_surface(make, rng):
    found = estimate_dimension(make(rng))
    assert found.value == 2
    assert np.mean(found.local == 2) > 0.9


@pytest.mark.parametrize("solid", [ball, lambda count, rng: rng.uniform(-1, 1, (count, 3))])
def test_a_curve_a_sheet_and_a_solid_that_meet(solid, rng):
    along = rng.uniform(0, 4, 1000)
    curve = np.column_stack([0.3 * np.sin(2 * along), 0.3 * np.cos(2 * along), 1 + along])
    sheet = rng.uniform(-3, 3, (8000, 3)) * [1, 1, 0] - [0, 0, 1]
    points = np.vstack([curve, sheet, solid(6000, rng)])
    truth = np.repeat([1, 2, 3], [1000, 8000, 6000])
    found = estimate_dimension(points)
    away = np.concatenate(
        [pcloud.cloud_distance(points[truth == one], points[truth != one]) > 0.4 for one in (1, 2, 3)]
    )
    for one in (1, 2, 3):
        assert np.mean(found.local[away & (truth == one)] == one) > (0.9 if one == 3 else 0.97)
    assert found.confidence[found.local == truth].mean() > found.confidence[found.local != truth].mean() + 0.2


@pytest.mark.parametrize(
    ("make", "value"),
    [
        (lambda rng: grid(20), 2),
        (lambda rng: (grid(20) @ TILT + UTM).repeat(7, axis=0), 2),
        (lambda rng: ball(2000, rng), 3),
        (lambda rng: np.vstack([ball(2000, rng), [1000, 0, 0]]), 3),
        (lambda rng: np.indices((12, 12, 12, 1, 1)).reshape(5, -1).T, 3),
        (lambda rng: np.outer(np.arange(200), [1, 2, 3]), 1),
        (lambda rng: rng.normal(np.outer(np.arange(5000), [1, 2, 3]), 25), 1),
        (lambda rng: rng.random((50, 1)), 1),
        (lambda rng: np.ones((30, 3)), 0),
        (lambda rng: sphere(2500, rng, 6) @ np.linalg.qr(rng.normal(size=(120, 6)))[0].T, 5),
    ],
)
def test_known_shapes(make, value, rng):
    assert estimate_dimension(make(rng)).value == value


def test_a_curve_does_not_merge_with_what_is_near_it(rng):
    cable = np.outer(rng.random(300), [1, 0, 0]) + np.array([0, 0.5, 0.1])
    points = np.vstack([cable, rng.random((9000, 3)) * [1, 1, 0], 0.2 * ball(3000, rng) + 0.5])
    assert np.mean(estimate_dimension(points).local[:300] == 1) > 0.95


def test_a_scale_says_what_to_look_at():
    lines = np.vstack([grid(500, 11) * [0.01, 0.5, 0], [np.nan] * 3])
    found = [estimate_dimension(lines, scale=scale) for scale in (0.001, 0.2, 1.5)]
    assert [one.value for one in found] == [0, 1, 2]
    assert found[1].local[-1] == -1
    assert np.isnan(found[1].confidence[-1])


@pytest.mark.parametrize("count", [0, 1, 3])
def test_too_few_points_are_refused(count):
    with pytest.raises(ValueError, match="at least 8 distinct"):
        estimate_dimension(np.eye(3)[:count])


def test_the_command(command):
    facts = json.loads(command("dimension", ROOT / "data/corridor.ply", "-o", "a.ply", "--json", "--plot", "a.png")[1])
    labels = pcloud.read("a.ply").attributes
    assert (facts["dimension"], sum(facts["shares"].values())) == (2, pytest.approx(1))
    for truth in (1, 2, 3):
        assert np.mean(labels["dimension"][labels["truth"] == truth] == truth) > 0.88


@pytest.mark.parametrize("ambient", [2, 3, 4, 5])
def test_occupied_cones_give_the_dimension_of_flats_in_any_pose(ambient, rng):
    for dim in range(1, min(ambient, 4) + 1):
        points = ball(1500, rng, dim) @ np.linalg.qr(rng.normal(size=(ambient, ambient)))[0][:dim]
        assert estimate_dimension(points, method="fan").value == dim


def test_the_fan_looks_at_a_scale_and_names_its_limit(command):
    pcloud.write("lines.ply", lines := grid(500, 11) * [0.01, 0.5, 0])
    assert [estimate_dimension(lines, scale=scale, method="fan").value for scale in (0.001, 0.2, 1.5)] == [0, 1, 2]
    assert json.loads(command("dimension", "lines.ply", "--method", "fan", "--json")[1])["dimension"] == 2
    with pytest.raises(pcloud.LimitError, match="up to 5 dimensions"):
        estimate_dimension(np.eye(9), method="fan")


@pytest.mark.parametrize(("unit", "tuft"), [(1, 0.25), (1000, 0.15)])
def test_tufted_crowns_over_ground_are_solid(unit, tuft, rng):
    ground = rng.normal(rng.uniform(0, 40, (16_000, 3)) * [1, 1, 0], 0.03)
    crowns = [rng.normal(4 * ball(200, rng).repeat(5, axis=0) + [x, 0.8 * x, 10], tuft) for x in (8, 16, 24, 33)]
    labels = estimate_dimension(unit * np.vstack([ground, *crowns]) @ TILT + UTM).local
    assert np.mean(labels[16_000:] == 3) > 0.6
    assert np.mean(labels[:16_000] == 2) > 0.99


def test_noise_that_hides_every_sheet_is_not_foliage(rng):
    points = rng.normal(torus(60_000, rng)[0], 0.07)
    assert is_foliage(points, np.ones(len(points), dtype=bool), 2).mean() < 0.1
