"""The page in a headless Chromium that has no network."""

import io
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import trimesh
from matplotlib.image import imread
from playwright.sync_api import sync_playwright

import pcloud
from pcloud import PointCloud, plot
from pcloud.plot.camera import aim_camera
from pcloud.plot.thinning import thin_for_display
from tests.support import UTM, grid, sphere

pytestmark = pytest.mark.slow

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
SIZE = {"width": 640, "height": 400}


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("needs Chromium")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=["--enable-unsafe-swiftshader"])


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page, and at the end checks that it had no errors and asked for nothing but itself."""
    tab, troubles = browser.new_context(viewport=SIZE, offline=True).new_page(), []
    tab.on("pageerror", lambda error: troubles.append(error))
    tab.on("request", lambda asked: asked.url.startswith(("file:", "blob:", "data:")) or troubles.append(asked.url))

    def load(page, wait=True):
        if not isinstance(page, Path):
            page.save(tmp_path / "page.html")
            page = tmp_path / "page.html"
        tab.goto(page.resolve().as_uri())
        if wait:
            painted(tab)
        return tab

    yield load
    tab.context.close()
    assert troubles == []


def painted(tab):
    tab.wait_for_function("document.body.dataset.painted")


def pixels(tab):
    """(rows, columns, 3) of the middle of the view, without the controls."""
    tab.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    hidden = "#controls, #scale { visibility: hidden }"
    return imread(io.BytesIO(tab.screenshot(style=hidden, clip={"x": 120, "y": 0, "width": 400, "height": 400})))[
        ..., :3
    ]


def drawn(image):
    return image.min(axis=2) < 0.95


def is_orange(image):
    return image[..., 0] > image[..., 2] + 0.1


def test_points_at_a_survey_offset_are_coloured_turned_and_zoomed(show, rng):
    units = sphere(40_000, rng)
    cloud = PointCloud(0.01 * units + UTM, units, attributes={"deviation": units[:, 0]})
    tab = show(plot.interactive(cloud, camera="front"))
    before = pixels(tab)
    assert drawn(before)[150:250, 150:250].mean() > 0.95  # In 32 bits, all would fall on a few spots.
    assert (is_orange(before)[200, 290], is_orange(before[..., ::-1])[200, 110]) == (True, True)
    assert "≥ 0.99" in tab.inner_text("#legend")
    tab.mouse.move(400, 300)
    tab.mouse.down()
    tab.mouse.move(600, 300, steps=2)  # Half the height is half a turn.
    tab.mouse.up()
    assert is_orange(pixels(tab))[200, 110]
    tab.mouse.wheel(0, 900)
    tab.wait_for_function("K3DInstance.then((k3d) => k3d.getWorld().camera.position.length() > 3.4)")
    assert drawn(pixels(tab)).sum() < 0.97 * drawn(before).sum()
    tab.select_option("select", "normals")
    painted(tab)
    assert pixels(tab)[200, 200] == pytest.approx([0.5, 1, 0.5], abs=0.15)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("is_mesh", [True, False])
def test_shading_is_orange_only_from_behind(is_mesh, sign, show, rng):
    box, units = trimesh.creation.box(), sphere(150_000, rng)
    cloud = PointCloud(box.vertices, faces=box.faces[:, ::sign]) if is_mesh else PointCloud(units, sign * units)
    image = pixels(show(plot.interactive(cloud)))[160:240, 160:240]
    assert (drawn(image).mean(), is_orange(image).mean()) == pytest.approx((1, float(sign < 0)), abs=0.1)


def test_a_command_draws_its_edges_which_can_be_switched_off(show, command, rng):
    pcloud.write("in.ply", rng.random((300, 3)))
    assert command("spanner", "in.ply", "--plot", "out.html")[0] == 0
    tab = show(Path("out.html"))
    assert drawn(pixels(tab)).mean() > 0.05
    tab.uncheck("#edges")
    assert not drawn(pixels(tab))[:340].any()
    tab.check("#points")
    assert drawn(pixels(tab))[:340].any()


def test_names_from_a_file_stay_text_also_in_a_notebook(show, tmp_path):
    name = "</script><img src=x id=made> [DATA] \\ ' \" \u2028 é"
    page = plot.interactive(PointCloud(np.eye(3), attributes={name: [name, "<b id=made>", "c"]}), name, title=name)
    (notebook := tmp_path / "notebook.html").write_text(f'<meta charset="utf-8">{page._repr_html_()}', encoding="utf-8")
    painted(frame := show(notebook, wait=False).frames[1])
    assert frame.locator("#made").count() == 0
    assert (frame.text_content("summary"), frame.text_content("option:checked")) == (name, name)
    assert "<b id=made>" in frame.text_content("#legend")


def test_a_large_cloud_is_thinned_and_says_so(show, monkeypatch, rng):
    monkeypatch.setattr("pcloud.plot.page.MOST_POINTS", 1000)
    with pytest.warns(pcloud.PcloudWarning, match="thinned to 1,000 of 3,000 points"):
        page = plot.interactive(rng.random((3000, 5)), rng.integers(40, size=3000))
    assert "thinned to 1,000 of 3,000 points" in show(page).inner_text("#controls")


def test_a_thinned_mesh_has_no_holes():
    ball = trimesh.creation.icosphere(5)
    shown = thin_for_display(np.asarray(ball.vertices), ball.faces, np.empty((0, 2), int), 2000)
    thinned = trimesh.Trimesh(ball.vertices[shown.rows], shown.faces, process=False)
    assert 1000 < len(shown.rows) <= 2000
    assert thinned.volume == pytest.approx(ball.volume, rel=0.02)


def numbers_in(tab, selector):
    return [float(word) for word in re.findall(r"-?\d+\.?\d*", tab.inner_text(selector))]


def test_a_click_reads_a_point_and_two_measure_as_the_scale_bar_does(show):
    points = grid(61, step=0.05) + UTM
    attributes = {
        "gps_time": 3e8 + np.arange(len(points)) / 8,
        "classification": np.full(len(points), 6),
        "withheld": np.zeros(len(points), bool),
    }
    tab = show(plot.interactive(PointCloud(points, attributes=attributes), "classification", camera="top"))
    assert "6 building" in tab.inner_text("#legend")
    tab.mouse.click(320, 200)
    assert numbers_in(tab, "#place") == pytest.approx(points[1860], rel=0, abs=1e-4)
    assert f"gps_time: {3e8 + 1860 / 8}" in tab.inner_text("#readout")
    assert "classification: 6 building" in tab.inner_text("#readout")
    tab.mouse.click(420, 200)
    (distance,) = numbers_in(tab, "#distance")
    assert distance == pytest.approx(np.linalg.norm(numbers_in(tab, "#place") - points[1860]), abs=1e-3)
    assert distance / 100 == pytest.approx(
        numbers_in(tab, "#scale")[0] / tab.locator("#scale").bounding_box()["width"], 0.04
    )
    tab.mouse.click(630, 10)
    assert not tab.inner_text("#readout")


@pytest.mark.parametrize("is_mesh", [True, False])
def test_a_cut_opens_a_room_to_the_eye_and_to_a_click(is_mesh, show):
    room = PointCloud.of(trimesh.creation.box((4, 3, 2)))
    tab = show(plot.interactive(room if is_mesh else room.sample(200_000), "height", camera="top"))
    tab.mouse.click(330, 210)
    before, heights = pixels(tab)[170:190, 170:190].mean(), [numbers_in(tab, "#place")[2]]
    tab.select_option("#cut", "high z")
    tab.mouse.click(330, 210)
    assert [*heights, numbers_in(tab, "#place")[2]] == pytest.approx([1, -1], abs=1e-3)
    assert pixels(tab)[170:190, 170:190].mean() < before - 0.1


def test_several_files_have_a_colour_and_a_switch_each(show, command, rng):
    pcloud.write("a.ply", sphere(60_000, rng) - np.array([1.2, 0, 0]))
    pcloud.write("b.obj", PointCloud.of(trimesh.creation.icosphere().apply_translation([1.2, 0, 0])))
    assert command("view", "a.ply", "b.obj", "--camera", "front", "-o", "both.png")[0] == 0
    assert command("view", "a.ply", "b.obj", "--camera", "front", "-o", "both.html")[0] == 0
    left, right = pixels(tab := show(Path("both.html")))[200, [110, 290]]
    assert np.abs(left - right).max() > 0.2
    for number, wanted in enumerate(([False, True], [False, False])):
        tab.uncheck(f"#file-{number}")
        assert drawn(pixels(tab))[200, [110, 290]].tolist() == wanted


def test_the_page_of_a_comparison_can_show_the_reference(show, command, rng):
    pcloud.write("scan.ply", (points := sphere(60_000, rng))[points[:, 0] < 0])
    pcloud.write("model.obj", PointCloud.of(trimesh.creation.icosphere(4)))
    assert command("compare", "scan.ply", "model.obj", "--camera", "front", "--plot", "a.html")[0] == 0
    before = drawn(pixels(tab := show(Path("a.html")))).mean()
    tab.check("#file-1")
    assert drawn(pixels(tab)).mean() > 1.2 * before


def test_a_distance_is_true_in_mixed_units_and_refused_between_systems(show):
    points = grid(61) @ np.array([[1, 0, 0.75 / 0.3048], [0, 1, 0], [0, 0, 1]]) + UTM
    mixed = PointCloud(points, metadata={"crs": "EPSG:26910+8228"})

    def measure(page):
        tab, places = show(page), []
        for x in (320, 400):
            tab.mouse.click(x, 200)
            places.append(numbers_in(tab, "#place"))
        return tab.inner_text("#distance"), places

    text, (first, second) = measure(plot.interactive(mixed, "height", camera="top"))
    assert text == f"distance {1.25 * round(second[0] - first[0]):g} metre"
    with pytest.warns(pcloud.PcloudWarning, match="systems of first and b differ"):
        page = plot.interactive(mixed, camera="top", others={"b": PointCloud(points, metadata={"crs": "EPSG:2992"})})
    assert measure(page)[0].startswith("no distance")


def test_other_files_do_not_spoil_the_scales_or_the_view(show):
    first = PointCloud(grid(20), attributes={"intensity": np.arange(1000, 1400), "deviation": np.full(400, 0.5)})
    other = PointCloud(grid(20) + 1, attributes={"deviation": np.full(400, 50.0)})
    assert numbers_in(show(plot.interactive(first, "intensity", others={"b": other})), "#legend")[::2] == [1000, 1399]
    tab = show(plot.interactive(first, "deviation", others={"b": other}, hide_others=True))
    assert numbers_in(tab, "#legend") == [-0.5, 0, 0.5]
    with pytest.warns(pcloud.PcloudWarning, match="b lies 5.02e.06 away"):
        assert drawn(pixels(show(plot.interactive(first, others={"b": grid(20) + UTM})))).mean() > 0.005


def test_a_bare_cloud_is_shaded_from_both_sides_and_far_rows_do_not_shrink_it(show, rng):
    tab = show(plot.interactive(np.vstack([sphere(100_000, rng) + UTM, np.zeros((3000, 3))])))
    image = pixels(tab)
    assert (tab.text_content("option:checked"), is_orange(image).any()) == ("shading", False)
    assert drawn(image).mean() > 0.25
    assert np.ptp(image[drawn(image)].mean(axis=1)) > 0.3


def test_a_range_sets_the_ends_of_the_scale(show, command, rng):
    pcloud.write("in.ply", sphere(500, rng))
    assert command("view", "in.ply", "--range", "-0.5,3", "-o", "a.html")[0] == 0
    assert show(Path("a.html")).inner_text("#legend").split() == ["≤", "-0.5", "1.25", "3"]
    assert command("view", "in.ply", "--range", "0,1", "-o", "a.png")[0] == 0
    assert "low and then a high" in command("view", "in.ply", "--range", "1,0", "-o", "a.png")[2][0]


@pytest.mark.parametrize("axes", [np.eye(3), np.diag([1, -1, -1]), np.array([[0, -1, 0], [0, 0, -1], [1, 0, 0]])])
def test_a_depth_frame_is_seen_from_its_camera_whichever_way_that_looks(axes):
    rays = (grid(80, 60) + np.array([-40, -30, 70])) / 70
    camera = aim_camera(rays / (rays @ [0, 0.82, 0.57])[:, None] @ axes)
    assert camera.frame[2] @ -axes[2] > 0.98
    assert camera.frame[1] @ -axes[1] > 0.98


def test_the_page_of_an_extent_shows_the_object(command, rng):
    pcloud.write("in.ply", rng.random((9000, 3)))
    assert command("extent", "in.ply", "--plot", "a.html")[0] == 0
    assert re.search(r'"notes": \["9,\d\d\d points', Path("a.html").read_text())


@pytest.mark.parametrize(
    "line",
    [
        "normals in.csv",
        "clean in.csv --spacing 0.2",
        "compare in.csv in.csv",
        "info in.csv",
        "convert in.csv out.npz",
        "view in.csv --color shading",
        "dimension in.csv",
        "extent in.csv",
        "emst in.csv",
        "distance in.csv in.csv",
        "cluster in.csv --gap 0.1",
        "planes in.csv",
        "features in.csv",
        "select in.csv --where z>0",
    ],
)
def test_every_command_writes_a_page_and_a_picture(line, command, rng):
    pcloud.write("in.csv", np.vstack([sphere(400, rng), [np.nan] * 3]))
    for name, start in (("out.html", b"<!doctype html>"), ("out.png", b"\x89PNG")):
        assert command(*line.split(), "--plot", name)[::2] == (0, [])
        assert Path(name).read_bytes().startswith(start)
