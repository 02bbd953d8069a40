"""A command may write over its input only if all of that is kept."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import pcloud
from tests.io.samples import assert_same
from tests.support import ROOT

MESH, SCAN = ROOT / "data/gourd.ply", ROOT / "data/scan_lines.ply"


@pytest.mark.parametrize(
    "words",
    [
        ["extent", SCAN, "in.ply"],
        ["extent", "."],
        ["emst", "in.ply"],
        ["spanner", "in.ply"],
        ["normals", "in.ply", "--sample", 100],
        ["distance", SCAN, "in.ply"],
    ],
)
@pytest.mark.parametrize("output", ["in.ply", "link.ply"])
def test_a_result_that_would_destroy_an_input_is_refused(command, words, output):
    shutil.copy(MESH, "in.ply")
    Path("link.ply").symlink_to("in.ply")
    status, _, (error,) = command(*words, "-o", output)
    assert (status, "is an input" in error) == (1, True)
    assert Path("in.ply").read_bytes() == MESH.read_bytes()


@pytest.mark.parametrize("words", [["normals"], ["dimension"], ["cluster", "--gap", 1]])
def test_an_addition_may_go_into_the_input(command, words):
    shutil.copy(MESH, "in.ply")
    assert command(*words, "in.ply", "-o", "in.ply")[0] == 0
    assert_same(pcloud.read("in.ply"), pcloud.read(MESH), parts=("points", "faces"))


def test_a_loss_that_would_be_a_warning_is_an_error_in_place(command):
    text = "OFF\n3 2 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2 255 0 0\n3 2 1 0\n"
    Path("in.off").write_text(text)
    assert command("convert", "in.off", "-o", "other.off")[0] == 0
    status, _, (error,) = command("convert", "in.off", "in.off")
    assert (status, "colors that only some faces have" in error) == (1, True)
    assert Path("in.off").read_text() == text


@pytest.mark.parametrize(("output", "cause"), [("all.ply", "input of the next run"), ("a.ply", "one of the inputs")])
def test_the_output_of_a_folder_is_kept_out_of_it(command, output, cause):
    for name in ("a.ply", "b.ply"):
        shutil.copy(SCAN, name)
    status, _, (error,) = command("normals", ".", "-o", output)
    assert (status, cause in error) == (1, True)


def test_tiles_refuse_a_loss_in_place_too(command):
    header = "ply\nformat ascii 1.0\nelement vertex 3\n" + "".join(f"property float {name}\n" for name in "xyz\u00e9")
    text = header + "end_header\n0 0 0 1\n1 0 0 2\n0 1 0 3\n"
    Path("in.ply").write_text(text, encoding="utf-8")
    status, _, (error,) = command(
        "normals", "in.ply", "-o", "in.ply", "--tile-points", 9, "--max-radius", 2, "--workers", 1
    )
    assert (status, "It is also the input" in error) == (1, True)
    assert Path("in.ply").read_text(encoding="utf-8") == text


def test_dropping_rows_in_place_is_refused_if_it_breaks_what_refers_to_them(command):
    shutil.copy(MESH, "in.ply")
    assert "faces and edges" in command("clean", "in.ply", "-o", "in.ply", "--spacing", 0.02)[2][0]
    np.savez("in.npz", points=[[np.nan] * 3, [1, 1, 1], [2, 2, 2]], pairs=[[1, 2]])
    assert "'pairs'" in command("clean", "in.npz", "-o", "in.npz")[2][0]
