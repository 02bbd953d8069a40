"""What a reader cannot know, or does not apply, is told."""

import json

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import pcloud
from pcloud import PcloudWarning, PointCloud
from pcloud.io.formats.gltf.accessors import Builder, read_accessor
from pcloud.io.formats.gltf.document import read_document, write_document
from tests.support import grid

INSTANCING = "EXT_mesh_gpu_instancing"
#: A ball of radius 20 in a unit that is filled in.
BALL = """ISO-10303-21;HEADER;FILE_DESCRIPTION((''),'2;1');FILE_NAME('','',(''),(''),'','','');
FILE_SCHEMA(('AUTOMOTIVE_DESIGN'));ENDSEC;DATA;
#1=APPLICATION_CONTEXT('');#2=PRODUCT_CONTEXT('',#1,'');#3=PRODUCT('ball','ball','',(#2));
#4=PRODUCT_DEFINITION_FORMATION('','',#3);#5=PRODUCT_DEFINITION_CONTEXT('',#1,'design');
#6=PRODUCT_DEFINITION('','',#4,#5);#7=PRODUCT_DEFINITION_SHAPE('','',#6);#8=SHAPE_DEFINITION_REPRESENTATION(#7,#9);
#9=ADVANCED_BREP_SHAPE_REPRESENTATION('',(#10),#30);#10=MANIFOLD_SOLID_BREP('',#11);#11=CLOSED_SHELL('',(#12));
#12=ADVANCED_FACE('',(#13),#17,.T.);#13=FACE_BOUND('',#14,.T.);#14=VERTEX_LOOP('',#15);#15=VERTEX_POINT('',#16);
#16=CARTESIAN_POINT('',(0.,0.,-20.));#17=SPHERICAL_SURFACE('',#18,20.);#18=AXIS2_PLACEMENT_3D('',#19,#20,#21);
#19=CARTESIAN_POINT('',(0.,0.,0.));#20=DIRECTION('',(0.,0.,1.));#21=DIRECTION('',(1.,0.,0.));
#30=(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNIT_ASSIGNED_CONTEXT((#31,#32))REPRESENTATION_CONTEXT('',''));
#31=(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT({},.METRE.));#32=(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.));
ENDSEC;END-ISO-10303-21;
"""


def write_scene(path, node=None, mesh=None, tables=(), colors=None, **more):
    """The tables become the accessors from 1 on."""
    builder = Builder({"asset": {"version": "2.0"}, "nodes": [{"mesh": 0, **(node or {})}], **more}, [])
    attributes = {"POSITION": builder.add_accessor("POSITION", np.float32(np.eye(3)))}
    for table in tables:
        builder.add_accessor("_", np.float32(table))
    attributes |= {} if colors is None else {"COLOR_0": builder.add_accessor("COLOR_0", colors)}
    builder.add("meshes", {"primitives": [{"attributes": attributes}], **(mesh or {})})
    with path.open("wb") as stream:
        write_document(stream, builder.tree, builder.finish(), [], True)
    return path


def stored(path, name):
    document = read_document(path)[0]
    return read_accessor(document, document.tree["meshes"][0]["primitives"][0]["attributes"][name])


def test_gpu_instances_are_placed(tmp_path):
    node = {
        "translation": [0, 0, 5],
        "extensions": {INSTANCING: {"attributes": {"TRANSLATION": 1, "ROTATION": 2, "SCALE": 3}}},
    }
    tables = [[10, 0, 0], [20, 0, 0]], [[0, 0, 0, 1], [0, 0, 1, 0]], [[1, 1, 1], [2, 3, 4]]
    cloud = pcloud.read(write_scene(tmp_path / "a.glb", node, tables=tables, extensionsRequired=[INSTANCING]))
    assert_allclose(cloud.points, [[11, 0, 5], [10, 1, 5], [10, 0, 6], [18, 0, 5], [20, -3, 5], [20, 0, 9]], atol=1e-6)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"mesh": {"weights": [0.5]}}, "morph targets"),
        ({"node": {"skin": 0}}, "skin"),
        ({"extensionsUsed": ["CESIUM_RTC"]}, "CESIUM_RTC"),
        ({"extensionsRequired": ["KHR_materials_unlit", "ACME_bend"]}, "applied: the extension ACME_bend"),
    ],
)
def test_what_would_move_a_mesh_is_named(parts, words, tmp_path):
    with pytest.warns(PcloudWarning, match=words):
        pcloud.read(write_scene(tmp_path / "a.glb", **parts))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_colours_are_linear_in_the_file(dtype, tmp_path):
    colors = (np.arange(256).repeat(3).reshape(-1, 3) * (np.iinfo(dtype).max // 255)).astype(dtype)
    pcloud.write(tmp_path / "a.glb", PointCloud(grid(16), colors=colors))
    assert_allclose(stored(tmp_path / "a.glb", "COLOR_0")[128], 0.2158, atol=1e-4)
    assert_array_equal(pcloud.read(tmp_path / "a.glb").colors, colors, strict=True)


@pytest.mark.parametrize(("generator", "grey"), [("pcloud", 55), ("another program", 128)])
def test_only_an_earlier_release_stored_srgb(generator, grey, tmp_path):
    colors, asset = np.tile(np.uint8([55, 55, 55, 255]), (3, 1)), {"version": "2.0", "generator": generator}
    pcloud.write(tmp_path / "b.glb", cloud := pcloud.read(write_scene(tmp_path / "a.glb", colors=colors, asset=asset)))
    assert_array_equal([cloud.colors, pcloud.read(tmp_path / "b.glb").colors], grey)


def test_gltf_gets_only_values_that_it_allows(tmp_path):
    cloud = PointCloud(np.eye(3), 2 * np.eye(3), 1.2 * np.eye(3), attributes={"gap": np.float32([1, np.nan, np.inf])})
    with pytest.warns(PcloudWarning, match="lengths of the normals.*colours beyond.*NaN and inf in 'gap'"):
        pcloud.write(path := tmp_path / "a.glb", cloud)
    assert_array_equal([stored(path, "NORMAL"), stored(path, "COLOR_0")], [np.eye(3)] * 2)
    assert_array_equal(stored(path, "_gap").ravel(), [1, 0, 0])


@pytest.mark.parametrize(("prefix", "radius"), [(".MILLI.", 0.02), ("$", 20)])
def test_a_step_model_has_its_true_size_and_stated_tolerance(prefix, radius, command, tmp_path):
    (tmp_path / "ball.STP").write_text(BALL.format(prefix))
    tolerance = (mesh := pcloud.read("ball.STP")).metadata["step_tolerance"]
    misses = np.abs(np.linalg.norm(mesh.sample(20_000).points, axis=1) - radius)
    assert misses.max() < tolerance < 4e-4 * radius
    _, out, err = command("volume", "ball.STP", "--json")
    assert (json.loads(out)["volume"], "in metres" in err[0]) == (
        pytest.approx(4 / 3 * np.pi * radius**3, rel=1e-3),
        True,
    )


@pytest.mark.parametrize("content", ["solid", BALL[:400]])
def test_a_damaged_step_file_is_refused(content, tmp_path):
    (tmp_path / "a.step").write_text(content)
    with pytest.raises(pcloud.FormatError, match=r"not a STEP file|damaged"):
        pcloud.read(tmp_path / "a.step")


@pytest.mark.parametrize("width", [3, 6])
@pytest.mark.parametrize("shift", [0, 500])
def test_a_sweep_of_another_width_is_told(width, shift, tmp_path, rng):
    points = np.float32(rng.uniform([-50, -50, -1.8, 0, 0, 0], [50, 50, -1.6, 1, 1, 1], (4000, 6)) + shift)
    points[:, :width].tofile(path := tmp_path / "sweep.bin")
    with pytest.warns(PcloudWarning, match="to a point, not 4"):
        pcloud.read(path)
    if width == 3:
        assert_array_equal(pcloud.read(path, format="xyz32").points, points[:, :3])


def test_a_header_that_names_no_axis_is_told(tmp_path):
    (tmp_path / "a.txt").write_text("# LINE SHOT TIME LO LA EL\n7 11 4.2 30.5 7.1 19.5\n7 11 4.3 30.6 7.2 19.2\n")
    with pytest.warns(PcloudWarning, match="names no known axis"):
        pcloud.read(tmp_path / "a.txt")


def test_a_file_past_the_memory_limit_is_refused_and_described_in_chunks(command, monkeypatch, rng):
    pcloud.write("a.ply", rng.random((30_000, 3)))
    whole = command("info", "a.ply", "--json")
    monkeypatch.setenv("PCLOUD_MEMORY_LIMIT", "1MB")
    monkeypatch.setattr("pcloud.cli.facts._CHUNK", 7000)
    with pytest.raises(pcloud.LimitError, match=r"about 1\.4 MB"):
        pcloud.read("a.ply")
    assert command("info", "a.ply", "--json") == whole


@pytest.mark.parametrize("centre", [0, 5])
def test_three_floats_that_are_spread_alike_do_not_pass_for_four_in_silence(centre, tmp_path, rng):
    rng.normal(centre, 1, (4000, 3)).astype("<f4").tofile(tmp_path / "ball.bin")
    with pytest.warns(pcloud.PcloudWarning, match="may have only three"):
        pcloud.read(tmp_path / "ball.bin")


def test_a_solid_whose_mesh_lacks_a_face_is_told(tmp_path, monkeypatch):
    box = pcloud.PointCloud.of(trimesh.creation.box())
    (tmp_path / "a.step").write_text("ISO-10303-21;\n#1=CLOSED_SHELL('',(#2));")
    monkeypatch.setattr("pcloud.io.formats.step._meshed", lambda *_, **__: box.replace(faces=box.faces[2:]))
    with pytest.warns(pcloud.PcloudWarning, match="has holes"):
        pcloud.read(tmp_path / "a.step")
