import errno
import os

import laspy
import numpy as np
import plyfile
import pypcd4
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import pcloud
from pcloud import PcloudWarning, PointCloud
from pcloud.io.formats.ply import writer as ply
from tests.io.samples import assert_same, losses_allowed, rich_cloud, small_mesh
from tests.support import UTM

TABLES = ["ply", "pcd", "npy", "npz", "csv", "txt", "xyz", "asc", "tsv"]
TEXT = TABLES[4:]


def again(path, cloud):
    pcloud.write(path, cloud)
    return pcloud.read(path)


@pytest.mark.parametrize("extension", [*TABLES, "PLY", "Csv"])
def test_everything_survives(tmp_path, extension):
    cloud = rich_cloud()
    cloud.points[7] = np.nan
    assert_same(again(tmp_path / f"a.{extension}", cloud), cloud, types=extension.lower() not in TEXT)


@pytest.mark.parametrize("extension", [*TABLES, "obj", "off"])
def test_survey_coordinates_survive_to_the_last_bit(tmp_path, extension, rng):
    points = rng.random((50, 3)) + UTM
    assert_array_equal(again(tmp_path / f"a.{extension}", points).points, points)


@pytest.mark.parametrize("extension", TABLES)
@pytest.mark.parametrize("dim", [2, 7])
def test_other_dimensions_survive(tmp_path, extension, dim, rng):
    points = rng.random((9, dim))
    assert_array_equal(again(tmp_path / f"a.{extension}", points).points, points)


@pytest.mark.parametrize("extension", [*TABLES, "las", "laz", "obj", "off"])
def test_an_empty_cloud_is_never_silent(tmp_path, extension):
    with pytest.warns(PcloudWarning, match="no points"):
        assert again(tmp_path / f"a.{extension}", np.empty((0, 3))).points.shape == (0, 3)


@pytest.mark.parametrize("extension", ["ply", "pcd", "npy", "npz"])
def test_the_grid_and_wide_attributes_survive(tmp_path, extension):
    cloud = rich_cloud().replace(
        attributes={"histogram": np.ones((60, 5), np.float32)}, metadata={"width": 20, "height": 3}
    )
    back = again(tmp_path / f"a.{extension}", cloud)
    assert_same(back, cloud)
    assert back.metadata == cloud.metadata


@pytest.mark.parametrize("extension", ["ply", "obj", "off", "glb", "npz"])
def test_meshes_survive_and_trimesh_reads_them(tmp_path, extension):
    mesh, path = small_mesh(), tmp_path / f"a.{extension}"
    back = again(path, mesh)
    assert_same(back, mesh, ("points", "normals", "faces"))
    assert_allclose(back.colors[:, :3] * (255 if extension == "obj" else 1), mesh.colors)
    if extension != "npz":
        loaded = trimesh.load_mesh(path, process=False)
        assert_array_equal(loaded.triangles, mesh.points[mesh.faces])


def test_stl_keeps_the_triangles_and_names_the_rest(tmp_path):
    mesh = small_mesh()
    with pytest.warns(PcloudWarning, match="normals; colors; the order"):
        back = again(tmp_path / "a.stl", mesh)
    assert_array_equal(back.points[back.faces], mesh.points[mesh.faces])
    assert trimesh.load_mesh(tmp_path / "a.stl").is_watertight


@pytest.mark.parametrize(
    ("extension", "lost"),
    [("pcd", "faces"), ("las", "faces"), ("csv", "faces"), ("obj", "'label'"), ("ply", "'label'")],
)
def test_what_a_format_cannot_hold_is_named(tmp_path, extension, lost):
    with pytest.warns(PcloudWarning, match=lost):
        pcloud.write(tmp_path / f"a.{extension}", small_mesh().replace(attributes={"label": ["a"] * 42}))


@pytest.mark.parametrize(("offset", "kind"), [(0, "f4"), (UTM, "f8")])
def test_plyfile_and_pypcd4_read_what_we_write(tmp_path, offset, kind):
    cloud = rich_cloud()
    cloud.points += offset
    pcloud.write(tmp_path / "a.ply", cloud)
    pcloud.write(tmp_path / "a.pcd", cloud)
    vertex = plyfile.PlyData.read(tmp_path / "a.ply")["vertex"].data
    records = pypcd4.PointCloud.from_path(tmp_path / "a.pcd").pc_data
    for table, normal in ((vertex, "ny"), (records, "normal_y")):
        assert_array_equal(table["y"], cloud.points[:, 1].astype(kind), strict=True)
        assert_array_equal(table[normal], cloud.normals[:, 1].astype("f4"), strict=True)
        for name, values in cloud.attributes.items():
            assert_array_equal(table[name], values, strict=True)
    assert_array_equal(vertex["red"], cloud.colors[:, 0])
    assert_array_equal(pypcd4.PointCloud.decode_rgb(np.array(records["rgb"])), cloud.colors)


@pytest.mark.parametrize("extension", ["las", "laz"])
def test_laspy_reads_what_we_write(tmp_path, extension):
    cloud = rich_cloud()
    cloud.points += UTM
    cloud.attributes["intensity"] = np.arange(60, dtype=np.uint16)
    assert_same(again(tmp_path / f"a.{extension}", cloud), cloud, ("points", "normals"))
    las = laspy.read(tmp_path / f"a.{extension}")
    assert_allclose(las.xyz, cloud.points, rtol=1e-15)
    assert_array_equal(las.NormalZ, cloud.normals[:, 2])
    assert_array_equal(las.green, cloud.colors[:, 1].astype(int) * 257)
    assert_array_equal(las.points.array["intensity"], np.arange(60))


@pytest.mark.parametrize("offset", [0, UTM])
@pytest.mark.parametrize("extension", ["ply", "pcd"])
def test_open3d_reads_what_we_write(open3d, tmp_path, extension, offset):
    cloud = rich_cloud()
    cloud.points += offset
    pcloud.write(tmp_path / f"a.{extension}", cloud)
    loaded = open3d.io.read_point_cloud(str(tmp_path / f"a.{extension}"))
    assert_array_equal(loaded.points, cloud.points)
    assert_array_equal(np.float32(loaded.normals), cloud.normals)
    assert_allclose(np.array(loaded.colors) * 255, cloud.colors)


def test_open3d_gets_its_own_colors_back_from_ply(open3d, tmp_path):
    painted = PointCloud(np.eye(3)).to_open3d().paint_uniform_color([1, 0.2, 0])
    pcloud.write(tmp_path / "a.ply", painted)
    assert_allclose(open3d.io.read_point_cloud(str(tmp_path / "a.ply")).colors, painted.colors)


def test_float_colors_become_bytes_in_ply_unless_a_ply_had_them(tmp_path):
    with pytest.warns(PcloudWarning, match="precision beyond 8 bits"):
        pcloud.write(tmp_path / "a.ply", PointCloud([[0, 0, 0]], colors=[[1, 0.25, 0]]))
    assert pcloud.read(tmp_path / "a.ply").colors.tolist() == [[255, 64, 0]]
    record = np.array([(0, 0, 0, 1, 0.25, 0)], [(name, "f4") for name in ("x", "y", "z", "red", "green", "blue")])
    plyfile.PlyData([plyfile.PlyElement.describe(record, "vertex")]).write(tmp_path / "b.ply")
    pcloud.write(tmp_path / "c.ply", pcloud.read(tmp_path / "b.ply"))
    assert_array_equal(plyfile.PlyData.read(tmp_path / "c.ply")["vertex"].data, record, strict=True)


@pytest.mark.parametrize("extension", ["ply", "obj", "off", "stl", "glb"])
def test_open3d_reads_our_meshes(open3d, tmp_path, extension):
    mesh = small_mesh()
    with losses_allowed():
        pcloud.write(tmp_path / f"a.{extension}", mesh)
    loaded = PointCloud.of(open3d.io.read_triangle_mesh(str(tmp_path / f"a.{extension}")))
    assert_allclose(loaded.points[loaded.faces], mesh.points[mesh.faces], atol=1e-6)


@pytest.mark.parametrize("extension", [*TABLES, "las", "obj"])
def test_names_and_comments_cannot_break_out_of_a_header(tmp_path, extension):
    names = ["a b", "x", "end_header", "a\nelement face 9", "DATA ascii\r\n", "", "é" * 300, '"q,', "../up", "_"]
    comments = ["hi\nend_header\nv 1 2 3", "x y z\\", "DATA ascii\r1 2 3"]
    cloud = PointCloud(
        np.eye(3), attributes={name: np.arange(3.0) + 7 for name in names}, metadata={"comments": comments}
    )
    with losses_allowed():
        back = again(tmp_path / f"a.{extension}", cloud)
    assert_allclose(back.points, np.eye(3), atol=1e-12)
    kept = [values for values in back.attributes.values() if values.tolist() == [7, 8, 9]]
    assert len(kept) == (0 if extension == "obj" else len(names))


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch, command, failure):
    pcloud.write("a.ply", rich_cloud())
    before = (tmp_path / "a.ply").read_bytes()

    def fail_midway(table):
        raise failure

    monkeypatch.setattr(ply, "encode", fail_midway)
    status, _, err = command("convert", "a.ply", "a.ply")
    assert (status, err) in ((1, ["pcloud: error: a.ply: No space left on device"]), (130, []))
    assert (tmp_path / "a.ply").read_bytes() == before
    assert os.listdir() == ["a.ply"]


@pytest.mark.parametrize("extension", [*TABLES, "las", "laz", "obj"])
def test_chunks_are_the_rows_of_the_whole(tmp_path, extension):
    with losses_allowed():
        whole = again(tmp_path / f"a.{extension}", rich_cloud(25))
    chunks = list(pcloud.read_chunks(tmp_path / f"a.{extension}", 10))
    assert [len(chunk) for chunk in chunks] == [10, 10, 5]
    assert_same(chunks[1], whole.take(slice(10, 20)))


def test_a_pcd_with_doubles_comes_with_a_warning_that_does_not_stop_writing_in_place(command):
    with pytest.warns(PcloudWarning, match="PCL before 1.15"):
        pcloud.write("a.pcd", [UTM + 0.1])
    assert command("convert", "a.pcd", "a.pcd")[0] == 0
