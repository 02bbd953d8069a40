"""A side is right, or the user is told that it is a guess."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import pcloud
from pcloud import PointCloud, SideWarning, estimate_normals, fit_surface
from pcloud.normals.weights import SHIPPED
from pcloud.signs import votes
from pcloud.signs.pooling import add_votes
from pcloud.signs.probes import Probes
from pcloud.signs.propagation import BENT, Votes
from pcloud.signs.scene_graph import build_graph, place_nodes
from pcloud.signs.shape_network import shape_log_odds
from tests.signs import surveys
from tests.signs.scenes import share_right
from tests.support import TILT, UTM, box_surface, grid, sphere, torus


def judged(cloud, truth, **options):
    """The share of right signs, and whether they were called a guess."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        normals = estimate_normals(cloud, **options)
    return share_right(normals.reshape(-1, 3), truth), any(one.category is SideWarning for one in caught)


def lone_wall(rng):
    return np.column_stack([rng.uniform(50, 52, 3000), rng.normal(30, 0.002, 3000), rng.uniform(0, 2, 3000)])


def hills(rng):
    x, y = rng.uniform(0, 9, (2, 5000))
    return np.column_stack([x, y, 0.4 * np.sin(x) * np.cos(y)])


SURVEYS = surveys.fragment, surveys.merged_room, surveys.nodding_scan, surveys.tunnel, surveys.underside, surveys.town


@pytest.mark.parametrize("survey", [*SURVEYS, surveys.stems])
def test_a_survey_faces_the_air_and_is_no_guess(survey, rng):
    share, is_told = judged(*survey(rng))
    assert (share > 0.95, is_told) == (True, False)


@pytest.mark.parametrize("pose", ["y up", "upside down", "at random"])
@pytest.mark.parametrize("survey", [*SURVEYS, surveys.stems, surveys.depth_frame])
def test_its_shape_tells_in_any_pose(survey, pose, rng):
    least = 0.89 if survey is surveys.fragment else 0.93  # On some seeds a tenth of a fragment faces the wrong way.
    assert judged(*surveys.posed(*survey(rng), pose, rng))[0] > least


@pytest.mark.parametrize("change", ["millimetres", "tilted", "lens", "thinned", "voxels", "inches"])
def test_a_depth_frame_faces_its_camera_off_its_grid(change, rng):
    points, truth = surveys.depth_frame(rng, lens=0.03 * (change == "lens"))
    tilt, rows = Rotation.from_rotvec(0.035 * sphere(1, rng)[0]).apply, rng.random(len(points)) < 0.3
    changes = {
        "millimetres": (points.round(3), truth),
        "tilted": (tilt(points), tilt(truth)),
        "thinned": (points[rows], truth[rows]),
        "voxels": surveys.in_voxels(points, truth, 0.05),
        "inches": (points / 0.0254, truth),
    }
    share, is_told = judged(*changes.get(change, (points, truth)))
    assert (share > 0.96, is_told) == (True, False)


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_grid_of_a_moved_image_shows_its_camera(mirrored, command, rng):
    """The outside of a corner, which by shape alone could be a room's inside."""
    rays = (grid(80, 60) - [39.5, 29.5, -90]) / 90
    truth = np.column_stack([np.sign(rays[:, 0]), 0 * rays[:, 0], -np.ones(len(rays))])
    points, truth = surveys.posed(rays * (-2 / np.sum(rays * truth, axis=1))[:, None], truth, "at random", rng)
    points, truth = (table.reshape(60, 80, 3)[:, :: -1 if mirrored else 1] for table in (points, truth))
    pcloud.write("in.pcd", PointCloud(points.round(3)))
    assert json.loads(command("normals", "in.pcd", "-o", "out.ply", "--json")[1])["evidence"] == "grid"
    assert share_right(pcloud.read("out.ply").normals, truth.reshape(-1, 3)) > 0.99


@pytest.mark.parametrize("place", [[0, 0, 0], [-20, -15, 60], UTM])
def test_a_raster_of_heights_has_no_camera(place):
    points = grid(40, 30)
    points[:, 2] = np.sin(points[:, 0] / 5) * np.cos(points[:, 1] / 4)
    assert (estimate_normals((points + place).reshape(30, 40, 3), up=[0, 0, 1])[..., 2] > 0).all()


@pytest.mark.parametrize("thickness", [0.003, 0.011])
@pytest.mark.parametrize("degrees", [0, 2, 45, 90])
def test_the_faces_of_a_thin_plate_face_apart_at_any_tilt(degrees, thickness, rng):
    points, truth = map(
        Rotation.from_euler("x", degrees, degrees=True).apply, box_surface(20_000, rng, (1, 0.6, thickness))
    )
    share, is_told = judged(rng.normal(points + 2, thickness / 20 * (thickness < 0.01)), truth)
    assert (share > 0.95, is_told) == (True, False)


@pytest.mark.parametrize("spacings", [0.75, 1.5, 3])
@pytest.mark.parametrize("shape", ["pipe", "ball", "bowl", "dish"])
def test_the_faces_of_a_thin_curved_wall_face_apart(shape, spacings, rng):
    round_, faces = sphere(30_000, rng), rng.choice([-1, 1], (30_000, 1))
    outward = round_ * [1, 1, shape != "pipe"]
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    points = outward * (1 + 0.0145 * spacings * faces) + round_ * [0, 0, shape == "pipe"]
    rows = round_[:, 2] < {"bowl": 0, "dish": -0.5}.get(shape, 1)
    assert judged(rng.normal(points, 0.001)[rows] @ TILT.T + 7, (faces * outward)[rows] @ TILT.T)[0] > 0.9


@pytest.mark.parametrize(("count", "noise"), [(12_000, 0.001), (30_000, 0.003)])
@pytest.mark.parametrize("gap", [0.036, 0.044, 0.058])
def test_loose_pieces_of_a_thin_walls_face_follow_the_wall(gap, count, noise, rng):
    outward, faces = sphere(count, rng), rng.choice([-1, 1], (count, 1))
    points = rng.normal(outward * (1 + gap / 2 * faces), noise)
    assert judged(points + 7, faces * outward)[0] > 0.97


@pytest.mark.parametrize("along", [0.001, 0.002])
def test_spots_that_were_recorded_many_times_face_as_their_plane_does(along, rng):
    plane = rng.normal(rng.uniform(-1, 1, (10_000, 3)) * [1, 1, 0], 0.001)
    spots = rng.normal(plane[:20].repeat(100, axis=0), [0.0003, 0.0003, along])
    normals = estimate_normals(np.vstack([plane, spots]) @ TILT.T + 7, up=TILT[:, 2])
    assert np.mean(normals[10_000:] @ TILT[:, 2] < 0) < 0.12


def test_a_thin_plate_whose_faces_form_two_unequal_sheets_faces_outward():
    """With these points, one sheet grows around the rim and the other holds a part of both faces."""
    plate, turn = trimesh.creation.box([1, 0.6, 0.008]), Rotation.from_euler("x", 60, degrees=True)
    points, faces = trimesh.sample.sample_surface(plate, 40_000, seed=0)
    assert judged(turn.apply(points) + 2, turn.apply(plate.face_normals[faces].copy()))[0] > 0.95


def test_stems_that_are_thinner_than_the_nodes_are_apart_face_outward(rng):
    around, feet = np.column_stack([sphere(24_000, rng, 2), np.zeros(24_000)]), grid(4, 3, 9)[np.arange(24_000) % 12]
    stems = feet + 0.15 * around + np.outer(rng.uniform(1, 7, 24_000), [0, 0, 1])
    is_seen = around[:, 0] > -0.3
    points = np.vstack([stems[is_seen], rng.uniform([-9, -9, 0], [36, 27, 0], (9000, 3))])
    assert judged(rng.normal(points, 0.003) + UTM, around[is_seen]) == (pytest.approx(1, abs=0.03), False)


def test_a_fin_that_the_noise_hides_is_told(rng):
    """Its two faces become one sheet, so half of its points are wrong whichever side that takes."""
    (block, outward), (fin, faces) = box_surface(3000, rng, (1, 1, 0.6)), box_surface(1500, rng, (1, 1, 0.01))
    share, is_told = judged(
        rng.normal(np.vstack([block, fin + np.array([1, 0, 0])]), 0.02) + 50, np.vstack([outward, faces])
    )
    assert is_told or share > 0.85


def test_a_survey_that_was_flown_twice_is_no_thin_plate(rng):
    points = rng.uniform([0, 0, 0], [100, 60, 0], (20_000, 3)) + np.outer(rng.integers(2, size=20_000), [0, 0, 0.6])
    assert np.mean(estimate_normals(rng.normal(points, 0.05) + UTM)[:, 2] > 0) > 0.99


def test_noisy_ground_that_voxels_split_in_two_is_no_thin_plate(rng):
    points = rng.normal(rng.uniform([40, 40, 0], [50, 48, 0], (200_000, 3)), [0, 0, 0.01])
    assert judged(*surveys.in_voxels(points, np.tile([0, 0, 1], (len(points), 1)), 0.1)) == (1, False)


@pytest.mark.filterwarnings("ignore::pcloud.SideWarning")  # The steepest may be a wall.
@pytest.mark.parametrize("degrees", [0, 2])
@pytest.mark.parametrize(("slope", "step"), [((0.3, 0.1), 0.2), ((0.3, 0.1), 1.896), ((0.5, 0), 1), ((1, 0.5), 0.4)])
def test_a_sloping_raster_with_rounded_heights_is_no_thin_plate(slope, step, degrees):
    points = grid(120)
    points[:, 2] = step * np.round(points[:, :2] @ slope / step + 0.01)
    normals = estimate_normals(Rotation.from_euler("x", degrees, degrees=True).apply(points), orient="outward")
    assert np.mean(normals[:, 2] > 0) > 0.99


def test_every_function_that_uses_a_guessed_side_says_so(rng):
    wall = lone_wall(rng)
    for call in (
        estimate_normals,
        fit_surface,
        lambda cloud, **side: estimate_normals(cloud, at=wall[:9], **side),
        lambda cloud, **side: pcloud.orient_normals(cloud, np.tile([0, 1, 0], (3000, 1)), **side),
        lambda cloud, **side: pcloud.deviation(wall[:9], cloud, **side),
    ):
        with pytest.warns(SideWarning, match="guess.*viewpoint=") as caught:
            call(wall)
        assert [one.filename for one in caught] == [__file__]
        call(wall, direction=[0, 1, 0])
    estimate_normals(wall, orient="none")


def test_a_mesh_of_a_guessed_side_says_so(open3d, command, rng):
    with pytest.warns(SideWarning):
        pcloud.reconstruct(wall := lone_wall(rng), depth=4)
    pcloud.write("wall.ply", wall)
    assert "guess" in command("mesh", "wall.ply", "-o", "a.ply", "--depth", 4)[2][-1]
    assert command("mesh", "wall.ply", "-o", "a.ply", "--depth", 4, "--up", "y", "--flip")[2] == []
    assert pcloud.read("a.ply").to_trimesh().face_normals[:, 1].mean() < -0.9


@pytest.mark.parametrize(
    ("options", "side"),
    [(["--direction", "0,-1,0"], -1), (["--up", "-y"], -1), (["--up", 0, 2, 0], 1), (["--up", "y", "--flip"], -1)],
)
def test_commands_take_the_same_options(options, side, command, rng):
    pcloud.write("wall.ply", wall := lone_wall(rng))
    pcloud.write("before.ply", wall[:99] + np.array([0, 0.1, 0]))
    assert command("normals", "wall.ply", "-o", "out.ply", *options)[::2] == (0, [])
    assert (side * pcloud.read("out.ply").normals[:, 1] > 0).all()
    _, out, err = command("compare", "before.ply", "wall.ply", "--json", *options)
    assert (json.loads(out)["mean"], err) == (pytest.approx(0.1 * side, abs=0.005), [])
    assert command("view", "wall.ply", "-o", "out.png", "--color", "shading", *options)[::2] == (0, [])


def test_commands_call_a_guess_one(command, rng):
    pcloud.write("wall.ply", lone_wall(rng))
    for words in (["normals", "wall.ply", "-o", "out.ply", "--confidence"], ["compare", "wall.ply", "wall.ply"]):
        status, out, (warning,) = command(*words, "--json")
        assert (status, json.loads(out)["side_is_guess"], json.loads(out)["side_confidence"] < 0.7) == (0, True, True)
        assert all(word in warning for word in ("guess", "--viewpoint", "--direction", "--up", "--flip"))
    assert pcloud.read("out.ply").attributes["side_confidence"].max() < 0.7


def test_a_stored_guess_stays_one_until_it_is_settled(command, rng):
    pcloud.write("wall.ply", lone_wall(rng))
    command("normals", "wall.ply", "-o", "guessed.ply", "--confidence", "--flip")
    assert "guess" in command("normals", "guessed.ply", "-o", "again.ply")[2][0]
    assert_allclose(pcloud.read("again.ply").normals, pcloud.read("guessed.ply").normals)
    assert command("normals", "guessed.ply", "-o", "settled.ply", "--up", "y")[2] == []
    settled = pcloud.read("settled.ply")
    assert (estimate_normals(settled)[:, 1] > 0).all()
    with pytest.warns(pcloud.PcloudWarning, match="own normals chose the side"):
        estimate_normals(settled, up="-y")


def test_an_overhanging_face_in_survey_coordinates_is_not_taken_for_ground(rng):
    turn = Rotation.from_euler("x", 115, degrees=True)
    share, is_told = judged(turn.apply(hills(rng)) + UTM, np.tile(turn.apply([0, 0, 1]), (5000, 1)))
    assert is_told or share > 0.9


def test_inward_settles_an_open_vault(rng):
    turns = rng.uniform(0, np.pi, 5000)
    around = np.column_stack([0 * turns, np.cos(turns), np.sin(turns)])
    assert judged(3 * around + np.outer(rng.uniform(0, 20, 5000), [1, 0, 0]), -around, orient="inward") == (1, False)


def test_flip_turns_every_normal(command, rng):
    pcloud.write("ball.ply", sphere(500, rng))
    pcloud.write("mesh.ply", PointCloud(np.eye(3), faces=[[0, 1, 2]]))
    for name, options in (("ball", []), ("ball", ["--orient", "up"]), ("mesh", []), ("mesh", ["--viewpoint", "0,0,0"])):
        command("normals", f"{name}.ply", "-o", "a.ply", *options)
        assert "then flipped" in command("normals", f"{name}.ply", "-o", "b.ply", "--flip", *options)[1]
        assert_array_equal(pcloud.read("b.ply").normals, -pcloud.read("a.ply").normals)
    assert json.loads(command("compare", "ball.ply", "mesh.ply", "--flip", "--json")[1])["mean"] > 0.2


@pytest.mark.parametrize("orient", ["auto", "up", "outward", "inward"])
def test_bare_ground_faces_the_given_up(orient, rng):
    turn = Rotation.from_quat(rng.normal(size=4))
    normals = estimate_normals(turn.apply(hills(rng) + 900), orient=orient, up=(up := turn.apply([0, 0, 3])))
    assert (normals @ up > 0).all()


@pytest.mark.parametrize("orient", ["auto", "up"])
def test_up_is_y_in_gltf(orient, command, rng):
    pcloud.write("in.glb", np.float32(hills(rng)[:, [0, 2, 1]]))
    assert (estimate_normals(pcloud.read("in.glb"), orient=orient)[:, 1] > 0).all()
    assert (estimate_normals(pcloud.read("in.glb"), orient=orient, up="-y")[:, 1] < 0).all()


def test_the_scan_of_an_object_has_no_sky(command, rng):
    points, truth = torus(20_000, rng)
    pcloud.write("in.ply", points[truth[:, 2] > 0.2] + 4)
    assert json.loads(command("normals", "in.ply", "-o", "out.ply", "--json")[1])["all_evidence"] == ["shape"]


def test_side_confidence_is_beside_the_four_fields(rng):
    points = np.vstack([sphere(2000, rng), np.full((1, 3), np.nan)])
    fit = fit_surface(points)
    assert (len(fit), fit.side_confidence[:-1].min() > 0.9, np.isnan(fit.side_confidence[-1])) == (4, True, True)
    for copy in (pickle.loads(pickle.dumps(fit)), fit._replace(radius=None)):
        assert_array_equal(copy.side_confidence, fit.side_confidence)
    assert np.median(fit_surface(points, at=points[:15]).side_confidence) > 0.9
    assert (fit_surface(points[:-1], viewpoint=[0, 0, 0]).side_confidence == 1).all()
    assert (fit_surface(points[:-1], orient="none").side_confidence == 0).all()
    assert fit_surface(grid(8, 6).reshape(6, 8, 3), up=[0, 0, 1]).side_confidence.shape == (6, 8)


def test_sides_depend_on_no_unit_order_or_workers(rng):
    points = surveys.merged_room(rng)[0] + 900
    fit, rows = fit_surface(points), rng.permutation(len(points))
    assert_array_equal(fit_surface(points, workers=1).side_confidence, fit.side_confidence)
    other = fit_surface(points[rows] * 1000 + 7e5)
    assert np.mean(np.sum(other.normals * fit.normals[rows], axis=1) > 0) > 0.999
    assert np.median(np.abs(other.side_confidence - fit.side_confidence[rows])) < 1e-3


def test_the_shape_network_turns_with_each_normal(rng):
    (points, normals), signs = torus(300, rng), rng.choice([-1, 1], 300)
    probes = Probes(np.arange(300.0), points, normals, rng.uniform(1, 2, 300), rng.random(300), np.zeros(300, np.int32))
    first, second = (
        shape_log_odds(build_graph(place_nodes(one)), votes.shipped_layers())
        for one in (probes, probes._replace(normals=normals * signs[:, None]))
    )
    assert_allclose(second, first * signs, atol=1e-3)
    assert SHIPPED.stat().st_size + votes.SHIPPED.stat().st_size < 400_000


def test_a_link_carries_a_side_but_does_not_overrule_stronger_evidence():
    """Two sure sheets that a weak link sets against each other, and one without evidence behind a fair link."""
    links = Votes(np.array([[0, 1], [1, 2]], np.int32), np.array([-0.5, -3], np.float32), np.full(2, BENT, np.int8))
    weights = np.array([99, 99, 0.3])
    evidence = [votes.Vote(weights * one, weights) for one in ([2, 3, 0], [3, 2, 0])]
    log_odds = add_votes(evidence, links, np.ones(3))
    assert_allclose(log_odds[:2], 5, atol=0.05)
    assert -4 < log_odds[2] < -0.5


@pytest.mark.parametrize("header", ["time,x,y,z", ""])
@pytest.mark.parametrize("row", [0, 70, -1])
@pytest.mark.parametrize(
    "bad", ["#VALUE!,0.5,-2.0,1.5", "111.5,n/a,-2.0,1.5", ",0.5,-2.0,1.5", "111.5,0.5,-2.0", "111.5,0,5,-2.0,1.5"]
)
def test_a_bad_cell_in_a_trajectory_costs_only_its_row(header, row, bad, command):
    """The wall was seen from y = 5. The way back passes nearer, behind it."""
    wall = grid(30, 15, 0.2)[:, [0, 2, 1]]
    pcloud.write("wall.ply", PointCloud(wall, attributes={"gps_time": 100 + wall[:, 0]}))
    steps = np.arange(61) / 10
    rows = [f"{100 + one:.1f},{one},5.0,1.5" for one in steps] + [f"{110 + one:.1f},{one},-2.0,1.5" for one in steps]
    rows[row] = bad
    Path("path.csv").write_text("\n".join([header, *rows]).strip() + "\n")
    status, _, err = command("normals", "wall.ply", "-o", "out.ply", "--trajectory", "path.csv")
    assert (status, (pcloud.read("out.ply").normals[:, 1] > 0).all()) == (0, True)
    assert (row == 0 and not header) or "1 of the trajectory's 122 rows" in err[0]  # Else it may pass for a title.


def test_times_that_were_read_as_text_still_count():
    times = np.array(["1", "2", "oops", "11", "12"])
    path = PointCloud([[0, 0, 9], [1, 0, 9], [2, 0, 0], [1, 0, -1], [0, 0, -1]], attributes={"time": times})
    with pytest.warns(pcloud.PcloudWarning, match="row 3 of"):
        normals = estimate_normals(PointCloud(grid(4), attributes={"time": np.full(16, 1.5)}), trajectory=path)
    assert (normals[:, 2] == 1).all()


@pytest.mark.parametrize("radius", [0.2, 0.3, 0.5])
@pytest.mark.parametrize("gap", [0.05, 0.1, 0.2, 0.3])
def test_a_dense_object_just_above_sparse_ground_keeps_its_own_side(gap, radius, rng):
    ball, ground = sphere(5000, rng), rng.normal(rng.uniform(-5, 5, (1000, 3)) * [1, 1, 0], 0.01)
    points = np.vstack([radius * ball + [0, 0, radius + gap], ground]) + 30
    normals = estimate_normals(points @ TILT.T, up=TILT[:, 2]) @ TILT
    assert (np.sum(normals[:5000] * ball, axis=1) > 0).mean() > 0.99


def test_a_dense_object_on_sparse_ground_through_the_origin_shows_no_scanner(rng):
    ball, ground = sphere(20_000, rng), rng.normal(rng.uniform(20, 40, (4000, 3)) * [1, 1, 0], 0.01)
    normals = estimate_normals(np.vstack([0.3 * ball + [30, 30, 0.5], ground]), up=[0, 0, 1])
    assert (np.sum(normals[:20_000] * ball, axis=1) > 0).mean() > 0.99
    assert (normals[20_000:, 2] > 0).mean() > 0.99
