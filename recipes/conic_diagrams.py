"""The approximate conic Voronoi diagram closes in on the exact one as eps shrinks. Writes conic_diagrams.png."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import pcloud
from pcloud.voronoi import ApproxConicVoronoi, ConicVoronoi

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sites", nargs="?", help="points, whose x and y are used; a sample unless given")
parser.add_argument("--most", type=int, default=50, help="of more sites, this many are drawn at random")
given = parser.parse_args()
try:
    sites = np.random.default_rng(3).random((16, 2)) if given.sites is None else pcloud.read(given.sites).points[:, :2]
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if np.isfinite(sites).all(axis=1).sum() < 2:
    parser.error("it needs at least 2 finite points")

rng, sites = np.random.default_rng(0), sites[np.isfinite(sites).all(axis=1)]
if len(sites) > given.most:
    print(f"drawing {given.most} of the {len(sites):,} sites")
    sites = rng.choice(sites, given.most, replace=False)
places = rng.uniform(sites.min(axis=0), sites.max(axis=0), (20_000, 2))
cone = pcloud.Cone([0, 1], np.radians(35))
exact = ConicVoronoi(sites, cone)

figure, panels = plt.subplots(1, 4, figsize=(15, 4.2), layout="constrained")
for panel, eps in zip(panels, [0.5, 0.15, 0.04], strict=False):
    diagram = ApproxConicVoronoi(sites, cone, eps)
    pcloud.plot.conic_voronoi(diagram, ax=panel).set_title(f"eps = {eps}: {diagram.leaf_count:,} cells")
    print(f"eps {eps}: the exact answer at {np.mean(diagram.query(places)[1] == exact.query(places)[1]):.1%} of places")
pcloud.plot.conic_voronoi(exact, ax=panels[-1]).set_title("exact, for a cone that opens upward")
figure.savefig("conic_diagrams.png", dpi=80)
