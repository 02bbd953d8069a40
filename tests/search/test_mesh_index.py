import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcloud
from pcloud import MeshIndex, PointCloud
from tests.support import UTM, face_distances, places_near, seeds


def soup(kind, count, rng):
    corners = rng.random((count, 1, 3)) + 0.1 * rng.normal(size=(count, 3, 3))
    if kind == "long":
        corners[:, 1] += 30 * rng.normal(size=(count, 3))
    if kind == "slivers":
        along = corners[:, 0] + rng.uniform(-1, 2, (count, 1)) * (corners[:, 1] - corners[:, 0])
        corners[:, 2] = along + rng.normal(size=(count, 3)) * 10.0 ** rng.integers(-18, -2, (count, 1))
    faces = np.arange(3 * count).reshape(-1, 3)
    if kind == "lattice":  # Many faces are points or lines, and many are the same.
        return PointCloud(rng.integers(0, 4, (12, 3)), faces=rng.integers(0, 12, (count, 3)))
    return PointCloud(corners.reshape(-1, 3), faces=faces)


@given(seeds, st.sampled_from(["plain", "long", "slivers", "lattice"]), st.sampled_from([1, 7, 9, 300]))
def test_the_nearest_face_equals_brute_force(seed, kind, count):
    rng = np.random.default_rng(seed)
    mesh = soup(kind, count, rng)
    queries = places_near(mesh.points, rng)
    between, index = face_distances(mesh.points[mesh.faces], queries), MeshIndex(mesh)
    distances, faces, closest = index.query(queries)
    rounding = {"rtol": 1e-12, "atol": 1e-13 * np.abs(mesh.points).max()}
    np.testing.assert_allclose(distances, between.min(axis=1), **rounding)
    np.testing.assert_allclose(distances, between[np.arange(len(queries)), faces], **rounding)
    np.testing.assert_allclose(distances, np.linalg.norm(closest - queries, axis=1), **rounding)
    assert face_distances(mesh.points[mesh.faces], closest)[np.arange(len(queries)), faces].max() < 1e-10
    limit = distances[rng.integers(len(queries))]
    within = np.where(distances <= limit, distances, np.inf)
    np.testing.assert_allclose(index.query(queries, max_distance=limit)[0], within, **rounding)


def test_missing_values_and_a_survey_offset(rng):
    mesh = soup("plain", 50, rng)
    queries = np.vstack([rng.random((20, 3)), [np.nan, 0, 0]])
    mesh.points[0] = np.inf
    distances, faces, closest = MeshIndex(mesh.replace(points=mesh.points + UTM)).query(queries + UTM)
    np.testing.assert_allclose(
        distances[:-1], face_distances(mesh.points[mesh.faces[1:]], queries[:-1]).min(axis=1), atol=1e-8
    )
    assert (distances[-1], faces[-1], np.isnan(closest[-1]).all(), 0 in faces) == (np.inf, 50, True, False)
    assert MeshIndex(mesh[:0]).query([0, 0, 0])[0].tolist() == [np.inf]
    with pytest.raises(pcloud.PcloudError, match="no faces"):
        MeshIndex(queries)
