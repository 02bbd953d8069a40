import base64
import json
import struct
from pathlib import Path

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import pcloud
from pcloud import FormatError, PcloudWarning, PointCloud
from tests.io.samples import assert_same, losses_allowed, small_mesh

CODES = {"i1": 5120, "u1": 5121, "i2": 5122, "u2": 5123, "u4": 5125, "f4": 5126}
PIXEL = base64.b64decode("iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAIAAACQd1PeAAAADElEQVR4nGP4z8AAAAMBAQDJ/pLvAAAAAElFTkSuQmCC")
BALL = trimesh.creation.icosphere(3)
POINTS, INDICES = BALL.vertices.astype("f4"), BALL.faces.astype("u4").ravel()


def document(arrays, primitive, **more):
    """A tree in which accessor i holds arrays[i], and its buffer."""
    buffer, views, accessors = b"", [], []
    for number, array in enumerate(arrays):
        views.append({"buffer": 0, "byteOffset": len(buffer), "byteLength": array.nbytes})
        kind = "SCALAR" if array.ndim == 1 else f"VEC{array.shape[1]}"
        accessors.append(
            {"bufferView": number, "componentType": CODES[array.dtype.str[1:]], "count": len(array), "type": kind}
        )
        buffer += array.tobytes() + bytes(-array.nbytes % 4)
    tree = {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [primitive]}],
    }
    return tree | {
        "buffers": [{"byteLength": len(buffer)}],
        "bufferViews": views,
        "accessors": accessors,
    } | more, buffer


def save(path, tree, buffer, uri=None):
    tree["buffers"][0]["uri"] = uri or "data:application/octet-stream;base64," + base64.b64encode(buffer).decode()
    Path(path).write_text(json.dumps(tree))
    return path


def tree_of(path):
    content = Path(path).read_bytes()
    return json.loads(content[20 : 20 + struct.unpack_from("<I", content, 12)[0]])


@pytest.mark.parametrize(
    ("mode", "faces", "edges"),
    [
        (0, None, None),
        (1, None, [[0, 1], [2, 3]]),
        (2, None, [[0, 1], [1, 2], [2, 3], [3, 0]]),
        (3, None, [[0, 1], [1, 2], [2, 3]]),
        (4, [[0, 1, 2]], None),
        (5, [[0, 1, 2], [2, 1, 3]], None),
        (6, [[0, 1, 2], [0, 2, 3]], None),
    ],
)
def test_every_primitive_mode(tmp_path, mode, faces, edges):
    cloud = pcloud.read(
        save(tmp_path / "a.gltf", *document([POINTS[:4]], {"attributes": {"POSITION": 0}, "mode": mode}))
    )
    assert_array_equal(cloud.faces, faces)
    assert_array_equal(cloud.metadata.get("edges"), edges)


def test_sparse_and_quantised_accessors(tmp_path):
    arrays = [np.int16([[32767, 0, 0], [0, -32768, 0], [5, 5, 5]]), np.uint8([2]), np.int16([[0, 0, 32767]])]
    tree, buffer = document(arrays, {"attributes": {"POSITION": 0}, "mode": 0}, nodes=[{"mesh": 0, "scale": [2, 3, 4]}])
    sparse = {"count": 1, "indices": {"bufferView": 1, "componentType": 5121}, "values": {"bufferView": 2}}
    tree["accessors"][0] |= {"normalized": True, "sparse": sparse}
    assert_allclose(pcloud.read(save(tmp_path / "a.gltf", tree, buffer)).points, np.diag([2, -3, 4]))


def test_draco_is_read_and_takes_new_normals(command):
    packed = pytest.importorskip("DracoPy").encode(POINTS, BALL.faces, quantization_bits=16)
    extension = {"KHR_draco_mesh_compression": {"bufferView": 0, "attributes": {"POSITION": 0}}}
    primitive = {"attributes": {"POSITION": 0}, "indices": 1, "extensions": extension}
    accessors = [{"componentType": 5126, "count": len(POINTS), "type": "VEC3"}]
    accessors += [{"componentType": 5125, "count": len(INDICES), "type": "SCALAR"}]
    save(
        "a.gltf",
        *document([np.frombuffer(packed, "u1")], primitive, accessors=accessors, extensionsRequired=list(extension)),
    )
    assert command("normals", "a.gltf", "-o", "b.glb")[::2] == (0, [])
    mesh = pcloud.read("b.glb")
    assert mesh.to_trimesh().volume == pytest.approx(BALL.volume, rel=1e-3)
    assert_allclose(mesh.normals, mesh.points, atol=0.05)


@pytest.mark.parametrize(
    "uri", ["../a.bin", "%2E%2E/a.bin", "..\\a.bin", "link.bin", "{}", "file://{}", "http://localhost:9/a.bin"]
)
def test_nothing_outside_the_folder_is_opened(tmp_path, uri):
    tree, buffer = document([POINTS], {"attributes": {"POSITION": 0}, "mode": 0})
    (folder := tmp_path / "in").mkdir()
    (tmp_path / "a.bin").write_bytes(buffer)
    (folder / "ä b.bin").write_bytes(buffer)
    (folder / "link.bin").symlink_to(tmp_path / "a.bin")
    assert_array_equal(pcloud.read(save(folder / "a.gltf", tree, buffer, "%C3%A4%20b.bin")).points, POINTS)
    with pytest.raises(FormatError, match="outside its folder"):
        pcloud.read(save(folder / "a.gltf", tree, buffer, uri.format(tmp_path / "a.bin")))


@pytest.fixture
def scene(command):
    arrays = [POINTS, INDICES, POINTS[:, :2] / 2 + 0.5, np.abs(POINTS), POINTS / 9]
    primitive = {
        "attributes": {"POSITION": 0, "TEXCOORD_0": 2, "COLOR_0": 3, "TEXCOORD_1": 2},
        "indices": 1,
        "material": 0,
    }
    turned = {"mesh": 0, "name": "right", "translation": [8, 0, 0], "rotation": [0.6, 0, 0, 0.8], "scale": [-1, 1, 1]}
    tree, buffer = document(
        arrays,
        primitive | {"targets": [{"POSITION": 4}]},
        nodes=[{"mesh": 0, "children": [1], "extras": {"a": 1}}, turned],
        materials=[{"pbrMetallicRoughness": {"baseColorTexture": {"index": 0}}}],
        textures=[{"source": 0}],
        images=[{"uri": "skin.png"}],
        unheard_of=[7],
    )
    Path("skin.png").write_bytes(PIXEL)
    save("a.gltf", tree, buffer)
    return tree


def test_adding_normals_keeps_all_else_even_in_place(scene, command):
    Path("out").mkdir()
    assert (
        command("convert", "a.gltf", "out/a.glb")[::2]
        == command("normals", "out/a.glb", "-o", "out/a.glb")[::2]
        == (0, [])
    )
    tree, cloud = tree_of("out/a.glb"), pcloud.read("out/a.glb")
    assert tree["meshes"][0]["primitives"][0]["attributes"].pop("NORMAL")
    for key in ("nodes", "meshes", "materials", "textures", "unheard_of"):
        assert tree[key] == scene[key]
    assert_same(cloud, pcloud.read("a.gltf"), ("points", "colors", "faces"))
    assert_allclose(cloud.normals, cloud.points - np.repeat([[0, 0, 0], [8, 0, 0]], len(POINTS), axis=0), atol=0.05)
    (mesh,) = trimesh.load("out/a.glb").geometry.values()
    assert mesh.visual.material.baseColorTexture.getpixel((0, 0)) == (255, 0, 0)


def test_instances_with_different_values_each_keep_theirs(scene, command):
    cloud = pcloud.read("a.gltf")
    cloud.attributes["row"], cloud.points = np.arange(len(cloud), dtype="f4"), cloud.points * [1, 1, 2]
    with losses_allowed():  # The moved points are rounded to 32 bits.
        pcloud.write("b.gltf", cloud)
    assert_array_equal(pcloud.read("b.gltf").attributes["row"], cloud.attributes["row"])
    assert_allclose(pcloud.read("b.gltf").points, cloud.points, atol=1e-6)


@pytest.mark.parametrize(("name", "rows"), [("b.ply", slice(None)), ("b.glb", slice(900))])
def test_what_does_not_reach_the_new_file_is_named(scene, name, rows):
    with pytest.warns(PcloudWarning) as said:
        pcloud.write(name, pcloud.read("a.gltf")[rows])
    for part in (
        "materials",
        "textures",
        "images",
        "unheard_of",
        "extras",
        "names",
        "morph targets",
        "TEXCOORD_1",
        "instances",
    ):
        assert part in str(said[0].message)


@pytest.mark.parametrize("name", ["a.glb", "a.gltf"])
def test_points_keep_their_normals_colours_and_attributes(tmp_path, name):
    mesh = small_mesh()
    cloud = PointCloud(mesh.points, mesh.normals, mesh.colors, attributes={"heat": np.arange(42, dtype="f4")})
    pcloud.write(tmp_path / name, cloud)
    assert_same(pcloud.read(tmp_path / name), cloud)
