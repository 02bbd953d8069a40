import json
from pathlib import Path

import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pcloud
from pcloud import SegmentIndex
from tests.support import ARRANGEMENTS, ROOT, clouds, make_segments, places_near, segment_distances


def assert_nearest(segments, places, eps=0, limit=np.inf):
    found, rows, closest = SegmentIndex(segments).query(places, eps=eps, max_distance=limit)
    exact, known = segment_distances(segments, places), rows < len(segments)
    rounding = 1e-14 * (np.abs(segments).max() + np.abs(places).max(axis=1))
    assert (known == (exact.min(axis=1) <= limit)).all()
    assert (found <= (1 + eps) * exact.min(axis=1) + rounding)[known].all()
    for other in (exact[known, rows[known]], np.linalg.norm(closest - places, axis=1)[known]):
        assert (np.abs(found[known] - other) <= rounding[known]).all()
    assert np.isnan(closest[~known]).all()


@given(clouds(sizes=(2, 7, 150, 700)), st.sampled_from([0, 0, 0.5]), st.sampled_from([np.inf, 0.123]))
def test_touching_crossing_and_empty_segments_equal_brute_force(case, eps, limit):
    points, rng = case
    shares = rng.choice([0, 1e-3, 1], (len(points), 1))
    segments = np.stack([points, points + shares * (rng.permutation(points) - points)], axis=1)
    assert_nearest(segments, places_near(points, rng, 60), eps, limit)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ARRANGEMENTS)
def test_arrangements_equal_brute_force(kind, dim, rng):
    segments = make_segments(kind, 100, dim, rng)
    assert_nearest(segments, places_near(segments.reshape(-1, dim), rng, 400))


def test_a_long_segment_is_found_beside_tiny_ones(rng):
    tiny = rng.normal([30, 2], 0.01, (50, 2, 2))
    distances, rows, closest = SegmentIndex([*tiny, [[-100, 0], [100, 0]]]).query([30, 0.5])
    assert (distances.tolist(), rows.tolist(), closest.tolist()) == ([0.5], [50], [[30, 0]])


def test_polylines_graphs_meshes_and_missing_rows():
    corner = np.array([[0, 0], [1, 0], [1, 1], [np.nan] * 2, [5, 5]])
    assert SegmentIndex(corner).query([[2, -1], [5, 5], [np.nan, 0]])[1].tolist() == [0, 1, 4]
    assert len(SegmentIndex(corner, graph=pcloud.emst(corner))) == 3
    assert len(SegmentIndex(trimesh.creation.box())) == 18
    assert SegmentIndex(np.empty((0, 2, 3))).query([0, 0, 0])[0].tolist() == [np.inf]
    with pytest.raises(ValueError, match="no edges"):
        SegmentIndex(pcloud.PointCloud(corner))


def test_the_command_measures_to_lines_in_obj_ply_and_csv(command):
    pcloud.write("ends.ply", [[0, 0, 0], [10, 0, 0]])
    pcloud.write("a.ply", [[5, 2, 0], [4, 0, 1]])
    Path("bare.csv").write_text("0,0,0,10,0,0\n")
    for name in ("line.obj", "line.ply", "line.csv"):
        command("emst", "ends.ply", "-o", name)
        assert command("distance", "a.ply", name, "-o", "out.ply")[0] == 0
        assert_allclose(pcloud.read("out.ply").attributes["distance"], [2, 1])
    assert json.loads(command("distance", "a.ply", "bare.csv", "--segments", "--json")[1])["max"] == 2
    assert json.loads(command("distance", *[ROOT / "data/gourd.ply"] * 2, "--segments", "--json")[1])["max"] == 0
