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
    "clean": "clean ring.ply -o out.ply",
    "deviation": "compare ring.ply box.stl",
    "dimension": "dimension ring.ply",
    "emst": "emst ring.ply",
    "spanner": "spanner ring.ply",
    "extent": "extent ring.ply",
}


def write_samples(rng):
    ring = torus(3000, rng)[0]
    pcloud.write("ring.ply", ring)
    pcloud.write("ring.csv", np.vstack([ring, ring[:9], np.full((1, 3), np.nan)]))
    pcloud.write("room.laz", box_surface(3000, rng, (4, 3, 2))[0].round(3))
    pcloud.write("flat.npy", ring[:, :2])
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
