"""Tiles as users run them: from a terminal, and on a cluster that was started by Dask's own commands."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from numpy.testing import assert_allclose

import pcloud
from pcloud.compiling.ahead import prepare
from tests.support import torus

pytestmark = pytest.mark.slow

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}


@contextlib.contextmanager
def running(*words, **pipes):
    line = [sys.executable, "-m", *map(str, words)]
    with subprocess.Popen(line, env=ENVIRONMENT, start_new_session=True, text=True, **pipes) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_for(is_there, process):
    while not is_there():
        assert process.poll() is None
        time.sleep(0.02)


def test_a_scheduler_and_workers_of_their_own_split_and_write_one_file(command, rng):
    pcloud.write("in.laz", torus(12_000, rng)[0].round(4))
    expected = pcloud.estimate_normals(pcloud.read("in.laz"), max_radius=0.3)
    loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    shared, quiet = ("--scheduler-file", "at.json", *loopback), {"stderr": subprocess.DEVNULL}
    with running("dask", "scheduler", "--port", 0, *shared, **quiet) as scheduler:
        wait_for(lambda: Path("at.json").exists() and Path("at.json").read_text().endswith("}"), scheduler)
        address = json.loads(Path("at.json").read_text())["address"]
        with running("dask", "worker", address, "--nworkers", 2, "--nthreads", 1, *loopback, **quiet):
            tiles = "--tile-points", 3000, "--max-radius", 0.3, "--scheduler", address
            status, out, err = command("normals", "in.laz", "-o", "out.laz", *tiles)
    assert (status, err, "12,000 normals" in out) == (0, [], True)
    assert_allclose(pcloud.read("out.laz").normals, expected, atol=1e-6)


def test_ctrl_c_ends_a_tiled_run_with_one_line(command, rng):
    pcloud.write("in.ply", torus(200_000, rng)[0])
    prepare("normals")  # So that nothing is said about compiling.
    words = "normals", "in.ply", "-o", "out.ply", "--tile-points", 9000, "--max-radius", 0.2, "--workers", 2
    with running("pcloud", *words, stderr=subprocess.PIPE) as process:
        wait_for(lambda: any(Path(".out.ply.tiles").glob("values-*")), process)
        children = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate()[1] == "pcloud: stopped; run the same command again to resume\n"
        assert (process.returncode, Path("out.ply").exists()) == (130, False)
        _, left = psutil.wait_procs(children, timeout=5)
        assert [one for one in left if one.status() != psutil.STATUS_ZOMBIE] == []
