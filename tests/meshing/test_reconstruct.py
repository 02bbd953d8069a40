import json
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import trimesh

import pcloud
from pcloud import PointCloud
from pcloud.meshing import poisson, solver
from pcloud.meshing.settling import settled
from pcloud.meshing.trimming import spread_apart
from tests.support import TILT, UTM, box_surface, grid, line_scan, sphere

pytestmark = pytest.mark.usefixtures("open3d")


def test_a_raw_line_scan_becomes_a_watertight_coloured_mesh(command, rng):
    lines = line_scan(rng)
    points = rng.permutation(np.vstack([lines, rng.uniform(-1, 1, (len(lines) // 50, 3)), np.full((99, 3), np.nan)]))
    colors = np.where(points[:, :1] > 0, [250, 0, 0], [0, 0, 250])
    pcloud.write("raw.ply", PointCloud(points + UTM, colors=colors))
    status, out, _ = command("mesh", "raw.ply", "-o", "mesh.ply", "--json", "--plot", "mesh.png")
    mesh = pcloud.read("mesh.ply")
    local = trimesh.Trimesh(mesh.points - UTM, mesh.faces)
    assert (status, local.is_watertight, local.body_count, json.loads(out)["watertight"]) == (0, True, 1, True)
    assert local.volume == pytest.approx(4 / 3 * np.pi, rel=0.02) == json.loads(out)["volume"]
    assert (mesh.colors[mesh.points[:, 0] - UTM[0] > 0.15] == [250, 0, 0]).all()


def test_a_mesh_stays_watertight_for_programs_that_weld_its_vertices():
    ball = trimesh.creation.icosphere(2)
    points = np.array(ball.vertices)
    points[ball.faces[7]] = points[ball.faces[7, 0]]
    assert not trimesh.Trimesh(points, ball.faces).is_watertight
    spread = spread_apart(PointCloud(points, faces=ball.faces), 0.3, workers=1)
    assert trimesh.Trimesh(spread.points.astype(np.float32), spread.faces).is_watertight
    moves = np.linalg.norm(spread.points - points, axis=1)
    assert (np.count_nonzero(moves), moves.max() < 0.02) == (3, True)


@pytest.mark.parametrize("lowest", [0, -0.7])
def test_what_was_not_scanned_is_trimmed_unless_it_is_to_be_closed(lowest, rng):
    points = sphere(6000, rng)
    points = points[points[:, 2] > lowest]
    trimmed = pcloud.reconstruct(points, keep_holes=True)
    with pytest.warns(pcloud.PcloudWarning, match=r"\d% of the surface is invented"):
        closed = pcloud.reconstruct(points, closed=True)
    assert pcloud.hausdorff(trimmed, points) < 0.35
    assert trimmed.to_trimesh().euler_number == 1
    assert closed.to_trimesh().is_volume


def test_bad_requests_are_named(command, rng):
    pcloud.write("raw.ply", sphere(500, rng))
    assert "cannot hold faces" in command("mesh", "raw.ply", "-o", "mesh.las")[2][0]
    assert "is an input" in command("mesh", "raw.ply", "-o", "raw.ply")[2][0]
    assert "at most 14" in command("mesh", "raw.ply", "-o", "mesh.ply", "--depth", 30)[2][0]
    with pytest.raises(pcloud.PcloudError, match="too few"):
        pcloud.reconstruct(np.outer(np.arange(50), [1, 2, 3]))


def test_specks_go_and_vertices_that_coincide_are_parted(monkeypatch, rng):
    ball, speck = trimesh.creation.icosphere(4), trimesh.creation.icosphere(1, 0.01)
    vertices = np.vstack([ball.vertices, speck.vertices + np.array([0, 0, 1.03])]) / 2
    vertices[ball.faces[7]] = vertices[ball.faces[7, 0]]
    monkeypatch.setattr(
        solver, "_ask", lambda *_: (vertices, np.vstack([ball.faces, speck.faces + len(ball.vertices)]))
    )
    mesh = pcloud.reconstruct(sphere(5000, rng))
    welded = trimesh.Trimesh(mesh.points, mesh.faces)
    assert (welded.is_watertight, len(welded.faces)) == (True, len(ball.faces))


def test_far_groups_are_solved_apart_and_floaters_are_left_out(rng):
    points = np.vstack([sphere(5000, rng), sphere(2000, rng) + 900])
    with pytest.warns(pcloud.PcloudWarning, match="points in clumps far from the rest"):
        mesh = pcloud.reconstruct(
            np.vstack([points, rng.normal([-400, 70, 40], 0.05, (40, 3))]) @ TILT, orient="outward"
        )
    assert np.abs(pcloud.deviation(points @ TILT, mesh)).max() < 0.01
    assert mesh.to_trimesh().volume == pytest.approx(8 / 3 * np.pi, rel=0.02)


def test_it_says_when_the_greatest_depth_costs_detail(monkeypatch, rng):
    monkeypatch.setattr(poisson, "_DEEPEST_CHOSEN", 4)
    with pytest.warns(pcloud.PcloudWarning, match="times too wide for the densest points; depth=6"):
        pcloud.reconstruct(sphere(6000, rng))


def test_the_hole_in_a_sheet_stays_open_and_that_in_an_object_is_filled(rng):
    sheet = rng.normal(grid(70), [0.2, 0.2, 0.05])
    mesh = pcloud.reconstruct(sheet[np.hypot(*(sheet[:, :2] - 35).T) > 7] @ TILT, direction=TILT[2])
    assert mesh.to_trimesh().euler_number == 0
    assert abs(pcloud.deviation([[35, 35, 0] @ TILT], mesh)) > 3
    ball = sphere(6000, rng)
    assert pcloud.reconstruct(ball[ball[:, 2] > -0.95]).to_trimesh().is_volume


def test_a_balloon_over_wrong_signs_is_trimmed(rng):
    points, normals = box_surface(20_000, rng, (2, 0.2, 0.1))
    middle = points.mean(axis=0)
    normals[(normals[:, 2] > 0.5) & (np.abs(points[:, 0] - middle[0]) < 0.3)] *= -1
    mesh = pcloud.reconstruct(rng.normal(points, 0.001), viewpoint=points + normals).to_trimesh()
    assert mesh.area_faces[pcloud.cloud_distance(mesh.triangles_center, points) > 0.025].sum() < 0.03 * mesh.area


@pytest.mark.filterwarnings("ignore:at depth 11")
def test_sparse_ground_is_not_shifted_by_a_dense_object(rng):
    ground = rng.normal(rng.uniform(-5, 5, (1500, 3)) * [1, 1, 0], 0.01)
    mesh = pcloud.reconstruct(np.vstack([0.3 * sphere(20_000, rng) + [0, 0, 0.5], ground]), up=[0, 0, 1])
    assert abs(np.median(pcloud.deviation(ground, mesh))) < 0.005


def test_a_closed_heap_gets_no_bare_volume_and_the_solver_stays_quiet(monkeypatch, tmp_path, rng):
    monkeypatch.chdir(tmp_path)
    points = sphere(3000, rng)
    pcloud.write("heap.ply", points[points[:, 2] > 0])
    words = [sys.executable, "-m", "pcloud", "mesh", "heap.ply", "-o", "mesh.ply", "--closed", "--depth", "3"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "% of it invented, a guessed volume" in done.stdout
    assert all(line.startswith("pcloud: ") for line in done.stderr.splitlines())


def test_ctrl_c_ends_the_solver(monkeypatch, rng):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *given, **named: started.append(start(*given, **named)) or started[-1]
    )
    points = sphere(200_000, rng)
    with solver.solver() as solve:
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            solve(solver.Problem(points, points, 11, 1.1))
    assert started[0].returncode == -signal.SIGKILL


def test_a_solver_that_dies_is_an_error(monkeypatch, rng):
    start = solver.start_python
    monkeypatch.setattr(solver, "start_python", lambda _, errors: start("raise SystemExit('no memory')", errors))
    with pytest.raises(pcloud.PcloudError, match=r"status 1 at depth \d+: no memory"):
        pcloud.reconstruct(sphere(3000, rng))


@pytest.mark.parametrize("winding", [1, -1], ids=["outward", "inward"])
def test_a_mesh_of_several_solids_settles_onto_its_points(winding, rng):
    ball = trimesh.creation.icosphere(3, radius=0.97)
    faces = np.vstack([ball.faces, ball.faces + len(ball.vertices)])[:, ::winding]
    mesh = pcloud.PointCloud(np.vstack([ball.vertices + [x, 0, 0] for x in (-2, 2)]), faces=faces)  # noqa: RUF005
    moved = settled(mesh, np.vstack([sphere(5000, rng) + np.array([x, 0, 0]) for x in (-2, 2)]), 2).points
    np.testing.assert_allclose(np.linalg.norm(np.abs(moved) - [2, 0, 0], axis=1), 1, atol=0.01)
