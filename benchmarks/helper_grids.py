"""Where the discrete diagrams and the helper grids beat the kd-tree and the kernels, if anywhere."""

import numpy as np

import pcloud
from benchmarks import shapes
from benchmarks.harness import show_table, warm_seconds
from pcloud.voronoi import discrete_upper_envelope, discrete_voronoi


def row(name: str, paper: object, usual: object) -> list[object]:
    times = [warm_seconds(work, runs=1) for work in (paper, usual)]
    return [name, *times, f"{times[1] / times[0]:.2g}x"]


def extremes_by_envelope(points: np.ndarray, eps: float) -> None:
    """Only the envelopes over three faces of a cube of directions, so half of a kernel's work."""
    rounded = np.round(points / eps) * eps
    slopes = np.linspace(-1, 1, int(2 / np.sqrt(eps)))
    for axis in range(3):
        discrete_upper_envelope(np.delete(rounded, axis, axis=1), points[:, axis], [slopes, slopes])


def between(name: str, a: np.ndarray, b: np.ndarray) -> list[list[object]]:
    def timed(search: object) -> list[object]:
        title = f"{search.__name__}, {name}"
        return row(title, lambda: search(a, b, method="grid", eps=0.01), lambda: search(a, b, eps=0.01))

    return [timed(pcloud.closest_pair), timed(pcloud.cloud_distance)]


if __name__ == "__main__":
    points, grid = shapes.surface(100_000), [np.arange(128.0)] * 3
    voxels = np.round((points - points.min(axis=0)) * 128)
    nodes = np.indices((128,) * 3).reshape(3, -1).T
    rows = [
        row(
            "nearest to 128³ nodes",
            lambda: discrete_voronoi(voxels, grid),
            lambda: pcloud.cloud_distance(nodes, voxels),
        ),
        row("kernel", lambda: extremes_by_envelope(points, 0.01), lambda: pcloud.epsilon_kernel(points, 0.01)),
        *between("overlapping", points, shapes.surface(100_000, seed=1)),
        *between("20 diameters apart", points, points + 12),
        *between("6 dimensions, apart", shapes.cube(100_000, 6), shapes.cube(100_000, 6, seed=1) + 30),
    ]
    show_table(["100,000 points, eps=0.01", "paper's method (s)", "default (s)", "paper's speed-up"], rows)
