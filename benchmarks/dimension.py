"""Dimension on sampled surfaces and on scikit-dimension's manifolds, and its speed.

usage: python -m benchmarks.dimension [MESH ...]
"""

import sys
from collections import defaultdict

import numpy as np
import skdim

from benchmarks import shapes
from benchmarks.harness import THREADS, seconds, show_table
from benchmarks.samplings import meshes, samplings
from pcloud import Dimension, estimate_dimension

SEEDS = range(100, 110)


def surfaces() -> None:
    results = defaultdict(list)
    for seed, mesh in enumerate(meshes(sys.argv[1:])):
        for kind, cloud in samplings(mesh, seed):
            results[kind].append([estimate_dimension(cloud, method=method) for method in ("angles", "fan")])

    def cells(found: tuple[Dimension, ...]) -> list[str]:
        return [" ".join(str(one.value) for one in found), f"{min(np.mean(one.local == 2) for one in found):.1%}"]

    rows = [
        [kind, *(cell for found in zip(*pairs, strict=True) for cell in cells(found))]
        for kind, pairs in results.items()
    ]
    show_table(["Sampling", "answer for each mesh", "least share labelled 2", "fan: answers", "fan: least share"], rows)


def manifolds() -> None:
    sets = [skdim.datasets.BenchmarkManifolds(random_state=seed) for seed in SEEDS]
    clouds, rows = [made.generate(n=2500) for made in sets], []
    for name, (truth, ambient, *_) in sets[0].truth.iterrows():
        ours = " ".join(str(estimate_dimension(cloud[name]).value) for cloud in clouds)
        peers = [float(peer().fit(clouds[0][name]).dimension_) for peer in (skdim.id.TwoNN, skdim.id.MLE)]
        local = skdim.id.lPCA().fit_pw(clouds[0][name][:2500], n_neighbors=100).dimension_pw_
        fan = estimate_dimension(clouds[0][name], method="fan").value if ambient <= 5 else ""
        rows.append([name, ambient, truth, ours, fan, *peers, float(np.median(local))])
    header = ["2,500 points", "ambient", "true", f"pcloud, {len(SEEDS)} seeds", "fan", "TwoNN", "MLE", "local PCA"]
    show_table(header, sorted(rows, key=lambda row: row[2]))


def speed(name: str, points: np.ndarray) -> list[object]:
    ours = seconds(lambda: estimate_dimension(points, workers=THREADS), runs=2)
    peer = seconds(lambda: skdim.id.MLE().fit(points, n_jobs=THREADS), runs=1)
    return [name, ours, peer, f"{peer / ours:.1f}x"]


if __name__ == "__main__":
    surfaces()
    manifolds()
    rows = [speed("surface", shapes.surface(shapes.MILLION)), speed("cube", shapes.cube(shapes.MILLION))]
    show_table(["1M points, each labelled", "pcloud (s)", "MLE (s)", "speed-up"], rows)
