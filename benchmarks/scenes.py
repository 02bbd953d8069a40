"""Ground, features and planes beside their peers.

usage: python -m benchmarks.scenes [SURVEY ... --write]

Surveys with class 2 on the ground make a table of their own, which --write puts in docs/measurements.md.
"""

import argparse
import contextlib
import io
from collections.abc import Callable, Iterator
from pathlib import Path

import CSF
import jakteristics
import numpy as np
import pgeof

import pcloud
from benchmarks import shapes
from benchmarks.harness import PAGE, THREADS, quiet, seconds, show_table, warm_seconds, write_section
from data.simulate import hillside


def cloth(points: np.ndarray) -> np.ndarray:
    """With its defaults."""
    solver, ground, rest = CSF.CSF(), CSF.VecInt(), CSF.VecInt()
    with quiet():
        solver.setPointCloud(points - points.min(axis=0))
        solver.do_filtering(ground, rest, exportCloth=False)
    return np.isin(np.arange(len(points)), ground)


def room(count: int) -> np.ndarray:
    """Six walls and three boxes, with 3 mm of noise."""
    rng, parts = np.random.default_rng(1), []
    for share, size, centre in ((0.85, (6, 5, 3), 0), *((0.05, (1, 0.8, 0.8), (x, x / 2, -1.1)) for x in (-2, 0, 2))):
        sides = np.eye(3)[rng.integers(0, 3, own := int(share * count))] * rng.choice([-0.5, 0.5], (own, 1))
        parts.append(np.where(sides, sides, rng.random((own, 3)) - 0.5) * size + centre)
    return shapes.in_space_order(rng.normal(np.vstack(parts), 0.003))


def five_rounds(points: np.ndarray) -> None:
    rest = pcloud.PointCloud(points).to_open3d()
    for _ in range(5):
        rest = rest.select_by_index(rest.segment_plane(0.01, 3, 1000)[1], invert=True)


def speeds() -> Iterator[list[object]]:
    def row(job: str, ours: Callable[[], object], name: str, peer: Callable[[], object]) -> list[object]:
        own, other = warm_seconds(ours), seconds(peer)
        return [job, own, name, other, f"{other / own:.2g}x"]

    survey, inside = hillside(shapes.MILLION, 1).points, room(shapes.MILLION)
    yield row(
        "ground of a dense survey",
        lambda: pcloud.ground(survey, workers=THREADS),
        "cloth filter",
        lambda: cloth(survey),
    )
    yield row(
        "all planes of a room",
        lambda: pcloud.planes(inside, workers=THREADS),
        "Open3D, five",
        lambda: five_rounds(inside),
    )
    points = shapes.in_space_order(np.random.default_rng(0).normal(shapes.surface(shapes.MILLION), 0.0005))
    names = ["linearity", "planarity", "sphericity", "anisotropy", "omnivariance", "eigenentropy", "verticality"]
    chosen = [getattr(pgeof.EFeatureID, name) for name in ("Linearity", "Planarity", "Scattering", "Verticality")]
    for radius in (0.004, 0.008):
        counts = pcloud.features(points, radius=radius)["number_of_neighbors"]
        most, job = int(counts.max()), f"features of about {counts.mean():.0f} neighbours"
        peers = {
            "jakteristics": lambda r=radius: jakteristics.compute_features(
                points, r, num_threads=THREADS, feature_names=names
            ),
            "pgeof": lambda r=radius, k=most: pgeof.compute_features_selected(points, r, k, chosen),
        }
        for name, peer in peers.items():
            yield row(job, lambda r=radius: pcloud.features(points, radius=r, workers=THREADS), name, peer)


def scores(found: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """The share in the wrong class, and Cohen's kappa."""
    error = np.mean(found != truth)
    return error, 1 - error / (found.mean() * (1 - truth.mean()) + truth.mean() * (1 - found.mean()))


def surveys(paths: list[Path]) -> Iterator[list[object]]:
    rows = []
    for path in paths:
        cloud = pcloud.read(path)
        points, truth = cloud.points, cloud.attributes["classification"] == 2
        times = warm_seconds(lambda p=points: pcloud.ground(p, workers=THREADS)), seconds(lambda p=points: cloth(p))
        rows.append([*scores(pcloud.ground(points), truth), *scores(cloth(points), truth), *times])
    for name, row in zip([*(f"`{path.name}`" for path in paths), "mean"], [*rows, np.mean(rows, axis=0)], strict=True):
        yield [name, *(f"{share:.1%}" for share in row[:4]), f"{row[5] / row[4]:.2g}x"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("surveys", nargs="*", type=Path)
    parser.add_argument("--write", action="store_true")
    given = parser.parse_args()
    if not given.surveys:
        show_table(["1M points", "pcloud, s", "Peer", "its time, s", "Speed"], speeds())
    else:
        with contextlib.redirect_stdout(report := io.StringIO()):
            show_table(["Survey", "Error", "Kappa", "Cloth: error", "Cloth: kappa", "Speed"], surveys(given.surveys))
        print(report.getvalue())
        if given.write:
            write_section(PAGE, "real_ground", report.getvalue())
