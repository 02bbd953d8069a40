"""From a raw scan to a mesh, and how closely that follows the scan. Writes scan_to_mesh.png too.

Needs the open3d extra.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pcloud

SAMPLE = Path(__file__).parents[1] / "data/raw_scan.ply"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scan", nargs="?", default=SAMPLE, help="a raw scan; a sample unless given")
parser.add_argument("output", nargs="?", default="scan_to_mesh.ply", help="the mesh to write (%(default)s)")
given = parser.parse_args()
try:
    scan = pcloud.read(given.scan)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if scan.points.shape[1] != 3 or np.isfinite(scan.points).all(axis=1).sum() < 8:
    parser.error("it needs at least 8 finite points, in 3 dimensions")

if Path(given.output).exists() and Path(given.output).samefile(given.scan):
    parser.error("the mesh would replace the scan; name another file")
strays = pcloud.outliers(scan)
mesh = pcloud.reconstruct(scan)  # It leaves out the strays and the NaN rows by itself.
kept = scan[~strays]
mesh.attributes = kept.take(pcloud.ConeIndex(kept).query(mesh)[1][:, 0]).attributes  # Those of the nearest point.
pcloud.write(given.output, mesh)

apart = np.abs(pcloud.deviation(kept, mesh))
print(f"wrote {given.output}: {len(mesh.faces):,} faces, without {strays.sum():,} strays")
print(f"95% of the other points lie within {np.nanquantile(apart, 0.95):.6f} of it")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 6), layout="constrained")
pcloud.plot.values(scan, np.where(strays, 1, -1), names=["", "stray"], ax=left).set_title("The scan")
pcloud.plot.shaded(mesh, ax=right).set_title("The mesh (orange: seen from behind)")
figure.savefig("scan_to_mesh.png", dpi=80)
