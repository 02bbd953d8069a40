"""Normals of a survey in tiles, as for a file larger than memory, and a check that they have no seams.

Writes normals.ply and tiled_survey.png. Needs the dask extra.
"""

import argparse

import numpy as np

import pcloud

CHECKED = 2_000_000  # A survey with more points is not read whole.

if __name__ == "__main__":  # The worker processes import this script.
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("survey", nargs="?", help="a file or a folder with z up; a sample unless given")
    parser.add_argument("--tile-points", type=int, help="the points in a tile")
    given = parser.parse_args()
    if given.survey is None:
        x, y = np.random.default_rng(0).normal(np.indices((300, 300)).reshape(2, -1) / 3, 0.02)
        pcloud.write("sample_survey.ply", np.column_stack([x, y, 4 * np.sin(x / 9) * np.cos(y / 7)]))
        given.survey, given.tile_points = "sample_survey.ply", given.tile_points or 8000

    tiling = pcloud.tiled.Tiling(given.tile_points, workers=2)
    try:
        result = pcloud.tiled.estimate_normals(given.survey, "normals.ply", orient="up", tiling=tiling)
    except (OSError, pcloud.PcloudError) as error:
        parser.error(str(error))

    survey = next(pcloud.read_chunks("normals.ply", CHECKED))
    if len(survey) == result.points:
        in_memory = pcloud.estimate_normals(survey.points, orient="up", max_radius=result.max_radius)
        difference = np.nanmax(np.abs(survey.normals - in_memory), initial=0)
        print(f"the largest difference from the normals in memory is {difference:.9f}")
    ax = pcloud.plot.normals(survey)
    ax.set_title(f"Normals of {len(survey):,} of {result.points:,} points, from {result.tiles} tiles")
    ax.figure.savefig("tiled_survey.png", dpi=80)
