"""From LAS to LAS, what did not change keeps its bytes. The files are built here from the specification."""

import json
import struct
from pathlib import Path

import laspy
import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pcloud
from pcloud import PointCloud
from tests.support import degrees_off, grid

RECORD_SIZES = {0: 20, 1: 28, 2: 26, 3: 34, 6: 30, 7: 36, 8: 38}
TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]
NAMES = [b"depth", b"classification", b"intensity", b"X", b"H\xf6he", "Höhe ü".encode(), b"n" * 32, b"depth"]


def text(rng, size):
    return bytes(rng.integers(32, 256, rng.choice([0, 3, size])).tolist()).ljust(size, b"\0")


def field(rng):
    """Its description, and its size."""
    kind, name = int(rng.integers(11)), NAMES[rng.integers(len(NAMES))]
    options = int(rng.choice([0, 1, 8, 25])) if kind else int(rng.choice([1, 3, 8, 24]))
    numbers = struct.pack("<q64x6d", int(kind < 9 and rng.integers(3)), 0.01, 0, 0, 100.1, 0, 0)
    size = np.dtype(TYPES[kind - 1]).itemsize if kind else options
    return struct.pack("<2xBB32s4x", kind, options, name) + numbers + text(rng, 32), size


def record(rng, user, number, content, length="H"):
    return struct.pack(f"<H16sH{length}", rng.choice([0, 0xAABB]), user, number, len(content)) + text(rng, 32) + content


def generated(rng, count=40):
    minor, fields = int(rng.choice([2, 3, 4])), [field(rng) for _ in range(rng.integers(4))]
    kind = int(rng.choice([one for one in RECORD_SIZES if minor == 4 or one < 6]))
    size = RECORD_SIZES[kind] + sum(one[1] for one in fields) + int(rng.choice([0, 0, 1, 8]))
    offered = [
        (b"LASF_Spec", 0, struct.pack("<B15s", 65, b"veg <0.5m") + bytes(16 * 255)),
        (b"LASF_Projection", 2112, b'LOCAL_CS["site"]' + bytes(int(rng.integers(4)))),
        (b"LASF_Projection", 34737, b"one|two|\0\0"),
        (text(rng, 16), 7, rng.bytes(9)),
    ]
    chosen = [one for one in offered if rng.random() < 0.6] + [
        (b"LASF_Spec", 4, b"".join(one[0] for one in fields))
    ] * bool(fields)
    early = [record(rng, *chosen[one]) for one in rng.permutation(len(chosen))]
    late = [record(rng, *one, "Q") for one in offered if minor == 4 and rng.random() < 0.3]
    points = np.frombuffer(bytearray(rng.bytes(count * size)), np.uint8).reshape(count, size)
    points[:, 14] = 0x11 if kind > 5 else 0x09
    points[::3, RECORD_SIZES[kind] :] = 0
    integers, head_size = points[:, :12].copy().view("<i4"), {2: 227, 3: 235, 4: 375}[minor]
    before = b"".join(early) + rng.bytes(int(rng.choice([0, 2])))
    legacy = count * bool(minor < 4 or (kind < 6 and rng.random() < 0.5))
    head = (
        struct.pack("<4sHH16sBB", b"LASF", rng.integers(99), rng.integers(2), rng.bytes(16), 1, minor)
        + text(rng, 32)
        + text(rng, 32)
    )
    head += struct.pack(
        "<HHHIIBH",
        *rng.choice([(0, 0), (400, 2020), (31, 2024)]),
        head_size,
        head_size + len(before),
        len(early),
        kind,
        size,
    )
    bounds = np.column_stack([integers.max(axis=0), integers.min(axis=0)]).ravel() * 0.001 + 5000
    head += struct.pack("<6I12d", legacy, legacy, 0, 0, 0, 0, *[0.001] * 3, *[5000] * 3, *bounds) + bytes(
        8 * (minor > 2)
    )
    if minor == 4:
        head += struct.pack("<QIQQ112x", (head_size + len(before) + points.size) * bool(late), len(late), count, count)
    return head + before + points.tobytes() + b"".join(late), points, early + late


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_a_file_comes_back_with_its_bytes(tmp_path_factory, seed):
    folder, (content, points, records) = tmp_path_factory.mktemp("las"), generated(np.random.default_rng(seed))
    (folder / "a.las").write_bytes(content)
    pcloud.write(folder / "b.laz", cloud := pcloud.read(folder / "a.las"))
    for name in ("a.las", "b.laz"):
        pcloud.write(folder / "c.las", pcloud.read(folder / name))
        assert (folder / "c.las").read_bytes() == content

    cloud.attributes["added"] = np.arange(len(cloud), dtype=np.float32)
    pcloud.write(folder / "d.las", cloud[1:])
    written = (folder / "d.las").read_bytes()
    start, size = struct.unpack_from("<I5xH", written, 96)
    rows = np.frombuffer(written, np.uint8, (len(points) - 1) * size, start).reshape(-1, size)
    assert_array_equal(rows[:, :-4], points[1:])
    assert written[:94] == content[:94]
    assert all((one[54:] if one[18:20] == b"\4\0" else one) in written for one in records)
    assert_array_equal(pcloud.read(folder / "d.las").attributes["added"], np.arange(1, len(cloud)))


def survey(points, version="1.4", point_format=6, records=(), **columns):
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.scales = [1e-4] * 3
    header.vlrs.extend(records)
    las = laspy.LasData(header)
    las.x, las.y, las.z = points.T
    for name, values in columns.items():
        las[name] = values
    return las


def test_no_data_is_nan_or_is_named(tmp_path):
    las = survey(grid(2))
    las.add_extra_dims(
        [
            laspy.ExtraBytesParams("depth", "u2", scales=[0.01], offsets=[0], no_data=[65535]),
            laspy.ExtraBytesParams("tree", "i2", no_data=[-9]),
        ]
    )
    las.points.array["depth"], las.points.array["tree"] = [150, 65535, 0, 1], [1, -9, 2, 3]
    las.write(tmp_path / "a.las")
    assert_allclose((cloud := pcloud.read(tmp_path / "a.las")).attributes["depth"], [1.5, np.nan, 0, 0.01])
    with pytest.warns(pcloud.PcloudWarning, match="-9 in 'tree' means no data"):
        pcloud.write(tmp_path / "a.csv", cloud)


def test_the_legacy_count_holds(tmp_path):
    survey(grid(5), point_format=1).write(path := tmp_path / "a.las")
    raw = bytearray(path.read_bytes())
    struct.pack_into("<I", raw, 107, 25)
    struct.pack_into("<Q", raw, 247, 0)
    path.write_bytes(raw)
    assert len(pcloud.read(path)) == 25


def test_sizes_that_a_laz_file_declares_are_not_trusted(tmp_path):
    survey(grid(20)).write(path := tmp_path / "a.laz")
    raw = bytearray(path.read_bytes())
    struct.pack_into("<I", raw, raw.index(b"laszip encoded") + 64, 2**31 - 1)
    path.write_bytes(raw)
    assert_allclose(pcloud.read(path).points, grid(20))
    struct.pack_into("<I", raw, struct.unpack_from("<I", raw, 96)[0] + 8 + 30 + 4, 2**32 - 9)
    path.write_bytes(raw)
    with pytest.raises(pcloud.FormatError, match="layers"):
        pcloud.read(path)


@pytest.mark.parametrize("tiles", [[], ["--tile-points", 700]], ids=["memory", "tiles"])
def test_withheld_points_and_noise_take_no_part(tiles, command):
    floor, marks = grid(30), np.repeat([0, 1, 7, 18], [900, 500, 200, 200])
    survey(np.vstack([floor, floor + np.array([0, 0, 2])]), withheld=marks == 1, classification=marks).write("a.las")
    pcloud.write("top.ply", floor + np.array([0, 0, 2]))
    for option, change in (([], 2), (["--use-withheld"], 0)):
        _, out, err = command("compare", "top.ply", "a.las", "--direction", "0,0,1", "--json", *option, *tiles)
        assert (
            json.loads(out)["mean"],
            json.loads(out).get("withheld") == 900 or any("900 points that are withheld" in line for line in err),
        ) == (
            pytest.approx(change, abs=0.1),
            not option,
        )
    assert command("normals", "a.las", "-o", "b.las", "--orient", "up", *tiles)[0] == 0
    assert_array_equal(np.isnan(pcloud.read("b.las").normals[:, 0]), marks > 0)
    assert json.loads(command("clean", "a.las", "-o", "c.las", "--json", *tiles)[1])["withheld"] == 900
    assert (len(pcloud.read("c.las")), pcloud.hausdorff(pcloud.read("a.las"), floor)) == (
        900,
        pytest.approx(0, abs=1e-9),
    )


def geo_keys(**codes):
    entries = [(int(key[1:]), 0, 1, code) for key, code in codes.items()]
    return laspy.VLR("LASF_Projection", 34735, "", np.array([(1, 1, 0, len(entries)), *entries], "<u2").tobytes())


def wkt(version):
    return laspy.vlrs.known.WktCoordinateSystemVlr(pyproj.CRS("EPSG:2991+6360").to_wkt(version))


SYSTEMS = {
    "WKT1": wkt("WKT1_GDAL"),
    "WKT2": wkt("WKT2_2019"),
    "keys": geo_keys(k1024=1, k3072=2991, k4096=5703, k4099=9003),
}


@pytest.mark.parametrize(("system", "tiles"), [*((name, []) for name in SYSTEMS), ("keys", ["--tile-points", 700])])
def test_heights_in_feet_give_true_normals(system, tiles, command, rng):
    points = rng.uniform(0, 40, (2000, 3))
    points[:, 2] = 0.2 * points[:, 0] / 0.3048
    survey(points, records=[SYSTEMS[system]]).write("a.las")
    facts = json.loads(command("info", "a.las", "--json")[1])
    assert ("Oregon LCC" in facts["system"], facts["unit"], facts["height_unit"]) == (True, "metre", "US survey foot")
    assert command("normals", "a.las", "-o", "b.las", "--viewpoint", "40,20,28", *tiles)[0] == 0
    normals = pcloud.read("b.las").normals
    assert (np.median(degrees_off(normals, np.array([-0.2, 0, 1]))) < 0.1, (normals[:, 2] > 0).all()) == (True, True)
    above = PointCloud([[20, 20, 4 / 0.3048 + 1]])
    assert pcloud.deviation(above, pcloud.read("a.las")) == pytest.approx(np.cos(np.arctan(0.2 / 0.3048)), abs=0.01)


def test_distance_and_merge_heed_what_las_declares(command):
    floor, records = grid(30), [SYSTEMS["WKT1"]]
    survey(np.vstack([floor, floor + np.array([0, 0, 2])]), records=records, withheld=np.arange(1800) >= 900).write(
        "a.las"
    )
    survey(floor + np.array([0, 0, 3]), records=[*records, laspy.VLR("maker", 1, "", b"own")]).write("b.las")
    _, out, err = command("distance", "b.las", "a.las", "--json")
    assert (json.loads(out)["mean"], json.loads(out)["withheld"], "mix the two" in err[0]) == (
        pytest.approx(3),
        900,
        True,
    )
    assert "the LAS records differ" in " ".join(command("merge", "a.las", "b.las", "-o", "c.las")[2])
    Path("c.las").unlink()
    assert command("convert", "?.las")[0] == 1
    assert len(pcloud.read("b.las")) == 900
