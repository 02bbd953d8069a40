import io
import json
import re
import struct
import tracemalloc

import numpy as np
import pypcd4
import pytest

import pcloud
from pcloud import FormatError, PcloudError
from tests.io.samples import losses_allowed, read_bytes, rich_cloud, small_mesh

XYZ = "property float x\nproperty float y\nproperty float z\n"
FACE = "element face 1\nproperty list uchar int vertex_indices\n"
POSE = "0 0 0\n1 0 0\n0 1 0\n0 0 1\n1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n"
HUGE = 10**12
TEXTS = {
    "text.ply": f"ply\nformat ascii 1.0\nelement vertex 3\n{XYZ}{FACE}end_header\n0 0 1\n1 0 0\n0 1.5 0\n3 0 1 2\n",
    "text.pcd": "FIELDS x y z rgb\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 1\nWIDTH 2\nHEIGHT 1\n"
    "VIEWPOINT 0 0 0 1 0 0 0\nPOINTS 2\nDATA ascii\n1 2 3 255\n4 5 6 1e-39\n",
    "a.ptx": f"2\n1\n{POSE}1 2 3 0.5 1 2 3\n4 5 6 0.5 1 2 3\n",
    "a.pts": "2\n1 2 3 -4 5 6 7\n1.5 2 3 -4 5 6 7\n",
    "text.stl": "solid\nfacet normal 0 0 1\nouter loop\n"
    "vertex 1 0 0\nvertex 0 1 0\nvertex 0 0 1\nendloop\nendfacet\nendsolid",
}
WRITTEN = ["a.ply", "a.pcd", "a.las", "a.laz", "a.npy", "a.npz", "a.off", "a.stl", "a.glb", "packed.pcd"]


def content_of(name, folder):
    if name in TEXTS:
        return TEXTS[name].encode()
    if name == "packed.pcd":
        pypcd4.PointCloud.from_xyz_points(np.ones((99, 3))).save(folder / name, pypcd4.Encoding.BINARY_COMPRESSED)
    else:
        with losses_allowed():
            pcloud.write(
                folder / name, small_mesh() if name[2:] in ("ply", "obj", "off", "stl", "glb") else rich_cloud(8)
            )
    content = (folder / name).read_bytes()
    return json.dumps(json.loads(content), indent=0, separators=(" ,", " : ")).encode() if name == "a.gltf" else content


def npy_header(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


@pytest.mark.parametrize("name", [*WRITTEN, *TEXTS])
def test_a_cut_off_file_is_refused(tmp_path, name):
    content = content_of(name, tmp_path)
    for length in (0, 10, len(content) // 2, len(content) - 12):
        with pytest.raises(FormatError, match=name):
            read_bytes(tmp_path, name, content[:length])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.ply", f"ply\nformat binary_little_endian 1.0\nelement vertex {HUGE}\n{XYZ}end_header\n", "promises"),
        ("a.ply", f"ply\nformat ascii 1.0\nelement vertex {HUGE}\n{XYZ}end_header\n1 2 3\n", "promises"),
        ("a.pcd", f"FIELDS x y z\nPOINTS {HUGE}\nDATA binary\n", "promises"),
        ("a.pcd", f"FIELDS x y z\nPOINTS {HUGE}\nDATA ascii\n1 2 3\n", "promises"),
        (
            "a.pcd",
            b"FIELDS x y z\nPOINTS 300000000\nDATA binary_compressed\n" + struct.pack("<IIB", 1, 36 * 10**8, 0),
            "damaged",
        ),
        ("a.pcd", "FIELDS x y z\nPOINTS 1\nDATA binary_zstd\n", "cannot decode"),
        ("a.off", f"OFF\n{HUGE} 0 0\n1 2 3\n", "promises"),
        ("a.ptx", f"1000000\n1000000\n{POSE}1 2 3 4\n", "promises"),
        ("a.npy", npy_header((HUGE, 3)), "promises"),
        ("a.ply", TEXTS["text.ply"].replace("0 1 2\n", "0 1 3\n"), "index 3 is out of range"),
        ("a.obj", "v 0 0 0\nf 1 1 2\n", "index 2 is out of range"),
        ("a.off", "OFF\n1 1 0\n0 0 0\n3 0 0 -1\n", "index -1 is out of range"),
        ("a.e57", "not a scan at all" * 99, "not E57"),
        ("a.xyz", "<html>Not found</html>\n", "no rows of numbers"),
        ("a.docx", "1 2 3", "formats to read are ply"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_false_promises_are_refused_with_little_memory(tmp_path, name, content, cause):
    with pytest.raises(FormatError, match=cause):  # Imports and compilation take memory too.
        read_bytes(tmp_path, name, content)
    tracemalloc.start()
    with pytest.raises(FormatError):
        pcloud.read(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 << 20


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
@pytest.mark.parametrize(("place", "count"), [(247, struct.pack("<Q", HUGE)), (100, b"\xff" * 4), (243, b"\xff" * 4)])
def test_false_counts_in_las_are_refused(tmp_path, name, place, count):
    content = bytearray(content_of(name, tmp_path))
    content[place : place + len(count)] = count
    with pytest.raises(FormatError):
        read_bytes(tmp_path, name, content)


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]), allow_pickle=True)
    np.savez(tmp_path / "a.npz", points=np.array([{}]))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(FormatError, match="pickled"):
            pcloud.read(tmp_path / name)


def mutate(content, rng):
    tokens = re.split(rb"(\s+)", content)
    place = rng.integers(min(len(content), rng.choice([400, 10**6])))
    token = rng.integers(min(len(tokens), 200))
    match rng.integers(4):
        case 0:
            return content[:place] + rng.bytes(rng.integers(1, 4)) + content[place + rng.integers(4) :]
        case 1:
            return content[:place] + content[place + rng.integers(1, 30) :]
        case 2:
            tokens[token] = tokens[rng.integers(len(tokens))]
        case _:
            tokens[token] = rng.choice(
                [b"-1", b"0", b"9" * 25, b"nan", b"1e999", b"", b'"', b"\n", b"4294967296", b"2.5"]
            )
    return b"".join(tokens)


@pytest.mark.parametrize(
    "name",
    ["a.ply", "a.pcd", "packed.pcd", "a.npy", "a.npz", "a.obj", "a.off", "a.stl", "a.gltf", "a.csv", "a.xyz", *TEXTS],
)
def test_mutations_end_in_a_result_or_our_own_error(tmp_path, name, rng):
    content, refused = content_of(name, tmp_path), 0
    for _ in range(150):
        try:
            with losses_allowed():
                read_bytes(tmp_path, name, mutate(mutate(content, rng), rng)).replace()
        except PcloudError:
            refused += 1
    assert refused
