"""Reading ranges of one file, and joining the parts of one."""

import laspy
import lazrs
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pcloud
from pcloud import PointCloud
from pcloud.base.checks import finite_points
from pcloud.io.blocks import join
from pcloud.io.chunk_writer import Outline, join_parts, plan_file, write_part
from pcloud.io.exemplars import exemplars_of
from pcloud.io.files import has_ranges, read_range, write_cloud
from pcloud.io.formats.las.joining import join_files
from pcloud.io.joining import copy_span
from pcloud.io.losses import Losses


def write_in_parts(target, cloud, cuts):
    """Gives what was lost."""
    losses = Losses()
    plan = plan_file(
        target, iter([cloud]), Outline(len(cloud), False, finite_points(cloud.points), exemplars_of(cloud)), losses
    )
    paths = [target.with_name(f"part{number}") for number in range(len(cuts) - 1)]
    for path, start, stop in zip(paths, cuts, cuts[1:], strict=False):
        with path.open("wb") as stream:
            write_part(stream, plan, iter([cloud[start:stop]]), losses)
    head, spans, tail = join_parts(plan, paths, losses)
    target.write_bytes(head + bytes(sum(span.size for span in spans)) + tail)
    for span, place in zip(spans, np.cumsum([len(head), *(span.size for span in spans)]), strict=False):
        copy_span(span, target, place)
    return losses.notes


def survey(folder, version, point_format, rng):
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.add_extra_dim(laspy.ExtraBytesParams("range", "f4"))
    data = laspy.LasData(header)
    data.xyz = rng.uniform(0, 99, (120_000, 3)).round(2)
    data.range, data.return_number = rng.normal(size=120_000), rng.integers(1, 6, 120_000)
    if version == "1.4":
        data.evlrs = laspy.vlrs.vlrlist.VLRList([laspy.VLR("someone", 7, "late", b"kept")])
    data.write(folder / "in.las")
    return pcloud.read(folder / "in.las")


@pytest.mark.parametrize("cuts", [(0, 50_000, 120_000), (0, 0, 7, 60_000, 60_000, 120_000)], ids=["even", "uneven"])
@pytest.mark.parametrize("name", ["out.las", "out.laz"])
@pytest.mark.parametrize(("version", "point_format"), [("1.2", 1), ("1.4", 7)])
def test_joined_parts_are_the_file_written_whole(version, point_format, name, cuts, tmp_path, rng):
    cloud, target, whole = survey(tmp_path, version, point_format, rng), tmp_path / name, tmp_path / f"whole_{name}"
    assert write_in_parts(target, cloud, cuts) == []
    pcloud.write(whole, cloud)
    if name == "out.las" or len(cuts) == 3:
        assert target.read_bytes() == whole.read_bytes()
    else:
        with laspy.open(target) as reader:
            assert lazrs.LazVlr(reader.header.vlrs.get("LasZipVlr")[0].record_data).uses_variable_size_chunks()
        pcloud.write(tmp_path / "again.laz", pcloud.read(target))
        assert (tmp_path / "again.laz").read_bytes() == whole.read_bytes()
    assert has_ranges(target, None)
    for rows in (slice(0, 9), slice(5, 60_001), slice(110_000, None)):
        part = join(list(read_range(target, rows, 20_000, None, None)))
        assert_array_equal(part.points, cloud.points[rows])
        assert_array_equal(part.attributes["range"], cloud.attributes["range"][rows])


def test_ranges_and_parts_of_ply(tmp_path, rng):
    cloud = PointCloud(rng.random((900, 3)), attributes={"row": np.arange(900, dtype=np.int32)})
    write_in_parts(target := tmp_path / "out.ply", cloud, (0, 0, 400, 900))
    pcloud.write(tmp_path / "whole.ply", cloud)
    assert target.read_bytes() == (tmp_path / "whole.ply").read_bytes()
    (part,) = read_range(target, slice(300, 700), 1000, None, None)
    assert (list(part.attributes), part.attributes["row"].tolist()) == (["row"], list(range(300, 700)))
    target.write_bytes(target.read_bytes()[:-9])
    with pytest.raises(pcloud.FormatError, match="promises 900 vertex rows, but holds 899"):
        list(read_range(target, slice(0, 9), 1000, None, None))
    pcloud.write(target, PointCloud(np.eye(3), faces=[[0, 1, 2]]))
    assert not has_ranges(target, None)


@pytest.mark.parametrize("name", ["out.ply", "out.las"])
def test_a_part_with_few_or_plain_values_gets_the_types_and_scales_of_the_whole(name, tmp_path, rng):
    late = np.arange(400) >= 100
    points = np.where(np.arange(400)[:, None] % 50 == 7, np.nan, rng.random((400, 3)))
    normals = np.where(late[:, None], rng.normal(size=(400, 3)), [0, 0, 1])
    colors = np.where(late[:, None], 30_000, [200, 9, 0]).astype(np.uint16)
    attributes = {"intensity": np.where(late, 200 * rng.random(400), 0), "user_data": np.where(late, 300, 0)}
    cloud = PointCloud(points, normals, colors, attributes=attributes)
    notes = write_in_parts(tmp_path / name, cloud, (0, 100, 100, 399, 400))
    with pytest.warns(pcloud.PcloudWarning, match="does not keep"):
        write_cloud(tmp_path / f"whole_{name}", cloud, None, whole := Losses())
    assert sorted(notes) == sorted(whole.notes)
    assert (tmp_path / name).read_bytes() == (tmp_path / f"whole_{name}").read_bytes()


def test_joining_names_the_records_that_only_later_files_have(tmp_path):
    for number in range(2):
        data = laspy.LasData(laspy.LasHeader(version="1.4", point_format=6))
        data.xyz = np.eye(3)
        records = [laspy.vlrs.known.WktCoordinateSystemVlr(f"zone {number}"), laspy.VLR("own", 1, "", b"a" * number)]
        data.evlrs = laspy.vlrs.vlrlist.VLRList(records)
        data.write(tmp_path / f"{number}.las")
    join_files(sorted(tmp_path.iterdir()), losses := Losses())
    assert losses.notes == [
        f"the {what} of all inputs but the first" for what in ("coordinate systems", "header records")
    ]


def test_waveform_fields_that_lazrs_would_garble_are_refused(tmp_path):
    data = laspy.LasData(laspy.LasHeader(version="1.4", point_format=9))
    data.xyz, data.scanner_channel = np.eye(3), [0, 1, 0]
    data.write(tmp_path / "in.las")
    with pytest.raises(pcloud.FormatError, match="several scanner channels; write LAS"):
        pcloud.write(tmp_path / "out.laz", pcloud.read(tmp_path / "in.las"))
