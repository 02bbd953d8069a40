from unittest import mock

import numpy as np

import pcloud
from tests.support import ROOT, UTM


def test_convert_takes_a_format_and_columns(command, tmp_path):
    (tmp_path / "survey.dat").write_text("1 0.5 2 3\n2 4.5 5 6\n")
    status, _, err = command("convert", "survey.dat", "out.ply", "--format", "txt")
    assert status == 1
    assert "--columns" in err[0]
    assert command("convert", "survey.dat", "OUT.NPZ", "--format", "txt", "--columns", "1,2,3")[0] == 0
    assert pcloud.read("OUT.NPZ").points.tolist() == [[0.5, 2, 3], [4.5, 5, 6]]


def test_convert_names_what_is_lost(command):
    assert command("convert", ROOT / "data/gourd.ply", "a.pcd")[2] == ["pcloud: warning: a.pcd does not keep: faces"]


def test_view_shows_the_finite_points_near_the_origin(command, open3d, monkeypatch):
    pcloud.write("a.ply", np.vstack([np.eye(3) + UTM, [np.nan] * 3]))
    monkeypatch.setenv("DISPLAY", ":0")
    with mock.patch.object(open3d.visualization, "Visualizer") as viewer:
        assert command("view", "a.ply")[0] == 0
        viewer().create_window.return_value = False
        assert "no display" in command("view", "a.ply")[2][0]
    np.testing.assert_allclose(viewer().add_geometry.call_args[0][0].points, np.eye(3) - 1 / 3, atol=1e-8)
    viewer().run.assert_called_once()
