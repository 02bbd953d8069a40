import sys
import tempfile
from unittest import mock

import numpy as np
import pytest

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


def test_view_shows_the_finite_points_near_the_origin_in_their_colours(command, open3d, monkeypatch):
    points = np.vstack([np.eye(3) + UTM, [np.nan] * 3])
    pcloud.write("a.ply", pcloud.PointCloud(points, attributes={"deviation": [1.0, -1, 0, 0]}))
    monkeypatch.setattr("pcloud.cli.view._has_screen", lambda: True)
    with mock.patch.object(open3d.visualization, "Visualizer") as viewer:
        viewer().poll_events.side_effect = [True, False, True, KeyboardInterrupt]
        assert command("view", "a.ply", "--color", "height")[0] == 0
        assert command("view", "a.ply") == (130, "", [])
    assert viewer().destroy_window.call_count == 2
    shown = viewer().add_geometry.call_args[0][0]
    np.testing.assert_allclose(shown.points, np.eye(3) - 1 / 3, atol=1e-8)
    assert np.argmax(shown.colors, axis=1)[:2].tolist() == [0, 2]  # Red outside, and blue inside.


@pytest.mark.parametrize("has_screen", [True, False])
def test_view_makes_a_page_without_open3d_or_a_screen(has_screen, command, monkeypatch, tmp_path):
    pcloud.write("a.ply", np.eye(3))
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("DISPLAY", "stale")
    if has_screen:
        monkeypatch.setattr("pcloud.cli.view._has_screen", lambda: True)
        monkeypatch.setitem(sys.modules, "open3d", None)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with mock.patch("webbrowser.open") as opened:
        status, out, _ = command("view", "a.ply")
    (page,) = tmp_path.rglob("a.html")
    assert (status, str(page) in out, opened.call_args_list) == (0, True, [mock.call(page.as_uri())] * has_screen)
    assert "--color must be one of 'height'" in command("view", "a.ply", "--color", "heat")[2][0]
