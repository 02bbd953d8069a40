"""Grid heights that were surveyed along lines, from the nearest point in each quadrant.

The four nearest points all lie on one survey line, which leaves steps between the lines. Writes sector_gridding.png.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import pcloud

SIDE = 192  # nodes


def terrain(places: np.ndarray) -> np.ndarray:
    return 0.2 * places[:, 1] + 6 * np.sin(places[:, 0] / 18) * np.cos(places[:, 1] / 25)


def inverse_distance_mean(distances: np.ndarray, rows: np.ndarray, heights: np.ndarray) -> np.ndarray:
    weights = 1 / np.maximum(distances, 1e-9)  # An empty quadrant is at distance inf, and so has no weight.
    return np.sum(weights * np.append(heights, 0)[rows], axis=1) / weights.sum(axis=1)


def sample() -> np.ndarray:
    places = np.array([(x, y + np.sin(x / 7 + y)) for y in range(0, 101, 10) for x in np.arange(0, 100, 0.2)])
    return np.column_stack([places, terrain(places)])


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("survey", nargs="?", help="points with z up; a sample unless given")
given = parser.parse_args()
try:
    survey = sample() if given.survey is None else pcloud.read(given.survey).points
except (OSError, pcloud.PcloudError) as error:
    parser.error(str(error))
if survey.shape[1] != 3 or np.isfinite(survey).all(axis=1).sum() < 8:
    parser.error("it needs at least 8 finite points, in 3 dimensions")

survey = survey[np.isfinite(survey).all(axis=1)]
low, high = np.quantile(survey[:, :2], [0.02, 0.98], axis=0)
nodes = np.stack(np.meshgrid(*np.linspace(low, high, SIDE).T), axis=-1).reshape(-1, 2)
index = pcloud.ConeIndex(survey[:, :2])
searches = {
    "4 nearest": index.query(nodes, k=4),
    "nearest in each quadrant": [table[:, :, 0] for table in index.query_fan(nodes, pcloud.ConeFan.orthants(2))],
}

figure, panels = plt.subplots(1, 2, figsize=(11, 6), layout="constrained")
levels = np.linspace(survey[:, 2].min(), survey[:, 2].max() + 1e-9, 34)
for panel, (name, (distances, rows)) in zip(panels, searches.items(), strict=True):
    heights = inverse_distance_mean(distances, rows, survey[:, 2])
    if given.survey is None:
        score = f"RMS error {np.sqrt(np.mean((heights - terrain(nodes)) ** 2)):.2f}"
    else:  # The true ground is not known, but steps show as roughness.
        score = f"roughness {np.mean([np.diff(heights.reshape(SIDE, SIDE), 2, axis).std() for axis in (0, 1)]):.3g}"
    bands = panel.contourf(*(values.reshape(SIDE, SIDE) for values in (*nodes.T, heights)), levels, cmap="terrain")
    panel.plot(*survey[:: 1 + len(survey) // 10_000, :2].T, "k,")
    panel.set(title=f"{name}: {score}", aspect="equal", xlabel="x", ylabel="y")
    print(panel.get_title())
figure.colorbar(bands, ax=panels, label="height", shrink=0.7, format="%.4g")
figure.savefig("sector_gridding.png", dpi=90)
