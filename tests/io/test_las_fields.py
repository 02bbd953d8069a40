import struct
from pathlib import Path

import laspy
import numpy as np
import pye57
import pytest
from laspy.vlrs.vlrlist import VLRList
from numpy.testing import assert_allclose, assert_array_equal

import pcloud
from pcloud import FormatError
from tests.io.samples import losses_allowed
from tests.io.test_damage import POSE
from tests.support import sphere


def ball_las(rng, *fields, point_format=6):
    header = laspy.LasHeader(version="1.4", point_format=point_format)
    header.add_extra_dims(list(fields))
    las = laspy.LasData(header)
    las.x, las.y, las.z = 10 * sphere(400, rng).T
    return las


def descriptions(path):
    return {
        one.format_name(): one
        for record in laspy.read(path).vlrs.get("ExtraBytesVlr")
        for one in record.extra_bytes_structs
    }


@pytest.mark.parametrize("tiles", [[], ["--tile-points", 200]], ids=["memory", "tiles"])
def test_the_descriptions_of_several_records_stay_right(command, rng, tiles):
    las = ball_las(
        rng, laspy.ExtraBytesParams("height", "i2", "over ground", no_data=[-9999]), laspy.ExtraBytesParams("b", "2f4")
    )
    las["height"], las["b"] = np.where(np.arange(400) % 2, np.arange(400), -9999), rng.random((400, 2))
    las.write("a.las")
    raw = bytearray(Path("a.las").read_bytes())
    raw[395:397] = struct.pack("<H", 192)  # The one record becomes two.
    raw[621:621] = raw[375:429]
    raw[96:104] = struct.pack("<II", struct.unpack_from("<I", raw, 96)[0] + 54, 2)
    Path("a.las").write_bytes(raw)
    assert command("normals", "a.las", "-o", "a.las", *tiles)[0] == 0
    after, found = laspy.read("a.las"), descriptions("a.las")
    assert list(found) == ["height", "b", "NormalX", "NormalY", "NormalZ"]
    height = found["height"]
    assert (height.no_data, height.min, height.max, height.description) == (-9999, 1, 399, b"over ground")
    assert_array_equal(after["b"], las["b"])
    for name in ("b", "NormalX"):
        assert_array_equal(
            np.ravel([found[name].min, found[name].max]), np.ravel([after[name].min(0), after[name].max(0)])
        )


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_the_waveform_pointer_follows_its_record(command, rng, name):
    las = ball_las(rng, point_format=9)
    las.header.global_encoding.waveform_data_packets_internal = True
    las.evlrs = VLRList([laspy.VLR("first", 1, "", b"abc"), laspy.VLR("LASF_Spec", 65535, "", b"waves")])
    las.write("a.las")
    assert command("normals", "a.las", "-o", name)[::2] == (0, [])
    content = Path(name).read_bytes()
    assert content[struct.unpack_from("<Q", content, 227)[0] + 60 :] == b"waves"


@pytest.mark.parametrize(
    "kind", [{"type": "3f4"}, {"type": "3i1", "scales": [1 / 127] * 3, "offsets": [0] * 3}, {"type": "3i2"}]
)
def test_normals_in_one_field_are_read_kept_and_replaced(command, rng, kind):
    las = ball_las(rng, laspy.ExtraBytesParams("normals", **kind))
    las["normals"] = las.xyz / 10 * (32767 if kind["type"] == "3i2" else 1)
    las.write("a.las")
    assert_allclose(pcloud.read("a.las").normals, las.xyz / 10, atol=0.01)
    assert command("convert", "a.las", "b.las")[::2] == (0, [])
    assert laspy.read("b.las").points.array.tobytes() == las.points.array.tobytes()
    command("normals", "a.las", "-o", "b.las", "--orient", "inward")
    after = pcloud.read("b.las")
    assert "normals" not in after.attributes
    assert_allclose(after.normals, -las.xyz / 10, atol=0.2)


def test_an_early_compression_is_not_called_damage(tmp_path, rng):
    ball_las(rng, point_format=1).write(tmp_path / "a.laz")
    raw = bytearray((tmp_path / "a.laz").read_bytes())
    raw[raw.index(b"laszip encoded") + 52] = 1
    (tmp_path / "a.laz").write_bytes(raw)
    with pytest.raises(FormatError, match="too old for lazrs"):
        pcloud.read(tmp_path / "a.laz")


@pytest.mark.parametrize("name", ["a.pts", "a.ptx", "a.bin", "a.e57"])
def test_intensity_fills_the_field_that_viewers_show(tmp_path, name):
    values = np.array([-2048, 0, 2047]) if name == "a.pts" else np.array([0, 0.5, 1])
    rows = np.column_stack([np.eye(3), values])
    if name == "a.bin":
        rows.astype("<f4").tofile(tmp_path / name)
    elif name == "a.e57":
        with pye57.E57(str(tmp_path / name), mode="w") as file:
            file.write_scan_raw(
                dict(zip(("cartesianX", "cartesianY", "cartesianZ", "intensity"), rows.T.copy(), strict=True))
            )
    else:
        np.savetxt(tmp_path / name, rows, "%g", header="3" if name == "a.pts" else f"3\n1\n{POSE}", comments="")
    with losses_allowed():
        pcloud.write(tmp_path / "b.las", pcloud.read(tmp_path / name))
    las = laspy.read(tmp_path / "b.las")
    assert_allclose(las.intensity, [0, 32768, 65535], atol=10)
    assert_array_equal(las["intensity_2"], values)
