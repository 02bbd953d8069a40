"""The page in a headless Chromium that has no network."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest
import trimesh
from matplotlib.image import imread
from playwright.sync_api import sync_playwright

import pcloud
from pcloud import PointCloud, plot
from pcloud.plot.thinning import thin_for_display
from tests.support import UTM, sphere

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
    hidden = "#controls { visibility: hidden }"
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
    ],
)
def test_every_command_writes_a_page_and_a_picture(line, command, rng):
    pcloud.write("in.csv", np.vstack([sphere(400, rng), [np.nan] * 3]))
    for name, start in (("out.html", b"<!doctype html>"), ("out.png", b"\x89PNG")):
        assert command(*line.split(), "--plot", name)[::2] == (0, [])
        assert Path(name).read_bytes().startswith(start)
