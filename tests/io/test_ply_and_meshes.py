import json
import re
import struct
from pathlib import Path

import numpy as np
import plyfile
import pytest
from hypothesis import given
from numpy.testing import assert_array_equal

import pcloud
from pcloud import FormatError
from pcloud.core.cloud import area_vectors
from tests.io.samples import read_bytes, small_mesh
from tests.support import TILT, seeds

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


def test_a_compression_that_cannot_be_decoded_is_refused(tmp_path):
    pcloud.write(tmp_path / "a.glb", small_mesh())
    outline = json.dumps({"asset": {"version": "2.0"}, "extensionsRequired": ["EXT_meshopt_compression"]}).encode()
    with pytest.raises(FormatError, match="meshopt"):
        read_bytes(
            tmp_path, "a.glb", struct.pack("<4sIII4s", b"glTF", 2, 20 + len(outline), len(outline), b"JSON") + outline
        )


@given(seeds)
def test_a_concave_polygon_is_cut_within_its_outline(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(4, 20)
    turns = (np.arange(count) + rng.uniform(0, 0.9, count)) * 2 * np.pi / count
    flat = rng.uniform(0.1, 1, (count, 1)) * np.column_stack([np.cos(turns), np.sin(turns), np.zeros(count)])
    flat = np.insert(flat, 1, (flat[0] + flat[1]) / 2, axis=0)  # A corner on a straight side.
    corners = " ".join(map(str, np.roll(np.arange(count + 1), rng.integers(count)) + 1))
    text = "".join("v {!r} {!r} {!r}\n".format(*row) for row in (flat @ TILT).tolist()) + f"f {corners}\n"
    mesh = read_bytes(folder := tmp_path_factory.mktemp("obj"), "a.obj", text)
    areas = area_vectors(flat[mesh.faces])[:, 2] / 2
    assert (len(areas), areas.min() > -1e-12) == (count - 1, True)
    assert areas.sum() == pytest.approx(np.cross(flat, np.roll(flat, -1, axis=0))[:, 2].sum() / 2)
    pcloud.write(folder / "b.obj", mesh)
    assert f"f {corners}\n" in (folder / "b.obj").read_text()


TRIANGLE = "v 0 0 0\nv 1 0 0\nv 0 1 0\n"


def test_obj_keeps_polypaint_points_and_a_third_texture_coordinate(command):
    lines = ["#MRGB ff01020380040506ff070809", "vt 0.0 0.5 0.25", "f 1/1 2/1 3/1", "p 2"]
    Path("a.obj").write_text(TRIANGLE + "\n".join(lines))
    assert command("convert", "a.obj", "a.obj")[::2] == (0, [])
    assert set(lines) <= set(Path("a.obj").read_text().splitlines())
    assert pcloud.read("a.obj").colors.tolist() == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]


@pytest.mark.parametrize("is_taken", [False, True])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_links_to_materials_and_textures_resolve_from_another_folder(command, encoding, is_taken):
    for folder in ("in/maps", "out/maps"):
        Path(folder).mkdir(parents=True)
    Path("in/maps/rö t.png").write_text("image")
    Path("in/wänd 1.mtl").write_bytes("newmtl grün\nmap_Kd -s 1 1 1 maps/rö t.png # wall\n".encode(encoding))
    Path("in/a.obj").write_bytes(f"mtllib wänd 1.mtl\n{TRIANGLE}usemtl grün\nf 1 2 3\n".encode(encoding))
    header = f"ply\nformat ascii 1.0\ncomment TextureFile maps/rö t.png\nelement vertex 1\n{XYZ}end_header\n0 0 0\n"
    Path("in/a.ply").write_bytes(header.encode(encoding))
    if is_taken:
        Path("out/maps/rö t.png").write_text("another")
    assert (
        command("convert", "in/a.obj", "out/b.obj")[::2] == command("convert", "in/a.ply", "out/b.ply")[::2] == (0, [])
    )
    library = Path("out", re.search(rb"mtllib (.*)", Path("out/b.obj").read_bytes())[1].decode())
    texture = Path("out", re.search(rb"TextureFile (.*)", Path("out/b.ply").read_bytes())[1].decode())
    assert (library.parent / "maps/rö t.png").read_text() == texture.read_text() == "image"
    assert Path("out/maps/rö t.png").read_text() == ("another" if is_taken else "image")
    assert "usemtl grün".encode(encoding) in Path("out/b.obj").read_bytes()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.off", "COFF\n1 0 0\n5 5 5 1 0 0 1\n"),
        ("a.off", "COFF\n1 0 0\n5 5 5 255.0 0.0 0.0 255.0\n"),
        ("a.obj", "v 5 5 5 255 0 0\n"),
        ("a.xyz", "5.5 5 5 255.0 0.0 0.0 255.0\n"),
        ("a.csv", "x,y,z,R,G,B\n5,5,5,255.0,0.0,0.0\n"),
        ("a.xyzrgb", "5 5 5 1 0 0\n"),
        ("a.xyzrgb", "5 5 5 255 0 0\n"),
    ],
)
def test_full_red_is_read_as_full_red(tmp_path, name, text):
    colors = read_bytes(tmp_path, name, text).colors
    assert colors[0, :3].tolist() == [1 if colors.dtype.kind == "f" else 255, 0, 0]


def test_ply_is_written_as_other_programs_need_it(tmp_path):
    mesh = read_bytes(tmp_path, "a.obj", TRIANGLE + "vt 0.1 0.2\nf 1/1 2/1 3/1\n")
    mesh.colors, mesh.attributes["distance"] = np.uint16([[51200, 1, 65535]] * 3), np.arange(3.0)
    pcloud.write(tmp_path / "a.ply", mesh)
    data, back = plyfile.PlyData.read(tmp_path / "a.ply"), pcloud.read(tmp_path / "a.ply")
    assert_array_equal(data["vertex"]["red"], np.uint8([200] * 3), strict=True)
    assert_array_equal(data["face"]["texcoord"][0], np.float32([0.1, 0.2] * 3), strict=True)
    assert data["vertex"]["distance"].tolist() == data["vertex"]["scalar_distance"].tolist() == [0, 1, 2]
    assert (back.colors.tolist(), list(back.attributes)) == (mesh.colors.tolist(), ["distance"])
    pcloud.write(tmp_path / "a.ply", mesh, scalar_fields=False)
    assert b"scalar" not in (tmp_path / "a.ply").read_bytes()


def test_open3d_reads_an_off_with_a_missing_normal_and_our_xyzrgb(open3d, tmp_path):
    mesh = small_mesh()
    mesh.normals[7] = np.nan
    pcloud.write(tmp_path / "a.off", mesh.replace(metadata={"comments": ["a note"]}))
    pcloud.write(tmp_path / "a.xyzrgb", mesh.take(slice(None)))
    assert len(open3d.io.read_triangle_mesh(str(tmp_path / "a.off")).triangles) == len(mesh.faces)
    np.testing.assert_allclose(open3d.io.read_point_cloud(str(tmp_path / "a.xyzrgb")).colors, mesh.colors / 255)
    for name in ("a.off", "a.xyzrgb"):
        assert_array_equal(pcloud.read(tmp_path / name).normals, mesh.normals)
