"""The default normals beside k-nearest PCA at its best k: error, signs, confidence and time.

usage: python -m benchmarks.normal_accuracy [MESH ...]
"""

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


def degrees_off(normals: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """A missing normal counts as 90."""
    return np.degrees(np.arccos(np.nan_to_num(np.abs(np.sum(normals * truth, axis=1))).clip(0, 1)))


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def score(cloud: pcloud.PointCloud) -> list[float]:
    """Our error, share of right signs and confidence ratio, and then the error of PCA at each k."""
    fit = pcloud.fit_surface(cloud.points)
    rows = np.random.default_rng(0).choice(len(cloud), SCORED, replace=False)
    errors = degrees_off(fit.normals, cloud.normals)
    doubtful, sure = np.array_split(errors[np.argsort(np.nan_to_num(fit.confidence))], 2)
    results = [rms(errors[rows]), np.mean(np.sum(fit.normals * cloud.normals, axis=1) > 0), rms(sure) / rms(doubtful)]
    nearest = cloud.points[cKDTree(cloud.points).query(cloud.points[rows], KS[-1], workers=THREADS)[1]]
    for k in KS:
        centred = nearest[:, :k] - nearest[:, :k].mean(axis=1, keepdims=True)
        results.append(rms(degrees_off(np.linalg.eigh(centred.mT @ centred)[1][..., 0], cloud.normals[rows])))
    return results


def speed_up(points: np.ndarray, k: int) -> str:
    def theirs() -> None:
        pcloud.PointCloud(points).to_open3d().estimate_normals(open3d.geometry.KDTreeSearchParamKNN(k))

    ours = seconds(lambda: pcloud.estimate_normals(points, orient="none", workers=THREADS), patience=0.5)
    return f"{seconds(theirs, patience=0.5) / ours:.1f}x"


if __name__ == "__main__":
    scores, first, table, ratios = defaultdict(list), {}, [], []
    for seed, mesh in enumerate(meshes(sys.argv[1:])):
        for kind, cloud in samplings(mesh, seed):
            scores[kind].append(score(cloud))
            first.setdefault(kind, cloud.points)
    for kind, results in scores.items():
        ours, _, confidence, *pca = np.mean(results, axis=0).tolist()
        k, points = KS[np.argmin(pca)], np.random.default_rng(0).permutation(first[kind])
        signs = "" if "lidar" in kind else f"{min(result[1] for result in results):.1%}"
        speeds = [speed_up(ordered, k) for _, ordered in shapes.both_orders(points)]
        ratios.append(ours / min(pca))
        table.append([kind, ours, pca[KS.index(30)], f"{min(pca):.1f} (k={k})", ratios[-1], signs, confidence, *speeds])
    errors = [
        "Sampling",
        "pcloud",
        "PCA, k=30",
        "PCA, best k",
        "ratio",
        "outward, worst mesh",
        "error: sure half / rest",
    ]
    show_table([*errors, "speed over Open3D at that k, sorted", "shuffled"], table)
    print(f"The ratio's geometric mean is {np.exp(np.mean(np.log(ratios))):.2f}, and its worst {max(ratios):.2f}.")
