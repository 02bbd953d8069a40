"""Which kernels the commands call, and with what."""

import contextlib
from unittest import mock

import numba
import numpy as np

import pcloud
from pcloud.cli.main import main
from pcloud.compiling.compile import Compiled
from tests.support import box_surface, torus

#: What each job compiles ahead is what these lines call.
JOBS = {
    "normals": "normals ring.ply -o out.ply",
    "align": "align ring.ply box.stl",
    "clean": "clean ring.ply -o out.ply",
    "deviation": "compare ring.ply box.stl",
    "dimension": "dimension ring.ply",
    "planes": "planes room.laz",
    "ground": "ground room.laz",
    "features": "features room.laz --only slope,max_curvature",
    "emst": "emst ring.ply",
    "spanner": "spanner ring.ply",
    "extent": "extent ring.ply",
}
OTHER_LINES = [
    "normals ring.csv -o out.laz --quality best --curvature --confidence --plot out.png",
    "normals room.laz -o out.ply --quality fast --orient inward --max-radius 1",
    "normals ring.ply -o out.ply --method pca --viewpoint 0,0,9",
    "normals ring.ply -o out.pcd --method fan --orient up",
    "normals box.stl -o out.ply --sample 500",
    "normals box.stl -o out.obj --plot out.png",
    "clean ring.csv -o out.ply --spacing 0.1",
    "compare ring.csv ring.ply --plot out.png",
    "volume room.laz",
    "volume box.stl",
    "dimension ring.csv --method fan",
    "dimension flat.npy --scale 0.3",
    "emst flat.npy --method yao",
    "emst ring.ply --method wspd --eps 0.5",
    "spanner flat.npy --faults 1",
    "extent flat.npy",
    "distance ring.ply box.stl --segments",
    "distance ring.ply room.laz",
    "cluster ring.csv --gap 0.1",
    "features ring.csv --radius 0.3",
    "select ring.csv --where z>0",
    "clean ring.csv -o out.ply --count 99",
    "convert ring.csv out.pcd",
    "merge ring.ply room.laz -o out.ply --align",
]
#: Each dimension has kernels of its own. These run on every sample when the listing is made, and may fail.
ON_ANY_FILE = [
    *(f"normals {{}} -o out.npz --method {method} --confidence --plot out.png" for method in ("cone", "pca", "fan")),
    *(f"emst {{}} --method {method}" for method in ("boruvka", "yao", "wspd")),
    "clean {} -o out.npz --spacing 0.1",
    "mesh {} -o out.ply --depth 5",
    "compare {0} {0}",
    "dimension {} --plot out.png",
    "dimension {} --scale 0.3",
    "dimension {} --method fan",
    "dimension {} --method fan --scale 0.3",
    "spanner {} --stretch 2 --faults 1",
    "extent {} --eps 0.2",
    "distance {0} {0}",
    "emst {} -o tree.npz",
    "distance {} tree.npz",
    "cluster {} --gap 0.1",
    "planes {}",
    "ground {} --height",
    "features {}",
    "features {} --radius 0.3 --only slope,min_curvature",
    "clean {} -o out.npz --count 99",
    "view {} -o out.png",
]
SAMPLES = ("ring.ply", "ring.csv", "room.laz", "box.stl", "flat.npy", "wide.npy")


def write_samples(rng):
    ring = torus(3000, rng)[0]
    pcloud.write("ring.ply", ring)
    pcloud.write("ring.csv", np.vstack([ring, ring[:9], np.full((1, 3), np.nan)]))
    pcloud.write("room.laz", box_surface(3000, rng, (4, 3, 2))[0].round(3))
    pcloud.write("flat.npy", ring[:, :2])
    pcloud.write("wide.npy", np.hstack([ring, ring[:, :1] ** 2]))
    corners = np.array([[0, 0, 0], [0, 2, 0], [2, 0, 0], [0, 0, 2]])
    pcloud.write("box.stl", pcloud.PointCloud(corners, faces=[[0, 1, 2], [0, 2, 3], [0, 3, 1], [2, 1, 3]]))


def kernels_called(line):
    """As (module:name, signature)."""
    called, call = set(), Compiled.__call__

    def record(self, *arguments):
        name = f"{self.py_func.__module__}:{self.py_func.__name__}"
        called.add((name, tuple(map(numba.typeof, arguments))))
        return call(self, *arguments)

    with mock.patch.object(Compiled, "__call__", record), contextlib.redirect_stdout(None):
        assert main(line.split()) == 0, line
    return called
