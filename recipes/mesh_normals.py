"""Normals of a scanned mesh, and how far they are from those of its faces.

usage: python recipes/mesh_normals.py [MESH [OUT]]
"""

import sys
from pathlib import Path

import numpy as np

import pcloud

source = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "data/gourd.ply"
target = sys.argv[2] if len(sys.argv) > 2 else "mesh_normals.ply"

mesh = pcloud.read(source)
mesh.normals = pcloud.estimate_normals(mesh)  # The signs follow the winding of the faces.
pcloud.write(target, mesh)

# Points drawn from the faces know their true normals, so they can score the estimator.
sample = mesh.sample(50_000)
cosines = np.sum(pcloud.estimate_normals(sample.points) * sample.normals, axis=1)
print(f"wrote {target}; on a sample, the median error is {np.degrees(np.arccos(np.nanmedian(cosines))):.1f} degrees")
