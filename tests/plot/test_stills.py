import io
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import trimesh
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import pcloud
from pcloud import PointCloud, plot
from pcloud.plot.camera import Camera, aim_camera
from pcloud.plot.faces import rasterise
from pcloud.plot.palettes import label_colors
from tests.support import UTM, sphere

LABELS = label_colors(np.arange(2))


def test_a_nearer_face_hides_a_farther_one_in_any_order():
    seen = np.array([[0, 0, 0], [4, 0, 0], [0, 4, 0], [0, 0, 1], [2, 0, 1], [0, 2, 1], [np.nan] * 3])
    for faces, near in (([[0, 1, 2], [3, 4, 5], [0, 1, 6]], 1), ([[3, 5, 4], [0, 1, 2], [0, 0, 1]], 0)):
        shown = rasterise(seen, np.array(faces)).faces
        shares = [np.mean(shown == face) for face in (near, 1 - near, -1)]
        assert shares == pytest.approx([1 / 8, 3 / 8, 1 / 2], abs=0.005)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_mesh_is_orange_only_where_its_normals_face_away(sign):
    box = trimesh.creation.box()
    image = plot.shaded(box, sign * box.vertex_normals, ax=Figure().subplots()).images[0].get_array()
    red, _, blue, _ = image[image[..., 3] > 0].T
    assert np.mean(red > blue) == pytest.approx(float(sign < 0), abs=0.01)


def axes():
    return Figure().subplots()


def test_normals_are_the_clouds_own_unless_given(rng):
    points = sphere(500, rng)
    own, given = plot.normals(PointCloud(points, points), ax=axes()), plot.normals(points, points, ax=axes())
    assert_array_equal(own.collections[0].get_facecolors(), given.collections[0].get_facecolors())
    with pytest.raises(ValueError, match="no normals of its own"):
        plot.shaded(points, ax=axes())


@pytest.mark.parametrize(("camera", "top"), [("top", 1), ([0, 0, -5], 0), ("0,0,-1", 0)])
def test_values_on_a_mesh_show_only_the_side_that_the_camera_sees(camera, top):
    box = trimesh.creation.box()
    image = plot.values(box, (box.vertices[:, 2] > 0).astype(int), camera=camera, ax=axes()).images[0].get_array()
    shown = image[image[..., 3] > 0][:, :3]
    assert_allclose(shown / shown[:, :1], np.tile(LABELS[top] / LABELS[top, 0], (len(shown), 1)))


@pytest.mark.parametrize(("far", "end"), [([], "neither"), ([99], "max"), ([-99], "min"), ([-99, 99], "both")])
def test_a_colour_bar_is_pointed_where_it_clips(far, end, rng):
    numbers = np.append(rng.random(2000), far)
    with mock.patch.object(Figure, "colorbar") as bar:
        plot.values(rng.random((len(numbers), 3)), numbers, ax=axes())
    assert bar.call_args.kwargs["extend"] == end


def test_strays_and_units_do_not_turn_the_usual_view(rng):
    points = sphere(5000, rng) * [3, 1, 2]
    messy = np.vstack([points, rng.normal(0, 500, (200, 3)), [[np.nan] * 3]])
    for other in (messy, 1e-6 * points, points + UTM):
        assert_allclose(aim_camera(other).frame, aim_camera(points).frame, atol=1e-9)


def test_a_depth_frame_is_seen_as_its_camera_saw_it(rng):
    rays = np.column_stack([rng.uniform(-0.5, 0.5, (4000, 2)), np.ones(4000)])
    points = rays * rng.choice([2, 3], (4000, 1))
    camera = aim_camera(points)
    assert_allclose(camera.project(points)[:, :2] / camera.distance, rays[:, :2] * [1, -1], atol=0.06)
    assert (camera.facing(points, -rays) > 0.99).all()


def test_all_commands_show_a_file_from_one_side(command, rng):
    pcloud.write("in.ply", np.vstack([sphere(3000, rng) * [3, 1, 2], [[40, 40, 40]]]))
    lines = "view in.ply", "info in.ply", "clean in.ply", "normals in.ply --viewpoint 9,0,0", "emst in.ply"
    with mock.patch.object(Camera, "turn", autospec=True, side_effect=Camera.turn) as turned:
        assert [command(*line.split(), "--plot", "out.png")[0] for line in lines] == [0] * 5
        assert len({call.args[0].frame.tobytes() for call in turned.call_args_list}) == 1
        assert command("view", "in.ply", "-o", "out.png", "--camera", -1, 0, 0)[0] == 0
        assert turned.call_args.args[0].frame[2].tolist() == [-1, 0, 0]
    assert "--camera must be top" in command("view", "in.ply", "-o", "out.png", "--camera", "0,0,0")[2][0]


def test_a_name_is_not_taken_for_a_formula(command):
    Path("in.csv").write_text("x,y,z,$\\cost$,kind\n0,0,0,1.5,$\\a$\n1,0,0,2,_b\n0,1,1,3,c\n")
    assert [command("view", "in.csv", "--color", name, "-o", "a.png")[0] for name in (r"$\cost$", "kind")] == [0, 0]


def test_a_few_labelled_points_are_drawn_over_the_rest(rng):
    points = np.vstack([[0, 0, 0], sphere(3000, rng)])
    dots = plot.values(points, np.append(1, np.full(3000, -1)), ax=axes()).collections[0]
    assert_allclose(dots.get_facecolors()[-1, :3], LABELS[1])


def test_the_largest_floats_break_no_scale(rng):
    numbers = np.where(np.arange(100) < 20, rng.choice([-1, 1], 100) * np.finfo(float).max, 1.0)
    cloud = PointCloud(rng.random((100, 3)), attributes={"deviation": numbers, "other": numbers})
    plot.values(cloud, numbers, ax=axes()).figure.savefig(io.BytesIO())
    assert "1e+150" in plot.interactive(cloud, tolerance=2).html
