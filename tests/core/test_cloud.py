import numpy as np
import pytest
import trimesh

from pcloud import PcloudWarning, PointCloud, estimate_normals
from pcloud.core.distinct import distinct_points
from tests.support import sphere


@pytest.fixture
def mesh(rng):
    ball = trimesh.creation.icosphere(2)
    colors = rng.integers(0, 256, (162, 3), dtype=np.uint8)
    heat = rng.random(162, dtype=np.float32)
    return PointCloud(ball.vertices, np.array(ball.vertices), colors, ball.faces, {"heat": heat})


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"points": [1, 2, 3]}, "shape"),
        ({"points": [["a", "b"]]}, "real numbers"),
        ({"normals": np.zeros((3, 3))}, "normals must have shape"),
        ({"faces": [[0, 1, 2]]}, "vertex 2"),
        ({"attributes": {"a": [1]}}, "'a' must have 2 rows"),
    ],
)
def test_parts_that_do_not_fit_are_refused(parts, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        PointCloud(**{"points": np.zeros((2, 3)), **parts})


def test_a_mesh_is_sampled_by_area_and_by_seed():
    triangles = PointCloud([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 3]], faces=[[0, 1, 2], [0, 3, 1]])
    sample = triangles.sample(8000, seed=3)
    assert np.mean(sample.normals[:, 2] == 1) == pytest.approx(0.25, abs=0.02)
    assert np.abs(np.sum(sample.points * sample.normals, axis=1)).max() < 1e-15
    assert np.array_equal(sample.points, triangles.sample(8000, seed=3).points)


def test_distinct_points_equal_numpys(rng):
    points = rng.integers(-3, 4, (2000, 3)) * rng.choice([-1.0, 1.0], (2000, 3))
    points[::50] = np.nan
    distinct = distinct_points(points)
    assert len(distinct.points) == len(np.unique(points[np.isfinite(points[:, 0])] + 0.0, axis=0))
    np.testing.assert_array_equal(distinct.expand(distinct.points), points)


def test_trimesh_and_back(mesh):
    back = PointCloud.of(mesh.to_trimesh())
    for part in ("points", "normals", "colors", "faces"):
        np.testing.assert_array_equal(getattr(back, part), getattr(mesh, part))
    np.testing.assert_array_equal(back.attributes["heat"], mesh.attributes["heat"])
    with pytest.warns(PcloudWarning, match="normals, heat"):
        dots = mesh.replace(faces=None).to_trimesh()
    np.testing.assert_array_equal(PointCloud.of(dots).colors, mesh.colors)


def test_a_scene_is_placed_in_its_frame():
    scene = trimesh.Scene()
    scene.add_geometry(trimesh.creation.box(), transform=trimesh.transformations.translation_matrix([5, 0, 0]))
    scene.add_geometry(trimesh.creation.box(), transform=np.diag([-2.0, 1, 1, 1]))
    cloud = PointCloud.of(scene)
    assert (cloud.points[:, 0].min(), cloud.points[:, 0].max()) == (-1, 5.5)
    assert cloud.to_trimesh().volume == pytest.approx(3)


@pytest.mark.parametrize("with_faces", [False, True])
def test_open3d_and_back(open3d, mesh, with_faces):
    cloud = mesh if with_faces else mesh.replace(faces=None)
    back = PointCloud.of(cloud.to_open3d(tensor=True))
    for part in ("points", "normals", "colors", "faces"):
        np.testing.assert_array_equal(getattr(back, part), getattr(cloud, part))
    np.testing.assert_array_equal(back.attributes["heat"], cloud.attributes["heat"], strict=True)
    with pytest.warns(PcloudWarning, match="heat"):
        legacy = PointCloud.of(cloud.to_open3d())
    np.testing.assert_allclose(legacy.colors * 255, cloud.colors)
    np.testing.assert_array_equal(legacy.faces, cloud.faces)


def test_functions_take_open3d_objects_as_they_are(open3d, rng):
    points = sphere(500, rng)
    legacy = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points))
    for geometry in (legacy, legacy.points, open3d.t.geometry.PointCloud(open3d.core.Tensor(points))):
        np.testing.assert_array_equal(estimate_normals(geometry), estimate_normals(points))
