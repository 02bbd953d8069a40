"""Each estimator beside k-nearest PCA at its best k: error, signs, confidence and time.

usage: python -m benchmarks.normal_accuracy [MESH ...]
"""

import itertools
import sys
from collections import defaultdict

import numpy as np
import open3d
from scipy.spatial import cKDTree

import pcloud
from benchmarks import shapes
from benchmarks.harness import THREADS, seconds, show_table
from benchmarks.samplings import meshes, samplings

KS, SCORED = (8, 16, 30, 64, 128, 256, 512, 1024), 2000
ESTIMATORS = {**{name: {"quality": name} for name in ("fast", "standard", "best")}, "fan": {"method": "fan"}}
CONFIDENCES = (0, 0.2, 0.5, 0.8, 0.95, 1)


def degrees_off(normals: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """A missing normal counts as 90."""
    return np.degrees(np.arccos(np.nan_to_num(np.abs(np.sum(normals * truth, axis=1))).clip(0, 1)))


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def pca_errors(cloud: pcloud.PointCloud, rows: np.ndarray) -> list[float]:
    nearest = cloud.points[cKDTree(cloud.points).query(cloud.points[rows], KS[-1], workers=THREADS)[1]]
    patches = (nearest[:, :k] - nearest[:, :k].mean(axis=1, keepdims=True) for k in KS)
    return [rms(degrees_off(np.linalg.eigh(one.mT @ one)[1][..., 0], cloud.normals[rows])) for one in patches]


def score(cloud: pcloud.PointCloud, graded: dict[str, list[np.ndarray]]) -> list[float]:
    """The default's share of right signs, each estimator's error, and that of PCA at each k.

    ``graded`` collects each estimator's confidences and errors.
    """
    rows, results = np.random.default_rng(0).choice(len(cloud), SCORED, replace=False), []
    for name, settings in ESTIMATORS.items():
        fit = pcloud.fit_surface(cloud.points, at=cloud.points[rows], orient="none", **settings)
        errors = degrees_off(fit.normals, cloud.normals[rows])
        graded[name].append(np.column_stack([np.nan_to_num(fit.confidence), errors]))
        results.append(rms(errors))
    signs = np.mean(np.sum(pcloud.estimate_normals(cloud.points) * cloud.normals, axis=1) > 0)
    return [signs, *results, *pca_errors(cloud, rows)]


def calibration(name: str, graded: list[np.ndarray]) -> list[str]:
    confidences, errors = np.vstack(graded).T
    bins = np.digitize(confidences, CONFIDENCES[1:-1])
    promised = 5 * np.sqrt(1 / np.maximum(confidences, 0.003) - 1)
    cells = (f"{errors[bins == one].mean():.1f} ({promised[bins == one].mean():.1f})" for one in range(bins.max() + 1))
    return [name, *cells, f"{np.mean(errors[confidences > 0.8] > 15):.2%}"]


def speed_up(points: np.ndarray, k: int) -> str:
    def theirs() -> None:
        pcloud.PointCloud(points).to_open3d().estimate_normals(open3d.geometry.KDTreeSearchParamKNN(k))

    ours = seconds(lambda: pcloud.estimate_normals(points, orient="none", workers=THREADS), patience=0.5)
    return f"{seconds(theirs, patience=0.5) / ours:.1f}x"


if __name__ == "__main__":
    scores, graded, first, table, uses, ratios = defaultdict(list), defaultdict(list), {}, [], [], []
    for seed, mesh in enumerate(meshes(sys.argv[1:])):
        for kind, cloud in samplings(mesh, seed):
            scores[kind].append(score(cloud, graded))
            first.setdefault(kind, cloud.points)
    for kind, results in scores.items():
        _, ours, pca = np.split(np.mean(results, axis=0), [1, 1 + len(ESTIMATORS)])
        k, points = KS[pca.argmin()], np.random.default_rng(0).permutation(first[kind])
        ratios.append(ours / pca.min())
        cells = (f"{error:.1f} ({error / pca.min():.2f})" for error in ours)
        table.append([kind, f"{pca[KS.index(30)]:.1f}", f"{pca.min():.1f} (k={k})", *cells])
        signs = min(result[0] for result in results)
        uses.append([kind, f"{signs:.1%}", *(speed_up(ordered, k) for _, ordered in shapes.both_orders(points))])
    for name, values in (("geometric mean", np.exp(np.log(ratios).mean(axis=0))), ("worst", np.max(ratios, axis=0))):
        table.append([f"**{name}**", "", "", *(f"**{ratio:.2f}**" for ratio in values)])
    show_table(["Sampling", "PCA, k=30", "PCA, best k", *ESTIMATORS], table)
    show_table(["The default on", "right signs, worst mesh", "speed over Open3D at that k, sorted", "shuffled"], uses)
    ranges = (f"{low} to {high}" for low, high in itertools.pairwise(CONFIDENCES))
    header = ["Mean error (and the promised one) at a confidence of", *ranges, "over 15° off, above 0.8"]
    show_table(header, [calibration(name, graded[name]) for name in ("fast", "standard", "best")])
