import os
import re
import runpy
import sys
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pcloud.io.files
from data.simulate import corridor, gourd_mesh, hillside, tabletop
from tests.support import ROOT

pytestmark = pytest.mark.slow

#: What must hold of the numbers that each recipe prints.
CHECKS = {
    "tiled_survey": lambda *printed: printed[-1] < 1e-6,
    "scan_line_normals": lambda share: share > 50,
    "moving_clearance": lambda _apart, least: 0.04 < least < 0.09,
    "sliding_window": lambda alone, together: together < 0.7 * alone,
    "ellipsoid_cover": lambda stretch: stretch > 8,
    "power_line_clearance": lambda nearest: 1.5 < nearest < 3.5,
    "conic_diagrams": lambda *rows: rows[1] < rows[3] < rows[5] > 90,
    "growing_stream": lambda found, exact: found <= exact <= 1.01 * found,
    "separate_by_dimension": lambda *shares: shares[0] > 3 and shares[1] > 55 and shares[2] > 28,
    "scan_change": lambda low, high: 0.003 < high < 0.006 and low < 0.001,
    "spanner_tradeoff": lambda *rows: (
        rows[2] > rows[-1] and all(rows[i + 1] <= rows[i] for i in range(0, len(rows), 3))
    ),
    "tree_skeleton": lambda truth, length: abs(length / truth - 1) < 0.15,
    "mesh_normals": lambda error: error < 4,
    "poisson_mesh": lambda theirs, ours: ours < 0.97 * theirs,
    "scan_to_mesh": lambda apart: apart < 0.0006,
    "inspect_against_cad": lambda share, _tolerance, depth, *_: share > 95 and 0.0025 < depth < 0.004,
    "depth_frame": lambda usual, ours: ours < usual / 5,
    "scans_to_one_cloud": lambda overlap, rms, *_: overlap > 60 and rms < 0.0003,
    "scan_onto_model": lambda factor, within: factor == 1000 and within < 0.25,
    "objects_on_table": lambda _area, *sizes: np.allclose(
        sizes, [0.2, 0.12, 0.08, 0.1, 0.06, 0.18, *[0.12] * 3], atol=0.008
    ),
    "terrain_and_trees": lambda _share, slope, tallest: 30 < slope < 40 and 18 < tallest < 20.5,
    "sector_gridding": lambda nearest, quadrants: quadrants < nearest / 3,
}


OF_TWO_FILES = ("scan_change", "inspect_against_cad", "scan_onto_model")
RECIPES = sorted((ROOT / "recipes").glob("*.py"))
#: The cloud that each writes, which has to keep the colours and attributes of its input.
WRITTEN = {
    "depth_frame": "depth_frame.ply",
    "inspect_against_cad": "inspection.ply",
    "mesh_normals": "mesh_normals.ply",
    "objects_on_table": "objects.ply",
    "terrain_and_trees": "terrain.ply",
    "poisson_mesh": "poisson_pcloud.ply",
    "power_line_clearance": "too_close.ply",
    "scan_change": "scan_change.ply",
    "scan_onto_model": "scan_onto_model.ply",
    "scans_to_one_cloud": "scans_to_one_cloud.ply",
    "scan_to_mesh": "scan_to_mesh.ply",
    "separate_by_dimension": "ground_and_walls.ply",
    "sliding_window": "last_sweep.ply",
    "tiled_survey": "normals.ply",
    "tree_skeleton": "tree_skeleton.ply",
}


@pytest.fixture(params=RECIPES, ids=lambda path: path.stem)
def recipe(request, tmp_path, monkeypatch, capsys):
    """Runs it in an empty folder, and gives what it printed."""
    if "open3d extra" in request.param.read_text():
        pytest.importorskip("open3d", exc_type=ImportError)
    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", [str(request.param), *words])
        try:
            runpy.run_path(str(request.param), run_name="__main__")
        except SystemExit as stop:
            return stop.code, "".join(capsys.readouterr())
        finally:
            plt.close("all")
        return 0, capsys.readouterr().out

    run.name = request.param.stem
    return run


def test_a_recipe_runs_on_its_sample_and_gets_its_result(recipe):
    status, printed = recipe()
    assert status == 0, printed
    assert CHECKS[recipe.name](*map(float, re.findall(r"\d+\.\d+", printed))), printed
    assert os.listdir()


def test_a_recipe_has_help_and_refuses_a_missing_file(recipe):
    status, printed = recipe("--help")
    assert (status, printed.startswith("usage:")) == (0, True)
    status, printed = recipe("gone.ply")
    assert (status, bool(re.search("No such file.*gone.ply", printed)), os.listdir()) == (2, True, [])


@pytest.mark.parametrize("points", [np.zeros((0, 3)), np.full((20, 3), np.nan), np.indices((9, 9)).reshape(2, -1).T])
@pytest.mark.filterwarnings("ignore")
def test_a_recipe_works_or_says_what_is_wrong_with_an_odd_file(recipe, points):
    np.save("odd.npy", points.astype(float))
    status, printed = recipe(*["odd.npy"] * (2 if recipe.name in OF_TWO_FILES else 1))
    assert status == 0 or re.search(r"\.py: error: |no cable", printed), printed


def users_cloud(name):
    if name == "mesh_normals":
        return gourd_mesh(12, 20)
    if name in ("objects_on_table", "terrain_and_trees"):
        return tabletop(1) if name == "objects_on_table" else hillside(8000, 1)
    if name == "power_line_clearance":
        return corridor(1)[::2]
    x, y = np.random.default_rng(0).normal(np.indices((40, 50))[::-1] / 50 - 0.5, 0.002)
    image = np.dstack([x, y, 2 + x * y])
    image[3, 4] = np.nan
    return pcloud.PointCloud.of(image)


@pytest.mark.filterwarnings("ignore::pcloud.SideWarning", "ignore:the pose is a guess")
def test_a_recipe_works_on_the_users_file_and_keeps_what_it_holds(recipe):
    cloud = users_cloud(recipe.name)
    cloud.colors, cloud.attributes["mark"] = np.full((len(cloud), 3), 7, np.uint8), np.full(len(cloud), 5, np.uint8)
    pcloud.write("own.ply", cloud)
    files = ["own.ply"] * (2 if recipe.name in OF_TWO_FILES else 1)
    with mock.patch("pcloud.io.files._blocks", wraps=pcloud.io.files._blocks) as reads:
        status, printed = recipe(*files)
    assert status == 0, printed
    assert {call.args[0].name for call in reads.call_args_list} - {"normals.ply"} == {"own.ply"}
    if recipe.name in WRITTEN:
        written = pcloud.read(WRITTEN[recipe.name])
        assert (np.unique(written.colors).tolist(), np.unique(written.attributes["mark"]).tolist()) == ([7], [5])
