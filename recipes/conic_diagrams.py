"""The approximate conic Voronoi diagram closes in on the exact one as eps shrinks.

usage: python recipes/conic_diagrams.py
"""

import matplotlib.pyplot as plt
import numpy as np

import pcloud
import pcloud.plot
from pcloud.voronoi import ApproxConicVoronoi, ConicVoronoi

rng = np.random.default_rng(3)
sites = rng.random((16, 2))
places = rng.random((20_000, 2))
cone = pcloud.Cone([0, 1], np.radians(35))
exact = ConicVoronoi(sites, cone)

figure, panels = plt.subplots(1, 4, figsize=(15, 4.2), layout="constrained")
for panel, eps in zip(panels, [0.5, 0.15, 0.04], strict=False):
    diagram = ApproxConicVoronoi(sites, cone, eps)
    pcloud.plot.conic_voronoi(diagram, ax=panel).set_title(f"eps = {eps}: {diagram.leaf_count:,} cells")
    print(f"eps {eps}: the exact answer at {np.mean(diagram.query(places)[1] == exact.query(places)[1]):.1%} of places")
pcloud.plot.conic_voronoi(exact, ax=panels[-1]).set_title("exact, for a cone that opens upward")
figure.savefig("conic_diagrams.png", dpi=80)
