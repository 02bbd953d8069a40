"""On the large planes of real scans, how far off each estimator is, beside Open3D's default.

usage: python -m benchmarks.real_planes SCAN ...      (in metres)
"""

import sys
from pathlib import Path

import numpy as np
import open3d

import pcloud
from benchmarks.harness import show_table
from benchmarks.normal_accuracy import ESTIMATORS, degrees_off


def compare(path: str) -> list[object]:
    points = pcloud.read(path).points
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    theirs = pcloud.PointCloud(points).to_open3d()
    left = np.arange(len(points))
    errors = []
    theirs.estimate_normals()
    ours = (pcloud.estimate_normals(points, orient="none", **settings) for settings in ESTIMATORS.values())
    estimates = [np.array(theirs.normals), *ours]
    open3d.utility.random.seed(0)
    for _ in range(6):
        plane, inliers = pcloud.PointCloud(points[left]).to_open3d().segment_plane(0.03, 3, 2000)
        rows, left = left[inliers], np.delete(left, inliers)
        # A slice through the dense clump around a scanner has many inliers, but is no large plane.
        if np.median(np.linalg.norm(points[rows] - np.median(points[rows], axis=0), axis=1)) > 0.5:
            errors.append([degrees_off(normals[rows], plane[:3]) for normals in estimates])
    cells = (f"{np.median(one):.1f}°, {np.mean(one > 10):.1%}" for one in np.hstack(errors))
    return [Path(path).name, len(errors), *cells]


if __name__ == "__main__":
    show_table(["Scan", "planes", "Open3D", *ESTIMATORS], map(compare, sys.argv[1:]))
