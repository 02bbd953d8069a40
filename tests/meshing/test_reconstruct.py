import json

import numpy as np
import pytest
import trimesh

import pcloud
from pcloud import PointCloud
from pcloud.meshing.trimming import spread_apart
from tests.support import UTM, line_scan, sphere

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
    trimmed, closed = pcloud.reconstruct(points), pcloud.reconstruct(points, closed=True)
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
