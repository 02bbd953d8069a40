import laspy
import numpy as np
import pye57
import pypcd4
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pye57 import libe57

import pcloud
from pcloud import FormatError, PcloudWarning
from tests.io.samples import read_bytes
from tests.support import grid


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
def test_pcd_in_each_encoding(tmp_path, encoding):
    points, label = grid(30, step=0.25), np.arange(900) % 7
    made = pypcd4.PointCloud.from_points([*points.T, label], ("x", "y", "z", "label"), (np.float32,) * 3 + (np.uint16,))
    made.save(tmp_path / "a.pcd", pypcd4.Encoding(encoding))
    cloud = pcloud.read(tmp_path / "a.pcd")
    assert encoding.encode() in (tmp_path / "a.pcd").read_bytes()
    assert_array_equal(cloud.points, points)
    assert_array_equal(cloud.attributes["label"], label.astype(np.uint16), strict=True)
    assert "viewpoint" not in cloud.metadata


@pytest.mark.parametrize("packed", [str(0x102030), repr(float(np.uint32(0x102030).view(np.float32)))])
def test_pcd_with_padding_counts_and_packed_colour(tmp_path, packed):
    header = "FIELDS x y z _ rgb h\nSIZE 4 4 4 1 4 2\nTYPE F F F U F I\nCOUNT 1 1 1 2 1 2\nWIDTH 1\nDATA ascii\n"
    cloud = read_bytes(tmp_path, "a.pcd", f"{header}1 2 3 0 0 {packed} -4 5\n")
    assert cloud.colors.tolist() == [[0x10, 0x20, 0x30]]
    assert {name: values.tolist() for name, values in cloud.attributes.items()} == {"h": [[-4, 5]]}


def test_old_pcd_versions(tmp_path):
    assert read_bytes(tmp_path, "a.pcd", "COLUMNS x y z\nPOINTS 1\nDATA ascii\n1 2 3\n").points.tolist() == [[1, 2, 3]]
    header = b"FIELDS x y z\nPOINTS 1\nDATA binary\n"
    data = np.float32([1, 2, 3]).tobytes()
    for content in (header.ljust(4096, b"\0") + data, (header + data).ljust(4108, b"\0")):
        assert read_bytes(tmp_path, "a.pcd", content).points.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("position", [[0, 0, -2], [0, 0, 0]])
def test_a_pcd_viewpoint_orients_the_normals_and_survives(command, position):
    pcloud.write("a.pcd", pcloud.PointCloud(grid(6) + np.eye(3)[2], metadata={"viewpoint": position}))
    assert command("normals", "a.pcd", "-o", "b.pcd")[2] == []
    back = pcloud.read("b.pcd")
    assert (back.normals[:, 2] == -1).all()
    assert back.metadata["viewpoint"].tolist() == position


def make_las(path, version, point_format, rng, offset=1000.0):
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.scales, header.offsets = np.array([0.01, 0.02, 0.001]), np.array([offset, 5e6, 0.123])
    header.add_extra_dims([laspy.ExtraBytesParams("echo width", "i2", scales=np.array([0.1]), offsets=np.array([5.0]))])
    header.add_extra_dims([laspy.ExtraBytesParams("trio", "3u1")])
    header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr('PROJCS["a",GEOGCS["b"]]'))
    header.vlrs.append(laspy.VLR("vendor", 7, "private", b"\1\2\3"))
    raw = rng.integers(0, 256, 300 * header.point_format.size, dtype=np.uint8).view(header.point_format.dtype())
    for name in {"gps_time", "return_point_wave_location", "x_t", "y_t", "z_t"} & set(raw.dtype.names):
        raw[name] = rng.random(300)
    las = laspy.LasData(header, laspy.PackedPointRecord(raw, header.point_format))
    if version == "1.4":
        las.evlrs = laspy.vlrs.vlrlist.VLRList([laspy.VLR("late", 1, "", b"after the points")])
    las.write(path)
    return laspy.read(path)


@pytest.mark.parametrize(
    ("version", "point_format", "extension", "offset"),
    [
        ("1.2", 0, "las", 1e3),
        ("1.2", 3, "laz", 1e3),
        ("1.3", 5, "las", 1e3),
        ("1.4", 6, "las", 1e15),
        ("1.4", 8, "laz", 1e3),
    ],
)
def test_las_keeps_its_raw_integers_and_records(command, rng, version, point_format, extension, offset):
    before = make_las(f"a.{extension}", version, point_format, rng, offset)
    for _ in range(2):  # The second time, the normals are already there.
        assert command("normals", f"a.{extension}", "-o", f"a.{extension}", "--orient", "up")[::2] == (0, [])
    after = laspy.read(f"a.{extension}")
    for name in before.points.array.dtype.names:
        assert_array_equal(after.points.array[name], before.points.array[name], err_msg=name, strict=True)
    assert list(after.point_format.extra_dimension_names) == ["echo width", "trio", "NormalX", "NormalY", "NormalZ"]
    assert_array_equal(after["echo width"], before["echo width"])
    assert_array_equal([after.header.scales, after.header.offsets], [before.header.scales, before.header.offsets])
    assert (after.header.version, after.point_format.id) == (version, point_format)

    def records(las):
        return {(r.user_id, r.record_data_bytes()) for r in [*las.vlrs, *(las.evlrs or [])] if r.user_id != "LASF_Spec"}

    assert records(after) == records(before)


def test_las_in_degrees_gets_a_warning(tmp_path):
    pcloud.write(tmp_path / "a.las", pcloud.PointCloud(np.eye(3), metadata={"crs": 'GEOGCS["WGS 84"]'}))
    with pytest.warns(PcloudWarning, match="projected system"):
        pcloud.read(tmp_path / "a.las")


def test_las_names_the_rows_and_digits_that_it_drops(tmp_path):
    with pytest.warns(PcloudWarning, match="1 rows without coordinates; the coordinates' precision"):
        pcloud.write(tmp_path / "a.las", [[np.pi, 0, 0], [np.nan] * 3, [0, 1, 0]])
    assert_allclose(pcloud.read(tmp_path / "a.las").points, [[np.pi, 0, 0], [0, 1, 0]], atol=1e-8)


def test_e57_scans_are_posed_and_face_their_own_scanners(tmp_path):
    wall = dict(zip(("cartesianY", "cartesianZ", "cartesianX"), (grid(6) + np.array([0, 0, 2])).T.copy(), strict=True))
    wall |= {name: np.full(36, 9, np.uint8) for name in ("colorRed", "colorGreen", "colorBlue")}
    with pye57.E57(str(tmp_path / "a.e57"), mode="w") as file:
        file.write_scan_raw(wall, rotation=np.array([1.0, 0, 0, 0]), translation=np.zeros(3))
        file.write_scan_raw(wall, rotation=np.sqrt([0.5, 0, 0, 0.5]), translation=np.array([100.0, 0, 0]))
    cloud = pcloud.read(tmp_path / "a.e57")
    assert_allclose(cloud.points[[1, 37]], [[2, 1, 0], [99, 2, 0]], atol=1e-12)
    assert_allclose(pcloud.estimate_normals(cloud), np.repeat([[-1, 0, 0], [0, -1, 0]], 36, axis=0), atol=1e-9)
    assert (cloud.colors.dtype, cloud.attributes["scan"].sum()) == (np.uint8, 36)


def test_spherical_e57_with_an_invalid_point(tmp_path):
    columns = {"sphericalRange": [2, 1], "sphericalAzimuth": [np.pi / 2, 0], "sphericalElevation": [np.pi / 6, 0]}
    columns = {name: np.array(values, float) for name, values in (columns | {"sphericalInvalidState": [0, 2]}).items()}
    with pye57.E57(str(tmp_path / "a.e57"), mode="w") as file:
        image, buffers = file.image_file, libe57.VectorSourceDestBuffer()
        prototype, scan = libe57.StructureNode(image), libe57.StructureNode(image)
        for name, values in columns.items():
            prototype.set(name, libe57.IntegerNode(image, 0, 0, 2) if "State" in name else libe57.FloatNode(image, 0.0))
            buffers.append(libe57.SourceDestBuffer(image, name, values, 2, True, True))
        points = libe57.CompressedVectorNode(image, prototype, libe57.VectorNode(image, True))
        scan.set("points", points)
        file.data3d.append(scan)
        writer = points.writer(buffers)
        writer.write(2)
        writer.close()
    assert_allclose(pcloud.read(tmp_path / "a.e57").points, [[0, np.sqrt(3), 1], [np.nan] * 3], atol=1e-12)


def test_ptx_scans_are_posed_and_keep_their_missing_returns(tmp_path):
    scan = "2\n1\n{0} 0 0\n0 1 0\n-1 0 0\n0 0 1\n0 1 0 0\n-1 0 0 0\n0 0 1 0\n{0} 0 0 1\n1 2 3 0.5 9 8 7\n0 0 0 0.5\n"
    assert read_bytes(tmp_path, "a.ptx", scan.format(10)).grid == (1, 2)
    cloud = read_bytes(tmp_path, "a.ptx", scan.format(10) + scan.format(20))
    assert_array_equal(cloud.points, [[8, 1, 3], [np.nan] * 3, [18, 1, 3], [np.nan] * 3])
    assert cloud.metadata["viewpoint"][:, 0].tolist() == [10, 10, 20, 20]
    assert cloud.colors[2].tolist() == [9, 8, 7]


def test_lidar_sweeps_face_the_sensor(tmp_path, rng):
    rows = np.column_stack([grid(10, step=0.3) + np.array([0.1, 0, 2]), rng.random(100), np.arange(100) % 32]).astype(
        "<f4"
    )
    kitti = read_bytes(tmp_path, "a.bin", rows[:, :4].tobytes())
    nuscenes = read_bytes(tmp_path, "a.PCD.bin", rows.tobytes())
    assert_array_equal(kitti.points, nuscenes.points)
    assert_array_equal(nuscenes.attributes["ring"], rows[:, 4])
    assert (pcloud.estimate_normals(kitti)[:, 2] == -1).all()
    with pytest.raises(FormatError, match="nuscenes"):
        read_bytes(tmp_path, "b.bin", rows.tobytes())


def test_arrays_as_other_programs_save_them(tmp_path, rng):
    points = rng.random((12, 3))
    np.save(tmp_path / "columns.npy", np.asfortranarray(points.astype(">f8")))
    np.savez(tmp_path / "named.npz", xyz=points, label=np.arange(12), pose=np.eye(4))
    np.savez_compressed(tmp_path / "apart.npz", x=points[:, 0], y=points[:, 1], z=points[:, 2])
    np.savez(tmp_path / "bare.npz", points)
    for name in ("columns.npy", "named.npz", "apart.npz", "bare.npz"):
        assert_array_equal(pcloud.read(tmp_path / name).points, points)
        assert_array_equal(list(pcloud.read_chunks(tmp_path / name, 5))[1].points, points[5:10])
    assert list(pcloud.read(tmp_path / "named.npz").attributes) == ["label"]
    assert_array_equal(pcloud.read(tmp_path / "columns.npy", columns=[2, 0]).points, points[:, [2, 0]])


@pytest.mark.parametrize(("second", "kind"), [(65535, np.uint16), (4095, np.float64)])
def test_e57_scans_with_different_colour_limits_share_one_scale(tmp_path, second, kind):
    with pye57.E57(str(tmp_path / "a.e57"), mode="w") as file:
        for limit in (255, second):
            image, buffers = file.image_file, libe57.VectorSourceDestBuffer()
            prototype, scan, limits = (libe57.StructureNode(image) for _ in range(3))
            values = np.array([limit, limit / 5], float)
            for name in ("cartesianX", "cartesianY", "cartesianZ", "colorRed", "colorGreen", "colorBlue"):
                prototype.set(name, libe57.IntegerNode(image, 0, 0, 65535))
                buffers.append(libe57.SourceDestBuffer(image, name, values, 2, True, True))
                limits.set(name + "Minimum", libe57.IntegerNode(image, 0))
                limits.set(name + "Maximum", libe57.IntegerNode(image, limit))
            scan.set("points", points := libe57.CompressedVectorNode(image, prototype, libe57.VectorNode(image, True)))
            scan.set("colorLimits", limits)
            file.data3d.append(scan)
            writer = points.writer(buffers)
            writer.write(2)
            writer.close()
    colors = pcloud.read(tmp_path / "a.e57").colors
    assert colors.dtype == kind
    assert_allclose(colors[:, 0] / (65535 if kind is np.uint16 else 1), [1, 0.2, 1, 0.2])
