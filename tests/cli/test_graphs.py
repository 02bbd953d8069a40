import csv
import json
from pathlib import Path

import numpy as np
import plyfile
import pytest

import pcloud
from tests.support import grid


@pytest.fixture(autouse=True)
def _inputs(command):
    pcloud.write("a.ply", pcloud.PointCloud(grid(10), attributes={"distance": np.arange(100.0)}))
    pcloud.write("b.ply", np.vstack([grid(10) + np.eye(3)[2], [[0, 0, 5]]]))


def test_edges_go_to_ply_obj_and_csv(command):
    for name in ("tree.ply", "tree.obj", "tree.csv"):
        facts = json.loads(command("emst", "b.ply", "-o", name, "--json")[1])
        assert (facts["edges"], facts["total_length"]) == (100, 103)
    assert plyfile.PlyData.read("tree.ply")["edge"].data[-1].tolist() == (4, 0, 100)
    assert Path("tree.obj").read_text().endswith("l 1 101\n")
    last = list(csv.DictReader(Path("tree.csv").read_text().splitlines()))[-1]
    assert (last["second"], last["length"], last["z1"], last["z2"]) == ("100", "4.0", "1.0", "5.0")
    assert "cannot hold edges" in command("emst", "b.ply", "-o", "tree.las")[2][0]


def test_spanner(command):
    facts = json.loads(command("spanner", "a.ply", "--stretch", 1.5, "--json", "--plot", "a.png")[1])
    assert (facts["edges"], facts["sampled_stretch"]) == (180, pytest.approx(2**0.5))
    assert Path("a.png").exists()
    assert "above 1" in command("spanner", "a.ply", "--stretch", 1)[2][0]


def test_distances_become_an_attribute_and_replace_none(command):
    _, out, err = command("distance", "a.ply", "b.ply", "-o", "out.ply", "--json", "--plot", "a.png")
    assert (json.loads(out)["max"], json.loads(out)["hausdorff"]) == (1, 5)
    assert "'distance_2'" in err[0]
    assert {name: values[7] for name, values in pcloud.read("out.ply").attributes.items()} == {
        "distance": 1,
        "distance_2": 7,
    }


def test_cluster(command):
    assert json.loads(command("cluster", "b.ply", "--gap", 1, "-o", "c.las", "--json", "--plot", "c.png")[1])[
        "sizes"
    ] == [100, 1]
    assert pcloud.read("c.las").attributes["cluster"].tolist() == [0] * 100 + [1]
