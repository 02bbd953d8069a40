import errno
import json
import os
import shutil
import signal
import socket
import sys
from pathlib import Path
from unittest import mock

import dask
import laspy
import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pcloud
from pcloud import PointCloud, tiled
from pcloud.compiling.threads import progress_listener
from pcloud.tiled import Tiling, output
from pcloud.tiled.cluster import connect
from tests.signs import surveys
from tests.signs.scenes import SCENES, share_right
from tests.support import UTM, box_surface, grid, sphere, torus


@pytest.fixture(scope="module")
def client():
    pcloud.estimate_normals(
        sphere(99, np.random.default_rng(0)), orient="outward"
    )  # The workers then find the kernels compiled.
    with connect(None, 2) as started:
        yield started


@pytest.fixture
def tiling(client, command):
    return Tiling(tile_points=3000, scheduler=client.scheduler.address, report=mock.Mock())


def hills(points):
    return np.column_stack([points[:, :2], 0.2 * np.sin(2 * points[:, 0]) * np.cos(points[:, 1])])


def uneven(rng):
    points = hills(rng.normal(size=(20_000, 2)) * rng.choice([0.02, 0.3, 3], (20_000, 1)))
    points[::97] = np.nan
    return points


def on_borders(rng):
    """Whole rows of a grid lie on every border, and each point is there twice."""
    return np.tile(hills(grid(100, step=0.0625)), (2, 1)) + UTM


def in_steps(rng):
    """Noisy heights, rounded to twice the spacing."""
    points = rng.normal(hills(grid(200, 100, step=0.02)), [0, 0, 0.01])
    return np.column_stack([points[:, :2], np.round(points[:, 2] / 0.04) * 0.04])


def assert_normals(found, expected):
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {"orient": "up"},
        {"viewpoint": [0, 0, -9], "quality": "best"},
        {"orient": "up", "quality": "fast"},
        {"orient": "up", "method": "pca"},
        {"orient": "up", "method": "fan"},
    ],
    ids=str,
)
@pytest.mark.parametrize("shape", [uneven, on_borders, in_steps])
def test_tiles_leave_no_seams(shape, settings, tiling, rng):
    cloud = PointCloud(shape(rng), attributes={"row": np.arange(20_000, dtype=np.int32)})
    pcloud.write("in.ply", cloud)
    result = tiled.estimate_normals(
        "in.ply", "out.ply", max_radius=0.3, attributes=["confidence"], tiling=tiling, **settings
    )
    written = pcloud.read("out.ply")
    fit = pcloud.fit_surface(cloud, max_radius=0.3, **settings)
    assert_array_equal(written.points, cloud.points)
    assert_array_equal(written.attributes["row"], cloud.attributes["row"], strict=True)
    same = ~(np.abs(written.normals - fit.normals).max(axis=1) > 1e-6)
    assert np.sum(~same) <= 10 * (shape is in_steps)  # Rounding settles exact ties there. A seam has hundreds.
    assert_normals(written.normals[same], fit.normals[same])
    assert_allclose(written.attributes["confidence"][same], fit.confidence[same], atol=3e-5)
    assert (result.points, result.tiles, result.counts[0]) == (20_000, 8, np.isnan(fit.radius).sum())
    assert sorted(os.listdir()) == ["in.ply", "out.ply"]


@pytest.mark.parametrize("settings", [{"viewpoint": [0, 0, 0]}, {"orient": "up"}], ids=str)
def test_missing_returns_get_no_normal_in_tiles(settings, tiling, rng):
    points = hills(rng.uniform(-2, 2, (9000, 2))) - np.array([0, 0, 0.3])
    points[::10] = 0
    pcloud.write("in.ply", points)
    assert tiled.estimate_normals("in.ply", "out.ply", max_radius=0.6, tiling=tiling, **settings).counts == (900, 8100)
    assert_normals(pcloud.read("out.ply").normals, pcloud.estimate_normals(points, max_radius=0.6, **settings))


@pytest.mark.parametrize("target", ["joined.laz", "folder"])
def test_two_files_have_no_seam_between_them(target, tiling, rng):
    points = np.round(hills(rng.uniform(-2, 2, (12_000, 2))) + UTM, 3)
    halves = [points[points[:, 0] < UTM[0]], points[points[:, 0] >= UTM[0]]]
    Path("in").mkdir()
    for name, half in zip("ab", halves, strict=True):
        pcloud.write(
            f"in/{name}.las", PointCloud(half, attributes={"intensity": np.arange(len(half), dtype=np.uint16)})
        )
    tiled.estimate_normals("in", target, orient="up", max_radius=0.3, tiling=tiling)
    parts = [pcloud.read(path) for path in ([target] if "." in target else ["folder/a.las", "folder/b.las"])]
    whole = np.vstack([pcloud.read(f"in/{name}.las").points for name in "ab"])
    assert_allclose(np.vstack([part.points for part in parts]), whole, rtol=1e-15)
    assert_normals(
        np.vstack([part.normals for part in parts]), pcloud.estimate_normals(whole, orient="up", max_radius=0.3)
    )
    assert parts[-1].attributes["intensity"][-1] == len(halves[1]) - 1
    assert "." in target or np.array_equal(laspy.read("folder/b.las").X, laspy.read("in/b.las").X)


@pytest.mark.parametrize("method", ["cone", "pca"])
def test_outward_holds_across_tiles_with_an_estimated_radius(method, tiling, rng):
    (ring, ring_normals), ball = torus(16_000, rng), sphere(6000, rng)
    pcloud.write("in.ply", np.vstack([ring, 0.7 * ball + 3]))
    result = tiled.estimate_normals("in.ply", "out.ply", method=method, tiling=tiling)
    assert np.sum(pcloud.read("out.ply").normals * np.vstack([ring_normals, ball]), axis=1).min() > 0.9
    assert f"max radius of {result.max_radius:g}" in tiling.report.call_args[0][0]


@pytest.mark.parametrize(
    "name",
    [
        "a room with normals",
        "a ball with random normals",
        "a sweep with random normals",
        "a panorama",
        "an exact wall as an image",
        "a moved sweep",
        "a yard",
        "a steep valley",
        "a box",
        "strays far",
    ],
)
def test_auto_chooses_in_tiles_as_in_memory(name, command, client, rng):
    scene, evidence = SCENES[name]
    cloud, truth = scene(rng)
    pcloud.write("in.pcd", cloud)
    words = "--tile-points", 3000, "--scheduler", client.scheduler.address, "--quality", "fast", "--json"
    assert json.loads(command("normals", "in.pcd", "-o", "out.ply", *words)[1])["evidence"] == evidence
    assert share_right(pcloud.read("out.ply").normals, truth) > 0.98


@pytest.mark.parametrize("survey", [surveys.fragment, surveys.merged_room, surveys.town])
def test_tiles_give_the_signs_and_confidences_of_memory(survey, tiling, rng):
    pcloud.write("in.ply", points := survey(rng)[0])
    radius = tiled.estimate_normals("in.ply", "out.ply", attributes=["side_confidence"], tiling=tiling).max_radius
    written, fit = pcloud.read("out.ply"), pcloud.fit_surface(points, max_radius=radius)
    assert np.mean(np.sum(written.normals * fit.normals, axis=1) < 0) < 0.001
    assert np.nanmedian(np.abs(written.attributes["side_confidence"] - fit.side_confidence)) < 0.005


def test_a_guess_is_told_in_tiles(command, client, tiling, rng):
    pcloud.write("wall.ply", rng.uniform([50, 30, 0], [52, 30.001, 2], (7000, 3)))
    with pytest.warns(pcloud.SideWarning):
        tiled.estimate_normals("wall.ply", "out.ply", tiling=tiling)
    with pytest.warns(pcloud.SideWarning, match="reference"):
        tiled.deviation("wall.ply", "wall.ply", "out.ply", tiling=tiling)
    words = "--tile-points", 3000, "--scheduler", client.scheduler.address
    assert "guess" in command("compare", "wall.ply", "wall.ply", *words)[2][-1]
    assert "guess" not in str(command("normals", "wall.ply", "-o", "out.ply", "--up", "y", "--flip", *words))
    assert (pcloud.read("out.ply").normals[:, 1] < 0).all()


def test_inward_thin_walls_directions_and_trajectories_in_tiles(tiling, rng):
    (room, outward), (plate, faces) = box_surface(12_000, rng, (6, 4, 2.5)), box_surface(20_000, rng, (0.8, 0.8, 0.02))
    path = np.column_stack([np.linspace(-2, 2, 9), np.zeros((9, 2)), np.arange(9)])
    for points, settings, truth in (
        (room, {"orient": "inward"}, -outward),
        (room, {"trajectory": path}, -outward),
        (room, {"direction": [1, 1, -1]}, np.abs(outward) * [1, 1, -1]),
        (rng.normal(plate, 0.003), {"orient": "outward"}, faces),
    ):
        pcloud.write("in.ply", PointCloud(points, attributes={"time": rng.uniform(0, 8, len(points))}))
        tiled.estimate_normals("in.ply", "out.ply", tiling=tiling, **settings)
        assert share_right(pcloud.read("out.ply").normals, truth) > 0.95


@pytest.fixture
def survey(tiling, rng):
    """Runs on a sample, doing something once two tiles are finished. ``expected`` is the undisturbed output."""
    pcloud.write("in.ply", torus(20_000, rng)[0])

    def run(midway=None, radius=0.2):
        def listen(label, done, total):
            if midway and (label, done) == ("Fitting tiles", 2):
                midway()

        token = progress_listener.set(listen)
        try:
            tiled.estimate_normals("in.ply", "out.ply", max_radius=radius, tiling=tiling)
        finally:
            progress_listener.reset(token)
        return Path("out.ply").read_bytes()

    run.expected = run()
    os.remove("out.ply")
    return run


def interrupt():
    raise KeyboardInterrupt


def test_a_killed_worker_changes_nothing(survey, client):
    victim = next(iter(client.run(os.getpid).values()))
    assert survey(lambda: os.kill(victim, signal.SIGKILL)) == survey.expected
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


@pytest.mark.parametrize("change", [None, "options", "input"])
def test_a_stopped_run_resumes_unless_something_changed(survey, tiling, client, change):
    with pytest.raises(KeyboardInterrupt):
        survey(interrupt, 0.3 if change == "options" else 0.2)
    client.gather(
        [client.submit(os.getpid, workers=[name], pure=False) for name in client.nthreads()]
    )  # Let them finish.
    assert not Path("out.ply").exists()
    if change == "input":
        os.utime("in.ply", (0, 0))
    assert survey() == survey.expected
    assert ("starts over" if change else "resuming after") in tiling.report.call_args[0][0]
    assert sorted(os.listdir()) == ["in.ply", "out.ply"]


def test_a_full_disk_is_reported_and_leaves_no_output(survey, monkeypatch):
    with (
        mock.patch.object(shutil, "disk_usage", return_value=mock.Mock(free=1000)),
        pytest.raises(OSError, match="is needed"),
    ):
        survey()
    assert os.listdir() == ["in.ply"]
    full = OSError(errno.ENOSPC, "No space left on device")
    with mock.patch.object(output, "close_durably", side_effect=full), pytest.raises(OSError, match="No space left"):
        survey()
    assert sorted(os.listdir()) == [".out.ply.tiles", "in.ply"]
    assert survey() == survey.expected


def test_a_scheduler_that_does_not_answer(command):
    pcloud.write("in.ply", np.eye(3))
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        closed.bind(("127.0.0.1", 0))
        status, _, err = command(
            "normals", "in.ply", "-o", "out.ply", "--scheduler", f"127.0.0.1:{closed.getsockname()[1]}"
        )
    assert (status, len(err), os.listdir()) == (1, 1, ["in.ply"])
    assert "does not answer" in err[0]


def test_a_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    listening = [one.laddr.ip for process in processes for one in process.net_connections() if one.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}


def test_a_file_too_large_for_memory_goes_to_tiles_or_names_the_extra(command, monkeypatch, rng):
    pcloud.write("in.ply", points := sphere(9000, rng))
    monkeypatch.setattr("pcloud.cli.tiling.memory_limit", lambda: 1 << 20)
    with mock.patch.dict(sys.modules, distributed=None):
        assert 'pip install "dask[distributed]"' in command("normals", "in.ply", "-o", "out.las")[2][0]
    status, out, err = command("normals", "in.ply", "-o", "out.las", "--workers", 1)
    assert (status, "in tiles" in err[0], "9,000 normals" in out) == (0, True, True)
    assert np.sum(pcloud.read("out.las").normals * points, axis=1).min() > 0.99


def test_dimension_and_extent_from_the_command(command, client, rng):
    Path("in").mkdir()
    pcloud.write("in/a.ply", rng.random((9000, 3)) * [3, 3, 0])
    pcloud.write("in/b.ply", rng.random((3000, 3)) + np.array([0, 0, 3]))
    remote = "--scheduler", client.scheduler.address
    _, out, err = command("dimension", "in", "-o", "out.ply", "--tile-points", 4000, "--json", *remote)
    assert "its 2 files are taken as adjoining tiles" in err[0]
    facts = json.loads(out)
    labels = pcloud.read("out.ply").attributes["dimension"]
    assert (facts["dimension"], np.mean(labels == np.repeat([2, 3], [9000, 3000])) > 0.97) == (2, True)
    facts = json.loads(command("extent", "in", "--json", *remote)[1])
    whole = pcloud.read("out.ply")
    assert facts["count"] == 12_000
    assert facts["diameter_bounds"][0] <= pcloud.diameter(whole).distance <= facts["diameter_bounds"][1]


def test_what_tiles_would_lose_is_refused(command):
    pcloud.write("mesh.ply", PointCloud(np.eye(3), faces=[[0, 1, 2]]))
    pcloud.write("in.ply", np.eye(3))
    assert "lose its faces" in command("normals", "mesh.ply", "-o", "out.ply", "--tile-points", 9)[2][0]
    assert "only as PLY" in command("normals", "in.ply", "-o", "out.csv", "--tile-points", 9)[2][0]
    assert "at least" in command("normals", "in.ply", "-o", "out.ply", "--memory", "100MB")[2][0]


def test_tiles_have_the_cell_means_of_the_whole(tiling, rng):
    points = rng.uniform(0, [400, 60, 0], (24_000, 3))
    points[:, 2] = rng.normal(4 * np.sin(points[:, 0] / 15), 0.3)
    pcloud.write("in.ply", points := points + UTM)
    tiled.estimate_normals("in.ply", "out.ply", max_radius=60, orient="up", tiling=tiling)
    fit = pcloud.fit_surface(points, max_radius=60, orient="up")
    assert np.median(fit.radius) > 6  # The points' own fits are half as wide.
    assert_normals(pcloud.read("out.ply").normals, fit.normals)
