import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pcloud
from data.simulate import rock_mesh, rock_scans
from tests.alignment.shapes import miss, moved, pose_of
from tests.support import ROOT

SCANS, MODEL = [ROOT / f"data/rock_{number}.ply" for number in range(6)], ROOT / "data/rock_model.ply"


def test_a_saved_pose_moves_the_file_as_align_did(command):
    status, out, err = command("align", SCANS[1], SCANS[0], "-o", "a.ply", "--matrix", "pose.txt", "--plot", "a.png")
    assert (status, err, "certain" in out) == (0, [], True)
    (_, first), (scan, second) = rock_scans()[:2]
    assert miss(np.loadtxt("pose.txt"), scan.points, moved(np.linalg.inv(first) @ second, scan.points)) < 2e-4
    assert command("convert", SCANS[1], "b.ply", "--transform", "pose.txt", "--scale", 1000)[0] == 0
    assert_allclose(pcloud.read("b.ply").points, 1000 * pcloud.read("a.ply").points, atol=1e-9)


def test_raw_scans_become_one_cloud_that_faces_out(command):
    status, out, err = command("merge", *SCANS, "-o", "all.ply", "--align", "--json")
    assert (status, err, [one["is_certain"] for one in json.loads(out)["scans"]]) == (0, [], [True] * 6)
    merged = pcloud.read("all.ply").transformed(rock_scans()[0][1])
    assert np.abs(pcloud.deviation(merged, rock_mesh())).max() < 7e-4
    assert np.mean(np.sum(merged.normals * merged.points, axis=1) > 0) > 0.99
    assert_array_equal(np.bincount(merged.attributes["scan"]), [len(scan) for scan, _ in rock_scans()])


def test_a_scan_is_compared_with_a_model_in_another_frame_and_unit(command):
    status, out, _ = command("compare", SCANS[2], MODEL, "--align", "--scale", "--json")
    facts = json.loads(out)
    assert (status, facts["alignment"]["is_certain"]) == (0, True)
    assert_allclose([facts["alignment"]["scale"], facts["rms"]], [1000, 0.1], rtol=0.05)


@pytest.mark.parametrize("output", ["b.ply", "b.las"])
def test_a_file_larger_than_memory_is_aligned_on_a_sample_and_moved_in_chunks(output, command, monkeypatch):
    truth = rock_mesh().sample(120_000).points
    cloud = pcloud.PointCloud(
        moved(pose_of([1, 2, 0], [3, 4, 5]), truth), attributes={"row": np.arange(len(truth), dtype="i4")}
    )
    pcloud.write("a.ply", cloud)
    monkeypatch.setattr("pcloud.cli.frames.memory_limit", lambda: 10**6)
    monkeypatch.setattr("pcloud.tiled.moving._SAMPLED", 20_000)
    monkeypatch.setattr("pcloud.tiled.tiles.CHUNK", 25_000)
    status, _, err = command("align", "a.ply", MODEL, "-o", output, "--scale")
    assert (status, "in chunks" in err[0]) == (0, True)
    found = pcloud.read(output)
    assert_allclose(found.points, 1000 * truth, atol=0.01)
    assert_array_equal(found.attributes["row"], cloud.attributes["row"])


@pytest.mark.parametrize(
    ("text", "cause"), [("1 0 0\n0 1 0\n0 0 1", "four lines"), ("1 0 0 0\n0 2 0 0\n0 0 1 0\n0 0 0 1", "no similarity")]
)
def test_a_bad_matrix_is_refused_in_one_line(text, cause, command, tmp_path):
    (tmp_path / "pose.txt").write_text(text)
    status, _, err = command("convert", SCANS[0], "b.ply", "--transform", "pose.txt")
    assert (status, len(err), cause in err[0], (tmp_path / "b.ply").exists()) == (1, 1, True, False)
