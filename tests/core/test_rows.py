import laspy
import numpy as np
import pytest

import pcloud
from pcloud import PointCloud
from tests.support import grid, sphere

STRIP = """mtllib a.mtl
v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 2 0 0\nv 2 1 0\nv 3 0 0
vt 0 0\nvt .25 0\nvt .25 1\nvt 0 1\nvt .5 0\nvt .5 1\nvt .75 0
usemtl left\nf 1/1 2/2 3/3 4/4
usemtl middle\nf 2/2 5/5 6/6 3/3
usemtl right\nf 5/5 7/7 6/6
l 1 2 5 7
"""


@pytest.mark.parametrize("rows", [[5, 0, 2, -1, 2], np.arange(9) % 3 > 0, slice(1, None, 2), [], np.arange(9)[::-1]])
def test_rows_take_all_that_belongs_to_them(rows, rng):
    faces, scanners = rng.integers(0, 9, (60, 3)), rng.random((9, 3))
    metadata = {"viewpoint": scanners, "crs": "here", "face_attributes": {"n": np.arange(60)}, "width": 3, "height": 3}
    attributes = {"row": np.arange(9), "pair": rng.random((9, 2))}
    cloud = PointCloud(rng.random((9, 3)), sphere(9, rng), rng.integers(0, 255, (9, 4)), faces, attributes, metadata)
    part, kept = cloud[rows], np.arange(9)[rows]
    for name in ("points", "normals", "colors"):
        np.testing.assert_array_equal(getattr(part, name), getattr(cloud, name)[kept])
    np.testing.assert_array_equal(part.attributes["pair"], attributes["pair"][kept])
    np.testing.assert_array_equal(part.metadata["viewpoint"], scanners[kept])
    stays = np.isin(faces, kept).all(axis=1)
    np.testing.assert_array_equal(part.attributes["row"][part.faces], faces[stays])
    assert list(part.metadata.get("face_attributes", {"n": []})["n"]) == list(np.flatnonzero(stays))
    assert (part.metadata["crs"], part.grid, cloud[:].grid) == ("here", None, (3, 3))


@pytest.mark.parametrize("rows", [3, [0.5], (slice(None), 0), [9], [-10], np.ones(8, bool), [[0, 1]], "x", None])
def test_rows_that_make_no_sense_are_refused(rows):
    with pytest.raises(pcloud.PcloudError, match=r"mask|row|indices"):
        PointCloud(grid(3))[rows]


def test_polygons_keep_their_texture_coordinates_and_materials(tmp_path):
    (tmp_path / "a.obj").write_text(STRIP)
    mesh = pcloud.read(tmp_path / "a.obj")
    pcloud.write(tmp_path / "b.obj", mesh[np.arange(7) != 3])
    part = pcloud.read(tmp_path / "b.obj")
    polygons, texture = part.metadata["polygons"], part.metadata["face_attributes"]["texcoord"]
    assert polygons.sizes.tolist() == [3, 4, 3]
    np.testing.assert_array_equal(texture.values.reshape(-1, 2), part.points[polygons.values, :2] * [0.25, 1])
    right = mesh[mesh.points[:, 0] > 1]
    assert right.metadata["obj_statements"][-1] == (0, "usemtl right")
    assert right.points[right.metadata["edges"], 0].tolist() == [[2, 3]]


def test_a_range_grid_and_the_values_of_edges_follow_their_vertices(tmp_path):
    header = "element vertex 3\nproperty float x\nproperty float y\nproperty float z\nelement range_grid 3\n"
    header += "property list uchar int vertex_indices\nelement edge 2\n"
    header += "property int vertex1\nproperty int vertex2\nproperty float load\n"
    rows = "0 0 0\n1 0 0\n2 0 0\n1 2\n0\n1 0\n0 1 7\n1 2 9\n"
    (tmp_path / "a.ply").write_text(f"ply\nformat ascii 1.0\n{header}end_header\n{rows}")
    pcloud.write(tmp_path / "b.ply", pcloud.read(tmp_path / "a.ply")[1:])
    metadata = pcloud.read(tmp_path / "b.ply").metadata
    cells = metadata["ply_elements"]["range_grid"]["vertex_indices"]
    assert (cells.sizes.tolist(), cells.values.tolist()) == ([1, 0, 0], [1])
    assert (metadata["edges"].tolist(), metadata["ply_elements"]["edge"]["load"].tolist()) == ([[0, 1]], [9])


def test_a_las_files_integers_survive_where_float64_cannot_tell_them_apart(tmp_path):
    header = laspy.LasHeader(point_format=3)
    header.scales, header.offsets = [1e-9] * 3, [1e9] * 3
    las = laspy.LasData(header)
    las.X = las.Y = las.Z = las.intensity = np.arange(50)
    las.write(tmp_path / "a.las")
    pcloud.write(tmp_path / "b.las", pcloud.read(tmp_path / "a.las")[::7])
    assert laspy.read(tmp_path / "b.las").points.array.tolist() == las.points.array[::7].tolist()


def tables(columns):
    yield columns
    yield np.rec.fromarrays(list(columns.values()), names=list(columns))
    yield pytest.importorskip("pandas").DataFrame(columns)


def test_named_columns_are_taken_by_their_names(rng):
    points = sphere(300, rng)
    columns = {"intensity": rng.integers(0, 255, 300), "Z": points[:, 2], "X": points[:, 0], "Y": points[:, 1]}
    for table in tables(columns | {"tag": np.array(["a"] * 300)}):
        for cloud in (PointCloud(table), PointCloud.of(table)):
            np.testing.assert_array_equal(cloud.points, points)
            assert {name: values.dtype.kind for name, values in cloud.attributes.items()} == {
                "intensity": "i",
                "tag": "U",
            }
        assert pcloud.diameter(table) == pcloud.diameter(points)
        assert not pcloud.ConeIndex(points).query(table)[0].any()
        assert len(pcloud.SegmentIndex(table)) == 299


@pytest.mark.parametrize(
    ("names", "dim"), [("a b c d", 4), ("x y depth", 3), ("x y intensity", 2), ("x0 x1 x2 x3 label", 4)]
)
def test_a_column_of_unknown_meaning_stays_a_coordinate_unless_there_is_a_z(names, dim):
    for table in tables({name: np.arange(5.0) for name in names.split()}):
        assert PointCloud(table).points.shape == (5, dim)


def test_a_depth_image_gets_normals_in_its_own_shape():
    image = (grid(40, 30, 0.01) + np.array([-0.2, -0.15, 1])).reshape(30, 40, 3)
    image[4, 7] = np.nan
    normals, fit = pcloud.estimate_normals(image, viewpoint=[0, 0, 0]), pcloud.fit_surface(image)
    np.testing.assert_allclose(normals, np.where(np.isnan(image), np.nan, [0, 0, -1]), atol=1e-9)
    assert (fit.normals.shape, fit.radius.shape) == ((30, 40, 3), (30, 40))
    np.testing.assert_array_equal(pcloud.orient_normals(image, -normals, viewpoint=0 * image), normals)
    cloud = PointCloud(image, colors=np.zeros((30, 40, 3), np.uint8))
    assert (cloud.grid, len(cloud[np.isfinite(image[..., 0])]), pcloud.outliers(image).shape) == (
        (40, 30),
        1199,
        (1200,),
    )


def test_numpy_still_takes_a_cloud_for_one_object():
    assert np.array([PointCloud(grid(3))] * 2, dtype=object).shape == (2,)
