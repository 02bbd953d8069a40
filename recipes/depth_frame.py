"""Normals of one frame of a depth camera, as an image. Writes depth_frame.ply and depth_frame_normals.png."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import pcloud


def unproject(depths: np.ndarray, focal: float) -> pcloud.PointCloud:
    """A pinhole camera at the origin looks along z, with y downward. A depth of 0 is a missing one."""
    rows, columns = np.indices(depths.shape) - (np.reshape(depths.shape, (2, 1, 1)) - 1) / 2
    rays = np.dstack([columns / focal, rows / focal, np.ones(depths.shape)])
    return pcloud.PointCloud.of(rays * np.where(depths > 0, depths, np.nan)[..., None])


def simulate() -> np.ndarray:
    """A ball in the corner of a room, with depths in the steps of a structured-light camera."""
    rays = unproject(np.ones((240, 320)), 262.5).points
    walls = np.array([[0.3, 0, 1], [-0.5, 0, 1], [0, 1, 0.1]]) / [[3.5], [4], [1.3]]
    along, square = rays @ [0.2, 0.45, 2.4], np.sum(rays**2, axis=1)
    with np.errstate(invalid="ignore"):
        ball = (along - np.sqrt(along**2 - square * (0.2**2 + 0.45**2 + 2.4**2 - 0.5**2))) / square
    disparities = 350 / np.fmin(ball, 1 / (rays @ walls.T).max(axis=1))
    return (350 / np.round(np.random.default_rng(0).normal(disparities, 0.1))).reshape(240, 320)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("frame", nargs="?", help="a 16-bit PNG of depths, or an organised cloud such as PCD; else a sample")
parser.add_argument("--focal", type=float, default=525.0, help="of a PNG, in pixels (%(default)s)")
parser.add_argument("--unit", type=float, default=0.001, help="the length of one step of a PNG (%(default)s)")
given = parser.parse_args()
try:
    if given.frame is None:
        frame = unproject(simulate(), 262.5)
    elif given.frame.lower().endswith(".png"):
        if (steps := np.asarray(Image.open(given.frame))).ndim != 2:
            parser.error(f"{given.frame} holds colours, not depths")
        frame = unproject(steps * given.unit, given.focal)
    else:
        frame = pcloud.read(given.frame)
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))

if frame.grid is None:
    parser.error(f"{given.frame} has no grid of pixels; pcloud normals takes any cloud")
width, height = frame.grid
normals = pcloud.estimate_normals(
    frame.points.reshape(height, width, 3), viewpoint=frame.metadata.get("viewpoint", [0, 0, 0])
)
frame.normals = normals.reshape(-1, 3)
frame.metadata.pop("viewpoint", None)  # PLY has no place for it.
pcloud.write("depth_frame.ply", frame)

# A camera rounds its depths, so a fit to a few neighbours finds flat steps that all face the lens.
usual = pcloud.estimate_normals(frame, method="pca", k=30, viewpoint=[0, 0, 0]).reshape(normals.shape)
figure, panels = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
for panel, (name, found) in zip(panels, {"the 30 nearest points": usual, "pcloud": normals}.items(), strict=True):
    panel.imshow(np.nan_to_num(0.5 + 0.5 * found * [1, -1, -1]).clip(0, 1))
    panel.set(title=f"Normals from {name}", xticks=[], yticks=[])
    along = np.mean(np.abs(found[np.isfinite(found[..., 2]), 2]) > np.cos(np.radians(1)))
    print(f"{along:.1%} of the normals from {name} lie within a degree of the camera's axis")
figure.savefig("depth_frame_normals.png", dpi=80)
