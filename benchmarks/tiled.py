"""``pcloud normals`` in tiles and in memory, from start to exit, on terrain in a binary PLY file."""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import pcloud.tiled
from benchmarks.harness import THREADS, show_table
from benchmarks.shapes import MILLION
from pcloud.compiling.threads import progress_listener

HEADER = "ply\nformat binary_little_endian 1.0\nelement vertex {}\n"
HEADER += "property float x\nproperty float y\nproperty float z\nend_header\n"


def write_terrain(path: Path, millions: int) -> None:
    """Blocks of 250 m, ten to a row, with 16 points a square metre."""
    rng = np.random.default_rng(0)
    with path.open("wb") as stream:
        stream.write(HEADER.format(millions * MILLION).encode())
        for block in range(millions):
            x, y = 250 * (rng.random((2, MILLION)) + np.array(divmod(block, 10))[:, None])
            np.column_stack([x, y, 20 * np.sin(x / 90) * np.cos(y / 70) + rng.normal(0, 0.005, MILLION)]).astype(
                "<f4"
            ).tofile(stream)


def run(source: Path, *options: str) -> tuple[float, float]:
    """Seconds, and the peak resident memory in GB of all its processes together."""
    words = [
        source,
        "-o",
        source.with_name("out.ply"),
        "--orient",
        "up",
        "--max-radius",
        3,
        "--workers",
        THREADS,
        *options,
    ]
    started, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "pcloud", "normals", *map(str, words)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(one.memory_info().rss for one in (process, *process.children(recursive=True))))
        time.sleep(0.1)
    if process.returncode:
        sys.exit("the command failed")
    return time.perf_counter() - started, peak / 2**30


def step_seconds(source: Path) -> dict[str, float]:
    """A step of the workers lasts from its first progress report to its last. All else is not shared."""
    spans: dict[str, list[float]] = {}
    progress_listener.set(lambda label, *_: spans.setdefault(label, []).append(time.perf_counter()))
    tiling, started = pcloud.tiled.Tiling(workers=THREADS), time.perf_counter()
    pcloud.tiled.estimate_normals(source, source.with_name("out.ply"), max_radius=3, tiling=tiling)
    steps = {label: times[-1] - times[0] for label, times in spans.items()}
    return steps | {"not shared": time.perf_counter() - started - sum(steps.values())}


if __name__ == "__main__":
    rows, tiles = [], ("--tile-points", "1500000")
    with tempfile.TemporaryDirectory() as folder:
        for millions in (1, 20, 100):
            write_terrain(source := Path(folder, "in.ply"), millions)
            rows.append([f"{millions}M", *run(source, *tiles), *(run(source) if millions == 20 else ("", ""))])
        steps = step_seconds(source)
    show_table(["Points", "tiles (s)", "peak (GB)", "in memory (s)", "peak (GB)"], rows[1:])
    show_table(["100M points", *steps], [["seconds", *steps.values()]])
    alone = steps.pop("not shared")
    print(f"What is not shared among the workers is {alone / (alone + THREADS * sum(steps.values())):.1%} of the work.")
