import json
import os
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

import pcloud
from tests.support import ROOT, grid

SCAN, MESH = ROOT / "data/scan_lines.ply", ROOT / "data/gourd.ply"


def test_the_main_job(command):
    status, out, err = command("normals", SCAN, "-o", "out.ply", "--plot", "out.png")
    assert (status, err, out.count("\n")) == (0, [], 1)
    assert "45,000 normals facing outward, 0 without a normal" in out
    cloud = pcloud.read("out.ply")
    np.testing.assert_array_equal(cloud.points, pcloud.read(SCAN).points)
    assert (np.sum(cloud.normals * cloud.points, axis=1) > 0).all()
    assert 0.1 < np.mean(imread("out.png")[..., :3].min(axis=2) < 0.9) < 0.9


def test_curvature_and_confidence_become_attributes(command):
    command("normals", MESH, "-o", "out.ply", "--curvature", "--confidence")
    fit = pcloud.fit_surface(pcloud.read(MESH))
    written = pcloud.read("out.ply").attributes
    np.testing.assert_allclose(
        [written["curvature"], written["confidence"]], [fit.curvature, fit.confidence], rtol=1e-6
    )


@pytest.mark.parametrize("settings", [{"quality": "fast"}, {"quality": "best"}, {"method": "fan"}], ids=str)
@pytest.mark.filterwarnings("ignore::pcloud.SideWarning")
def test_quality_and_method_reach_the_estimator(command, settings, rng):
    points = grid(30)
    points[:, 2] = np.abs(points[:, 0] - 15)  # The qualities differ at a crease.
    pcloud.write("in.ply", points := rng.normal(points, 0.2))
    ((name, value),) = settings.items()
    assert command("normals", "in.ply", "-o", "out.ply", f"--{name}", value)[0] == 0
    written = pcloud.read("out.ply").normals
    np.testing.assert_allclose(written, pcloud.estimate_normals(points, **settings), atol=1e-6)
    assert np.abs(written - pcloud.estimate_normals(points)).max() > 0.01


def test_a_mesh_keeps_its_vertices_and_faces_or_is_sampled(command):
    assert "following the faces" in command("normals", MESH, "-o", "out.obj")[1]
    before, after = pcloud.read(MESH), pcloud.read("out.obj")
    np.testing.assert_array_equal(after.points, before.points)
    np.testing.assert_array_equal(after.faces, before.faces)
    command("normals", MESH, "-o", "out.ply", "--sample", 500)
    assert pcloud.read("out.ply").normals.shape == (500, 3)


@pytest.mark.parametrize("viewpoint", [["-1,0,-5"], ["-1", "0", "-5"]])
def test_options_reach_the_estimator_and_missing_normals_are_counted(command, viewpoint):
    pcloud.write("in.ply", np.vstack([grid(5), [[50, 0, 0], [np.nan] * 3]]))
    options = ["--method", "pca", "--k", 8, "--max-radius", 3, "--workers", 1, "--viewpoint", *viewpoint]
    assert "25 normals facing the viewpoint, 2 without" in command("normals", "in.ply", "-o", "in.ply", *options)[1]
    assert (pcloud.read("in.ply").normals[:25, 2] == -1).all()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent.ply", "-o", "out.ply"], "absent.ply: No such file"),
        (["cut.ply", "-o", "out.ply"], "cut off"),
        ([ROOT / "docs", "-o", "out.ply"], "no LAS, LAZ or PLY"),
        ([SCAN, "-o", "absent/out.ply"], "absent: No such file"),
        ([SCAN, "-o", "out.docx"], "cannot write '.docx'"),
        ([SCAN, "-o", "out.stl"], "cannot hold a normal"),
        ([SCAN, "-o", "out.ply", "--plot", "absent/out.png"], "No such file"),
        ([SCAN, "-o", "out.ply", "--orient", "in"], "orient must be one of"),
        ([SCAN, "-o", "out.ply", "--viewpoint", "1,2"], "three numbers"),
        ([SCAN, "-o", "out.ply", "--k", "many"], "--k"),
        ([SCAN], "-o OUT"),
    ],
)
def test_a_failure_is_one_line_and_leaves_nothing(command, tmp_path, words, cause):
    (tmp_path / "cut.ply").write_bytes(SCAN.read_bytes()[:5000])
    status, out, err = command("normals", *words)
    assert (bool(status), out, len(err)) == (True, "", 1)
    assert cause in err[0]
    assert os.listdir() == ["cut.ply"]


def test_a_missing_extra_gives_the_install_command(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert 'pip install "matplotlib"' in command("normals", SCAN, "--plot", "out.png")[2][0]


def test_info_and_version(command):
    assert "faces           6,720" in command("info", MESH)[1]
    facts = json.loads(command("info", SCAN, "--json")[1])
    assert (facts["points"], facts["normals"]) == (45_000, False)
    assert command("--version")[:2] == (0, f"pcloud {pcloud.__version__}\n")


def test_a_terminal_shows_progress_and_compiling(tmp_path):
    leader, follower = pytest.importorskip("pty").openpty()
    (tmp_path / "in.xyz").write_text("x y z\n1 2 3\n")

    def shown(*words, **variables):
        line = [sys.executable, "-m", "pcloud", *map(str, words)]
        environment = {**os.environ, "TERM": "xterm", "COLUMNS": "120", **variables}
        with subprocess.Popen(line, stderr=follower, stdout=follower, env=environment, cwd=ROOT):
            seen = b""
            while b"wrote" not in seen and b"rror" not in seen:
                seen += os.read(leader, 4096)
        return seen

    assert b"Compiling" in shown("convert", tmp_path / "in.xyz", tmp_path / "a.ply", NUMBA_CACHE_DIR=str(tmp_path))
    assert b"Fitting normals" in shown("normals", SCAN, "-o", tmp_path / "b.ply", "--orient", "up")


def test_the_counts_as_json(command):
    pcloud.write("in.npy", [*np.eye(3), [np.nan] * 3])
    facts = json.loads(command("normals", "in.npy", "-o", "out.ply", "--json")[1])
    assert facts.pop("side_confidence") < 0.7
    assert facts.pop("all_evidence")[0] == facts.pop("evidence")
    assert facts == {"points": 4, "normals": 3, "without_normal": 1, "side_is_guess": True}
