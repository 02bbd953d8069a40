"""A run ends, and leaves others alone."""

import ctypes
import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import distributed
import numpy as np
import pytest

import pcloud
from pcloud.core import memory
from pcloud.core.atomic import replacing
from pcloud.tiled import cluster
from pcloud.tiled.scratch import scratch_for
from tests.support import grid

pytestmark = pytest.mark.slow


@pytest.fixture
def own_cluster():
    settings = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", **settings) as own:
        yield own


def test_a_scratch_folder_belongs_to_one_run(command):
    pcloud.write("scan.ply", grid(30))
    Path("fast").mkdir()
    mine, other = (scratch_for(Path(name).resolve(), Path("fast").resolve()) for name in ("out.ply", "autumn/out.ply"))
    assert mine.folder != other.folder
    with mine.owned():
        mine.begin({})
        status, _, err = command("normals", "scan.ply", "-o", "out.ply", "--scratch", "fast", "--tile-points", 500)
        assert (status, "another run" in err[-1], (mine.folder / "run.json").exists()) == (1, True, True)


def test_the_address_of_a_dashboard_is_refused(command):
    pcloud.write("scan.ply", grid(30))
    status, _, err = command("normals", "scan.ply", "-o", "out.ply", "--scheduler", "http://127.0.0.1:9")
    assert (status, "dashboard" in err[-1]) == (1, True)


def test_workers_with_another_release_or_none_are_named(own_cluster, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "0.0.0")
    with (
        pytest.raises(pcloud.PcloudError, match=r"on the workers and 0\.0\.0 here"),
        cluster.connect(own_cluster.scheduler_address, 1),
    ):
        pass
    monkeypatch.delattr("pcloud.core.version.__version__")
    with (
        pytest.raises(pcloud.PcloudError, match="workers cannot import pcloud"),
        cluster.connect(own_cluster.scheduler_address, 1),
    ):
        pass


def test_a_run_ends_when_all_workers_have_left(own_cluster, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.5)
    with cluster.connect(own_cluster.scheduler_address, 1) as client:
        assert cluster.run_tasks(client, "Adding", abs, [(-1,), (2,)]) == [1, 2]
        own_cluster.scale(0)
        while client.nthreads():
            time.sleep(0.05)
        with pytest.raises(pcloud.PcloudError, match="all workers have left"):
            cluster.run_tasks(client, "Adding", abs, [(-1,)])


def test_a_script_without_a_guard_gets_a_hint(tmp_path):
    pcloud.write(tmp_path / "scan.ply", grid(30))
    (tmp_path / "job.py").write_text("import pcloud\npcloud.tiled.clean('scan.ply', 'out.ply')\n")
    done = subprocess.run(
        [sys.executable, "job.py"], cwd=tmp_path, capture_output=True, text=True, timeout=100, check=False
    )
    assert '__name__ == "__main__"' in done.stderr.splitlines()[-1]


def test_the_draft_of_a_dead_run_goes_and_that_of_a_live_one_stays(tmp_path):
    (dead := tmp_path / ".a.ply.0123abcd.part").write_bytes(b"ply")
    with replacing(tmp_path / "a.ply") as stream:
        stream.write(b"live")
        stream.flush()
        pcloud.write(tmp_path / "a.ply", np.eye(3))
    assert (dead.exists(), (tmp_path / "a.ply").read_bytes()) == (False, b"live")


def test_wildcards_and_a_legacy_code_page(tmp_path):
    for name in ("łąka.ply", "b[1].ply"):
        pcloud.write(tmp_path / name, np.eye(3))
    words, environment = [sys.executable, "-m", "pcloud", "info", "*.ply"], os.environ | {"PYTHONIOENCODING": "cp1252"}
    out = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, check=True).stdout
    assert (b"b[1].ply:" in out, rb"\u0142\u0105ka.ply:" in out) == (True, True)


def test_memory_is_found_without_sysconf(monkeypatch):
    def report(status):
        status[1] = 3 << 30
        return status[0] == ctypes.sizeof(status)

    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setattr(
        ctypes, "windll", SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=report)), raising=False
    )
    assert memory._physical_memory() == 3 << 30
