"""Normals of a survey in tiles, as for a file larger than memory, and a check that they have no seams.

usage: python recipes/tiled_survey.py      (needs the dask and plot extras)
"""

import numpy as np

import pcloud
import pcloud.plot
import pcloud.tiled

RADIUS = 3.0  # metres

if __name__ == "__main__":  # The worker processes import this script.
    x, y = np.random.default_rng(0).normal(np.indices((300, 300)).reshape(2, -1) / 3, 0.02)
    pcloud.write("survey.ply", np.column_stack([x, y, 4 * np.sin(x / 9) * np.cos(y / 7)]))

    tiling = pcloud.tiled.Tiling(tile_points=8000, workers=2)
    result = pcloud.tiled.estimate_normals("survey.ply", "normals.ply", orient="up", max_radius=RADIUS, tiling=tiling)

    survey = pcloud.read("normals.ply")
    in_memory = pcloud.estimate_normals(survey.points, orient="up", max_radius=RADIUS)
    print(f"the largest difference from the normals in memory is {np.abs(survey.normals - in_memory).max():.9f}")
    ax = pcloud.plot.normals(survey, survey.normals)
    ax.set_title(f"Normals as colour, from {result.tiles} tiles")
    ax.figure.savefig("tiled_survey.png", dpi=80)
