import json
import struct

import numpy as np
import plyfile
import pytest
from numpy.testing import assert_array_equal

import pcloud
from pcloud import FormatError
from tests.io.samples import read_bytes, small_mesh

XYZ = "property float x\nproperty float y\nproperty float z\n"


@pytest.mark.parametrize("style", [{"text": True}, {"byte_order": "<"}, {"byte_order": ">"}])
def test_every_element_and_property_of_a_ply_survives(tmp_path, style):
    vertex = np.array(
        [(n, n % 2, 0.5, -n, 0.25) for n in range(5)], [(a, "f4") for a in "xyz"] + [("n", "i2"), ("q", "f8")]
    )
    faces = np.array([(np.array([0, 1, 2, 3]), 7), (np.array([2, 3, 4]), 8)], [("vertex_indices", "O"), ("part", "u1")])
    tables = {"face": faces, "vertex": vertex, "camera": np.array([(1.5,)], [("zoom", "f4")])}
    elements = [plyfile.PlyElement.describe(table, name) for name, table in tables.items()]
    plyfile.PlyData(elements, comments=["kept"], **style).write(tmp_path / "a.ply")
    cloud = pcloud.read(tmp_path / "a.ply")
    assert cloud.faces.tolist() == [[0, 1, 2], [0, 2, 3], [2, 3, 4]]
    pcloud.write(tmp_path / "b.ply", cloud)
    back = plyfile.PlyData.read(tmp_path / "b.ply")
    assert_array_equal(back["vertex"].data, vertex, strict=True)
    assert [row.tolist() for row in back["face"]["vertex_indices"]] == [[0, 1, 2, 3], [2, 3, 4]]
    assert (back["face"]["part"].tolist(), back["camera"]["zoom"].tolist(), back.comments) == ([7, 8], [1.5], ["kept"])


def test_no_z_is_invented_and_no_digit_is_dropped(tmp_path):
    text = "ply\nformat ascii 1.0\nelement vertex 1\nproperty float x\nproperty float y\n"
    text += "end_header\n500000.123 5000000.456"
    assert read_bytes(tmp_path, "a.ply", text).points.tolist() == [[500000.123, 5000000.456]]


def test_triangle_strips_alternate_and_restart(tmp_path):
    strips = "element tristrips 1\nproperty list int int vertex_indices\n"
    text = (
        f"ply\nformat ascii 1.0\nelement vertex 4\n{XYZ}{strips}end_header\n" + "0 0 0\n" * 4 + "8 0 1 2 3 -1 3 1 0\n"
    )
    assert read_bytes(tmp_path, "a.ply", text).faces.tolist() == [[0, 1, 2], [2, 1, 3], [3, 1, 0]]


def test_obj_keeps_its_vertex_order_polygons_textures_and_groups(tmp_path):
    text = "mtllib a.mtl\nv 9 9 9\nv 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\n"
    text += "vt 0 0\nvt 1 1\nusemtl red\nf 2/1 3/2 4/1 -1/2\nl 1 2 3\n"
    pcloud.write(tmp_path / "b.obj", read_bytes(tmp_path, "a.obj", text))
    written = (tmp_path / "b.obj").read_text()
    assert "usemtl red\nf 2/1 3/2 4/1 5/2\n" in written
    assert written.startswith("v 9.0 9.0 9.0\n")
    assert pcloud.read(tmp_path / "b.obj").metadata["edges"].tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize("top", ["OFF\n# note\n3 1 0\n", "OFF3 1 0\n", "3 1 3\n"])
def test_off_headers(tmp_path, top):
    assert read_bytes(tmp_path, "a.off", top + "0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n").faces.tolist() == [[0, 1, 2]]


def test_stl_is_told_from_text_by_its_size(tmp_path):
    binary = b"solid but binary".ljust(80) + struct.pack("<I12fH", 1, 0, 0, 1, *np.eye(3).ravel(), 0)
    text = (
        "solid\nfacet normal 0 0 1\nouter loop\nvertex 1 0 0\nvertex 0 1 0\nvertex 0 0 1\nendloop\nendfacet\nendsolid"
    )
    for content in (binary, text):
        assert_array_equal(read_bytes(tmp_path, "a.stl", content).points, np.eye(3))


def test_a_compressed_glb_is_refused(tmp_path):
    pcloud.write(tmp_path / "a.glb", small_mesh())
    outline = json.dumps({"asset": {"version": "2.0"}, "extensionsRequired": ["KHR_draco_mesh_compression"]}).encode()
    with pytest.raises(FormatError, match="draco"):
        read_bytes(
            tmp_path, "a.glb", struct.pack("<4sIII4s", b"glTF", 2, 20 + len(outline), len(outline), b"JSON") + outline
        )
