"""Each part of a file is understood, carried through, or named as lost. These add parts that no reader knows."""

import io
import struct
import zipfile
from pathlib import Path

import numpy as np
import pye57
import pytest
from pye57 import libe57

import pcloud
from pcloud import PcloudWarning, PointCloud
from tests.io.samples import losses_allowed, small_mesh
from tests.io.test_damage import TEXTS

SECRET = b"Zq7unknown"


def appended(content):
    return content + SECRET


def line_after(first, line):
    return lambda content: content.replace(first, first + line % SECRET, 1)


def last_line(line):
    return lambda content: content.rstrip(b"\n") + b"\n" + line % SECRET + b"\n"


def glb_chunk(content):
    chunk = struct.pack("<I4s", 12, b"ODD\0") + SECRET.ljust(12)
    return content[:8] + struct.pack("<I", len(content) + len(chunk)) + content[12:] + chunk


def zip_member(content):
    with zipfile.ZipFile(stream := io.BytesIO(content), "a") as archive:
        archive.writestr("notes.txt", SECRET)
    return stream.getvalue()


ADDITIONS = [
    *((f"a.{extension}", appended) for extension in ("ply", "pcd", "las", "npy", "stl", "glb")),
    ("a.laz", lambda content: content + 9 * SECRET),
    ("a.ply", line_after(b"1.0\n", b"comment \xc3\xa9 %b\n")),
    ("a.ply", lambda content: content.replace(b"end_header", b"element %b 3\nend_header" % SECRET)),
    ("text.ply", line_after(b"end_header\n", b"# %b\n")),
    ("text.pcd", line_after(b"DATA ascii\n", b"# %b\n")),
    ("text.pcd", last_line(b"1 2 3 %b")),
    ("a.ptx", last_line(b"# %b")),
    *((f"a.{extension}", last_line(b"# %b")) for extension in ("xyz", "csv", "asc", "off", "obj")),
    ("a.off", last_line(b"2 0 1 %b")),
    ("a.obj", last_line(b"%b 1 2")),
    ("a.obj", last_line(b"f 1 2 3 # %b")),
    ("a.stl", lambda content: SECRET + content[len(SECRET) :]),
    ("a.stl", lambda content: SECRET + b"\xff" + content[len(SECRET) + 1 :]),
    ("text.stl", line_after(b"endloop\n", b"%b 1 0 0\n")),
    ("text.stl", lambda content: content + b"\n" + content.replace(b"solid", b"solid " + SECRET, 1)),
    ("a.glb", glb_chunk),
    ("a.gltf", line_after(b'"nodes":[{', b'"%b":1,')),
    ("a.gltf", line_after(b'"accessors":[{', b'"extensions":{"%b":{}},')),
    ("a.npz", zip_member),
]


@pytest.mark.filterwarnings("default::pcloud.PcloudWarning")
@pytest.mark.parametrize(("name", "add"), ADDITIONS)
def test_an_unknown_part_is_carried_or_named_and_never_overwritten(command, name, add):
    if name in TEXTS:
        Path(name).write_text(TEXTS[name])
    else:
        is_mesh, mesh = name[2:] in ("stl", "obj", "off"), small_mesh()
        with losses_allowed():
            pcloud.write(name, PointCloud(mesh.points, faces=mesh.faces if is_mesh else None))
    plain = command("convert", name, "plain.ply")[2]
    Path(name).write_bytes(content := add(Path(name).read_bytes()))
    assert SECRET in content
    said = command("convert", name, "other.ply")[2]
    assert SECRET in Path("other.ply").read_bytes() or said[-1].replace("other", "plain") not in plain
    status = command("convert", name, name)[0]
    assert SECRET in Path(name).read_bytes() if status == 0 else Path(name).read_bytes() == content


def test_unknown_parts_of_an_e57_are_named(tmp_path):
    with pye57.E57(str(tmp_path / "a.e57"), mode="w") as file:
        file.write_scan_raw({f"cartesian{axis}": np.arange(3.0) for axis in "XYZ"})
        file.image_file.extensionsAdd("new", "urn:new")
        file.root.set("new:survey", libe57.StringNode(file.image_file, "a"))
        file.data3d[0].set("new:weather", libe57.StringNode(file.image_file, "b"))
    with pytest.warns(PcloudWarning, match=r"new:survey.*new:weather"):
        pcloud.write(tmp_path / "a.ply", pcloud.read(tmp_path / "a.e57"))


def test_a_loss_found_after_the_last_row_reaches_the_last_chunk(tmp_path):
    (tmp_path / "a.xyz").write_text("1.5 2 3\n" * 20 + "# the end\n")
    assert "left_in_file" in list(pcloud.read_chunks(tmp_path / "a.xyz", 10))[-1].metadata
