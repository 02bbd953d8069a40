"""Mesh a scan-line cloud by Open3D's Poisson reconstruction: with its own normals, and with pcloud's.

usage: python recipes/poisson_mesh.py [SCAN]      (needs the open3d and plot extras)
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import open3d

import pcloud
import pcloud.plot

scan = pcloud.read(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "data/scan_lines.ply")
ours = pcloud.PointCloud(scan.points, pcloud.estimate_normals(scan))
usable = np.isfinite(ours.normals).all(axis=1)

theirs = pcloud.PointCloud(ours.points[usable]).to_open3d()
theirs.estimate_normals()
theirs.orient_normals_consistent_tangent_plane(15)
clouds = {"open3d": theirs, "pcloud": pcloud.PointCloud(ours.points[usable], ours.normals[usable]).to_open3d()}

figure, panels = plt.subplots(1, 2, figsize=(11, 6), layout="constrained")
for panel, (name, cloud) in zip(panels, clouds.items(), strict=True):
    mesh = open3d.geometry.TriangleMesh.create_from_point_cloud_poisson(cloud, depth=7)[0]
    pcloud.write(f"poisson_{name}.ply", mesh)
    surface = pcloud.PointCloud.of(mesh).sample(300_000)
    pcloud.plot.shaded(surface, surface.normals, ax=panel).set_title(f"Poisson with the normals of {name}")
    print(f"poisson_{name}.ply has an area of {mesh.get_surface_area():.4f}; ripples add to it")
figure.supxlabel("Orange faces away from the eye.", size=10)
figure.savefig("poisson_mesh.png", dpi=90)
