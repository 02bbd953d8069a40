import re
import runpy
import sys

import matplotlib.pyplot as plt
import pytest

from tests.support import ROOT

#: What must hold of the numbers that each recipe prints.
CHECKS = {
    "tiled_survey": lambda difference: difference < 1e-6,
    "scan_line_normals": lambda share: share > 50,
    "moving_clearance": lambda least: 0.04 < least < 0.09,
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
    "tree_skeleton": lambda length, truth: abs(length / truth - 1) < 0.15,
    "mesh_normals": lambda error: error < 4,
    "poisson_mesh": lambda theirs, ours: ours < 0.97 * theirs,
    "sector_gridding": lambda nearest, quadrants: quadrants < nearest / 3,
}


@pytest.mark.parametrize("recipe", sorted((ROOT / "recipes").glob("*.py")), ids=lambda path: path.stem)
def test_a_recipe_runs_and_gets_its_result(recipe, tmp_path, monkeypatch, capsys):
    if "import open3d" in recipe.read_text():
        pytest.importorskip("open3d", exc_type=ImportError)
    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(recipe)])
    runpy.run_path(str(recipe), run_name="__main__")
    plt.close("all")
    printed = capsys.readouterr().out
    assert CHECKS[recipe.stem](*map(float, re.findall(r"\d+\.\d+", printed))), printed
    assert list(tmp_path.iterdir())
