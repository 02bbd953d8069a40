"""Reading large files beside Open3D, and the memory that read_chunks takes as a file grows."""

import io
import tempfile
from pathlib import Path

import numpy as np
import open3d

import pcloud
from benchmarks import shapes
from benchmarks.harness import peak_bytes, seconds, show_table, warm_seconds

TEXT_HEADER = (
    "ply\nformat ascii 1.0\nelement vertex {}\nproperty float x\nproperty float y\nproperty float z\nend_header\n"
)


def make(path: Path, millions: int, points: np.ndarray, text: bytes) -> Path:
    if path.stem == "text":
        path.write_bytes(
            TEXT_HEADER.format(millions * len(points)).encode() * (path.suffix == ".ply") + text * millions
        )
    else:
        pcloud.write(path, np.tile(points, (millions, 1)))
    return path


def speed(path: Path) -> list[object]:
    ours = warm_seconds(lambda: pcloud.read(path))
    peer = seconds(lambda: open3d.io.read_point_cloud(str(path)))
    return [path.name, ours, peer, f"{peer / ours:.1f}x"]


def chunk_memory(path: Path) -> int:
    chunks = f"pcloud.read_chunks({str(path)!r}, 100_000)"
    return peak_bytes(f"next({chunks})", f"for chunk in {chunks}: pass") >> 20


if __name__ == "__main__":
    points = np.round(shapes.cube(shapes.MILLION) * 8000).astype(np.float32) / 8
    stream = io.BytesIO()
    np.savetxt(stream, shapes.cube(shapes.MILLION) * 10, "%.6f")
    with tempfile.TemporaryDirectory() as folder:
        speeds, memories = [], []
        for name in ("binary.ply", "text.ply", "text.xyz", "binary.pcd", "binary.las", "binary.laz", "binary.npy"):
            path = Path(folder, name)
            memories.append([name, *(chunk_memory(make(path, size, points, stream.getvalue())) for size in (3, 10))])
            speeds += [speed(path)] if path.suffix in (".ply", ".xyz", ".pcd") else []
            path.unlink()
    show_table(["10M points", "pcloud (s)", "Open3D (s)", "speed-up"], speeds)
    show_table(["Chunks of 100,000", "peak MB, 3M points", "peak MB, 10M points"], memories)
