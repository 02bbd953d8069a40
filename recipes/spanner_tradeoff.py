"""How many edges a promise on detours costs. Writes spanner_tradeoff.png."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import pcloud

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cloud", nargs="?", help="points; a sample unless given")
parser.add_argument("--most", type=int, default=2000, help="of more points, this many are drawn at random")
given = parser.parse_args()
try:
    points = np.random.default_rng(0).random((500, 2)) if given.cloud is None else pcloud.read(given.cloud).points
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if np.isfinite(points).all(axis=1).sum() < 2:
    parser.error("it needs at least 2 finite points")

points = points[np.isfinite(points).all(axis=1)]
if len(points) > given.most:
    print(f"using {given.most:,} of the {len(points):,} points")
    points = np.random.default_rng(0).choice(points, given.most, replace=False)

stretches, degrees = [1.1, 1.2, 1.5, 2.0, 3.0], []
for stretch in stretches:
    graph = pcloud.spanner(points, stretch)
    degrees.append(len(graph.edges) / len(points))
    print(f"stretch {stretch}: measured {pcloud.measure_stretch(points, graph):.3f}, {degrees[-1]:.2f} edges a point")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
pcloud.plot.graph(points, pcloud.spanner(points, 1.5), ax=left).set_title("Stretch 1.5")
right.plot(stretches, degrees, "o-")
right.set(
    xlabel="stretch", ylabel="edges per point (a spanning tree has 1)", ylim=0, title="Less stretch costs more edges"
)
figure.savefig("spanner_tradeoff.png", dpi=90)
