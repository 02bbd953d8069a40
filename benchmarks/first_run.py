"""The whole command, from start to exit, beside an Open3D script that reads, estimates, orients and writes.

usage: python -m benchmarks.first_run [SCAN]
"""

import compileall
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import pcloud
from benchmarks import shapes
from benchmarks.harness import seconds, show_table

OPEN3D = """
import sys, open3d
cloud = open3d.io.read_point_cloud(sys.argv[1])
cloud.estimate_normals()
cloud.orient_normals_consistent_tangent_plane(15)
open3d.io.write_point_cloud(sys.argv[2], cloud)
"""
COMMANDS = {
    "clean": "clean {scan} -o {out}",
    "compare, with a mesh": "compare {scan} {mesh}",
    "dimension": "dimension {scan}",
    "extent": "extent {scan}",
    "emst": "emst {scan}",
    "spanner": "spanner {scan}",
    "distance": "distance {scan} {scan}",
    "cluster": "cluster {scan} --gap 0.01",
    "mesh": "mesh {scan} -o {out}",
    "convert": "convert {scan} {out}",
    "info": "info {scan}",
    "compile": "compile",
}


def run(cache: Path, *words: object) -> None:
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    subprocess.run([sys.executable, *map(str, words)], env=environment, capture_output=True, check=True)


def first_and_later(cache: Path, *words: object, first_runs: int = 1) -> tuple[float, float]:
    first = min(seconds(partial(run, cache / str(number), *words), runs=1) for number in range(first_runs))
    return first, seconds(lambda: run(cache / "0", *words))


def compare(scan: Path, folder: Path) -> list[object]:
    words = "-m", "pcloud", "normals", scan, "-o", folder / "out.ply"
    first, later = first_and_later(folder / "normals", *words, first_runs=4)
    peer = seconds(lambda: run(folder, "-c", OPEN3D, scan, folder / "peer.ply"), patience=6)
    return [len(pcloud.read(scan)), first, later, peer, later / peer]


def other(name: str, scan: Path, folder: Path) -> list[object]:
    paths = {"scan": scan, "out": folder / "out.ply", "mesh": Path(__file__).parents[1] / "data/gourd.ply"}
    words = [word.format(**paths) for word in COMMANDS[name].split()]
    return [name, *first_and_later(folder / name, "-m", "pcloud", *words)]


if __name__ == "__main__":
    compileall.compile_dir(Path(pcloud.__file__).parent, quiet=1)  # As pip does when it installs.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pcloud.write(folder / "scan.ply", shapes.surface(40_000).astype(np.float32))
        scan = Path(sys.argv[1]) if sys.argv[1:] else folder / "scan.ply"
        header = ["Normals, points", "first run (s)", "later runs (s)", "Open3D script (s)", "later / Open3D"]
        show_table(header, [compare(scan, folder)])
        show_table(["Command", "first run (s)", "later runs (s)"], (other(name, scan, folder) for name in COMMANDS))
