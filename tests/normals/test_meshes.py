import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose
from trimesh import creation

from pcloud import PointCloud, estimate_normals, fit_surface
from tests.support import TILT, UTM, degrees_off

COARSE = {
    "box": creation.box((1, 2, 3)),
    "cone": creation.cone(1, 3),
    "rod": creation.cylinder(1, 9, sections=200),
    "washer": creation.annulus(0.5, 1, 0.1, sections=90),
    "gem": creation.icosahedron(),
    "one triangle": trimesh.Trimesh(np.eye(3), [[0, 1, 2]]),
}
coarse = pytest.mark.parametrize("mesh", COARSE.values(), ids=COARSE)


@coarse
@pytest.mark.parametrize("quality", ["fast", "standard"])
def test_a_coarse_mesh_has_the_normals_of_its_faces(mesh, quality):
    assert_allclose(estimate_normals(mesh, quality=quality), mesh.vertex_normals, atol=1e-6)
    moved = PointCloud(mesh.vertices @ TILT.T + UTM, faces=mesh.faces)
    assert_allclose(estimate_normals(moved, quality=quality), mesh.vertex_normals @ TILT.T, atol=1e-5)


def test_a_coarse_mesh_is_oriented_as_asked():
    mesh = COARSE["rod"]
    inside_out = PointCloud(mesh.vertices, faces=mesh.faces[:, ::-1])
    assert_allclose(estimate_normals(inside_out), -mesh.vertex_normals, atol=1e-6)
    assert_allclose(estimate_normals(inside_out, orient="outward"), mesh.vertex_normals, atol=1e-6)
    assert_allclose(estimate_normals(mesh, viewpoint=[0, 0, 0]), -mesh.vertex_normals, atol=1e-6)
    assert (estimate_normals(mesh, orient="up")[:, 2] > 0).all()


@coarse
def test_other_places_take_the_nearest_face_or_their_vertex(mesh):
    centres = mesh.triangles_center[mesh.area_faces > 0.001 * mesh.area]
    normals = mesh.face_normals[mesh.area_faces > 0.001 * mesh.area]
    found = estimate_normals(mesh, at=np.vstack([centres + 1e-3 * normals, mesh.vertices, [np.nan] * 3]))
    assert np.sum(found[:-1] * np.vstack([normals, mesh.vertex_normals]), axis=1).min() > np.cos(np.radians(4))
    assert np.isnan(found[-1]).all()


def test_a_corner_has_low_confidence_and_a_flat_vertex_high():
    fit, is_centre = fit_surface(COARSE["rod"]), ~COARSE["rod"].vertices[:, :2].any(axis=1)
    assert fit.confidence[is_centre].min() > 0.99
    assert fit.confidence[~is_centre].max() < 0.1


def test_a_face_beyond_max_radius_has_no_say():
    mesh = creation.box((1, 1, 9))
    assert_allclose(estimate_normals(mesh, max_radius=2), np.sign(mesh.vertices * [0, 0, 1]), atol=1e-12)


@pytest.mark.parametrize("noise", [0.2, 1])
def test_a_noisy_mesh_is_still_fitted(noise, rng):
    ball = creation.icosphere(4)
    mesh = trimesh.Trimesh(rng.normal(ball.vertices, noise * ball.edges_unique_length.mean()), ball.faces)
    ours, theirs = (
        degrees_off(normals, ball.vertices).mean() for normals in (estimate_normals(mesh), mesh.vertex_normals)
    )
    assert ours < 0.4 * theirs


def test_faces_without_area_and_loose_vertices_do_no_harm():
    box = COARSE["box"]
    mesh = PointCloud(np.vstack([box.vertices, [[np.nan] * 3, [9, 9, 9]]]), faces=[*box.faces, [0, 0, 1], [0, 1, 8]])
    normals = estimate_normals(mesh)
    assert_allclose(normals[:8], box.vertex_normals, atol=1e-6)
    assert np.isnan(normals[8]).all()
    assert np.isnan(
        estimate_normals(PointCloud(np.ones((3, 3)), faces=[[0, 1, 2]]), at=[[0, 0, 0]], orient="outward")
    ).all()


@pytest.mark.parametrize("unit", [1, 1e100])
def test_outward_holds_for_split_vertices_and_mixed_winding(unit, rng):
    gem = creation.icosphere(1)
    mixed = np.where(rng.random((80, 1)) < 0.3, gem.faces[:, ::-1], gem.faces)
    for orient in ("outward", "auto"):
        assert_allclose(
            estimate_normals(PointCloud(unit * gem.vertices, faces=mixed), orient=orient), gem.vertex_normals, atol=1e-6
        )
    soup = PointCloud(unit * gem.vertices[mixed].reshape(-1, 3), faces=np.arange(240).reshape(-1, 3))
    assert_allclose(estimate_normals(soup, orient="outward"), gem.face_normals.repeat(3, axis=0), atol=1e-6)
