"""How many edges a promise on detours costs.

usage: python recipes/spanner_tradeoff.py
"""

import matplotlib.pyplot as plt
import numpy as np

import pcloud
import pcloud.plot

points = np.random.default_rng(0).random((500, 2))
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
