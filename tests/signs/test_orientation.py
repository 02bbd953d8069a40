import numpy as np
import pytest
import trimesh
from numpy.testing import assert_array_equal

from pcloud import PcloudWarning, PointCloud, estimate_normals, orient_normals
from tests.support import TILT, UTM, box_surface, grid, sphere, torus


def agreeing(normals, truth):
    return np.mean(np.sum(normals * truth, axis=1) > 0)


def two_spheres(rng):
    normals = sphere(4000, rng)
    return normals * np.repeat([[1], [0.5]], 2000, axis=0) + np.repeat([[0, 0, 0], [5, 1, -2]], 2000, axis=0), normals


def capped_cylinder(rng):
    side = np.column_stack([sphere(6000, rng, 2), np.zeros(6000)])
    caps = np.outer(rng.choice([-1, 1], 3000), [0, 0, 1])
    discs = side[:3000] * np.sqrt(rng.random((3000, 1))) + caps
    return np.vstack([side + np.outer(rng.uniform(-1, 1, 6000), [0, 0, 1]), discs]), np.vstack([side, caps])


@pytest.mark.parametrize("method", ["cone", "pca"])
@pytest.mark.parametrize("shape", [two_spheres, lambda rng: torus(8000, rng), capped_cylinder])
def test_closed_shapes_come_out_outward(shape, method, rng):
    points, truth = shape(rng)
    assert agreeing(estimate_normals(points, method=method), truth) > 0.999
    assert agreeing(estimate_normals(points @ TILT.T + UTM, method=method), truth @ TILT.T) > 0.999


def test_a_thin_slab_has_opposite_signs_on_its_faces(rng):
    nodes = np.indices((101, 101, 3)).reshape(3, -1).T
    nodes = nodes[((nodes == 0) | (nodes == [100, 100, 2])).any(axis=1)]
    on_face = ((nodes[:, :2] > 0) & (nodes[:, :2] < 100)).all(axis=1)
    assert agreeing(estimate_normals(0.01 * nodes @ TILT)[on_face], np.outer(nodes[on_face, 2] - 1, TILT[2])) == 1
    points, truth = box_surface(20_800, rng, (1, 1, 0.02))
    assert agreeing(estimate_normals(points), truth) > 0.98


@pytest.mark.filterwarnings("ignore::pcloud.SideWarning")  # A hollow could be a bulge from below.
@pytest.mark.parametrize("bowl", [-0.3, 0, 0.3])
def test_open_terrain_faces_up(bowl, rng):
    x, y = rng.uniform(-1, 1, (2, 8000))
    points = np.column_stack([x, y, bowl * (x * x + y * y) + 0.08 * np.sin(7 * x) + rng.normal(0, 0.002, 8000)])
    assert (estimate_normals(points)[:, 2] > 0).all()


def test_a_room_faces_the_sensor(rng):
    points, outward = box_surface(10_000, rng, (6, 4, 2.5))
    assert agreeing(estimate_normals(points, viewpoint=[1, 0.5, 0]), -outward) > 0.995
    assert agreeing(estimate_normals(PointCloud(points, metadata={"viewpoint": [1, 0.5, 0]})), -outward) > 0.995


def test_each_point_may_have_its_own_viewpoint():
    points, side = grid(10), np.resize([1, -1], 100)
    assert_array_equal(estimate_normals(points, viewpoint=np.outer(side, [0, 0, 9]))[:, 2], side)


@pytest.mark.parametrize("sign", [1, -1])
def test_auto_follows_a_meshs_winding_also_in_its_samples(sign):
    ball = trimesh.creation.icosphere(3)
    mesh = trimesh.Trimesh(ball.vertices, ball.faces[:, ::sign], process=False)
    sample = PointCloud.of(mesh).sample(2000)
    assert agreeing(estimate_normals(mesh), sign * ball.vertices) == 1
    assert agreeing(estimate_normals(sample), sign * sample.points) == 1
    assert agreeing(estimate_normals(mesh, viewpoint=[0, 0, 0]), -ball.vertices) == 1


def test_orient_normals_changes_signs_only(rng):
    points, truth = torus(6000, rng)
    given = truth * rng.choice([-2.0, 2.0], (6000, 1))
    given[0], before = np.nan, given[1:].copy()
    assert_array_equal(orient_normals(points, given)[1:], 2 * truth[1:])
    assert (orient_normals(points, given, orient="up")[1:, 2] >= 0).all()
    assert_array_equal(orient_normals(points, given, orient="none"), given)
    assert_array_equal(given[1:], before)


def test_a_room_faces_inward_and_its_furniture_into_it(rng):
    (walls, outward), ball = box_surface(12_000, rng, (6, 4, 2.5)), sphere(1500, rng)
    points, truth = np.vstack([walls, 0.5 * ball + [1, 0, 0]]), np.vstack([-outward, ball])
    assert agreeing(estimate_normals(points + UTM, orient="inward"), truth) > 0.995
    assert agreeing(orient_normals(points, -np.abs(truth), orient="inward"), truth) > 0.995
    assert (estimate_normals(grid(20), orient="inward")[:, 2] == 1).all()


def test_a_tunnel_faces_inward(rng):
    around = sphere(8000, rng, 2)
    points = np.column_stack([rng.uniform(0, 12, 8000), around])
    assert agreeing(estimate_normals(points, orient="inward")[:, 1:], -around) == 1


def test_a_direction_decides_for_each_normal(rng):
    points, direction = sphere(3000, rng), np.array([3, -1, 0.5])
    for normals in (
        estimate_normals(points, direction=direction),
        estimate_normals(points, at=points[:99], direction=direction, method="pca"),
        orient_normals(points, points, direction=direction),
        estimate_normals(trimesh.creation.box(), direction=direction),
    ):
        assert (normals @ direction > 0).all()


@pytest.mark.parametrize("form", ["table", "cloud"])
def test_a_trajectory_goes_by_time_and_else_by_space(form):
    """The scanner passes above the sheet, and comes back closer, below it."""
    points, steps = grid(20), np.arange(20.0)
    path = np.column_stack([np.r_[steps, steps[::-1]], np.full(40, 9), np.repeat([5, -3], 20)])
    side = np.where(points[:, 1] % 2, 1, -1)
    timed = PointCloud(points, attributes={"gps_time": 100 + np.where(side > 0, points[:, 0], 39 - points[:, 0])})
    times = 100 + np.arange(40.0)
    trajectory = (
        np.column_stack([path, times])[::-1] if form == "table" else PointCloud(path, attributes={"Time": times})
    )
    assert_array_equal(estimate_normals(timed, trajectory=trajectory)[:, 2], side)
    assert_array_equal(estimate_normals(timed, at=points[:50], trajectory=trajectory)[:, 2], side[:50])
    assert (estimate_normals(points, trajectory=trajectory)[:, 2] == -1).all()
    assert (estimate_normals(timed, trajectory=path)[:, 2] == -1).all()
    timed.attributes["gps_time"] += 1e9
    with pytest.warns(PcloudWarning, match="times outside"):
        assert (estimate_normals(timed, trajectory=trajectory)[:, 2] == -1).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"direction": [0, 0, 0]}, "not all 0"),
        ({"direction": [1, 2]}, "three finite"),
        ({"direction": [0, 0, 1], "orient": "outward"}, "no effect"),
        ({"direction": [0, 0, 1], "viewpoint": [0, 0, 1]}, "leave out one"),
        ({"trajectory": np.zeros((4, 2))}, "x, y, z"),
        ({"trajectory": np.full((4, 3), np.nan)}, "no finite position"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        estimate_normals(grid(5), **arguments)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_outward_in_any_unit(unit, rng):
    points = sphere(3000, rng)
    for sign in (1, -1):
        assert agreeing(estimate_normals(sign * unit * rng.normal(points, 0.003)), sign * points) == 1


def test_normals_are_no_evidence_for_themselves(rng):
    cloud = PointCloud(points := sphere(2000, rng), normals=-points)
    assert agreeing(orient_normals(cloud, cloud.normals), points) == 1


def test_a_return_on_the_trajectory_is_a_missing_one():
    path = np.column_stack([np.arange(9.0), np.full(9, 4), np.full(9, 2)])
    normals = estimate_normals(np.vstack([path, grid(9)]), trajectory=path)
    assert np.isnan(normals[:9]).all()
    assert (normals[9:] == [0, 0, 1]).all()


def test_a_mesh_s_vertex_at_the_origin_is_no_missing_return():
    """An STL file repeats a cone's apex for each of its faces."""
    cone = trimesh.creation.cone(1, 1, sections=90)
    corners = np.array(cone.triangles).reshape(-1, 3) - [0, 0, 1]
    mesh = PointCloud(corners, faces=np.arange(len(corners)).reshape(-1, 3))
    assert np.isfinite(estimate_normals(mesh, method="pca", k=200)[~corners.any(axis=1)]).all()
