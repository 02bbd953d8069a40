"""The whole command, from start to exit, beside an Open3D script that reads, estimates, orients and writes.

usage: python -m benchmarks.first_run [SCAN]
"""

import os
import subprocess
import sys
import tempfile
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


def compare(scan: Path, folder: Path) -> list[object]:
    def run(*words: object) -> None:
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
        subprocess.run([sys.executable, *map(str, words)], env=environment, capture_output=True, check=True)

    ours = "-m", "pcloud", "normals", scan, "-o", folder / "out.ply"
    first, later = seconds(lambda: run(*ours), runs=1), seconds(lambda: run(*ours))
    peer = seconds(lambda: run("-c", OPEN3D, scan, folder / "peer.ply"), patience=6)
    return [len(pcloud.read(scan)), first, later, peer, later / peer]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pcloud.write(folder / "scan.ply", shapes.surface(40_000).astype(np.float32))
        row = compare(Path(sys.argv[1]) if sys.argv[1:] else folder / "scan.ply", folder)
    show_table(["Points", "first run (s)", "later runs (s)", "Open3D script (s)", "later / Open3D"], [row])
