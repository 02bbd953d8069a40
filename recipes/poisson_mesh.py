"""Mesh a scan by Open3D's Poisson reconstruction: with its own normals, and with pcloud's.

Writes poisson_open3d.ply, poisson_pcloud.ply and poisson_mesh.png. Needs the open3d extra.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import open3d

import pcloud

SAMPLE = Path(__file__).parents[1] / "data/scan_lines.ply"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scan", nargs="?", default=SAMPLE, help="points; a sample unless given")
given = parser.parse_args()
try:
    scan = pcloud.read(given.scan)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if scan.points.shape[1] != 3 or np.isfinite(scan.points).all(axis=1).sum() < 8:
    parser.error("it needs at least 8 finite points, in 3 dimensions")

scan.normals = pcloud.estimate_normals(scan)
scan = scan.take(np.isfinite(scan.normals).all(axis=1))
centre = scan.points.mean(axis=0)  # Poisson works in 32 bits.

theirs = pcloud.PointCloud(scan.points - centre).to_open3d()
theirs.estimate_normals()
theirs.orient_normals_consistent_tangent_plane(15)
clouds = {"open3d": theirs, "pcloud": pcloud.PointCloud(scan.points - centre, scan.normals).to_open3d()}

figure, panels = plt.subplots(1, 2, figsize=(11, 6), layout="constrained")
for panel, (name, cloud) in zip(panels, clouds.items(), strict=True):
    made = open3d.geometry.TriangleMesh.create_from_point_cloud_poisson(cloud, depth=7)[0]
    vertices = np.asarray(made.vertices) + centre
    nearest = scan[pcloud.ConeIndex(scan).query(vertices)[1][:, 0]]  # Its colours and attributes carry over.
    mesh = pcloud.PointCloud(vertices, None, nearest.colors, np.asarray(made.triangles), nearest.attributes)
    pcloud.write(f"poisson_{name}.ply", mesh)
    pcloud.plot.shaded(mesh, ax=panel).set_title(f"Poisson with the normals of {name}")
    print(f"poisson_{name}.ply has an area of {made.get_surface_area():.4f}; ripples add to it")
figure.supxlabel("Orange faces away from the eye.", size=10)
figure.savefig("poisson_mesh.png", dpi=90)
