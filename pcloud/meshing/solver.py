"""Open3D's Poisson solver, in a process of its own: it cannot be interrupted, and it prints from C++."""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.base.errors import PcloudError
from pcloud.base.processes import can_start_python, start_python


class Problem(NamedTuple):
    points: Floats
    normals: Floats
    depth: int
    margin: float  # the size of the cube that is solved in, over that of the points


Solver = Callable[[Problem], tuple[Floats, Ints]]


@contextlib.contextmanager
def solver() -> Iterator[Solver]:
    """Gives vertices and faces for each problem. The process starts at once, so that it is ready when needed."""
    if not can_start_python():
        yield _solve
        return
    with (
        tempfile.TemporaryFile() as chatter,
        start_python(f"from {__name__} import _serve; _serve()", chatter) as process,
    ):
        try:
            yield lambda problem: _ask(process, chatter, problem)
        finally:
            process.kill()
            with contextlib.suppress(OSError):  # Part of a problem may still wait in the pipe.
                process.communicate()


def _ask(process: subprocess.Popen[bytes], chatter: IO[bytes], problem: Problem) -> tuple[Floats, Ints]:
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        pickle.dump(problem, process.stdin)
        process.stdin.flush()
        vertices, faces = pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        status = process.wait()
        chatter.seek(max(chatter.seek(0, os.SEEK_END) - 300, 0))
        words = chatter.read().decode(errors="replace").strip().rpartition("\n")[2] or "it may have run out of memory"
        raise PcloudError(f"the solver ended with status {status} at depth {problem.depth}: {words}") from None
    return vertices, faces


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    import open3d  # noqa: F401

    with contextlib.suppress(EOFError):
        while True:
            pickle.dump(_solve(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


def _solve(problem: Problem) -> tuple[Floats, Ints]:
    """One thread makes it repeatable."""
    import open3d

    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(problem.points))
    cloud.normals = open3d.utility.Vector3dVector(problem.normals)
    with open3d.utility.VerbosityContextManager(open3d.utility.VerbosityLevel.Error):
        solve = open3d.geometry.TriangleMesh.create_from_point_cloud_poisson
        mesh = solve(cloud, problem.depth, scale=problem.margin, n_threads=1)[0]
    return np.array(mesh.vertices), np.array(mesh.triangles, dtype=np.int64)
