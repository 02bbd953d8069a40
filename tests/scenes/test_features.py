import numpy as np
import pytest

import pcloud
from data.simulate import profile_scan
from tests.support import TILT, UTM, box_surface, distances, grid, sphere, torus


def brute_features(points, row, near):
    values, vectors = np.linalg.eigh(np.cov(points[near].T))
    (least, middle, most), others = values, points[near & (np.arange(len(points)) != row)]
    return {
        "linearity": (most - middle) / most,
        "planarity": (middle - least) / most,
        "sphericity": least / most,
        "anisotropy": (most - least) / most,
        "omnivariance": values.prod() ** (1 / 3),
        "eigenentropy": -np.sum(values * np.log(values)),
        "surface_variation": least / values.sum(),
        "eigenvalue_sum": values.sum(),
        "verticality": 1 - abs(vectors[2, 0]),
        "slope": np.degrees(np.arccos(abs(vectors[2, 0]))),
        "roughness": abs((points[row] - others.mean(axis=0)) @ np.linalg.eigh(np.cov(others.T))[1][:, 0]),
        "number_of_neighbors": near.sum(),
    }


@pytest.mark.parametrize("radius", [0.25, 3.0])
def test_features_at_a_radius_equal_brute_force(radius, rng):
    points = rng.normal(torus(6000, rng)[0], 0.01)
    points[:50] = points[50:100]
    found = pcloud.features(points + UTM, radius=radius)
    for row, near in enumerate(distances(points[:120], points) <= radius):
        for name, value in brute_features(points, row, near).items():
            assert found[name][row] == pytest.approx(value, rel=1e-4, abs=1e-6), name
    np.testing.assert_allclose(found["density"], found["number_of_neighbors"] / (np.pi * radius**2))


@pytest.mark.parametrize("radius", [None, 2.5])
@pytest.mark.parametrize(("gradient", "aspect"), [((0, 1), 180), ((-1, 0), 90), ((1, -1), 315)])
def test_aspect_is_the_compass_bearing_downhill(gradient, aspect, radius):
    points = grid(30) + np.outer(grid(30)[:, :2] @ gradient, [0, 0, 0.5]) + 1
    for cloud, up in ((points, None), (points[:, [0, 2, 1]] * [1, 1, -1], "y")):
        found = pcloud.features(cloud, radius=radius, up=up)
        np.testing.assert_allclose(found["aspect"], aspect, atol=1e-4)
        np.testing.assert_allclose(found["slope"], np.degrees(np.arctan(0.5 * np.hypot(*gradient))), atol=1e-4)
    assert np.isnan(pcloud.features(grid(30) + 1, radius=radius)["aspect"]).all()


def test_a_points_own_scale_spans_scan_lines_in_any_unit():
    found, larger = (pcloud.features(factor * profile_scan()) for factor in (1, 1024))
    assert np.median(found["planarity"]) > 0.4
    np.testing.assert_allclose(larger["planarity"], found["planarity"], atol=1e-6)
    np.testing.assert_allclose(larger["roughness"], 1024 * found["roughness"], rtol=1e-5)


def test_too_few_neighbours_give_nan_and_a_warning(rng):
    with pytest.warns(pcloud.PcloudWarning, match="radius too small"):
        assert np.isnan(pcloud.features(grid(9) + 1, radius=0.5)["planarity"]).all()
    assert all(len(values) == 0 for values in pcloud.features(np.empty((0, 3))).values())
    line = pcloud.features(np.outer(np.arange(1, 50), [1, 2, 3]), radius=20)
    np.testing.assert_allclose(line["linearity"], 1, atol=1e-6)
    assert np.isnan(line["slope"]).all()
    with pytest.raises(pcloud.LimitError, match="smaller one"):
        pcloud.features(rng.random((600_000, 3)), radius=5)


@pytest.mark.parametrize("count", [4000, 60_000])
def test_the_curvatures_of_a_noisy_torus(count, rng):
    points, normals = torus(count, rng)
    spacing, outward = np.sqrt(4 * np.pi**2 * 0.35 / count), np.hypot(*points[:, :2].T)
    found = pcloud.principal_curvatures(rng.normal(points, spacing / 15) @ TILT + UTM)
    truth = np.column_stack([np.full(count, 1 / 0.35), (outward - 1) / 0.35 / outward])
    assert np.median(np.abs(found.values - truth).max(axis=1)) < 0.05 / 0.35
    around = np.cross([0, 0, 1], points) / outward[:, None] @ TILT
    assert np.median(np.abs(np.sum(found.directions[:, 1] * around, axis=1))) > 0.999
    assert np.median(np.abs(np.sum(found.directions[:, 0] * (normals @ TILT), axis=1))) < 0.03


def test_a_hollow_is_negative_and_a_wall_is_flat_up_to_its_edge(rng):
    assert np.median(pcloud.principal_curvatures(sphere(3000, rng), orient="inward").values) == pytest.approx(-1, 0.02)
    points = box_surface(40_000, rng, (2, 2, 2))[0]
    values = pcloud.principal_curvatures(rng.normal(points, 0.001), orient="outward").values
    assert np.quantile(np.abs(values[np.sort(np.abs(points))[:, 1] < 0.8]), 0.9) < 0.15


@pytest.mark.parametrize("options", [["--radius", 0.1], ["--only", "slope,planarity,max_curvature,min_curvature"]])
def test_tiles_give_what_memory_gives(options, command, rng):
    pcloud.write("in.ply", torus(30_000, rng)[0])
    assert command("features", "in.ply", "-o", "a.ply", *options)[0] == 0
    assert command("features", "in.ply", "-o", "b.ply", "--tile-points", 9000, *options)[0] == 0
    whole, tiled = (pcloud.read(name).attributes for name in ("a.ply", "b.ply"))
    assert list(whole) == list(tiled)
    for name, values in whole.items():
        misses = np.abs(tiled[name] - values) / np.abs(values).max()
        assert misses.max() < 1e-5 if "--radius" in options else np.quantile(misses, 0.8) < 0.02, name


def test_a_very_noisy_pipe_is_not_called_flat(rng):
    pipe = np.column_stack([0.05 * sphere(40_000, rng, 2), rng.uniform(0, 2, 40_000)])
    values = pcloud.principal_curvatures(rng.normal(pipe, 0.0075), orient="none").values
    assert np.mean(np.abs(values).max(axis=1) < 2) < 0.1


def test_the_density_of_a_small_flat_patch(rng):
    points = rng.normal(rng.uniform(0, 10, (10_000, 3)) * [1, 1, 0], 0.005)
    assert np.median(pcloud.features(points)["density"]) == pytest.approx(100, rel=0.08)


def test_withheld_points_take_no_part(rng):
    is_withheld = np.arange(900) % 9 == 0
    cloud = pcloud.PointCloud(grid(30) + np.outer(is_withheld, [0, 0, 1]) + 1, attributes={"withheld": is_withheld})
    roughness = pcloud.features(cloud, radius=3)["roughness"]
    assert np.isnan(roughness[is_withheld]).all()
    assert roughness[~is_withheld].max() < 1e-9
