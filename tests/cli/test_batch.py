import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pcloud
from pcloud.cli.commands import COMMANDS, GROUPS
from tests.support import sphere


@pytest.fixture
def scans(command, rng):
    clouds = {"a.ply": sphere(500, rng), "b.pcd": 2 * sphere(600, rng).astype(np.float32)}
    for name, points in clouds.items():
        pcloud.write(name, points)
    Path("bad.ply").write_text("no scan")
    return clouds


@pytest.mark.parametrize("name", ["normals", "clean", "convert"])
def test_each_file_is_treated_as_if_alone_and_a_bad_one_stops_nothing(name, scans, command):
    status, out, err = command(name, "a.ply", "bad.ply", "gone.ply", "b.pcd", "-o", "out/")
    assert (status, sorted(os.listdir("out"))) == (1, ["a.ply", "b.pcd"])
    assert [line.split(": ")[0] for line in out.splitlines()] == ["a.ply", "b.pcd"]
    assert [line.split(": ")[2] for line in err] == ["bad.ply", "gone.ply", "2 of 4 files failed"]
    assert command(name, "b.pcd", "-o", "alone.pcd")[0] == 0
    assert Path("alone.pcd").read_bytes() == Path("out/b.pcd").read_bytes()


def test_info_of_several_files(scans, command):
    status, out, err = command("info", "a.ply", "bad.ply", "b.pcd")
    assert (status, len(err)) == (1, 2)
    assert [line for line in out.splitlines() if line[0] != " "] == ["a.ply:", "b.pcd:"]
    lines = command("info", "a.ply", "b.pcd", "--json")[1].splitlines()
    assert [(facts["file"], facts["points"]) for facts in map(json.loads, lines)] == [("a.ply", 500), ("b.pcd", 600)]
    assert command("info", "a.ply")[1] == command("info", "a.ply", "--format", "ply")[1]


def test_the_names_of_the_results(scans, command):
    Path("c.pts").write_text("3\n0 0 0\n1 0 0\n0 1 0\n")
    assert command("convert", "c.pts", "-o", "one/")[0] == command("convert", "a.ply", "one/")[0] == 0
    assert sorted(os.listdir("one")) == ["a.ply", "c.ply"]
    assert command("convert", "a.ply", "b.pcd", "-o", "two", "--to", "npz")[0] == 0
    assert_array_equal(pcloud.read("two/b.npz").points, scans["b.pcd"])
    assert "same file" in command("convert", "a.ply", "one/a.ply", "-o", "three/")[2][0]
    assert "needs a folder" in command("clean", "a.ply", "b.pcd", "-o", "both.ply")[2][0]
    assert command("convert", "bad.ply", "-o", "three/")[0] == 1
    assert not Path("three").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("normals a.ply out.ply", "to write out.ply, put -o before it"),
        ("clean a.ply out.ply", "to write out.ply, put -o before it"),
        ("emst a.ply out.ply", "the file to write goes after -o"),
        ("normals a.ply -o x.ply --max-radius -1", "error: --max-radius must be"),
        ("normals a.ply -o x.ply --k 5", "error: --k is for --method pca only"),
        ("normals a.ply -o x.ply --orient viewpoint", "--orient viewpoint needs --viewpoint"),
        ("normals a.ply -o x.ply --orient up --direction 0,0,1", "--direction has no effect with --orient up;"),
        ("normals a.ply -o x.ply --tile-points 0", "error: --tile-points must be"),
        ("cluster a.ply --gap 1 --min-points 0", "error: --min-points must be"),
        ("spanner a.ply --stretch 1", "error: --stretch must be"),
        ("info k=3/max_radius.ply", "error: k=3/max_radius.ply: No such file"),
        ("info .", "give *"),
        ("convert . -o out/", "give *"),
        ("clean a.ply b.pcd --spacing 1 -o .", "a.ply is an input, which a result would replace"),
        ("normals a.ply b.pcd", "all 2 files are inputs"),
        ("normals a.ply -o x.ply --memory much", "error: --memory must be a size"),
    ],
)
def test_errors_speak_of_flags(line, words, scans, command):
    status, _, err = command(*line.split())
    assert (status > 0, len(err), words in err[0]) == (True, 1, True), err


def test_the_help_groups_all_commands_with_whole_summaries(command):
    listed = command("--help")[1].partition("Commands:")[2]
    assert all(f"{title}:" in listed for title in GROUPS)
    assert all(f"\n    {name} " in listed for name in COMMANDS)
    assert "..." not in listed
