"""Speed and accuracy of normals on real scans, beside Open3D and small_gicp. It writes the README's headline figures.

usage: python -m benchmarks.real_scans SCAN ... [--planes SCAN] [--plane SCAN A B C D] [--mesh SCAN MESH] [--write]

All lengths are in metres. The options may be repeated.
"""

import argparse
import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import open3d

import pcloud
from benchmarks.harness import PAGE, ROOT, THREADS, seconds, show_table, write_section
from benchmarks.normal_accuracy import degrees_off, rms
from benchmarks.normal_speed import peer as with_small_gicp

ON_PLANE, ON_MESH = 0.03, 0.001
QUALITIES = ("fast", "standard", "best")


class Truth(NamedTuple):
    path: Path
    meaning: str
    rows: np.ndarray
    normals: np.ndarray
    is_rms: bool  # or else the median, since some points near a plane belong to other surfaces


def returns_of(path: Path) -> np.ndarray:
    points = pcloud.read(path).points
    return points[np.isfinite(points).all(axis=1) & points.any(axis=1)]


def with_open3d(points: np.ndarray) -> np.ndarray:
    cloud = pcloud.PointCloud(points).to_open3d()
    cloud.estimate_normals()
    return np.asarray(cloud.normals)


def speeds(path: Path) -> list[object]:
    """The peers get the points centred, as they need at a survey offset."""
    points = returns_of(path)
    centred = points - points.mean(axis=0)
    jobs = [
        lambda: pcloud.estimate_normals(points, workers=THREADS),
        lambda: pcloud.estimate_normals(points, quality="fast", orient="none", workers=THREADS),
        lambda: with_open3d(centred),
        lambda: with_small_gicp(centred),
    ]
    default, fast, first, second = np.min([[seconds(job, runs=1) for job in jobs] for _ in range(4)], axis=0)
    return [f"`{path.name}`", len(points), default, first / default, second / default, second / fast]


def largest_planes(path: Path) -> Truth:
    points, rows, normals = returns_of(path), [], []
    left = np.arange(len(points))
    open3d.utility.random.seed(0)
    for _ in range(6):
        plane, inliers = pcloud.PointCloud(points[left]).to_open3d().segment_plane(ON_PLANE, 3, 2000)
        taken, left = left[inliers], np.delete(left, inliers)
        # A slice through the dense clump around a scanner has many inliers, but is no large plane.
        if np.median(np.linalg.norm(points[taken] - np.median(points[taken], axis=0), axis=1)) > 0.5:
            rows.append(taken)
            normals.append(np.tile(plane[:3], (len(taken), 1)))
    return Truth(path, "median, on its largest planes", np.concatenate(rows), np.vstack(normals), False)


def given_plane(path: Path, equation: np.ndarray) -> Truth:
    equation = equation / np.linalg.norm(equation[:3])
    rows = np.flatnonzero(np.abs(returns_of(path) @ equation[:3] + equation[3]) < ON_PLANE)
    return Truth(path, "median, on a wall or floor", rows, equation[:3], False)


def given_mesh(path: Path, model: Path) -> Truth:
    mesh = pcloud.read(model)
    distances, faces, _ = pcloud.MeshIndex(mesh).query(returns_of(path))
    rows = np.flatnonzero(distances < ON_MESH)
    first, second, third = mesh.points[mesh.faces[faces[rows]]].swapaxes(0, 1)
    normals = np.cross(second - first, third - first)
    return Truth(path, "RMS, against its mesh", rows, normals / np.linalg.norm(normals, axis=1, keepdims=True), True)


def errors(truth: Truth) -> Iterator[float]:
    """Open3D's default, and then each quality."""
    points = returns_of(truth.path)
    ours = (pcloud.estimate_normals(points, orient="none", quality=quality) for quality in QUALITIES)
    for normals in (with_open3d(points - points.mean(axis=0)), *ours):
        angles = degrees_off(normals[truth.rows], truth.normals)
        yield rms(angles) if truth.is_rms else float(np.median(angles))


def report(scans: list[Path], truths: list[Truth]) -> str:
    """Print the tables, and give the README's."""
    rows = [speeds(path) for path in scans]
    means = np.exp(np.log([row[3:] for row in rows]).mean(axis=0))
    header = ["Scan", "points", "default (s)", "speed over Open3D", "over small_gicp", '"fast" over small_gicp']
    shown = [
        [*row[:3], *(f"{ratio:.2f}x" for ratio in row[3:])] for row in [*rows, ["**geometric mean**", "", "", *means]]
    ]
    show_table(header, shown)
    found = [(f"`{one.path.name}`: {one.meaning}", [f"{error:.1f}°" for error in errors(one)]) for one in truths]
    show_table(["Error of the normals", "Open3D", *QUALITIES], ([name, *cells] for name, cells in found))
    lines = ["| Real scans | pcloud | Open3D |", "|---|---|---|"]
    lines += [f"| Error in {name} | {cells[2]} | {cells[0]} |" for name, cells in found]
    lines += [f"| Speed on {len(scans)} scans; only pcloud also finds the side to face | {means[0]:.2f}x | 1x |"]
    return "\n" + "\n".join(lines) + "\n\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scans", nargs="+", type=Path, help="to be timed")
    parser.add_argument("--planes", action="append", default=[], type=Path, help="the truth is what RANSAC finds")
    parser.add_argument("--plane", action="append", default=[], nargs=5, help="the truth is A x + B y + C z + D = 0")
    parser.add_argument("--mesh", action="append", default=[], nargs=2, type=Path, help="the truth is a mesh")
    parser.add_argument("--write", action="store_true", help="put the tables into README.md and docs/measurements.md")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pcloud.PcloudWarning)
    known = [largest_planes(path) for path in arguments.planes]
    known += [given_plane(Path(path), np.array(numbers, float)) for path, *numbers in arguments.plane]
    known += [given_mesh(*paths) for paths in arguments.mesh]
    with contextlib.redirect_stdout(io.StringIO()) as tables:
        headline = report(arguments.scans, known)
    print(tables.getvalue())
    if arguments.write:
        write_section(PAGE, "real_scans", tables.getvalue())
        write_section(ROOT / "README.md", "real_scans", headline)
