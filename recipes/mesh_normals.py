"""Normals of a scanned mesh, and how far they are from those of its faces."""

import argparse
from pathlib import Path

import numpy as np

import pcloud

SAMPLE = Path(__file__).parents[1] / "data/gourd.ply"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("mesh", nargs="?", default=SAMPLE, help="a file with faces; a sample unless given")
parser.add_argument("output", nargs="?", default="mesh_normals.ply", help="the file to write (%(default)s)")
given = parser.parse_args()
try:
    mesh = pcloud.read(given.mesh)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))

if mesh.faces is None:
    parser.error(f"{given.mesh} has no faces; pcloud normals takes bare points")
mesh.normals = pcloud.estimate_normals(mesh)  # The signs follow the winding of the faces.
pcloud.write(given.output, mesh)

# Points drawn from the faces know their true normals, so they can score the estimator.
sample = mesh.sample(50_000)
cosines = np.sum(pcloud.estimate_normals(sample.points) * sample.normals, axis=1)
median = np.degrees(np.arccos(min(np.nanmedian(cosines), 1)))
print(f"wrote {given.output}; on a sample of its surface, the median error is {median:.1f} degrees")
