import json

import numpy as np
import pytest
import trimesh
from hypothesis import given
from scipy.spatial import cKDTree

import pcloud
from data.simulate import lidar_sweep
from pcloud import PointCloud
from tests.support import TILT, UTM, box_surface, clouds, distances, grid, line_scan, sphere


def cables_over_ground(rng):
    ground, along = rng.random((20_000, 3)) * [20, 20, 0], np.arange(0, 20, 0.3)
    cables = [np.column_stack([along, np.full_like(along, y), 8 + (along - 10) ** 2 / 60]) for y in (5, 10, 15)]
    return rng.normal(np.vstack([ground, *cables]), 0.01)


SCENES = {
    "noisy": lambda rng: rng.normal(sphere(20_000, rng), 0.008),
    "lines": line_scan,
    "lidar": lambda rng: lidar_sweep(beams=32, seed=int(rng.integers(99))).points,
    "fading": lambda rng: np.column_stack([rng.random(20_000) ** 0.4, rng.random(20_000), np.zeros(20_000)]) @ TILT,
    "cables": cables_over_ground,
}


@pytest.mark.parametrize("share", [0, 0.02, 0.1])
@pytest.mark.parametrize("scene", SCENES)
def test_strays_are_told_from_what_is_merely_sparse(scene, share, rng):
    true = SCENES[scene](rng)
    tree, strays = cKDTree(true), rng.uniform(true.min(axis=0), true.max(axis=0), (int(share * len(true)), 3))
    marked, spacings = pcloud.outliers(np.vstack([true, strays])), tree.query(true, 9)[0][:, -1]
    is_clear = tree.query(strays)[0] > 0.025 * np.linalg.norm(np.ptp(true, axis=0))
    assert marked[len(true) :][is_clear].sum() >= 0.95 * is_clear.sum()
    assert marked[: len(true)].mean() < 0.004
    assert marked[: len(true)][spacings > np.quantile(spacings, 0.95)].mean() < 0.06


def test_a_cable_keeps_all_its_points(rng):
    assert not pcloud.outliers(cables_over_ground(rng))[20_000:].any()


def test_strays_depend_on_neither_unit_nor_order_and_repeats_count_once(rng):
    points = np.vstack([sphere(3000, rng), rng.uniform(-2, 2, (60, 3))])
    marked, order = pcloud.outliers(points), rng.permutation(3060)
    assert marked[3000:].sum() > 40
    np.testing.assert_array_equal(pcloud.outliers(1024 * points[order], workers=1), marked[order])
    repeated = pcloud.outliers(np.vstack([points[3000:]] * 20 + [points, [[np.nan] * 3]]) + UTM)
    np.testing.assert_array_equal(repeated[-3061:], [*marked, False])


def test_small_flat_and_meshed_clouds(rng):
    assert [pcloud.outliers(rng.random((count, 3))).sum() for count in (0, 1, 17)] == [0, 0, 0]
    assert np.flatnonzero(pcloud.outliers(np.vstack([grid(20)[:, :2], [[60, 9]]]))).tolist() == [400]
    points = np.vstack([grid(20), [[9, 9, 9], [3, 3, -9]]])
    assert np.flatnonzero(pcloud.outliers(PointCloud(points, faces=[[0, 1, 400]]))).tolist() == [401]
    with pytest.raises(pcloud.PcloudError, match="2 or 3 dimensions"):
        pcloud.outliers(rng.random((50, 4)))


@given(clouds(sizes=(0, 1, 7, 150, 1200)))
def test_thinned_points_are_apart_and_cover_the_rest(case):
    points, rng = case
    spacing = (distances(points)[0, rng.integers(len(points))] if len(points) else 0) * rng.choice([0.1, 1]) or 1.0
    kept = pcloud.thin(np.vstack([points, np.full(points.shape[1], np.nan)]), spacing)
    assert (np.diff(kept) > 0).all()
    assert (distances(points[kept])[~np.eye(len(kept), dtype=bool)] >= spacing).all()
    assert (distances(points, points[kept]).min(axis=1, initial=np.inf) < spacing).all()


def test_the_boundary_of_a_grid_is_its_outer_ring():
    points = grid(30)
    np.testing.assert_array_equal(pcloud.boundary(points @ TILT + UTM), np.isin(points[:, :2], [0, 29]).any(axis=1))


@pytest.mark.parametrize("lines", [False, True])
def test_the_boundary_follows_rims_and_holes_but_not_the_gaps_between_lines(lines, rng):
    points = grid(1000, 51) * [0.001, 0.02, 0] if lines else rng.random((15_000, 3)) * [1, 1, 0]
    from_hole = np.hypot(*(points[:, :2] - 0.5).T) - 0.2
    points, from_hole = points[from_hole > 0], from_hole[from_hole > 0]
    from_rim = np.minimum(np.minimum(points[:, :2], 1 - points[:, :2]).min(axis=1), from_hole)
    marked = pcloud.boundary(rng.normal(points, 0.0003))
    assert from_rim[marked].max() < 0.035
    assert marked[from_rim < 0.002].mean() > 0.9
    assert marked[from_hole < 0.002].mean() > 0.8


def test_closed_surfaces_have_no_boundary_even_at_sharp_edges(rng):
    assert pcloud.boundary(box_surface(15_000, rng, [1, 2, 1])[0]).mean() < 0.0005
    lines = line_scan(rng)
    assert not pcloud.boundary(lines)[np.abs(lines[:, 2]) < 0.9].any()
    box = PointCloud.of(trimesh.creation.box())
    assert (pcloud.boundary(box).sum(), pcloud.boundary(box.replace(faces=box.faces[1:])).sum()) == (0, 3)


@pytest.fixture
def raw_scan(rng, tmp_path):
    points = np.vstack([3 * sphere(6000, rng), 9 * sphere(20, rng), np.zeros((30, 3)), np.full((40, 3), np.nan)])
    pcloud.write(tmp_path / "raw.ply", PointCloud(points, attributes={"row": np.arange(6090, dtype=np.int32)}))
    return points


@pytest.mark.parametrize("tiles", [[], ["--tile-points", 1500]], ids=["memory", "tiles"])
def test_the_command_counts_marks_and_thins(tiles, raw_scan, command):
    status, out, _ = command("clean", "raw.ply", "-o", "marked.ply", "--mark", "--json", *tiles)
    counts = {"points": 6090, "kept": 6000, "strays": 20, "missing_returns": 30, "not_finite": 40, "thinned": 0}
    assert (status, json.loads(out)) == (0, counts)
    np.testing.assert_array_equal(
        pcloud.read("marked.ply").attributes["clean"], np.repeat(range(4), [6000, 20, 30, 40])
    )
    status, out, _ = command("clean", "raw.ply", "-o", "thin.ply", "--spacing", 0.3, *tiles)
    kept = pcloud.read("thin.ply")
    assert f"{len(kept):,} kept; dropped 40 NaN rows, 30 missing returns, 20 strays" in out
    np.testing.assert_array_equal(kept.points, raw_scan[kept.attributes["row"]])
    assert pcloud.closest_pair(kept).distance >= 0.3 > pcloud.cloud_distance(raw_scan[:6000], kept).max()


@pytest.mark.parametrize(
    ("tiles", "name"), [([], "a.ply"), (["--tile-points", 3000], "a.ply"), (["--tile-points", 3000], "a.laz")]
)
def test_normals_can_leave_out_the_rows_without_one(tiles, name, raw_scan, command):
    status, out, _ = command("normals", "raw.ply", "-o", name, "--drop-missing", "--json", *tiles)
    written = pcloud.read(name)
    assert (status, len(written)) == (0, json.loads(out)["normals"])
    assert 6000 <= len(written) <= 6020
    assert np.isfinite(written.normals).all()


def test_small_clusters_get_no_label(raw_scan, command):
    assert pcloud.clusters([[9], [0], [1], [5], [5], [np.nan]], 1, min_points=2).tolist() == [-1, 0, 0, 1, 1, -1]
    _, out, _ = command("cluster", "raw.ply", "--gap", 0.6, "--min-points", 25, "--json")
    assert json.loads(out)["sizes"] == [6000, 30]


def rolling_ground(rng):
    x, y = rng.uniform(0, 100, (2, 30_000))
    return np.column_stack([x, y, rng.normal(np.sin(x / 9), 0.03)])


def crowns(rng):
    """Tufts of needles on twigs, which thin out toward the top."""
    twigs = rng.uniform([20, 20, 3], [40, 40, 3], (900, 3)) + np.outer(rng.exponential(3, 900), [0, 0, 1])
    tufts = rng.normal(twigs.repeat(rng.integers(1, 8, 900), axis=0), 0.5)
    return rng.normal(tufts.repeat(rng.integers(1, 4, len(tufts)), axis=0), 0.08)


@pytest.mark.parametrize(("count", "thickness", "height"), [(100, 1, 150), (400, 0.1, 60), (600, 0.3, -30)])
def test_a_thin_layer_of_noise_far_from_the_ground_goes(count, thickness, height, rng):
    haze = np.column_stack([rng.uniform(0, 100, (count, 2)), rng.normal(height, thickness, count)])
    marked = pcloud.outliers(np.vstack([haze, rolling_ground(rng)]) @ TILT + UTM)
    assert (marked[:count].mean() > 0.9, marked[count:].mean() < 0.002) == (True, True)


def test_a_far_wall_on_a_scanners_grid_and_sparse_ground_are_no_haze(rng):
    wall = rng.normal(grid(12)[:, [0, 2, 1]] * 6 + [0, 300, 0], 0.03)
    assert not pcloud.outliers(np.vstack([wall, rolling_ground(rng)]))[: len(wall)].any()
    ground = rng.normal(rng.uniform(-10, 10, (2000, 3)) * [1, 1, 0], 0.01)
    assert pcloud.outliers(np.vstack([ground, 0.3 * sphere(30_000, rng) + [0, 0, 4]]))[:2000].mean() < 0.02


def test_sparse_foliage_stays(rng):
    leaves = crowns(rng)
    marked = pcloud.outliers(np.vstack([leaves, rolling_ground(rng) * [0.6, 0.6, 1]]))[: len(leaves)]
    assert marked[leaves[:, 2] > np.quantile(leaves[:, 2], 0.85)].mean() < 0.25


@pytest.mark.parametrize("count", [100, 1000])
@pytest.mark.parametrize("columns", [2, 3])
def test_false_returns_in_a_flat_scan_go(columns, count, rng):
    turns = rng.uniform(0, 2 * np.pi, 6000)
    outline = rng.normal(np.column_stack([np.cos(turns), np.sin(turns)]) * (3 + np.sin(3 * turns))[:, None], 0.003)
    strays = rng.uniform(-5, 5, (count, 2))
    points = np.vstack([outline, strays])
    marked = pcloud.outliers(points if columns == 2 else rng.normal(points @ TILT[:2], 1e-5))
    assert marked[6000:][pcloud.cloud_distance(strays, outline) > 0.3].mean() > 0.85
    assert marked[:6000].mean() < 0.005


def test_the_strays_of_a_large_cloud_depend_on_neither_unit_nor_offset(rng):
    ground = rng.normal(0, [10, 10, 0.02], (15_000, 3))
    points = np.round(np.vstack([ground, rng.normal(rng.uniform(-9, 9, (15, 3)).repeat(200, 0), 1.2)]) * 1024) / 1024
    marked, order = pcloud.outliers(points), rng.permutation(len(points))
    for moved in (1000 * points, points + 1, points + np.round(UTM)):
        np.testing.assert_array_equal(pcloud.outliers(moved[order]), marked[order])


def test_tiles_find_the_strays_that_memory_does(command, rng):
    pcloud.write(
        "raw.ply", points := np.vstack([rng.normal(sphere(12_000, rng), 0.008), rng.uniform(-1.1, 1.1, (600, 3))])
    )
    assert command("clean", "raw.ply", "-o", "marked.ply", "--mark", "--tile-points", 800)[0] == 0
    assert np.sum((pcloud.read("marked.ply").attributes["clean"] == 1) != pcloud.outliers(points)) <= 1


def test_the_gap_from_a_dense_part_to_the_next_sparse_row_is_no_rim():
    points = np.vstack([grid(120, 30), grid(20, 8) * 6 + [0, 43, 0]])
    is_last_row = (points[:, 1] == 29) & (np.abs(points[:, 0] - 60) < 40)
    assert not pcloud.boundary(points @ TILT)[is_last_row].any()
