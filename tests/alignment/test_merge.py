import laspy
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import pcloud
from data.simulate import lidar_sweep, rock_mesh
from pcloud import PcloudWarning, PointCloud, merge
from tests.alignment.shapes import moved, pose_of, random_pose
from tests.support import UTM, grid

WKT = 'LOCAL_CS["site"]'


def test_a_moved_cloud_carries_its_normals_faces_and_scanner(rng):
    mesh, pose = rock_mesh(), random_pose(rng, factor=25.4)
    mesh = mesh.replace(normals=mesh.to_trimesh().vertex_normals, attributes={"label": np.arange(len(mesh))})
    mesh.metadata |= {"viewpoint": np.array([1.0, 2, 3]), "viewpoint_rotation": (0, 1, 0, 0)}
    before, found = mesh.points.copy(), mesh.transformed(pose)
    assert_allclose(found.points, moved(pose, before))
    assert_allclose(found.normals, found.replace(normals=None).to_trimesh().vertex_normals, atol=1e-9)
    assert_allclose(found.metadata["viewpoint"], moved(pose, np.array([1, 2, 3])))
    turn = Rotation.from_quat(np.roll(found.metadata["viewpoint_rotation"], -1)).as_matrix()
    assert_allclose(turn, pose[:3, :3] / 25.4 * [1, -1, -1], atol=1e-12)
    assert_array_equal(found.attributes["label"], mesh.attributes["label"])
    assert_array_equal(mesh.points, before)


def test_what_cannot_be_turned_is_named():
    splats = PointCloud(np.eye(3), attributes={"rot_0": np.ones(3), "scale_0": np.ones(3)})
    with pytest.warns(PcloudWarning, match="splats' rotations$"):
        splats.transformed(pose_of([0, 0, 1]))
    with pytest.warns(PcloudWarning, match=": the splats' sizes$"):
        splats.transformed(pose_of(factor=2))
    assert_array_equal(splats.transformed(pose_of(shift=[1, 1, 1])).points, np.eye(3) + 1)


def test_a_moved_survey_loses_its_system_but_no_precision(tmp_path, rng):
    pcloud.write(path := tmp_path / "a.las", PointCloud((rng.random((99, 3)) + UTM).round(3), metadata={"crs": WKT}))
    survey, pose = pcloud.read(path), random_pose(rng, factor=1e-3)
    with pytest.warns(PcloudWarning, match="coordinate system"):
        found = survey.transformed(pose)
    with pytest.warns(PcloudWarning, match="moved"):
        pcloud.write(tmp_path / "b.las", found)
    assert_allclose(pcloud.read(tmp_path / "b.las").points, moved(pose, survey.points), rtol=0, atol=1e-7)
    assert (len(laspy.read(tmp_path / "b.las").vlrs), len(survey.metadata["las_header"].vlrs)) == (0, 1)


def test_merging_keeps_every_attribute_and_numbers_the_scans():
    scanner = {"viewpoint": [0, 0, 9]}
    first = PointCloud(
        grid(2), colors=[[255, 0, 0]] * 4, attributes={"a": np.uint8([1, 2, 3, 4]), "scan": [7, 7, 9, 9]}
    )
    second = PointCloud(grid(1), attributes={"a": [0.5], "b": [[1.0, 2.0]]})
    with pytest.warns(PcloudWarning, match="no colours|lack 'b'"):
        both = merge([first.replace(metadata=scanner), second.replace(metadata={"viewpoint": [1, 1, 1]})])
    assert_array_equal(both.attributes["scan"], [0, 0, 1, 1, 2])
    assert_array_equal(both.attributes["a"], [1, 2, 3, 4, 0.5])
    assert_array_equal(both.attributes["b"], [*[[np.nan] * 2] * 4, [1, 2]])
    assert_array_equal(both.colors[3:], [[255, 0, 0], [128, 128, 128]])
    assert_array_equal(both.metadata["viewpoint"][3:], [[0, 0, 9], [1, 1, 1]])


def test_each_scan_keeps_the_side_of_its_own_frame(rng):
    sweep, poses = lidar_sweep(16), [random_pose(rng, 300 * number) for number in (1, 2)]
    raw = PointCloud(np.vstack([sweep.points, np.zeros((50, 3))]))
    both = merge([raw.transformed(pose) for pose in poses])
    truth = np.vstack([sweep.normals @ pose[:3, :3].T for pose in poses])
    is_return = np.tile(raw.points.any(axis=1), 2)
    assert np.isnan(both.normals[~is_return]).all()
    for normals in (both.normals, pcloud.estimate_normals(both)):
        assert np.mean(np.sum(normals[is_return] * truth, axis=1) > 0) > 0.97


@pytest.mark.parametrize(
    ("clouds", "cause"), [([], "empty"), (grid(3), "list of clouds"), ([grid(3), np.eye(2)], "2 and 3")]
)
def test_bad_input_names_its_cause(clouds, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        merge(clouds)
